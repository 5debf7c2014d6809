"""Static output feedback with a guaranteed LQ cost: Riccati iterations, and two LMIs in turn.

Vesely, "Static output feedback controller design". P is a guaranteed cost if the loop is stable and
x0' P x0 bounds the cost from every x0. No algorithm here minimises the cost or is sure to converge.
The paper's F is K here, and its state feedback K is Ks.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import cvxpy as cp
import numpy as np
from numpy import eye
from numpy.linalg import LinAlgError, inv, norm, solve

from softoolbox.methods.published.blocks import (
    He,
    Matrix,
    masked_unknown,
    root,
    symmetric,
    symmetric_unknown,
)
from softoolbox.methods.published.effort import affordable
from softoolbox.methods.published.scaling import in_natural_units
from softoolbox.methods.published.search import CONVERGED, ITERATION_LIMIT, Search, Stop
from softoolbox.methods.published.solver import Feasibility, Program, is_positive, riccati
from softoolbox.numerics.checks import Array
from softoolbox.numerics.lyapunov import Lyapunov
from softoolbox.problem.method import Deadline

if TYPE_CHECKING:
    from softoolbox.methods.published.options import GuaranteedCost, RiccatiIteration

MOST_ITERATIONS = 5000
# An iteration has diverged once P is this many times the cost of the best state feedback.
DIVERGED = 1e9
# No fixed point is in sight if, over so many iterations, the steps keep this share of their size.
PATIENCE, PROGRESS = 300, 0.9
# The share of each step that the weighted form takes.
DAMPING = 0.3
# The accuracy to which P can settle when it comes from an LMI.
LMI_TOLERANCE = 1e-6
# Where step 2 fails, the paper says to change Q and R. Raised by these factors in step 1, they give
# other solutions of the same inequality, so the guarantee is still for the caller's own weights.
RAISED_WEIGHTS = tuple((q, r) for r in (1.0, 4.0, 30.0, 1e3) for q in (1.0, 10.0, 1e3))


class Regulator(NamedTuple):
    """A plant with its weights, and the entries of K that are free."""

    A: Array
    B: Array
    C: Array
    Q: Array
    R: Array
    mask: Array
    discrete: bool

    def riccati(self, Q: Array, R: Array | None = None) -> Array:
        return riccati(self.A, self.B, Q, self.R if R is None else R, self.discrete)

    def W(self, P: Array) -> Array:
        """Return the weight on a departure from the LQ gain."""
        return self.R + self.B.T @ P @ self.B if self.discrete else self.R

    def lq_gain(self, P: Array) -> Array:
        return -solve(self.W(P), self.B.T @ P @ self.A if self.discrete else self.B.T @ P)

    def lyapunov(self, Ks: Array) -> Lyapunov | None:
        """Return the Lyapunov equations of the loop under u = Ks x, if it is stable."""
        Acl = self.A + self.B @ Ks
        poles = np.linalg.eigvals(Acl)
        is_stable = (abs(poles) - 1 if self.discrete else poles.real).max() < 0
        return Lyapunov(Acl, self.discrete) if is_stable else None

    def split(self, Ks: Array, metric: Array) -> Array:
        """Return the K that makes L = K C - Ks least, in the norm of L times `metric`."""
        K = np.zeros(self.mask.shape)
        for row, wanted, free in zip(K, Ks @ metric, self.mask, strict=True):
            seen = self.C[free] @ metric
            # With unit rows, the rank that is found does not depend on the units of y.
            sizes = np.where(seen.any(axis=1), norm(seen, axis=1), 1.0)
            row[free] = np.linalg.lstsq(seen.T / sizes, wanted)[0] / sizes
        return K


class Iterate(NamedTuple):
    """A cost matrix, the state feedback that it gives, and L = K C - Ks."""

    P: Array
    Ks: Array
    L: Array


def algorithm_a_weights(plant: Regulator, last: Iterate) -> tuple[Array, Array]:
    """Return Qc and Rc, the weights of Algorithm A's Riccati equation."""
    (P, Ks, L), Q, R = last, plant.Q, plant.R
    X = L + plant.B.T @ P
    Qc = Q + X.T @ X - Ks.T @ R @ Ks - L.T @ L + (Ks + L).T @ R @ (Ks + L)
    return Qc, inv(eye(len(R)) + inv(R))


