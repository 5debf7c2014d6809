"""The H-infinity norm as the largest of its pieces: the singular values at the peaks."""

from __future__ import annotations

import numpy as np
from scipy.linalg import eigh

from softoolbox.evaluate.band import Band
from softoolbox.evaluate.derivatives import Derivatives, sandwich
from softoolbox.evaluate.metric import Metric, coarse_grid
from softoolbox.evaluate.modes import Modes
from softoolbox.evaluate.peaks import RELEVANT, peaks
from softoolbox.evaluate.response import WIDE, Response
from softoolbox.numerics.checks import Array
from softoolbox.problem.plant import Plant

MOST_SINGULAR_VALUES = 12
# Each frequency between peaks costs an SVD, so loops with many signals afford fewer of them.
MOST_SHOULDERS = 32
NARROW = 6
# Differences across a peak are taken over this share of its distance from the nearest pole.
SLIDE = 0.003


def hinf_derivatives(plant: Plant, modes: Modes, density: int, band: Band) -> Derivatives:
    """Return the high singular values of a stable loop, at its high peaks and between them."""
    response, tops, shoulders = peaks(plant, modes, density, band)
    width = min(plant.D11.shape)
    affordable = MOST_SHOULDERS // (1 + (width // NARROW) ** 2)
    frequencies = np.concatenate([tops, shoulders[:affordable]])
    sigma, L, R, G = _singular_sides(response, frequencies)
    top = sigma.max()
    at, rank = np.nonzero(sigma[:, : min(MOST_SINGULAR_VALUES, width)] >= RELEVANT * top)
    left, right = L[at, rank], R[at, :, rank]

    def hessian(weights: Array, blur: float) -> Array:
        active = weights.nonzero()[0]
        k, j, weights = at[active], rank[active], weights[active]
        outer = weights[:, None, None] * right[active, :, None] * left[active, None, :]
        H = 2 * sandwich(outer, G[k]) + _turning(sigma[k], L[k], R[k], j, weights, blur * top)
        is_inside = (frequencies[k] > band.low) & (frequencies[k] < band.high)
        slides = (j == 0) & (k < len(tops)) & is_inside
        if slides.any():
            k = k[slides]
            H += _sliding(response, frequencies[k], sigma[k, 0], weights[slides], blur)
        return H

    def metric() -> Metric:
        grid = coarse_grid(response.poles, band)
        return Metric.of(response, grid, 1 / (len(grid) * top))

    return Derivatives(
        sigma[at, rank], (left[:, :, None] * right[:, None, :]).real, hessian, metric
    )


def _singular_sides(response: Response, frequencies: Array) -> tuple[Array, Array, Array, Array]:
    """Return the singular values of T = U S V*, with U* L, R V and G.

    What L and R have outside the singular vectors is kept too, as further ones whose value is zero.
    """
    T, (L, R, G) = response(frequencies), response.partial(frequencies)
    count, nz, nw = T.shape
    U, sigma, Vh = _leading_svd(T)
    left, right, rank = U.conj().mT @ L, R @ Vh.conj().mT, sigma.shape[1]
    if rank == nz == nw:
        return sigma, left, right, G
    size = rank + max(nz, nw)
    values = np.zeros((count, size))
    lefts = np.zeros((count, size, L.shape[2]), complex)
    rights = np.zeros((count, R.shape[1], size), complex)
    values[:, :rank], lefts[:, :rank], rights[:, :, :rank] = sigma, left, right
    if rank < nz:
        lefts[:, rank : rank + nz] = L - U @ left
    if rank < nw:
        rights[:, :, rank : rank + nw] = R - right @ Vh
    return values, lefts, rights, G


def _leading_svd(T: Array) -> tuple[Array, Array, Array]:
    """Return the SVD of each matrix of a stack; of wide ones, just its leading part."""
    if min(T.shape[1:]) <= WIDE:
        return np.linalg.svd(T, full_matrices=False)
    leading = T.shape[2] - MOST_SINGULAR_VALUES, T.shape[2] - 1
    grams = T.conj().mT @ T
    V = np.array([eigh(M, subset_by_index=leading, check_finite=False)[1] for M in grams])
    U, sigma, turn = np.linalg.svd(T @ V, full_matrices=False)
    return U, sigma, turn @ V.conj().mT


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
    sigma, L, R, _ = _singular_sides(
        response, abs(np.concatenate([frequencies - width, frequencies + width]))
    )
    below, above = (L[:, 0, :, None] * R[:, None, :, 0]).real.reshape(2, len(width), -1)
    drop = (
        np.maximum(2 * heights - sigma[:, 0].reshape(2, -1).sum(axis=0), 0)
        + SLIDE**2 * blur * heights
    )
    return (above - below).T * (weights / (4 * drop)) @ (above - below)
