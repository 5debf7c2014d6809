"""Design each order from the best of the order below, so that a higher one is never worse."""

from __future__ import annotations

from dataclasses import replace

from softoolbox.methods.direct.search import search
from softoolbox.numerics.checks import Array
from softoolbox.problem.controller import with_idle_states
from softoolbox.problem.method import Monitor, Outcome, Settings
from softoolbox.problem.problem import Problem


def solve(problem: Problem, settings: Settings, monitor: Monitor, concession: float) -> Outcome:
    """Run the direct method. An initial controller takes the place of the lower orders."""
    order, start, steps = problem.structure.order, settings.initial, 0

    def padded(gain: Array, count: int) -> Array:
        return with_idle_states(gain, count, problem.families[0].nominal.rate, problem.dt)

    for lower in range(len(problem.simpler) if start is None else 0):
        # With a time limit, each order gets an equal part of what is left.
        relay = monitor.relay(share=1 / (order - lower + 1))
        try:
            found = search(problem.at_order(lower), settings, relay, concession, start)
        finally:
            if relay.best is not None:  # for Ctrl-C
                monitor.report(padded(relay.best.gain, order - lower), relay.best.cost)
        start, steps = padded(found.gains[0], 1), steps + found.iterations
    outcome = search(problem, settings, monitor, concession, start)
    return replace(outcome, iterations=outcome.iterations + steps)
