"""How long to search: what cost is low enough, and how many runs a problem is worth."""

from __future__ import annotations

import math

from softoolbox.evaluate.units import typical_response
from softoolbox.methods.direct.context import Context
from softoolbox.methods.direct.multistart import START_CYCLE, Effort
from softoolbox.methods.direct.objective import Objective
from softoolbox.methods.direct.runs import SAME
from softoolbox.problem.kinds import Kind
from softoolbox.problem.method import Settings

# A useful margin of stability, as a share of the plant's typical pole frequency.
USEFUL_MARGIN = 0.1
# A norm this far under the plant's own gain from w to z counts as zero.
NEGLIGIBLE = 1e-7
# The default effort, in steps on a tiny plant.
STEPS = 700


def enough(objective: Objective, settings: Settings) -> float:
    """Return the cost at which to stop."""
    parameters, first = objective.parameters, objective.terms[0]
    kind = first.requirement.kind
    if kind is Kind.STABILITY:
        if settings.target is not None:
            return settings.target
        return parameters.pole_at(USEFUL_MARGIN * parameters.rate)
    if settings.target:
        # The reported cost comes from a finer sweep, which may find a trace more.
        return settings.target * (1 - 2 * SAME)
    nz, nw = first.plant.D11.shape
    size = (
        NEGLIGIBLE
        * typical_response(first.plant, parameters.rate, parameters.rates[0])[:nz, :nw].max()
    )
    return kind.typical_value(float(size), parameters.rate * parameters.time_step)


def effort(context: Context, settings: Settings) -> Effort:
    """Return the effort for a multistart. It is counted in steps, not seconds, to be repeatable."""
    if not context.parameters.gain.size:
        return Effort(1, 1, 0)
    if settings.starts is not None:
        return Effort(settings.starts, settings.starts, 0)
    # The time of a step, against that on a tiny plant.
    weight = sum(
        1 + (plant.nstates / 25) ** 2 + min(plant.D11.shape) ** 2 / 100
        for _, plant, _ in context.objective.terms
    ) / math.sqrt(len(context.objective.terms))
    if settings.target is None:
        # States of the controller multiply the local optima.
        thorough = 2 if context.parameters.gain.order else 1
        # Each kind of start finds basins that the others miss, so only the largest plants skip any.
        least = thorough * (START_CYCLE if weight < 60 else 2)
        return Effort(least, thorough * 48, thorough * STEPS / weight, thorough * 5)
    # A target says that a better cost is to be had, and a time limit how long it is worth.
    factor = 10 if context.deadline.at == math.inf else 100
    cycles = 3 if weight < 30 else 1
    return Effort(cycles * START_CYCLE, 40 * factor, factor * STEPS / weight, largest_round=4)
