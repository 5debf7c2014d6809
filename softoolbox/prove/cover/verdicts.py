"""Put cells to the checker's own test, and keep what a search needs to know of each."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from softoolbox.certificate.cover.cells import EXPANDED, Cells
from softoolbox.certificate.cover.check import Subject, squares
from softoolbox.certificate.cover.expansion import Centred, centred
from softoolbox.certificate.cover.quadratic import Quadratic
from softoolbox.numerics.checks import Array
from softoolbox.prove.cover import shares


class Verdicts(NamedTuple):
    """One row for each cell. Its squared norm is about `centre` there, and under `upper`.

    For a Gramian norm, `terms` and `rest` are instead the `Quadratic` of its part of the integral.
    `upper` is infinite unless the cell is regular. It then has an `error` of the third order, and
    otherwise a `radius` that is too near one, or above. Either splits among the axes by `shares`.
    """

    low: Array
    high: Array
    upper: Array
    centre: Array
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


def judge(subject: Subject, cells: Cells, limit: float, scalings: Array) -> Verdicts:
    """Judge one batch of cells against a limit on the squared norm. `scalings` are a start."""
    return _verdicts(subject, cells, centred(subject.form, subject.edge, cells), EXPANDED, scalings)


def _verdicts(subject: Subject, cells: Cells, loop: Centred, leaf: int, rows: Array) -> Verdicts:
    layout, is_integral = subject.layouts[leaf], subject.kind.is_gramian
    (square, regular), T = squares(subject, cells, loop, layout, rows)
    channels = np.delete(shares.channel_shares(subject.form, cells), layout.channels, axis=1)
    radius, of_radius = shares.of_contraction(T.loop, channels)
    error = square.rest.sum(axis=2).max(axis=1, initial=0)
    errors = error[:, None] * shares.of_remainder(T, channels)
    upper = centre = np.zeros(len(cells))
    if not is_integral:
        errors += shares.of_quadratic(square)
        upper = square.largest_eigenvalue()
        centre = square.terms[:, 0, 0].real.max(axis=(1, 2), initial=0)
    regular = regular & np.isfinite(upper + error)
    blame = np.where(regular[:, None], shares.normalised(errors), of_radius)
    # Where nothing else is known, the frequency is cut: that moves the centre off a singular point.
    blame[:, 0] += 1e-9
    kept = square if is_integral else Quadratic(*np.zeros((2, len(cells), 0)))
    return Verdicts(
        cells.low,
        cells.high,
        np.where(regular, upper, np.inf),
        np.nan_to_num(centre),
        np.where(regular, error, 0),
        radius,
        blame,
        np.full(len(cells), leaf),
        rows,
        kept.terms,
        kept.rest,
    )
