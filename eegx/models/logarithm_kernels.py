"""The logarithm of symmetric positive definite matrices, eight at a time, with no eigenvectors.

Householder reflections make a matrix tridiagonal. The logarithm of that is a weighted sum of the inverses
of a few shifted copies, which are cheap, and the reflections are then undone. Each lane of a vector holds
another matrix, and only lower triangles are used: entry (i, j) lies at (i × size + j) × `LANES`.
"""

import numpy as np

from eegx._utils.compiling import kernel, subroutine
from eegx._utils.vectors import broadcast, load, store, zeros

LANES = 8
# The least eigenvalue, as a share of the trace, for which the sum is good to 1e-7.
LEAST_EIGENVALUE = 1e-7


def _quadrature() -> tuple[np.ndarray, np.ndarray, float]:
    """Shifts s, weights w and a constant c with log x = c − Σ w / (x + s), for x from 1e-7 to 1.

    This is the trapezoid rule for log x = ∫ s / (s + 1) − s / (s + x) d(log s). The nodes beyond each end
    are lumped into one, which has the same first two moments.
    """
    inner = np.exp(np.arange(-20.0, 6.0))
    tail = np.exp(-np.arange(1.0, 40.0))
    first, second = tail.sum(), (tail**2).sum()
    low, high = inner[0] * second / first, inner[-1] * first / second
    shifts = np.array([low, *inner, high])
    weights = np.array([inner[0] * first, *inner, high**2 * first / inner[-1]])
    return shifts, weights, float(np.sum(weights / (1 + shifts)))


_SHIFTS, _WEIGHTS, _CONSTANT = _quadrature()
_NODES = len(_SHIFTS)


@subroutine
def _reflect(A: np.ndarray, size: int, v: np.ndarray, w: np.ndarray, first_row: int, first: int) -> None:
    """A ← H A H with H = I − v vᵀ, from column `first` on. `v` is 0 before `first_row`."""
    for j in range(first, size):
        store(w, j * LANES, zeros(w))
    for i in range(first_row, size):
        row, own, even, odd = i * size * LANES, load(v, i * LANES), zeros(w), zeros(w)
        for j in range(first * LANES, i * LANES, LANES):
            entry = load(A, row + j)
            store(w, j, load(w, j) + entry * own)
            # Two sums in turn, since each addition would wait for the last.
            even, odd = odd, even + entry * load(v, j)
        store(w, i * LANES, even + odd + load(A, row + i * LANES) * own)
    product = zeros(w)
    for j in range(first_row * LANES, size * LANES, LANES):
        product += load(v, j) * load(w, j)
    w[size * LANES] = 0.5
    product = product * broadcast(w, size * LANES)
    for j in range(first_row * LANES, size * LANES, LANES):
        store(w, j, load(w, j) - product * load(v, j))
    for i in range(first_row, size):
        row, own_v, own_w = i * size * LANES, load(v, i * LANES), load(w, i * LANES)
        for j in range(first * LANES, (i + 1) * LANES, LANES):
            entry = load(A, row + j) - own_v * load(w, j)
            store(A, row + j, entry - own_w * load(v, j))


@subroutine
def _tridiagonalize(A: np.ndarray, size: int, V: np.ndarray, w: np.ndarray) -> None:
    """Row k of V gets the reflection that clears column k below its subdiagonal."""
    for k in range(size - 2):
        v, squares, head = V[k], zeros(w), ((k + 1) * size + k) * LANES
        for i in range(k + 1, size):
            entry = load(A, (i * size + k) * LANES)
            store(v, i * LANES, entry)
            squares += entry * entry
        store(w, 0, squares)
        for lane in range(LANES):
            entry = A[head + lane]
            norm = np.copysign(np.sqrt(w[lane]), entry)
            v[(k + 1) * LANES + lane], A[head + lane] = entry + norm, -norm
            w[lane] = 1 / np.sqrt(norm * (entry + norm)) if w[lane] > 1e-100 else 0.0
        scale = load(w, 0)
        for i in range(k + 1, size):
            store(v, i * LANES, load(v, i * LANES) * scale)
        _reflect(A, size, v, w, k + 1, k + 1)


