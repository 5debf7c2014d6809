"""The options of the published methods, which also say what each covers. None needs CVXPY."""

from __future__ import annotations

import abc
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, get_args

import numpy as np

from softoolbox.methods.published.coverage import Coverage
from softoolbox.methods.published.effort import MOST_WORK, OVERHEAD, triangle, work
from softoolbox.methods.published.search import Search, Stop
from softoolbox.numerics.checks import real_array, real_number, whole_number
from softoolbox.numerics.domain import count_monomials
from softoolbox.problem.kinds import Kind
from softoolbox.problem.method import Method, Monitor, Outcome, Settings
from softoolbox.problem.plant import Plant
from softoolbox.problem.polynomial_family import as_polynomial
from softoolbox.problem.problem import Problem

Start = Literal["stabilizing", "feasible", "optimal"]
Slack = Literal["common", "free"]
Form = Literal[
    "exact", "weighted", "printed", "lmi", "paper-figures", "projection", "iterated-projection"
]
Algorithm = Literal["eliminated", "joint", "inverse"]


class Published(Method):
    """What the published methods share: how they refuse a problem, and how a search ends."""

    coverage: ClassVar[Coverage]

    def refusal(self, problem: Problem) -> str | None:
        reason = self.coverage.refusal(problem) or self._own_refusal(problem)
        if reason is None and (excess := self.work(problem) / MOST_WORK) > 1:
            return f"its inequalities would take {excess:.3g} times the most work that is accepted"
        return reason

    def solve(self, problem: Problem, settings: Settings, monitor: Monitor) -> Outcome:
        given = {"initial": settings.initial is not None, "starts": (settings.starts or 1) > 1}
        for keyword in self._unused_keywords():
            if given[keyword]:
                raise ValueError(
                    f"{self!r} has no use for {keyword}=. Leave it out, or use method='direct'."
                )
        search = Search(problem, settings, monitor)
        try:
            return search.outcome(self._run(search))
        except Stop as stop:
            return search.outcome(str(stop))
        except np.linalg.LinAlgError as error:
            return search.outcome(f"numerical breakdown ({error})")

    @abc.abstractmethod
    def work(self, problem: Problem) -> float:
        """Return the work of one step, in the unit of `softoolbox.methods.published.effort`."""

    @abc.abstractmethod
    def _run(self, search: Search) -> str:
        """Run the paper's algorithm, and return why it ended."""

    def _own_refusal(self, problem: Problem) -> str | None:
        return None

    def _unused_keywords(self) -> tuple[str, ...]:
        return ()

    def _check(
        self, positive: Sequence[str] = (), flags: Sequence[str] = (), **choices: Any
    ) -> None:
        """Check fields that are positive numbers, flags, or one of some names."""

        def is_given(name: str) -> bool:
            return getattr(self, name, None) is not getattr(type(self), name, None)

        for name in filter(is_given, positive):
            real_number(getattr(self, name), name, positive=True)
        for name in filter(is_given, ["max_iterations"]):
            whole_number(getattr(self, name), name, 1)
        for name in flags:
            if not isinstance(value := getattr(self, name), bool | np.bool_):
                raise TypeError(f"{name} must be True or False, not {value!r}.")
        for name in filter(is_given, choices):
            if (value := getattr(self, name)) not in (names := get_args(choices[name])):
                raise ValueError(f"{name} must be one of {names} or None, not {value!r}.")


@dataclass(frozen=True)
class CoordinateDescent(Published):
    """Peaucelle and Arzelier's descent on two LMIs, for `sofh2`, `soflqr` and `sofstab`.

    It covers continuous plants, certain or polytopic, with D11 = 0 and D21 = 0, and static gains
    with fixed zeros. ``info.method_bound`` holds over the whole polytope, even for weights that
    change in time.

    Parameters
    ----------
    start : {"stabilizing", "feasible", "optimal"}, optional
        The first state feedback: any that stabilises, any with a finite cost, or the one with the
        least cost. By default the descent runs from all three. Random state feedbacks follow if
        none gives a gain, or if `starts` asks for more.
    tolerance : float, optional
        Stop when a step lowers the bound on the norm by less than this share.
    max_iterations : int, optional
        The most pairs of steps from each start; by default 300, and fewer on large plants.

    Examples
    --------
    >>> G = ct.ss([[0, 1], [-1, 0]], [[0], [1]], [[0, 1]], 0)
    >>> design = sof.soflqr(G, np.diag([1, 0]), 1, method=sof.CoordinateDescent(start="optimal"))
    >>> print(f"{design.info.method_bound:.4f}")
    2.4495
    """

    name = "coordinate-descent"
    coverage = Coverage(
        ("sofh2", "soflqr", "sofstab"),
        structures="mask",
        polytopes=True,
        zero_blocks=("D11", "D21"),
    )
    start: Start | None = None
    tolerance: float = 1e-7
    max_iterations: int | None = None

    def __post_init__(self) -> None:
        self._check(["tolerance"], start=Start)

    def work(self, problem: Problem) -> float:
        net = as_polynomial(problem.objectives[0].families[0]).net
        n, nu = net[0].B2.shape
        return work([n, *[n + nu] * len(net)], triangle(n) + n * nu)

    def _run(self, search: Search) -> str:
        from softoolbox.methods.published.coordinate_descent import run

        return run(search, self)


