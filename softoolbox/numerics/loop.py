"""A linear system as four arrays."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from softoolbox.numerics.checks import Array


class Loop(NamedTuple):
    """A system with one group of inputs and one of outputs: a closed loop, or a weight."""

    A: Array
    B: Array
    C: Array
    D: Array

    @classmethod
    def from_system_matrix(cls, S: Array, nstates: int) -> Loop:
        n = nstates
        return cls(S[:n, :n], S[:n, n:], S[n:, :n], S[n:, n:])

    @property
    def system_matrix(self) -> Array:
        """[[A, B], [C, D]]."""
        return np.vstack([np.hstack([self.A, self.B]), np.hstack([self.C, self.D])])


def transfer(A: Array, B: Array, C: Array, points: Array | complex) -> Array:
    """Return ``C (s I - A)^-1 B`` at each point s, by a linear solve for each."""
    return C @ np.linalg.solve(np.asarray(points)[..., None, None] * np.eye(len(A)) - A, B)
