"""Matrices in ball arithmetic: every entry is an interval that is sure to hold the exact value."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from flint import arb, arb_mat

from softoolbox.model.checks import Array

# Bits in each midpoint. The product of two doubles is exact.
PRECISION = 128


class Balls:
    """A real matrix with NumPy's operators. Doubles are converted exactly."""

    __slots__ = ("entries",)

    def __init__(self, entries: arb_mat) -> None:
        self.entries = entries

    @classmethod
    def of(cls, array: Array) -> Balls:
        return cls(arb_mat(*array.shape, array.ravel().tolist()))

    @classmethod
    def block(cls, rows: Sequence[Sequence[Balls]]) -> Balls:
        """Assemble a block matrix."""
        height, width = sum(row[0].shape[0] for row in rows), sum(M.shape[1] for M in rows[0])
        flat: list[arb] = []
        for row in rows:
            for lines in zip(*(M.entries.tolist() for M in row), strict=True):
                for line in lines:
                    flat += line
        return cls(arb_mat(height, width, flat))

    @property
    def shape(self) -> tuple[int, int]:
        return self.entries.nrows(), self.entries.ncols()

    @property
    def T(self) -> Balls:
        return Balls(self.entries.transpose())

    def __neg__(self) -> Balls:
        return Balls(-self.entries)

    def __add__(self, other: Balls) -> Balls:
        return Balls(self.entries + other.entries)

    def __sub__(self, other: Balls) -> Balls:
        return Balls(self.entries - other.entries)

    def __matmul__(self, other: Balls) -> Balls:
        return Balls(self.entries * other.entries)

    def __mul__(self, scalar: Any) -> Balls:
        """Multiply by a number, or by a 1-by-1 matrix."""
        return Balls(self.entries * (scalar.entries[0, 0] if isinstance(scalar, Balls) else scalar))

    def trace(self) -> Balls:
        return Balls(arb_mat([[self.entries.trace()]]))

    def inverse(self) -> Balls:
        """Raises `ZeroDivisionError` unless the matrix is provably invertible."""
        return Balls(self.entries.inv())

    def midpoints(self) -> Array:
        return np.array([float(entry) for entry in self.entries.entries()]).reshape(self.shape)

    def squared_norm(self) -> arb:
        """Return the sum of the squared entries."""
        row = arb_mat(1, self.shape[0] * self.shape[1], self.entries.entries())
        return (row * row.transpose())[0, 0]


def is_positive_definite(M: Balls) -> bool:
    """Say whether a symmetric matrix is provably positive definite.

    It is if some S makes ``||S' M S - I|| < 1``. Floating point only suggests S, so it need not be
    trusted. Each further round copes with another sixteen digits of ill-conditioning.
    """
    if M.shape[0] == 0:
        return True
    identity = Balls.of(np.eye(M.shape[0]))
    for _ in range(3):
        middle = M.midpoints()
        if not (np.isfinite(middle).all() and (middle.diagonal() > 0).all()):
            return False
        scale = middle.diagonal() ** -0.5
        values, vectors = np.linalg.eigh(scale[:, None] * middle * scale)
        if not values[0] > -1e-12:
            return False
        S = Balls.of(scale[:, None] * vectors / np.sqrt(np.maximum(values, 1e-16)))
        M = S.T @ M @ S
        if (M - identity).squared_norm() < 1:
            return True
    return False