def algorithm_b_weights(plant: Regulator, last: Iterate, sign: int = 1) -> tuple[Array, Array]:
    """Return Qda and Qdb of Algorithm B. The paper's figures come from the wrong `sign` of L."""
    (P, Ks, L), B, W = last, plant.B, plant.W(last.P)
    X = -plant.lq_gain(P) / 2**0.5 + sign * 2**0.5 * L
    Qda = X.T @ W @ X + (Ks + L).T @ B.T @ P @ B @ (Ks + L)
    return Qda, -2 * Ks.T @ W @ Ks - 2 * L.T @ W @ L


def printed_step(plant: Regulator, last: Iterate) -> Array:
    """Algorithm A or B as stated."""
    if plant.discrete:
        return plant.riccati(plant.Q + algorithm_b_weights(plant, last)[0])
    return plant.riccati(*algorithm_a_weights(plant, last))


def exact_step(plant: Regulator, last: Iterate) -> Array:
    """Algorithm A or B, rearranged to converge more often. At a fixed point P is the true cost."""
    if not plant.discrete:
        return departure_step(plant, last)
    KC = last.Ks + last.L
    return plant.riccati(plant.Q + sum(algorithm_b_weights(plant, last)) + KC.T @ plant.R @ KC)


def departure_step(plant: Regulator, last: Iterate) -> Array:
    """Add to Q what it costs to depart from the LQ gain by L."""
    return plant.riccati(plant.Q + last.L.T @ plant.W(last.P) @ last.L)


def figures_step(plant: Regulator, last: Iterate) -> Array:
    """Algorithm A or B with the slip of sign that gives the paper's printed gains."""
    if plant.discrete:
        return plant.riccati(plant.Q + sum(algorithm_b_weights(plant, last, sign=-1)))
    X = plant.B.T @ last.P - last.L
    return plant.riccati(plant.Q + X.T @ X, algorithm_a_weights(plant, last)[1])


def projection_step(plant: Regulator, last: Iterate) -> Array:
    """Algorithm E, whose first pass is Corollary 4."""
    KC = last.Ks + last.L
    return plant.riccati(plant.Q - KC.T @ plant.R @ KC)


def riccati_inequality(plant: Regulator, S: Matrix, credit: Matrix = 0) -> Matrix:
    """Negative definite when P = S^-1 has A'P + PA - P B R^-1 B'P + Q < P credit P."""
    A, B, _, Q, R = plant[:5]
    return symmetric([
        [He(A @ S) - B @ solve(R, B.T) - credit],
        [root(Q) @ S,                              -eye(len(A))],
    ])  # fmt: skip


def gain_inequality(plant: Regulator, P: Array, K: Matrix, N: Array) -> Matrix:
    """Negative definite when Acl'P + P Acl + Q + C'K'R K C < N."""
    A, B, C, Q, R = plant[:5]
    Phi = -(He(P @ A) - P @ B @ solve(R, B.T @ P) + Q)
    return symmetric([
        [-R],
        [(B.T @ P + R @ K @ C).T,  -(Phi + N)],
    ])  # fmt: skip


class _Form(NamedTuple):
    step: Callable[[Regulator, Iterate], Array]
    guarantees: bool  # whether P at a fixed point is a guaranteed cost
    halves_gain: bool = True  # as Algorithm B does, so in discrete time only


