"""Race many runs, in heats. Runs within a heat are independent, so workers can share them."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from softoolbox.direct import starts
from softoolbox.direct.runs import FEASIBLE, UNSTABLE, Course, Run, run
from softoolbox.model.checks import Array
from softoolbox.model.method import Monitor, Settings
from softoolbox.direct.descent import X
from softoolbox.workers import in_order

# Each heat knows the best run of the heats before it, so early heats are small.
HEATS = (1, 1, 2, 4, 8, 8)
LATER_HEATS = 16
# A later run must be this much better to take over; otherwise the simpler early one stands.
CLEARLY_BETTER = 1e-5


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
        given = [seeds[i] if i < len(seeds) else None for i in heat]
        jobs = [(course, x, (settings.seed, i), best) for i, x in zip(heat, given, strict=True)]
        for result in in_order(_entrant, jobs, settings.n_jobs, monitor):
            runs, steps = runs + 1, steps + result.steps + 1
            if best is None or _beats(result, best):
                best = result
            if best.stage == FEASIBLE and best.value <= course.enough:
                return Race(best, runs, steps)
            if best.stage == FEASIBLE:
                monitor.report(course.space.gain(best.x), best.value)
            else:
                monitor.report()
            if course.deadline.passed:
                return Race(best, runs, steps)
        assert best is not None
        # Until there is any solution, the search goes on for longer.
        spare = effort.steps * (1 if best.stage == FEASIBLE else 3) - steps
        if runs >= max(effort.least, len(seeds)) and spare <= 0:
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
    return result.rank < (best.stage, best.value - CLEARLY_BETTER * abs(best.value))


def _entrant(
    course: Course,
    x: Array | None,
    seed: tuple[int, int],
    best: Run | None,
    monitor: Monitor | None = None,
) -> Run:
    if x is None:
        rng, index = np.random.default_rng(seed), seed[1]
        if best is not None and index % 2 and (best.stage != UNSTABLE or index % 4 == 1):
            x = starts.nearby(course.space, best.x, rng)
        else:
            x = starts.fresh(course.space, rng, min(1 + index / 8, X("SPREAD", 2.5)))
    return run(course, x, best, monitor=monitor)
