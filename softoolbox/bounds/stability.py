"""The best that any controller does for the poles: it moves all but the hidden ones at will."""

from __future__ import annotations

import math

import numpy as np

from softoolbox.bounds.control import control_problem
from softoolbox.bounds.rounding import CANCELLED
from softoolbox.bounds.standard import balanced
from softoolbox.problem.plant import Plant

# Rounding scatters a repeated mode by up to this share of its size, but leaves the mean in place.
CLUSTER = 1e-2


def worst_hidden_mode(plant: Plant) -> float:
    """Return the largest real part (discrete: modulus) of a mode that u or y does not reach."""
    scaled, _, rate = balanced(plant.channel([], [])._replace(A=plant.generator, dt=0.0))
    worst = 0.0 if plant.dt else -math.inf
    for side in (scaled, scaled.dual()):
        # With no z every control is free, so the states that remain are those that none reaches.
        modes = rate * np.linalg.eigvals(control_problem(side).A)
        for mode in modes:
            mean = modes[abs(modes - mode) <= CLUSTER * abs(mode)].mean()
            worst = max(
                worst, float(abs(mean + 1) if plant.dt else mean.real) - CANCELLED * abs(mean)
            )
    return worst
