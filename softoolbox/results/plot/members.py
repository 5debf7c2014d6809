"""The plants that a figure shows: the vertices, some between them, and the worst found."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from softoolbox.numerics.checks import Array
from softoolbox.problem.family import Family
from softoolbox.problem.plant import Plant
from softoolbox.results.record import DesignRecord

SAMPLES = 30


class Member(NamedTuple):
    """One plant of those that a design covers."""

    role: str
    family: int
    point: Array

    def of(self, families: tuple[Family, ...]) -> Plant:
        return families[self.family].at(self.point)

    def closed(self, families: tuple[Family, ...], gain: Array) -> Plant:
        return self.of(families).augmented_for(gain).closed(gain)


def members_of(design: DesignRecord) -> Iterator[Member]:
    """Yield the plants to show, in the order of drawing."""
    families, rng = design._named.families, np.random.default_rng(0)
    if len(families) == 1 and not len(families[0].centre):
        yield Member("certain", 0, families[0].centre)
        return
    uncertain = [index for index, family in enumerate(families) if not family.is_certain]
    for index in uncertain:
        for _ in range(math.ceil(SAMPLES / len(uncertain))):
            yield Member("inside", index, families[index].sample(rng))
    role = "vertices" if uncertain else "listed plants"
    for index, family in enumerate(families):
        yield from (Member(role, index, point) for point in family.corners_to_visit)
    yield Member(
        "worst found", *design._named.locate(design.info.worst_case, design.info.worst_parameters)
    )
