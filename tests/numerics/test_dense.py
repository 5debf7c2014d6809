"""The direct calls of LAPACK give what NumPy gives, and fail as it does."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from softoolbox.numerics import dense


@pytest.mark.parametrize("n", [0, 1, 2, 7, 80])
def test_factors_agree_with_numpy(n):
    A, B = np.random.default_rng(n).normal(size=(2, n, n))
    S = A @ A.T + np.eye(n)
    assert_allclose(dense.solve(S, B), np.linalg.solve(S, B), atol=1e-12)
    assert_allclose(dense.cholesky(S), np.linalg.cholesky(S), atol=1e-12)
    values, V = dense.eigh(S)
    assert_allclose(values, np.linalg.eigvalsh(S), rtol=1e-11)
    assert_allclose(V * values @ V.T, S, atol=1e-11)
    assert_allclose(np.sort(abs(dense.eigvals(A))), np.sort(abs(np.linalg.eigvals(A))), rtol=1e-9)
    poles, V = dense.eig(A)
    assert_allclose(V * poles @ np.linalg.inv(V), A, atol=1e-10)


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (dense.solve, (np.ones((2, 2)), np.ones(2))),
        (dense.cholesky, (np.diag([1.0, -1.0]),)),
        (dense.eig, (np.diag([1.0, np.nan]),)),
        (dense.eigvals, (np.diag([-np.inf, np.inf]),)),
    ],
)
def test_a_bad_matrix_raises_and_prints_nothing(function, arguments, capfd):
    with pytest.raises(np.linalg.LinAlgError):
        function(*arguments)
    assert capfd.readouterr() == ("", "")
