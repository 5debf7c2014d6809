"""The value of any goal on one closed loop."""

from __future__ import annotations

import math

import numpy as np

from softoolbox.evaluate.band import WHOLE, Band
from softoolbox.evaluate.band_energy import band_derivatives
from softoolbox.evaluate.derivatives import Derivatives
from softoolbox.evaluate.gramians import gramian_derivatives
from softoolbox.evaluate.hinf import hinf_derivatives
from softoolbox.evaluate.modes import Modes, decompose
from softoolbox.evaluate.peaks import peak_gain
from softoolbox.evaluate.poles import growth, region_misses, region_ratios
from softoolbox.numerics.checks import Array
from softoolbox.problem.feedthrough import has_feedthrough
from softoolbox.problem.kinds import Kind
from softoolbox.problem.plant import Plant
from softoolbox.problem.problem import Requirement

# A value that is reported comes from a sweep this many times finer than the optimiser's.
FINE = 3


def derivatives(
    requirement: Requirement, closed: Plant, modes: Modes, rate: float = 1.0, density: int = 1
) -> Derivatives:
    """Return the pieces of a requirement on a closed loop, which is stable for a magnitude."""
    if requirement.kind is Kind.STABILITY:
        pieces = growth(closed, modes)
        return pieces._replace(values=pieces.values + bool(closed.dt))
    band = Band.of(requirement.band, closed.dt)
    if requirement.region is not None:
        if requirement.kind is Kind.POLE_RATIO:
            return region_ratios(closed, modes, requirement.region)
        return region_misses(closed, modes, requirement.region, rate)
    if requirement.kind is Kind.HINF:
        return hinf_derivatives(closed, modes, density, band)
    if band != WHOLE:
        return band_derivatives(requirement.kind, closed, modes, band)
    return gramian_derivatives(requirement.kind, closed, modes)


def value(requirement: Requirement, plant: Plant, gain: Array, density: int = FINE) -> float:
    """Return a requirement's value for one of its plants; infinite where it has none."""
    plant = plant.augmented_for(gain)
    try:
        closed = plant.closed(gain)
        modes = decompose(closed)
        if not requirement.kind.is_magnitude:
            if closed.nstates == 0:
                return 0.0 if requirement.kind is Kind.STABILITY and plant.dt else -math.inf
        elif not modes.is_stable or has_feedthrough(requirement, plant, gain, closed):
            return math.inf
        if requirement.kind is Kind.HINF:
            result = peak_gain(closed, modes, density, Band.of(requirement.band, plant.dt))
        else:
            result = float(derivatives(requirement, closed, modes).values.max())
    except np.linalg.LinAlgError:
        return math.inf
    return math.inf if math.isnan(result) else result
