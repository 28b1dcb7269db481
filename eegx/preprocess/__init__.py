"""Filtering, referencing and artefact removal. Each step is lazy, and none crosses a trial's edge."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
