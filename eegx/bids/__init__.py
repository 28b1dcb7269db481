"""What a converter is written with: the classes that it hands to eegx, and `helpers` for reading files."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
