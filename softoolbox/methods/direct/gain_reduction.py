"""Trade the last fraction of the cost for a sensible controller, where the optimum is no place.

Many infima lie at infinite gain or at the edge of stability. There the extravagance of the
controller becomes the cost, and the old cost becomes a constraint.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from softoolbox.methods.direct.context import Course
from softoolbox.methods.direct.descent import descend
from softoolbox.methods.direct.objective import COST, GUARD, Point, Rows, assemble
from softoolbox.methods.direct.runs import Run
from softoolbox.numerics.checks import Array

# Under this many natural units a gain is modest, and so is a margin over this share of the
# plant's slowest rate.
MODEST_GAIN = 10.0
MODEST_MARGIN = 1e-2
# A concession must buy at least this factor in gain or margin.
WORTHWHILE = 3.0
BOUNDLESS = 1e4
MOST_STEPS = 120


def extravagance(course: Course, x: Array) -> float:
    """Return the log of how far the gain or the margin is beyond modest; negative if neither is."""
    rows = course.landscape.rows(x)
    if rows is None:
        return math.inf
    return max(float(r.values.max(initial=-math.inf)) for r in _excesses(course, x, rows))


def is_open_ended(course: Course, run: Run) -> bool:
    """Say whether a polished run was still heading for infinity or the edge when it ended.

    Beyond a finite optimum the cost rises again. On the way to an infimum it does not, and far
    along that way rounding is all that stops a run.
    """
    final = extravagance(course, run.x)
    if final <= math.log(WORTHWHILE):
        return False
    return final > math.log(BOUNDLESS) or not _is_settled(course, run)


def _is_settled(course: Course, run: Run) -> bool:
    """Say whether a controller twice as extravagant is measurably worse."""
    if not (start := _recast(course, run.x, run.value * (1 + 1e-6), sign=-1)):
        return True
    goal = start.cost - math.log(2)
    points = descend(
        lambda x: _recast(course, x, run.value * (1 + 1e-6), -1), course.space, start, 1e-3, 1.0
    )
    return not any(p.feasible and p.cost < goal for p in itertools.islice(points, 25))


def moderated(course: Course, run: Run, ceiling: float) -> Array | None:
    """Return far more sensible parameters whose cost is under `ceiling`, if there are any."""
    # The run itself has come down from modest gains, so its trail is a head start.
    x = min((x for x, cost in _thinned(run, ceiling)), key=lambda x: extravagance(course, x))
    if (start := _recast(course, x, ceiling)) is None:
        return None
    best, costs = start.cost, [start.cost]
    points = descend(lambda x: _recast(course, x, ceiling), course.space, start, 1e-3, 1.0)
    for point in itertools.islice(points, MOST_STEPS):
        if point.feasible and point.cost < best:
            x, best = point.x, point.cost
        costs.append(point.cost)
        is_stalled = len(costs) > 12 and point.feasible and costs[-12] - point.cost < 0.05
        if best < 0 or is_stalled or course.deadline.passed:
            break
    return x if best < extravagance(course, run.x) - math.log(WORTHWHILE) else None


def _thinned(run: Run, ceiling: float) -> list[tuple[Array, float]]:
    within = [(x, cost) for x, cost in run.trail if cost <= ceiling] or [(run.x, run.value)]
    return within[:: 1 + len(within) // 6]


def _excesses(course: Course, x: Array, rows: list[Rows]) -> list[Rows]:
    space = course.space
    relative = x / space.units
    size = math.sqrt(relative @ relative / len(x)) + 1e-100
    slope = relative / space.units / (len(x) * size**2)
    found = [Rows(COST, np.array([math.log(size / MODEST_GAIN)]), slope[None])]
    modest = MODEST_MARGIN * space.rates[0] * space.tick
    for role, growth, gradients, *_ in rows:
        if role == GUARD:
            # A slow pole that the gain cannot move, as in a weight, is no fault of the gain.
            reach = abs(gradients) @ np.maximum(abs(x), space.units)
            values = np.where(reach > -1e-3 * growth, np.log(modest / -growth), -1e3)
            found.append(Rows(COST, values, gradients / -growth[:, None]))
    return found


def _recast(course: Course, x: Array, ceiling: float, sign: int = 1) -> Point | None:
    """Return the point with extravagance as its cost, and the cost capped at `ceiling`.

    With a `sign` of -1 the cost is the opposite, so that a descent grows more extravagant.
    """
    rows = course.landscape.rows(x)
    if rows is None:
        return None
    excesses = _excesses(course, x, rows)
    if sign < 0:
        top = max(excesses, key=lambda r: r.values.max(initial=-math.inf))
        k = [int(top.values.argmax())]
        excesses = [Rows(COST, -top.values[k], -top.gradients[k])]
    margin = 1e-4 if sign > 0 else 1e-7
    capped = [
        r.over(ceiling * (1 - margin))._replace(margin=margin) if r.role == COST else r
        for r in rows
    ]
    return assemble(x, capped + excesses)
