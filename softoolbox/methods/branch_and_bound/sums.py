"""Weigh the terms of each cell so that their sum is positive, or else choose where to halve it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from softoolbox.certificate.exclusion.bernstein import Cells
from softoolbox.methods.branch_and_bound.game import best_mixes
from softoolbox.numerics.checks import Array

# The slope of the terms along an axis counts this much beside their curvature.
SLOPE_SHARE = 0.25
# The terms that a sum may choose from, of the fifty or so that are tried.
MOST_TERMS = 32
# How many of the most promising terms have a say in the axis beside those of the sum, and how much.
OTHERS, OTHERS_SHARE = 12, 1.0


class Sums(NamedTuple):
    """The `weights` of the terms, which have these `shares` in the sum, and an axis to halve."""

    weights: Array
    shares: Array
    is_positive: Array
    axes: Array


def promising(margins: Array) -> Array:
    """Return the numbers of the terms of each cell that are likeliest to be of use in a sum."""
    M = np.nan_to_num(margins / abs(margins).max(axis=-1, keepdims=True))
    M /= abs(M).max(axis=1, keepdims=True).clip(min=1e-200)
    M /= abs(M).max(axis=-1, keepdims=True).clip(min=1e-200)
    # A term scores where it is positive, and the more so the fewer others are.
    support = M.clip(min=0) ** 2
    scores = (support / support.sum(axis=1, keepdims=True).clip(min=1e-200)).sum(axis=-1)
    return np.argsort(-scores, axis=1)[:, :MOST_TERMS]


def best_sums(margins: Array, cells: Cells, widths: Array) -> Sums:
    """`margins[cell, term]` holds Bernstein coefficients, and `widths` those of the whole box."""
    scale = abs(margins).max(axis=-1, keepdims=True)
    is_valid = (scale > 1e-200) & (scale < np.inf)
    M = np.where(is_valid, margins / scale, 0)
    # Across a wide cell all the polynomials grow alike, which changes no sign.
    payoffs = M / abs(M).max(axis=1, keepdims=True).clip(min=1e-200)
    own = abs(payoffs).max(axis=-1, keepdims=True)
    shares = best_mixes(np.where(is_valid, payoffs / own, -1)) * is_valid[..., 0]
    weights = np.where(shares > 0, shares / own[..., 0], 0)
    is_positive = (weights[:, None] @ M)[:, 0].min(axis=-1) > 0
    axes = _axes(M, weights, cells, widths)
    return Sums(np.where(shares > 0, weights / scale[..., 0], 0), shares, is_positive, axes)


def _axes(M: Array, weights: Array, cells: Cells, widths: Array) -> Array:
    """Choose the axis along which the terms bend most, since that is what a sum loses."""
    top = np.argsort(-weights, axis=1)[:, : len(widths) + 1, None]
    used = np.take_along_axis(M, top, 1) * np.take_along_axis(weights[..., None], top, 1)
    # The best sum may be one term that just fails, and that ignores the axis which the others need.
    scores = _bending(used, cells.degrees) + OTHERS_SHARE * _bending(M[:, :OTHERS], cells.degrees)
    shares = (cells.high - cells.low) / np.where(widths > 0, widths, 1)
    scores = np.where((scores > 0).any(axis=1, keepdims=True), scores, shares)
    return np.where(shares > 0, scores, -1).argmax(axis=1)


def _bending(M: Array, degrees: tuple[int, ...]) -> Array:
    """Return the share of each axis in how the terms of each cell change."""
    grid, scores = M.reshape(len(M), -1, *(2 * r + 1 for r in degrees)), []
    for axis in range(len(degrees)):
        slopes = np.diff(grid, axis=2 + axis)
        changes = SLOPE_SHARE * slopes, np.diff(slopes, axis=2 + axis)
        scores.append(sum(abs(D).reshape(len(M), -1).sum(axis=1) for D in changes))
    return (np.array(scores) / np.sum(scores, axis=0).clip(min=1e-200)).T
