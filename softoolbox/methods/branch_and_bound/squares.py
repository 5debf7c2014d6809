"""Choose squares to take off the terms of a cell.

Often one combination of the parameters, such as the determinant of K, moves the loop far more than
the others. The terms are then nearly parabolas in it, whose Bernstein coefficients are negative
until the cell is as thin as their dips. Completing the square removes that direction.
"""

from __future__ import annotations

import numpy as np

from softoolbox.methods.branch_and_bound.game import best_mixes
from softoolbox.numerics.checks import Array

# How many single terms get a square of their own, besides the best sum of terms.
SINGLES = 5


def roots_of_squares(forms: Array, sizes: Array) -> Array:
    """Return the Bernstein coefficients of some roots, for ``forms[cell, term]`` of these sizes."""
    count, terms, size, _ = forms.shape
    forms = (forms + forms.mT) / sizes[..., None, None]
    forms[~((sizes > 1e-200) & (sizes < np.inf))] = 0
    e = _steepest_direction(forms)
    # Along e from the centre, term i is constant + 2 slope y + curvature y^2.
    gradients = (forms.reshape(count, -1, size) @ e[..., None]).reshape(count, terms, size)
    constant = forms.mean(axis=(2, 3))
    slope, curvature = gradients.mean(axis=-1), (gradients @ e[..., None])[..., 0]
    low, high = e.min(axis=1, keepdims=True), e.max(axis=1, keepdims=True)
    dips = np.nan_to_num(-slope / curvature).clip(low, high)
    y = np.sort(np.hstack([low, dips, high]), axis=1)
    y = np.hstack([y, (y[:, 1:] + y[:, :-1]) / 2])[:, None]
    values = constant[..., None] + (2 * slope[..., None] + curvature[..., None] * y) * y
    values /= abs(values).max(axis=1, keepdims=True).clip(min=1e-200)
    is_valid = values.any(axis=-1)
    mix = best_mixes(np.where(is_valid[..., None], values, -1)) * is_valid

    least = np.where(is_valid & (curvature > 0), values.min(axis=-1), -np.inf)
    singles = np.eye(terms)[np.argsort(-least, axis=1)[:, :SINGLES]]
    weights = np.concatenate([mix[:, None], singles], axis=1)
    roots = weights @ gradients / np.sqrt(weights @ curvature[..., None])
    return np.where(np.isfinite(roots), roots, 0)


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
