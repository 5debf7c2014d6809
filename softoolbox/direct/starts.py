"""Where runs begin. Every start is drawn in the plant's own units."""

from __future__ import annotations

import math

import numpy as np

from softoolbox.direct.space import Space
from softoolbox.model.checks import Array
from softoolbox.direct.descent import X


def fresh(space: Space, rng: np.random.Generator, spread: float) -> Array:
    """Draw a controller whose loop gain is near one, give or take `spread` decades, somewhere
    among the plant's frequencies."""
    gain = space.gain
    low, high = math.log(space.rates[0]) - spread / 2, math.log(space.rates[-1]) + spread / 2
    rate = math.exp(rng.uniform(low, high))
    size = 10 ** rng.uniform(-spread, spread * X("UP", 0.5)) * space.units_at(rate)
    x = space.resting(rate * 10 ** rng.uniform(-0.5, 1, gain.order))
    x = x + ~space.gain.sets_pole * size * rng.normal(size=gain.size)
    return inside(space, x, rng)


def nearby(space: Space, x: Array, rng: np.random.Generator) -> Array:
    """Draw a relative of a good controller: rescaled, shaken, or both."""
    shake = 10 ** rng.uniform(-1.3, 0.3)
    scaled = x * np.where(
        space.gain.sets_pole,
        1.0,
        10 ** rng.uniform(-1, X("RS", 1.5)) if rng.random() < 0.6 else 1.0,
    )
    sizes = abs(scaled) + 0.3 * space.units * min(1.0, np.median(abs(scaled) / space.units) or 1.0)
    return inside(space, scaled + shake * sizes * rng.normal(size=len(x)) * rng.random(), rng)


def inside(space: Space, x: Array, rng: np.random.Generator) -> Array:
    """Fold x into the bounds. Clipping would send many starts to the same corner."""
    lower, upper = space.gain.lower, space.gain.upper
    if not space.gain.is_bounded:
        return x
    folded = np.where(x < lower, 2 * lower - x, np.where(x > upper, 2 * upper - x, x))
    outside = (folded < lower) | (folded > upper)
    folded[outside] = rng.uniform(lower[outside], upper[outside])
    return folded
