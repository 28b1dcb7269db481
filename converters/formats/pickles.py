"""Pickles of NumPy arrays, read without running anything.

No name in a file is ever imported. NumPy's own constructors are left out too, since crafted arguments make
them read arbitrary memory: stand-ins take the arguments, check them and copy the numbers.
"""

import io
import math
import pickle
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from eegx import EegxError
from eegx.bids.helpers import read_limited

from .signal import AGAIN

_MAX_MEGABYTES = 1024
_MAX_STEPS = 200_000
_OPCODES = """
PROTO FRAME STOP MARK POP POP_MARK NONE NEWTRUE NEWFALSE INT BININT BININT1 BININT2 LONG LONG1 FLOAT BINFLOAT
STRING BINSTRING SHORT_BINSTRING UNICODE BINUNICODE SHORT_BINUNICODE BINUNICODE8
BINBYTES SHORT_BINBYTES BINBYTES8 EMPTY_TUPLE TUPLE TUPLE1 TUPLE2 TUPLE3 EMPTY_DICT
PUT BINPUT LONG_BINPUT MEMOIZE GET BINGET LONG_BINGET GLOBAL STACK_GLOBAL
"""


class _RefusedError(Exception):
    """The pickle holds something other than arrays of numbers."""


class _Type:
    def __init__(self, code: Any, *flags: Any) -> None:
        if not (isinstance(code, str) and re.fullmatch("[iu][1248]|f[248]|b1", code)):
            raise _RefusedError("an array of something other than numbers")
        self.dtype = np.dtype(code)

    def set_state(self, state: Any) -> None:
        if state[1] not in ("<", ">", "|", "="):
            raise ValueError("unknown byte order")
        self.dtype = self.dtype.newbyteorder(state[1])


def _array(content: Any, kind: Any, shape: Any, order: Any) -> np.ndarray:
    if not (isinstance(kind, _Type) and isinstance(shape, tuple) and len(shape) <= 32):
        raise ValueError("an array without a type or shape")
    # Python 2 kept bytes in strings.
    content = content.encode("latin-1") if isinstance(content, str) else content
    if not all(type(size) is int and 0 <= size < 2**40 for size in shape) or not isinstance(content, bytes):
        raise ValueError("an array without a shape or values")
    if math.prod(shape) * kind.dtype.itemsize != len(content):
        raise ValueError("an array whose values do not fill its shape")
    return np.frombuffer(content, kind.dtype).reshape(shape, order="F" if order == "F" else "C")


class _Array:
    values: np.ndarray | None = None

    def __init__(self, *placeholders: Any) -> None:
        pass

    def set_state(self, state: Any) -> None:
        shape, kind, is_fortran, content = state[-4:]
        self.values = _array(content, kind, shape, "F" if is_fortran else "C")


def _scalar(kind: Any, content: Any) -> Any:
    return _array(content, kind, (), "C").item()


def _latin1(text: Any, encoding: Any) -> str:
    """Python 3 writes bytes this way under protocol 2. They stay text until they become an array."""
    if encoding != "latin1" or not isinstance(text, str):
        raise _RefusedError("encoded text")
    return text


_STAND_INS: dict[str, Any] = {
    "numpy.ndarray": "ndarray",
    "numpy.dtype": _Type,
    "numpy.core.multiarray._reconstruct": _Array,
    "numpy.core.multiarray.scalar": _scalar,
    "numpy.core.numeric._frombuffer": _array,
    "_codecs.encode": _latin1,
}


class _Steps(dict[int, Callable[[Any], None]]):
    def __missing__(self, opcode: int) -> Any:
        raise _RefusedError("objects other than arrays")


def _is_small(key: Any) -> bool:
    """Long keys are slow to compare, and large numbers can be chosen to share one hash."""
    return abs(key) < 2**60 if isinstance(key, int) else isinstance(key, str | bytes) and len(key) <= 1000


class _Memo(dict[int, Any]):
    def __setitem__(self, index: int, item: Any) -> None:
        if index > _MAX_STEPS:
            raise _RefusedError(f"more than {_MAX_STEPS:,} items")
        super().__setitem__(index, item)


