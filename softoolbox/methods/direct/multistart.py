"""Descend from many starts, in rounds of independent runs that workers can share."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from softoolbox.methods.direct import starts
from softoolbox.methods.direct.context import Context
from softoolbox.methods.direct.runs import FEASIBLE, Run, Style, run
from softoolbox.numerics.checks import Array
from softoolbox.numerics.workers import in_order
from softoolbox.problem.method import Monitor, Settings

# Each round knows the best run of the rounds before it, so early rounds are small.
ROUND_SIZES = (2, 2, 4, 4, 4, 8, 8, 16, 16)
LATER_ROUND_SIZE = 32
# The kinds of start take turns, and repeat after this many runs.
START_CYCLE = 8
# A later run must be this much better to take over; otherwise the simpler early one stands.
CLEARLY_BETTER = 1e-5
# Runs that end within this share of each other agree.
AGREEMENT = 2e-3
# The number of a run that carries on from the best one, if that ran out of steps.
CONTINUATION = -1
# Until there is any solution, the search goes on this many times as long.
PERSISTENCE = 3


class Effort(NamedTuple):
    """Make `least` runs, and then more, up to `most`, while there are `steps` to spare.

    Stop sooner if `agreeing` runs have ended at the best cost: it is then likely the least.
    Large rounds keep workers busy, and small ones build on each improvement sooner.
    """

    least: int
    most: int
    steps: float
    agreeing: float = math.inf
    largest_round: int = LATER_ROUND_SIZE


class Multistart(NamedTuple):
    """The best run, and the count of all runs and of their steps."""

    best: Run
    runs: int
    steps: int


def multistart(
    context: Context, seeds: Sequence[Array], effort: Effort, settings: Settings, monitor: Monitor
) -> Multistart:
    """Run from `seeds` first, and then from random starts. Workers do not change the result."""
    best, steps = Run.none(context.parameters.units), 0
    ends: list[tuple[int, float]] = []
    for indices in _rounds(max(effort.most, len(seeds)), effort.largest_round):
        entries = [(index, seeds[index] if index < len(seeds) else None) for index in indices]
        if best.is_cut_short:
            entries.insert(0, (CONTINUATION, best.x))
            best = best._replace(is_cut_short=False)
        jobs = [
            (context, x, settings.seed, index, best._replace(iterates=())) for index, x in entries
        ]
        results = in_order(_numbered_run, jobs, settings.n_jobs, monitor)
        for (index, _), result in zip(entries, results, strict=True):
            steps += result.steps + 1
            if index == CONTINUATION:
                result = result._replace(iterates=best.iterates + result.iterates[1:])
            else:
                ends.append(result.rank)
            if result.rank < _shifted(best, -CLEARLY_BETTER):
                best = result
            monitor.report(
                context.parameters.gain(best.x) if best.stage == FEASIBLE else None, best.value
            )
            if best.rank <= (FEASIBLE, context.enough) or context.deadline.passed:
                return Multistart(best, len(ends), steps)
        is_solved = best.stage == FEASIBLE
        is_agreed = (
            is_solved and sum(end <= _shifted(best, AGREEMENT) for end in ends) >= effort.agreeing
        )
        is_spent = steps >= effort.steps * (1 if is_solved else PERSISTENCE)
        if len(ends) >= max(effort.least, len(seeds)) and (is_agreed or is_spent):
            break
    return Multistart(best, len(ends), steps)


def _rounds(total: int, largest: int) -> Iterator[range]:
    first = 0
    for size in itertools.chain(ROUND_SIZES, itertools.repeat(LATER_ROUND_SIZE)):
        if first >= total:
            return
        size = min(size, largest)
        yield range(first, min(first + size, total))
        first += size


def _shifted(run: Run, share: float) -> tuple[int, float]:
    """Return the rank of a run that is worse than this one by `share`."""
    return run.stage, run.value * (1 + math.copysign(1, run.value) * share)


def _numbered_run(
    context: Context,
    x: Array | None,
    seed: int,
    index: int,
    best: Run,
    monitor: Monitor | None = None,
) -> Run:
    """Make the run with this number, from x if it is given."""
    parameters, rng = context.parameters, np.random.default_rng([seed, abs(index)])
    to_beat = best.value if best.stage == FEASIBLE else math.inf
    if x is not None:
        return run(context, x, Style(resumes=index == CONTINUATION), to_beat, monitor)
    if index == 0:
        # No control at all is the start that engineers expect, but repeated poles can stall it.
        idle = run(
            context,
            parameters.resting(parameters.rate),
            Style(uses_barrier=False),
            to_beat,
            monitor,
        )
        return (
            idle
            if idle.stage == FEASIBLE
            else run(context, starts.fresh(parameters, rng), Style(), to_beat, monitor)
        )
    cycle, turn = divmod(index, START_CYCLE)
    smooths = turn == 1 or (turn == 4 and cycle % 2 == 0)
    if turn == 1:
        x = starts.fresh(parameters, rng)
    elif turn == 2 or index == 6:
        x = starts.one_loop(parameters, rng)
    elif turn == 4:
        x = starts.uneven(parameters, rng)
    elif turn in (0, 5) and parameters.gain.order:
        x = starts.last_state_redrawn(parameters, best.x, rng)
    else:
        x = starts.nearby(parameters, best.x, rng)
    return run(
        context, x, Style(smooths=smooths, uses_barrier=to_beat == math.inf), to_beat, monitor
    )
