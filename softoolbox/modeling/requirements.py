"""Resolve the user's goals against a plant: find their channels and build in their weights."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from softoolbox.modeling.goals import Cap, Channel, Norm, Stability, StableController
from softoolbox.modeling.systems import Signals, as_system, matrices, numbered, require_time
from softoolbox.numerics.checks import Array
from softoolbox.numerics.loop import Loop
from softoolbox.problem.family import Family
from softoolbox.problem.fractional_family import FractionalFamily
from softoolbox.problem.kinds import Kind
from softoolbox.problem.plant import Plant
from softoolbox.problem.polynomial_family import PolynomialFamily
from softoolbox.problem.problem import Requirement
from softoolbox.problem.region import Poles


def objectives(
    goals: Any, name: str, families: tuple[Family, ...], signals: Sequence[Signals]
) -> tuple[Requirement, ...]:
    """Resolve the goal, or list of goals, given as the argument `name`."""
    if isinstance(goals, Stability):
        return (Requirement(Kind.STABILITY, "Stability", _without_channels(families)),)
    goals = listed(goals) or [goals]
    for goal in goals:
        if not isinstance(goal, Norm):
            is_constraint = isinstance(goal, Cap | Poles | StableController)
            raise TypeError(
                f"{name} takes goals such as Hinf() or H2(outputs=[0]), not {goal!r}."
                + " A constraint belongs in subject_to, of a design function or certify."
                * is_constraint
            )
    return tuple(_norm(goal, None, families, signals) for goal in goals)


def constraints(
    subject_to: Any, families: tuple[Family, ...], signals: Sequence[Signals]
) -> tuple[Requirement, ...]:
    """Resolve `subject_to`."""

    def resolve(constraint: Any) -> Requirement:
        label = repr(constraint)
        match constraint:
            case Cap(goal, cap):
                return _norm(goal, cap, families, signals)
            case Poles():
                require_provable_region(constraint, label, families)
                return Requirement(Kind.REGION, label, _without_channels(families), 0.0, constraint)
            case StableController():
                # Around a plant with no states and no gain, the loop's poles are the controller's.
                nmeas, ncon = len(signals[0].y), len(signals[0].u)
                shapes = [(0, 0), (0, ncon), (nmeas, 0), (nmeas, ncon)]
                nothing = Plant.partition(
                    Loop(*map(np.zeros, shapes)), nmeas, ncon, float(signals[0].dt)
                )
                return Requirement(
                    Kind.REGION, label, (PolynomialFamily((nothing,)),), 0.0, Poles()
                )
        raise TypeError(
            "subject_to takes constraints such as Hinf() <= 2, Poles(decay=0.1) and "
            f"StableController(), not {label}." + " Give it a cap." * isinstance(constraint, Norm)
        )

    return tuple(map(resolve, listed(subject_to)))


def require_provable_region(region: Poles, label: str, families: Sequence[Family]) -> None:
    """Refuse a region that cannot hold the poles of some kind of block."""
    forms = [family for family in families if isinstance(family, FractionalFamily)]
    if (region.decay or region.damping or region.max_frequency) and any(f.dynamics for f in forms):
        raise ValueError(
            f"{label} cannot hold with an ultidyn, which may have any stable poles of its own. "
            "Ask for a peak gain instead, or put the goal on a model without that block."
        )
    if (region.damping or region.max_frequency) and any(f.has_delay for f in forms):
        raise ValueError(
            f"{label} cannot hold with a delay, whose loop has poles of any frequency and of ever "
            "less damping. Ask for decay only, or take .pade(order) of the model."
        )


def listed(value: Any) -> list[Any]:
    """Return an argument that takes one goal or several as a list."""
    if value is None:
        return []
    return list(value) if isinstance(value, list | tuple) else [value]


def _without_channels(families: tuple[Family, ...]) -> tuple[Family, ...]:
    return tuple(family.map(lambda plant: plant.channel([], [])) for family in families)


def _norm(
    goal: Norm, cap: float | None, families: tuple[Family, ...], signals: Sequence[Signals]
) -> Requirement:
    """Resolve a norm. Each plant of a list may have its named signals in an order of its own."""
    channels = tuple(
        _channel(goal, family, _known_names(own, signals[0]))
        for family, own in zip(families, signals, strict=True)
    )
    return Requirement(goal.kind, repr(goal if cap is None else Cap(goal, cap)), channels, cap)


def _known_names(own: Signals, first: Signals) -> Signals:
    """Give a plant the names of the first one, where it has only python-control's defaults."""
    w = first.w if own.w == numbered("u", len(own.w)) else own.w
    z = first.z if own.z == numbered("y", len(own.z)) else own.z
    return replace(own, w=w, z=z)