@subroutine
def _log_tridiagonal(A: np.ndarray, size: int, ratios: np.ndarray, inverses: np.ndarray) -> None:
    """Overwrite a tridiagonal matrix T with −Σ w (T + s I)⁻¹.

    If T + s I = L D Lᵀ, entry (i, j) of its inverse is entry (i, j + 1) times −L[j + 1, j], a ratio.
    """
    for i in range(size):
        diagonal = (i * size + i) * LANES
        for node in range(_NODES):
            for lane in range(LANES):
                at, pivot = (i * _NODES + node) * LANES + lane, A[diagonal + lane] + _SHIFTS[node]
                if i:
                    before, beside = at - _NODES * LANES, A[diagonal - LANES + lane]
                    ratios[before] = -beside * inverses[before]
                    pivot += beside * ratios[before]
                inverses[at] = 1 / pivot
    following = _NODES * LANES
    for i in range(size - 1, -1, -1):
        for node in range(_NODES):
            at = (i * _NODES + node) * LANES
            entry = zeros(A) - load(inverses, at) * broadcast(_WEIGHTS, node)
            if i < size - 1:
                ratio = load(ratios, at)
                entry += ratio * ratio * load(inverses, at + following)
            store(inverses, at, entry)
    for i in range(size):
        row = i * size * LANES
        for j in range(i + 1):
            store(A, row + j * LANES, zeros(A))
        for node in range(0, _NODES, 4):
            at = (i * _NODES + node) * LANES
            a, b = load(inverses, at), load(inverses, at + LANES)
            c, d = load(inverses, at + 2 * LANES), load(inverses, at + 3 * LANES)
            for j in range(i, -1, -1):
                store(A, row + j * LANES, load(A, row + j * LANES) + ((a + b) + (c + d)))
                at = max(at - following, 0)
                a, b = a * load(ratios, at), b * load(ratios, at + LANES)
                c, d = c * load(ratios, at + 2 * LANES), d * load(ratios, at + 3 * LANES)


@subroutine
def _is_in_range(A: np.ndarray, size: int, lane: int) -> bool:
    """Whether every eigenvalue of a tridiagonal matrix exceeds `LEAST_EIGENVALUE`, by Sturm's sequence."""
    pivot = A[lane] - LEAST_EIGENVALUE
    for i in range(1, size):
        if not pivot > 0:
            return False
        diagonal = (i * size + i) * LANES + lane
        pivot = A[diagonal] - LEAST_EIGENVALUE - A[diagonal - LANES] ** 2 / pivot
    return pivot > 0


@kernel
def write_logarithms(
    matrices: np.ndarray, out: np.ndarray, is_done: np.ndarray, A: np.ndarray, V: np.ndarray, work: np.ndarray
) -> None:
    """Write the upper triangle of each logarithm to a row of `out`, where `is_done` says so.

    The other arrays are scratch. `V` is (size, size × LANES), and must start as zeros.
    """
    count, size, _ = matrices.shape
    traces = work[3]
    for start in range(0, count, LANES):
        for lane in range(LANES):
            matrix, trace = matrices[min(start + lane, count - 1)], 0.0
            for i in range(size):
                trace += matrix[i, i]
            traces[lane], scale = trace, 1 / abs(trace)
            for i in range(size):
                for j in range(i + 1):
                    A[np.uint64((i * size + j) * LANES + lane)] = matrix[i, j] * scale
        _tridiagonalize(A, size, V, work[0])
        for lane in range(min(LANES, count - start)):
            is_done[start + lane] = _is_in_range(A, size, lane)
        _log_tridiagonal(A, size, work[1], work[2])
        for k in range(size - 3, -1, -1):
            _reflect(A, size, V[k], work[0], k + 1, 0)
        for lane in range(min(LANES, count - start)):
            row, at, level = out[start + lane], 0, _CONSTANT + np.log(traces[lane])
            for j in range(size):
                for i in range(j, size):
                    row[np.uint64(at + i - j)] = A[np.uint64((i * size + j) * LANES + lane)]
                row[at] += level
                at += size - j


def scratch_shapes(size: int) -> list[tuple[int, ...]]:
    return [(size * size * LANES,), (size, size * LANES), (4, size * _NODES * LANES)]
