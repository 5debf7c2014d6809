"""Race many runs, in heats. Runs within a heat are independent, so workers can share them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from softoolbox.direct import starts
from softoolbox.direct.course import Course
from softoolbox.direct.runs import FEASIBLE, Run, Style, run
from softoolbox.model.checks import Array
from softoolbox.model.method import Monitor, Settings
from softoolbox.workers import in_order

# Each heat knows the best run of the heats before it, so early heats are small.
HEATS = (1, 1, 2, 4, 4, 4, 8, 8)
LATER_HEATS = 16
# A later run must be this much better to take over; otherwise the simpler early one stands.
CLEARLY_BETTER = 1e-5
# Until there is any solution, the search goes on this many times as long.
PERSISTENCE = 3
# Now and then a run ignores its rival, because some valleys are long before they are deep.
PATIENT = Style(tolerance=1e-5, steps=300)


class Effort(NamedTuple):
    """Make `least` runs, and then more, up to `most`, while there are `steps` to spare."""

    least: int
    most: int
    steps: float


class Race(NamedTuple):
    """The best run, and the count of all runs and of their steps."""

    best: Run
    runs: int
    steps: int


def race(
    course: Course, seeds: Sequence[Array], effort: Effort, settings: Settings, monitor: Monitor
) -> Race:
    """Run from `seeds` first, and then from random starts. Workers do not change the result."""
    best: Run | None = None
    runs = steps = 0
    for heat in _heats(max(effort.most, len(seeds))):
        given = [(i, seeds[i] if i < len(seeds) else None) for i in heat]
        if best is not None and best.is_cut_short and len(heat) > 1:
            given.insert(0, (0, best.x))
            best = best._replace(is_cut_short=False)
        leader = best and best._replace(trail=())
        jobs = [(course, x, settings.seed, index, leader) for index, x in given]
        for (index, _), result in zip(
            given, in_order(_entrant, jobs, settings.n_jobs, monitor), strict=True
        ):
            runs, steps = index + 1, steps + result.steps + 1
            if best is None or _beats(result, best):
                is_sequel = best is not None and index == 0
                best = (
                    result._replace(trail=best.trail + result.trail[1:])
                    if best and is_sequel
                    else result
                )
            monitor.report(
                course.space.gain(best.x) if best.stage == FEASIBLE else None, best.value
            )
            if best.rank <= (FEASIBLE, course.enough) or course.deadline.passed:
                return Race(best, max(runs, heat[0]), steps)
        assert best is not None
        allowed = effort.steps * (1 if best.stage == FEASIBLE else PERSISTENCE)
        if runs >= max(effort.least, len(seeds)) and steps >= allowed:
            break
    assert best is not None
    return Race(best, runs, steps)


def _heats(total: int) -> Iterator[range]:
    first = 0
    for size in itertools.chain(HEATS, itertools.repeat(LATER_HEATS)):
        if first >= total:
            return
        yield range(first, min(first + size, total))
        first += size


def _beats(result: Run, best: Run) -> bool:
    margin = CLEARLY_BETTER * abs(best.value) if math.isfinite(best.value) else 0.0
    return result.rank < (best.stage, best.value - margin)


def _entrant(
    course: Course,
    x: Array | None,
    seed: int,
    index: int,
    leader: Run | None,
    monitor: Monitor | None = None,
) -> Run:
    """Make the run with this number, from x if it is given."""
    space, rng = course.space, np.random.default_rng([seed, index])
    rival = leader.value if leader and leader.stage == FEASIBLE else math.inf
    if x is not None:
        return run(course, x, Style(), rival, monitor)
    if leader is None:
        # No control at all is the start that engineers expect, but repeated poles can stall it.
        idle = run(course, space.resting(space.rate), Style(herds=False), rival, monitor)
        return (
            idle
            if idle.stage == FEASIBLE
            else run(course, starts.fresh(space, rng), Style(), rival, monitor)
        )
    match index % 8:
        case 1:
            x, style = starts.fresh(space, rng), Style(smooths=True)
        case 2 | 6:
            x, style = starts.one_loop(space, rng), Style()
        case 4:
            x, style = starts.uneven(space, rng), Style(smooths=index % 16 == 4)
        case 5 if space.gain.order:
            x, style = starts.renewed(space, leader.x, rng), Style()
        case 0:
            x, style = starts.fresh(space, rng), Style()
        case _:
            x, style = starts.nearby(space, leader.x, rng), Style()
    if index % 16 in (14, 15):
        style, rival = PATIENT, math.inf
    return run(course, x, style._replace(herds=rival == math.inf), rival, monitor)
