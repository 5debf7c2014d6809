"""Choose the kind of evidence to look for first. The choice depends on the problem alone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from softoolbox.certificate import roots
from softoolbox.certificate.claims import Evidence, Roots
from softoolbox.evaluate.worst_case import Case
from softoolbox.numerics.checks import Array
from softoolbox.problem.kinds import Kind
from softoolbox.problem.polynomial_family import PolynomialFamily
from softoolbox.problem.problem import Requirement
from softoolbox.prove.cover.search import CoverProver
from softoolbox.prove.lyapunov.pole_polygon import polygon
from softoolbox.prove.lyapunov.search import LyapunovProver
from softoolbox.prove.task import Prover, Task

# Beyond these sizes a cover is no match for Lyapunov matrices, where those apply.
MOST_STATES = 80
MOST_AXES = 12
# Up to this dimension of a simplex, a cover is the quicker.
FEW_AXES = 3


@dataclass
class RootProver:
    """There is nothing to search for, so this just asks the checker."""

    task: Task

    def find(self, bound: float, patience: float) -> Evidence | None:
        return (Roots(),) if roots.are_inside(*self.task[:3], bound) else None


def provers(task: Task, feedthrough: float, corners: tuple[complex, ...]) -> list[Prover]:
    """Return the searches that apply, the likelier to succeed soon first."""
    requirement, family, gain, _ = task
    cover, lyapunov = CoverProver(task, feedthrough), LyapunovProver(task, corners)
    if requirement.kind is Kind.POLE_RATIO and roots.applies(requirement, family, gain):
        return [RootProver(task), cover]
    needs_cover = requirement.band is not None or requirement.kind is Kind.POLE_RATIO
    if needs_cover or not isinstance(family, PolynomialFamily):
        return [cover]
    axes = [size - 1 for size in family.domain.sizes]
    if family.net[0].augmented_for(gain).nstates > MOST_STATES or sum(axes) > MOST_AXES:
        return [lyapunov]
    return [lyapunov, cover] if family.is_certain or max(axes) > FEW_AXES else [cover, lyapunov]


def polygon_for(requirement: Requirement, gain: Array, case: Case) -> tuple[complex, ...]:
    """Return the polygon through which Lyapunov matrices can prove a discrete region."""
    families = [family for family in requirement.families if isinstance(family, PolynomialFamily)]
    if requirement.kind is not Kind.REGION or not requirement.dt or not families:
        return ()
    assert requirement.region is not None
    rng, plants = np.random.default_rng(0), [requirement.families[case.family].at(case.point)]
    for family in families:
        plants += family.vertices
        if not family.is_certain:
            plants += [family.at(family.domain.sample(rng, 0.3)) for _ in range(100)]
    poles = [np.linalg.eigvals(plant.augmented_for(gain).closed(gain).A) for plant in plants]
    return polygon(requirement.region, requirement.dt, np.concatenate(poles).astype(complex))
