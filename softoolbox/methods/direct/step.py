"""The step that a quadratic model proposes: a small programme with one row for each piece."""

from __future__ import annotations

import math
from typing import NamedTuple

import daqp
import numpy as np

from softoolbox.methods.direct.objective import CONSTRAINT, COST, POLE, Point
from softoolbox.methods.direct.parameters import Parameters
from softoolbox.methods.direct.step_coordinates import StepCoordinates
from softoolbox.numerics.checks import Array

# One step may use up this share of a pole's distance from the edge of stability.
TO_THE_EDGE = 0.7
# The penalty for missing a constraint, which keeps the programme feasible.
ELASTIC_PENALTY = 1e3
UNBOUNDED = 1e30


class Step(NamedTuple):
    """A step ``J @ d``, what the linear model predicts for it, and the multipliers of the rows."""

    d: Array
    cost_change: float
    violation: float
    multipliers: Array


def hessian(
    coordinates: StepCoordinates, point: Point, multipliers: Array, scale: float, blur: float
) -> Array:
    """Return the Hessian of the Lagrangian in `coordinates`, with the cost in `scale`."""
    weights = np.where(point.roles == COST, multipliers / scale, multipliers)
    H, first = np.zeros((coordinates.gain.offset.size,) * 2), 0
    for group in point.groups:
        own = weights[first : first + len(group.values)]
        first += len(own)
        if group.source and own.any():
            H += group.source.hessian(own * group.factor, blur)
    return coordinates.gain.form(H) + coordinates.curvature(weights @ point.gradients)


def solve(parameters: Parameters, point: Point, J: Array, scale: float) -> Step | None:
    """Minimise t + |d|^2 / 2 over the step J d, where t bounds the cost's linearised rows.

    Constraint rows may be missed by s >= 0, at a high penalty.
    """
    q, count, roles = len(J), len(point.roles), point.roles
    is_cost = roles == COST
    unit = np.where(is_cost, 1 / scale, 1.0)
    A = np.empty((count, q + 2))
    A[:, :q] = unit[:, None] * point.gradients @ J
    A[:, q], A[:, q + 1] = -1.0 * is_cost, -1.0 * (roles == CONSTRAINT)
    room = np.where(is_cost, point.cost - point.values, -point.values) * unit
    room[roles == POLE] *= TO_THE_EDGE
    lengths = np.sqrt(np.einsum("ij,ij->i", A, A)) + 1e-300
    A /= lengths[:, None]
    upper, lower = np.minimum(room / lengths, UNBOUNDED), np.full(count, -UNBOUNDED)
    if parameters.gain.is_bounded:
        widths = np.linalg.norm(J, axis=1)
        A = np.vstack([A, np.hstack([J / widths[:, None], np.zeros((q, 2))])])
        upper = np.append(upper, ((parameters.gain.upper - point.x) / widths).clip(max=UNBOUNDED))
        lower = np.append(lower, ((parameters.gain.lower - point.x) / widths).clip(min=-UNBOUNDED))
    # The solver needs some curvature in t and s too.
    H, f = np.eye(q + 2), np.zeros(q + 2)
    H[q, q], f[q] = 0.01, 1.0
    if point.violation > -math.inf:
        f[q + 1] = H[q + 1, q + 1] = ELASTIC_PENALTY
        A = np.vstack([A, np.eye(1, q + 2, q + 1)])
        upper, lower = np.append(upper, UNBOUNDED), np.append(lower, 0.0)
    solution, _, status, info = daqp.solve(H, f, A, upper, lower, primal_tol=1e-11)
    if status < 1:
        return None
    multipliers = np.maximum(info["lam"][:count], 0) / lengths
    return Step(solution[:q], solution[q], max(solution[q + 1], 0), multipliers)
