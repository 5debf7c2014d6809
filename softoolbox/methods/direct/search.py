"""The search at one order: a race, a polish and moderation, over enough of the uncertainty."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from softoolbox.methods.direct import scenarios as uncertainty
from softoolbox.methods.direct.context import Course
from softoolbox.methods.direct.effort import effort, enough
from softoolbox.methods.direct.gain_reduction import is_open_ended, moderated
from softoolbox.methods.direct.multistart import Effort, race
from softoolbox.methods.direct.objective import Landscape, Term
from softoolbox.methods.direct.parameters import Space
from softoolbox.methods.direct.runs import FEASIBLE, INFEASIBLE, POLISH, SAME, Run, run
from softoolbox.methods.direct.starts import awakened
from softoolbox.numerics.checks import Array
from softoolbox.problem.kinds import Kind
from softoolbox.problem.method import Monitor, Outcome, Settings
from softoolbox.problem.problem import Problem

# How often plants may be added: after one race, by whole new races, and in moderation.
MOST_ROUNDS = 30
MOST_RACES = 3
MOST_MODERATIONS = 4
# The share of the time left that one race may use. Under uncertainty, more rounds will follow.
CERTAIN_SHARE = 0.9
UNCERTAIN_SHARE = 0.6
FIXED = "a finite H2 norm needs D11 + D12 K D21 = 0, which leaves no gain to tune"


class Search:
    """Adds scenarios until they speak for all the uncertainty, and keeps the best run so far.

    That run is judged over the whole uncertainty, not just over the scenarios it was made on.
    """

    def __init__(self, problem: Problem, settings: Settings, monitor: Monitor, concession: float):
        self.problem, self.settings, self.concession = problem, settings, concession
        self.monitor = monitor
        # Under uncertainty, the gains of runs count only once they are audited.
        self.run_monitor = monitor if problem.is_certain else monitor.relay()
        self.space = Space.of(problem)
        self.scenarios = uncertainty.first_scenarios(problem, settings.extra_points)
        landscape = Landscape(self.space, self._terms())
        aim = enough(landscape, settings)
        if problem.objectives[0].kind is Kind.STABILITY:
            # Poles can be pushed for ever, so a step must not aim far beyond what is enough.
            spare = abs(aim - self.space.pole_at(0)) + 0.1 * self.space.rate * self.space.tick
            landscape = replace(landscape, floor=aim - 0.05 * spare)
        self.course = Course(landscape, aim, monitor.deadline)
        self.best = Run.none(self.space.units)
        self.audited_costs: list[float] = []
        self.runs = self.steps = 0
        self.is_hurried = False

    def solve(self, start: Array | None) -> Outcome:
        """Return a gain that is no worse than `start`."""
        space, seeds, ceiling = self.space, [], math.inf
        if start is not None:
            x = space.gain.nearest(start)
            seeds = [x, *awakened(space, x, self.settings.seed)]
            stage, cost = uncertainty.audit(self.problem, self.scenarios, space.gain(x), 1.0).rank
            # More caution is asked for just because the start could not be proved.
            if stage == FEASIBLE and self.settings.margin_factor == 1:
                self.best, ceiling = Run(stage, cost, x, 0, ((x, cost),)), cost
        self._explore(seeds)
        if self.best.stage != FEASIBLE:
            aim = "the constraints" if self.best.stage == INFEASIBLE else "stability"
            late = " in the time allowed" * self.course.deadline.passed
            stop = f"{self.runs} starts fell short of {aim}{late}" if space.gain.size else FIXED
            return Outcome((space.gain(self.best.x),), stop, self.steps, found=False)

        if not self._is_over():
            polished = run(
                self.course.finer or self.course, self.best.x, POLISH, monitor=self.run_monitor
            )
            self.steps += polished.steps
            # A trace by which the rough sweep flattered the run must not count against the polish.
            self.best = self.best._replace(value=self.best.value + SAME * abs(self.best.value))
            self._settle(polished._replace(trail=self.best.trail + polished.trail[1:]))
        best, stop = self.best, self._stop()
        x, cost = self._moderate(ceiling) or (best.x, best.value)
        if x is not best.x:
            stop += (
                "; the infimum lies at infinite gain or at the edge of stability, so "
                f"{100 * max(cost / best.value - 1, 0):.2g}% of the cost was given up for a "
                "smaller gain and a better margin"
            )
        gains = tuple(map(space.gain, [x, *_fallbacks(best, cost)]))
        history = np.minimum.accumulate(self.audited_costs or [cost for _, cost in best.trail])
        return Outcome(gains, stop, self.steps, tuple(history.tolist()), claimed=cost)

    def _explore(self, seeds: list[Array]) -> None:
        """Race until the winner of a full race overlooks no plant."""
        full = effort(self.course, self.settings)
        if not self.problem.is_certain:
            # A short race finds most of the plants that matter, before the long one needs them.
            self._settle(self._race(seeds, Effort(2, 2, 0)))
            if self._is_over():
                return
            seeds, full = [self.best.x, *seeds[1:]], effort(self.course, self.settings)
        for _ in range(MOST_RACES):
            count = len(self.scenarios)
            self._settle(self._race(seeds, full))
            if count == len(self.scenarios) or self._is_over():
                return
            seeds = [self.best.x]
            full = full._replace(least=max(1, full.least // 2), steps=full.steps / 2)

    def _race(self, seeds: list[Array], effort: Effort) -> Run:
        share = CERTAIN_SHARE if self.problem.is_certain else UNCERTAIN_SHARE
        course = replace(self.course, deadline=self.course.deadline.share(share))
        best, runs, steps = race(course, seeds, effort, self.settings, self.run_monitor)
        self.runs, self.steps = self.runs + runs, self.steps + steps
        self.is_hurried |= course.deadline.passed
        return best

    def _settle(self, result: Run) -> None:
        """Add the plants that a run overlooked and descend again, until there are no more."""
        for _ in range(MOST_ROUNDS):
            is_complete = True
            if not self.problem.is_certain and result.stage == FEASIBLE:
                (stage, value), is_complete = self._audit(result.x)
                result = result._replace(stage=stage, value=value)
                if stage == FEASIBLE:
                    self.monitor.report(self.space.gain(result.x), value)
                    self.audited_costs.append(value)
            if result.rank <= self.best.rank:
                self.best = result
            if is_complete or self._is_over():
                return
            result = self._race([result.x], Effort(1, 1, 0))

    def _audit(self, x: Array) -> tuple[tuple[int, float], bool]:
        """Rank x over all the uncertainty, and say whether the scenarios were enough for that."""
        gain, margin_factor = self.space.gain(x), self.settings.margin_factor
        rank, new = uncertainty.audit(self.problem, self.scenarios, gain, margin_factor)
        if new:
            self.scenarios += new
            landscape = replace(self.course.landscape, terms=self._terms())
            self.course = replace(self.course, landscape=landscape)
        return rank, not new

    def _terms(self) -> list[Term]:
        return uncertainty.terms(self.problem, self.scenarios, self.settings.margin_factor)

    def _is_enough(self) -> bool:
        return self.best.rank <= (FEASIBLE, self.course.enough)

    def _is_over(self) -> bool:
        return self._is_enough() or self.course.deadline.passed or not self.space.gain.size

    def _moderate(self, ceiling: float) -> tuple[Array, float] | None:
        """Return more sensible parameters and their cost, if the best ones are extravagant."""
        best, target = self.best, self.settings.target
        if target is not None and best.value <= target:
            return None
        ceiling = min(ceiling, best.value * (1 + self.concession))
        has_room = ceiling > best.value * (1 + 1e-5) and not self.course.is_stabilisation
        if not has_room or self._is_over() or not is_open_ended(self.course, best):
            return None
        for _ in range(MOST_MODERATIONS):
            if (x := moderated(self.course, best, ceiling)) is None:
                break
            rank, is_complete = self._audit(x)
            if rank <= (FEASIBLE, ceiling):
                return x, rank[1]
            if is_complete:
                break
        return None

    def _stop(self) -> str:
        target = self.settings.target
        if target is not None and self.best.value <= target:
            return "the target was reached"
        if not self.space.gain.size:
            return FIXED
        if self._is_enough():
            if self.course.is_stabilisation:
                return "the loop is stable with a useful margin"
            return "the cost is negligible: its infimum seems to be zero"
        if self.is_hurried or self.course.deadline.passed:
            return f"the time limit was reached, after {self.runs} starts"
        missed = " misses the target" * (target is not None)
        return f"converged; the best of {self.runs} starts{missed}"


def _fallbacks(best: Run, cost: float) -> list[Array]:
    """Return points of the trail that are ever further from the optimum, and so easier to prove."""
    chosen, excess = [], 1e-4
    for x, earlier in reversed(best.trail):
        if earlier > cost + excess * abs(cost):
            chosen.append(x)
            excess = 4 * (earlier - cost) / (abs(cost) or 1.0)
    return chosen
