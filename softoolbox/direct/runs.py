"""One run: draw a start, stabilise it, meet the constraints, and descend while it is promising."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from softoolbox.direct.descent import descend, X
from softoolbox.direct.landscape import CONSTRAINT, COST, Landscape, Point, Term
from softoolbox.direct.space import Space
from softoolbox.model.checks import Array
from softoolbox.model.method import Deadline, Monitor

UNSTABLE, INFEASIBLE, FEASIBLE = 2, 1, 0
MOST_STEPS = 1000
# Runs are compared at this accuracy; only the winner goes further.
ROUGH = X("ROUGH", 1e-4)
# A run is dropped if this many more stretches like its last would not beat the best so far.
HOPE = X("HOPE", 4)
WIN = X("WIN", 8)


class Run(NamedTuple):
    """Where a run ended. `value` is a pole, a violation or the cost, as `stage` says.

    `trail` holds the parameters and cost of each feasible improvement.
    """

    stage: int
    value: float
    x: Array
    steps: int = 0
    trail: tuple[tuple[Array, float], ...] = ()

    @property
    def rank(self) -> tuple[int, float]:
        return self.stage, self.value


@dataclass(frozen=True, eq=False)
class Course:
    """What all runs on a problem share. A run ends once the cost is down to `enough`."""

    landscape: Landscape
    enough: float
    deadline: Deadline

    @property
    def space(self) -> Space:
        return self.landscape.space

    @property
    def is_stabilisation(self) -> bool:
        return self.landscape.terms[0].requirement.kind == "stability"

    @property
    def edge(self) -> float:
        """The value of the stability goal at the edge of stability."""
        return float(bool(self.space.plant.dt))

    @cached_property
    def poles(self) -> Landscape:
        """The landscape of the worst pole, over all the plants."""
        terms = [
            Term(replace(requirement, kind="stability", cap=None), plant)
            for requirement, plant, _ in self.landscape.terms
            if requirement.kind != "region"
        ]
        return Landscape(self.space, terms, needs_stability=False)


def run(
    course: Course,
    x: Array,
    rival: Run | None = None,
    tolerance: float = ROUGH,
    monitor: Monitor | None = None,
) -> Run:
    """Descend from x. Give up when there is no hope of beating `rival`."""
    landscape, space, steps = course.landscape, course.space, 0
    point = landscape(x)
    if point is None:
        x, growth, steps = _stabilise(course, x)
        point = landscape(x) if growth < 0 else None
        if point is None:
            return Run(UNSTABLE, growth, x, steps)
    if not point.feasible:
        point, more = _meet_constraints(course, point)
        steps += more
        if not point.feasible:
            return Run(INFEASIBLE, point.violation, point.x, steps)

    trail, costs = [(point.x, point.cost)], [point.cost]
    to_beat = rival.value if rival and rival.stage == FEASIBLE else math.inf
    unit = _pole_unit(course, point) if course.is_stabilisation else None
    points = descend(landscape, space, point, tolerance / 100, unit)
    stretch = int(WIN + space.gain.size * X("WQ", 0.25))
    while trail[-1][1] > course.enough and len(costs) < MOST_STEPS:
        if monitor:
            monitor.report(space.gain(trail[-1][0]), trail[-1][1])
        if course.deadline.passed or (point := next(points, None)) is None:
            break
        if point.feasible and point.cost < trail[-1][1]:
            trail.append((point.x, point.cost))
        costs.append(point.cost)
        if len(costs) > stretch:
            progress = abs(costs[-1 - stretch] - point.cost)
            if (
                progress < tolerance * (unit or point.cost)
                or point.cost - HOPE * progress > to_beat
            ):
                break
    x, cost = trail[-1]
    return Run(FEASIBLE, cost, x, steps + len(costs) - 1, tuple(trail))


def _pole_unit(course: Course, point: Point) -> float:
    space = course.space
    return max(abs(point.cost - course.edge), 0.1 * space.rate * (space.plant.dt or 1.0))


def _until_stalled(course: Course, points: Iterator[Point], goal: float) -> Iterator[Point]:
    """Pass points on while their cost closes in on `goal` fast enough to get there."""
    costs: list[float] = []
    stretch = int(X("SW", 10) + course.space.gain.size // 2)
    for point in points:
        yield point
        costs.append(point.cost)
        slow = len(costs) > stretch and costs[-1 - stretch] - costs[-1] < X("SS", 0.03) * abs(
            costs[-1] - goal
        )
        if slow or len(costs) >= MOST_STEPS or course.deadline.passed:
            return


def _stabilise(course: Course, x: Array) -> tuple[Array, float, int]:
    """Push the worst pole over the edge; return the parameters, that pole and the steps taken."""
    point, steps = course.poles(x), 0
    if point is None:
        return x, math.inf, 0
    space, edge = course.space, course.edge
    clear = 1e-3 * space.rates[0] * (space.plant.dt or 1.0)
    points = descend(course.poles, space, point, 1e-9, _pole_unit(course, point))
    for point in _until_stalled(course, points, edge):
        steps += 1
        if point.cost - edge < -clear:
            break
    return point.x, point.cost - edge, steps


def _meet_constraints(course: Course, point: Point) -> tuple[Point, int]:
    """Minimise the largest violation, as a cost of its own, until there is none."""

    def as_cost(point: Point | None) -> Point | None:
        if point is None:
            return None
        keep = point.roles != COST
        roles = np.where(point.roles == CONSTRAINT, COST, point.roles)
        rows = (point.values[keep], point.gradients[keep], point.labels[keep], roles[keep])
        # A norm over its cap, counted from zero, falls by shares as the cost does.
        return Point(
            point.x,
            point.violation + 1,
            -math.inf,
            point.feasible,
            rows[0] + (rows[3] == COST),
            *rows[1:],
        )

    start, steps, x = as_cost(point), 0, point.x
    assert start is not None
    points = descend(lambda x: as_cost(course.landscape(x)), course.space, start, 1e-9)
    for reached in _until_stalled(course, points, 1.0):
        steps, x = steps + 1, reached.x
        if reached.feasible:
            break
    return course.landscape(x) or point, steps
