"""Find the best bound for each of a batch of cells, and the axis along which to halve it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from softoolbox.certificate.exclusion.bernstein import Cells, Sides
from softoolbox.certificate.exclusion.evidence import Rule, Terms
from softoolbox.methods.branch_and_bound.centres import Centres
from softoolbox.methods.branch_and_bound.game import best_mixes
from softoolbox.methods.branch_and_bound.trials import Probe, trials
from softoolbox.numerics.checks import Array

# The share by which a term must hold. It is far more than the checker needs, on any machine.
ROOM = 1e-7
# How many of the points that served a cell best go on to its halves.
HINTS = 2
WITH_POINT = (Rule.UNSTABLE, Rule.BLOCKS, Rule.PEAK, Rule.POINT_ENERGY)


class Findings(NamedTuple):
    """What holds on each cell. The `leaves` of `terms` are the ids of cells.

    A bound is infinite where the cell is ruled out. An estimate is the least cost that the terms
    allow at the centre.
    """

    bounds: Array
    estimates: Array
    axes: Array
    hints: Array
    terms: list[tuple[int, Terms]]

    @classmethod
    def joined(cls, parts: Sequence[Findings]) -> Findings:
        bounds, estimates, axes, hints = (np.concatenate([p[k] for p in parts]) for k in range(4))
        return cls(bounds, estimates, axes, hints, [pair for p in parts for pair in p.terms])


class _Offer(NamedTuple):
    """The terms of one trial, for the cells that were still open at the time."""

    probe: int
    rows: Array
    data: Array
    levels: Array
    margins: Array
    reached: Array


def examine(
    probes: Sequence[Probe], cells: Cells, ids: Array, known: Array, hints: Array, aim: float
) -> Findings:
    """Try to bound each cell by `aim`. It is `known` to have some bound already."""
    rng = np.random.default_rng(ids[0])
    bounds, estimates = np.zeros(len(cells)), np.zeros(len(cells))
    rows, offers = np.arange(len(cells)), []
    hints = np.hstack([hints, _varied(hints, rng)])
    centres: Centres | None = None
    for index, probe in enumerate(probes):
        if not len(rows) or (probe.is_soft and aim == math.inf):
            continue
        centres = _centres(probe, cells, rows, centres)
        for data, levels, sides in trials(probe, centres, hints[rows], known[rows], aim, rng):
            margins = sides.margin(levels, ROOM)
            reached, at_centre = _reached(probe, sides, levels, margins, cells.degrees)
            offers.append(_Offer(index, rows, data, levels, margins, reached))
            bounds[rows] = np.maximum(bounds[rows], reached.max(axis=1))
            estimates[rows] = np.maximum(estimates[rows], at_centre.max(axis=1))
        if probe.rule is Rule.UNSTABLE:
            estimates[rows[centres.poles.real.max(axis=1) >= 0]] = math.inf
        rows = rows[bounds[rows] < aim]

    axes, hints = np.zeros(len(cells), int), hints[:, :HINTS].copy()
    terms: list[tuple[int, Terms]] = []
    is_single = bounds > known
    if len(rows):
        weights, is_mixed, axes[rows], hints[rows] = _mixed(probes, offers, cells, rows, aim)
        is_single[rows[is_mixed]], bounds[rows[is_mixed]] = False, math.inf
        for offer, own in zip(offers, weights, strict=True):
            cell, term = np.nonzero(own * is_mixed[:, None])
            place = np.searchsorted(offer.rows, rows[cell]), term
            terms += _terms(probes, offer, ids, place, own[cell, term], offer.levels[place])
            if probes[offer.probe].is_soft:
                bounds[rows[cell]] = aim
    for offer in offers:
        term = offer.reached.argmax(axis=1)
        is_best = offer.reached.max(axis=1) == bounds[offer.rows]
        (cell,) = np.nonzero(is_best & is_single[offer.rows])
        is_single[offer.rows[cell]], place = False, (cell, term[cell])
        levels = offer.reached if probes[offer.probe].is_soft else offer.levels
        terms += _terms(probes, offer, ids, place, np.ones(len(cell)), levels[place])
    return Findings(np.where(bounds > known, bounds, 0), estimates, axes, hints, terms)


def _varied(hints: Array, rng: np.random.Generator) -> Array:
    """Return points near the hints, so that the points improve from one halving to the next."""
    noise = rng.normal(size=(2, *hints.shape))
    step = np.maximum(hints.real, 0.03 * abs(hints))
    return (hints.real + step * noise[0] / 2).clip(min=0) + 1j * abs(
        hints.imag + step * noise[1] / 2
    )


def _centres(probe: Probe, cells: Cells, rows: Array, last: Centres | None) -> Centres:
    """Return the centres for a probe, with the poles of the last one if it had the same d."""
    centres = Centres(probe.fraction, cells[rows])
    if last is not None and len(last.cells) == len(rows) and last.fraction is probe.fraction:
        return last
    return centres


def _reached(
    probe: Probe, sides: Sides, levels: Array, margins: Array, degrees: tuple[int, ...]
) -> tuple[Array, Array]:
    """Return the bound that each term gives alone: on the whole cell, and at its centre."""
    if not (probe.is_soft and sides.power):
        value = levels if probe.is_soft else math.inf
        holds = margins.min(axis=-1) > 0, _at_centre(margins, degrees) > 0
        return np.where(holds[0], value, 0.0), np.where(holds[1], value, 0.0)
    above, below, power = sides
    least = np.where(below > 0, above / below, np.inf).min(axis=-1)
    found = np.nan_to_num(least * (1 - 3 * ROOM)).clip(0, 1e100) ** (1 / power)
    at_centre = np.nan_to_num(_at_centre(above, degrees) / _at_centre(below, degrees))
    holds_there = sides.margin(found, ROOM).min(axis=-1) > 0
    return np.where(holds_there, found, 0.0), at_centre.clip(0, 1e100) ** (1 / power)


def _at_centre(coefficients: Array, degrees: tuple[int, ...]) -> Array:
    if coefficients.shape[-1] == 1:
        return coefficients[..., 0]
    return coefficients @ _centre_weights(degrees)


@cache
def _centre_weights(degrees: tuple[int, ...]) -> Array:
    rows = ([math.comb(2 * r, k) / 4**r for k in range(2 * r + 1)] for r in degrees)
    return np.array(list(map(math.prod, itertools.product(*rows))))


def _mixed(
    probes: Sequence[Probe], offers: list[_Offer], cells: Cells, rows: Array, aim: float
) -> tuple[list[Array], Array, Array, Array]:
    """Return each offer's weights, where their sum is positive, and else axes and hints."""
    size = math.prod(2 * r + 1 for r in cells.degrees)
    parts, points = [], []
    for offer in offers:
        probe, own = probes[offer.probe], np.searchsorted(offer.rows, rows)
        is_low = probe.is_soft and offer.levels[0, 0] < aim
        margins = offer.margins[own] * (np.nan if is_low or probe.rule is Rule.OUTSIDE else 1)
        parts.append(np.broadcast_to(margins, (*margins.shape[:2], size)))
        points.append(offer.data[own, :, 0] * (1 if probe.rule in WITH_POINT else np.nan))
    M, points_ = np.concatenate(parts, axis=1), np.hstack(points)
    scale = abs(M).max(axis=-1, keepdims=True)
    is_valid = (scale > 1e-200) & (scale < np.inf)
    M = np.where(is_valid, M / scale, 0)
    # Across a wide cell all the polynomials grow alike, which changes no sign.
    common = abs(M).max(axis=1, keepdims=True).clip(min=1e-200)
    payoffs = M / common
    own_scale = abs(payoffs).max(axis=-1, keepdims=True)
    weights, obstacles = best_mixes(np.where(is_valid, payoffs / own_scale, -1))
    shares = weights * is_valid[..., 0]
    weights = np.where(shares > 0, shares / own_scale[..., 0], 0)
    is_mixed = (weights[:, None] @ (M - ROOM * abs(M)))[:, 0].min(axis=-1) > 0

    order = np.argsort(-np.where(np.isfinite(points_), shares, -1), axis=1)[:, :HINTS]
    hints = np.nan_to_num(np.take_along_axis(points_, order, 1))
    axes = _axes(
        M,
        weights,
        obstacles / common[:, 0],
        cells[rows],
        probes[0].subject.box.upper - probes[0].subject.box.lower,
    )
    weights = np.where(weights > 0, weights / scale[..., 0], 0)
    ends = np.cumsum([part.shape[1] for part in parts])[:-1]
    return np.split(weights, ends, axis=1), is_mixed, axes, hints.real + 1j * abs(hints.imag)


