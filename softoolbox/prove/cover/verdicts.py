"""Put cells to the checker's own test, and keep what a search needs to know of each."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from softoolbox.certificate.cover.cells import EXPANDED, SCALED, Cells
from softoolbox.certificate.cover.check import Subject, squares
from softoolbox.certificate.cover.expansion import Centred, centred
from softoolbox.certificate.cover.quadratic import Quadratic
from softoolbox.certificate.cover.scalings import opened
from softoolbox.numerics.checks import Array
from softoolbox.prove.cover import scalings, shares, work

# The radius at which a cell is likely to be regular.
RADIUS = 0.7


class Verdicts(NamedTuple):
    """One row for each cell. Its squared norm is about `centre` there, and under `upper`.

    No smaller cell about the same centre could show less than `least`.
    For a Gramian norm, `terms` and `rest` are instead the `Quadratic` of its part of the integral.
    `upper` is infinite unless the cell is regular. It then has an `error` of the third order, and
    otherwise a `radius` that is too near one, or above. Either splits among the axes by `shares`.
    """

    low: Array
    high: Array
    upper: Array
    centre: Array
    least: Array
    error: Array
    radius: Array
    shares: Array
    leaves: Array
    scalings: Array
    terms: Array
    rest: Array

    @classmethod
    def joined(cls, parts: Sequence[Verdicts]) -> Verdicts:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def rows(self, index: Array) -> Verdicts:
        return Verdicts(*(column[index] for column in self))

    @property
    def cells(self) -> Cells:
        return Cells(self.low, self.high)

    @property
    def regular(self) -> Array:
        return self.upper < np.inf

    def excess(self, limit: float) -> Array:
        """Return how many times too large each cell is to show a peak under `limit`."""
        by_error = np.cbrt(self.error / (limit - self.centre))
        return np.where(self.regular, by_error, self.radius / RADIUS)


def judge(subject: Subject, cells: Cells, limit: float) -> Verdicts:
    """Judge one batch of cells against a limit on the squared norm.

    The real blocks are expanded, unless scalings for them promise to be less work.
    """
    loop = centred(subject.form, subject.edge, cells)
    found = _verdicts(subject, cells, loop, EXPANDED, limit)
    is_scaled = work.parts_needed(found.shares, found.excess(limit)) > work.break_even(subject)
    is_scaled &= ~(found.upper < limit) & (found.least < limit)
    if is_scaled.any():
        scaled = _verdicts(subject, cells[is_scaled], loop.rows(is_scaled), SCALED, limit)
        for column, new in zip(found, scaled._replace(least=found.least[is_scaled]), strict=True):
            column[is_scaled] = new
    return found


def _verdicts(subject: Subject, cells: Cells, loop: Centred, leaf: int, limit: float) -> Verdicts:
    layout, is_integral, count = subject.layouts[leaf], subject.kind.is_gramian, len(cells)
    rows = np.zeros((count, work.widest_row(subject)), complex)
    if layout.width:
        is_judged = cells.overlap(subject.band)
        M = opened(loop, layout, is_judged)
        found = scalings.find(M, layout, is_judged, None if is_integral else limit)
        rows[:, : layout.width] = found.rows
    square, regular, T, whole = squares(subject, cells, loop, layout, rows[:, : layout.width])
    of_channels = shares.channel_shares(subject.form, cells)
    channels = np.delete(of_channels, layout.channels, axis=1)[:, :, layout.axes]
    radius, of_radius = shares.of_contraction(T.loop, channels)
    error, of_error = (
        square.rest.sum(axis=2).max(axis=1, initial=0),
        shares.of_remainder(T, channels),
    )
    if n := len(layout.channels):
        within, between = shares.of_open_channels(whole, n, of_error)
        radius = np.where(T.regular, np.nan_to_num(within.sum(axis=1)).clip(radius, 2), radius)
        of_radius = np.where(T.regular[:, None], shares.normalised(within), of_radius)
        own = whole.rest[:, n:, n:].sum(axis=(1, 2))[:, None] * of_error
        of_error = shares.normalised(own + between * between.sum(axis=1, keepdims=True))
    errors, upper, centre = error[:, None] * of_error, np.zeros(count), np.zeros(count)
    if not is_integral:
        errors += shares.of_quadratic(square)
        upper = square.largest_eigenvalue()
        centre = np.nan_to_num(square.terms[:, 0, 0].real.max(axis=(1, 2), initial=0))
    regular = regular & np.isfinite(upper + error)
    blame = np.zeros(cells.low.shape)
    blame[:, layout.axes] = np.where(regular[:, None], shares.normalised(errors), of_radius)
    least = found.least if n else centre.copy()
    if leaf == SCALED:
        # Where the centre itself leaves little room, no narrower range of frequencies will do.
        doubt = shares.normalised((found.doubt[:, None] @ of_channels[:, layout.channels])[:, 0])
        is_wide = ~(found.least < limit) | (regular & (centre > limit))
        blame[is_wide], radius[is_wide], error[is_wide] = doubt[is_wide], 0, 0
    # Where nothing else is known, the frequency is cut: that moves the centre off a singular point.
    blame[:, 0] += 1e-9
    kept = square if is_integral else Quadratic(*np.zeros((2, count, 0)))
    return Verdicts(
        cells.low.copy(),
        cells.high.copy(),
        np.where(regular, upper, np.inf),
        centre,
        least,
        np.where(regular, error, 0),
        radius,
        blame,
        np.full(count, leaf),
        rows,
        kept.terms,
        kept.rest,
    )
