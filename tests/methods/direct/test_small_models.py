"""Large plants are searched on small models, and what is returned holds for the large ones."""

import control as ct
import numpy as np
import pytest
import scipy.optimize

import softoolbox as sof
from softoolbox.methods.direct import plant_reduction, small_models
from tests.methods.direct.support import context_of
from tests.support import swept_hinf


def rod(n=60, dt=0):
    """A rod in n cells, with a heater, a draught and a sensor at three places."""
    A = n**2 * (np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n))
    cell = np.eye(n)
    B, C = n * cell[:, [n // 2, n // 5]], [cell[2 * n // 5], 0 * cell[0], cell[n // 3]]
    G = ct.ss(A, B, C, [[0, 0], [0, 0.02], [0, 0]])
    A, B, C, D = ct.ssdata(G.sample(dt) if dt else G)
    return sof.plant(A=A, B1=B[:, 0], B2=B[:, 1], C1=C[:2], C2=C[2], D12=D[:2, 1], dt=dt)


def least(norm, P):
    """Return the least norm of a loop with one gain, by python-control and a scalar search."""
    return scipy.optimize.minimize_scalar(
        lambda k: norm(P.lft(ct.ss([], [], [], k, P.dt))),
        bounds=(-500, 0),
        options={"xatol": 1e-2},
    ).fun


@pytest.mark.parametrize("dt", [0, 1e-3])
def test_a_small_model_is_right_near_its_gain(dt):
    P = rod(dt=dt)
    model = plant_reduction.reduced(context_of(P, sof.Hinf()), np.array([-10.0]), 1e-6)
    assert model.objective.terms[0].plant.nstates < 20
    for k in (-5.0, -10.0, -20.0):
        true = swept_hinf(P.lft(ct.ss([], [], [], k, dt)))
        assert model.objective(np.array([k])).cost == pytest.approx(true, rel=1e-4)


@pytest.mark.parametrize("accuracy", [small_models.FIRST_ACCURACY, 0.3])
@pytest.mark.parametrize(("design", "p"), [(sof.sofhinf, "inf"), (sof.sofh2, 2)])
def test_the_optimum_is_that_of_the_large_plant(design, p, accuracy, monkeypatch):
    monkeypatch.setattr(small_models, "FIRST_ACCURACY", accuracy)  # crude models are corrected
    P = rod()
    found = design(P, starts=2, method=sof.Direct(concession=0))
    assert found.gamma == pytest.approx(least(lambda T: ct.norm(T, p), P), rel=1e-4)
    assert found.certificate.verify()


def test_a_constraint_holds_on_the_large_plant():
    P = rod()
    found = sof.structured_gain(
        P, minimize=sof.H2(outputs=[0]), subject_to=sof.Hinf(outputs=[1]) <= 0.01, starts=2
    )
    assert 0.00995 < swept_hinf(found.CL[1, :]) <= 0.01


def test_a_plant_whose_states_all_matter_has_no_small_model():
    delay_line = sof.plant(
        A=np.eye(60, k=-1), B1=(b := np.eye(60, 1)), B2=b, C1=b[::-1].T, C2=b.T, dt=1
    )
    assert plant_reduction.reduced(context_of(delay_line, sof.Hinf()), np.zeros(1), 1e-6) is None
