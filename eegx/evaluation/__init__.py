"""Samples, splits and saved models: what `eegx.evaluate` and `eegx.audit` are built from."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
