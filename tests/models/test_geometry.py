import numpy as np
import pytest
import scipy.linalg
from pyriemann.geometry.mean import mean_riemann

import eegx
from eegx.models import geometry


def matrices_with(eigenvalues, seed=0):
    axes = np.linalg.qr(np.random.default_rng(seed).normal(size=(*eigenvalues.shape, eigenvalues.shape[1])))[
        0
    ]
    return axes * eigenvalues[:, np.newaxis] @ axes.mT, axes * np.log(eigenvalues)[:, np.newaxis] @ axes.mT


@pytest.mark.parametrize("size", [1, 2, 3, 14, 62])
@pytest.mark.parametrize("decades", [0, 2, 5, 9])
def test_the_kernel_gives_the_logarithm_at_any_scale_and_condition(size, decades):
    random = np.random.default_rng(size)
    eigenvalues = 10 ** (random.uniform(0, decades, (11, size)) + random.uniform(-20, 20, (11, 1)))
    matrices, expected = matrices_with(eigenvalues)
    logarithms = geometry.Logarithms(size, compiled=True)
    np.testing.assert_allclose(logarithms(matrices), expected[:, *logarithms.upper], atol=5e-7)


def test_the_kernel_itself_does_the_work_also_where_columns_are_already_clear(monkeypatch):
    monkeypatch.setattr(geometry, "_of_eigenvalues", None)
    blocks = scipy.linalg.block_diag([[2, 1], [1, 3]], [[5]], [[1, -0.5], [-0.5, 1]])
    matrices, logarithms = (
        np.array([np.eye(5), np.diag([1, 2, 3, 4, 5]), blocks]),
        geometry.Logarithms(5, compiled=True),
    )
    expected = np.array([scipy.linalg.logm(matrix) for matrix in matrices])
    np.testing.assert_allclose(logarithms(matrices), expected[:, *logarithms.upper], atol=2e-7)


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("diagonal", [[1, -0.1, 1], [-1, -2, -3], [0, 0, 0]])
def test_a_matrix_that_is_not_positive_definite_is_refused(compiled, diagonal):
    with pytest.raises(eegx.EegxError, match="not positive definite"):
        geometry.Logarithms(3, compiled=compiled)(np.array([np.eye(3), np.diag(diagonal)]))


@pytest.mark.parametrize("decades", [0, 1, 5])
def test_the_mean_is_pyriemanns(decades):
    matrices, _ = matrices_with(10 ** np.random.default_rng(0).uniform(0, decades, (30, 6)))
    mean = geometry.riemannian_mean(matrices, geometry.Logarithms(6, compiled=False))
    expected = mean_riemann(matrices, tol=1e-5, maxiter=500)
    np.testing.assert_allclose(scipy.linalg.eigvalsh(mean, expected), 1, atol=2e-3)
