"""Move poles by a smooth measure, where they crowd together and their own slopes are useless.

The measure is the H2 norm of the loop with a fence as its edge of stability, a w on every state and
every state in z. It minds every pole, and is infinite once one of them touches the fence. A fence
is a real part, or in discrete time a modulus less one.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from softoolbox.methods.direct.context import HOPE, Course
from softoolbox.methods.direct.descent import descend
from softoolbox.methods.direct.feasibility import MOST_STEPS, Stabilised
from softoolbox.methods.direct.objective import GUARD, Landscape, Point, Term
from softoolbox.numerics.checks import Array
from softoolbox.problem.kinds import Kind
from softoolbox.problem.plant import Plant

# The steps between two moves of a fence, and the share of its slack that it keeps.
STEPS_PER_FENCE = 5
SLACK_KEPT = 0.3
# Poles are let towards a fence in stages, each of which allows this many times the norm.
STAGES = 8
RELEASE = 10.0
STEPS_PER_STAGE = 30


def herd_poles(course: Course, x: Array, aim: float = 0.0) -> Stabilised:
    """Put a fence beyond the worst pole, drive all poles away from it, and move it up behind them.

    That ends once they are behind `aim`. It succeeds on most plants where `push_poles` stalls.
    """
    start, steps = course.poles(x), 0
    if start is None:
        return Stabilised(x, math.inf, 0)
    growth = start.cost - course.edge
    fences = [growth + course.pole_unit(start) / 2]
    while growth >= aim and steps < MOST_STEPS and not course.deadline.passed:
        fence = fences[-1]
        landscape = Landscape(course.space, _fenced_terms(course, fence))
        if (point := landscape(x)) is None:
            break
        points = itertools.islice(descend(landscape, course.space, point, 1e-2), STEPS_PER_FENCE)
        for reached in itertools.chain([point], points):
            inside = reached.values[reached.roles == GUARD].max()
            x, growth, steps = reached.x, fence + inside * (1 + course.edge * fence), steps + 1
            if growth < aim:
                break
        fences.append(growth + SLACK_KEPT * (fence - growth))
        if len(fences) > 4 and HOPE * (fences[-5] - fences[-1]) < fences[-1] - aim:
            break
    return Stabilised(x, growth, steps)


def descend_behind_fence(course: Course, point: Point, fence: float) -> tuple[Point, int]:
    """Herd the poles behind `fence`, then lower the cost while letting them come ever nearer to it.

    Return the point reached and the steps taken.
    """
    x, growth, steps = herd_poles(course, point.x, fence)
    terms = _fenced_terms(course, fence)
    inside = Landscape(course.space, terms)(x) if growth < fence else None
    if inside is None:
        return course.landscape(x) or point, steps
    cap, cost = inside.cost, math.inf
    for _ in range(STAGES):
        capped = [Term(replace(term.requirement, cap=cap), term.plant) for term in terms]
        landscape = replace(course.landscape, terms=[*course.landscape.terms, *capped])
        if (here := landscape(x)) is None:
            break
        points = descend(landscape, course.space, here, 1e-3)
        for reached in itertools.islice(points, STEPS_PER_STAGE):
            here, steps = reached, steps + 1
            if course.deadline.passed:
                break
        x, before, cost, cap = here.x, cost, here.cost, RELEASE * cap
        if abs(before - cost) < 1e-3 * abs(cost) or course.deadline.passed:
            break
    return course.landscape(x) or point, steps


def _fenced_terms(course: Course, fence: float) -> list[Term]:
    energy = replace(course.poles.terms[0].requirement, kind=Kind.H2)
    gain = course.space.gain(course.space.units)
    return [
        Term(energy, _fenced(_fully_excited(term.plant, gain), fence))
        for term in course.poles.terms
    ]


def _fully_excited(plant: Plant, typical_gain: Array) -> Plant:
    """Return the plant in balanced units, with a w on every state and every state in z."""
    coupling = abs(plant.generator) + abs(plant.B2) @ abs(typical_gain) @ abs(plant.C2)
    plant, I = plant.rescaled(lapack.dgebal(coupling, scale=1)[3]), np.eye(plant.nstates)
    return plant._replace(B1=I, C1=I, D11=0 * I, D12=0 * plant.B2, D21=0 * plant.C2)


def _fenced(plant: Plant, fence: float) -> Plant:
    if plant.dt:
        return plant._replace(A=plant.A / (1 + fence), B2=plant.B2 / (1 + fence))
    return plant._replace(A=plant.A - fence * np.eye(plant.nstates))
