"""Compiled sums of fuzzy similarity.

Nearly all the time goes into the exponential. The C library's is called once per value, so this one is a
polynomial, accurate to 1e-12, that the compiler turns into vector instructions.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic

_POWERS_OF_TWO = tuple(
    np.polynomial.Chebyshev.interpolate(np.exp2, 8, domain=[-0.5, 0.5])
    .convert(kind=np.polynomial.Polynomial)
    .coef[::-1]
)
_SMALLEST_EXPONENT = -1000.0
_FAST: Any = {"nnan", "ninf", "nsz", "contract", "reassoc"}


def _emit_power_of_two(typing_context: Any, exponent: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # Adding 2**52 leaves the biased exponent in the low bits, with no conversion to an integer.
        biased = builder.fadd(arguments[0], ir.Constant(ir.DoubleType(), 2.0**52 + 1023))
        bits = builder.shl(builder.bitcast(biased, ir.IntType(64)), ir.Constant(ir.IntType(64), 52))
        return builder.bitcast(bits, ir.DoubleType())

    return types.float64(types.float64), generate


_whole_power_of_two: Any = intrinsic(_emit_power_of_two)


@njit(nogil=True, fastmath=_FAST)
def _sum_powers_of_two(values: np.ndarray, count: int, factor: float) -> float:
    a8, a7, a6, a5, a4, a3, a2, a1, a0 = _POWERS_OF_TWO
    total = 0.0
    for index in range(count):
        exponent = values[index] * factor
        whole = np.rint(exponent)
        x = exponent - whole
        fraction = (((((((a8 * x + a7) * x + a6) * x + a5) * x + a4) * x + a3) * x + a2) * x + a1) * x + a0
        total += fraction * _whole_power_of_two(whole) if whole > _SMALLEST_EXPONENT else 0.0
    return total


@njit(nogil=True, fastmath=_FAST)
def sum_similarities(templates: np.ndarray, power: float, r: float) -> float:
    """The sum of exp(-distance**power / r) over all pairs of finite templates (sample, template)."""
    length, n_templates = templates.shape
    distances = np.empty(n_templates)
    factor = -np.log2(np.e) / r
    total = 0.0
    for count in range(1, n_templates):
        earlier, own = templates[0], templates[0, count]
        for other in range(count):
            distances[other] = abs(earlier[other] - own)
        for sample in range(1, length):
            earlier, own = templates[sample], templates[sample, count]
            for other in range(count):
                distances[other] = max(distances[other], abs(earlier[other] - own))
        if power == 2:
            for other in range(count):
                distances[other] *= distances[other]
        elif power != 1:
            for other in range(count):
                distances[other] **= power
        total += _sum_powers_of_two(distances, count, factor)
    return total
