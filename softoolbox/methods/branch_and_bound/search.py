"""Branch and bound: examine the cells with the least bounds, until all are near the best cost."""

from __future__ import annotations

import math
import time
from dataclasses import replace

from softoolbox.certificate.exclusion.check import least_value
from softoolbox.certificate.exclusion.evidence import Box, Rule
from softoolbox.certificate.exclusion.infeasibility import Infeasibility
from softoolbox.evaluate.worst_case import worst_case
from softoolbox.methods.branch_and_bound.examine import Findings, examine
from softoolbox.methods.branch_and_bound.incumbent import Incumbent
from softoolbox.methods.branch_and_bound.outcome import GlobalOutcome
from softoolbox.methods.branch_and_bound.probes import Probes
from softoolbox.methods.branch_and_bound.tree import Tree
from softoolbox.methods.direct.options import Direct
from softoolbox.numerics.checks import Array
from softoolbox.numerics.process_settings import ball_precision
from softoolbox.numerics.workers import in_order
from softoolbox.problem.kinds import Kind
from softoolbox.problem.method import Deadline, Monitor, Outcome, Settings
from softoolbox.problem.problem import Problem
from softoolbox.prove.ladder import negligible
from softoolbox.prove.task import Resources

# The search stops at this many cells, whose evidence takes some hundreds of megabytes.
MOST_CELLS = 2_000_000
# A batch holds about so many products of two Bernstein coefficients, and a round so many batches.
BATCH, BATCHES = 2**16, 8
LARGEST_BATCH = 512
# After Ctrl-C, the seconds that a proof may take.
GRACE = 2.0


