"""Search the uncertainty for the plant on which a gain does worst."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.optimize

from softoolbox.evaluate.reached import reached
from softoolbox.evaluate.value import value
from softoolbox.numerics.checks import Array
from softoolbox.numerics.domain import Domain
from softoolbox.problem.family import Family
from softoolbox.problem.kinds import Kind
from softoolbox.problem.polynomial_family import as_polynomial
from softoolbox.problem.problem import Requirement

EDGES = 16
SAMPLES = 12
CLIMBS = 4
# A case that seems worse than a checked one by less than this share is not checked too.
TIE = 1e-7


class Case(NamedTuple):
    """A requirement's value at one point of one of its families.

    If it `is_doubtful`, the value breaks the requirement in floating point, which may be wrong.
    """

    value: float
    family: int
    point: Array
    is_doubtful: bool = False


class _Unbounded(Exception):
    """A climb has reached an unstable plant, so nothing is worse."""


def worst_case(requirement: Requirement, gain: Array, hints: Sequence[Array] = ()) -> Case:
    """Return the worst case found, with the value that it truly reaches.

    That is a lower bound: only a proof shows that no case is worse.
    """
    checked: list[Case] = []
    for rough, index, point, _ in sorted(
        bad_cases(requirement, gain, hints), key=lambda c: -c.value
    ):
        if any(not c.is_doubtful and c.value >= rough - TIE * abs(c.value) for c in checked):
            break
        family = requirement.families[index]
        true, is_doubtful = reached(requirement, family.at(point), gain, rough, family.radius)
        checked.append(Case(true, index, point, is_doubtful))
        if true == math.inf and not is_doubtful:
            break
    broken = [c for c in checked if not c.is_doubtful and not c.value < requirement.ceiling]
    return max(broken or checked, key=lambda case: case.value)


def bad_cases(requirement: Requirement, gain: Array, hints: Sequence[Array] = ()) -> list[Case]:
    """Return local worst cases of every family. `hints` are further points to start from."""
    return [
        Case(value(requirement, family.at(point), gain), index, point)
        for index, family in enumerate(requirement.families)
        for point in _summits(requirement, family, gain, hints)
    ]


def _summits(
    requirement: Requirement, family: Family, gain: Array, hints: Sequence[Array]
) -> list[Array]:
    domain = as_polynomial(family).domain
    if family.is_certain:
        return [domain.centre]

    def height(point: Array) -> float:
        return value(requirement, family.at(point), gain, density=1)

    points = [*_survey(domain), *(hint for hint in hints if len(hint) == sum(domain.sizes))]
    heights = np.array([height(point) for point in points])
    if heights.max() == math.inf and requirement.kind.is_norm:
        # Where a norm is infinite on many plants, the most unstable of them says the most.
        stability = replace(requirement, kind=Kind.STABILITY)
        unstable = [points[i] for i in np.flatnonzero(heights == math.inf)]
        return [max(unstable, key=lambda point: value(stability, family.at(point), gain))]
    order = np.argsort(-heights, kind="stable")
    # The best few, and the best that is no vertex: vertices are often local maxima themselves.
    chosen = {*order[:CLIMBS].tolist(), int(order[order >= len(domain.corners)][0])}
    unit = abs(heights.max()) if requirement.kind.is_norm else float(np.ptp(heights))
    return [climb(height, domain, points[i], unit) for i in sorted(chosen)]


def _survey(domain: Domain) -> Iterable[Array]:
    """Yield the vertices, the centre, the middles of some edges, and some points inside."""
    rng, vertices = np.random.default_rng(0), domain.vertices
    pairs = list(itertools.combinations(range(len(vertices)), 2))
    yield from vertices
    yield domain.centre
    yield from (vertices[list(pairs[i])].mean(axis=0) for i in rng.permutation(len(pairs))[:EDGES])
    yield from (domain.sample(rng, 0.5) for _ in range(SAMPLES))


def climb(height: Callable[[Array], float], domain: Domain, start: Array, unit: float) -> Array:
    """Return a local maximum of `height` on the domain; `unit` is a typical change in it."""
    best, summit = -math.inf, start

    def depth(point: Array) -> float:
        nonlocal best, summit
        point = domain.normalised(point + 1e-300)
        here = height(point)
        if here > best:
            best, summit = here, point
        if not math.isfinite(here):
            raise _Unbounded
        return -here / unit

    sums = np.repeat(np.eye(len(domain.sizes)), domain.sizes, axis=1)
    if 0 < unit < math.inf:
        with contextlib.suppress(_Unbounded):
            scipy.optimize.minimize(
                depth,
                start,
                method="SLSQP",
                bounds=[(0, 1)] * len(start),
                constraints={"type": "eq", "fun": lambda a: sums @ a - 1, "jac": lambda a: sums},
                options={"ftol": 1e-7, "eps": 1e-6, "maxiter": 25},
            )
    return domain.normalised(np.where(summit < 1e-9, 0.0, summit))
