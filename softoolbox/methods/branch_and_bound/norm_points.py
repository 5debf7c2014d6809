"""Choose the points and the directions for the rules on norms."""

from __future__ import annotations

import math

import numpy as np

from softoolbox.certificate.exclusion.norms import Group
from softoolbox.methods.branch_and_bound.centres import Centres
from softoolbox.numerics.checks import Array

# How many peaks of the centre's gain to try, and how many rounds of refinement they get.
PEAKS = 3
REFINEMENTS = 3
# The random frequencies that join those of the poles, in the search for peaks.
SAMPLES = 8
# How many points off the axis to try, of those that lie `STEPS` reaches right of a pole.
OFF_AXIS = 3
STEPS = np.array([0.3, 1.0, 3.0])
# A point of a projection moves right until d changes by this share, or it is this many times
# as far out as its pole.
MOST_CHANGE, FURTHEST = 0.25, 6.0
# Rounds of the power method, each for the eighth power: to rank frequencies, and for a term.
ROUGH, FINE = 1, 3
MU_ITERATIONS = 12


def peak_rows(
    centres: Centres,
    groups: list[Group],
    band: tuple[float, float],
    levels: Array,
    hints: Array,
    rng: np.random.Generator,
) -> Array:
    """Return points at which the gain is high on the whole cell, each with its direction."""

    def directed(s: Array, rounds: int = ROUGH) -> tuple[Array, Array]:
        N, d = centres.response(s)
        is_plain = len(groups) == 1
        v, size = _top_direction(N, rounds) if is_plain else _balanced_direction(N, groups, levels)
        return v, np.nan_to_num(size / abs(d), nan=0.0, posinf=1e300)

    frequencies = _frequencies(centres, hints, rng).clip(*band)
    frequencies.sort(axis=1)
    gains = directed(1j * frequencies)[1]
    low, middle, high = _brackets(frequencies, gains)
    for _ in range(REFINEMENTS):
        trials = np.stack([low, (low + middle) / 2, middle, (middle + high) / 2, high], axis=-1)
        inside = directed(1j * trials[..., 1:4].reshape(len(trials), -1))[1]
        best = inside.reshape(len(trials), -1, 3).argmax(axis=-1)[..., None]
        low, middle, high = (np.take_along_axis(trials, best + k, -1)[..., 0] for k in range(3))
    if band == (0, math.inf):
        points = np.hstack([1j * middle, _off_axis(centres, 0), hints])
    else:
        points = 1j * np.hstack([middle, hints.imag.clip(*band)])
    return np.concatenate([points[..., None], directed(points, FINE)[0]], axis=-1)


def _frequencies(centres: Centres, hints: Array, rng: np.random.Generator) -> Array:
    poles = centres.poles
    # Of two conjugate poles, one gives its imaginary part and the other its modulus.
    own = np.where(poles.imag > 0, poles.imag, abs(poles))
    sizes = abs(poles).clip(min=1e-12 * centres.fraction.unit)
    slowest, fastest = sizes.min(axis=1, keepdims=True), sizes.max(axis=1, keepdims=True)
    shares = (np.arange(SAMPLES) + rng.random((len(poles), 1))) / SAMPLES
    spread = slowest / 4 * (16 * fastest / slowest) ** shares
    return np.hstack([0 * slowest, own, spread, centres.far, hints.imag[:, :2]])


def _brackets(frequencies: Array, gains: Array) -> list[Array]:
    """Return the highest local peaks of each row, between their neighbours."""
    padded = np.pad(gains, ((0, 0), (1, 1)))
    is_peak = (gains > padded[:, :-2]) & (gains >= padded[:, 2:])
    tops = np.argsort(-gains * np.where(is_peak, 1, 1e-3), axis=1)[:, :PEAKS]
    middle = np.take_along_axis(frequencies, tops, 1)[..., None]
    # Frequencies that coincide are no neighbours.
    below = np.where(frequencies[:, None] < middle * (1 - 1e-9), frequencies[:, None], -np.inf)
    above = np.where(frequencies[:, None] > middle * (1 + 1e-9), frequencies[:, None], np.inf)
    ends = below.max(axis=-1), middle[..., 0], above.min(axis=-1)
    return [np.where(np.isfinite(end), end, ends[1]) for end in ends]


def _off_axis(centres: Centres, power: float) -> Array:
    """Return points near poles, where the gain times Re(s) to a power is high on the whole cell."""
    poles, reaches = centres.poles[..., None], centres.reaches[..., None]
    start = abs(poles.real) if power else poles.real.clip(min=0)
    points = start + STEPS * reaches + 1j * abs(poles.imag)
    # A conjugate pole gives points halfway between those of its partner.
    points = np.where(poles.imag < 0, points - STEPS * reaches / 2, points).reshape(len(poles), -1)
    N, _ = centres.response(points)
    largest = abs(centres.denominators(points)).max(axis=-1)
    scores = np.sqrt((N.real**2 + N.imag**2).sum(axis=(-2, -1))) / largest * points.real**power
    order = np.argsort(-np.nan_to_num(scores), axis=1)[:, :OFF_AXIS]
    return np.take_along_axis(points, order, 1)


def _top_direction(N: Array, rounds: int = FINE) -> tuple[Array, Array]:
    """Return nearly the top right singular vector of each matrix, and the length of its image."""
    if N.shape[-1] == 1:
        return np.ones((*N.shape[:-2], 1), complex), _length(N[..., 0])
    scale = _length(N.reshape(*N.shape[:-2], -1)).clip(min=1e-150)
    M = N / scale[..., None, None]
    H = M.conj().mT @ M
    for k in range(rounds):
        H = np.linalg.matrix_power(H / np.linalg.trace(H).real[..., None, None] if k else H, 8)
    column = H.diagonal(axis1=-2, axis2=-1).real.argmax(axis=-1)
    v = _unit(H @ np.take_along_axis(H, column[..., None, None], -1))
    return v[..., 0], _length((N @ v)[..., 0])


