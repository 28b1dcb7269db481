"""What a feature cube's samples cluster by: subject, session, emotion or trial."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
