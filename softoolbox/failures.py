"""Say why there is no design, and what to try next."""

from __future__ import annotations

import math

from softoolbox.design import Attempt
from softoolbox.errors import NoSolutionFound, NotStabilizable
from softoolbox.measure.fixed_modes import fixed_modes_outside, unstable_fixed_modes
from softoolbox.measure.modes import decompose
from softoolbox.measure.poles import continuous_poles
from softoolbox.measure.worst_case import Case, worst_case
from softoolbox.model.checks import Array, read_only
from softoolbox.model.family import Family
from softoolbox.model.method import Outcome
from softoolbox.model.problem import Problem, Requirement, by_label
from softoolbox.model.wiring import Wiring
from softoolbox.proof.build import Unproved
from softoolbox.report import describe_place

# A value this close under its cap, as a share of it, may be too close to prove.
ROOM_FOR_PROOF = 1e-4


def require_stabilizable(problem: Problem) -> None:
    """Raise `NotStabilizable` if some plant has an unstable mode that no allowed gain moves."""
    structure = problem.structure
    for index, family in enumerate(problem.families):
        places = {f" at vertex {i}": plant for i, plant in enumerate(family.vertices)}
        places = (
            {"": family.nominal}
            if family.is_certain
            else places | {" at its centroid": family.nominal}
        )
        for place, plant in places.items():
            if modes := unstable_fixed_modes(plant, structure):
                name = f"plant {index}" if len(problem.families) > 1 else "the plant"
                raise NotStabilizable(
                    f"{name}{place} has unstable modes that no gain moves: {_shown(modes)}. "
                    "They are out of reach of u or out of sight of y"
                    + (
                        ", so not even a higher order helps. "
                        if structure.is_full
                        else ", or fixed by the structure. "
                    )
                    + "If they are spare states from multiplying transfer functions, remove them "
                    "with control.minreal. Make an integrator in a weight slightly stable.",
                    modes,
                )


def explain(
    problem: Problem,
    wiring: Wiring,
    method: str,
    outcome: Outcome,
    failure: Unproved | None,
    timed_out: bool,
) -> NoSolutionFound:
    """Return the error for a search that ended without a proved design."""
    more = "a longer time_limit" if timed_out else "more starts"
    higher = f"a higher order (order={problem.structure.order + 1})"
    if problem.has_own_order:
        higher = "a structure with more freedom"
    if method != "direct":
        higher = f"method='direct', perhaps with {higher},"
    if not outcome.gains:
        return NoSolutionFound(f"no controller was found: {outcome.stop}. Try {higher} or {more}.")
    gain = outcome.gains[0]
    hints = [] if failure is None else [failure.case.point]
    cases = [worst_case(requirement, gain, hints) for requirement in problem.requirements]
    values = by_label(problem.requirements, [case.value for case in cases])
    attempt = Attempt(read_only(gain), values, wiring)
    stability = Requirement("stability", "", problem.families)
    pole = worst_case(stability, gain, hints).value
    room = 0.0 if outcome.found else ROOM_FOR_PROOF
    missed = [
        describe_miss(requirement, case, gain)
        for requirement, case in zip(problem.requirements, cases, strict=True)
        if requirement.cap is not None and not case.value < requirement.cap * (1 - room)
    ]
    if not pole < stability.ceiling:
        message = (
            f"no stabilising controller was found ({outcome.stop}); the nearest leaves a pole with "
            f"{_pole_measure(stability)} {pole:.4g}. Try {higher} "
            f"or {more}, or free more of the gain."
        )
    elif missed and (fixed := _fixed_obstacle(problem)):
        message = fixed
    elif missed:
        message = (
            f"no controller was found that meets every constraint ({outcome.stop}). The nearest "
            f"misses {'; and '.join(missed)}. Relax that, or try {higher} or {more}."
        )
    elif failure is not None:
        message = (
            f"a controller was found, but {failure.requirement.label} could not be proved for it. "
            "Bound the gain with max_gain, ask for a margin with Poles(decay=...), narrow the "
            "uncertainty, or allow more time."
        )
    else:
        message = f"no controller was found: {outcome.stop}. Try {higher} or {more}."
    return NoSolutionFound(message, attempt)


def _fixed_obstacle(problem: Problem) -> str:
    """Name the modes that rule a region out for every gain, if there are any."""
    for requirement in problem.constraints:
        for family in requirement.families if requirement.region else ():
            assert requirement.region is not None
            if modes := fixed_modes_outside(requirement.region, family.nominal, problem.structure):
                return (
                    f"{requirement.label} cannot hold, because no gain moves these poles: "
                    f"{_shown(modes)}. Relax it. If they belong to a weight inside P, give that "
                    "to the goal as weight= instead."
                )
    return ""


def why_unproved(failure: Unproved, families: tuple[Family, ...], gain: Array) -> str:
    """Say why a requirement was not proved for a given gain."""
    requirement, stability = failure.requirement, Requirement("stability", "", families)
    pole = worst_case(stability, gain, [failure.case.point])
    is_unstable = not pole.value < stability.ceiling
    case = pole if is_unstable else failure.case
    domain, place = families[case.family].domain, f" for plant {case.family}" * (len(families) > 1)
    if domain.simplices:
        place += " at " + describe_place(domain.weights(case.point), domain.parameters(case.point))
    if pole.value == math.inf:
        return f"the loop is not well posed{place}: I - D22 K is singular."
    if is_unstable:
        return (
            f"the loop is unstable{place}, with a pole of {_pole_measure(stability)} "
            f"{pole.value:.4g}. The law is u = +K y: pass -K for a negative-feedback controller."
        )
    if case.value == math.inf:
        return (
            f"{requirement.label} is infinite{place}: the loop has the feedthrough D11 + D12 K D21."
        )
    if failure.is_false:
        return f"the controller misses {describe_miss(requirement, case, gain)}{place}."
    return (
        f"{requirement.label} measures {case.value:.6g}{place}, but no proof was found. The loop "
        "may be too stiff or too near instability, or the uncertainty too wide."
    )


def _pole_measure(requirement: Requirement) -> str:
    return "modulus" if requirement.dt else "real part"


def describe_miss(requirement: Requirement, case: Case, gain: Array) -> str:
    """Say by how much a constraint is missed."""
    region, cap = requirement.region, requirement.cap
    if region is None:
        assert cap is not None
        excess = 100 * (case.value / cap - 1)
        if excess < 100 * ROOM_FOR_PROOF:
            return (
                f"{requirement.label} narrowly, with {case.value:.6g} (a proof needs a little room)"
            )
        return f"{requirement.label} by {excess:,.2f}%, with {case.value:.6g}"
    closed = requirement.families[case.family].at(case.point).augmented_for(gain).closed(gain)
    s = continuous_poles(decompose(closed).shifted, closed.dt)
    return (
        f"{requirement.label}, with decay {-s.real.max():.4g}, damping "
        f"{(-s.real / abs(s)).min():.4g} and largest frequency {abs(s).max():.4g}"
    )


def _shown(modes: list[complex]) -> str:
    return ", ".join(f"{mode if mode.imag else mode.real + 0:.6g}" for mode in modes)
