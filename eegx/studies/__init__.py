"""Published studies, each a composition of eegx's public parts.

A study is a package here whose name has no leading underscore. It has:

- a docstring, whose first line is the report's title and whose next paragraph says what it does;
- ``NEEDS``, a sentence on what the cubes must hold;
- ``MODEL``, the named model whose last reference is the paper, or else ``CITATION``;
- ``CUBES``, the least and the most cubes that it takes (None for no limit), if not exactly one;
- ``FEATURE``, a variable from which it can start in place of the signal, if there is one;
- ``run(study, *, option=default, ...)``, which gets a `_study.Study` and fills its report.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
