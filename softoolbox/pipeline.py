"""The one path of every design: arguments, problem, method, gain, proof, `Design`."""

from __future__ import annotations

import contextlib
import math
import time
from dataclasses import replace
from typing import Any

import numpy as np

from softoolbox.arguments import Keywords, problem_of, settings_of
from softoolbox.design import Design, Info
from softoolbox.errors import Interrupted
from softoolbox.failures import explain, require_stabilizable
from softoolbox.methods import choose
from softoolbox.model.checks import Array, read_only, real_number
from softoolbox.model.feedthrough import shift, without_d22
from softoolbox.model.method import Deadline, Monitor, Outcome, Settings
from softoolbox.model.problem import LQWeights, Problem, by_label
from softoolbox.model.wiring import Wiring
from softoolbox.progress import progress_bar
from softoolbox.proof.build import Proof, Unproved, prove
from softoolbox.workers import quiet_numerics

# Over a polytope the proof can take as long as the search, so it gets this share of a time limit.
PROOF_SHARE = 0.4
# After Ctrl-C, the seconds that the proof may spend on a tight bound.
GRACE = 2.0
RETRIES = 2


def design(wiring: Wiring, minimize: Any, given: Keywords, lq: LQWeights | None = None) -> Design:
    """Return a proved design, or raise the error that says why there is none."""
    began = time.time()
    seconds = math.inf
    if given.time_limit is not None and given.time_limit != math.inf:
        seconds = real_number(given.time_limit, "time_limit", positive=True)
    with quiet_numerics():
        problem = problem_of(wiring, minimize, given, lq)
        settings = settings_of(problem, wiring, given)
        posed, D22 = without_d22(problem)
        method = choose(given.method, posed)
        if D22 is not None and settings.initial is not None:
            with contextlib.suppress(np.linalg.LinAlgError):  # an ill-posed start is just a bad one
                settings = replace(settings, initial=shift(settings.initial, D22))
        require_stabilizable(problem)

        def restored(outcome: Outcome) -> Outcome:
            if D22 is None:
                return outcome
            return replace(outcome, gains=tuple(shift(gain, -D22) for gain in outcome.gains))

        def finish(outcome: Outcome, proof: Proof) -> Design:
            parameters = problem.structure.parameters(proof.certificate.gain)
            return assemble(wiring, method.name, outcome, proof, parameters, began)

        deadline = Deadline(began + seconds)
        monitor = Monitor(
            Deadline(began + seconds * (1 if problem.is_certain else 1 - PROOF_SHARE))
        )
        try:
            with progress_bar(given.progress, wiring.task) as monitor.show:
                for retries in reversed(range(RETRIES + 1)):
                    outcome = restored(solved := method.solve(posed, settings, monitor))
                    proof = _first_proof(problem, outcome, deadline)
                    lesson = _lesson(settings, solved, proof)
                    if lesson is None or not retries or monitor.deadline.passed:
                        break
                    settings = lesson
                if isinstance(proof, Proof):
                    return finish(outcome, proof)
                if loose := _loose_proof(problem, outcome, proof, deadline):
                    return finish(outcome, loose)
                raise explain(problem, wiring, method.name, outcome, proof, monitor.deadline.passed)
        except KeyboardInterrupt:
            best = None
            if monitor.best_gain is not None:
                outcome = restored(Outcome((monitor.best_gain,), "interrupted", monitor.steps))
                with contextlib.suppress(Unproved):
                    grace = Deadline(time.time() + GRACE)
                    best = finish(
                        outcome, prove(problem.requirements, outcome.gains[0], grace, True)
                    )
            state = "no design yet" if best is None else f".best has gamma = {best.gamma:.6g}"
            raise Interrupted(f"{wiring.task} was interrupted; {state}.", best) from None


def _first_proof(problem: Problem, outcome: Outcome, deadline: Deadline) -> Proof | Unproved | None:
    """Prove the best gain that has a tight proof; failing that, return why the first has none."""
    first = None
    # Over a polytope a proof fails for lack of effort, which a slightly worse gain does not cure.
    gains = outcome.gains if problem.is_certain else outcome.gains[:1]
    for gain in gains if outcome.found else ():
        try:
            return prove(problem.requirements, gain, deadline, loose=not problem.is_certain)
        except Unproved as failure:
            first = first or failure
    return first


def _lesson(
    settings: Settings, outcome: Outcome, proof: Proof | Unproved | None
) -> Settings | None:
    """Return settings for another try, if the proof has shown the method something it can use."""
    if proof is None or outcome.claimed is None:
        return None
    if isinstance(proof, Proof):
        worst = max(proof.objective_cases, key=lambda case: case.value)
        if not len(worst.point) or worst.value <= outcome.claimed + 2e-3 * abs(outcome.claimed):
            return None
        point, caution = worst.point, 1.0
    elif proof.is_false and len(proof.case.point):
        point, caution = proof.case.point, 1.0
    elif proof.requirement.cap is not None:
        point, caution = proof.case.point, 30.0 if proof.requirement.is_certain else 5.0
    else:
        return None
    return replace(
        settings,
        initial=outcome.gains[0],
        starts=1,
        overlooked=(*settings.overlooked, point),
        caution=settings.caution * caution,
    )


def _loose_proof(
    problem: Problem, outcome: Outcome, failure: Unproved | None, deadline: Deadline
) -> Proof | None:
    """Settle for any bound that can be proved. Over a polytope, that has been tried already."""
    if failure is not None and not failure.is_false and problem.is_certain:
        with contextlib.suppress(Unproved):
            return prove(problem.requirements, outcome.gains[0], deadline, loose=True)
    return None


def assemble(
    wiring: Wiring,
    method: str,
    outcome: Outcome,
    proof: Proof,
    parameters: dict[str, float],
    began: float,
) -> Design:
    """Put a proved gain together with the account of how it was found."""
    certificate = proof.certificate
    worst = max(proof.objective_cases, key=lambda case: case.value)
    domain = wiring.families[worst.family].domain
    weights: list[Array] = [np.zeros(len(family.domain.corners)) for family in wiring.families]
    weights[worst.family] = domain.weights(worst.point)
    stop = outcome.stop
    if not np.array_equal(certificate.gain, outcome.gains[0]):
        stop += "; the best gain found could not be proved, so this is the best that could"
    claims = certificate.claims
    info = Info(
        method=method,
        achieved=min(worst.value, certificate.bound),
        method_bound=outcome.method_bound,
        history=outcome.history,
        iterations=outcome.iterations,
        seconds=time.time() - began,
        stop=stop,
        goals=by_label([claim.requirement for claim in claims], [claim.bound for claim in claims]),
        worst_case=read_only(np.concatenate(weights)),
        worst_parameters=domain.parameters(worst.point),
        vertices=sum(map(len, weights)),
        margin=None if wiring.shaping is None else 1 / certificate.bound,
        details=outcome.details,
    )
    return Design(certificate, info, wiring, parameters)
