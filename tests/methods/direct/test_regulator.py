"""Starts from the best state feedback, against python-control's regulators."""

import control as ct
import numpy as np
import pytest

import softoolbox as sof
from softoolbox.methods.direct import regulator
from tests.methods.direct.support import context_of


def measured_state(dt, unit=1.0):
    """A cart with a pendulum upright, whose sensors give a mix of all its states."""
    A = np.array([[0, 1, 0, 0], [0, -0.1, -2.7, 0], [0, 0, 0, 1], [0, 0.45, 31, 0]])
    G = ct.ss(A, [[0], [1.8], [0], [-4.5]], np.eye(4), 0)
    G = G.sample(dt) if dt else G
    C2 = unit * (np.eye(4) + np.eye(4, k=1))
    blocks = {"B1": np.eye(4), "C1": np.eye(5, 4), "D12": [0.1, 0, 0, 0, 1], "dt": dt}
    return G, C2, blocks


@pytest.mark.parametrize("unit", [1, 1e-6])
@pytest.mark.parametrize("dt", [0, 0.02])
def test_with_every_state_measured_it_is_the_lq_regulator(dt, unit):
    G, C2, blocks = measured_state(dt, unit)
    F, _, _ = ct.lqr(G, np.eye(4), 1.01, 0.1 * np.eye(4, 1))
    point = regulator.nearest(context_of(sof.plant(A=G.A, B2=G.B, C2=C2, **blocks), sof.H2()))
    np.testing.assert_allclose(point.x @ C2, -F[0], rtol=1e-3)


def test_the_dual_rule_gives_the_kalman_filter_where_every_state_is_driven():
    A, C2 = np.eye(3, k=1), np.eye(1, 3)
    L, _, _ = ct.lqe(A, np.eye(3), C2, np.eye(3), 1)
    P = sof.plant(A=A, B1=np.eye(3, 4), B2=np.eye(3), C1=np.eye(3), C2=C2, D21=[0, 0, 0, 1])
    parameters = context_of(P, sof.H2()).parameters
    x = regulator._fitted(parameters, parameters.plant.dual(), is_dual=True)
    np.testing.assert_allclose(x, -L[:, 0], rtol=1e-3)


def test_a_pattern_and_its_bounds_are_kept():
    G, C2, blocks = measured_state(0)
    structure = sof.Gain([[1.0, np.nan, np.nan, np.nan]], upper=20)
    context = context_of(sof.plant(A=G.A, B2=G.B, C2=C2, **blocks), sof.Hinf(), structure)
    starts = [regulator.drawn(context, np.random.default_rng(seed)) for seed in range(8)]
    assert all(x.shape == (3,) and (x <= 20).all() for x in starts)
    assert len({x.tobytes() for x in starts}) == 8


def test_an_integrator_that_the_cost_does_not_see_is_stabilised():
    A, C1 = np.diag([-1.0, 0]), [[1, 0], [0, 0]]
    P = sof.plant(A=A, B1=np.eye(2), B2=[1, 1], C1=C1, C2=np.eye(2), D12=[0, 1])
    x = regulator.nearest(context_of(P, sof.H2())).x
    assert np.linalg.eigvals(A + np.outer([1, 1], x)).real.max() < 0


def test_a_target_near_the_regulator_needs_no_step():
    G, C2, blocks = measured_state(0)
    _, X, _ = ct.lqr(G, np.eye(4), 1.01, 0.1 * np.eye(4, 1))
    P = sof.plant(A=G.A, B2=G.B, C2=C2, **blocks)
    assert sof.sofh2(P, target=1.001 * np.trace(X) ** 0.5).info.iterations == 1