def iterate_riccati(search: Search, options: RiccatiIteration) -> str:
    """Run Algorithm A, B or E, or Corollary 4. Return why it ended."""
    assert search.problem.lq is not None
    given, (Q, R, _, X0) = search.plants[0], search.problem.lq
    plant = Regulator(given.A, given.B2, given.C2, Q, R, search.mask, bool(given.dt))
    stop = _iterate(search, options, plant, X0, options.form or "exact")
    if options.form is None and stop != CONVERGED:
        stop = _iterate(search, options, plant, X0, "weighted")
    return stop


def _iterate(
    search: Search, options: RiccatiIteration, plant: Regulator, X0: Array, name: str
) -> str:
    form = {
        "exact": _Form(exact_step, True),
        "weighted": _Form(departure_step, True, halves_gain=False),
        "printed": _Form(printed_step, True),
        "lmi": _Form(partial(_lmi_step, ceiling=options.ceiling, deadline=search.deadline), True),
        "paper-figures": _Form(figures_step, False),
        "projection": _Form(projection_step, False, halves_gain=False),
        "iterated-projection": _Form(projection_step, False, halves_gain=False),
    }[name]
    tolerance = max(options.tolerance, LMI_TOLERANCE * (name == "lmi"))
    steps = options.max_iterations or affordable(options.work(search.problem), 50, MOST_ITERATIONS)
    iterates = _iterates(plant, form, X0 if name == "weighted" else None, search.settings.initial)
    too_large = DIVERGED * (1 + norm(plant.riccati(plant.Q)))
    changes: list[float] = []
    for K, last, now in itertools.islice(iterates, steps):
        changes.append(float(norm(now.P - last.P)))
        # The paper tests L alone, which can settle while P still grows without bound.
        if name == "projection" or (
            changes[-1] <= tolerance * norm(now.P)
            and norm(now.L - last.L) <= tolerance * norm(now.Ks)
        ):
            if search.measure(K) == math.inf:
                search.step(K)
                return "it settled on a gain that does not stabilise"
            # The algorithm's result is its fixed point, even if it passed a cheaper gain.
            search.best = None
            search.step(K, np.trace(now.P @ X0) if form.guarantees else None, P=now.P, form=name)
            return CONVERGED
        search.step(K, form=name)
        if not norm(now.P) < too_large:
            return "the iteration diverged"
        if len(changes) > PATIENCE and changes[-1] > PROGRESS * np.max(changes[-PATIENCE:][:10]):
            return "the iteration does not settle"
        Stop.at(search.deadline)
    return ITERATION_LIMIT if len(changes) == steps else "a Riccati step has no solution"


def _iterates(
    plant: Regulator, form: _Form, X0: Array | None, initial: Array | None
) -> Iterator[tuple[Array, Iterate, Iterate]]:
    """Yield each gain with the iterates before and after, until a step has no solution.

    With `X0`, the split counts the error L x where the state of the latest stable loop goes.
    """
    share = 0.5 if plant.discrete and form.halves_gain else 1.0
    metric = P = eye(len(plant.A))
    Ks = L = np.zeros(plant.B.T.shape)
    if initial is not None and (loop := plant.lyapunov(KC := initial @ plant.C)):
        P = loop.solve(plant.Q + KC.T @ plant.R @ KC)
        Ks = share * plant.lq_gain(P)
        L = KC - Ks
    last, reach = Iterate(P, Ks, L), None
    while True:
        try:
            P = form.step(plant, last)
        except LinAlgError:
            return
        Ks = share * plant.lq_gain(P)
        if X0 is not None and (loop := plant.lyapunov(Ks if reach is None else last.Ks + last.L)):
            gramian = loop.controllability(root(X0))
            reach = gramian if reach is None else reach + DAMPING * (gramian - reach)
            metric = root(reach)
        K = plant.split(Ks, metric)
        now = Iterate(P, Ks, K @ plant.C - Ks)
        yield K, last, now
        # Short steps have the same fixed points, and calm an iteration that swings around one.
        last = (
            now
            if X0 is None
            else Iterate(*(a + DAMPING * (b - a) for a, b in zip(last, now, strict=True)))
        )


