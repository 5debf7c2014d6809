"""Bring a start to where the cost exists: stabilise it, and then meet the constraints."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from softoolbox.direct.course import HOPE, STRETCH, Course
from softoolbox.direct.descent import descend
from softoolbox.direct.landscape import CONSTRAINT, COST, GUARD, Landscape, Point, Term, assemble
from softoolbox.model.checks import Array
from softoolbox.model.plant import Plant

MOST_STEPS = 200
# A pole is safely over the edge by this share of the plant's slowest rate.
CLEAR = 1e-3
# In herding, the steps between two moves of the fence, and the share of its slack that it keeps.
STEPS_PER_FENCE = 5
SLACK_KEPT = 0.3


class Stabilised(NamedTuple):
    """Parameters, and how far their worst pole is beyond the edge of stability."""

    x: Array
    growth: float
    steps: int


def push_poles(course: Course, x: Array) -> Stabilised:
    """Minimise the worst pole itself. That is quick, but it stalls where poles meet."""
    best, steps = course.poles(x), 0
    if best is None:
        return Stabilised(x, math.inf, 0)
    space, edge = course.space, course.edge
    points = descend(course.poles, space, best, 1e-9, course.pole_unit(best))
    for best in _while_hopeful(course, points, edge):
        steps += 1
        if best.cost - edge < -CLEAR * space.rates[0] * space.tick:
            break
    return Stabilised(best.x, best.cost - edge, steps)


def herd_poles(course: Course, x: Array) -> Stabilised:
    """Put a fence beyond the worst pole, drive all poles away from it, and move it up behind them.

    What drives them is the H2 norm of the loop with the fence as its edge of stability. That is
    smooth and minds every pole, so it succeeds on most plants where `push_poles` stalls.
    """
    start, steps, space = course.poles(x), 0, course.space
    if start is None:
        return Stabilised(x, math.inf, 0)
    growth = start.cost - course.edge
    fences = [growth + course.pole_unit(start) / 2]
    plants = [_fully_excited(term.plant, space.gain(space.units)) for term in course.poles.terms]
    energy = replace(course.poles.terms[0].requirement, kind="h2")
    while growth >= 0 and steps < MOST_STEPS and not course.deadline.passed:
        fence = fences[-1]
        landscape = Landscape(space, [Term(energy, _fenced(plant, fence)) for plant in plants])
        if (point := landscape(x)) is None:
            break
        points = itertools.islice(descend(landscape, space, point, 1e-2), STEPS_PER_FENCE)
        for reached in itertools.chain([point], points):
            inside = reached.values[reached.roles == GUARD].max()
            x, growth, steps = reached.x, fence + inside * (1 + course.edge * fence), steps + 1
            if growth < 0:
                break
        fences.append(growth + SLACK_KEPT * (fence - growth))
        if len(fences) > 4 and HOPE * (fences[-5] - fences[-1]) < fences[-1]:
            break
    return Stabilised(x, growth, steps)


def _fully_excited(plant: Plant, typical_gain: Array) -> Plant:
    """Return the plant in balanced units, with a w on every state and every state in z."""
    coupling = abs(plant.generator) + abs(plant.B2) @ abs(typical_gain) @ abs(plant.C2)
    plant, I = plant.rescaled(lapack.dgebal(coupling, scale=1)[3]), np.eye(plant.nstates)
    return plant._replace(B1=I, C1=I, D11=0 * I, D12=0 * plant.B2, D21=0 * plant.C2)


def _fenced(plant: Plant, fence: float) -> Plant:
    if plant.dt:
        return plant._replace(A=plant.A / (1 + fence), B2=plant.B2 / (1 + fence))
    return plant._replace(A=plant.A - fence * np.eye(plant.nstates))


def meet_constraints(course: Course, point: Point) -> tuple[Point, int]:
    """Minimise the largest violation until there is none; return the point and the steps taken."""

    def as_cost(point: Point | None) -> Point | None:
        if point is None:
            return None
        # A norm over its cap, counted from zero, falls by shares as the cost does.
        rows = [
            group._replace(role=COST, values=group.values + 1)
            if group.role == CONSTRAINT
            else group
            for group in point.groups
            if group.role != COST
        ]
        recast = assemble(point.x, rows)
        return recast and recast._replace(feasible=point.feasible)

    best, steps = as_cost(point), 0
    assert best is not None
    points = descend(lambda x: as_cost(course.landscape(x)), course.space, best, 1e-9)
    for best in _while_hopeful(course, points, 1.0):
        steps += 1
        if best.feasible:
            break
    return course.landscape(best.x) or point, steps


def _while_hopeful(course: Course, points: Iterator[Point], aim: float) -> Iterator[Point]:
    """Pass points on while their cost closes in on `aim` fast enough to get there."""
    costs = [math.inf]
    for point in itertools.islice(points, MOST_STEPS):
        yield point
        costs.append(point.cost)
        progress = costs[max(0, len(costs) - 1 - 2 * STRETCH)] - point.cost
        if HOPE * progress < abs(point.cost - aim) or course.deadline.passed:
            return
