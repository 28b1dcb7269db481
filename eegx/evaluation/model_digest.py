"""A digest of estimators that follows their settings and the user's code, and is the same in each process.

A pickle names a module's function without its code, so an edit would go unseen. Dask's tokens do the same,
and give a script's class another token in each process.
"""

import hashlib
import pickle
import sys
import sysconfig
import uuid
from collections.abc import Iterator
from functools import cache, cached_property
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, ModuleType, SimpleNamespace
from typing import Any

_BOOKKEEPING = {
    *("__dict__", "__weakref__", "__slotnames__", "_abc_impl"),
    *("__doc__", "__firstlineno__", "__annotations__"),
}


@cache
def _is_installed(file: str) -> bool:
    path = Path(file)
    is_package = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    return is_package or path.is_relative_to(sysconfig.get_path("stdlib"))


def _is_users(module: str) -> bool:
    if module == "__main__" or module not in sys.modules:
        return True
    file = getattr(sys.modules[module], "__file__", None)
    return file is not None and module.partition(".")[0] != "eegx" and not _is_installed(file)


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names_in(inner)


def _definition(item: Any) -> Any:
    """What a module, class or function consists of."""
    if isinstance(item, ModuleType):
        return {name: value for name, value in vars(item).items() if not name.startswith("__")}
    if isinstance(item, type):
        return item.__bases__, {name: value for name, value in vars(item).items() if name not in _BOOKKEEPING}
    if not isinstance(item, FunctionType):
        return item.__wrapped__
    used = {name: item.__globals__[name] for name in _names_in(item.__code__) if name in item.__globals__}
    enclosed = [cell.cell_contents for cell in item.__closure__ or ()]
    return item.__code__, item.__defaults__, item.__kwdefaults__, vars(item), enclosed, used


def _contents(item: Any) -> Any:
    """What stands for an object that a pickle would only name, or would refuse. None for any other."""
    if isinstance(item, CodeType):
        constants = [sorted(map(repr, c)) if isinstance(c, frozenset) else c for c in item.co_consts]
        return item.co_code, constants, item.co_names, item.co_varnames, item.co_exceptiontable
    if isinstance(item, staticmethod | classmethod):
        return item.__func__
    if isinstance(item, property):
        return item.fget, item.fset
    if isinstance(item, cached_property):
        return item.func
    if isinstance(item, MappingProxyType):
        return dict(item)
    if not isinstance(item, ModuleType | type | FunctionType | type(_is_installed)):
        return None
    module = item.__name__ if isinstance(item, ModuleType) else str(item.__module__)
    name = getattr(item, "__qualname__", "")
    if _is_users(module) or "<" in name:
        return name, _definition(item)
    return module, name, str(getattr(sys.modules.get(module.partition(".")[0]), "__version__", ""))


class _Describer(pickle.Pickler):
    """Writes what is never loaded. The contents go in as state, which may refer back to its owner."""

    def reducer_override(self, item: Any) -> Any:
        contents = None if item is list else _contents(item)
        return NotImplemented if contents is None else (list, (), contents)


def digest_estimators(value: Any) -> str:
    """What cannot be pickled, such as a lock or an open file, gets a digest that never comes again."""
    total = hashlib.sha256()
    try:
        _Describer(SimpleNamespace(write=total.update), protocol=4).dump(value)
    except Exception:  # Another's object may refuse in any way.
        return uuid.uuid4().hex
    return total.hexdigest()
