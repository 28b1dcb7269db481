"""A first look at a cube: amplitudes, spectra, bad channels, classes, and the subjects that stand out."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
