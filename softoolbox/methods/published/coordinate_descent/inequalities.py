"""The paper's condition, and the inequalities that give a first state feedback."""

from __future__ import annotations

import cvxpy as cp
from numpy import eye

from softoolbox.methods.published.blocks import He, Matrix, symmetric
from softoolbox.problem.plant import Plant


def condition(plant: Plant, P: Matrix, Ks: Matrix, F: Matrix, R: Matrix) -> Matrix:
    """Negative definite only if P > 0 bounds the cost of both u = Ks x and u = F^-1 R y."""
    A, B2, C1, C2, D12 = plant.A, plant.B2, plant.C1, plant.C2, plant.D12
    M = symmetric([
        [He(P @ A) + C1.T @ C1],
        [B2.T @ P + D12.T @ C1,  D12.T @ D12],
    ])  # fmt: skip
    return M + He(cp.vstack([Ks.T, -eye(F.shape[0])]) @ cp.hstack([R @ C2, -F]))


def stabilised(plant: Plant, X: Matrix, S: Matrix) -> Matrix:
    """Negative definite only if u = S X^-1 x stabilises, given X > 0."""
    return He(plant.A @ X + plant.B2 @ S)


def state_feedback_cost(plant: Plant, X: Matrix, S: Matrix) -> Matrix:
    """Negative definite only if X^-1 > 0 bounds the cost of u = S X^-1 x."""
    return symmetric([
        [stabilised(plant, X, S)],
        [plant.C1 @ X + plant.D12 @ S,  -eye(len(plant.C1))],
    ])  # fmt: skip
