"""The Riccati solver agrees with SciPy and with closed forms, in both kinds of time."""

import math

import numpy as np
import pytest
import scipy.linalg

from softoolbox.numerics.riccati import lq_solution


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_agrees_with_scipy(seed, discrete):
    rng = np.random.default_rng(seed)
    A, B, C = rng.normal(size=(5, 5)), rng.normal(size=(5, 2)), rng.normal(size=(2, 5))
    A[:, 0] = 0  # an integrator, or a delay
    Q, R = C.T @ C, np.diag([0.1, 3.0])
    solve = scipy.linalg.solve_discrete_are if discrete else scipy.linalg.solve_continuous_are
    expected = solve(A, B, Q, R)
    assert lq_solution(A, B, Q, R, discrete) == pytest.approx(expected, abs=1e-8 * expected.max())


@pytest.mark.parametrize("a", [1.0, -1.0])
@pytest.mark.parametrize("b", [1e-6, 1.0, 1e6])
def test_discrete_pole_on_the_circle(a, b):
    A, B, I = np.array([[a]]), np.array([[b]]), np.eye(1)
    expected = 0.5 + math.sqrt(0.25 + 1 / b**2)
    assert lq_solution(A, B, I, I, discrete=True) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("discrete", [False, True])
def test_an_unstable_mode_out_of_reach_has_no_solution(discrete):
    with pytest.raises(np.linalg.LinAlgError, match="no stabilising solution"):
        lq_solution(np.diag([2.0, 0.5]), np.array([[0.0], [1.0]]), np.eye(2), np.eye(1), discrete)
