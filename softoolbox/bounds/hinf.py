"""The full-order optimum of the H-infinity norm, by a search that rises only on evidence."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from softoolbox.bounds.axis import pinned_gain
from softoolbox.bounds.control import Control, control_problem, shifts
from softoolbox.bounds.rounding import CANCELLED, jittered, less_noise
from softoolbox.bounds.standard import balanced, continuous
from softoolbox.evaluate.modes import decompose
from softoolbox.evaluate.response import Response
from softoolbox.numerics.checks import Array
from softoolbox.numerics.riccati import checked_solution
from softoolbox.problem.plant import Plant

# The relative width at which bisection ends. A step on a large plant takes a second.
TOLERANCE = 1e-7
LARGE_TOLERANCE = 1e-3
LARGE = 100
# The search comes down in strides of this factor, and gives up this far under its start.
STRIDE = 4.0
DEPTH = 1e-12
# An eigenvalue of the Hamiltonian with less damping than this may lie on the axis.
NEAR_AXIS = 1e-6
MOST_FREQUENCIES = 40
# A negative eigenvalue of more than this share of a Riccati solution is no rounding error.
NEGATIVE = 1e-9


def hinf_optimum(plant: Plant, low: float, high: float, tolerance: float = 0.0) -> float:
    """Return the infimum of the norm over all stabilising controllers, clipped to [low, high]."""
    plant, unit, _ = balanced(continuous(plant))
    first, second = _Plant(plant), _Plant(jittered(plant))
    tolerance = max(tolerance, LARGE_TOLERANCE if plant.nstates > LARGE else TOLERANCE)
    known = max(low / unit, less_noise(first.floor(), second.floor()))
    # Under this the norm is lost in the rounding of the plant's entries, which are near one.
    least = max(known * (1 + tolerance), CANCELLED, DEPTH * high / unit)
    found = _last_true(first.exceeds, least, high / unit, tolerance)
    below, above = found / (1 + tolerance), found * (1 + 2 * tolerance)
    if found and (not second.exceeds(below) or second.exceeds(above)):
        found = less_noise(found, _last_true(second.exceeds, least, high / unit, tolerance))
    return max(low, unit * max(known, found))


def _last_true(
    test: Callable[[float], bool | None], low: float, high: float, tolerance: float
) -> float:
    """Return about the largest number in [low, high] that passes `test`; 0 if none is found."""
    if not low <= high:
        return 0.0
    if test(high):
        return high
    # Far under the optimum a test is ill conditioned, so the search starts at the top.
    while not (verdict := test(bottom := max(low, high / STRIDE))) and bottom > low:
        high = bottom
    if verdict is False:
        return 0.0
    passed = bottom if verdict else 0.0
    while high > bottom * (1 + tolerance):
        if test(middle := math.sqrt(bottom * high)):
            passed = bottom = middle
        else:
            high = middle
    return passed


class _Plant:
    """Tests levels of the norm on one plant."""

    def __init__(self, plant: Plant) -> None:
        self.sides = [(side, control_problem(side)) for side in (plant, plant.dual())]
        problems = [problem for _, problem in self.sides]
        self.games = [[_Game(each.shifted(s)) for each in problems] for s in shifts(*problems)]

    def floor(self) -> float:
        """Return the bound that single frequencies give, which needs no Riccati solution."""
        on_axis = [pinned_gain(side, problem) for side, problem in self.sides]
        return max(*on_axis, *(game.least_gain(abs(game.response.poles)) for game in self.games[0]))

    def exceeds(self, gamma: float) -> bool | None:
        """Say whether the optimum is above `gamma`; None if rounding leaves that in doubt."""
        for control, estimation in self.games:
            try:
                X, Y = control.value(gamma), estimation.value(gamma)
            except _Unattainable:
                return True
            if X is not None and Y is not None:
                return bool(np.linalg.eigvals(X @ Y).real.max(initial=0) > gamma**2)
        return None


class _Unattainable(Exception):
    """Even a controller that sees x and w cannot keep the norm under gamma."""


class _Game:
    """The game between v and w in a regular problem."""

    def __init__(self, problem: Control) -> None:
        self.problem = problem

    def value(self, gamma: float) -> Array | None:
        """Return the Riccati solution in the plant's states; None if in doubt.

        Raises `_Unattainable` if there is none.
        """
        problem = self.problem
        if problem.D.size and np.linalg.norm(problem.D, 2) >= gamma * (1 - CANCELLED):
            raise _Unattainable
        X, eigenvalues = checked_solution(problem.hamiltonian(gamma))
        near_axis = eigenvalues[abs(eigenvalues.real) <= NEAR_AXIS * abs(eigenvalues)]
        if self.least_gain(abs(near_axis.imag)) > gamma:
            raise _Unattainable
        if X is None:
            return None
        # X is positive semidefinite exactly when its feedback stabilises.
        if np.linalg.eigvals(problem.loop(X).A).real.max(initial=0) == 0:
            return problem.lifted(X)
        if np.linalg.eigvalsh(X)[0] < -NEGATIVE * abs(X).max():
            raise _Unattainable
        return None

    def least_gain(self, marks: Array) -> float:
        """Return a gain from w to z that no v can lower, at 0 or between some frequencies."""
        if not len(marks):
            return 0.0
        edges = np.unique(np.r_[0, marks, 4 * marks.max()])
        frequencies = np.r_[0, (edges[:-1] + edges[1:]) / 2]
        # Crossings bound the high stretches in turn, so an odd stride cannot miss them all.
        T = self.response(frequencies[:: 1 + 2 * (len(frequencies) // MOST_FREQUENCIES)])
        T = T[np.isfinite(T).all(axis=(1, 2))]
        from_w, from_v = np.split(T, [self.problem.B1.shape[1]], axis=2)
        out_of_reach = np.linalg.qr(from_v, mode="complete").Q[:, :, from_v.shape[2] :]
        gains = np.linalg.svdvals(out_of_reach.conj().mT @ from_w).max(axis=1, initial=0)
        return float((gains - CANCELLED * np.linalg.norm(from_w, axis=(1, 2))).max(initial=0))

    @cached_property
    def response(self) -> Response:
        """The response under a feedback. Any will do, but the LQ one conditions it best."""
        X, _ = checked_solution(self.problem.hamiltonian())
        loop = Plant.partition(self.problem.loop(0 * self.problem.A if X is None else X), 0, 0, 0.0)
        return Response(loop, decompose(loop), careful=True)
