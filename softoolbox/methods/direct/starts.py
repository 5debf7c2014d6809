"""Where runs begin. Every start is drawn in the plant's own units.

No one kind of start finds the best basin on every plant, so a race takes several kinds in turn.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.random import Generator

from softoolbox.methods.direct.parameters import Space
from softoolbox.numerics.checks import Array

# Loop gains, and the frequencies at which they are set, range this many decades beyond the plant's.
SPREAD = 1.5


def fresh(space: Space, rng: Generator) -> Array:
    """Draw a controller whose loop gain is near one somewhere among the plant's frequencies."""
    return _drawn(space, rng, rng.normal(size=space.gain.size))


def uneven(space: Space, rng: Generator) -> Array:
    """Draw a controller that leans on some signals and neglects others."""
    rows, columns = (10 ** rng.normal(size=(size,)) for size in space.gain.offset.shape)
    return _drawn(
        space, rng, _by_parameter(space, rows, columns) * rng.normal(size=space.gain.size)
    )


def one_loop(space: Space, rng: Generator) -> Array:
    """Draw a high gain from one mix of measurements to one of controls, as many optima are."""
    rows, columns = (rng.normal(size=(size,)) for size in space.gain.offset.shape)
    loop = _by_parameter(space, rows, columns) * space.units * 10 ** rng.uniform(1, 3)
    return _inside(space, fresh(space, rng) + ~space.gain.sets_pole * loop, rng)


def nearby(space: Space, x: Array, rng: Generator) -> Array:
    """Draw a relative of a good controller: shaken, and more often than not rescaled."""
    # A gain that is huge already is more likely too high than too low.
    decades = (-2.5, 1) if np.median(abs(x) / space.units) > 1e3 else (-1, 2.5)
    factor = 10 ** rng.uniform(*decades) if rng.random() < 0.6 else 1.0
    scaled = x * np.where(space.gain.sets_pole, 1.0, factor)
    sizes = abs(scaled) + 0.3 * space.units * min(1.0, np.median(abs(scaled) / space.units) or 1.0)
    shake = 10 ** rng.uniform(-1.3, 0.3) * rng.random()
    return _inside(space, scaled + shake * sizes * rng.normal(size=len(x)), rng)


def renewed(space: Space, x: Array, rng: Generator) -> Array:
    """Keep a controller, but draw its last state anew, coupled weakly."""
    drawn = _drawn(space, rng, 0.3 * rng.normal(size=len(x)))
    return np.where(_touches_last_state(space), drawn, x)


def awakened(space: Space, x: Array, seed: int) -> list[Array]:
    """Return x renewed if its last state is idle, since no gradient leads away from that."""
    coupling = _touches_last_state(space) & ~space.gain.sets_pole
    is_idle = coupling.any() and not x[coupling].any()
    return [renewed(space, x, np.random.default_rng(seed))] if is_idle else []


def _touches_last_state(space: Space) -> Array:
    basis = space.gain.basis
    return np.hstack([basis[:, -1], basis[:, :, -1]]).any(1) & np.full(
        len(basis), space.gain.order > 0
    )


def _by_parameter(space: Space, rows: Array, columns: Array) -> Array:
    """Return, for each parameter, the outer product's value at its first entry of the gain."""
    return np.outer(rows, columns).ravel()[(space.gain.flat_basis != 0).argmax(axis=1)]


def _drawn(space: Space, rng: Generator, pattern: Array) -> Array:
    gain = space.gain
    rate = math.exp(rng.uniform(*np.log(space.rates[[0, -1]]) + np.array([-SPREAD, SPREAD]) / 2))
    size = 10 ** rng.uniform(-SPREAD, 0.8 * SPREAD) * space.units_at(rate)
    idle = space.resting(rate * 10 ** rng.uniform(-0.5, 1, gain.order))
    return _inside(space, idle + ~gain.sets_pole * size * pattern, rng)


def _inside(space: Space, x: Array, rng: Generator) -> Array:
    """Fold x into the bounds. Clipping would send many starts to the same corner."""
    lower, upper = space.gain.lower, space.gain.upper
    if not space.gain.is_bounded:
        return x
    folded = np.where(x < lower, 2 * lower - x, np.where(x > upper, 2 * upper - x, x))
    outside = (folded < lower) | (folded > upper)
    folded[outside] = rng.uniform(lower[outside], upper[outside])
    return folded
