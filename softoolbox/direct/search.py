from __future__ import annotations
import math, numpy as np
from softoolbox.direct.space import Space
from softoolbox.direct.landscape import *
from softoolbox.direct.runs import *
from softoolbox.direct.race import *
from softoolbox.model.method import *


def solve(problem, settings, monitor, options):
    space = Space.of(problem)
    terms = [
        Term(r, f.nominal.augmented(problem.structure.order), 1e-5)
        for r in problem.requirements
        for f in r.families
    ]
    course = Course(
        Landscape(space, terms),
        settings.target if settings.target is not None else 1e-7,
        monitor.deadline,
    )
    effort = Effort(8, 64, 600) if settings.target is None else Effort(8, 5000, math.inf)
    r = race(course, [space.resting(space.rate)], effort, settings, monitor)
    b = r.best
    return Outcome((space.gain(b.x),), f"{r.runs} runs", r.steps, found=b.stage == FEASIBLE)
