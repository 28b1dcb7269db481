"""EEG emotion datasets as labelled cubes: convert, compute features, evaluate."""

import lazy_loader

# The names are in __init__.pyi and load on first use, so that the command starts at once.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
