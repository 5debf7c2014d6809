"""Static H-infinity loop shaping in continuous time: the alpha sweep and cone complementarity.

Prempain, "A comparison of two algorithms for the static H-infinity loop shaping problem", IFAC
World Congress 2005. A static gain has a cost under g exactly when R > 0 and S = R^-1 satisfy
`output_condition` and `input_condition`. Cone complementarity drives S towards R^-1. The sweep
replaces the first condition by a stronger one in R, which leaves an LMI.
"""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import cvxpy as cp
import numpy as np
from numpy import eye

from softoolbox.methods.published.blocks import (
    He,
    Matrix,
    Scalar,
    root,
    symmetric,
    symmetric_unknown,
)
from softoolbox.methods.published.effort import affordable
from softoolbox.methods.published.scaling import in_natural_units, units_of
from softoolbox.methods.published.search import CONVERGED, ITERATION_LIMIT, SOLVER_FAILED, Search
from softoolbox.methods.published.solver import MARGINS, Feasibility, Program, riccati
from softoolbox.numerics.checks import Array
from softoolbox.problem.plant import Plant

if TYPE_CHECKING:
    from softoolbox.methods.published.options import AlphaSweep, ConeComplementarity

PAPER_POINTS = 80
PAPER_ITERATIONS = 150
# Enough for a coarse pass, and to close in on the best point of the paper's grid from there.
COARSE_POINTS, FEWEST_POINTS = 8, 15
# A state whose LQG characteristic value is under this moves the margin 1 / g by about as little.
NEGLIGIBLE = 1e-7
# The paper's weight on g. Under it, g is lost in the solver's tolerance.
LEAST_WEIGHT = 1e-7
# In scaled time: the pace given to an integrator, and the margin asked of stability alone.
SLOWEST, STABILITY_MARGIN = 1e-6, 1e-3
# The shares of the cost that refinement gives up to let the gain move.
FIRST_SLACK, LEAST_SLACK = 0.1, 3e-4

# A cost this many times the least of any controller is worth a second sweep.
FAR = 10.0

# From L(alpha) to a gain, if there is one.
Test: TypeAlias = Callable[[Array], Array | None]


class Shaped(NamedTuple):
    """The shaped plant Gs."""

    A: Array
    B: Array
    C: Array

    def injection(self, alpha: float = 1.0) -> Array:
        """Return L(alpha) = -Y C', where A Y + Y A' - alpha Y C'C Y + B B' = 0."""
        return -_riccati(self.A.T, alpha**0.5 * self.C.T, self.B.T) @ self.C.T

    def least_cost(self) -> float:
        """Return the cost that no controller of any order beats."""
        XY = _riccati(*self) @ _riccati(self.A.T, self.C.T, self.B.T)
        return math.sqrt(1 + abs(np.linalg.eigvals(XY)).max())


def output_condition(Gs: Shaped, L: Matrix, S: Matrix, g: Scalar) -> Matrix:
    """Inequality (1), negative definite."""
    A, _, C = Gs
    return He(S @ (A + L @ C)) - g * (C.T @ C)


def input_condition(Gs: Shaped, L: Matrix, R: Matrix, g: Scalar) -> Matrix:
    """Inequality (2), negative definite."""
    C, I = Gs.C, eye(len(Gs.C))
    return symmetric([
        [stabilisable(Gs, R, g)],
        [C @ R,                   -g * I],
        [-L.T,                    I,       -g * I],
    ])  # fmt: skip


def stabilisable(Gs: Shaped, R: Matrix, g: Scalar) -> Matrix:
    """The corner of (2), which is all that stabilisation asks for."""
    return He(Gs.A @ R) - g * (Gs.B @ Gs.B.T)


def observer_condition(Gs: Shaped, L: Matrix, R: Matrix) -> Matrix:
    """Inequality (3), negative definite, which implies (1) for S = R^-1."""
    return He((Gs.A + L @ Gs.C) @ R)


