"""Compiled sums of fuzzy similarity.

Nearly all the time goes into the exponential. The C library's takes one value per call, so this one is a
polynomial, accurate to 1e-12, on eight at once.
"""

import numpy as np

from eegx._utils.compiling import kernel
from eegx._utils.vectors import (
    absolute,
    aligned_copy,
    as_exponent,
    broadcast,
    load,
    maximum,
    store,
    total,
    zeros,
)

_LANES = 8
_DEGREE = 8
# 2**x for x within a half of zero, highest power first.
_POLYNOMIAL = (
    np.polynomial.Chebyshev.interpolate(np.exp2, _DEGREE, domain=[-0.5, 0.5])
    .convert(kind=np.polynomial.Polynomial)
    .coef[::-1]
)
# The exponent that stands for zero, and the number whose addition rounds an exponent and adds its bias.
_UNDERFLOW = -1023.0
_ROUNDER = 2.0**52 + 1023


@kernel
def _sum_similarities(
    templates: np.ndarray, n_templates: int, power: float, constants: np.ndarray, distances: np.ndarray
) -> float:
    length, width = templates.shape
    factor, underflow, rounder = broadcast(constants, 0), broadcast(constants, 1), broadcast(constants, 2)
    sums = zeros(templates)
    for count in range(1, n_templates):
        n_vectors = (count + _LANES - 1) // _LANES
        for sample in range(length):
            same_parity = broadcast(templates, sample * width + count)
            for vector in range(n_vectors):
                gap = absolute(load(templates, sample * width + _LANES * vector) - same_parity)
                store(
                    distances,
                    _LANES * vector,
                    maximum(gap, load(distances, _LANES * vector)) if sample else gap,
                )
        if power != 1 and power != 2:
            for other in range(count):
                distances[other] **= power
        for other in range(count, _LANES * n_vectors):
            distances[other] = np.inf
        for vector in range(n_vectors):
            distance = load(distances, _LANES * vector)
            exponent = maximum((distance * distance if power == 2 else distance) * factor, underflow)
            biased = exponent + rounder
            rest = exponent - (biased - rounder)
            fraction = broadcast(constants, 3)
            for term in range(_DEGREE):
                fraction = fraction * rest + broadcast(constants, 4 + term)
            sums += fraction * as_exponent(biased)
    return total(sums)


def sum_similarities(templates: np.ndarray, power: float, r: float) -> float:
    """The sum of exp(-distance**power / r) over all pairs of finite templates (sample, template)."""
    length, n_templates = templates.shape
    # One more row is the kernel's scratch.
    padded = aligned_copy(np.zeros((length + 1, n_templates + -n_templates % _LANES)), np.float64)
    padded[:length, :n_templates] = templates
    constants = np.array([-np.log2(np.e) / r, _UNDERFLOW, _ROUNDER, *_POLYNOMIAL])
    return _sum_similarities(padded[:length], n_templates, power, constants, padded[length])
