"""The one path of every design: arguments, problem, method, gain, proof, `Design`."""

from __future__ import annotations

import contextlib
import time
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from softoolbox.api.arguments import Keywords, as_diagram, deadline_of, problem_of, settings_of
from softoolbox.api.design import Design
from softoolbox.api.failures import explain, infeasible, require_stabilizable
from softoolbox.api.integrals import allowing_for_integrals, competes
from softoolbox.api.looseness import warn_if_loose
from softoolbox.api.progress import progress_bar
from softoolbox.errors import Interrupted
from softoolbox.methods.branch_and_bound.outcome import GlobalOutcome
from softoolbox.methods.choice import choose
from softoolbox.modeling.signals import NamedPlants
from softoolbox.modeling.tuning.posing import needs_diagram
from softoolbox.numerics.checks import Array
from softoolbox.numerics.workers import quiet_numerics
from softoolbox.problem.feedthrough import shift, unshift, without_d22
from softoolbox.problem.method import Deadline, Method, Monitor, Outcome, Settings
from softoolbox.problem.problem import LQWeights, Problem
from softoolbox.prove.build import Proof, Unproved, prove
from softoolbox.prove.task import Resources
from softoolbox.results.record import info_of

# Over a polytope the proof can take as long as the search, so it gets this share of a time limit.
PROOF_SHARE = 0.4
# After Ctrl-C, the seconds that the proof may spend on a tight bound.
GRACE = 2.0
RETRIES = 2


def design(
    named: NamedPlants, minimize: Any, given: Keywords, lq: LQWeights | None = None
) -> Design:
    """Return a proved design, or raise the error that says why there is none."""
    began, deadline = time.time(), deadline_of(given)
    with quiet_numerics():
        if named.diagram is None and needs_diagram(minimize, given.subject_to):
            named, given = as_diagram(named, minimize, given)
        problem = problem_of(named, minimize, given, lq)
        settings = settings_of(problem, named, given)
        posed, D22 = without_d22(problem)
        job = _Job(named, problem, posed, D22, choose(given.method, posed), began, deadline)
        require_stabilizable(problem)
        has_long_proof = not (problem.is_certain or job.method.proves)
        monitor = Monitor(deadline.share(1 - PROOF_SHARE * has_long_proof))
        try:
            with progress_bar(given.progress, named.task, lambda: monitor.bound) as monitor.show:
                return job.run(settings, monitor)
        except KeyboardInterrupt:
            best = job.salvage(monitor)
            state = "no design yet" if best is None else f".best has gamma = {best.gamma:.6g}"
            raise Interrupted(f"{named.task} was interrupted; {state}.", best) from None


class _Job(NamedTuple):
    """A design under way. The method sees `posed`, which is the problem less any `D22`."""

    named: NamedPlants
    problem: Problem
    posed: Problem
    D22: Array | None
    method: Method
    began: float
    deadline: Deadline

    def run(self, settings: Settings, monitor: Monitor) -> Design:
        """Solve and prove, and solve again if the proof finds a worse plant or needs more room."""
        problem = self.problem
        resources = Resources(self.deadline, settings.n_jobs, monitor.show)
        if self.D22 is not None and settings.initial is not None:
            with contextlib.suppress(np.linalg.LinAlgError):  # an ill-posed start is just a bad one
                settings = replace(settings, initial=shift(settings.initial, self.D22))
        for _ in range(1 + RETRIES):
            solved = self._solve(settings, monitor, resources)
            outcome = self._with_d22(solved)
            if isinstance(outcome, GlobalOutcome):
                if outcome.infeasibility is not None:
                    raise infeasible(outcome.infeasibility)
                proof: Proof | Unproved | None = outcome.proof
                break
            proof = _best_proof(problem, outcome, resources)
            if (
                retry := _retry_settings(settings, solved, proof)
            ) is None or monitor.deadline.passed:
                break
            settings = retry
        if isinstance(proof, Proof):
            return self._design(outcome, proof)
        raise explain(
            problem, self.named, self.method.name, outcome, proof, monitor.deadline.passed
        )

    def _solve(self, settings: Settings, monitor: Monitor, resources: Resources) -> Outcome:
        """Run the method, and again while its measure of some goal is not the one to be proved."""
        solved = self.method.solve(self.posed, settings, monitor)
        for _ in range(RETRIES * (competes(self.posed) and not self.method.proves)):
            if solved.found and not monitor.deadline.passed:
                posed = allowing_for_integrals(self.posed, solved, resources)
                again = replace(settings, initial=solved.gains[0], starts=1)
                solved = self.method.solve(posed, again, monitor.relay())
        return solved

    def salvage(self, monitor: Monitor) -> Design | None:
        """Prove the best gain that the method had reported when it was interrupted."""
        if isinstance(saved := monitor.salvaged, GlobalOutcome):
            return None if saved.proof is None else self._design(saved, saved.proof)
        if monitor.best_gain is None:
            return None
        outcome = self._with_d22(Outcome((monitor.best_gain,), "interrupted", monitor.steps))
        try:
            resources = Resources(Deadline(time.time() + GRACE))
            proof = prove(self.problem.requirements, outcome.gains[0], resources)
        except Unproved:
            return None
        return self._design(outcome, proof)

    def _with_d22(self, outcome: Outcome) -> Outcome:
        if self.D22 is None:
            return outcome
        return replace(outcome, gains=tuple(unshift(gain, self.D22) for gain in outcome.gains))

    def _design(self, outcome: Outcome, proof: Proof) -> Design:
        parameters = self.problem.structure.parameters(proof.certificate.gain)
        warn_if_loose(proof, self.deadline.passed or outcome.stop == "interrupted")
        return assemble(self.named, self.method.name, outcome, proof, parameters, self.began)


