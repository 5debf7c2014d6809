"""Tell what is zero from what is small, and how much of a result is noise."""

from __future__ import annotations

import numpy as np

from softoolbox.numerics.checks import Array
from softoolbox.problem.plant import Plant

# Terms that cancel to this share of their size sum to zero. The test does not depend on units.
CANCELLED = 1e-12
# A few units in the last place: as much as a stable algorithm disturbs its data.
JITTER = 1e-15
# Two samples can understate noise, so this many times their difference is taken off.
SAFETY = 30.0


def plus_product(M: Array | float, left: Array, right: Array) -> Array:
    """Return ``M + left @ right``, with exact zeros where the terms cancel."""
    total = M + left @ right
    return np.where(abs(total) <= CANCELLED * (abs(M) + abs(left) @ abs(right)), 0.0, total)


def jittered(plant: Plant) -> Plant:
    """Return the plant with other last digits. What differs between the two results is noise."""
    rng = np.random.default_rng(0)
    return plant.with_matrices(
        [M * (1 + JITTER * rng.normal(size=M.shape)) for M in plant.matrices]
    )


def less_noise(first: float, second: float) -> float:
    """Return what is sure of a positive result, given those of a plant and its jittered twin."""
    return max(min(first, second) - SAFETY * abs(first - second), 0.0)


def largest(M: Array, axis: int | None = None) -> Array:
    """Return the largest magnitudes along an axis, with 1 for 0 so that they can divide."""
    size = abs(M).max(axis=axis, initial=0)
    return np.where(size > 0, size, 1.0)
