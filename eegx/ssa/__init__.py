"""Singular spectrum analysis of each series of a `DataArray`. Every function stays lazy."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
