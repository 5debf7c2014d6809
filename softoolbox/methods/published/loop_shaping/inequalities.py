"""Inequalities (1) to (3), and the one that recovers a gain."""

from __future__ import annotations

import cvxpy as cp
from numpy import eye

from softoolbox.methods.published.blocks import He, Matrix, Scalar, symmetric
from softoolbox.methods.published.loop_shaping.shaped_plant import Shaped
from softoolbox.numerics.checks import Array


def output_condition(Gs: Shaped, L: Matrix, S: Matrix, g: Scalar) -> Matrix:
    """Inequality (1), negative definite."""
    A, _, C = Gs
    return He(S @ (A + L @ C)) - g * (C.T @ C)


def input_condition(Gs: Shaped, L: Matrix, R: Matrix, g: Scalar) -> Matrix:
    """Inequality (2), negative definite."""
    C, I = Gs.C, eye(len(Gs.C))
    return symmetric([
        [stabilisable(Gs, R, g)],
        [C @ R,                   -g * I],
        [-L.T,                    I,       -g * I],
    ])  # fmt: skip


def stabilisable(Gs: Shaped, R: Matrix, g: Scalar) -> Matrix:
    """The corner of (2), which is all that stabilisation asks for."""
    return He(Gs.A @ R) - g * (Gs.B @ Gs.B.T)


def observer_condition(Gs: Shaped, L: Matrix, R: Matrix) -> Matrix:
    """Inequality (3), negative definite, which implies (1) for S = R^-1."""
    return He((Gs.A + L @ Gs.C) @ R)


def bounded_real(Gs: Shaped, L: Array, R: Matrix, K: Matrix, g: Scalar) -> Matrix:
    """Negative definite only if K has a cost under g, with the coprime factors that L gives."""
    A, B, C = Gs
    Acl, Bcl = A + B @ K @ C, B @ K - L
    Dcl = cp.vstack([K, eye(len(C))])
    return symmetric([
        [He(Acl @ R)],
        [Dcl @ (C @ R),  -g * eye(Dcl.shape[0])],
        [Bcl.T,          Dcl.T,                  -g * eye(len(C))],
    ])  # fmt: skip