def bounded_real(Gs: Shaped, L: Array, R: Matrix, K: Matrix, g: Scalar) -> Matrix:
    """Negative definite only if K has a cost under g, with the coprime factors that L gives."""
    A, B, C = Gs
    Acl, Bcl = A + B @ K @ C, B @ K - L
    Dcl = cp.vstack([K, eye(len(C))])
    return symmetric([
        [He(Acl @ R)],
        [Dcl @ (C @ R),  -g * eye(Dcl.shape[0])],
        [Bcl.T,          Dcl.T,                  -g * eye(len(C))],
    ])  # fmt: skip


def sweep(search: Search, options: AlphaSweep) -> str:
    """Solve (2) and (3) for each alpha, and keep the gain whose true cost is least."""
    try:
        return _run(search, lambda task: _sweep(task, options))
    finally:
        search.history.sort(key=lambda pair: pair[0])


def cone_complementarity(search: Search, options: ConeComplementarity) -> str:
    """Drive S towards R^-1 under (1) and (2), and recover a gain wherever R allows one."""
    return _run(search, lambda task: _complement(task, options))


class _Task(NamedTuple):
    """A balanced plant, and the unit of each entry of its gain.

    For stabilisation alone, `edge` is what the real parts of the poles must be under.
    """

    search: Search
    Gs: Shaped
    unit: Array
    edge: float | None = None
    is_transposed: bool = False

    def transposed(self) -> _Task:
        A, B, C = self.Gs
        return self._replace(Gs=Shaped(A.T, C.T, B.T), unit=self.unit.T, is_transposed=True)

    def for_caller(self, K: Array) -> Array:
        return (self.unit * K).T if self.is_transposed else self.unit * K

    @property
    def is_done(self) -> bool:
        best = self.search.best
        return self.edge is not None and best is not None and best.cost <= self.edge

    def negated(self, M: Matrix) -> Matrix:
        """Return -M with the rows of the states scaled, so that slow and fast ones count alike."""
        pace = np.linalg.norm(self.Gs.A, axis=1) + SLOWEST
        scale = np.r_[pace**-0.5, np.ones(M.shape[0] - len(pace))]
        return cp.multiply(-np.outer(scale, scale), M)

    def recover(self, L: Array, R: Array) -> tuple[Array, float] | None:
        """Return the best gain that has the Lyapunov matrix R, with its g."""
        K, g = cp.Variable(self.unit.shape), cp.Variable()
        program = Program(g, [self.negated(bounded_real(self.Gs, L, R, K, g))])
        found = program.estimate(self.search.deadline, 0.0)
        return (self.for_caller(K.value), float(g.value)) if found else None

    def recover_stabilising(self, R: Array, margin: float) -> Array | None:
        """Return the least gain for which R shows stability by a margin."""
        (A, B, C), K = self.Gs, cp.Variable(self.unit.shape)
        program = Program(cp.norm(K, "fro"), [self.negated(He((A + B @ K @ C) @ R))])
        return self.for_caller(K.value) if program.estimate(self.search.deadline, margin) else None


def _run(search: Search, algorithm: Callable[[_Task], str]) -> str:
    def on(task: _Task) -> str:
        if len(task.Gs.A):
            return algorithm(task)
        search.offer(0 * task.unit)
        return "u does not reach y, so the gain is zero"

    def stabilises(plants: list[Plant], edge: float) -> bool:
        (plant,), units = in_natural_units(plants)
        on(task := _Task(search, _balanced(plant), units.gain, edge))
        return task.is_done

    if search.is_stabilisation:
        return search.stabilise(stabilises)
    # The cost depends on the units of u and y, so those stay as they are.
    return on(_Task(search, _balanced(search.plants[0]), np.ones(search.mask.shape)))


