"""The H-infinity norm as the largest of its pieces: the singular values at the peaks."""

from __future__ import annotations

import numpy as np

from softoolbox.measure.modes import Modes
from softoolbox.measure.peaks import RELEVANT, coarse_grid, peaks
from softoolbox.measure.response import INFINITY, Response
from softoolbox.measure.slopes import Slopes, sandwich
from softoolbox.model.checks import Array
from softoolbox.model.plant import Plant

MOST_SINGULAR_VALUES = 12
# Differences across a peak are taken over this share of its distance from the nearest pole.
SLIDE = 0.003


def hinf_slopes(plant: Plant, modes: Modes, density: int = 1) -> Slopes:
    """Return the high singular values at the high peaks of a stable loop."""
    response, frequencies = peaks(plant, modes, density)
    sigma, L, R = _singular_sides(response, frequencies)
    top = sigma.max()
    at, rank = np.nonzero(sigma[:, : min(MOST_SINGULAR_VALUES, *plant.D11.shape)] >= RELEVANT * top)
    left, right = L[at, rank], R[at, :, rank]
    labels = np.log(frequencies[at].clip(1e-12, 1e12)) + 1e3j * rank

    def hessian(weights: Array, blur: float) -> Array:
        active = np.flatnonzero(weights)
        k, j, weights = at[active], rank[active], weights[active]
        outer = weights[:, None, None] * right[active, :, None] * left[active, None, :]
        H = 2 * sandwich(outer, response.around(frequencies[k]))
        H += _turning(sigma[k], L[k], R[k], j, weights, blur * top)
        moves = (j == 0) & (frequencies[k] > 0) & (frequencies[k] < INFINITY)
        return (
            H + _sliding(response, frequencies[k[moves]], sigma[k[moves], 0], weights[moves], blur)
            if moves.any()
            else H
        )

    def metric() -> Array:
        grid = np.concatenate([coarse_grid(response.poles), frequencies])
        return response.metric(grid, np.full(len(grid), 1 / (len(grid) * top)))

    return Slopes(
        sigma[at, rank], (left[:, :, None] * right[:, None, :]).real, labels, hessian, metric
    )


def _singular_sides(response: Response, frequencies: Array) -> tuple[Array, Array, Array]:
    """Return the singular values of T = U S V*, with U* L and R V.

    What L and R have outside the singular vectors is kept too, as further ones whose value is zero.
    """
    T, (L, R) = response(frequencies), response.sides(frequencies)
    U, sigma, Vh = np.linalg.svd(T, full_matrices=False)
    left, right = U.conj().mT @ L, R @ Vh.conj().mT
    if T.shape[1] == T.shape[2]:
        return sigma, left, right
    tall = T.shape[1] > T.shape[2]
    left = np.concatenate(
        [left, L - U @ left if tall else np.zeros((len(T), T.shape[2], L.shape[2]))], axis=1
    )
    right = np.concatenate(
        [right, np.zeros((len(T), R.shape[1], T.shape[1])) if tall else R - right @ Vh], axis=2
    )
    return np.concatenate([sigma, np.zeros((len(T), max(T.shape[1:])))], axis=1), left, right


def _turning(sigma: Array, L: Array, R: Array, rank: Array, weights: Array, blur: float) -> Array:
    """Return the curvature that comes from the turning of the singular vectors."""
    rows = np.arange(len(rank))
    own = sigma[rows, rank, None]
    column = L[:, :, :, None] * R[rows, None, None, :, rank]
    row = (L[rows, None, rank, :, None] * R.mT[:, :, None, :]).conj()
    near = weights[:, None] / (2 * (abs(own - sigma) + blur))
    near[rows, rank] = 0
    far = weights[:, None] / (2 * (own + sigma))
    parts = [
        np.sqrt(w)[:, :, None, None] * E for w, E in ((near, column + row), (far, column - row))
    ]
    E = np.concatenate(parts).reshape(-1, L.shape[2] * R.shape[1])
    return (E.conj().T @ E).real


def _sliding(
    response: Response, frequencies: Array, heights: Array, weights: Array, blur: float
) -> Array:
    """Return the curvature that comes from the sliding of peaks along the frequency axis."""
    width = SLIDE * abs(1j * frequencies[:, None] - response.poles).min(axis=1)
    sigma, L, R = _singular_sides(
        response, abs(np.concatenate([frequencies - width, frequencies + width]))
    )
    below, above = (L[:, 0, :, None] * R[:, None, :, 0]).real.reshape(2, len(width), -1)
    drop = (
        np.maximum(2 * heights - sigma[:, 0].reshape(2, -1).sum(axis=0), 0)
        + SLIDE**2 * blur * heights
    )
    return (above - below).T * (weights / (4 * drop)) @ (above - below)