def _length(v: Array) -> Array:
    parts = np.ascontiguousarray(v).view(float)
    return np.sqrt(np.einsum("...i,...i->...", parts, parts))


def _unit(columns: Array) -> Array:
    return columns / _length(columns[..., 0]).clip(min=1e-300)[..., None, None]


def _balanced_direction(N: Array, groups: list[Group], levels: Array) -> tuple[Array, Array]:
    """Return a v with the same gain in each group, by the power method for mu, and that gain."""
    M = N.copy()
    for outputs, _, bound in groups:
        M[..., outputs, :] *= 1 / levels[:, None, None, None] if bound is None else bound
    scale = _length(M.reshape(*M.shape[:-2], -1)).clip(min=1e-150)
    M /= scale[..., None, None]
    rows, columns = np.zeros((len(groups), M.shape[-2])), np.zeros((len(groups), M.shape[-1]))
    for g, (outputs, inputs, _) in enumerate(groups):
        rows[g, outputs] = columns[g, inputs] = 1

    def sizes(x: Array, owners: Array) -> Array:
        return np.sqrt(owners @ abs(x) ** 2).clip(min=1e-150)

    v = w = _unit(_top_direction(M, ROUGH)[0][..., None] + 1e-3)
    for _ in range(MU_ITERATIONS):
        a = _unit(M @ v)
        w = _unit(M.conj().mT @ (a * (rows.T @ (sizes(w, columns) / sizes(a, rows)))))
        v = _unit(w * (columns.T @ (sizes(a, rows) / sizes(w, columns))))
    # A group that the others do not drive would only hold the gain down.
    v = v * (columns.T @ (sizes(v, columns) > 1e-9))
    ratios = np.where(sizes(v, columns) > 1e-9, sizes(M @ v, rows) / sizes(v, columns), np.inf)
    return v[..., 0], scale * ratios.min(axis=(-2, -1))


def energy_rows(centres: Centres, hints: Array, has_direction: bool) -> Array:
    """Return single points that hold much of the energy. A far one shows a feedthrough."""
    points = np.hstack([_off_axis(centres, 0.5), hints, centres.far])
    if not has_direction:
        return points[..., None]
    v, _ = _top_direction(centres.response(points)[0])
    return np.concatenate([points[..., None], v], axis=-1)


def real_rows(centres: Centres, is_peak: bool, has_direction: bool) -> Array:
    """Return real points, with the directions of the response where d is greatest and is zero."""
    far, fraction = centres.far, centres.fraction
    if is_peak:
        points, others = np.hstack([0 * far, far]), np.hstack([far, 0 * far])
    else:
        points = np.sort(abs(centres.poles), axis=1)[:, :2]
        others = far + 0 * points
    d = centres.denominators(points).real
    signs = np.sign(centres.denominators(others).real.sum(axis=-1, keepdims=True))
    d *= signs
    top, bottom = (np.eye(d.shape[-1])[k] for k in (d.argmax(axis=-1), d.argmin(axis=-1)))
    greatest, least = d.max(axis=-1, keepdims=True), d.min(axis=-1, keepdims=True)
    share = np.nan_to_num(greatest / (greatest - least)).clip(0, 1)
    mixes = np.hstack([top * signs, (top + share * (bottom - top)) * signs])
    points, others = np.tile(points, 2), np.tile(others, 2)
    monomials = mixes @ centres.cells.monomials[..., fraction.monomials]
    factors = centres.features(points).real[..., None] * monomials[:, :, None]
    N = factors.reshape(*points.shape, -1) @ fraction.N.mid.reshape(-1, math.prod(fraction.shape))
    N, v = N.astype(complex), np.zeros((*points.shape, 0))
    if has_direction:
        N = N.reshape(*points.shape, *fraction.shape)
        v = _top_direction(N)[0]
        N = (N @ v[..., None])[..., 0]
    u = _unit(N[..., None])[..., 0]
    return np.concatenate([points[..., None], others[..., None], v, u], axis=-1)


def projection_rows(centres: Centres, has_direction: bool) -> Array:
    """Return the mirror images of the poles, on which the projection of the centre is exact."""
    poles = centres.poles
    # Poles that coincide need points that do not.
    spread = 1 + 0.08 * (-1) ** np.argsort(np.argsort(abs(poles) + poles.imag, axis=1), axis=1)
    points = np.maximum(abs(poles.real) * spread, 1e-12 * abs(poles)) + 1j * poles.imag
    # Further from the axis d changes less over the cell, and so the remainder is smaller.
    for _ in range(REFINEMENTS):
        d = centres.denominators(points)
        change = np.nan_to_num(abs(d / d.mean(axis=-1, keepdims=True) - 1).max(axis=-1))
        further = points.real * (change / MOST_CHANGE).clip(1, 4)
        points = np.minimum(further, FURTHEST * abs(poles) * spread) + 1j * poles.imag
    if not has_direction:
        return points[:, None]
    N, d = centres.response(points)
    T = np.nan_to_num(N / d[..., None, None], posinf=0, neginf=0).reshape(*points.shape, -1)
    # The values at the points, in an orthonormal basis, have the Gramian of the projection.
    root = np.sqrt(2 * points.real)[..., None]
    kernel = root * root.mT / (points[..., None] + points[:, None].conj())
    L = np.linalg.cholesky(np.nan_to_num(kernel) + 1e-6 * np.eye(points.shape[1]))
    stacked = np.linalg.solve(L, root * T).reshape(len(T), -1, N.shape[-1])
    return np.hstack([_top_direction(stacked)[0], points])[:, None]
