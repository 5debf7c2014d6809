"""Solve many small matrix games at once, by the simplex method.

A library's solver takes a millisecond for each, and there is one for every cell.
"""

from __future__ import annotations

import numpy as np

from softoolbox.numerics.checks import Array

MOST_PIVOTS = 24
TOLERANCE = 1e-11


def best_mixes(payoffs: Array) -> Array:
    """Return weights on the rows that make the least weighted mean of a column greatest.

    That is for each matrix of a stack, whose entries lie from -1 to 1.
    """
    count, m, n = payoffs.shape
    # With M = payoffs + 2 > 0: maximise sum(y) subject to M y <= 1. The rows' weights are dual.
    T = np.zeros((count, m + 1, n + 1))
    T[:, :m, :n], T[:, :m, n], T[:, m, :n] = payoffs + 2, 1, -1
    basic, free = np.tile(np.arange(m), (count, 1)), np.tile(m + np.arange(n), (count, 1))
    weights, pending = np.zeros((count, m + n)), np.arange(count)
    # A good first column spares pivots: the one on which the best row does worst.
    column = payoffs.max(axis=1).argmin(axis=1)
    for pivots in range(1, MOST_PIVOTS + 1):
        k = np.arange(len(T))
        entering = T[k, :, column]
        room = np.where(entering[:, :m] > TOLERANCE, T[:, :m, n] / entering[:, :m], np.inf)
        row = room.argmin(axis=1)
        pivot = entering[k, row][:, None]
        scaled = T[k, row] / pivot
        T -= entering[..., None] * scaled[:, None]
        T[k, row], T[k, :, column] = scaled, -entering / pivot
        T[k, row, column] = 1 / pivot[:, 0]
        basic[k, row], free[k, column] = free[k, column], basic[k, row]

        column = T[:, m, :n].argmin(axis=1)
        goes_on = (T[k, m, column] < -TOLERANCE) & (pivots < MOST_PIVOTS)
        done, cells = ~goes_on, pending[~goes_on, None]
        weights[cells, free[done]] = T[done, m, :n]
        if not goes_on.any():
            break
        if done.any():
            T, basic, free, pending, column = (
                M[goes_on] for M in (T, basic, free, pending, column)
            )
    return np.nan_to_num(weights[:, :m], posinf=0).clip(min=0)