@dataclass(frozen=True)
class TwoStage(Published):
    """Agulhari, Oliveira and Peres's two stages, for `sofhinf` and `sofstab`.

    It covers discrete plants, certain or polytopic, with D21 = 0, and static gains with fixed
    zeros. Stage 1 finds a state feedback that depends on the weights of the vertices, and stage 2
    turns that seed into an output gain. `starts` is the number of seeds to try.

    ``info.details`` holds the seed that led to the result: ``"Z"`` and ``"G"`` with one matrix for
    each vertex, and its bound ``"gamma1"`` if it has one. At weights a, the state feedback is
    ``u = Z(a) G(a)^-1 x``, where ``Z(a) = sum(a[i] * Z[i])`` and likewise G(a).

    Parameters
    ----------
    gamma1 : float, optional
        The bound that stage 1 is to meet (Theorem 2), or ``math.inf`` for stability alone
        (Theorem 1). By default both are tried, with a line search over the bound.
    slack : {"common", "free"}, optional
        Whether all vertices share the slack matrix G of stage 1. By default both are tried.
    reseed : bool, optional
        Afterwards, repeat stage 2 with the best gain as its own seed until the bound stalls. False
        gives the paper's method.
    single_stage : bool, optional
        Find a constant state feedback by stage 1 alone (Corollary 1). y must determine the state.

    Examples
    --------
    >>> vertices = [sof.plant(A=a, B1=1, B2=1, C1=1, C2=1, dt=1) for a in (1.0, 2.0)]
    >>> design = sof.sofhinf(sof.UncertainStateSpace(vertices), method="two-stage")
    >>> print(f"{design.gain[0, 0]:.2f} {design.info.method_bound:.2f}")
    -1.50 2.00
    """

    name = "two-stage"
    coverage = Coverage(
        ("sofhinf", "sofstab"), "discrete", "mask", polytopes=True, zero_blocks=("D21",)
    )
    gamma1: float | None = None
    slack: Slack | None = None
    reseed: bool = True
    single_stage: bool = False

    def __post_init__(self) -> None:
        self._check(["gamma1"] * (self.gamma1 != math.inf), ["reseed", "single_stage"], slack=Slack)
        if self.single_stage and self.slack == "free":
            raise ValueError("single_stage needs a common G. Leave slack out.")

    def work(self, problem: Problem) -> float:
        family = as_polynomial(problem.objectives[0].families[0])
        (nz, nw), (n, nu) = family.net[0].D11.shape, family.net[0].B2.shape
        degrees = tuple(degree + 2 for degree in family.degrees)
        count = count_monomials(family.domain.sizes, degrees)
        unknowns = len(family.domain.corners) * (triangle(n) + n**2 + nz**2)
        return count * work([2 * n + nw + nz + nu], unknowns)

    def _own_refusal(self, problem: Problem) -> str | None:
        first, *others = as_polynomial(problem.families[0]).net
        if self.gamma1 not in (None, math.inf) and problem.task == "sofstab":
            return "gamma1 bounds a norm, and sofstab has none"
        if self.single_stage and not (
            problem.structure.is_full
            and len(first.C2) == np.linalg.matrix_rank(first.C2) == first.nstates
            and all((plant.C2 == first.C2).all() for plant in others)
        ):
            return "single_stage needs a full gain, and a C2 that is certain and invertible"
        return None

    def _unused_keywords(self) -> tuple[str, ...]:
        return ("initial", "starts") if self.single_stage else ()

    def _run(self, search: Search) -> str:
        from softoolbox.methods.published.two_stage import run

        return run(search, self)


