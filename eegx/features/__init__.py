"""Features of signals and windows. Each takes a `DataArray` with a `time` coordinate and stays lazy."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