def _channel(goal: Norm, family: Family, signals: Signals) -> Family:
    if not signals.w or not signals.z:
        raise ValueError(
            f"{goal!r} is a norm from w to z, but nmeas={len(signals.y)} and ncon={len(signals.u)} "
            f"leave P with {len(signals.w)} inputs w and {len(signals.z)} outputs z. Pass nmeas "
            "and ncon, or add such signals (see plant and augw). For stability alone, use sofstab, "
            "or certify with goal=None."
        )
    if goal.inputs is not None or goal.outputs is not None or goal.weight is not None:
        inputs = _indices(goal.inputs, "inputs", signals.w)
        outputs = _indices(goal.outputs, "outputs", signals.z)
        family = family.map(lambda plant: plant.channel(outputs, inputs))
        if goal.weight is not None:
            weight = weight_of(goal.weight, len(outputs), signals.dt)
            family = family.map(lambda plant: plant.filtered(weight))
    return family


def _indices(channel: Channel, name: str, labels: Sequence[str]) -> list[int]:
    everything = range(len(labels))
    chosen: list[int] = []
    if channel is None or isinstance(channel, slice):
        chosen += everything[channel or slice(None)]
    else:
        for key in np.atleast_1d(np.array(channel, dtype=object)):
            if isinstance(key, str):
                found = [i for i in everything if key in (labels[i], labels[i].partition("[")[0])]
            elif isinstance(key, numbers.Integral) and not isinstance(key, bool):
                found = [int(key) % len(labels)] if -len(labels) <= int(key) < len(labels) else []
            else:
                raise TypeError(f"{name} takes indices and signal names, not {key!r}.")
            if not found:
                raise ValueError(
                    f"{name} names {key!r}, which is not among the plant's performance {name}. "
                    f"They are {list(labels)}, numbered from 0."
                )
            chosen += found
    if not chosen or len(set(chosen)) < len(chosen):
        raise ValueError(f"{name}={channel!r} must name some of {list(labels)}, each once.")
    return chosen


def weight_of(value: Any, noutputs: int, dt: float | bool) -> Loop:
    if isinstance(value, numbers.Real) and not float(value) > 0:
        raise ValueError(f"weight must be positive, not {value}.")
    system = as_system(value, "weight", noutputs)
    require_time(system, "weight", dt)
    if system.ninputs != noutputs:
        raise ValueError(
            f"weight has {system.ninputs} inputs, but the goal has {noutputs} outputs. "
            "Give a scalar weight, or one with an input for each output."
        )
    weight = matrices(system, "weight")
    require_stable(weight, bool(dt), "weight")
    return weight


def unstable_poles(system: Loop, discrete: bool) -> Array:
    poles = np.linalg.eigvals(system.A)
    return poles[abs(poles) >= 1 if discrete else poles.real >= 0]


def require_stable(weight: Loop, discrete: bool, name: str) -> None:
    """Refuse a weight outside the loop that is unstable, since no controller can move its poles."""
    unstable = unstable_poles(weight, discrete)
    if len(unstable):
        raise ValueError(
            f"{name} is unstable: it has a pole at {np.real_if_close(unstable[0]):.4g}, which no "
            "controller can move. Make it stable: write 1 / (s + 0.001) for an integrator."
        )
