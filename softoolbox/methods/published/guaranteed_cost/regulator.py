"""A linear quadratic problem with output feedback, and the paper's two inequalities for it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy import eye
from numpy.linalg import norm, solve

from softoolbox.methods.published.blocks import He, Matrix, root, symmetric
from softoolbox.numerics.checks import Array
from softoolbox.numerics.lyapunov import Lyapunov
from softoolbox.numerics.riccati import lq_solution
from softoolbox.numerics.stability import is_stable


class Regulator(NamedTuple):
    """A plant with its weights, and the entries of K that are free."""

    A: Array
    B: Array
    C: Array
    Q: Array
    R: Array
    mask: Array
    discrete: bool

    def riccati(self, Q: Array, R: Array | None = None) -> Array:
        return lq_solution(self.A, self.B, Q, self.R if R is None else R, self.discrete)

    def W(self, P: Array) -> Array:
        """Return the weight on a departure from the LQ gain."""
        return self.R + self.B.T @ P @ self.B if self.discrete else self.R

    def lq_gain(self, P: Array) -> Array:
        return -solve(self.W(P), self.B.T @ P @ self.A if self.discrete else self.B.T @ P)

    def lyapunov(self, Ks: Array) -> Lyapunov | None:
        """Return the Lyapunov equations of the loop under u = Ks x, if it is stable."""
        Acl = self.A + self.B @ Ks
        generator = Acl - self.discrete * eye(len(Acl))
        return Lyapunov(Acl, self.discrete) if is_stable(generator, self.discrete) else None

    def split(self, Ks: Array, metric: Array) -> Array:
        """Return the K that makes L = K C - Ks least, in the norm of L times `metric`."""
        K = np.zeros(self.mask.shape)
        for row, wanted, free in zip(K, Ks @ metric, self.mask, strict=True):
            seen = self.C[free] @ metric
            # With unit rows, the rank that is found does not depend on the units of y.
            sizes = np.where(seen.any(axis=1), norm(seen, axis=1), 1.0)
            row[free] = np.linalg.lstsq(seen.T / sizes, wanted)[0] / sizes
        return K


def riccati_inequality(plant: Regulator, S: Matrix, credit: Matrix = 0) -> Matrix:
    """Negative definite when P = S^-1 has A'P + PA - P B R^-1 B'P + Q < P credit P."""
    A, B, _, Q, R = plant[:5]
    return symmetric([
        [He(A @ S) - B @ solve(R, B.T) - credit],
        [root(Q) @ S,                              -eye(len(A))],
    ])  # fmt: skip


def gain_inequality(plant: Regulator, P: Array, K: Matrix, N: Array) -> Matrix:
    """Negative definite when Acl'P + P Acl + Q + C'K'R K C < N."""
    A, B, C, Q, R = plant[:5]
    Phi = -(He(P @ A) - P @ B @ solve(R, B.T @ P) + Q)
    return symmetric([
        [-R],
        [(B.T @ P + R @ K @ C).T,  -(Phi + N)],
    ])  # fmt: skip
