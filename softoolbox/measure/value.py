"""The value of any goal on one closed loop."""

from __future__ import annotations

import math

import numpy as np

from softoolbox.measure.gramians import gramian_slopes
from softoolbox.measure.hinf import hinf_slopes
from softoolbox.measure.modes import Modes, decompose
from softoolbox.measure.poles import growth, region_misses
from softoolbox.measure.slopes import Slopes
from softoolbox.model.checks import Array
from softoolbox.model.feedthrough import has_feedthrough
from softoolbox.model.goals import POLE_KINDS
from softoolbox.model.plant import Plant
from softoolbox.model.problem import Requirement

# A value that is reported comes from a sweep this many times finer than the optimiser's.
FINE = 3


def slopes(
    requirement: Requirement, closed: Plant, modes: Modes, rate: float = 1.0, density: int = 1
) -> Slopes:
    """Return the pieces of a requirement on a closed loop, which must be stable for a norm."""
    if requirement.region is not None:
        return region_misses(closed, modes, requirement.region, rate)
    if requirement.kind == "stability":
        pieces = growth(closed, modes)
        return pieces._replace(values=pieces.values + bool(closed.dt))
    if requirement.kind == "hinf":
        return hinf_slopes(closed, modes, density)
    return gramian_slopes(requirement.kind, closed, modes)


def value(requirement: Requirement, plant: Plant, gain: Array, density: int = FINE) -> float:
    """Return a requirement's value for one of its plants; infinite where it has none."""
    plant = plant.augmented_for(gain)
    try:
        closed = plant.closed(gain)
        modes = decompose(closed)
        if requirement.kind in POLE_KINDS:
            if closed.nstates == 0:
                return 0.0 if requirement.kind == "stability" and plant.dt else -math.inf
        elif not modes.is_stable or has_feedthrough(requirement.kind, plant, gain, closed):
            return math.inf
        result = float(slopes(requirement, closed, modes, density=density).values.max())
    except np.linalg.LinAlgError:
        return math.inf
    return math.inf if math.isnan(result) else result
