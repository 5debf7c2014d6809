"""The finite set of plants that stands in for the uncertainty, and the check that extends it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from softoolbox.evaluate.value import value
from softoolbox.evaluate.worst_case import Case, bad_cases
from softoolbox.methods.direct.objective import Term
from softoolbox.methods.direct.runs import FEASIBLE, INFEASIBLE, UNSTABLE
from softoolbox.numerics.checks import Array
from softoolbox.problem.kinds import Kind
from softoolbox.problem.problem import Problem, Requirement

# With no more vertices than this, carrying them all costs less than finding the active ones.
FEW_VERTICES = 3
# The share of a cap that is kept free as room for its proof.
CERTAIN_MARGIN = 5e-6
POLE_MARGIN = 1e-4
UNCERTAIN_MARGIN = 1.5e-3
# A plant must be this much worse than all the scenarios to become one.
CLEARLY_WORSE = 2e-4
MOST_NEW = 3


class Scenario(NamedTuple):
    """One requirement at one point of one of its families, each by index."""

    requirement: int
    family: int
    point: Array


class Assessment(NamedTuple):
    """How a gain does over all the uncertainty, ranked as a run is, and the plants to add."""

    rank: tuple[int, float]
    new: list[Scenario]


def first_scenarios(problem: Problem, extra_points: Sequence[Array]) -> list[Scenario]:
    scenarios = []
    for r, requirement in enumerate(problem.requirements):
        for f, family in enumerate(requirement.families):
            is_few = len(family.extreme_points) <= FEW_VERTICES and not family.is_certain
            points = [*family.extreme_points] if is_few else [family.centre]
            points += [point for point in extra_points if 0 < len(point) == len(points[0])]
            scenarios += [Scenario(r, f, point) for point in points]
    return scenarios


def terms(problem: Problem, scenarios: Sequence[Scenario], margin_factor: float) -> list[Term]:
    found = []
    for r, f, point in scenarios:
        requirement = problem.requirements[r]
        plant = requirement.families[f].at(point).augmented(problem.structure.order)
        found.append(Term(requirement, plant, margin_factor * _margin(requirement)))
    return found


def assess(
    problem: Problem, scenarios: Sequence[Scenario], gain: Array, margin_factor: float
) -> Assessment:
    """Search the uncertainty for plants on which `gain` does worse than on the scenarios."""
    cases: list[list[Case]] = []
    seen = -math.inf
    for r, requirement in enumerate(problem.requirements):
        own = [scenario for scenario in scenarios if scenario.requirement == r]
        cases.append(bad_cases(requirement, gain, [scenario.point for scenario in own]))
        if requirement.cap is None:
            plants = (requirement.families[f].at(point) for _, f, point in own)
            seen = max(seen, *(value(requirement, plant, gain) for plant in plants))

    new: list[Scenario] = []
    cost, miss = -math.inf, -math.inf
    for r, (requirement, found) in enumerate(zip(problem.requirements, cases, strict=True)):
        cap, worst = requirement.cap, max(case.value for case in found)
        if cap is None:
            edge = requirement.ceiling if requirement.kind is Kind.STABILITY else 0.0
            cost, tolerated = max(cost, worst), seen + CLEARLY_WORSE * abs(seen - edge)
        else:
            miss = max(miss, (worst - cap) / (cap or 1.0))
            tolerated = cap - 0.7 * margin_factor * _margin(requirement) * (cap or 1.0)
        for case in sorted(found, key=lambda case: -case.value)[:MOST_NEW]:
            candidate = Scenario(r, case.family, case.point)
            if case.value > tolerated and not any(_same(candidate, s) for s in (*scenarios, *new)):
                new.append(candidate)
    if cost >= problem.objectives[0].ceiling:
        return Assessment((UNSTABLE, cost), new)
    return Assessment((INFEASIBLE, miss) if miss >= 0 else (FEASIBLE, cost), new)


def _margin(requirement: Requirement) -> float:
    if not requirement.is_certain:
        return UNCERTAIN_MARGIN
    return POLE_MARGIN if requirement.kind is Kind.REGION else CERTAIN_MARGIN


def _same(one: Scenario, other: Scenario) -> bool:
    return one[:2] == other[:2] and np.allclose(one.point, other.point, rtol=0, atol=1e-4)
