"""Solve thousands of small semidefinite programs of one shape at once, by a barrier method.

The variables are the complex entries of Hermitian matrices, each entry and its mirror image apart.
Newton's equations then keep the matrices Hermitian by themselves.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from softoolbox.numerics.checks import Array
from softoolbox.numerics.discs import rough_inverse

MOST_STEPS = 60
# The weight of the cost grows by this factor whenever the squared Newton decrement is under NEAR.
GROWTH, NEAR, CENTRED = 8.0, 1.5, 0.2
# The steps to try, as shares of the way to the boundary or of the longest step.
SHARES = np.array([0.01, 0.03, 0.07, 0.13, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.88, 0.94])
LONGEST_STEP = 4.0
RIDGE = 1e-13


class Terms(NamedTuple):
    """A sparse matrix P(x): term e adds ``factors[e] x[variables[e]]`` at its row and column."""

    variables: Array
    rows: Array
    columns: Array
    factors: Array

    @classmethod
    def of(cls, *parts: tuple[Array, int, int, complex]) -> Terms:
        """Join blocks: each as its variables, with -1 for none; its place; and a factor."""
        found = []
        for pattern, top, left, factor in parts:
            i, j = np.nonzero(pattern >= 0)
            found.append((pattern[i, j], top + i, left + j, np.full(len(i), factor, complex)))
        columns = [np.concatenate(column) for column in zip(*found, strict=True)]
        return cls(*(column[np.argsort(columns[0], kind="stable")] for column in columns))


class Inequality(NamedTuple):
    """``constant + U* P(x) U > 0``, with a `constant` and a `U` for each program."""

    constant: Array
    U: Array
    terms: Terms

    def rows(self, index: Array) -> Inequality:
        return Inequality(self.constant[index], self.U[index], self.terms)

    def linear(self, x: Array) -> Array:
        variables, rows, columns, factors = self.terms
        weighted = (x[:, variables] * factors)[:, :, None] * self.U[:, columns]
        return self.U[:, rows].conj().mT @ weighted

    def at(self, x: Array) -> Array:
        return self.constant + self.linear(x)


class Solution(NamedTuple):
    """Points near the central path, and about how far their cost is above the least, at most."""

    x: Array
    gap: Array


def minimise(
    inequalities: Sequence[Inequality],
    cost: Array,
    mirror: Array,
    start: Array,
    enough: Callable[[Array, Array], Array],
    floor: float = -np.inf,
) -> Solution:
    """Minimise ``cost @ x`` from strictly feasible starts, at which it is positive.

    ``x[mirror]`` is the conjugate of x. ``enough(costs, programs)`` returns the gap at which each
    of these programs may stop; so may one whose cost is under `floor`. Among points of equal cost
    the path favours well-conditioned inequalities, which also keeps it bounded.
    """
    size = sum(each.U.shape[2] for each in inequalities)
    x, gaps, live = start.copy(), np.full(len(start), np.inf), np.arange(len(start))
    weight = 1 / (x @ cost).real.clip(1e-9)
    traces = np.sum([_by_variable(e, e.U @ e.U.conj().mT, len(cost)) for e in inequalities], axis=0)
    for _ in range(MOST_STEPS):
        own, value = x[live], (x[live] @ cost).real
        matrices = [each.at(own) for each in inequalities]
        roots = [rough_inverse(rough_cholesky(S)) for S in matrices]
        gradient, hessian = _barrier(inequalities, roots, len(cost))
        # The slope of size * log(trace), which is least at the multiples of the identity.
        trace = np.sum([np.trace(S, axis1=1, axis2=2).real for S in matrices], axis=0)
        pull = traces[live] * (size / trace)[:, None]
        sides = np.stack([gradient - pull, np.broadcast_to(-cost, pull.shape)], axis=2)
        steps = _solve(hessian, sides)
        both = np.stack([np.ones(len(live)), weight], axis=1)[:, :, None]
        decrement = ((sides @ both).conj() * (steps @ both)).real.sum(axis=(1, 2))

        gaps[live] = np.where(decrement < NEAR, size / weight, gaps[live])
        wanted = size / enough(value, live)
        is_done = ((decrement < CENTRED) & (weight >= wanted)) | (value < floor)
        grows = (decrement < NEAR) & (weight < wanted)
        both[:, 1, 0] = weight = np.where(grows, np.minimum(GROWTH * weight, 1.5 * wanted), weight)
        step = (steps @ both)[:, :, 0]
        step = (step + step[:, mirror].conj()) / 2
        slope = ((weight[:, None] * cost + pull).conj() * step).real.sum(axis=1)
        length = _line_search(inequalities, roots, step, slope)
        go_on = ~is_done & np.isfinite(decrement + length)
        live, weight = live[go_on], weight[go_on]
        x[live] += (length[:, None] * step)[go_on]
        if not len(live):
            break
        if not go_on.all():
            inequalities = [each.rows(go_on) for each in inequalities]
    return Solution(x, gaps)


def _barrier(
    inequalities: Sequence[Inequality], roots: list[Array], nvariables: int
) -> tuple[Array, Array]:
    """Return the gradient of the sum of log det, and minus its Hessian."""
    gradient = np.zeros((len(roots[0]), nvariables), complex)
    hessian = np.zeros((len(roots[0]), nvariables, nvariables), complex)
    for each, root in zip(inequalities, roots, strict=True):
        variables, rows, columns, factors = each.terms
        half = each.U @ root.conj().mT
        W = half @ half.conj().mT
        gradient += _by_variable(each, W, nvariables)
        pairs = W[:, rows[:, None], rows] * W[:, columns, columns[:, None]]
        pairs *= factors.conj()[:, None] * factors
        used, starts = np.unique(variables, return_index=True)
        pairs = np.add.reduceat(np.add.reduceat(pairs, starts, axis=1), starts, axis=2)
        hessian[:, used[:, None], used] += pairs
    return gradient, hessian


def _by_variable(inequality: Inequality, W: Array, nvariables: int) -> Array:
    """Return the gradient of ``trace(W P(x))``."""
    variables, rows, columns, factors = inequality.terms
    return (W[:, rows, columns] * factors.conj()) @ (variables[:, None] == np.arange(nvariables))


def _solve(hessian: Array, sides: Array) -> Array:
    """Solve with a unit diagonal and a ridge, since a variable may have no effect at all."""
    diagonal = np.nan_to_num(hessian.diagonal(axis1=1, axis2=2).real)
    scale = (diagonal.clip(0) + RIDGE * diagonal.min(axis=1, keepdims=True).clip(1e-9)) ** -0.5
    unit = np.nan_to_num(scale[:, :, None] * hessian * scale[:, None])
    unit += RIDGE * np.eye(unit.shape[1])
    return scale[:, :, None] * np.linalg.solve(unit, scale[:, :, None] * sides)


def _line_search(
    inequalities: Sequence[Inequality], roots: list[Array], step: Array, slope: Array
) -> Array:
    """Return the best length of each step. `slope` is that of the linear part of the potential."""
    changes = (
        R @ each.linear(step) @ R.conj().mT for each, R in zip(inequalities, roots, strict=True)
    )
    rates = np.hstack([np.linalg.eigvalsh(np.nan_to_num(M, posinf=0, neginf=0)) for M in changes])
    lengths = SHARES / np.maximum(-rates.min(axis=1, keepdims=True), 1 / LONGEST_STEP)
    values = lengths * slope[:, None] - np.log1p(lengths[:, :, None] * rates[:, None]).sum(axis=2)
    return np.take_along_axis(lengths, values.argmin(axis=1)[:, None], axis=1)[:, 0]


def rough_cholesky(S: Array) -> Array:
    """Factor a stack of matrices, with NaN for each that rounding has left indefinite."""
    try:
        return np.linalg.cholesky(S)
    except np.linalg.LinAlgError:
        return np.full_like(S, np.nan) if S.ndim == 2 else np.array(list(map(rough_cholesky, S)))
