"""Local descent on the largest of many smooth pieces: sequential quadratic programming with BFGS.

Plain BFGS crawls where peaks tie, because it must learn each kink as a huge curvature. Here every
piece that may tie is a row of a small quadratic programme, and BFGS learns only the smooth rest.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import daqp
import numpy as np

from softoolbox.direct.landscape import CONSTRAINT, COST, GUARD, Point
from softoolbox.direct.space import Space
from softoolbox.model.checks import Array

Evaluate = Callable[[Array], Point | None]

# One step may use up this share of a pole's distance from the edge of stability.
TO_THE_EDGE = 0.9
SUFFICIENT_DECREASE = 1e-4
# A step that earns this share of what its slope promised is too short.
STILL_STEEP = 0.8
ELASTIC_PRICE = 1e3
TRIALS = 12
import os

X = lambda k, d: float(os.environ.get(k, d))
TO_THE_EDGE = X("EDGE", 0.9)
STILL_STEEP = X("STEEP", 0.8)
J0 = X("J0", 1)
SOC = X("SOC", 1)


class Step(NamedTuple):
    """A step ``J @ d``, what the linear model predicts for it, and the multipliers of the rows."""

    d: Array
    cost_change: float
    violation: float
    multipliers: Array


def descend(
    evaluate: Evaluate, space: Space, point: Point, tolerance: float, unit: float | None = None
) -> Iterator[Point]:
    """Yield ever better points until the cost cannot fall by the share `tolerance`.

    Changes in the cost count against `unit`; by default against the cost itself.
    The inverse Hessian is kept as J J', so that it stays definite and the programme's is I.
    """
    J, is_fresh, price = _first_metric(space, point, unit or point.cost), True, 1.0
    while (scale := unit or point.cost) > 0:
        step = _solve_model(space, point, J, scale)
        new = None
        if step is not None:
            pull = 2 * step.multipliers[point.roles == CONSTRAINT].sum()
            price = max(pull, (price + pull) / 2)
            promise = step.cost_change + price * (step.violation - max(point.violation, 0))
            if promise > -tolerance and is_fresh is None:
                return
            new = _line_search(evaluate, space, point, J, step, scale, price, promise)
        if new is None or step is None:
            if is_fresh:
                return
            J, is_fresh = _first_metric(space, point, scale), True
            continue
        J = _updated(J, point, new, step, scale, unit or new.cost)
        # A small promise counts only twice running: a stale metric can make one by itself.
        point, is_fresh = new, None if promise > -tolerance else False
        yield point


def _first_metric(space: Space, point: Point, scale: float) -> Array:
    """Return a J for which the first step changes the parameters by a modest share."""
    sizes = np.maximum(space.units, abs(point.x))
    top = np.where(point.roles == COST, point.values, -np.inf).argmax()
    slope = np.linalg.norm(point.gradients[top] * sizes) / scale if scale else 1.0
    return np.diag(sizes * J0 * math.sqrt(min(1 / (slope + 1e-8), 1 / (slope**2 + 1e-16))))


def _solve_model(
    space: Space, point: Point, J: Array, scale: float, moved: Array | None = None
) -> Step | None:
    """Minimise t + |d|^2 / 2 over the step J d, where t bounds the cost's linearised rows.

    Constraint rows may be missed by s >= 0, at a high price. If the point has already `moved` by
    some d, the step is counted from where it came from.
    """
    q, roles = len(J), point.roles
    is_cost, is_guard = roles == COST, roles == GUARD
    G = point.gradients @ J
    G[is_cost] /= scale
    room = -point.values
    room[is_cost] = (point.cost + room[is_cost]) / scale
    room[is_guard] *= TO_THE_EDGE
    x = point.x
    if moved is not None:
        room, x = room + G @ moved, x - J @ moved
    A = np.zeros((len(G), q + 2))
    A[:, :q], A[is_cost, q], A[roles == CONSTRAINT, q + 1] = G, -1, -1
    lengths = np.sqrt((A * A).sum(axis=1)) + 1e-300
    A, room = A / lengths[:, None], room / lengths
    upper, lower = np.minimum(room, 1e30), np.full(len(room), -1e30)
    if space.gain.is_bounded:
        widths = np.linalg.norm(J, axis=1)
        A = np.vstack([A, np.pad(J / widths[:, None], ((0, 0), (0, 2)))])
        upper = np.r_[upper, ((space.gain.upper - x) / widths).clip(max=1e30)]
        lower = np.r_[lower, ((space.gain.lower - x) / widths).clip(min=-1e30)]
    # The solver needs some curvature in t and s too.
    H, f = np.eye(q + 2), np.zeros(q + 2)
    H[q, q], f[q] = 0.01, 1.0
    if point.violation > -math.inf:
        f[q + 1] = H[q + 1, q + 1] = ELASTIC_PRICE
        A = np.vstack([A, np.eye(1, q + 2, q + 1)])
        upper, lower = np.append(upper, 1e30), np.append(lower, 0.0)
    solution, _, status, info = daqp.solve(H, f, A, upper, lower, primal_tol=1e-11)
    if status < 1:
        return None
    multipliers = np.maximum(info["lam"][: len(G)], 0) / lengths
    return Step(solution[:q], solution[q], max(solution[q + 1], 0), multipliers)


def _line_search(
    evaluate: Evaluate,
    space: Space,
    point: Point,
    J: Array,
    step: Step,
    scale: float,
    price: float,
    promise: float,
) -> Point | None:
    """Return a point along the step that is enough of an improvement, or None."""

    def attempt(d: Array) -> tuple[Point | None, float]:
        new = evaluate((point.x + J @ d).clip(space.gain.lower, space.gain.upper))
        if new is None:
            return None, math.inf
        worse = max(new.violation, 0) - max(point.violation, 0)
        return new, (new.cost - point.cost) / scale + price * worse

    if not promise < -1e-15:
        return None
    length = 1.0
    for trial in range(TRIALS):
        new, change = attempt(length * step.d)
        if change <= SUFFICIENT_DECREASE * length * promise:
            break
        if trial == 0 and new is not None and SOC and (step.multipliers > 0).sum() > 1:
            # Along a curved ridge a straight step climbs the side: step back down onto the ridge.
            second = _solve_model(space, new, J, scale, moved=step.d)
            if second is not None:
                back, back_change = attempt(_onto_ridge(new, J, scale, step.d, second.d))
                if back_change <= SUFFICIENT_DECREASE * promise:
                    return back
        overshoot = change / length - promise
        length *= 0.3 if new is None else min(max(-promise / (2 * overshoot), 0.1), 0.5)
    else:
        return None
    while trial == 0 and change < STILL_STEEP * length * promise and length < 1e6:
        further, further_change = attempt(3 * length * step.d)
        if not further_change < change:
            break
        new, change, length = further, further_change, 3 * length
    return new


def _onto_ridge(new, J, scale, d, d2):
    return d2


def _updated(J: Array, old: Point, new: Point, step: Step, scale: float, new_scale: float) -> Array:
    """Return J after a damped BFGS update with the change in the Lagrangian's gradient."""
    active = np.flatnonzero(step.multipliers > 0)
    same = abs(old.labels[active, None] - new.labels).argmin(axis=1)
    weights = step.multipliers[active] / np.where(old.roles[active] == COST, new_scale or scale, 1)
    y = weights @ (new.gradients[same] - old.gradients[active]) @ J
    s = np.linalg.solve(J, new.x - old.x)
    ss, sy = s @ s, s @ y
    if not ss > 0:
        return J
    if sy < 0.2 * ss:
        share = 0.8 * ss / (ss - sy)
        y, sy = share * y + (1 - share) * s, 0.2 * ss
    return J + np.outer(J @ s, s / math.sqrt(ss * sy) - y / sy)
