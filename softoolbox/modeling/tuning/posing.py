"""Resolve a user's goals against a diagram: find their signals, and check that they make sense."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from softoolbox.modeling import requirements
from softoolbox.modeling.diagram.signals import Places, listed_names, unknown
from softoolbox.modeling.goals import Cap, Norm, Stability, StableController
from softoolbox.modeling.tuning.channel import Channel, Probe
from softoolbox.modeling.tuning.diagram import Diagram
from softoolbox.modeling.tuning.goals import AtPoint, Between, ControllerPoles, Goal
from softoolbox.modeling.tuning.loops import seen
from softoolbox.modeling.tuning.profiles import number
from softoolbox.numerics.loop import series
from softoolbox.problem.kinds import Kind
from softoolbox.problem.region import Poles, Scope


def needs_diagram(*arguments: Any) -> bool:
    """Say whether some goals look at points, or are otherwise beyond plain requirements."""
    goals = (g.goal if isinstance(g, Cap) else g for a in arguments for g in requirements.listed(a))
    return any(isinstance(g, Goal) or (isinstance(g, Poles) and g.has_scope) for g in goals)


def with_goals(diagram: Diagram, soft: Any, hard: Any, dt: float | bool) -> Diagram:
    """Return the diagram with a channel for each goal, the soft ones first."""
    given = [(g, False) for g in requirements.listed(soft)] + [
        (g, True) for g in requirements.listed(hard)
    ]
    if not given:
        raise ValueError("there is no goal. Give one, such as goal.StepTracking('r', 'y', 1).")
    channels: list[Channel] = []
    for goal, is_hard in given:
        for channel in _channels(goal, is_hard, diagram, dt):
            first = replace(diagram, channels=tuple(channels)).nscalings
            channels.append(replace(channel, scalings=tuple(first + i for i in channel.scalings)))
    if all(channel.cap is not None for channel in channels):
        # With nothing else to minimise, the hard goals are met with the most to spare.
        spare = [_soft(c) for c in channels if c.kind.is_magnitude]
        channels = (
            spare or [Channel(Kind.STABILITY, probes=_probes(Stability(), diagram))]
        ) + channels
    return replace(diagram, channels=tuple(sorted(channels, key=lambda c: c.cap is not None)))


def _soft(channel: Channel, label: str = "") -> Channel:
    """Return a capped channel as an objective, whose value is 1 at the cap."""
    if channel.cap in (None, 1):
        return replace(channel, cap=None, label=label)
    if channel.region is not None:
        return replace(channel, cap=None, label=label, region=channel.region.at_ratio(channel.cap))
    scale = number(channel.cap ** (-0.5 if channel.kind.is_squared else -1))
    left = scale if channel.left is None else series(channel.left, scale)
    return replace(channel, cap=None, label=label, left=left)


def _channels(given: Any, is_hard: bool, diagram: Diagram, dt: float | bool) -> Iterator[Channel]:
    goal, cap = (given.goal, given.cap) if isinstance(given, Cap) else (given, 1.0)
    if not isinstance(goal, Goal | Norm | Poles | StableController | Stability):
        raise TypeError(
            f"{goal!r} is no goal. Take one from softoolbox.goal, such as "
            "goal.Margins('u', 6, 45), or a norm such as Hinf()."
        )
    label = getattr(goal, "name", None) or (
        "Stability" if isinstance(goal, Stability) else repr(given)
    )
    probes = _probes(goal, diagram)
    for index, own in enumerate(_measures(goal, probes, diagram, dt)):
        channel = replace(own, label=label, cap=cap, probes=probes, continues=index > 0)
        if channel.region == Poles():
            yield replace(channel, kind=Kind.REGION, cap=0.0)  # mere stability has no measure
        elif channel.kind is Kind.STABILITY:
            yield replace(channel, cap=None)
        else:
            channel = replace(channel, band=_band(goal, dt))
            yield channel if is_hard else _soft(channel, label)


def _measures(
    goal: Any, probes: tuple[Probe, ...], diagram: Diagram, dt: float | bool
) -> list[Channel]:
    shape = len(probes[0].outputs), len(probes[0].inputs)
    if any((len(probe.outputs), len(probe.inputs)) != shape for probe in probes):
        raise ValueError(f"the signals of {goal!r} differ in size between the models. Use models=.")
    dynamic = [block.name for block in diagram.blocks if block.gains.order]
    match goal:
        case Stability():
            return [Channel(Kind.STABILITY)]
        case StableController():
            return [
                Channel(Kind.REGION, region=Poles(), blocks=tuple(b.name for b in diagram.blocks))
            ]
        case ControllerPoles() if goal.block not in dynamic:
            raise unknown(goal.block, "tunable block with states", dynamic)
        case Poles():
            families = [seen(diagram, probe).family for probe in probes]
            requirements.require_provable_region(goal, repr(goal), families)
            return [
                Channel(Kind.POLE_RATIO, region=Poles(goal.decay, goal.damping, goal.max_frequency))
            ]
        case Norm():
            weight = goal.weight
            left = None if weight is None else requirements.weight_of(weight, shape[0], dt)
            return [Channel(goal.kind, left=left, subject="norm")]
    channels = goal.channels(shape, dt)
    for probe in probes if goal.needs_path else ():
        _require_path(goal, probe, diagram)
    return channels


def _require_path(goal: Goal, probe: Probe, diagram: Diagram) -> None:
    places = diagram.models[probe.model].places
    for i, j, reaches in zip(
        probe.outputs, probe.inputs, seen(diagram, probe).reaches, strict=True
    ):
        if not reaches:
            source, sink = (places.inputs + places.wires)[j], (places.outputs + places.wires)[i]
            fault = (
                f"no loop passes {sink!r}"
                if isinstance(goal, AtPoint)
                else f"no path leads from {source!r} to {sink!r}"
            )
            raise ValueError(
                f"{goal!r} cannot be met, whatever the blocks: {fault}"
                + " with its openings open" * bool(probe.opened)
                + f" in model {probe.model}" * (len(diagram.models) > 1)
                + ". Check the names of the signals, and how they are connected."
            )


def _probes(goal: Any, diagram: Diagram) -> tuple[Probe, ...]:
    scope, count = goal if isinstance(goal, Scope) else Scope(), len(diagram.models)
    chosen = range(count) if scope.models is None else listed_names(scope.models)
    if not chosen or not all(
        isinstance(i, numbers.Integral) and 0 <= int(i) < count for i in chosen
    ):
        raise ValueError(
            f"{goal!r} must name some of the models, which count from 0 to {count - 1}."
        )
    probes = []
    for index in dict.fromkeys(map(int, chosen)):
        places = diagram.models[index].places
        outputs, inputs = _signals(goal, places)
        probes.append(
            Probe(index, tuple(outputs), tuple(inputs), tuple(places.openings(scope.openings)))
        )
    return tuple(probes)


def _signals(goal: Any, places: Places) -> tuple[list[int], list[int]]:
    """Return the outputs and the inputs that a goal looks at."""
    if isinstance(goal, AtPoint):
        wires = places.points(goal.point)
        return [len(places.outputs) + i for i in wires], [len(places.inputs) + i for i in wires]
    if not isinstance(goal, Between | Norm):
        return [], []

    def find(names: Any, side: str) -> list[int]:
        if isinstance(goal, Norm) and (names is None or isinstance(names, slice)):
            names = list(range(len(getattr(places, side))))[names or slice(None)]
        return places.find(names, side)

    return find(goal.outputs, "outputs"), find(goal.inputs, "inputs")


def _band(goal: Any, dt: float | bool) -> tuple[float, float] | None:
    if getattr(goal, "focus", None) is None:
        return None
    (low, high), top = goal.focus, math.pi / dt if dt else math.inf
    if low >= top:
        raise ValueError(
            f"the focus of {goal!r} starts above the Nyquist frequency, {top:.4g} rad/s. Lower it."
        )
    return None if (low, min(high, top)) == (0, top) else (low, min(high, top))
