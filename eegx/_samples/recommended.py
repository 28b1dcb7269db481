"""The features that `--model auto` is built for."""

from eegx._samples.rows import AUTO_FEATURES

__all__ = ["AUTO_FEATURES"]
