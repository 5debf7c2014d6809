"""One run: make a start feasible, and descend from it for as long as that is promising."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from softoolbox.methods.direct.context import HOPE, STRETCH, Course
from softoolbox.methods.direct.descent import descend
from softoolbox.methods.direct.feasibility import meet_constraints, push_poles
from softoolbox.methods.direct.objective import Point
from softoolbox.methods.direct.pole_barrier import descend_behind_fence, herd_poles
from softoolbox.numerics.checks import Array
from softoolbox.problem.method import Monitor

FEASIBLE, INFEASIBLE, UNSTABLE = 0, 1, 2
SMOOTH_STEPS = 25
MOST_DECADES = 8
FAR_BEHIND = 100
# A dense sweep may find this share more than a plain one without cause for alarm.
SAME = 1e-5


class Style(NamedTuple):
    """How a run goes.

    It ends after `steps`, or when a stretch gains less than the share `tolerance`. One that
    `smooths` starts on smooth stand-ins for H-infinity and for a rate of decay. One that `herds`
    has a second way to stabilise. One that `resumes` an earlier run needs no help at its start.
    """

    tolerance: float = 1e-4
    steps: int = 60
    smooths: bool = False
    herds: bool = True
    resumes: bool = False


# Runs are compared at a rough accuracy, and only the winner goes all the way.
POLISH = Style(tolerance=1e-9, steps=100, resumes=True)


class Run(NamedTuple):
    """Where a run ended. `value` is the cost, a violation or the worst pole, as `stage` says.

    `trail` holds the parameters and cost of each feasible improvement.
    """

    stage: int
    value: float
    x: Array
    steps: int = 0
    trail: tuple[tuple[Array, float], ...] = ()
    is_cut_short: bool = False

    @classmethod
    def none(cls, x: Array) -> Run:
        """Return a stand-in that every real run beats."""
        return cls(UNSTABLE + 1, math.inf, x)

    @property
    def rank(self) -> tuple[int, float]:
        return self.stage, self.value


def run(
    course: Course, x: Array, style: Style, rival: float = math.inf, monitor: Monitor | None = None
) -> Run:
    """Descend from x. Give up when there is no hope of a cost under `rival`."""
    point, steps = course.landscape(x), 0
    if point is None:
        attempts = []
        for stabilise in (push_poles, herd_poles)[: 1 + style.herds]:
            attempts.append(attempt := stabilise(course, x))
            steps += attempt.steps
            if attempt.growth < 0 and (point := course.landscape(attempt.x)):
                break
        else:
            nearest = min(attempts, key=lambda attempt: attempt.growth)
            return Run(UNSTABLE, nearest.growth, nearest.x, steps)
    if not style.resumes:
        point = _backed_off(course, point, rival)
        if style.smooths:
            point, more = _smoothed(course, point)
            steps += more
    if not point.feasible:
        point, more = meet_constraints(course, point)
        steps += more
        if not point.feasible:
            return Run(INFEASIBLE, point.violation, point.x, steps)
    result = _minimise(course, point, style, rival, monitor)
    # A descent can hide a low bump between the points of its sweep. Look closer at a winner.
    finer = course.finer if result.value < rival and not result.is_cut_short else None
    closer = finer and finer.landscape(result.x)
    if finer and closer and (closer.cost > result.value * (1 + SAME) or not closer.feasible):
        again = run(finer, result.x, style._replace(resumes=True), rival, monitor)
        trail = tuple(entry for entry in result.trail if entry[1] > closer.cost) + again.trail
        result = again._replace(steps=again.steps + result.steps, trail=trail)
    return result._replace(steps=result.steps + steps)


def _backed_off(course: Course, point: Point, rival: float) -> Point:
    """Turn the gain down by decades where that halves the cost. Newton would take many steps.

    A start that is far behind its rival is worth a look past decades that bring nothing.
    """
    gain, x = course.space.gain, point.x
    for _ in range(0 if course.is_stabilisation else MOST_DECADES):
        x = np.where(gain.sets_pole, x, x / 10).clip(gain.lower, gain.upper)
        new = course.landscape(x) if x.any() and point.cost > course.enough else None
        if new and new.cost < point.cost / 2 and (new.feasible or not point.feasible):
            point = new
        elif point.cost < FAR_BEHIND * rival:
            break
    return point


def _smoothed(course: Course, point: Point) -> tuple[Point, int]:
    """Descend on whichever smooth stand-ins the course has; return the point and the steps."""
    steps = 0
    if course.smoothed and (smooth := course.smoothed(point.x)):
        points = descend(course.smoothed, course.space, smooth, 1e-2)
        for reached in itertools.islice(points, SMOOTH_STEPS):
            smooth, steps = reached, steps + 1
            if course.deadline.passed:
                break
        point = course.landscape(smooth.x) or point
    if course.decay_fence < 0:
        point, more = descend_behind_fence(course, point, course.decay_fence)
        steps += more
    return point, steps


def _minimise(
    course: Course, start: Point, style: Style, rival: float, monitor: Monitor | None
) -> Run:
    trail, costs = [(start.x, start.cost)], [start.cost]
    unit = course.pole_unit(start) if course.is_stabilisation else None
    points = descend(course.landscape, course.space, start, style.tolerance / 10, unit)
    while trail[-1][1] > course.enough and len(costs) <= style.steps:
        if monitor:
            monitor.report(course.space.gain(trail[-1][0]), trail[-1][1])
        if course.deadline.passed or (point := next(points, None)) is None:
            break
        if point.feasible and point.cost < trail[-1][1]:
            trail.append((point.x, point.cost))
        costs.append(point.cost)
        if len(costs) > STRETCH:
            progress = abs(costs[-1 - STRETCH] - point.cost)
            is_settled = point.feasible and progress < style.tolerance * (unit or point.cost)
            if is_settled or point.cost - HOPE * progress > rival:
                break
    x, cost = trail[-1]
    return Run(FEASIBLE, cost, x, len(costs) - 1, tuple(trail), len(costs) > style.steps)
