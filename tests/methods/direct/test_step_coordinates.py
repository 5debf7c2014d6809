"""Bent steps, against a closed form and finite differences."""

import numpy as np
import pytest

import softoolbox as sof
from softoolbox.methods.direct import step_coordinates
from tests.methods.direct.support import context_of
from tests.support import random_blocks


@pytest.fixture(autouse=True)
def _bend_to_full_accuracy(monkeypatch):
    monkeypatch.setattr(step_coordinates, "STRAIGHT", 0.0)
    monkeypatch.setattr(step_coordinates, "MOST_BENDS", 20)


def coordinates_at(P, x, goal, structure=None):
    context = context_of(P, goal, structure)
    point = context.objective(x)
    return step_coordinates.StepCoordinates.at(context.parameters, point, point.cost)


def test_at_high_gain_steps_are_straight_in_the_inverse(monkeypatch):
    monkeypatch.setattr(step_coordinates, "RELATIVE_CHANGE", 0.0)
    # The loop is 1 / (1 - k) at every frequency.
    P = sof.plant(A=-1, B1=0, B2=0, C1=0, C2=0, D11=1, D12=1, D21=1, D22=1)
    k, step = -99.0, -80.0
    (reached,) = coordinates_at(P, np.array([k]), sof.Hinf()).reached(np.array([step]))
    assert 1 / (1 - reached) == pytest.approx(1 / (1 - k) + step / (1 - k) ** 2, rel=1e-6)


@pytest.mark.parametrize("dt", [0, 0.5])
@pytest.mark.parametrize("goal", [sof.Hinf(), sof.H2(), sof.PulseToEnergy()], ids=repr)
@pytest.mark.parametrize("is_held", [False, True])
def test_curvature_is_that_of_the_steps(dt, goal, is_held):
    rng, h = np.random.default_rng(5), 1e-4
    blocks = random_blocks(rng, ny=3, dt=dt)
    P = sof.plant(**blocks | {"A": 0.3 * blocks["A"] - 3 * (not dt) * np.eye(4)})
    lower = np.where(is_held & np.eye(2, 3, dtype=bool), 0, -np.inf)
    here = coordinates_at(P, np.zeros(6), goal, sof.Gain(np.ones((2, 3)), lower=lower))
    gradient, step = rng.normal(size=6), rng.normal(size=6) * (lower.ravel() < 0)
    bend = (here.reached(h * step) + here.reached(-h * step)) / h**2
    assert step @ here.curvature(gradient) @ step == pytest.approx(gradient @ bend, rel=1e-3)
    assert not bend[lower.ravel() == 0].any()
