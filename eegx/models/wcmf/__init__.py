"""The weight-based channel-model matrix framework (WCMF): a model per channel, and a weighted vote."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
