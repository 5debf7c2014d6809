"""The step that a quadratic model proposes: a small programme with one row for each piece."""

from __future__ import annotations

import math
from typing import NamedTuple

import daqp
import numpy as np

from softoolbox.direct.landscape import CONSTRAINT, COST, GUARD, Point
from softoolbox.direct.space import Space
from softoolbox.model.checks import Array

# One step may use up this share of a pole's distance from the edge of stability.
TO_THE_EDGE = 0.95
# The price of missing a constraint, which keeps the programme feasible.
ELASTIC_PRICE = 1e3
# Curvature across a ridge changes no step along it, and keeps the Hessian near to definite.
ACROSS_RIDGES = 20.0
# Weights in the metric: of a pole's motion against its margin, and of plain relative change, which
# covers the directions that the loop hardly feels.
POLE_MOTION = 0.3
RELATIVE_CHANGE = 1e-5
UNBOUNDED = 1e30


class Step(NamedTuple):
    """A step ``J @ d``, what the linear model predicts for it, and the multipliers of the rows."""

    d: Array
    cost_change: float
    violation: float
    multipliers: Array


def whitening(space: Space, point: Point, scale: float) -> Array:
    """Return W such that a step W d with |d| = 1 changes the closed loop by about its own size."""
    E, sizes = space.gain.flat_basis, np.maximum(space.units, abs(point.x))
    metrics = [
        group.source.metric() * (group.factor / (scale if group.role == COST else 1))
        for group in point.groups
        if group.source and group.source.metric
    ]
    if not metrics:
        return np.diag(sizes)
    is_guard = point.roles == GUARD
    motions = point.gradients[is_guard] / point.values[is_guard, None]
    M = E @ sum(metrics) @ E.T + POLE_MOTION * motions.T @ motions
    M += np.diag(RELATIVE_CHANGE / sizes**2 + 1e-12 * M.diagonal())
    return np.linalg.inv(np.linalg.cholesky(M)).T


def hessian(space: Space, point: Point, multipliers: Array, scale: float, blur: float) -> Array:
    """Return the Hessian of the Lagrangian, with the cost measured in `scale`."""
    E, is_cost = space.gain.flat_basis, point.roles == COST
    weights = np.where(is_cost, multipliers / scale, multipliers)
    H, first = np.zeros((E.shape[1], E.shape[1])), 0
    for group in point.groups:
        own = weights[first : first + len(group.values)]
        first += len(own)
        if group.source and own.any():
            H += group.source.hessian(own * group.factor, blur)
    H = E @ H @ E.T
    tied = np.flatnonzero(is_cost & (multipliers > 0))
    if len(tied) > 1:
        shares, G = multipliers[tied], point.gradients[tied] / scale
        G = G - shares @ G / shares.sum()
        H += ACROSS_RIDGES * (G.T * shares) @ G
    return H


def solve(
    space: Space, point: Point, J: Array, scale: float, moved: Array | None = None
) -> Step | None:
    """Minimise t + |d|^2 / 2 over the step J d, where t bounds the cost's linearised rows.

    Constraint rows may be missed by s >= 0, at a high price. With `moved`, the step minimises
    |moved + d|^2 / 2 instead.
    """
    q, count, roles = len(J), len(point.roles), point.roles
    is_cost = roles == COST
    unit = np.where(is_cost, 1 / scale, 1.0)
    A = np.empty((count, q + 2))
    A[:, :q] = unit[:, None] * point.gradients @ J
    A[:, q], A[:, q + 1] = -1.0 * is_cost, -1.0 * (roles == CONSTRAINT)
    room = np.where(is_cost, point.cost - point.values, -point.values) * unit
    room[roles == GUARD] *= TO_THE_EDGE
    x = point.x
    if moved is not None:
        room, x = room + A[:, :q] @ moved, x - J @ moved
    lengths = np.sqrt(np.einsum("ij,ij->i", A, A)) + 1e-300
    A /= lengths[:, None]
    upper, lower = np.minimum(room / lengths, UNBOUNDED), np.full(count, -UNBOUNDED)
    if space.gain.is_bounded:
        widths = np.linalg.norm(J, axis=1)
        A = np.vstack([A, np.hstack([J / widths[:, None], np.zeros((q, 2))])])
        upper = np.append(upper, ((space.gain.upper - x) / widths).clip(max=UNBOUNDED))
        lower = np.append(lower, ((space.gain.lower - x) / widths).clip(min=-UNBOUNDED))
    # The solver needs some curvature in t and s too.
    H, f = np.eye(q + 2), np.zeros(q + 2)
    H[q, q], f[q] = 0.01, 1.0
    if point.violation > -math.inf:
        f[q + 1] = H[q + 1, q + 1] = ELASTIC_PRICE
        A = np.vstack([A, np.eye(1, q + 2, q + 1)])
        upper, lower = np.append(upper, UNBOUNDED), np.append(lower, 0.0)
    solution, _, status, info = daqp.solve(H, f, A, upper, lower, primal_tol=1e-11)
    if status < 1:
        return None
    multipliers = np.maximum(info["lam"][:count], 0) / lengths
    return Step(
        solution[:q] if moved is None else solution[:q] - moved,
        solution[q],
        max(solution[q + 1], 0),
        multipliers,
    )
