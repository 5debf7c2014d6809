"""The value that a goal reaches on a loop with delays, which the search sees as Padé models."""

from __future__ import annotations

import itertools
import math

import numpy as np

from softoolbox.evaluate.reached import reached
from softoolbox.evaluate.response import INFINITY
from softoolbox.evaluate.value import value
from softoolbox.numerics.checks import Array
from softoolbox.problem.blocks import DelayBlock
from softoolbox.problem.fractional_family import PADE_ORDER, FractionalFamily
from softoolbox.problem.kinds import Kind
from softoolbox.problem.problem import Requirement

ORDERS = tuple(PADE_ORDER * 2**k for k in range(4))
# What two orders of Padé model agree on, to this share, holds for the delay itself.
AGREED = 1e-6
# An order that is this near is good enough for the search.
NEAR = 1e-4


def reached_with_delays(
    requirement: Requirement, family: FractionalFamily, point: Array, gain: Array
) -> tuple[float, bool, Array]:
    """Return the true value, whether it is doubtful, and a point whose Padé models show it."""
    points = [family.with_pade_order(point, order) for order in ORDERS]
    values = [value(requirement, family.at(points[0]), gain)]
    for lower, higher in itertools.pairwise(points):
        values.append(value(requirement, family.at(higher), gain))
        if _share_a_bad_pole(requirement, family, lower, higher, gain) or (
            math.isclose(*values[-2:], rel_tol=AGREED) and values[-1] < math.inf
        ):
            first = next(
                i for i, v in enumerate(values) if math.isclose(v, values[-1], rel_tol=NEAR)
            )
            true, is_doubtful, _ = reached(requirement, family.at(higher), gain)
            return (
                true,
                is_doubtful,
                points[first] if first or len(point) > len(family.reals) else point,
            )
    if requirement.kind is Kind.HINF and values[-1] < math.inf:
        # The ripple goes on beyond any Padé model, but a gain at one frequency is always reached.
        grid = delay_grid(family, point, gain, requirement.band)
        gains = np.linalg.norm(exact_response(family, point, gain, grid), 2, axis=(1, 2))
        return float(gains.max()), False, points[-1]
    return min(values[-2:]), not min(values[-2:]) < requirement.ceiling, points[-1]


def _share_a_bad_pole(
    requirement: Requirement, family: FractionalFamily, lower: Array, higher: Array, gain: Array
) -> bool:
    """Say whether both models have one pole that breaks the requirement, and is thus real."""
    edge = (
        -requirement.region.decay if requirement.kind is Kind.REGION and requirement.region else 0.0
    )
    try:
        first, second = (
            np.linalg.eigvals(family.at(x).augmented_for(gain).closed(gain).A)
            for x in (lower, higher)
        )
    except np.linalg.LinAlgError:
        return False
    bad = second[second.real >= edge]
    return bool((abs(first[:, None] - bad) <= AGREED * abs(bad)).any())


def delay_times(family: FractionalFamily, point: Array) -> Array:
    """Return the time of the delay on each of the channels that have one."""
    values = family.place(point).parameters
    delays = [block for block in family.blocks if isinstance(block, DelayBlock)]
    return np.repeat(
        [values.get(b.parameter or "", b.time) for b in delays], [b.repeats for b in delays]
    )


def exact_response(family: FractionalFamily, point: Array, gain: Array, omega: Array) -> Array:
    """Return the closed loop's response at some frequencies, with the delays themselves."""
    A, B, C, D = family.opened(point, DelayBlock).augmented_for(gain).closed(gain).loop
    M = C @ np.linalg.solve(1j * omega[:, None, None] * np.eye(len(A)) - A, B) + D
    lags = np.exp(-1j * np.outer(omega, delay_times(family, point)))[..., None]
    c = lags.shape[1]
    p = np.linalg.solve(np.eye(c) - lags * M[:, :c, :c], lags * M[:, :c, c:])
    return M[:, c:, c:] + M[:, c:, :c] @ p


def delay_grid(
    family: FractionalFamily, point: Array, gain: Array, band: tuple[float, float] | None
) -> Array:
    """Return frequencies that follow the ripple of the delays over some turns in each decade."""
    low, high = band or (0.0, INFINITY)
    rates = family.at(point).augmented_for(gain).closed(gain).rates
    turn = 2 * math.pi / (delay_times(family, point).max() or 1 / rates[-1])
    starts = np.geomspace(rates[0] / 100, 100 * rates[-1], 200)
    ripple = starts[starts > turn][::4, None] + np.linspace(0, turn, 100)
    return np.unique(np.r_[starts, ripple.ravel(), np.linspace(0, 10 * turn, 1000)].clip(low, high))
