"""How long to search: what cost is low enough, and how many runs a problem is worth."""

from __future__ import annotations

import math

from softoolbox.evaluate.units import typical_response
from softoolbox.methods.direct.context import Course
from softoolbox.methods.direct.multistart import LAP, Effort
from softoolbox.methods.direct.objective import Landscape
from softoolbox.methods.direct.runs import SAME
from softoolbox.problem.kinds import Kind
from softoolbox.problem.method import Settings

# A useful margin of stability, as a share of the typical speed of the plant's poles.
USEFUL_MARGIN = 0.1
# A norm this far under the plant's own gain from w to z counts as zero.
NEGLIGIBLE = 1e-7
# The default effort, in steps on a tiny plant.
STEPS = 700


def enough(landscape: Landscape, settings: Settings) -> float:
    """Return the cost at which to stop."""
    space, first = landscape.space, landscape.terms[0]
    kind = first.requirement.kind
    if kind is Kind.STABILITY:
        if settings.target is not None:
            return settings.target
        return space.pole_at(USEFUL_MARGIN * space.rate)
    if settings.target:
        # The reported cost comes from a finer sweep, which may find a trace more.
        return settings.target * (1 - 2 * SAME)
    nz, nw = first.plant.D11.shape
    size = NEGLIGIBLE * typical_response(first.plant, space.rate, space.rates[0])[:nz, :nw].max()
    return kind.typical_value(float(size), space.rate * space.tick)


def effort(course: Course, settings: Settings) -> Effort:
    """Return the effort for a race. It is counted in steps, not seconds, to be repeatable."""
    if not course.space.gain.size:
        return Effort(1, 1, 0)
    if settings.starts is not None:
        return Effort(settings.starts, settings.starts, 0)
    # The time of a step, against that on a tiny plant.
    weight = sum(
        1 + (plant.nstates / 25) ** 2 + min(plant.D11.shape) ** 2 / 100
        for _, plant, _ in course.landscape.terms
    ) / math.sqrt(len(course.landscape.terms))
    if settings.target is None:
        # States of the controller multiply the local optima.
        thorough = 2 if course.space.gain.order else 1
        # Each kind of start finds basins that the others miss, so only the largest plants skip any.
        least = thorough * (LAP if weight < 60 else 2)
        return Effort(least, thorough * 48, thorough * STEPS / weight, thorough * 5)
    # A target says that a better cost is to be had, and a time limit how long it is worth.
    patience = 10 if course.deadline.at == math.inf else 100
    laps = 3 if weight < 30 else 1
    return Effort(laps * LAP, 40 * patience, patience * STEPS / weight, largest_heat=4)