def _best_proof(
    problem: Problem, outcome: Outcome, resources: Resources
) -> Proof | Unproved | None:
    """Prove the best gain, or a fallback with a lower bound; or say why there is no proof."""
    proofs: list[Proof] = []
    failures: list[Unproved] = []
    # With uncertainty a proof that fails takes long, so only the most moderate fallback is tried.
    gains = outcome.gains if problem.is_certain else outcome.gains[:1] + outcome.gains[1:][-1:]
    for gain in gains if outcome.found else ():
        try:
            known = outcome.worst_points if gain is gains[0] else ()
            proofs.append(prove(problem.requirements, gain, resources, known))
        except Unproved as failure:
            failures.append(failure)
            is_over = failure.is_false and not problem.is_certain
        else:
            is_over = not proofs[-1].is_loose
        if is_over or (proofs and resources.deadline.passed):
            break
    if proofs:
        return min(proofs, key=lambda proof: proof.certificate.bound)
    return failures[0] if failures else None


def _retry_settings(
    settings: Settings, outcome: Outcome, proof: Proof | Unproved | None
) -> Settings | None:
    """Return settings for another try, if the proof has shown the method something it can use."""
    if proof is None or outcome.claimed is None:
        return None
    if isinstance(proof, Proof):
        worst = max(proof.objective_cases, key=lambda case: case.value)
        if not len(worst.point) or worst.value <= outcome.claimed + 2e-3 * abs(outcome.claimed):
            return None
        point, margin_factor = worst.point, 1.0
    elif proof.is_false and len(proof.case.point):
        point, margin_factor = proof.case.point, 1.0
    elif proof.requirement.cap is not None:
        point, margin_factor = proof.case.point, 30.0 if proof.requirement.is_certain else 5.0
    else:
        return None
    return replace(
        settings,
        initial=outcome.gains[0],
        starts=1,
        extra_points=(*settings.extra_points, point),
        margin_factor=settings.margin_factor * margin_factor,
    )


def assemble(
    named: NamedPlants,
    method: str,
    outcome: Outcome,
    proof: Proof,
    parameters: dict[str, float],
    began: float,
) -> Design:
    """Put a proved gain together with the account of how it was found."""
    certificate = proof.certificate
    goal, worst = max(enumerate(proof.objective_cases), key=lambda pair: pair[1].value)
    index = (
        named.diagram.channels[goal].probes[worst.family].model if named.diagram else worst.family
    )
    place = named.place(index, worst.point)
    stop = outcome.stop
    if not np.array_equal(certificate.gain, outcome.gains[0]):
        stop += "; the best gain found had no tight proof, so this is the one with the least bound"
    info = info_of(
        certificate,
        named,
        method=method,
        achieved=min(worst.value, certificate.bound),
        method_bound=outcome.method_bound,
        history=outcome.history,
        iterations=outcome.iterations,
        seconds=time.time() - began,
        stop=stop,
        worst_case=place.weights,
        worst_parameters=place.parameters,
        details=outcome.details,
    )
    return Design(certificate, info, named, parameters)
