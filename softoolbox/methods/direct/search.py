"""The search at one order: multistart, polish and gain reduction, on enough of the uncertainty."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from softoolbox.methods.direct import scenarios as uncertainty
from softoolbox.methods.direct.context import Context
from softoolbox.methods.direct.effort import effort, enough
from softoolbox.methods.direct.gain_reduction import is_open_ended, reduced_gain
from softoolbox.methods.direct.multistart import Effort, multistart
from softoolbox.methods.direct.objective import Objective, Term
from softoolbox.methods.direct.parameters import Parameters
from softoolbox.methods.direct.runs import FEASIBLE, INFEASIBLE, POLISH, SAME, Run, run
from softoolbox.methods.direct.starts import with_last_state_coupled
from softoolbox.numerics.checks import Array
from softoolbox.problem.kinds import Kind
from softoolbox.problem.method import Monitor, Outcome, Settings
from softoolbox.problem.problem import Problem

# How often plants may be added: after one multistart, by whole new ones, and in gain reduction.
MOST_ROUNDS = 30
MOST_MULTISTARTS = 3
MOST_REDUCTIONS = 4
# The share of the time left that one multistart may use. Under uncertainty, more will follow.
CERTAIN_SHARE = 0.9
UNCERTAIN_SHARE = 0.6
FIXED = "a finite H2 norm needs D11 + D12 K D21 = 0, which leaves no gain to tune"


class ScenarioSearch:
    """Adds scenarios until they stand for all the uncertainty.

    A run named `best` is ranked over the whole uncertainty, not just the scenarios it was made on.
    """

    def __init__(self, problem: Problem, settings: Settings, monitor: Monitor, concession: float):
        self.problem, self.settings, self.concession = problem, settings, concession
        self.monitor = monitor
        # Under uncertainty, the gains of runs count only once they are checked against all of it.
        self.run_monitor = monitor if problem.is_certain else monitor.relay()
        self.parameters = Parameters.of(problem)
        self.scenarios = uncertainty.first_scenarios(problem, settings.extra_points)
        objective = Objective(self.parameters, self._terms())
        aim = enough(objective, settings)
        if problem.objectives[0].kind is Kind.STABILITY:
            # Poles can be pushed for ever, so a step must not aim far beyond what is enough.
            spare = (
                abs(aim - self.parameters.pole_at(0))
                + 0.1 * self.parameters.rate * self.parameters.time_step
            )
            objective = replace(objective, floor=aim - 0.05 * spare)
        self.context = Context(objective, aim, monitor.deadline)
        self.assessed_costs: list[float] = []
        self.runs = self.steps = 0
        self.ran_out_of_time = False

    def solve(self, start: Array | None) -> Outcome:
        """Return a gain that is no worse than `start`."""
        parameters, seeds, ceiling = self.parameters, [], math.inf
        best = Run.none(parameters.units)
        if start is not None:
            x = parameters.gain.nearest(start)
            seeds = [x, *with_last_state_coupled(parameters, x, self.settings.seed)]
            stage, cost = uncertainty.assess(
                self.problem, self.scenarios, parameters.gain(x), 1.0
            ).rank
            # A wider margin is asked for just because the start could not be proved.
            if stage == FEASIBLE and self.settings.margin_factor == 1:
                best, ceiling = Run(stage, cost, x, 0, ((x, cost),)), cost
        best = self._explore(seeds, best)
        if best.stage != FEASIBLE:
            aim = "the constraints" if best.stage == INFEASIBLE else "stability"
            late = " in the time allowed" * self.context.deadline.passed
            stop = (
                f"{self.runs} starts fell short of {aim}{late}" if parameters.gain.size else FIXED
            )
            return Outcome((parameters.gain(best.x),), stop, self.steps, found=False)

        if not self._is_over(best):
            polished = run(
                self.context.finer or self.context, best.x, POLISH, monitor=self.run_monitor
            )
            self.steps += polished.steps
            # What the rough sweep missed of the cost must not count against the polish.
            best = best._replace(value=best.value + SAME * abs(best.value))
            best = self._settle(
                polished._replace(iterates=best.iterates + polished.iterates[1:]), best
            )
        stop = self._stop(best)
        x, cost = self._reduce_gain(best, ceiling) or (best.x, best.value)
        if x is not best.x:
            stop += (
                "; the infimum lies at infinite gain or at the edge of stability, so "
                f"{100 * max(cost / best.value - 1, 0):.2g}% of the cost was given up for a "
                "smaller gain and a better margin"
            )
        gains = tuple(map(parameters.gain, [x, *_fallbacks(best, cost)]))
        history = np.minimum.accumulate(self.assessed_costs or [cost for _, cost in best.iterates])
        return Outcome(gains, stop, self.steps, tuple(history.tolist()), claimed=cost)

    def _explore(self, seeds: list[Array], best: Run) -> Run:
        """Repeat the multistart until no plant is worse for its result than the scenarios."""
        full = effort(self.context, self.settings)
        if not self.problem.is_certain:
            # A short multistart finds most of the plants that matter, before the long one.
            best = self._settle(self._multistart(seeds, Effort(2, 2, 0)), best)
            if self._is_over(best):
                return best
            seeds, full = [best.x, *seeds[1:]], effort(self.context, self.settings)
        for _ in range(MOST_MULTISTARTS):
            count = len(self.scenarios)
            best = self._settle(self._multistart(seeds, full), best)
            if count == len(self.scenarios) or self._is_over(best):
                break
            seeds = [best.x]
            full = full._replace(least=max(1, full.least // 2), steps=full.steps / 2)
        return best

    def _multistart(self, seeds: list[Array], effort: Effort) -> Run:
        share = CERTAIN_SHARE if self.problem.is_certain else UNCERTAIN_SHARE
        context = replace(self.context, deadline=self.context.deadline.share(share))
        best, runs, steps = multistart(context, seeds, effort, self.settings, self.run_monitor)
        self.runs, self.steps = self.runs + runs, self.steps + steps
        self.ran_out_of_time |= context.deadline.passed
        return best

    def _settle(self, result: Run, best: Run) -> Run:
        """Add the plants on which a run does worse and descend again, until there are none."""
        for _ in range(MOST_ROUNDS):
            is_complete = True
            if not self.problem.is_certain and result.stage == FEASIBLE:
                (stage, value), is_complete = self._assess(result.x)
                result = result._replace(stage=stage, value=value)
                if stage == FEASIBLE:
                    self.monitor.report(self.parameters.gain(result.x), value)
                    self.assessed_costs.append(value)
            if result.rank <= best.rank:
                best = result
            if is_complete or self._is_over(best):
                break
            result = self._multistart([result.x], Effort(1, 1, 0))
        return best

    def _assess(self, x: Array) -> tuple[tuple[int, float], bool]:
        """Rank x over all the uncertainty, and say whether the scenarios were enough for that."""
        gain, margin_factor = self.parameters.gain(x), self.settings.margin_factor
        rank, new = uncertainty.assess(self.problem, self.scenarios, gain, margin_factor)
        if new:
            self.scenarios += new
            objective = replace(self.context.objective, terms=self._terms())
            self.context = replace(self.context, objective=objective)
        return rank, not new

    def _terms(self) -> list[Term]:
        return uncertainty.terms(self.problem, self.scenarios, self.settings.margin_factor)

    def _is_enough(self, best: Run) -> bool:
        return best.rank <= (FEASIBLE, self.context.enough)

    def _is_over(self, best: Run) -> bool:
        return (
            self._is_enough(best) or self.context.deadline.passed or not self.parameters.gain.size
        )

    def _reduce_gain(self, best: Run, ceiling: float) -> tuple[Array, float] | None:
        """Return a smaller gain and its cost, if the infimum is not attained."""
        target = self.settings.target
        if target is not None and best.value <= target:
            return None
        ceiling = min(ceiling, best.value * (1 + self.concession))
        has_room = ceiling > best.value * (1 + 1e-5) and not self.context.is_stabilisation
        if not has_room or self._is_over(best) or not is_open_ended(self.context, best):
            return None
        for _ in range(MOST_REDUCTIONS):
            if (x := reduced_gain(self.context, best, ceiling)) is None:
                break
            rank, is_complete = self._assess(x)
            if rank <= (FEASIBLE, ceiling):
                return x, rank[1]
            if is_complete:
                break
        return None

    def _stop(self, best: Run) -> str:
        target = self.settings.target
        if target is not None and best.value <= target:
            return "the target was reached"
        if not self.parameters.gain.size:
            return FIXED
        if self._is_enough(best):
            if self.context.is_stabilisation:
                return "the loop is stable with a useful margin"
            return "the cost is negligible: its infimum seems to be zero"
        if self.ran_out_of_time or self.context.deadline.passed:
            return f"the time limit was reached, after {self.runs} starts"
        missed = " misses the target" * (target is not None)
        return f"converged; the best of {self.runs} starts{missed}"


def _fallbacks(best: Run, cost: float) -> list[Array]:
    """Return iterates that are ever further from the optimum, and so easier to prove."""
    chosen, excess = [], 1e-4
    for x, earlier in reversed(best.iterates):
        if earlier > cost + excess * abs(cost):
            chosen.append(x)
            excess = 4 * (earlier - cost) / (abs(cost) or 1.0)
    return chosen