class _LoopShaping(Published):
    coverage = Coverage(("loopsyn_static", "sofstab"))

    def _own_refusal(self, problem: Problem) -> str | None:
        # The shaped plant's own D is where a disturbance on u enters y.
        plant = problem.objectives[0].families[0].nominal
        return (
            "it needs W2 G W1 to have D = 0" if plant.D21[:, : plant.gain_shape[0]].any() else None
        )


@dataclass(frozen=True)
class AlphaSweep(_LoopShaping):
    """Prempain's sweep of one LMI over a scalar alpha, for `loopsyn_static` and `sofstab`.

    It covers continuous, strictly proper plants without uncertainty, and full static gains.
    ``info.history`` holds (alpha, cost) pairs, with an infinite cost where there was no gain, and
    ``info.details["alpha"]`` is the best. As in the paper, ``info.method_bound`` is the true cost
    there: the LMI's own bound is for another cost, except at alpha = 1.

    Parameters
    ----------
    alphas : sequence of float, optional
        The values to try. By default, the paper's 80 logarithmic points from 0.01 to 100, or as
        many as `starts` says. On a large plant the default visits only some of the 80, from coarse
        to fine.
    refine : bool, optional
        Afterwards, improve the best gain by solving the inequality that recovers it for its two
        unknowns in turn. Those costs join the history under the best alpha.
    transpose : bool, optional
        If no alpha gives a gain within ten times the full-order optimum, also sweep the transposed
        plant, which has the same cost. Without this and `refine`, the method is the paper's.

    Examples
    --------
    >>> design = sof.loopsyn_static(ct.tf(1, [1, 0]), method=sof.AlphaSweep([0.5, 1, 2]))
    >>> print(f"{design.gamma:.3f} at alpha = {design.info.details['alpha']}")
    1.414 at alpha = 1.0
    """

    name = "alpha-sweep"
    alphas: Sequence[float] | None = None
    refine: bool = True
    transpose: bool = True

    def __post_init__(self) -> None:
        self._check(flags=["refine", "transpose"])
        if self.alphas is not None:
            alphas = np.atleast_1d(real_array(self.alphas, "alphas"))
            if alphas.ndim > 1 or not alphas.size or alphas.min() <= 0:
                raise ValueError(f"alphas must be a list of positive numbers, not {self.alphas!r}.")
            object.__setattr__(self, "alphas", tuple(sorted(alphas.tolist())))

    def work(self, problem: Problem) -> float:
        ny, n = problem.families[0].nominal.C2.shape
        return work([n, n, n + 2 * ny], triangle(n))

    def _unused_keywords(self) -> tuple[str, ...]:
        return ("initial", "starts") if self.alphas else ("initial",)

    def _run(self, search: Search) -> str:
        from softoolbox.methods.published.loop_shaping import sweep

        return sweep(search, self)


@dataclass(frozen=True)
class ConeComplementarity(_LoopShaping):
    """Prempain's cone complementarity iteration, for `loopsyn_static` and `sofstab`.

    It covers continuous, strictly proper plants without uncertainty, and full static gains.

    Parameters
    ----------
    weight : float, optional
        The weight of the cost against the distance of R S from I: the paper's epsilon. It is
        lowered tenfold, down to the paper's 1e-7, whenever the iteration settles without a gain
        that attains the cost.
    tolerance : float, optional
        The iteration has settled when its objective, in units of the cost, moves by less than this.
    max_iterations : int, optional
        By default the paper's 150, and fewer on large plants.

    Examples
    --------
    >>> design = sof.loopsyn_static(ct.tf(1, [1, 0]), method="cone-complementarity")
    >>> print(f"{design.gamma:.3f}")
    1.414
    """

    name = "cone-complementarity"
    weight: float = 1.0
    tolerance: float = 0.002
    max_iterations: int | None = None

    def __post_init__(self) -> None:
        self._check(["weight", "tolerance"])

    def work(self, problem: Problem) -> float:
        ny, n = problem.families[0].nominal.C2.shape
        return work([n, 2 * n, n + 2 * ny], 2 * triangle(n))

    def _unused_keywords(self) -> tuple[str, ...]:
        return ("initial", "starts")

    def _run(self, search: Search) -> str:
        from softoolbox.methods.published.loop_shaping import cone_complementarity

        return cone_complementarity(search, self)


