"""One run: make a start feasible, and descend from it for as long as that is promising."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from softoolbox.methods.direct.context import WINDOW, WINDOWS_AHEAD, Context
from softoolbox.methods.direct.descent import descend
from softoolbox.methods.direct.feasibility import Stabilised, meet_constraints, minimise_worst_pole
from softoolbox.methods.direct.objective import Point
from softoolbox.methods.direct.plant_reduction import reduced
from softoolbox.methods.direct.pole_barrier import (
    descend_behind_barrier,
    follow_crowded_poles,
    stabilise_by_barrier,
)
from softoolbox.numerics.checks import Array
from softoolbox.problem.method import Monitor

FEASIBLE, INFEASIBLE, UNSTABLE = 0, 1, 2
# A stage and a value, of which less is better.
Rank = tuple[int, float]
SMOOTH_STEPS = 25
MOST_DECADES = 8
FAR_ABOVE = 100
# Near a finite optimum a window of steps gains all that is left. One that gains less than this
# share is on an endless slope, or at the end.
CRAWL = 2e-5
# One that gains more than this share is still well on its way.
BRISK = 2e-4
# A dense sweep may find this share more than a plain one and still agree with it.
SAME = 1e-5
# The accuracy of a run's first small models, and how often it makes new ones before it gives up.
FIRST_ACCURACY = 3e-6
MOST_MODELS = 5


class Style(NamedTuple):
    """How a run goes.

    It ends after `steps`, or when a window of steps gains less than the share `tolerance`. One that
    `smooths` starts on smooth stand-ins for H-infinity and for a rate of decay. One that
    `uses_barrier` has further ways to stabilise. One that `resumes` an earlier run starts as it is.
    While it gains briskly, it may take `overtime` times its steps. A run that is the best so far,
    but too slow to reach its `aim`, is cut short so that other starts get their turn.
    """

    tolerance: float = 1e-4
    steps: int = 60
    smooths: bool = False
    uses_barrier: bool = True
    resumes: bool = False
    overtime: int = 1
    aim: float = math.inf


# Runs are compared at a rough accuracy, and only the best one goes all the way.
POLISH = Style(tolerance=1e-9, steps=100, resumes=True, overtime=3)


class Run(NamedTuple):
    """Where a run ended. `value` is the cost, a violation or the worst pole, as `stage` says.

    `iterates` holds the parameters and cost of each feasible improvement.
    """

    stage: int
    value: float
    x: Array
    steps: int = 0
    iterates: tuple[tuple[Array, float], ...] = ()
    is_cut_short: bool = False

    @classmethod
    def none(cls, x: Array) -> Run:
        """Return a stand-in that every real run beats."""
        return cls(UNSTABLE + 1, math.inf, x)

    @property
    def rank(self) -> Rank:
        return self.stage, self.value


def run(
    context: Context,
    start: Array | Point,
    style: Style,
    to_beat: float = math.inf,
    monitor: Monitor | None = None,
) -> Run:
    """Descend from a start. Give up once a cost under `to_beat` is out of reach."""
    x, point = (start.x, start) if isinstance(start, Point) else (start, context.objective(start))
    steps = 0
    if point is None:
        attempts = []
        for attempt in _attempts_to_stabilise(context, x, style):
            attempts.append(attempt)
            steps += attempt.steps
            if attempt.growth < 0 and (point := context.objective(attempt.x)):
                break
        else:
            nearest = min(attempts, key=lambda attempt: attempt.growth)
            return Run(UNSTABLE, nearest.growth, nearest.x, steps)
    if not style.resumes:
        point = _backed_off(context, point, to_beat)
    result = _by_small_models(context, point, style, to_beat, monitor)
    return result._replace(steps=result.steps + steps)


def _by_small_models(
    context: Context, point: Point, style: Style, to_beat: float, monitor: Monitor | None
) -> Run:
    """Descend on small models of any large plants. Renew them until the plants agree at the end."""
    accuracy, steps = FIRST_ACCURACY, 0
    for _ in range(MOST_MODELS):
        is_over = point.cost <= context.enough or context.deadline.passed
        model = None if is_over else reduced(context, point.x, accuracy)
        if not (model and (start := model.objective(point.x))):
            break
        result = _descended(model, start, style, to_beat, monitor and monitor.relay())
        steps, style = steps + result.steps, style._replace(smooths=False)
        end = (context.finer or context).objective(result.x)
        if end and end.improves_on(point):
            if monitor:
                monitor.report(context.parameters.gain(end.x), end.cost)
            if _confirms(end, result, context.enough, style.tolerance, to_beat):
                earlier = (entry for entry in result.iterates[:-1] if entry[1] > end.cost)
                iterates = (*earlier, (end.x, end.cost))
                return result._replace(value=end.cost, steps=steps, iterates=iterates)
            point, accuracy = end, accuracy / 3
        else:
            # The descent has found a flaw of the model. Its first half may still be good.
            half = result.iterates and context.objective(
                result.iterates[len(result.iterates) // 2][0]
            )
            point, accuracy = half if half and half.improves_on(point) else point, accuracy / 30
    result = _descended(context, point, style, to_beat, monitor)
    return result._replace(steps=result.steps + steps)


def _confirms(end: Point, result: Run, enough: float, tolerance: float, to_beat: float) -> bool:
    """Say whether a run on small models stands, given what the true plants make of its end."""
    if result.stage != FEASIBLE or min(end.cost, result.value) <= enough:
        return result.stage == FEASIBLE and end.cost <= enough
    # A run that is far behind need not be exact.
    allowed = max(tolerance, SAME) * end.cost + 0.1 * max(end.cost - to_beat, 0)
    return abs(end.cost - result.value) <= allowed


def _descended(
    context: Context, point: Point, style: Style, to_beat: float, monitor: Monitor | None
) -> Run:
    steps = 0
    if style.smooths and not style.resumes:
        point, steps = _smoothed(context, point)
    if not point.feasible:
        point, more = meet_constraints(context, point)
        steps += more
        if not point.feasible:
            return Run(INFEASIBLE, point.violation, point.x, steps)
    result = _minimise(context, point, style, to_beat, monitor)
    # A descent can hide a low bump between the points of its sweep. Look closer at a new best.
    finer = context.finer if result.value < to_beat and not result.is_cut_short else None
    closer = finer and finer.objective(result.x)
    if finer and closer and (closer.cost > result.value * (1 + SAME) or not closer.feasible):
        again = run(finer, result.x, style._replace(resumes=True), to_beat, monitor)
        iterates = (
            tuple(entry for entry in result.iterates if entry[1] > closer.cost) + again.iterates
        )
        result = again._replace(steps=again.steps + result.steps, iterates=iterates)
    return result._replace(steps=result.steps + steps)


def _attempts_to_stabilise(context: Context, x: Array, style: Style) -> Iterator[Stabilised]:
    yield (stalled := minimise_worst_pole(context, x))
    if style.uses_barrier:
        yield stabilise_by_barrier(context, x)
        yield follow_crowded_poles(context, stalled)


def _backed_off(context: Context, point: Point, to_beat: float) -> Point:
    """Turn the gain down by decades where that halves the cost. Newton would take many steps.

    A start that is far above `to_beat` is worth a look past decades that bring nothing.
    """
    gain, x = context.parameters.gain, point.x
    for _ in range(0 if context.is_stabilisation else MOST_DECADES):
        x = np.where(gain.sets_pole, x, x / 10).clip(gain.lower, gain.upper)
        new = context.objective(x) if x.any() and point.cost > context.enough else None
        if new and new.cost < point.cost / 2 and (new.feasible or not point.feasible):
            point = new
        elif point.cost < FAR_ABOVE * to_beat:
            break
    return point


def _smoothed(context: Context, point: Point) -> tuple[Point, int]:
    """Descend on whichever smooth stand-ins the context has; return the point and the steps."""
    steps = 0
    if context.smoothed and (smooth := context.smoothed(point.x)):
        points = descend(context.smoothed, context.parameters, smooth, 1e-2)
        for reached in itertools.islice(points, SMOOTH_STEPS):
            smooth, steps = reached, steps + 1
            if context.deadline.passed:
                break
        point = context.objective(smooth.x) or point
    if context.decay_barrier < 0:
        point, more = descend_behind_barrier(context, point, context.decay_barrier)
        steps += more
    return point, steps


def _minimise(
    context: Context, start: Point, style: Style, to_beat: float, monitor: Monitor | None
) -> Run:
    iterates, costs = [(start.x, start.cost)], [start.cost]
    unit = context.pole_unit(start) if context.is_stabilisation else None
    points = descend(context.objective, context.parameters, start, style.tolerance / 10, unit)
    most, is_paused = style.steps, False
    while iterates[-1][1] > context.enough and len(costs) <= most:
        if monitor:
            monitor.report(context.parameters.gain(iterates[-1][0]), iterates[-1][1])
        if context.deadline.passed or (point := next(points, None)) is None:
            break
        if point.feasible and point.cost < iterates[-1][1]:
            iterates.append((point.x, point.cost))
        costs.append(point.cost)
        if len(costs) > WINDOW:
            progress = abs(costs[-1 - WINDOW] - point.cost)
            most = style.steps * (style.overtime if progress > BRISK * (unit or point.cost) else 1)
            is_settled = point.feasible and progress < max(style.tolerance, CRAWL) * (
                unit or point.cost
            )
            prospect = point.cost - WINDOWS_AHEAD * progress
            is_paused = not is_settled and style.aim < prospect and iterates[-1][1] < to_beat
            if is_settled or is_paused or prospect > to_beat:
                break
    (x, cost), is_cut_short = iterates[-1], is_paused or len(costs) > style.steps
    return Run(FEASIBLE, cost, x, len(costs) - 1, tuple(iterates), is_cut_short)