class Search:
    """One run of the global method."""

    def __init__(
        self,
        problem: Problem,
        box: Box,
        settings: Settings,
        monitor: Monitor,
        within: float,
        absolute: float | None,
    ) -> None:
        self.problem, self.settings, self.monitor = problem, settings, monitor
        self.within, self.absolute = within, absolute
        self.incumbent = Incumbent(problem, monitor, Direct(min(Direct().concession, within / 4)))
        self.probes, self.tree = Probes(problem.requirements, box), Tree.of(box)
        self.is_stabilisation = problem.objectives[0].kind is Kind.STABILITY
        # The bound that the rules cannot get above, once a cell has shown that there is one.
        self.limit = math.inf
        self.searches = self.failures = self.rounds = self.pause = 0

    def run(self) -> GlobalOutcome:
        settings = self.settings
        try:
            self._improve(settings if self.is_stabilisation else replace(settings, target=None))
            while (stop := self._stop()) is None:
                self._round()
        except KeyboardInterrupt:
            self.monitor.salvaged = self._interrupted()
            raise
        return self._outcome(stop)

    @property
    def aim(self) -> float:
        """The bound at which a cell is settled."""
        proof, gamma, achieved = self.incumbent.proof, self.incumbent.gamma, self.incumbent.achieved
        if proof is None:
            return math.inf
        if self.is_stabilisation or self._is_negligible():
            return 0.0
        aim = gamma / (1 + self.within) * (1 + 1e-12)
        if aim > achieved / (1 + self.within / 20):  # the proof of gamma has used up the gap
            aim = achieved / (1 + self.within)
        return min(aim, gamma - (self.absolute or 0), self.limit)

    def _is_negligible(self) -> bool:
        proof = self.incumbent.proof
        assert proof is not None
        pairs = zip(self.problem.objectives, proof.objective_cases, strict=True)
        return self.absolute is None and all(
            goal.kind.is_norm and case.value <= negligible(goal, proof.certificate.gain, case)[-1]
            for goal, case in pairs
        )

    def _stop(self) -> str | None:
        """Say why the search is over, if it is."""
        tree, aim, target = self.tree, self.aim, self.settings.target
        if self.is_stabilisation and self.incumbent.proof:
            return "a stabilising controller was found"
        if tree.bound >= aim:
            if aim == math.inf:
                return "every cell is ruled out"
            if self.incumbent.gamma <= tree.bound * (1 + self.within):
                return f"no parameters within the bounds are better by {100 * self.within:g}%"
            if self.incumbent.gamma - tree.bound <= (self.absolute or 0) * (1 + 1e-9):
                return "the gap is within the absolute tolerance"
            if aim == 0:
                return "the cost is negligible"
            if aim < self.limit:
                return "the gap is wider than asked, since the proof of gamma is that loose"
            return "the gap is wider than asked, and smaller cells would not close it"
        if target is not None and self.incumbent.achieved <= target:
            return "the target was reached"
        if not len(tree.lowest(1, aim)):
            return "some cells are undecided, and too small to halve in double precision"
        if self.monitor.deadline.passed:
            return "the time limit was reached"
        if tree.size >= MOST_CELLS:
            return f"the limit of {MOST_CELLS:,} cells was reached"
        return None

    def _improve(self, settings: Settings) -> bool:
        is_better = self.incumbent.improve(settings, share=0.5)
        if is_better and self.incumbent.proof and self.aim > 0:
            for goal, case in enumerate(self.incumbent.proof.cases):
                self.probes.add(goal, case)
        return is_better

    def _round(self) -> None:
        """Examine the cells with the least bounds, and follow up the best of their centres."""
        self.probes.add_nominal()
        tree, aim = self.tree, self.aim
        coefficients = math.prod(r + 1 for r in tree.box.degrees)
        step = min(max(1, BATCH // coefficients**2), LARGEST_BATCH)
        # Early on, small rounds let each better design spare the work on the cells after it.
        count = step * min(BATCHES, 1 + tree.size // (8 * step))
        rows = tree.lowest(count, aim)
        batches = [
            tree.waiting.rows(rows[start : start + step]) for start in range(0, len(rows), step)
        ]
        jobs = [(self.probes.all, tree.cells(b), b.ids, b.bounds, b.hints, aim) for b in batches]
        parts = []
        with ball_precision():
            for part in in_order(examine, jobs, self.settings.n_jobs):
                parts.append(part)
                if self.monitor.deadline.passed:
                    break
        found = Findings.joined(parts)
        rows = rows[: len(found.bounds)]
        self.tree = tree.grown(rows, found, aim)
        self.rounds += 1
        self.monitor.bound = min(self.tree.bound, self.incumbent.gamma)
        self.monitor.report(
            None if self.incumbent.proof is None else self.incumbent.proof.certificate.gain,
            self.incumbent.gamma,
        )

        best = int(found.estimates.argmin())
        if found.estimates[best] < aim and not self.monitor.deadline.passed:
            batch = tree.waiting.rows(rows[[best]])
            bound = max(batch.bounds[0], found.bounds[best])
            self._follow_up(tree.cells(batch).centres[0], found.estimates[best], bound)

    def _follow_up(self, x: Array, estimate: float, bound: float) -> None:
        """Learn from a centre that the rules do not exclude: a better design, or a worse plant."""
        structure, aim = self.problem.structure, self.aim
        gain = structure(structure.clip(x))
        cases = [worst_case(requirement, gain) for requirement in self.problem.requirements]
        is_good = True
        for goal, (requirement, case) in enumerate(
            zip(self.problem.requirements, cases, strict=True)
        ):
            if not case.value < min(
                requirement.ceiling, math.inf if requirement.cap is not None else aim
            ):
                is_good = False
                if self.probes.add(goal, case):
                    return
        is_futile = aim < math.inf and bound >= estimate * (1 - self.within / 4) > 0
        if (is_good or is_futile) and self.rounds >= self.pause:
            if self._improve(replace(self.settings, initial=gain, starts=1, target=None)):
                self.failures = 0
                return
            self.failures += 1
            self.pause = self.rounds + min(2**self.failures, 32)
            if is_futile and self.failures > 2 and (is_good or self._is_inexact()):
                self.limit = bound / (1 + self.within / 2)

    def _is_inexact(self) -> bool:
        return any(Rule.BLOCKS in probe.subject.rules for probe in self.probes.all)

    def _interrupted(self) -> GlobalOutcome:
        relay = self.incumbent.unproved
        if (
            relay is not None
            and relay.best is not None
            and relay.best.cost < self.incumbent.achieved
        ):
            outcome = Outcome((relay.best.gain,), "interrupted", 0)
            self.incumbent.accept(outcome, Resources(Deadline(time.time() + GRACE)))
        return self._outcome("interrupted")

    def _outcome(self, stop: str) -> GlobalOutcome:
        tree, proof = self.tree, self.incumbent.proof
        details = {"cells": sum(len(each.ids) for each in tree.examined)}
        steps, history = self.monitor.steps, tuple(self.incumbent.history)
        outcome = GlobalOutcome(
            self.incumbent.nearest, stop, steps, history, found=False, details=details
        )
        if proof is None:
            if tree.bound < math.inf:
                return outcome
            infeasibility = Infeasibility(self.problem.requirements, tree.partition(math.inf))
            return replace(outcome, infeasibility=infeasibility)
        bound = min(tree.bound, proof.certificate.bound)
        if self.is_stabilisation:
            bound = least_value(self.problem.objectives[0])
        certificate = replace(
            proof.certificate, global_bound=bound, partition=tree.partition(bound)
        )
        proof = proof._replace(certificate=certificate)
        return replace(outcome, gains=(certificate.gain,), found=True, proof=proof)
