from eegx.cube.describing import info as summarize

__all__ = ["summarize"]
