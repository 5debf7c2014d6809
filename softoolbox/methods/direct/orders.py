"""Design each order from the best of the order below, so that a higher one is no worse.

The order asked for has the first try. That may meet the lower bound for every order, and else it
shows which lower orders are worth more than a few runs.
"""

from __future__ import annotations

from dataclasses import replace

from softoolbox.methods.direct.full_order import FullOrder
from softoolbox.methods.direct.search import OPENING, Search
from softoolbox.numerics.checks import Array
from softoolbox.problem.controller import with_idle_states
from softoolbox.problem.method import Monitor, Outcome, Settings
from softoolbox.problem.problem import Problem

# From this order on, the first one that is far behind the order asked for is the last to be tried.
ALWAYS_TRIED = 2


def solve(problem: Problem, settings: Settings, monitor: Monitor, concession: float) -> Outcome:
    """Run the direct method. An initial controller takes the place of the lower orders."""
    order, start, steps = problem.structure.order, settings.initial, 0
    # One who asks for a number of starts gets them all.
    slack = concession * (settings.starts is None)
    full_order = FullOrder(problem, slack, settings.target, monitor.deadline)

    def padded(gain: Array, count: int) -> Array:
        return with_idle_states(gain, count, problem.families[0].nominal.rate, problem.dt)

    search = Search(problem, settings, monitor, concession, full_order)
    if start is None and search.open(OPENING):
        return search.finish(None)
    for lower in range(len(problem.simpler) if start is None else 0):
        # With a time limit, each order gets an equal part of what is left.
        relay = monitor.relay(share=1 / (order - lower + 1))
        try:
            below = Search(problem.at_order(lower), settings, relay, concession, full_order)
            below.open(OPENING if settings.starts else OPENING // 2)
            found = below.finish(start, search.rival)
        finally:
            if relay.best is not None:  # for Ctrl-C
                monitor.report(padded(relay.best.gain, order - lower), relay.best.cost)
        steps += found.iterations
        is_behind = lower >= ALWAYS_TRIED and below.found.best.rank > search.rival
        if below.is_final or is_behind:
            start = padded(found.gains[0], order - lower)
            break
        start = padded(found.gains[0], 1)
    outcome = search.finish(start)
    return replace(outcome, iterations=outcome.iterations + steps)
