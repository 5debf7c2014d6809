"""Lyapunov equations of one matrix, in either kind of time, from one Schur form."""

from __future__ import annotations

import contextlib
from functools import cached_property

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from softoolbox.numerics.balancing import balance, balanced_schur
from softoolbox.numerics.bilinear import cayley
from softoolbox.numerics.checks import Array

# LAPACK's triangular solver is unblocked; above this size, halving hands the work to BLAS.
LEAF = 48
# The bilinear map sends a pole near -1 far out. Beyond this size, its rounding swamps slow poles.
MAGNIFIED = 1e4


class _Perturbed(ArithmeticError):
    """LAPACK took a slow pole for zero beside a fast one, and solved another equation."""


class Lyapunov:
    """Solves the two Gramian equations of a stable A.

    Raises `numpy.linalg.LinAlgError` if they are singular.
    """

    def __init__(self, A: Array, discrete: bool) -> None:
        identity = np.eye(len(A))
        self.A, self.discrete, self.is_quick = A, discrete, True
        self.T = self.right = self.left = self.into = self.out_of = identity
        if not len(A):
            return
        if not np.isfinite(A).all():
            raise np.linalg.LinAlgError("the state matrix is not finite")
        if discrete:
            # The bilinear map turns both discrete equations into continuous ones.
            A, M = cayley(A - identity)
        A, scale = balance(A)
        self.T, _, _, _, U, _, failed = lapack.dgees(lambda real, imaginary: False, A)
        if failed:
            raise np.linalg.LinAlgError("the Schur form did not converge")
        self.into = self.left = U.T / scale
        self.out_of = self.right = scale[:, None] * U
        if discrete:
            self.into, self.out_of = 2**0.5 * self.left @ M, 2**0.5 * M @ self.right
            self.is_quick = abs(self.T).max() < MAGNIFIED

    def controllability(self, B: Array) -> Array:
        """Return X with A X + X A' + B B' = 0, or A X A' - X + B B' = 0."""
        if self.is_quick:
            with contextlib.suppress(_Perturbed):
                F = self.into @ B
                X = self.right @ _sylvester(self.T, self.T, -F @ F.T) @ self.right.T
                return (X + X.T) / 2
        return _by_columns(*self._triangular, B @ B.T, self.discrete)

    def observability(self, C: Array) -> Array:
        """Return P with A' P + P A + C' C = 0, or A' P A - P + C' C = 0."""
        F = C @ self.out_of
        P = self._quick_adjoint(F.T @ F)
        return self._careful_adjoint(C.T @ C) if P is None else P

    def solve(self, Q: Array) -> Array:
        """Return what `observability` does, with any symmetric Q in place of C' C."""
        P = self._quick_adjoint(self.out_of.T @ Q @ self.out_of)
        return self._careful_adjoint(Q) if P is None else P

    def _quick_adjoint(self, Q: Array) -> Array | None:
        # Reversing the states makes the transpose of T upper triangular again.
        T, left = self.T.T[::-1, ::-1], self.left[::-1]
        if self.is_quick:
            with contextlib.suppress(_Perturbed):
                P = left.T @ _sylvester(T, T, -Q[::-1, ::-1]) @ left
                return (P + P.T) / 2
        return None

    def _careful_adjoint(self, Q: Array) -> Array:
        T, right, left = self._triangular
        return _by_columns(T.T[::-1, ::-1], left[::-1].T, right.T[::-1], Q, self.discrete)

    @cached_property
    def _triangular(self) -> tuple[Array, Array, Array]:
        return balanced_schur(self.A - self.discrete * np.eye(len(self.A)))


def _by_columns(T: Array, right: Array, left: Array, Q: Array, discrete: bool) -> Array:
    """Solve G X + X G' + Q = 0 for ``G = right T left``; in discrete time, G X G' is added."""
    X, step = -left @ Q @ left.conj().T, np.eye(len(T)) + discrete * T
    for j in reversed(range(len(T))):
        side = X[:, j] - step @ (X[:, j + 1 :] @ T[j, j + 1 :].conj())
        X[:, j] = scipy.linalg.solve_triangular(T + T[j, j].conj() * step, side, check_finite=False)
    X = (right @ X @ right.conj().T).real
    return (X + X.T) / 2


def _sylvester(S: Array, T: Array, Q: Array) -> Array:
    """Solve S X + X T' = Q for real Schur forms S and T."""
    if len(S) < len(T):
        return _sylvester(T, S, Q.T).T
    if len(S) == 0:
        return Q
    if len(S) <= LEAF:
        X, scale, perturbed = lapack.dtrsyl(S, T, Q, tranb="T")
        if perturbed:
            raise _Perturbed
        return X / scale
    k = len(S) // 2
    k += bool(S[k, k - 1])  # keep a complex pair together
    lower = _sylvester(S[k:, k:], T, Q[k:])
    return np.vstack([_sylvester(S[:k, :k], T, Q[:k] - S[:k, k:] @ lower), lower])
