"""Race many runs, in heats. Runs within a heat are independent, so workers can share them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from softoolbox.methods.direct import starts
from softoolbox.methods.direct.context import Course
from softoolbox.methods.direct.runs import FEASIBLE, Run, Style, run
from softoolbox.numerics.checks import Array
from softoolbox.numerics.workers import in_order
from softoolbox.problem.method import Monitor, Settings

# Each heat knows the best run of the heats before it, so early heats are small.
HEATS = (2, 2, 4, 4, 4, 8, 8, 16, 16)
LATER_HEATS = 32
# The kinds of start take turns, and repeat after this many runs.
LAP = 8
# A later run must be this much better to take over; otherwise the simpler early one stands.
CLEARLY_BETTER = 1e-5
# Runs that end within this share of each other agree.
AGREEMENT = 2e-3
# The number of a run that carries on from a leader which ran out of steps.
SEQUEL = -1
# Until there is any solution, the search goes on this many times as long.
PERSISTENCE = 3


class Effort(NamedTuple):
    """Make `least` runs, and then more, up to `most`, while there are `steps` to spare.

    Stop sooner if `agreeing` runs have ended at the best cost: it is then likely the least.
    Large heats keep workers busy, and small ones build on each improvement sooner.
    """

    least: int
    most: int
    steps: float
    agreeing: float = math.inf
    largest_heat: int = LATER_HEATS


class Race(NamedTuple):
    """The best run, and the count of all runs and of their steps."""

    best: Run
    runs: int
    steps: int


def race(
    course: Course, seeds: Sequence[Array], effort: Effort, settings: Settings, monitor: Monitor
) -> Race:
    """Run from `seeds` first, and then from random starts. Workers do not change the result."""
    best, steps = Run.none(course.space.units), 0
    ends: list[tuple[int, float]] = []
    for heat in _heats(max(effort.most, len(seeds)), effort.largest_heat):
        entries = [(index, seeds[index] if index < len(seeds) else None) for index in heat]
        if best.is_cut_short:
            entries.insert(0, (SEQUEL, best.x))
            best = best._replace(is_cut_short=False)
        jobs = [(course, x, settings.seed, index, best._replace(trail=())) for index, x in entries]
        results = in_order(_entrant, jobs, settings.n_jobs, monitor)
        for (index, _), result in zip(entries, results, strict=True):
            steps += result.steps + 1
            if index == SEQUEL:
                result = result._replace(trail=best.trail + result.trail[1:])
            else:
                ends.append(result.rank)
            if result.rank < _shifted(best, -CLEARLY_BETTER):
                best = result
            monitor.report(
                course.space.gain(best.x) if best.stage == FEASIBLE else None, best.value
            )
            if best.rank <= (FEASIBLE, course.enough) or course.deadline.passed:
                return Race(best, len(ends), steps)
        is_solved = best.stage == FEASIBLE
        is_agreed = (
            is_solved and sum(end <= _shifted(best, AGREEMENT) for end in ends) >= effort.agreeing
        )
        is_spent = steps >= effort.steps * (1 if is_solved else PERSISTENCE)
        if len(ends) >= max(effort.least, len(seeds)) and (is_agreed or is_spent):
            break
    return Race(best, len(ends), steps)


def _heats(total: int, largest: int) -> Iterator[range]:
    first = 0
    for size in itertools.chain(HEATS, itertools.repeat(LATER_HEATS)):
        if first >= total:
            return
        size = min(size, largest)
        yield range(first, min(first + size, total))
        first += size


def _shifted(run: Run, share: float) -> tuple[int, float]:
    """Return the rank of a run that is worse than this one by `share`."""
    return run.stage, run.value * (1 + math.copysign(1, run.value) * share)


def _entrant(
    course: Course,
    x: Array | None,
    seed: int,
    index: int,
    leader: Run,
    monitor: Monitor | None = None,
) -> Run:
    """Make the run with this number, from x if it is given."""
    space, rng = course.space, np.random.default_rng([seed, abs(index)])
    rival = leader.value if leader.stage == FEASIBLE else math.inf
    if x is not None:
        return run(course, x, Style(resumes=index == SEQUEL), rival, monitor)
    if index == 0:
        # No control at all is the start that engineers expect, but repeated poles can stall it.
        idle = run(course, space.resting(space.rate), Style(herds=False), rival, monitor)
        return (
            idle
            if idle.stage == FEASIBLE
            else run(course, starts.fresh(space, rng), Style(), rival, monitor)
        )
    lap, turn = divmod(index, LAP)
    smooths = turn == 1 or (turn == 4 and lap % 2 == 0)
    if turn == 1:
        x = starts.fresh(space, rng)
    elif turn == 2 or index == 6:
        x = starts.one_loop(space, rng)
    elif turn == 4:
        x = starts.uneven(space, rng)
    elif turn in (0, 5) and space.gain.order:
        x = starts.renewed(space, leader.x, rng)
    else:
        x = starts.nearby(space, leader.x, rng)
    return run(course, x, Style(smooths=smooths, herds=rival == math.inf), rival, monitor)
