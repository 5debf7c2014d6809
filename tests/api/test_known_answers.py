"""Optima that are published, or that python-control computes."""

import control as ct
import numpy as np
import pytest

import softoolbox as sof
from tests.support import compleib, example, example_plant, random_blocks, swept_hinf


def motor(name):
    data = example("guaranteed-cost", name)
    (blocks,) = data["vertices"]
    return ct.ss(blocks["A"], blocks["B2"], blocks["C2"], 0, data["dt"]), data["Q"], data["R"]


def test_helicopter_is_as_good_as_hifoo():
    P = compleib("HE1")
    K, CL, gamma, _ = design = sof.sofhinf(P, 1, 2)
    assert swept_hinf(CL) <= gamma <= 1.004 * 0.153944
    assert design.certificate.verify()
    np.testing.assert_allclose(CL.A, P.lft(K).A)


@pytest.mark.parametrize("name", ["levine-athans", "vtol"])
def test_h2_examples_of_peaucelle_and_arzelier(name):
    printed = example("coordinate-descent", name)["printed"]
    design = sof.sofh2(example_plant("coordinate-descent", name))
    assert design.gamma**2 == pytest.approx(printed["h2_squared"], abs=1e-4)
    np.testing.assert_allclose(design.gain, printed["K"], rtol=1e-3)


@pytest.mark.parametrize(("name", "cost"), [("dc_motor", 9.757), ("dc_motor_discrete", 16.830)])
def test_dc_motor(name, cost):
    assert sof.soflqr(*motor(name)).gamma == pytest.approx(cost, abs=5e-4)


@pytest.mark.parametrize(("order", "norm"), [(0, 0.51746), (1, 0.35097)])
def test_example_a_of_han_and_skelton(order, norm):
    design = sof.sofh2(example_plant("linearization", "han_skelton_A"), order=order)
    assert design.gamma == pytest.approx(norm, abs=1e-5)
    assert design.K.nstates == order


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("R", [1e-5, 1.0, 1e4])
def test_whole_state_gives_lqr(dt, R):
    rng = np.random.default_rng(1)
    blocks = random_blocks(rng, dt=dt)
    G = ct.ss(blocks["A"], blocks["B2"], np.eye(4), 0, dt)
    Q, N = np.diag([1.0, 2, 3, 4]), 0.1 * np.sqrt(R) * rng.normal(size=(4, 2))
    K, P, _ = (ct.dlqr if dt else ct.lqr)(G, Q, R * np.eye(2), N)
    design = sof.soflqr(G, Q, R, N=N)
    assert design.gamma == pytest.approx(np.trace(P), rel=1e-5)
    np.testing.assert_allclose(design.gain, -K, atol=1e-3 * abs(K).max())
    assert np.linalg.eigvalsh(design.certificate.P - P).min() > 0
