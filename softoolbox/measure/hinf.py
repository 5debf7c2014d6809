"""The H-infinity norm as the highest of its peaks, found by a sweep and refined.

An optimiser needs every high peak, not just the highest, and it steers into the very points where
SLICOT's norm misses one. So the peaks come from a sweep around the poles. A certificate has the
last word on whether any was missed.
"""

from __future__ import annotations

import math

import numpy as np

from softoolbox.measure.modes import Modes
from softoolbox.measure.response import INFINITY, Response
from softoolbox.measure.slopes import Slopes, sandwich
from softoolbox.model.checks import Array
from softoolbox.model.plant import Plant

POINTS_PER_DECADE = 6
# This far beyond the extreme poles, a bump in the response is under a millionth high.
REACH = 30.0
# Peaks and singular values under this share of the norm cannot decide the next step.
RELEVANT = 0.4
MOST_PEAKS = 12
MOST_SINGULAR_VALUES = 12
# Modes that cancel by more than this leave the modal form under ten good digits.
CANCELLATION = 1e6
# A peak is found once its parabola promises no more than this share.
PEAK_TOLERANCE = 1e-8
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


def coarse_grid(poles: Array, count: int = 12) -> Array:
    """Return a few frequencies, evenly spaced in their logarithm, that span the poles."""
    sizes = abs(poles) if len(poles) else np.ones(1)
    low, high = math.log(sizes.min() / 3), math.log(3 * sizes.max())
    return np.exp(low + np.arange(count) * ((high - low) / (count - 1)))


def peaks(plant: Plant, modes: Modes, density: int = 1) -> tuple[Response, Array]:
    """Return an accurate response, and the frequencies of its high peaks."""
    response = Response(plant, modes)
    if plant.nstates == 0:
        return response, np.zeros(1)
    grid = sweep_grid(response.poles, density)
    gains = response.squared_gains(grid)
    if not response.modal_sum <= CANCELLATION * math.sqrt(gains.max()):
        response = Response(plant, modes, careful=True)
        gains = response.squared_gains(grid)
    inner = gains[1:-1]
    floor = RELEVANT**2 * gains.max()
    tops = 1 + np.flatnonzero((inner > gains[:-2]) & (inner >= gains[2:]) & (inner >= floor))
    tops = tops[np.argsort(-gains[tops])[: MOST_PEAKS * density]]
    f, g = grid.tolist(), gains.tolist()
    ends = [f[i] for i in (0, -1) if g[i] >= floor]
    # A top beside an end is that end's own flat stretch, ruffled by rounding.
    brackets = [[(f[j], g[j]) for j in (i - 1, i, i + 1)] for i in tops.tolist() if i < len(f) - 2]
    return response, np.array(ends + _refined(response, brackets) or [f[int(gains.argmax())]])


def sweep_grid(poles: Array, density: int = 1) -> Array:
    """Return frequencies, from 0 to infinity, that leave no peak of these poles unseen."""
    sizes = abs(poles)
    low, high = math.log(sizes.min() / REACH), math.log(sizes.max() * REACH)
    count = int(POINTS_PER_DECADE * density * (high - low) / math.log(10)) + 2
    spread = np.exp(low + np.arange(count) * ((high - low) / (count - 1)))
    resonant = poles[poles.imag > -2 * poles.real]
    offsets = np.arange(-density, density + 1)[:, None] / math.sqrt(density)
    around = (resonant.imag + offsets * resonant.real).ravel()
    grid = np.concatenate([(0.0, INFINITY), spread, abs(around)])
    grid.sort()
    # Twins would pass for brackets of a peak.
    return grid[np.concatenate([(True,), grid[1:] > grid[:-1] * (1 + 1e-12)])]


def _refined(response: Response, brackets: list[list[tuple[float, float]]]) -> list[float]:
    """Close in on the peak inside each bracket of three (frequency, squared gain) pairs."""
    found = []
    for _ in range(12):
        active, trials = [], []
        for bracket in brackets:
            (low, g_low), (best, g_best), (high, g_high) = bracket
            vertex, rise = _vertex(bracket)
            # A wide bracket can look symmetric by chance, so its parabola is not yet believed.
            depth = 1 - min(g_low, g_high) / g_best
            if rise + 1e-3 * depth**2 < PEAK_TOLERANCE:
                found.append(vertex)
                continue
            step = max(abs(vertex - best) / 4, (high - low) / 64)
            active.append(bracket)
            trials += [max(vertex - step, low), vertex, min(vertex + step, high)]
        if not active:
            return found
        pairs = list(zip(trials, response.squared_gains(np.array(trials)).tolist(), strict=True))
        brackets = [_tightest(b + pairs[3 * i : 3 * i + 3]) for i, b in enumerate(active)]
    return found + [bracket[1][0] for bracket in brackets]


def _vertex(bracket: list[tuple[float, float]]) -> tuple[float, float]:
    """Fit a parabola to 1 / gain^2, as near a resonance; return its vertex and the relative rise."""
    (a, g_a), (b, g_b), (c, g_c) = bracket
    floor = g_b * 1e-12
    left = (1 - g_b / max(g_a, floor)) / (b - a)
    right = (g_b / max(g_c, floor) - 1) / (c - b)
    curvature = (right - left) / (c - a)
    if not curvature > 0:
        return b, 0.0
    vertex = min(max((a + b) / 2 - left / (2 * curvature), a), c)
    return vertex, curvature * (vertex - b) ** 2


def _tightest(pairs: list[tuple[float, float]]) -> list[tuple[float, float]]:
    pairs = sorted(dict(pairs).items())
    top = max(range(1, len(pairs) - 1), key=lambda i: pairs[i][1])
    return pairs[top - 1 : top + 2]
