"""Recordings to BIDS, and BIDS to a cube. The names here are what a converter is written with."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
