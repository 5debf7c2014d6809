"""The direct method from end to end: each order in turn, a race, a polish, and moderation."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

from softoolbox.direct import scenarios as uncertainty
from softoolbox.direct.course import Course
from softoolbox.direct.effort import effort, enough
from softoolbox.direct.landscape import Landscape
from softoolbox.direct.moderation import is_open_ended, moderated
from softoolbox.direct.race import Effort, race
from softoolbox.direct.runs import FEASIBLE, INFEASIBLE, POLISH, Run, run
from softoolbox.direct.space import Space
from softoolbox.direct.starts import awakened
from softoolbox.model.checks import Array
from softoolbox.model.method import Monitor, Outcome, Settings
from softoolbox.model.problem import Problem
from softoolbox.model.realise import with_idle_states

MOST_ROUNDS = 30
MOST_FULL_RACES = 3
# The share of a time limit that the race leaves for the polish.
POLISH_SHARE = 0.1


def solve(problem: Problem, settings: Settings, monitor: Monitor, concession: float) -> Outcome:
    """Search at each order from the best of the order below, so that a higher one is no worse."""
    order, inherited, steps = problem.structure.order, [], 0
    rate = problem.families[0].nominal.rate if problem.simpler else 1.0
    for lower in range(len(problem.simpler) if settings.initial is None else 0):
        # With a time limit, each order gets an equal part of what is left.
        share = monitor.deadline.share(1 / (order - lower + 1))
        relay = Monitor(share, lambda value: monitor.report())
        try:
            found = _Search(problem.at_order(lower), settings, relay, concession).solve(inherited)
        except (
            ValueError
        ):  # no gain of this order cancels the feedthrough; a higher one will say so
            continue
        finally:
            if relay.best_gain is not None:
                padded = with_idle_states(relay.best_gain, order - lower, rate, problem.dt)
                monitor.report(padded, relay.best_value)
        inherited, steps = (
            [with_idle_states(gain, 1, rate, problem.dt) for gain in found.gains[:1]],
            steps + found.iterations,
        )
    if settings.initial is not None:
        inherited = [settings.initial]
    outcome = _Search(problem, settings, monitor, concession).solve(inherited)
    return replace(outcome, iterations=outcome.iterations + steps)


@dataclass
class _Search:
    """The search at one order. It adds scenarios until they speak for all the uncertainty."""

    problem: Problem
    settings: Settings
    monitor: Monitor
    concession: float
    runs: int = 0
    steps: int = 0
    space: Space = field(init=False)
    scenarios: list[uncertainty.Scenario] = field(init=False)
    audited: list[tuple[tuple[int, float], Run]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.space = Space.of(self.problem)
        self.scenarios = uncertainty.first_scenarios(self.problem, self.settings.overlooked)

    def solve(self, inherited: list[Array]) -> Outcome:
        space, deadline = self.space, self.monitor.deadline
        given = [space.gain.nearest(gain) for gain in inherited]
        seeds = [*given, *awakened(space, given, self.settings.seed)]
        ceiling = min((self._cost(x) for x in given), default=math.inf)
        full = effort(self._course(), self.settings)

        best = None
        if not self.problem.is_certain:
            best = self._settle(self._race(seeds, Effort(2, 2, 0)))
        for _ in range(MOST_FULL_RACES):
            if best is not None and (self._is_enough(best) or deadline.passed):
                break
            count = len(self.scenarios)
            best = self._settle(self._race([best.x] if best else seeds, full))
            if count == len(self.scenarios):
                break
            full = full._replace(least=max(1, full.least // 2), steps=full.steps / 2)
        assert best is not None
        if best.stage != FEASIBLE:
            reason = "the constraints" if best.stage == INFEASIBLE else "stability"
            stop = (
                f"{self.runs} starts fell short of {reason}"
                + " in the time allowed" * deadline.passed
            )
            return Outcome((space.gain(best.x),), stop, self.steps, found=False)

        if not self._is_enough(best) and not deadline.passed:
            polished = run(self._course(), best.x, POLISH, monitor=self._relay)
            self.steps += polished.steps
            best = self._settle(polished._replace(trail=best.trail + polished.trail[1:]))
        stop, x, cost = self._stop(best), best.x, best.value
        if sensible := self._moderate(best, ceiling):
            x, cost = sensible
            stop += (
                "; the infimum lies at infinite gain or at the edge of stability, so "
                f"{100 * max(cost / best.value - 1, 0):.2g}% of the cost was given up for a "
                "smaller gain and a better margin"
            )
        gains = [space.gain(x), *map(space.gain, _fallbacks(best, cost))]
        history = tuple(cost for _, cost in best.trail)
        return Outcome(tuple(gains), stop, self.steps, history, claimed=cost)

    @property
    def _relay(self) -> Monitor:
        """The monitor for runs. Under uncertainty, their gains count only once audited."""
        if self.problem.is_certain:
            return self.monitor
        return Monitor(self.monitor.deadline, lambda value: self.monitor.report())

    def _course(self, share: float = 1.0) -> Course:
        terms = uncertainty.terms(self.problem, self.scenarios, self.settings.caution)
        landscape = Landscape(self.space, terms)
        return Course(
            landscape, enough(landscape, self.settings), self.monitor.deadline.share(share)
        )

    def _is_enough(self, best: Run) -> bool:
        return best.stage == FEASIBLE and best.value <= self._course().enough

    def _race(self, seeds: list[Array], effort: Effort) -> Run:
        share = 1 - POLISH_SHARE if self.problem.is_certain else 0.6
        best, runs, steps = race(self._course(share), seeds, effort, self.settings, self._relay)
        self.runs, self.steps = self.runs + runs, self.steps + steps
        return best

    def _cost(self, x: Array) -> float:
        """Return the cost at x over all the uncertainty; infinite if x is no solution."""
        stage, cost = uncertainty.audit(self.problem, self.scenarios, self.space.gain(x)).rank
        if stage != FEASIBLE:
            return math.inf
        self.audited.append(((stage, cost), Run(stage, cost, x, 0, ((x, cost),))))
        return cost

    def _settle(self, best: Run) -> Run:
        """Add the plants that a run overlooked and descend again, until there are no more.

        Return the best of all the runs so far, judged over the whole uncertainty.
        """
        for _ in range(MOST_ROUNDS):
            rank, new = best.rank, []
            if not self.problem.is_certain and best.stage == FEASIBLE:
                gain = self.space.gain(best.x)
                rank, new = uncertainty.audit(self.problem, self.scenarios, gain)
                self.monitor.report(gain if rank[0] == FEASIBLE else None, rank[1])
            self.audited.append((rank, best._replace(stage=rank[0], value=rank[1])))
            self.scenarios += new
            if not new or self.monitor.deadline.passed:
                break
            best = self._race([best.x], Effort(1, 1, 0))
        return min(reversed(self.audited), key=lambda entry: entry[0])[1]

    def _moderate(self, best: Run, ceiling: float) -> tuple[Array, float] | None:
        course = self._course()
        if not self.concession or course.is_stabilisation or self._is_enough(best):
            return None
        ceiling = min(ceiling, best.value * (1 + self.concession))
        if (
            ceiling <= best.value * (1 + 1e-5)
            or course.deadline.passed
            or not is_open_ended(course, best)
        ):
            return None
        for _ in range(4):
            x = moderated(self._course(), best, ceiling)
            if x is None:
                break
            (stage, cost), new = uncertainty.audit(self.problem, self.scenarios, self.space.gain(x))
            if stage == FEASIBLE and cost <= ceiling:
                return x, cost
            if not new:
                break
            self.scenarios += new
        return None

    def _stop(self, best: Run) -> str:
        target = self.settings.target
        if self._is_enough(best):
            if target is not None and best.value <= target:
                return "the target was reached"
            if self._course().is_stabilisation:
                return "the loop is stable with a useful margin"
            return "the cost is negligible: its infimum seems to be zero"
        if self.monitor.deadline.passed:
            return f"the time limit was reached, after {self.runs} starts"
        return f"converged; the best of {self.runs} starts" + " misses the target" * (
            target is not None
        )


def _fallbacks(best: Run, cost: float) -> list[Array]:
    """Return points of the trail that are ever further from the optimum, and so easier to prove."""
    chosen, excess = [], 1e-4
    for x, earlier in reversed(best.trail):
        if earlier > cost + excess * abs(cost):
            chosen.append(x)
            excess = 4 * (earlier - cost) / (abs(cost) or 1.0)
    return chosen
