"""The upper side of the search: the best design that local searches have found and proved."""

from __future__ import annotations

import math
from dataclasses import replace

from softoolbox.methods.direct.options import Direct
from softoolbox.numerics.checks import Array
from softoolbox.problem.method import Monitor, Outcome, Settings
from softoolbox.problem.problem import Problem
from softoolbox.prove.build import Proof, Unproved, prove
from softoolbox.prove.task import Resources

# How often a search starts again with a plant or a margin that its proof has shown to be needed.
RETRIES = 2
MORE_MARGIN = 10.0


class Incumbent:
    """The `proof` with the least bound so far. Without one, `nearest` is the first attempt."""

    def __init__(self, problem: Problem, monitor: Monitor, local: Direct) -> None:
        self.problem, self.monitor, self.local = problem, monitor, local
        self.proof: Proof | None = None
        self.nearest: tuple[Array, ...] = ()
        self.history: list[float] = []
        self.unproved: Monitor | None = None

    @property
    def gamma(self) -> float:
        return math.inf if self.proof is None else self.proof.certificate.bound

    @property
    def achieved(self) -> float:
        return math.inf if self.proof is None else self.proof.achieved

    def improve(self, settings: Settings, share: float) -> bool:
        """Search locally in this share of the time left, and say whether that was any use."""
        before = self.gamma
        for _ in range(1 + RETRIES):
            self.unproved = relay = self.monitor.relay(share)
            outcome = self.local.solve(self.problem, settings, relay)
            self.nearest = self.nearest or outcome.gains[:1]
            claimed = math.inf if outcome.claimed is None else outcome.claimed
            if not outcome.found or claimed >= self.achieved:
                break
            failure = self.accept(outcome, Resources(self.monitor.deadline, settings.n_jobs))
            if failure is None or self.monitor.deadline.passed:
                break
            settings = replace(
                settings,
                initial=outcome.gains[0],
                starts=1,
                extra_points=(*settings.extra_points, failure.case.point),
                margin_factor=settings.margin_factor * (1 if failure.is_false else MORE_MARGIN),
            )
        self.unproved = None
        return self.gamma < before

    def accept(self, outcome: Outcome, resources: Resources) -> Unproved | None:
        """Prove the best of some gains that has a tight proof. Returns why the first has none."""
        first = None
        for index, gain in enumerate(outcome.gains):
            try:
                proof = prove(self.problem.requirements, gain, resources)
            except Unproved as failure:
                first = first if index else failure
                if not self.problem.is_certain:  # where each failure takes long
                    break
                continue
            if proof.certificate.bound < self.gamma:
                self.proof = proof
                self.history.append(proof.achieved)
            if not proof.is_loose or not self.problem.is_certain or resources.deadline.passed:
                break
        return first
