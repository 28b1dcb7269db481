"""How kernels are compiled.

They release the GIL and leave threading to Dask. The disk cache stays off: it has crashed concurrent workers,
and installs may be read-only. So every process compiles, and wrappers that nothing calls are left out.
"""

from typing import Any

from numba import njit

_OPTIONS: Any = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

kernel: Any = njit(**_OPTIONS)
# For a function that only kernels call.
subroutine: Any = njit(**_OPTIONS | {"no_cpython_wrapper": True})
# Sums may be reordered, so the last digits differ between processors.
fastmath_kernel: Any = njit(**_OPTIONS | {"fastmath": True})
