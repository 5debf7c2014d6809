"""Write a given controller in a given structure, whatever states it came with."""

from __future__ import annotations

import numpy as np
import scipy.optimize

from softoolbox.numerics.checks import Array
from softoolbox.numerics.loop import transfer
from softoolbox.problem.controller import controller_loop, with_idle_states
from softoolbox.problem.gain import AffineGain
from softoolbox.problem.plant import Plant

# Two gains or responses are the same if they agree to this share of their size.
SAME = 1e-8


def in_structure(structure: AffineGain, gain: Array, plant: Plant) -> Array | None:
    """Return a gain of the structure with the transfer function of `gain`, or None."""
    rate = plant.rate
    padded = with_idle_states(gain, structure.order + structure.ncon - len(gain), rate, plant.dt)
    x = structure.nearest(padded)
    if abs(structure(x) - padded).max() <= SAME * abs(padded).max():
        return structure(x)
    if structure.order == 0:
        return None

    # The states are others than the structure's, as when a PID comes as a transfer function.
    poles = np.linalg.eigvals(gain[structure.ncon :, structure.nmeas :]) - bool(plant.dt)
    speeds = np.r_[abs(poles[abs(poles) > 1e-9 * rate]), rate * (plant.dt or 1)]
    count = 2 * structure.order + 4
    points = bool(plant.dt) + np.geomspace(speeds.min() / 3, 3 * speeds.max(), count) * (0.6 + 0.8j)

    def response(gain: Array) -> Array:
        A, B, C, D = controller_loop(gain, structure.nmeas, structure.ncon)
        return transfer(A, B, C, points) + D

    wanted = response(gain)
    size = abs(wanted).max(axis=(1, 2), keepdims=True) + 1e-300

    def misfit(x: Array) -> Array:
        return ((response(structure(x)) - wanted) / size).ravel().view(float)

    rng = np.random.default_rng(0)
    for attempt in range(12):
        start = rng.normal(size=structure.size) * (attempt > 0) * abs(wanted).mean()
        start[structure.sets_pole] = 0
        start += structure.with_poles(-rng.choice(speeds, structure.order) + bool(plant.dt))
        start = start.clip(structure.lower, structure.upper)
        x = scipy.optimize.least_squares(
            misfit, start, x_scale="jac", xtol=1e-14, ftol=1e-14, gtol=1e-14, max_nfev=100
        ).x
        x = x.clip(structure.lower, structure.upper)
        if abs(misfit(x)).max() <= SAME:
            return structure(x)
    return None
