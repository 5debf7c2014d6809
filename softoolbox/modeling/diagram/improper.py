"""Products, sums and inverses of systems that may be improper. In discrete time s stands for z."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from softoolbox.modeling.diagram.blocks import STATE, State
from softoolbox.modeling.diagram.lft import (
    Lft,
    append,
    embedded,
    eye,
    joined,
    parallel,
    series,
    signals,
    zeros,
)
from softoolbox.modeling.diagram.reduction import reduced
from softoolbox.numerics.checks import Array


class System(NamedTuple):
    """The sum of ``s^k y_k`` for k up to `degree`, where `lft` gives y_0, y_1, ... in turn."""

    lft: Lft
    degree: int = 0

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = self.lft.shape
        return rows // (self.degree + 1), columns

    def mixed(self, left: Array, right: Array) -> System:
        """Return ``left * self * right``, for constant matrices."""
        (y,), u = signals([self.lft], right.shape[1])
        terms = [left @ term for term in np.split(y, self.degree + 1)]
        return _lowered(joined([self.lft], [right @ u], np.vstack(terms)), self.degree)


def total(first: System, second: System) -> System:
    degree = max(first.degree, second.degree)
    return _lowered(parallel(_padded(first, degree), _padded(second, degree)), degree)


def beside(*systems: System) -> System:
    """Return the systems side by side."""
    degree = max(system.degree for system in systems)
    whole = append(*(_padded(system, degree) for system in systems))
    ends = np.cumsum([(degree + 1) * system.shape[0] for system in systems])
    rows = [own.reshape(degree + 1, -1) for own in np.split(np.arange(ends[-1]), ends[:-1])]
    return _lowered(whole.select(np.hstack(rows).ravel().tolist(), range(whole.shape[1])), degree)


def product(left: System, right: System) -> System:
    """Return ``left * right``.

    With ``[s x; y] = F [x; u]`` for the left one, an input s v moves the states by b and gives the
    output s d, where ``[b; d] = F [0; v]``. So each power of s takes a copy of F, but no state.
    """
    if not right.degree:
        return _lowered(series(right.lft, left.lft), left.degree)
    F, n = _without_states(left.lft)
    states, k = _integrators(n), right.degree
    parts = [right.lft, states, F, *[_copy(F)] * k]
    (v, x, *outputs), u = signals(parts, right.shape[1])
    moved = [y[:n] for y in outputs[1:]] + [0 * x]
    moved[0] = moved[0] + x
    feeds = [np.vstack(pair) for pair in zip(moved, np.split(v, k + 1), strict=True)]
    p = left.shape[0]
    rows = (left.degree + k + 1) * p
    terms = [embedded(y[n:], rows, u.shape[1], j * p) for j, y in enumerate(outputs)]
    whole = joined(parts, [u, outputs[0][:n], *feeds], sum(terms[1:], terms[0]))
    return _lowered(whole, left.degree + k)


def inverse(system: System) -> System:
    """Return the inverse. Raises `ZeroDivisionError` unless the highest term has one at infinity.

    Integrators solve ``sum(s^k y_k) = u`` from y_0 upwards, and the last must equal the top term.
    """
    size = system.shape[0]
    parts = [system.lft, Lft(eye(size)), *[_integrators(size)] * system.degree]
    (y, v, *x), u = signals(parts, size)
    *rates, mismatch = (
        before - term for before, term in zip([u, *x], np.split(y, system.degree + 1), strict=True)
    )
    return System(reduced(joined(parts, [v, v + mismatch, *rates], v)))


def _lowered(system: Lft, degree: int) -> System:
    """Take each power of s whose term is strictly proper into the term below: s C x = C x'."""
    while degree:
        rows, m = system.shape
        p, (F, n) = rows // (degree + 1), _without_states(system)
        top = range(n + rows - p, n + rows)
        through = reduced(F.select(top, range(n, n + m)), kept=State)
        if (through.M != 0).any():
            break
        parts = [F, _integrators(n), reduced(F.select(top, range(n)), kept=State)]
        (y, x, rate), u = signals(parts, m)
        lower = y[n:-p].copy()
        lower[-p:] += rate
        system, degree = joined(parts, [np.vstack([x, u]), y[:n], y[:n]], lower), degree - 1
    return System(reduced(system), degree)


def _without_states(system: Lft) -> tuple[Lft, int]:
    states = system.where(lambda port: port == STATE)
    return system.opened(states), len(states)


def _copy(static: Lft) -> Lft:
    return reduced(static, kept=State)


def _integrators(count: int) -> Lft:
    return Lft(eye(2 * count, k=count) + eye(2 * count, k=-count), (STATE,) * count)


def _padded(system: System, degree: int) -> Lft:
    M = system.lft.M
    more = zeros((degree - system.degree) * system.shape[0], M.shape[1])
    return Lft(np.vstack([M, more]), system.lft.ports)