class _LinearQuadratic(Published):
    def work(self, problem: Problem) -> float:
        n = problem.families[0].nominal.nstates
        return work([n, 2 * n], triangle(n))

    def _own_refusal(self, problem: Problem) -> str | None:
        return "it has no cross weight N" if problem.lq and problem.lq.N.any() else None


@dataclass(frozen=True)
class RiccatiIteration(_LinearQuadratic):
    """Vesely's Riccati iterations, for `soflqr`.

    They cover plants without uncertainty, in either kind of time, and static gains with fixed
    zeros. The result is the fixed point, with its cost matrix in ``info.details["P"]``. If there is
    none, it is the best stabilising iterate, and ``info.method_bound`` is None.

    Parameters
    ----------
    form : str, optional
        By default ``"exact"``, and then ``"weighted"`` if that does not converge.

        ``"exact"``
            Algorithm A (continuous) or B (discrete), rearranged so that P is the true cost.
        ``"weighted"``
            The same idea, with the output gain fitted to the state feedback where the state goes.
        ``"printed"``
            Algorithm A or B as stated. Both diverge on the paper's own example.
        ``"lmi"``
            Algorithm A with an LMI for its Riccati equation; continuous time.
        ``"paper-figures"``
            The variants that give the paper's printed gains. They guarantee nothing.
        ``"projection"``, ``"iterated-projection"``
            Corollary 4 and Algorithm E; discrete time. They guarantee nothing.
    ceiling : float, optional
        In the ``"lmi"`` form, a bound on the eigenvalues of P: the inverse of the paper's gamma.
    tolerance : float, optional
        Stop when P and the part of the state feedback that y cannot give move by under this share.
    max_iterations : int, optional
        By default 5000, and fewer on large plants.

    Examples
    --------
    >>> G = ct.ss([[-1, 1], [0, -2]], [[0], [1]], [[1, 0]], 0)
    >>> design = sof.soflqr(G, 1, 1, method="riccati-iteration")
    >>> print(design.info.stop, f"{design.info.method_bound / design.gamma:.4f}")
    converged 1.0000
    """

    name = "riccati-iteration"
    coverage = Coverage(("soflqr",), "either", "mask")
    form: Form | None = None
    ceiling: float | None = None
    tolerance: float = 1e-9
    max_iterations: int | None = None

    def __post_init__(self) -> None:
        self._check(["ceiling", "tolerance"], form=Form)
        if self.ceiling is not None and self.form != "lmi":
            raise ValueError("ceiling applies to form='lmi' only. Leave it out, or use that form.")

    def work(self, problem: Problem) -> float:
        if self.form == "lmi":
            return super().work(problem)
        # A Riccati equation is a Schur form of twice the size.
        return OVERHEAD + 20 * problem.families[0].nominal.nstates ** 3

    def _own_refusal(self, problem: Problem) -> str | None:
        if self.form == "lmi" and problem.dt:
            return "form='lmi' needs a plant in continuous time"
        if self.form in ("projection", "iterated-projection") and not problem.dt:
            return f"form={self.form!r} needs a plant in discrete time"
        return super()._own_refusal(problem)

    def _unused_keywords(self) -> tuple[str, ...]:
        return ("initial", "starts") if self.form == "projection" else ("starts",)

    def _run(self, search: Search) -> str:
        from softoolbox.methods.published.guaranteed_cost import iterate_riccati

        return iterate_riccati(search, self)


@dataclass(frozen=True)
class GuaranteedCost(_LinearQuadratic):
    """Vesely's two LMIs, one for a cost matrix P and one for the gain, for `soflqr`.

    They cover continuous plants without uncertainty, and static gains with fixed zeros. They seek
    any guaranteed cost, not the least. ``info.details["P"]`` holds it.

    Parameters
    ----------
    alternate : bool, optional
        Repeat the two steps until the gain settles (Algorithm D), rather than take them once
        (Algorithm C). P is then sure to bound only the integral of x'Qx, and ``info.method_bound``
        is None unless it bounds the whole cost.
    ceiling : float, optional
        A bound on the eigenvalues of P: the inverse of the paper's gamma.
    tolerance : float, optional
        With `alternate`, stop when the gain moves by less than this share.
    max_iterations : int, optional
        With `alternate`, the most rounds.

    Examples
    --------
    >>> G = ct.ss([[-1, 1], [0, -2]], [[0], [1]], [[1, 0]], 0)
    >>> design = sof.soflqr(G, 1, 1, method=sof.GuaranteedCost(ceiling=2))
    >>> design.gamma < design.info.method_bound < 4
    True
    """

    name = "guaranteed-cost"
    coverage = Coverage(("soflqr",), structures="mask")
    alternate: bool = False
    ceiling: float | None = None
    tolerance: float = 1e-4
    max_iterations: int = 50

    def __post_init__(self) -> None:
        self._check(["ceiling", "tolerance"], ["alternate"])

    def _unused_keywords(self) -> tuple[str, ...]:
        return ("initial", "starts")

    def _run(self, search: Search) -> str:
        from softoolbox.methods.published.guaranteed_cost import solve_lmis

        return solve_lmis(search, self)


