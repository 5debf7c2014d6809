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
from softoolbox.methods.branch_and_bound.squares import roots_of_squares, weakest_points
from softoolbox.methods.branch_and_bound.sums import best_sums
from softoolbox.methods.branch_and_bound.trials import REGION_RULES, Probe, Trial, trials
from softoolbox.numerics.checks import Array
from softoolbox.numerics.process_settings import ball_precision

# The share by which a term must hold. It is ten times what the checker needs, for other machines.
ROOM = 1e-8
# How many of the points that served a cell best go on to its halves.
HINTS = 2
WITH_POINT = (Rule.UNSTABLE, Rule.BLOCKS, Rule.PEAK, Rule.POINT_ENERGY)
# The rules whose terms are strongest near the parameters that they were made for.
ABOUT_A_POINT = (*WITH_POINT, *REGION_RULES)


class Findings(NamedTuple):
    """What holds on each cell. `terms` come with their probes' numbers, and cells' ids as leaves.

    A bound is infinite where the cell is ruled out, and 0 where it is no better than was known.
    An estimate is the least cost that the terms allow at the centre.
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
    """A trial of a probe on the cells in `rows`, with the bound that each term `reached` alone."""

    probe: int
    rows: Array
    trial: Trial
    margins: Array
    reached: Array


def examine(
    probes: Sequence[Probe], cells: Cells, ids: Array, known: Array, hints: Array, aim: float
) -> Findings:
    """Try to bound each cell by `aim`. It is `known` to have some bound already."""
    batch = _Batch(probes, cells, ids, known, hints, aim)
    with ball_precision():
        batch.try_terms(cells.centres)
        estimates = batch.estimates.copy()
        if len(batch.rows):
            batch.try_terms(batch.weakest_points())
            batch.estimates = estimates
    if len(batch.rows):
        batch.try_sums()
    return batch.findings()


class _Batch:
    """Cells under examination. Those in `rows` have not reached the aim yet."""

    def __init__(
        self,
        probes: Sequence[Probe],
        cells: Cells,
        ids: Array,
        known: Array,
        hints: Array,
        aim: float,
    ) -> None:
        self.probes, self.cells, self.ids, self.known, self.aim = probes, cells, ids, known, aim
        self.bounds, self.estimates = np.zeros((2, len(cells)))
        self.rows, self.axes, self.hints = (
            np.arange(len(cells)),
            np.zeros(len(cells), int),
            hints.copy(),
        )
        self.has_sum = np.zeros(len(cells), bool)
        self.offers: list[_Offer] = []
        self.terms: list[tuple[int, Terms]] = []

    def try_terms(self, x: Array) -> None:
        """Try each probe on the cells that those before it have left, with terms made for `x`."""
        rng, centres = np.random.default_rng([self.ids[0], len(self.offers)]), None
        is_first = not self.offers
        hints = _varied(self.hints, rng) if is_first else self.hints
        for index, probe in enumerate(self.probes):
            rows = self.rows
            is_due = probe.rule is not Rule.SQUARE if is_first else probe.rule in ABOUT_A_POINT
            if not (is_due and len(rows)) or (probe.is_soft and self.aim == math.inf):
                continue
            if centres is None or centres.fraction is not probe.fraction:
                centres = Centres(probe.fraction, self.cells[rows], x[rows])
            for trial in trials(probe, centres, hints[rows], self.known[rows], self.aim, rng):
                self._offer(index, trial)
            if probe.rule is Rule.UNSTABLE:
                self.estimates[rows[centres.poles.real.max(axis=1) >= 0]] = math.inf
            is_open = self.bounds[rows] < self.aim
            self.rows, centres = rows[is_open], centres.rows(is_open)

    def _offer(self, index: int, trial: Trial) -> None:
        rows, degrees = self.rows, self.cells.degrees
        sides = trial.sides.collected(degrees)
        margins = sides.margin(trial.levels, ROOM)
        reached, at_centre = _reached(self.probes[index], sides, trial.levels, margins, degrees)
        self.offers.append(_Offer(index, rows, trial, margins, reached))
        self.bounds[rows] = np.maximum(self.bounds[rows], reached.max(axis=1))
        self.estimates[rows] = np.maximum(self.estimates[rows], at_centre.max(axis=1))

    def weakest_points(self) -> Array:
        """Return parameters in or near each open cell about which its terms say least."""
        x = self.cells.centres
        x[self.rows] = weakest_points(self._forms(), self.cells[self.rows])
        return x

    def _forms(self) -> Array:
        offers = filter(self._joins_sums, self.offers)
        return np.hstack([_forms(o, np.searchsorted(o.rows, self.rows)) for o in offers])

    def try_sums(self) -> None:
        """Add up the terms that are for the aim, and some squares."""
        rows, cells, box = self.rows, self.cells[self.rows], self.probes[0].subject.box
        offers = [offer for offer in self.offers if self._joins_sums(offer)]
        places = [np.searchsorted(offer.rows, rows) for offer in offers]
        roots = roots_of_squares(self._forms()).astype(complex)
        levels = np.ones(roots.shape[:2])
        self._offer(
            0, Trial(roots, levels, self.probes[0].subject.sides(Rule.SQUARE, cells, roots, levels))
        )
        offers, places = [*offers, self.offers[-1]], [*places, np.arange(len(rows))]

        margins = [offer.margins[own] for offer, own in zip(offers, places, strict=True)]
        sums = best_sums(np.hstack(margins), cells, box.upper - box.lower)
        self.axes[rows], self.has_sum[rows] = sums.axes, sums.is_positive
        self.bounds[rows[sums.is_positive]] = math.inf
        ends = np.cumsum([M.shape[1] for M in margins])[:-1]
        points = []
        for offer, own, weights in zip(
            offers, places, np.split(sums.weights, ends, 1), strict=True
        ):
            probe, (cell, term) = (
                self.probes[offer.probe],
                np.nonzero(weights * sums.is_positive[:, None]),
            )
            self._keep(offer, (own[cell], term), weights[cell, term], offer.trial.levels)
            if probe.is_soft:
                self.bounds[rows[cell]] = self.aim
            points.append(offer.trial.data[own, :, 0] * (1 if probe.rule in WITH_POINT else np.nan))
        shares = np.where(np.isfinite(np.hstack(points)), sums.shares, -1)
        best = np.take_along_axis(np.hstack(points), np.argsort(-shares, axis=1)[:, :HINTS], 1)
        self.hints[rows] = np.nan_to_num(best.real + 1j * abs(best.imag))

    def _joins_sums(self, offer: _Offer) -> bool:
        probe = self.probes[offer.probe]
        is_lower = probe.is_soft and offer.trial.levels[0, 0] < self.aim
        return not is_lower and probe.rule is not Rule.OUTSIDE

    def findings(self) -> Findings:
        """Keep the best term of each cell that has no sum, if that is news."""
        is_news = self.bounds > self.known
        needs_term = is_news & ~self.has_sum
        for offer in self.offers:
            is_best = offer.reached.max(axis=1) == self.bounds[offer.rows]
            (cell,) = np.nonzero(is_best & needs_term[offer.rows])
            needs_term[offer.rows[cell]] = False
            levels = offer.reached if self.probes[offer.probe].is_soft else offer.trial.levels
            self._keep(
                offer, (cell, offer.reached[cell].argmax(axis=1)), np.ones(len(cell)), levels
            )
        bounds = np.where(is_news, self.bounds, 0)
        return Findings(bounds, self.estimates, self.axes, self.hints, self.terms)

    def _keep(
        self, offer: _Offer, place: tuple[Array, Array], weights: Array, levels: Array
    ) -> None:
        if len(weights):
            subject, rule, goal, family = self.probes[offer.probe]
            ids, data = self.ids[offer.rows[place[0]]], offer.trial.data[place]
            terms = Terms(rule, goal, family, subject.point, ids, weights, levels[place], data)
            self.terms.append((offer.probe, terms))


def _varied(hints: Array, rng: np.random.Generator) -> Array:
    """Return points near the hints, so that the points improve from one halving to the next."""
    steps = np.maximum(hints.real, 0.03 * abs(hints)) * rng.normal(size=(2, *hints.shape)) / 2
    return (hints.real + steps[0]).clip(min=0) + 1j * abs(hints.imag + steps[1])


def _forms(offer: _Offer, rows: Array) -> Array:
    """Return the symmetric forms of an offer's terms, each of size 1, or 0 if it is of no use."""
    above, below, power = offer.trial.sides
    forms = above[rows] - below[rows] * (offer.trial.levels[rows] ** power)[..., None, None]
    scale = 1 / abs(offer.margins[rows]).max(axis=-1)
    forms = (forms + forms.mT) * scale[..., None, None]
    forms[~((scale > 0) & (scale < 1e200))] = 0
    return forms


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
    is_constant = coefficients.shape[-1] == 1
    return coefficients[..., 0] if is_constant else coefficients @ _centre_weights(degrees)


@cache
def _centre_weights(degrees: tuple[int, ...]) -> Array:
    rows = ([math.comb(2 * r, k) / 4**r for k in range(2 * r + 1)] for r in degrees)
    return np.array(list(map(math.prod, itertools.product(*rows))))