# The Python implementation, unlike the one in C, lets opcodes be withheld and trusts no stated length.
class _ArrayUnpickler(pickle._Unpickler):
    stack: list[Any]
    read: Callable[[int], bytes]
    pop_mark: Callable[[], list[Any]]

    def __init__(self, content: bytes) -> None:
        super().__init__(io.BytesIO(content), encoding="latin-1")
        vars(self).update(memo=_Memo(), dispatch=_count_steps(self.dispatch))
        # Under protocol 2 an array's bytes are passed twice. Any more, and one string fills many arrays.
        self.bytes_left = 2 * len(content) + _MAX_STEPS

    def _pop_arguments(self) -> tuple[Any, ...]:
        arguments = self.stack.pop()
        if type(arguments) is not tuple or len(arguments) > 9:
            raise _RefusedError("objects other than arrays")
        self.bytes_left -= sum(len(item) for item in arguments if isinstance(item, str | bytes))
        if self.bytes_left < 0:
            raise _RefusedError("arrays larger than the file itself")
        return arguments

    def _reduce(self) -> None:
        arguments = self._pop_arguments()
        self.stack[-1] = self.stack[-1](*arguments)

    def find_class(self, module: str, name: str) -> Any:
        full_name = f"{module}.{name}".replace("numpy._core.", "numpy.core.")
        if full_name not in _STAND_INS:
            raise _RefusedError(f"a call to {full_name[:80]!r}")
        return _STAND_INS[full_name]

    def _build(self) -> None:
        state = self._pop_arguments()
        if not isinstance(self.stack[-1], _Type | _Array):
            raise _RefusedError("objects other than arrays")
        self.stack[-1].set_state(state)

    def _fill(self, items: list[Any]) -> None:
        if type(self.stack[-1]) is not dict or not all(map(_is_small, items[::2])):
            raise _RefusedError("keys other than names and numbers")
        self.stack[-1].update(zip(items[::2], items[1::2], strict=True))

    def _dict(self) -> None:
        items = self.pop_mark()
        self.stack.append({})
        self._fill(items)

    def _bytearray(self) -> None:
        self.stack.append(self.read(int.from_bytes(self.read(8), "little")))

    dispatch: ClassVar[Any] = _Steps(
        {
            code: pickle._Unpickler.dispatch[code]
            for code in (getattr(pickle, name)[0] for name in _OPCODES.split())
        }
        | {
            pickle.BUILD[0]: _build,
            pickle.REDUCE[0]: _reduce,
            pickle.DICT[0]: _dict,
            pickle.BYTEARRAY8[0]: _bytearray,
            pickle.SETITEM[0]: lambda self: self._fill([self.stack.pop(-2), self.stack.pop()]),
            pickle.SETITEMS[0]: lambda self: self._fill(self.pop_mark()),
        }
    )


def _count_steps(steps: _Steps) -> _Steps:
    """The same steps, with a limit on how many are taken."""
    remaining = iter(range(_MAX_STEPS))

    def limited(step: Callable[[Any], None]) -> Callable[[Any], None]:
        def take(unpickler: Any) -> None:
            if next(remaining, None) is None:
                raise _RefusedError(f"more than {_MAX_STEPS:,} items")
            step(unpickler)

        return take

    return _Steps({code: limited(step) for code, step in steps.items()})


def _unpickle(content: bytes, file: Path, unwrap: Callable[[Any], Any]) -> Any:
    try:
        return unwrap(_ArrayUnpickler(content).load())
    except _RefusedError as error:
        raise EegxError(
            f"{file} is refused: it is no pickle of NumPy arrays, as it holds {error}. "
            "Nothing in it was run. Get the publisher's file."
        ) from None
    except Exception as error:  # A damaged pickle fails in any of a dozen ways.
        raise EegxError(
            f"{file} is truncated, damaged or not a pickle ({str(error)[:80]!r}). {AGAIN}"
        ) from None


def _unwrap_array(item: Any) -> np.ndarray:
    array = item.values if isinstance(item, _Array) else item
    if not isinstance(array, np.ndarray):
        raise _RefusedError("something else where an array belongs")
    return array


def _unwrap_dictionary(items: Any) -> dict[str | int, np.ndarray]:
    if type(items) is not dict:
        raise _RefusedError("no dictionary of arrays")
    return {
        key.decode("latin-1") if isinstance(key, bytes) else key: _unwrap_array(item)
        for key, item in items.items()
    }


def unpickle_arrays(content: bytes, file: Path) -> dict[str | int, np.ndarray]:
    """A pickled dictionary of arrays, written by Python 2 or 3 under any protocol."""
    return _unpickle(content, file, _unwrap_dictionary)


def read_arrays(file: Path) -> dict[str | int, np.ndarray]:
    return unpickle_arrays(read_limited(file, _MAX_MEGABYTES, "a pickle"), file)


def read_array(file: Path) -> np.ndarray:
    return _unpickle(read_limited(file, _MAX_MEGABYTES, "a pickle"), file, _unwrap_array)