def _lmi_step(plant: Regulator, last: Iterate, ceiling: float | None, deadline: Deadline) -> Array:
    """Algorithm A with an LMI for its Riccati equation, in coordinates where the last P is I."""
    Qc, Rc = algorithm_a_weights(plant, last)
    T = inv(np.linalg.cholesky(last.P)).T
    moved = plant._replace(A=solve(T, plant.A @ T), B=solve(T, plant.B), Q=T.T @ Qc @ T, R=Rc)
    S = symmetric_unknown(len(T))
    floor = 0 if ceiling is None else inv(T.T @ T) / ceiling
    if not Program(-cp.trace(S), [S - floor, -riccati_inequality(moved, S)]).estimate(deadline):
        raise LinAlgError
    return inv(T @ S.value @ T.T)


def solve_lmis(search: Search, options: GuaranteedCost) -> str:
    """Run Algorithm C or D. Return why it ended."""
    lmis = _Lmis(search, options)
    stops = []
    for q, r in RAISED_WEIGHTS:
        stops.append(lmis.run(lmis.plant._replace(Q=q * lmis.plant.Q, R=r * lmis.plant.R)))
        if search.best is not None:
            return stops[-1]
    return stops[0]


class _Lmis:
    """The two steps of Algorithms C and D, in natural units."""

    def __init__(self, search: Search, options: GuaranteedCost) -> None:
        self.search, self.options = search, options
        (scaled,), self.units = in_natural_units(search.plants)
        A, _, B, C1, C, _, D12 = scaled[:7]
        self.plant = Regulator(A, B, C, C1.T @ C1, D12.T @ D12, search.mask, False)
        # The unit of each entry of P.
        self.P_unit = self.units.z**2 / self.units.rate / np.outer(self.units.x, self.units.x)

    def run(self, raised: Regulator) -> str:
        """Take step 1 with the `raised` weights and step 2 with the true ones; D repeats them."""
        search, options, plant = self.search, self.options, self.plant
        K, S = np.zeros(plant.mask.shape), None
        for _ in range(options.max_iterations):
            N = plant.C.T @ K.T @ plant.R @ K @ plant.C
            if (S := self._cost_step(raised, N, S)) is None:
                return "step 1 has no solution"
            before, P = K, inv(S)
            unknown = masked_unknown(plant.mask)
            program = Feasibility(
                [-gain_inequality(plant, P, unknown, N)], widest=np.trace(plant.R)
            )
            if not program.solve(search.deadline):
                search.step(None)
                return "step 2 has no solution for the P of step 1"
            K = unknown.value
            if not options.alternate or norm(K - before) <= options.tolerance * norm(K):
                search.best = None
                self._offer(K, P)
                return CONVERGED if options.alternate else "both steps were solved"
            self._offer(K, P)
        return ITERATION_LIMIT

    def _cost_step(self, plant: Regulator, N: Array, last: Array | None) -> Array | None:
        """Find any S for the weight Q - N: an extreme one would leave step 2 no room."""
        S, ceiling = symmetric_unknown(len(N)), self.options.ceiling
        floor = 0 if ceiling is None else np.diag(self.P_unit.diagonal()) / ceiling
        # Q - N may be indefinite, so S N S gives way to its tangent, which lies under it.
        credit = 0 if last is None else He(last @ N @ S) - last @ N @ last
        program = Program(0, [S - floor, -riccati_inequality(plant, S, credit)])
        return S.value if program.solve(self.search.deadline) else None

    def _offer(self, K: Array, P: Array) -> None:
        assert self.search.problem.lq is not None
        # Algorithm D leaves u'Ru out of its guarantee, so its P need not bound the whole cost.
        is_bound = is_positive(-gain_inequality(self.plant, P, K, 0 * P))
        P = self.P_unit * P
        bound = np.trace(P @ self.search.problem.lq.X0) if is_bound else None
        self.search.step(self.units.gain * K, bound, P=P)
