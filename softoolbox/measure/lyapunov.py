"""Lyapunov equations of one matrix, in either kind of time, from one Schur form."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from softoolbox.model.checks import Array

# LAPACK's triangular solver is unblocked; above this size, halving hands the work to BLAS.
LEAF = 48


class Lyapunov:
    """Solves the two Gramian equations of a stable A."""

    def __init__(self, A: Array, discrete: bool) -> None:
        identity = np.eye(len(A))
        self.T = self.right = self.left = self.into = self.out_of = identity
        if not len(A):
            return
        if discrete:
            # The bilinear map turns both discrete equations into continuous ones.
            M = np.linalg.inv(A + identity)
            A = M @ (A - identity)
        A, _, _, scale, _ = lapack.dgebal(A, scale=1)
        self.T, _, _, _, U, _, failed = lapack.dgees(lambda real, imaginary: False, A)
        if failed:
            raise np.linalg.LinAlgError("the Schur form did not converge")
        self.into = self.left = U.T / scale
        self.out_of = self.right = scale[:, None] * U
        if discrete:
            self.into, self.out_of = 2**0.5 * self.left @ M, 2**0.5 * M @ self.right

    def controllability(self, B: Array) -> Array:
        """Return X with A X + X A' + B B' = 0, or A X A' - X + B B' = 0."""
        B = self.into @ B
        X = self.right @ _sylvester(self.T, self.T, -B @ B.T) @ self.right.T
        return (X + X.T) / 2

    def observability(self, C: Array) -> Array:
        """Return P with A' P + P A + C' C = 0, or A' P A - P + C' C = 0."""
        C = C @ self.out_of
        return self._adjoint(C.T @ C)

    def solve(self, Q: Array) -> Array:
        """Return what `observability` does, with any symmetric Q in place of C' C."""
        return self._adjoint(self.out_of.T @ Q @ self.out_of)

    def _adjoint(self, Q: Array) -> Array:
        # Reversing the states makes the transpose of T upper triangular again.
        T, left = self.T.T[::-1, ::-1], self.left[::-1]
        P = left.T @ _sylvester(T, T, -Q[::-1, ::-1]) @ left
        return (P + P.T) / 2


def _sylvester(S: Array, T: Array, Q: Array) -> Array:
    """Solve S X + X T' = Q for real Schur forms S and T."""
    if len(S) < len(T):
        return _sylvester(T, S, Q.T).T
    if len(S) == 0:
        return Q
    if len(S) <= LEAF:
        X, scale, _ = lapack.dtrsyl(S, T, Q, tranb="T")
        return X / scale
    k = len(S) // 2
    k += bool(S[k, k - 1])  # keep a complex pair together
    lower = _sylvester(S[k:, k:], T, Q[k:])
    return np.vstack([_sylvester(S[:k, :k], T, Q[:k] - S[:k, k:] @ lower), lower])
