"""Turn a start, given as a controller or by named values, into the parameters of a structure."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import control as ct
import numpy as np
import scipy.optimize

from softoolbox.modeling.structures.bounds import by_name
from softoolbox.modeling.systems import as_system, matrices, require_time
from softoolbox.numerics.checks import Array, real_matrix
from softoolbox.numerics.loop import transfer
from softoolbox.problem.controller import controller_gain, controller_loop, with_idle_states
from softoolbox.problem.gain import AffineGain

# Two gains or responses are the same if they agree to this share of their size.
SAME = 1e-8
MISFIT = (
    "initial does not fit the structure: a fixed entry, a tie, a bound or max_gain rules it out. "
    "Give a start that the structure allows."
)


def initial_parameters(structure: AffineGain, initial: Any, dt: float) -> Array:
    """Return the x for None, a dict by parameter name, a system or a static gain."""
    rate = 0.1 / dt if dt else 1.0  # with no plant to go by, a speed that any sample time can hold
    if initial is None or isinstance(initial, Mapping):
        return with_values(structure, initial or {}, dt, rate)
    shape = structure.ncon, structure.nmeas
    why = f"the block has {structure.nmeas} inputs and {structure.ncon} outputs"
    if not isinstance(initial, ct.InputOutputSystem):
        return in_structure(structure, real_matrix(initial, "initial", shape, why), dt, rate)
    system = as_system(initial, "initial", 1)
    require_time(system, "initial", dt)
    controller = matrices(system, "initial")
    real_matrix(controller.D, "initial", shape, why)
    if system.nstates > structure.order:
        raise ValueError(
            f"initial has {system.nstates} states, but the block has {structure.order}. "
            "Give a start with fewer states, or a dict of parameters."
        )
    return in_structure(structure, controller_gain(controller), dt, rate)


def with_values(structure: AffineGain, given: Mapping[str, Any], dt: float, rate: float) -> Array:
    """Return the x with the `given` values by name.

    The other parameters are as near as their bounds allow to an idle controller: no gain, set-point
    weights of 1, and free poles that decay at `rate`.
    """
    idle = structure.with_poles(np.full(structure.order, np.exp(-rate * dt) if dt else -rate))
    values = structure.values(idle)
    chosen = by_name(given, "initial", values)
    allowed = dict(
        zip(structure.names, zip(structure.lower, structure.upper, strict=True), strict=True)
    )
    allowed |= {
        r.name: (r.scale, r.scale) if r.is_fixed else (r.lower, r.upper) for r in structure.readings
    }
    for name, value in chosen.items():
        low, high = allowed[name]
        if not (np.isfinite(value) and low <= value <= high and (value or name[:2] != "Tf")):
            rule = (
                f"it is fixed at {low:g}"
                if low == high
                else f"it lies between {low:g} and {high:g}"
            )
            raise ValueError(
                f"initial has {name} = {value:g}, but {rule}. Give a value that it can take."
            )
    x = structure.clip(structure.at(values | chosen))
    found = structure.values(x)
    if any(
        abs(found[name] - value) > SAME * (abs(value) or abs(x).max(initial=0))
        for name, value in chosen.items()
    ):
        raise ValueError(MISFIT)
    return x


def in_structure(structure: AffineGain, gain: Array, dt: float, rate: float) -> Array:
    """Return the x that gives the transfer function of `gain`, whatever states that came with."""
    padded = with_idle_states(gain, structure.order + structure.ncon - len(gain), rate, dt)
    x = structure.clip(structure.nearest(padded))
    if abs(structure(x) - padded).max() <= SAME * abs(padded).max():
        return x
    if structure.order == 0 or structure.size == 0:
        raise ValueError(MISFIT)

    # The states are others than the structure's, as when a PID comes as a transfer function.
    poles = np.linalg.eigvals(gain[structure.ncon :, structure.nmeas :]) - bool(dt)
    speeds = np.r_[abs(poles[abs(poles) > 1e-9 * rate]), rate * (dt or 1)]
    count = 2 * structure.order + 4
    points = bool(dt) + np.geomspace(speeds.min() / 3, 3 * speeds.max(), count) * (0.6 + 0.8j)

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
        start += structure.with_poles(-rng.choice(speeds, structure.order) + bool(dt))
        start = start.clip(structure.lower, structure.upper)
        x = scipy.optimize.least_squares(
            misfit, start, x_scale="jac", xtol=1e-14, ftol=1e-14, gtol=1e-14, max_nfev=100
        ).x
        x = structure.clip(x)
        if abs(misfit(x)).max() <= SAME:
            return x
    raise ValueError(MISFIT)
