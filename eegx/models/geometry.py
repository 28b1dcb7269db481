"""Logarithms and means of symmetric positive definite matrices."""

from collections.abc import Callable

import numpy as np

from eegx.errors import EegxError

# From so many entries in all, the kernel saves more time than it takes to compile.
WORTH_COMPILING = 4_000_000
_BATCH = 32
# The mean has converged when the mean logarithm about it is this short.
_TOLERANCE, _MAX_ITERATIONS = 1e-3, 50


def _check_positive(eigenvalues: np.ndarray) -> None:
    if eigenvalues.min() <= 0:
        raise EegxError("The covariances are not positive definite. Do not z-score or otherwise shift them.")


def _of_eigenvalues(function: Callable[[np.ndarray], np.ndarray], matrices: np.ndarray) -> np.ndarray:
    eigenvalues, axes = np.linalg.eigh(matrices)
    if function is not np.exp:
        _check_positive(eigenvalues)
    return axes * function(eigenvalues)[..., np.newaxis, :] @ axes.mT


def inverse_root(matrix: np.ndarray) -> np.ndarray:
    return _of_eigenvalues(lambda eigenvalues: eigenvalues**-0.5, matrix)


class Logarithms:
    """Gives the upper triangles of the logarithms of (matrix, size, size), in float64. One thread each."""

    def __init__(self, size: int, *, compiled: bool) -> None:
        self.upper, self._scratch = np.triu_indices(size), None
        if compiled:
            from eegx._utils.vectors import aligned_copy
            from eegx.models.logarithm_kernels import scratch_shapes

            self._scratch = [aligned_copy(np.zeros(shape), float) for shape in scratch_shapes(size)]

    def __call__(self, matrices: np.ndarray) -> np.ndarray:
        out, is_done = np.empty((len(matrices), len(self.upper[0]))), np.zeros(len(matrices), dtype=bool)
        if self._scratch:
            from eegx.models.logarithm_kernels import write_logarithms

            write_logarithms(np.ascontiguousarray(matrices, float), out, is_done, *self._scratch)
        if not is_done.all():
            out[~is_done] = _of_eigenvalues(np.log, matrices[~is_done])[:, *self.upper]
        return out

    def mean_about(self, matrices: np.ndarray, whitening: np.ndarray) -> np.ndarray:
        """The mean of log(W C Wᵀ), as a matrix."""
        batches = (matrices[start : start + _BATCH] for start in range(0, len(matrices), _BATCH))
        total = sum(self(whiten(batch, whitening)).sum(axis=0) for batch in batches)
        mean = np.empty(whitening.shape)
        mean[self.upper] = mean.T[self.upper] = total / len(matrices)
        return mean


def whiten(matrices: np.ndarray, whitening: np.ndarray) -> np.ndarray:
    """W C Wᵀ for each matrix C."""
    return whitening @ (matrices @ np.ascontiguousarray(whitening.T))


def riemannian_mean(matrices: np.ndarray, logarithms: Logarithms) -> np.ndarray:
    """The matrix about which the logarithms sum to zero, by gradient descent from the arithmetic mean.

    The whitening W, with W M Wᵀ = I, moves along with the mean M, so successive gradients share their
    axes. Barzilai and Borwein's rule then sets each step from the curvature that the last one met.
    """
    whitening, step = inverse_root(matrices.mean(axis=0)), 1.0
    gradient = logarithms.mean_about(matrices, whitening)
    for _ in range(_MAX_ITERATIONS):
        whitening = _of_eigenvalues(np.exp, -step / 2 * gradient) @ whitening
        if np.linalg.norm(gradient) <= _TOLERANCE:
            break
        last, gradient = gradient, logarithms.mean_about(matrices, whitening)
        change = last - gradient
        # The curvature is at least 1, so no longer step can be right.
        step = float(np.clip(step * np.sum(last * change) / max(np.sum(change**2), 1e-300), 0.01, 1))
    return np.linalg.inv(whitening.T @ whitening)
