"""Discs and Taylor models hold what Arb computes at high precision."""

import numpy as np
import pytest
from flint import acb, acb_mat, arb

from softoolbox.numerics.discs import Discs, geometric_sum
from softoolbox.numerics.process_settings import ball_precision
from softoolbox.numerics.taylor import Taylor


@pytest.fixture(autouse=True)
def _precise():
    with ball_precision(400):
        yield


def random_discs(rng, relative):
    """Return discs with entries of many sizes, and a matrix on their edge."""
    mid = (rng.normal(size=(4, 4)) + 1j * rng.normal(size=(4, 4))) * 10 ** rng.uniform(-6, 6, 4)
    rad = relative * abs(mid)
    offsets = 0.999999 * rad * np.exp(2j * np.pi * rng.random((4, 4)))
    return Discs(mid, rad), acb_mat(mid.tolist()) + acb_mat(offsets.tolist())


def assert_holds(discs, exact):
    for mid, rad, entry in zip(discs.mid.flat, discs.rad.flat, exact.entries(), strict=True):
        assert abs(entry - complex(mid)) <= float(rad)
    assert discs.rad.max() < 1e-3 * abs(discs.mid).max()


@pytest.mark.parametrize("relative", [0, 1e-9])
@pytest.mark.parametrize("seed", range(10))
def test_discs_hold_the_exact_result(seed, relative):
    rng = np.random.default_rng(seed)
    (X, x), (Y, y) = random_discs(rng, relative), random_discs(rng, relative)
    assert_holds(X + Y, x + y)
    assert_holds(X - Y, x - y)
    assert_holds(X.H @ Y, x.conjugate().transpose() * y)
    assert_holds(X @ Y.mid, x * acb_mat(Y.mid.tolist()))
    assert_holds(X * np.array(0.1), x * 0.1)
    assert_holds(X.inverse(), x.inv())


def test_discs_that_hold_a_singular_matrix_have_no_inverse():
    discs = Discs(np.array([[1, 1], [1, 1.001]]), np.full((2, 2), 3e-4))
    assert np.isnan(discs.inverse().rad).all()


@pytest.mark.parametrize(("radius", "converges"), [(0.1, True), (0.9, True), (1.0, False)])
def test_a_geometric_sum_is_bounded_closely_in_any_units(radius, converges):
    units = 2.0 ** np.array([-40, 0, 40])
    P = radius * np.array([[0.5, 0.5, 0], [0, 0.25, 0.75], [1, 0, 0]]) * units[:, None] / units
    Q = geometric_sum(P)
    assert np.isfinite(Q).all() == converges
    if converges:
        exact = (acb_mat(np.eye(3).tolist()) - acb_mat(P.tolist())).inv().entries()
        assert all(
            e.real <= q < 1.1 * e.real for e, q in zip(exact, Q.ravel().tolist(), strict=True)
        )


@pytest.mark.parametrize("width", [0, 1e-8, 0.3])
def test_a_taylor_model_holds_a_delay_on_its_cell(width):
    rng = np.random.default_rng(0)
    low = rng.uniform(0.1, 2, (20, 2))
    axes = Taylor.coordinates(low, low + width)
    s = Taylor.constant(1j) * axes.column(0) + Taylor.constant(-0.2)
    model = (Taylor.constant(-1) * axes.column(1) * s).exp()
    assert model.rest.max() < 1e-13 + 5 * width**2
    for cell in range(len(low)):
        t = [arb(x) for x in rng.choice([-1, 1, rng.uniform(-1, 1)], 2)]
        frequency, time = (axes.centre[cell, k] + t[k] * axes.slope[cell, k, k] for k in (0, 1))
        linear = sum((t[k] * acb(model.slope[cell, k]) for k in (0, 1)), acb(model.centre[cell]))
        assert abs((-time * acb(-0.2, frequency)).exp() - linear) <= float(model.rest[cell])