@dataclass(frozen=True)
class Linearization(Published):
    """Han and Skelton's linearisation, for `structured_gain`, `sofh2` and `sofhinf`.

    It covers plants without uncertainty, or lists of them, in either kind of time: any order and
    structure, the four norms, and caps on them. Every iterate meets the caps, so it is safe to stop
    early.

    Parameters
    ----------
    algorithm : {"eliminated", "joint", "inverse"}, optional
        Algorithm 1, which eliminates the gain; Algorithm 3, which moves it together with the
        Lyapunov matrices; or Algorithm 4, which does so with their inverses. Algorithm 2 starts the
        first, and Algorithm 5 the others. The default is ``"eliminated"`` for one goal and a full
        gain in discrete time, where it is the fastest, and otherwise ``"joint"``, the only one in
        continuous time. With caps, ``"eliminated"`` shares one Lyapunov matrix among the goals.
    linearize_both : bool, optional
        Use the variant of Algorithm 2 that is linearised in both of its matrices.
    tolerance : float, optional
        Stop when a step lowers the squared bound by less than this share.
    max_iterations : int, optional
        The most steps of one descent; by default 500, and fewer on large plants.

    Examples
    --------
    >>> P = sof.plant(A=2, B1=1, B2=1, C1=[[1], [0]], C2=1, D12=[[0], [1]], dt=1)
    >>> design = sof.sofh2(P, method="linearization")
    >>> print(f"{design.gain[0, 0]:.2f} {design.info.method_bound**2:.3f}")
    -1.62 4.236
    """

    name = "linearization"
    coverage = Coverage(
        ("structured_gain", "sofh2", "sofhinf"), "either", "any", several_goals=True
    )
    algorithm: Algorithm | None = None
    linearize_both: bool = False
    tolerance: float = 1e-6
    max_iterations: int | None = None

    def __post_init__(self) -> None:
        self._check(["tolerance"], ["linearize_both"], algorithm=Algorithm)

    def algorithm_for(self, problem: Problem) -> Algorithm:
        """Return `algorithm`, or the default for a problem."""
        is_plain = problem.dt and problem.structure.is_full and len(_plants(problem)) == 1
        return self.algorithm or ("eliminated" if is_plain else "joint")

    def work(self, problem: Problem) -> float:
        sizes = [(p.nstates + problem.structure.order, *p.D11.shape) for p in _plants(problem)]
        return sum(
            work([n, 2 * n + nz + nw], triangle(n + nz) + problem.structure.size)
            for n, nz, nw in sizes
        )

    def _own_refusal(self, problem: Problem) -> str | None:
        algorithm = self.algorithm_for(problem)
        if algorithm != "joint" and not problem.dt:
            return f"algorithm={algorithm!r} needs a plant in discrete time"
        if algorithm != "eliminated":
            return "linearize_both needs algorithm='eliminated'" if self.linearize_both else None
        if not problem.structure.is_full:
            return "algorithm='eliminated' needs every entry of the gain to be free"
        first, *others = _plants(problem)
        if others and not (
            len(problem.objectives) == len(problem.families) == 1
            and all(each.kind is not Kind.PULSE_TO_ENERGY for each in problem.requirements)
            and all(np.array_equal(p.A, first.A) and np.array_equal(p.B1, first.B1) for p in others)
            and all(np.array_equal(p.D21, first.D21) for p in others)
        ):
            return (
                "algorithm='eliminated' needs one plant and one objective, with caps on the same "
                "inputs, and beside caps no filters or PulseToEnergy"
            )
        return None

    def _run(self, search: Search) -> str:
        from softoolbox.methods.published.linearization.run import run

        return run(search, self)


def _plants(problem: Problem) -> list[Plant]:
    return [family.nominal for each in problem.requirements for family in each.families]
