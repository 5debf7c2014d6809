"""At which frequency a worst case lies, and which parameters it owes the most to."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from softoolbox.evaluate.band import Band
from softoolbox.evaluate.modes import decompose
from softoolbox.evaluate.peaks import peaks
from softoolbox.evaluate.poles import continuous_poles
from softoolbox.evaluate.response import INFINITY
from softoolbox.evaluate.value import FINE
from softoolbox.numerics.checks import Array
from softoolbox.problem.family import Family
from softoolbox.problem.fractional_family import FractionalFamily
from softoolbox.problem.kinds import Kind
from softoolbox.problem.plant import Plant
from softoolbox.problem.polynomial_family import as_polynomial
from softoolbox.problem.problem import Requirement


def critical_frequency(requirement: Requirement, plant: Plant, gain: Array) -> float:
    """Return the frequency of the peak gain, or of the least stable pole; NaN for an integral."""
    try:
        closed = plant.augmented_for(gain).closed(gain)
        modes = decompose(closed)
    except np.linalg.LinAlgError:
        return math.inf
    if not (modes.is_stable and requirement.kind.is_norm):
        poles = continuous_poles(modes.shifted, plant.dt)
        return float(abs(poles[poles.real.argmax()].imag)) if len(poles) else math.nan
    if requirement.kind is not Kind.HINF:
        return math.nan
    response, tops, _ = peaks(closed, modes, FINE, Band.of(requirement.band, plant.dt))
    top = float(tops[response.squared_gains(tops).argmax()])
    return 2 * math.atan(top) / plant.dt if plant.dt else top if top < INFINITY else math.inf


def with_each_reduced(family: Family, point: Array, share: float) -> Iterator[tuple[str, Array]]:
    """Yield each named block, and the point with that block's deviation reduced by a share."""
    centre = family.centre
    if isinstance(family, FractionalFamily):
        parts = {block.name: [i] for i, block in enumerate(family.reals)}
        first = len(centre) + 1
        for block in family.dynamics if len(point) > first else ():
            parts[block.name] = list(range(first, first + 2 * block.shape[0], 2))
            first += 2 * sum(block.shape)
    else:
        domain = as_polynomial(family).domain
        pairs = zip(domain.simplices, domain.slices, strict=True)
        parts = {s.names[0]: list(range(own.start, own.stop)) for s, own in pairs if s.names}
    centre = np.pad(centre, (0, len(point) - len(centre)))
    for name, own in parts.items():
        moved = point.copy()
        moved[own] -= share * (point - centre)[own]
        yield name, moved
