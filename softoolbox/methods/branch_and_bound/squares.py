"""Choose squares to take off the terms of a cell.

Often one combination of the parameters, such as the determinant of K, moves the loop far more than
the others. The terms are then nearly parabolas in it, whose Bernstein coefficients are negative
until the cell is as thin as their dips. Completing the square removes that direction.
"""

from __future__ import annotations

import itertools
from functools import cache

import numpy as np
import scipy.special

from softoolbox.certificate.exclusion.bernstein import Cells
from softoolbox.methods.branch_and_bound.game import best_mixes
from softoolbox.numerics.checks import Array

# How many single terms get a square of their own, besides the best sum of terms.
SINGLES = 2
# How far from the centre the weakest point may lie, in half-widths. A valley that passes through a
# corner of the cell meets the line through its centre outside it.
FURTHEST = 2.0


def weakest_points(forms: Array, cells: Cells) -> Array:
    """Return where the terms are least positive, on the steepest axis through each centre."""
    rows, count = np.arange(len(cells)), len(cells)
    R = (directions := _directions(cells.degrees)).T @ forms @ directions
    curvatures = R.diagonal(axis1=2, axis2=3)[..., 1:]
    axes = abs(curvatures).sum(axis=1).argmax(axis=1)
    constant, slope, curvature = R[:, :, 0, 0], R[rows, :, 0, 1 + axes], curvatures[rows, :, axes]
    dips = np.nan_to_num(-slope / curvature).clip(-FURTHEST, FURTHEST)
    widths = np.nan_to_num(np.sqrt(slope**2 - curvature * constant) / curvature)
    ends = np.tile([-FURTHEST, 0, FURTHEST], (count, 1))
    y = np.sort(np.hstack([dips - widths, dips, dips + widths, ends]), axis=1).clip(
        -FURTHEST, FURTHEST
    )
    y = (y[:, None, 1:] + y[:, None, :-1]) / 2
    values = constant[..., None] + (2 * slope[..., None] + curvature[..., None] * y) * y
    sizes = (
        abs(constant + slope * dips)[..., None]
        + abs(curvature)[..., None] * (y - dips[..., None]) ** 2
    )
    support = (values / sizes.clip(min=1e-200)).clip(0, 1).sum(axis=1) + 1e-3 * abs(y[:, 0])
    x = cells.centres
    x[rows, axes] += y[rows, 0, support.argmin(axis=1)] * (cells.high - x)[rows, axes]
    return x


@cache
def _directions(degrees: tuple[int, ...]) -> Array:
    """Return the Bernstein polynomials at the centre, and then their slopes along each axis."""
    indices = np.array(list(itertools.product(*(range(r + 1) for r in degrees))))
    centre = scipy.special.comb(degrees, indices).prod(axis=1, keepdims=True) / 2 ** sum(degrees)
    return np.hstack([centre, centre * (2 * indices - np.array(degrees))])


def roots_of_squares(forms: Array) -> Array:
    """Return the Bernstein coefficients of a few roots, for the symmetric ``forms[cell, term]``."""
    count, terms, size, _ = forms.shape
    e = _steepest_direction(forms)
    # Along e from the centre, term i is constant + 2 slope y + curvature y^2.
    both = forms.reshape(count, -1, size) @ np.stack([e, np.full(e.shape, 1 / size)], axis=-1)
    gradients, constant = (
        both[..., 0].reshape(count, terms, size),
        both[..., 1].reshape(count, terms, size).mean(axis=-1),
    )
    slope, curvature = gradients.mean(axis=-1), (gradients @ e[..., None])[..., 0]
    low, high = e.min(axis=1, keepdims=True), e.max(axis=1, keepdims=True)
    dips = np.nan_to_num(-slope / curvature).clip(low, high)
    y = np.sort(np.hstack([low, dips, high]), axis=1)
    y = np.hstack([y, (y[:, 1:] + y[:, :-1]) / 2])[:, None]
    values = constant[..., None] + (2 * slope[..., None] + curvature[..., None] * y) * y
    values /= abs(values).max(axis=1, keepdims=True).clip(min=1e-200)
    is_valid = values.any(axis=-1)
    mix = best_mixes(np.where(is_valid[..., None], values, -1))[0] * is_valid

    least = np.where(is_valid & (curvature > 0), values.min(axis=-1), -np.inf)
    singles = np.eye(terms)[np.argsort(-least, axis=1)[:, :SINGLES]]
    weights = np.concatenate([mix[:, None], singles], axis=1)
    return np.nan_to_num(
        weights @ gradients / np.sqrt(weights @ curvature[..., None]), posinf=0, neginf=0
    )


def _steepest_direction(forms: Array) -> Array:
    """Return the change of the Bernstein polynomials, of length 1, that the terms feel most."""
    rows = forms.reshape(len(forms), -1, forms.shape[-1])
    H = rows.mT @ rows
    H = H - H.mean(axis=1, keepdims=True)
    H = H - H.mean(axis=2, keepdims=True)
    for _ in range(2):
        H = H / abs(H).max(axis=(1, 2), keepdims=True).clip(min=1e-200)
        H = H @ H
    column = H.diagonal(axis1=1, axis2=2).argmax(axis=1)
    e = (H @ np.take_along_axis(H, column[:, None, None], 2))[..., 0]
    return e / np.linalg.norm(e, axis=1, keepdims=True).clip(min=1e-200)
