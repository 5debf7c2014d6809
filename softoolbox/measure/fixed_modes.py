"""Find the modes that no gain of a structure moves, where they stand in the way of a design."""

from __future__ import annotations

import contextlib
from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from softoolbox.measure.modes import growth_of
from softoolbox.measure.poles import continuous_poles
from softoolbox.measure.units import natural_units
from softoolbox.model.checks import Array
from softoolbox.model.gain import AffineGain
from softoolbox.model.goals import Poles
from softoolbox.model.plant import Plant

# A pole that stays put to this share of its size, under gains over many decades, is fixed.
STAYS = 1e-11
ROUNDING = 1e-14
DECADES = (0, 2, -2, 4, 6)


def unstable_fixed_modes(plant: Plant, structure: AffineGain) -> list[complex]:
    """Return the poles on or over the edge of stability that stay put under every gain."""
    if not structure.order and not structure.offset.any():
        poles = np.linalg.eigvals(plant.generator)
        if (growth_of(poles, plant.dt) < -1e-9 * abs(poles).max(initial=0)).all():
            return []

    def is_unstable(poles: Array, noise: float) -> Array:
        return growth_of(poles, plant.dt) >= -max(noise, ROUNDING * bool(plant.dt))

    return _fixed_modes(plant, structure, is_unstable)


def fixed_modes_outside(region: Poles, plant: Plant, structure: AffineGain) -> list[complex]:
    """Return the poles outside a region that stay put under every gain."""

    def is_outside(poles: Array, noise: float) -> Array:
        s = continuous_poles(poles, plant.dt)
        least_decay = np.maximum(region.decay, region.damping * abs(s))
        return (-s.real <= least_decay) | (abs(s) >= (region.max_frequency or np.inf))

    return _fixed_modes(plant, structure, is_outside)


def _fixed_modes(
    plant: Plant, structure: AffineGain, is_suspect: Callable[[Array, float], Array]
) -> list[complex]:
    """A pole that is not fixed moves under almost every gain, so a few random gains find them.

    `is_suspect` takes the eigenvalues of a loop's generator, and their rounding error.
    """
    rates, augmented = plant.rates, plant.augmented(structure.order)
    rng, suspects = np.random.default_rng(0), None
    with contextlib.suppress(np.linalg.LinAlgError):
        units = natural_units(plant, structure, rates[len(rates) // 2], rates[0])
        for decade in DECADES if augmented.nstates else ():
            x = 10.0**decade * units * rng.normal(size=structure.size)
            A = lapack.dgebal(augmented.closed(structure(x)).generator, scale=1)[0]
            poles, noise = np.linalg.eigvals(A).astype(complex), ROUNDING * abs(A).sum(axis=0).max()
            suspects = poles[is_suspect(poles, noise)] if suspects is None else suspects
            suspects = np.array([s for s in suspects if _is_pole(s, A, poles, noise)])
            if not len(suspects):
                return []
        return [] if suspects is None else [complex(s + bool(plant.dt)) for s in suspects]
    return []


def _is_pole(s: complex, A: Array, poles: Array, noise: float) -> bool:
    distance = abs(poles - s).min()
    if distance <= STAYS * abs(s) + noise:
        return True
    # A repeated pole scatters by a root of the rounding error, but A - s I is still singular.
    is_cluster = (abs(poles - s) <= 1e-3 * abs(s) + 1e10 * noise).sum() > 1
    return bool(is_cluster and np.linalg.svd(A - s * np.eye(len(A)), compute_uv=False)[-1] <= noise)
