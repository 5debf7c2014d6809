"""Controllers of the plant's own order, from the Riccati equations of regularised problems.

Most plants are singular: some control is free of charge, or some measurement is free of noise. So
a little of each is added, less at every rung of a ladder. The controllers grow ever better and
ever faster. They are only starts: the search measures each on the true problem.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg
import slycot
from slycot.exceptions import SlycotError

from softoolbox.evaluate.units import signal_sizes, typical_response
from softoolbox.numerics.balancing import balance, balance_loop
from softoolbox.numerics.bilinear import bilinear
from softoolbox.numerics.checks import Array
from softoolbox.numerics.loop import Loop
from softoolbox.numerics.riccati import hamiltonian
from softoolbox.numerics.stability import is_stable
from softoolbox.problem.controller import controller_gain
from softoolbox.problem.feedthrough import unshift
from softoolbox.problem.kinds import Kind
from softoolbox.problem.plant import Plant

# The sizes of the added signals, against those of w and z.
LADDER = 10.0 ** -np.arange(0.0, 13.0)
MOST_FAILURES = 3
# Below this size, the signals that only keep modes in sight fade at half the rate. Else SLICOT
# would lose those modes long before the other signals cease to matter.
FAINTEST = 1e-4
# At this level of the H-infinity norm, in the plant's units, the central controller is the H2 one.
ENDLESS = 1e12
# The search for the least level ends within this factor of that level's distance from the floor.
BRACKET = 1.3
# It goes no nearer to the floor than this share, where the controller's fastest pole runs away.
NEAREST = 5e-4


class Rung(NamedTuple):
    """A controller, with the regular plant that it was made for. Both have the true u and y."""

    gain: Array
    plant: Plant


def ladder(kind: Kind, plant: Plant, floor: float) -> Iterator[Rung]:
    """Yield stabilising controllers that near the optimum, which is `floor` or more."""
    scaled, u, y, unit = _in_own_units(plant)
    floor, level, failures = floor / unit, ENDLESS, 0
    to_true = np.outer(np.r_[u, np.ones(plant.nstates)], np.r_[1 / y, np.ones(plant.nstates)])
    for size in LADDER:
        regular = _regularised(scaled, size)
        gain, reached = _best(kind, regular, floor, level)
        if size <= FAINTEST and not plant.dt and (gain is None or reached > floor * (1 + NEAREST)):
            # Rounding may have won. Other units of the states often hold out longer.
            other, lower = _best(kind, _for_cheap_control(regular), floor, reached)
            if other is not None and (gain is None or lower < reached):
                gain, reached = other, lower
        level = reached
        if gain is not None:
            yield Rung(gain * to_true, _with_signals(regular, 1 / u, 1 / y))
        elif (failures := failures + 1) == MOST_FAILURES:
            return


def _in_own_units(plant: Plant) -> tuple[Plant, Array, Array, float]:
    """Return the plant with responses near one, and the units of u, of y and of its norm."""
    nz, nw = plant.D11.shape
    P = typical_response(plant, plant.rate, plant.rates[0])
    u, y = signal_sizes(P, nz, nw)
    z, w = (P[:nz, nw:] * u).max(initial=0) or 1.0, 1 / ((P[nz:, :nw].T / y).max(initial=0) or 1.0)
    A, B1, B2, C1, C2, D11, D12, D21, D22 = _with_signals(plant, u, y).matrices
    plant = plant.with_matrices([A, B1 * w, B2, C1 / z, C2, D11 * w / z, D12 / z, D21 * w, D22])
    _, scale = balance_loop(plant.whole._replace(A=plant.generator))
    return plant.rescaled(scale), u, y, z / w


def _with_signals(plant: Plant, u: Array, y: Array) -> Plant:
    """Return the plant with `u` and `y` as the units of its controls and measurements."""
    A, B1, B2, C1, C2, D11, D12, D21, D22 = plant.matrices
    y = y[:, None]
    return plant.with_matrices([A, B1, B2 * u, C1, C2 / y, D11, D12 * u, D21 / y, D22 * u / y])


def _regularised(plant: Plant, size: float) -> Plant:
    """Add noise of this size to u and y, and weigh both with it in z.

    Then D12 and D21 have full rank, and no mode that the loop can move hides from w or z.
    """
    A, B1, B2, C1, C2, D11, D12, D21, D22, dt = plant
    to_u, to_y = np.hsplit(size * np.eye(sum(plant.gain_shape)), [plant.gain_shape[0]])
    faint = max(1.0, math.sqrt(FAINTEST / size))
    return Plant(
        A,
        np.hstack([B1, faint * B2 @ to_u.T]),
        B2,
        np.vstack([C1, faint * to_y @ C2]),
        C2,
        scipy.linalg.block_diag(D11, 0 * to_u @ to_u.T),
        np.vstack([D12, to_u]),
        np.hstack([D21, to_y.T]),
        D22,
        dt,
    )


def _for_cheap_control(plant: Plant) -> Plant:
    """Return the plant in state units that balance the Hamiltonian of its regulator."""
    A, _, B2, C1, _, _, D12, *_ = plant
    G = B2 @ np.linalg.pinv(D12, rtol=0)
    _, scale = balance(abs(hamiltonian(A, G @ G.T, C1.T @ C1)))
    return plant.rescaled(np.sqrt(scale[: len(A)] / scale[len(A) :]))


def _best(kind: Kind, plant: Plant, floor: float, high: float) -> tuple[Array | None, float]:
    """Return the best controller of a regular plant, and its level, which is at most `high`."""
    return (
        _least_level(plant, floor, high) if kind is Kind.HINF else (_central(plant, ENDLESS), 0.0)
    )


def _least_level(plant: Plant, floor: float, high: float) -> tuple[Array | None, float]:
    """Bisect for the least level of the norm, from `high` down; return its controller and it."""
    near, far, gain = max(NEAREST * floor, 1 / ENDLESS), high - floor, None
    distance = near
    while True:
        if (found := _central(plant, floor + distance)) is None:
            near = distance
        else:
            far, gain = distance, found
        if far <= BRACKET * near:
            return _central(plant, floor + far) if gain is None else gain, floor + far
        distance = math.sqrt(near * far)


def _central(plant: Plant, level: float) -> Array | None:
    """Return the central controller for a level of the H-infinity norm, if it stabilises."""
    try:
        if not plant.dt:
            gain = controller_gain(_glover_doyle(plant.whole, plant.gain_shape, level))
        elif level < ENDLESS:
            # SLICOT's routine for discrete time loses its digits far above the least level.
            mapped = bilinear(plant.whole._replace(A=plant.generator))
            gain = controller_gain(_to_discrete(_glover_doyle(mapped, plant.gain_shape, level)))
        else:
            gain = unshift(controller_gain(_discrete_lqg(plant)), plant.D22)
        closed = plant.augmented_for(gain).closed(gain)
        return gain if is_stable(closed.generator, bool(plant.dt)) else None
    except (SlycotError, ValueError):  # the second includes LinAlgError
        return None


def _glover_doyle(system: Loop, gain_shape: tuple[int, int], level: float) -> Loop:
    (A, B, C, D), (ncon, nmeas) = system, gain_shape
    found = slycot.sb10fd(len(A), B.shape[1], len(C), ncon, nmeas, level, A, B, C, D, tol=1e-14)
    return Loop(*found[:4])


def _to_discrete(controller: Loop) -> Loop:
    """Undo the bilinear map."""
    A, B, C, D = controller
    M = np.linalg.inv(np.eye(len(A)) - A)
    return Loop(M + A @ M, math.sqrt(2) * M @ B, math.sqrt(2) * C @ M, D + C @ M @ B)


def _discrete_lqg(plant: Plant) -> Loop:
    """Return the H2 controller for D22 = 0. It makes use of the current measurement."""
    A, B1, B2, C1, C2, D11, D12, D21, *_ = plant
    X = scipy.linalg.solve_discrete_are(A, B2, C1.T @ C1, D12.T @ D12, s=C1.T @ D12)
    Y = scipy.linalg.solve_discrete_are(A.T, C2.T, B1 @ B1.T, D21 @ D21.T, s=B1 @ D21.T)
    effort = np.linalg.inv(D12.T @ D12 + B2.T @ X @ B2)
    noise = np.linalg.inv(D21 @ D21.T + C2 @ Y @ C2.T)
    F, F0 = -effort @ (B2.T @ X @ A + D12.T @ C1), -effort @ (B2.T @ X @ B1 + D12.T @ D11)
    L, D = -(A @ Y @ C2.T + B1 @ D21.T) @ noise, (F @ Y @ C2.T + F0 @ D21.T) @ noise
    return Loop(A + B2 @ (F - D @ C2) + L @ C2, B2 @ D - L, F - D @ C2, D)
