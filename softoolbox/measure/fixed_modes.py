"""Find the unstable modes that no gain of a structure moves."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from softoolbox.model.checks import Array
from softoolbox.model.gain import AffineGain
from softoolbox.model.plant import Plant

# A pole that stays put to this share of its size, under gains over many decades, is fixed.
STAYS = 1e-11
ROUNDING = 1e-14
DECADES = (0, 2, -2, 4, 6)


def unstable_fixed_modes(plant: Plant, structure: AffineGain, units: Array) -> list[complex]:
    """Return them, for an augmented plant and parameters of about the size `units`.

    A pole that is not fixed moves under almost every gain, so a few random gains find them.
    """
    rng, suspects = np.random.default_rng(0), None
    for decade in DECADES if plant.nstates else ():
        x = 10.0**decade * units * rng.normal(size=structure.size)
        A = lapack.dgebal(plant.closed(structure(x)).generator, scale=1)[0]
        poles, noise = np.linalg.eigvals(A), ROUNDING * abs(A).sum(axis=0).max()
        if suspects is None:
            growth = abs(poles + 1) - 1 if plant.dt else poles.real
            suspects = poles[growth >= -max(noise, ROUNDING * bool(plant.dt))]
        suspects = np.array([s for s in suspects if _is_pole(s, A, poles, noise)])
        if not len(suspects):
            return []
    return [] if suspects is None else [complex(s + bool(plant.dt)) for s in suspects]


def _is_pole(s: complex, A: Array, poles: Array, noise: float) -> bool:
    distance = abs(poles - s).min()
    if distance <= STAYS * abs(s) + noise:
        return True
    # A repeated pole scatters by a root of the rounding error, but A - s I is still singular.
    is_cluster = (abs(poles - s) <= 1e-3 * abs(s) + 1e10 * noise).sum() > 1
    return bool(is_cluster and np.linalg.svd(A - s * np.eye(len(A)), compute_uv=False)[-1] <= noise)
