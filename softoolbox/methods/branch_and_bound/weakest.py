"""Find where in a cell its terms say least, which is where more terms are needed."""

from __future__ import annotations

import itertools
from functools import cache

import numpy as np
import scipy.special

from softoolbox.certificate.exclusion.bernstein import Cells
from softoolbox.numerics.checks import Array

# How far from the centre the weakest point may lie, in half-widths. A valley that passes through a
# corner of the cell meets the line through its centre outside it.
FURTHEST = 2.0


def weakest_points(margins: Array, cells: Cells) -> Array:
    """Return where the terms are least positive, on the steepest axis through each centre."""
    rows, count = np.arange(len(cells)), len(cells)
    taylor = margins @ taylor_weights(cells.degrees) / abs(margins).max(axis=-1, keepdims=True)
    slopes, curvatures = np.split(np.nan_to_num(taylor[..., 1:]), 2, axis=-1)
    axes = abs(curvatures).sum(axis=1).argmax(axis=1)
    constant = np.nan_to_num(taylor[..., 0])
    slope, curvature = slopes[rows, :, axes], curvatures[rows, :, axes]
    dips = np.nan_to_num(-slope / curvature).clip(-FURTHEST, FURTHEST)
    widths = np.nan_to_num(np.sqrt(slope**2 - curvature * constant) / curvature)
    ends = np.tile([-FURTHEST, 0, FURTHEST], (count, 1))
    y = np.sort(np.hstack([dips - widths, dips, dips + widths, ends]).clip(-FURTHEST, FURTHEST))
    y = (y[:, None, 1:] + y[:, None, :-1]) / 2
    constant, slope, curvature, dips = (M[..., None] for M in (constant, slope, curvature, dips))
    # Each parabola counts by its value against the size of its parts.
    values = constant + (2 * slope + curvature * y) * y
    sizes = abs(constant + slope * dips) + abs(curvature) * (y - dips) ** 2
    support = (values / sizes.clip(min=1e-200)).clip(0, 1).sum(axis=1) + 1e-3 * abs(y[:, 0])
    x = cells.centres
    x[rows, axes] += y[rows, 0, support.argmin(axis=1)] * (cells.high - x)[rows, axes]
    return x


@cache
def taylor_weights(degrees: tuple[int, ...]) -> Array:
    """Return what gives the value at the centre, then half of each slope and of each curvature."""
    n = 2 * np.array(degrees)
    indices = np.array(list(itertools.product(*map(range, n + 1))))
    centre = scipy.special.comb(n, indices).prod(axis=1, keepdims=True) / 2.0 ** n.sum()
    k = 2 * indices - n
    return centre * np.hstack([np.ones((len(k), 1)), k / 2, (k**2 - n) / 2])