def _axes(M: Array, weights: Array, obstacles: Array, cells: Cells, widths: Array) -> Array:
    """Choose the axis along which the terms in use vary most, from the coefficients in the way."""
    count, shape = len(M), [2 * r + 1 for r in cells.degrees]
    top = np.argsort(-weights, axis=1)[:, : len(shape) + 1, None]
    used = (np.take_along_axis(M * weights[..., None], top, 1)).reshape(count, -1, *shape)
    obstacles = obstacles.reshape(count, *shape)
    scores = np.zeros((count, len(shape)))
    for axis in range(len(shape)):
        spread = np.ptp(used, axis=2 + axis).sum(axis=1)
        scores[:, axis] = (spread * obstacles.sum(axis=1 + axis)).reshape(count, -1).sum(axis=1)
    shares = (cells.high - cells.low) / np.where(widths > 0, widths, 1)
    scores = np.where((scores > 0).any(axis=1, keepdims=True), scores, shares)
    return np.where(shares > 0, scores, -1).argmax(axis=1)


def _terms(
    probes: Sequence[Probe],
    offer: _Offer,
    ids: Array,
    place: tuple[Array, Array],
    weights: Array,
    levels: Array,
) -> list[tuple[int, Terms]]:
    if not len(weights):
        return []
    subject, rule, goal, family = probes[offer.probe]
    own = ids[offer.rows[place[0]]]
    terms = Terms(rule, goal, family, subject.point, own, weights, levels, offer.data[place])
    return [(offer.probe, terms)]
