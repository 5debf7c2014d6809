"""Turn a gain into a certificate: measure each requirement, then prove a bound just above it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from softoolbox.certificate.checker import Certificate
from softoolbox.certificate.claims import Claim, Split, Witness
from softoolbox.certificate.feedthrough import feedthrough
from softoolbox.certificate.lyapunov import closed_loop, statements
from softoolbox.certificate.validation.claims import validate_claim
from softoolbox.certificate.validation.fields import Malformed
from softoolbox.evaluate.poles import lies_in
from softoolbox.evaluate.worst_case import Case, worst_case
from softoolbox.numerics.checks import Array, read_only
from softoolbox.numerics.process_settings import ball_precision
from softoolbox.problem.family import Family
from softoolbox.problem.kinds import Kind
from softoolbox.problem.method import Deadline
from softoolbox.problem.polynomial_family import as_polynomial
from softoolbox.problem.problem import Requirement
from softoolbox.prove.lyapunov import polytope, single_plant
from softoolbox.prove.lyapunov.pole_polygon import polygon

# How far above the measured value to try for a bound, as a share of it.
CERTAIN_SLACKS = (1e-6, 1e-4, 1e-3, 5e-3)
UNCERTAIN_SLACKS = (1e-3, 8e-3)
# Repeated poles move by roots of a rounding error, so bounds on poles may need more room.
POLE_SLACKS = (0.03, 0.1, 0.3, 0.9, 0.999)
LOOSE_SLACKS = (0.018, 0.04, 0.1, 0.3, 1.0, 10.0, 1e3)
# A norm this far under the terms that make it up is zero but for rounding.
NEGLIGIBLE = (1e-12, 1e-9, 1e-7)
MOST_SURPRISES = 6


class Proof(NamedTuple):
    """A certificate, with the worst case measured for each of its claims."""

    certificate: Certificate
    cases: tuple[Case, ...]

    @property
    def objective_cases(self) -> list[Case]:
        pairs = zip(self.certificate.claims, self.cases, strict=True)
        return [case for claim, case in pairs if claim.requirement.cap is None]


class Unproved(Exception):
    """A requirement could not be proved; `case` is the worst that was measured for it."""

    def __init__(self, requirement: Requirement, case: Case, gain: Array) -> None:
        self.requirement, self.case, self.gain = requirement, case, gain

    @property
    def is_false(self) -> bool:
        """Whether the measurement itself breaks the requirement."""
        return not (self.case.value < self.requirement.ceiling or self.is_past_left_edge)

    @property
    def is_past_left_edge(self) -> bool:
        """Whether the poles are in a discrete region, but in the part that no proof covers."""
        requirement, case = self.requirement, self.case
        if requirement.region is None or not requirement.dt or not 0 <= case.value < math.inf:
            return False
        plant = requirement.families[case.family].at(case.point).augmented_for(self.gain)
        return not case.is_doubtful and lies_in(requirement.region, plant.closed(self.gain))


def prove(
    requirements: Sequence[Requirement], gain: Array, deadline: Deadline, loose: bool = False
) -> Proof:
    """Prove all requirements for `gain`, or raise `Unproved`.

    Each bound is within 1% of the worst case measured, unless `loose` allows any bound.
    """
    cases = [worst_case(requirement, gain) for requirement in requirements]
    for requirement, case in zip(requirements, cases, strict=True):
        if not case.value < requirement.ceiling:
            raise Unproved(requirement, case, gain)
    with ball_precision():
        proved = [
            _claim(requirement, gain, case, deadline, loose)
            for requirement, case in zip(requirements, cases, strict=True)
        ]
    claims, measured = zip(*proved, strict=True)
    bound = max(claim.bound for claim in claims if claim.requirement.cap is None)
    return Proof(Certificate(bound, read_only(gain), claims), measured)


def _claim(
    requirement: Requirement, gain: Array, case: Case, deadline: Deadline, loose: bool
) -> tuple[Claim, Case]:
    """Prove one requirement, starting again whenever the proof runs into a worse plant."""
    for _ in range(MOST_SURPRISES):
        try:
            claim = _least_claim(requirement, gain, case, deadline, loose)
        except polytope.Counterexample as found:
            case = max(case, worst_case(requirement, gain, [found.point]), key=lambda c: c.value)
            if case.value < requirement.ceiling:
                continue
            break
        if claim is None:
            break
        return claim, case
    raise Unproved(requirement, case, gain)


def _least_claim(
    requirement: Requirement, gain: Array, case: Case, deadline: Deadline, loose: bool
) -> Claim | None:
    try:
        loops = [closed_loop(requirement, family, gain) for family in requirement.families]
        leftover = max(feedthrough(requirement, family, gain) for family in requirement.families)
        corners = _polygon(requirement, gain, case)
        bounds = list(dict.fromkeys(_bounds(requirement, gain, case, loose)))
        ladder = [statements(requirement, bound, corners) for bound in bounds]
    except (ArithmeticError, LookupError, ValueError):
        return None
    # Evidence for one bound serves every higher one, so each family climbs on from the last.
    rung, evidence = 0, []
    for family, loop in zip(requirement.families, loops, strict=True):
        found: list[Witness | Split] = []
        while len(found) < len(ladder[rung]):
            statement = ladder[rung][len(found)]
            if family.is_certain:
                piece: Witness | Split | None = single_plant.find(statement, loop)
            else:
                # The tightest bound is worth one try; the others are worth splitting the domain.
                patience = 0.5 ** max(rung - 1, 0) if rung or len(ladder) == 1 else 0.0
                task = polytope.Task(
                    requirement, as_polynomial(family), gain, statement, deadline, patience
                )
                piece = polytope.find(task, loop)
            if piece is not None:
                found.append(piece)
            elif (rung := rung + 1) == len(ladder):
                return None
        evidence.append(tuple(found))
    claim = Claim(requirement, bounds[rung], tuple(evidence), corners, leftover)
    try:
        validate_claim(claim, gain)
    except Malformed:
        return None  # what `verify` would refuse is no proof
    return claim


def _bounds(requirement: Requirement, gain: Array, case: Case, loose: bool) -> Iterator[float]:
    """Yield the bounds to try, in rising order."""
    value, top = case.value, requirement.ceiling
    slacks: Sequence[float] = CERTAIN_SLACKS if requirement.is_certain else UNCERTAIN_SLACKS
    if requirement.kind is Kind.REGION:
        yield top
    elif requirement.kind is Kind.STABILITY:
        for slack in (*slacks, *POLE_SLACKS):
            yield value + slack * (top - value) if math.isfinite(value) else value
    else:
        size = _size_of_terms(requirement, requirement.families[case.family], gain)
        floors = [share * size for share in NEGLIGIBLE]
        if requirement.kind.is_squared:
            floors = [floor**2 for floor in floors]
        bounds = [value * (1 + slack) for slack in slacks if value]
        bounds += [floor for floor in floors if floor > value * (1 + slacks[-1])]
        if loose or top < math.inf:
            bounds += [max(value, floors[-1]) * (1 + slack) for slack in LOOSE_SLACKS]
        yield from (min(bound, top) for bound in bounds)


def _size_of_terms(requirement: Requirement, family: Family, gain: Array) -> float:
    """Return roughly what the norm would be if nothing in the loop cancelled."""
    plant = family.nominal.augmented_for(gain)
    A, B, C, D = loop = plant.closed(gain).loop
    f = single_plant.balancing(loop, 1.0)[:, None]
    speed = 1.0 if plant.dt else abs(f * A / f.T).max(initial=1e-300)
    size = abs(f * B).max(initial=0) * abs(C / f.T).max(initial=0)
    size /= speed if requirement.kind is Kind.HINF else math.sqrt(speed)
    return float(size + abs(D).max() + abs(plant.D11).max()) or 1.0


def _polygon(requirement: Requirement, gain: Array, case: Case) -> tuple[complex, ...]:
    if requirement.region is None or not requirement.dt:
        return ()
    rng, plants = np.random.default_rng(0), [requirement.families[case.family].at(case.point)]
    for family in requirement.families:
        plants += family.vertices
        if not family.is_certain:
            plants += [family.at(as_polynomial(family).domain.sample(rng, 0.3)) for _ in range(100)]
    poles = [np.linalg.eigvals(plant.augmented_for(gain).closed(gain).A) for plant in plants]
    return polygon(requirement.region, requirement.dt, np.concatenate(poles).astype(complex))
