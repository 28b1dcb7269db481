"""Memoizing small results that are slow to compute.

One test session is clustered or weighted again for each training set, shuffle and kind of answer.
"""

import functools
import hashlib
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

_MAX_RESULTS = 2048


def _digest(value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        return value
    return value.shape, value.dtype.str, hashlib.sha256(np.ascontiguousarray(value).data).digest()


def memoize(function: Callable[..., np.ndarray]) -> Callable[..., np.ndarray]:
    """For a pure function of numeric arrays and numbers. Its inputs are not kept."""
    results: dict[Any, np.ndarray] = {}
    lock = threading.Lock()

    @functools.wraps(function)
    def run(*arguments: Any) -> np.ndarray:
        key = tuple(map(_digest, arguments))
        result = results.get(key)
        if result is None:
            result = function(*arguments)
            with lock:
                results[key] = result
                if len(results) > _MAX_RESULTS:
                    del results[next(iter(results))]
        return result.copy()

    return run