def _sweep(task: _Task, options: AlphaSweep) -> str:
    search, count = task.search, task.search.settings.starts
    alphas = options.alphas or _grid(count or PAPER_POINTS)
    budget = affordable(2 * options.work(search.problem), FEWEST_POINTS, PAPER_POINTS)
    points = len(alphas) if options.alphas or count else budget
    # The transposed loop has the same cost, but (3) is another restriction on it.
    sides = [task, task.transposed()][: 1 + options.transpose]
    # Where the cost is too ill-conditioned to minimise, stability alone may still be found.
    tests = [_shaping_test, _stabilisation_test][task.edge is not None :]
    winner, good_enough = None, FAR * task.Gs.least_cost()
    for test in tests:
        for side in sides:
            if _visit(side, alphas, points, test(side)):
                winner = side
            if task.is_done or (
                task.edge is None and search.best and search.best.cost < good_enough
            ):
                break
        if winner is not None:
            if options.refine and task.edge is None:
                _refine(winner, budget // 3)
            return "swept the transposed plant" if winner.is_transposed else "swept"
    return f"none of {points} values of alpha gave a stabilising gain"


def _grid(count: int) -> list[float]:
    return np.geomspace(0.01, 100, count).tolist() if count > 1 else [1.0]


def _shaping_test(task: _Task) -> Test:
    """Minimise g under (2) and (3), and recover the gain."""
    Gs = task.Gs
    R, g, L = symmetric_unknown(len(Gs.A)), cp.Variable(), cp.Parameter(Gs.C.T.shape)
    conditions = [input_condition(Gs, L, R, g), observer_condition(Gs, L, R)]
    program = Program(g, [R, *map(task.negated, conditions)])

    def test(injection: Array) -> Array | None:
        L.value = injection
        result = program.estimate(task.search.deadline) and task.recover(injection, R.value)
        return result[0] if result else None

    return test


def _stabilisation_test(task: _Task) -> Test:
    """Solve (3) with the corner of (2), and recover a stabilising gain."""
    Gs, n = task.Gs, len(task.Gs.A)
    R, g, L = symmetric_unknown(n), cp.Variable(), cp.Parameter(Gs.C.T.shape)
    conditions = [stabilisable(Gs, R, g), observer_condition(Gs, L, R)]
    # The conditions are homogeneous, so the size of R is free to fix.
    program = Feasibility([R, *map(task.negated, conditions)], [cp.trace(R) == n])

    def test(injection: Array) -> Array | None:
        L.value = injection
        if not program.solve(task.search.deadline):
            return None
        # By the projection lemma, some gain has any margin that is less than theirs.
        return task.recover_stabilising(R.value, max(program.margin.value / 2, 0.0))

    return test


def _visit(task: _Task, alphas: Sequence[float], count: int, test: Test) -> bool:
    """Run a test at `count` of the alphas, and say whether that gave a better gain."""
    search, Gs = task.search, task.Gs
    best, history, search.history = search.best, search.history, []
    costs: dict[int, float] = {}
    try:
        for index in _coarse_to_fine(len(alphas), count, costs):
            alpha, K = alphas[index], None
            with contextlib.suppress(np.linalg.LinAlgError):
                L = Gs.injection(alpha)
                K = test(L) if np.linalg.eigvals(Gs.A + L @ Gs.C).real.max() < 0 else None
            costs[index] = _score(search, K, alpha)
            if task.is_done:
                break
    finally:
        if search.best is best and best is not None:  # the history is of the sweep that won
            search.history = history
    return search.best is not best


def _score(search: Search, K: Array | None, alpha: float) -> float:
    """Offer a gain at its true cost, for away from alpha = 1 the LMI's g bounds another."""
    return search.step(K, None if K is None else search.measure(K), at=alpha, alpha=alpha)


def _refine(task: _Task, rounds: int) -> None:
    """Solve the inequality of the recovery for R and for K in turn, with the true L.

    The least g leaves R on the edge of its set, where K has no room. So R is taken from the middle
    of the set for a slightly higher g, and that slack shrinks whenever a round gains too little.
    """
    search, slack = task.search, FIRST_SLACK
    L, R = task.Gs.injection(), symmetric_unknown(len(task.Gs.A))
    for _ in range(rounds):
        assert search.best is not None
        K, cost, _, details = search.best
        centre = Program(
            0,
            [
                R,
                task.negated(
                    bounded_real(
                        task.Gs, L, R, K.T if task.is_transposed else K, cost * (1 + slack)
                    )
                ),
            ],
        )
        if centre.estimate(search.deadline, 0.0) and (result := task.recover(L, R.value)):
            _score(search, result[0], details["alpha"])
        if search.best.cost > cost * (1 - slack / 10) and (slack := slack / 4) < LEAST_SLACK:
            return


def _coarse_to_fine(count: int, budget: int, costs: dict[int, float]) -> Iterator[int]:
    """Yield `budget` indices of a grid, reading `costs` as the caller fills it in.

    A coarse pass goes out from the middle, and the rest close in on the best so far. So a sweep
    that is cut short has still looked everywhere.
    """
    middle, stride = count // 2, max(count // COARSE_POINTS, 1)
    yield from sorted(range(middle % stride, count, stride), key=lambda i: abs(i - middle))
    while len(costs) < budget:
        best, seen = min(costs, key=costs.__getitem__), [-1, *sorted(costs), count]
        gaps = [(low, high) for low, high in itertools.pairwise(seen) if high - low > 1]
        low, high = min(
            gaps, key=lambda gap: (min(abs(end - best) for end in gap), gap[0] - gap[1])
        )
        yield (low + high) // 2


def _complement(task: _Task, options: ConeComplementarity) -> str:
    search, Gs = task.search, task.Gs
    n, L = len(Gs.A), Gs.injection()
    R, S, g = symmetric_unknown(n), symmetric_unknown(n), cp.Variable(nonneg=True)
    R_old, S_old = cp.Parameter((n, n), value=eye(n)), cp.Parameter((n, n), value=eye(n))
    weight = cp.Parameter(nonneg=True, value=options.weight)
    second = input_condition(Gs, L, R, g) if task.edge is None else stabilisable(Gs, R, g)
    conditions = [task.negated(output_condition(Gs, L, S, g)), task.negated(second)]
    # The paper's objective times its eps, which is `weight`.
    objective = cp.trace(S @ R_old + R @ S_old) + weight * g
    program = Program(objective, conditions, [symmetric([[R], [eye(n), S]]) >> 0])
    # Without a cost to keep it away, a gain would lie on the very edge of stability.
    margin = MARGINS[0] if task.edge is None else STABILITY_MARGIN
    before = math.inf
    steps = affordable(options.work(search.problem), FEWEST_POINTS, PAPER_ITERATIONS)
    for _ in range(options.max_iterations or steps):
        if not program.estimate(search.deadline, margin):
            return SOLVER_FAILED
        R_old.value, S_old.value = R.value, S.value
        if task.edge is None:
            cost = search.step(*task.recover(L, R.value) or (None, None))
        else:
            cost = search.step(task.recover_stabilising(R.value, margin / 2), task.edge)
        now = objective.value / weight.value
        is_settled = abs(before - now) < options.tolerance
        # A gain whose bound is well above g shows that S is not yet the inverse of R.
        if task.is_done or (is_settled and cost <= g.value * (1 + options.tolerance)):
            return CONVERGED
        if is_settled:
            if weight.value < 2 * LEAST_WEIGHT:
                return "S did not reach the inverse of R"
            weight.value /= 10
        before = now
    return ITERATION_LIMIT


def _balanced(plant: Plant) -> Shaped:
    """Return a minimal realisation in which the two Riccati solutions are equal and diagonal.

    Then R is near the identity, for it lies between multiples of the one and of the other's
    inverse. Time is scaled too, which changes no cost.
    """
    plant = plant.channel([], [])
    units = units_of([plant])
    plant, speed = plant.rescaled(units.x), units.rate
    A, B, C = plant.A / speed, plant.B2 / speed**0.5, plant.C2 / speed**0.5
    if B.any() and C.any():  # those units suit a scaled u and y; here B and C must be evened out
        ratio = (np.linalg.norm(B) / np.linalg.norm(C)) ** 0.5
        B, C = B / ratio, C * ratio
    X, Y = root(_riccati(A, B, C)), root(_riccati(A.T, C.T, B.T))
    U, values, Vt = np.linalg.svd(X @ Y)
    kept = values > NEGLIGIBLE
    left, right = (M[:, kept] / values[kept] ** 0.5 for M in (X @ U, Y @ Vt.T))
    return Shaped(left.T @ A @ right, left.T @ B, C @ right)


def _riccati(A: Array, B: Array, C: Array) -> Array:
    """Return the stabilising X of A'X + X A - X B B'X + C'C = 0."""
    return riccati(A, B, C.T @ C, eye(B.shape[1]))
