"""Find a point strictly inside many small linear matrix inequalities that share all their unknowns.

A general conic solver treats such a system as one large sparse matrix, and solves it to optimality.
Here the blocks are stacked for BLAS, and the search ends at the first point safely inside, which
is all that a certificate needs. Nothing relies on this solver being right: the checker decides.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from softoolbox.model.checks import Array

MOST_ITERATIONS = 50
TO_THE_BOUNDARY = 0.95
# The unknowns are scaled to be near one. A wide box keeps the optimum finite.
BOX = 1e5
# A margin this small would not survive rounding.
NO_MARGIN = 1e-10


class Blocks(NamedTuple):
    """The matrices ``constant[j] + sum(x[k] * linear[j, k])``, all of one size."""

    constant: Array
    linear: Array


def interior_point(groups: Sequence[Blocks]) -> Array | None:
    """Return an x that makes every block positive definite, or None if there seems to be none.

    It maximises t with every block at least t I, by a primal-dual method with Mehrotra's corrector.
    """
    count = groups[0].linear.shape[1]
    groups = [*map(_with_margin, groups), _box(count)]
    y = np.zeros(count + 1)
    y[-1] = min(np.linalg.eigvalsh(group.constant).min() for group in groups) - 1
    S = [group.constant + _combined(group, y) for group in groups]
    rows = sum(s.shape[0] * s.shape[1] for s in S)
    Z = [np.linalg.inv(s) * (1 - y[-1]) / rows for s in S]
    for _ in range(MOST_ITERATIONS):
        try:
            y, S, Z, residual = _iterate(groups, y, S, Z, rows)
        except np.linalg.LinAlgError:
            break
        gap = sum(map(np.vdot, S, Z))
        if y[-1] > max(gap, NO_MARGIN):
            break
        if residual < 1e-7 and y[-1] + gap < NO_MARGIN:
            return None
    return y[:-1] if y[-1] > NO_MARGIN else None


def _with_margin(group: Blocks) -> Blocks:
    count, _, size, _ = group.linear.shape
    margin = np.broadcast_to(-np.eye(size), (count, 1, size, size))
    return Blocks(group.constant, np.concatenate([group.linear, margin], axis=1))


def _box(count: int) -> Blocks:
    """Return the blocks of |x| <= BOX and t <= 1."""
    sides = np.vstack([np.eye(count, count + 1) / BOX, -np.eye(count + 1) / BOX])
    sides[-1, -1] = -1
    return Blocks(np.ones((len(sides), 1, 1)), sides[:, :, None, None])


def _combined(group: Blocks, y: Array) -> Array:
    count, unknowns, size, _ = group.linear.shape
    return (y @ group.linear.reshape(count, unknowns, -1)).reshape(count, size, size)


def _paired(groups: Sequence[Blocks], matrices: Sequence[Array]) -> Array:
    """Return the inner product of each unknown's blocks with `matrices`."""
    return np.sum(
        [
            (G.reshape(*G.shape[:2], -1) @ X.reshape(len(X), -1, 1)).sum(axis=0)[:, 0]
            for (_, G), X in zip(groups, matrices, strict=True)
        ],
        axis=0,
    )


def _iterate(
    groups: Sequence[Blocks], y: Array, S: list[Array], Z: list[Array], rows: int
) -> tuple[Array, list[Array], list[Array], float]:
    roots_S = [np.linalg.inv(np.linalg.cholesky(s)) for s in S]
    factors_Z = [np.linalg.cholesky(z) for z in Z]
    roots_Z, inverses = [np.linalg.inv(R) for R in factors_Z], [L.mT @ L for L in roots_S]
    schur = np.zeros((len(y), len(y)))
    for (_, G), L, R in zip(groups[:-1], roots_S, factors_Z, strict=False):
        U = L[:, None] @ (G.reshape(len(G), -1, G.shape[-1]) @ R).reshape(G.shape)
        U = U.transpose(1, 0, 2, 3).reshape(len(y), -1)
        schur += U @ U.T
    schur += np.diag((Z[-1] / S[-1]).ravel() @ groups[-1].linear[:, :, 0, 0] ** 2)
    factor = scipy.linalg.cho_factor(schur + 1e-14 * np.diag(schur.diagonal()), check_finite=False)
    objective = np.eye(1, len(y), len(y) - 1)[0]

    def direction(aims: list[Array]) -> tuple[Array, list[Array], list[Array], float, float]:
        dy = scipy.linalg.cho_solve(factor, objective + _paired(groups, aims), check_finite=False)
        dS = [_combined(group, dy) for group in groups]
        dZ = [aim - z - V @ ds @ z for aim, z, V, ds in zip(aims, Z, inverses, dS, strict=True)]
        dZ = [(dz + dz.mT) / 2 for dz in dZ]
        return dy, dS, dZ, _reach(roots_S, dS), _reach(roots_Z, dZ)

    gap = sum(map(np.vdot, S, Z))
    _, dS, dZ, a, b = direction([0 * z for z in Z])
    hoped = sum(np.vdot(s + a * ds, z + b * dz) for s, ds, z, dz in zip(S, dS, Z, dZ, strict=True))
    mu = max(hoped / gap, 0.1) ** 2 * gap / rows
    aims = [mu * V - V @ ds @ dz for V, ds, dz in zip(inverses, dS, dZ, strict=True)]
    dy, dS, dZ, a, b = direction(aims)
    S = [s + a * ds for s, ds in zip(S, dS, strict=True)]
    Z = [z + b * dz for z, dz in zip(Z, dZ, strict=True)]
    return y + a * dy, S, Z, float(abs(objective + _paired(groups, Z)).max())


def _reach(roots: Sequence[Array], changes: Sequence[Array]) -> float:
    """Return how much of the changes can be taken while every block stays definite."""
    worst = min(
        np.linalg.eigvalsh(L @ dX @ L.mT).min() for L, dX in zip(roots, changes, strict=True)
    )
    return min(1.0, TO_THE_BOUNDARY / max(-worst, 1e-300))
