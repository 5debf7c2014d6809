"""Search the uncertainty for the plant on which a gain does worst."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from softoolbox.evaluate.ascent import Ascent, PointSet
from softoolbox.evaluate.reached import reached
from softoolbox.evaluate.value import value
from softoolbox.numerics.checks import Array
from softoolbox.problem.kinds import Kind
from softoolbox.problem.problem import Requirement

# The most corners that are all visited, in a quick search and in a full one. Beyond that, searches
# go along edges from a few of them.
FEW_CORNERS, MOST_CORNERS = 8, 256
RANDOM_CORNERS = 4
# A full search also looks halfway between so many pairs of corners, and at so many samples.
MIDPOINTS = 12
SAMPLES = 10
# The number of worst points that a search returns, or ascends from.
STARTS = 3
# A case that seems worse than a checked one by less than this share is not checked too.
TIE = 1e-7


class Case(NamedTuple):
    """A requirement's value at one point of one of its families.

    If it `is_doubtful`, the value breaks the requirement in floating point, which may be wrong.
    """

    value: float
    family: int
    point: Array
    is_doubtful: bool = False


def worst_case(requirement: Requirement, gain: Array, hints: Sequence[Array] = ()) -> Case:
    """Return the worst case found, with the value that it truly reaches.

    That is a lower bound: only a proof shows that no case is worse. `hints` are further points to
    start from.
    """
    searches = [CaseSearch(requirement, i, gain, hints) for i in range(len(requirement.families))]
    return _checked_worst(requirement, gain, [case for each in searches for case in each.full()])


def local_worst_case(requirement: Requirement, family: int, gain: Array, start: Array) -> Case:
    """Return the local worst case that an ascent reaches from a point of one family, by index."""
    return _checked_worst(requirement, gain, CaseSearch(requirement, family, gain).near(start))


def _checked_worst(requirement: Requirement, gain: Array, cases: Sequence[Case]) -> Case:
    checked: list[Case] = []
    for rough, index, point, _ in sorted(cases, key=lambda case: -case.value):
        if any(not c.is_doubtful and c.value >= rough - TIE * abs(c.value) for c in checked):
            break
        family = requirement.families[index]
        true, is_doubtful = reached(requirement, family.at(point), gain, rough, family.radius)
        checked.append(Case(true, index, point, is_doubtful))
        if true == math.inf and not is_doubtful:
            break
    broken = [c for c in checked if not c.is_doubtful and not c.value < requirement.ceiling]
    return max(broken or checked, key=lambda case: case.value)


class CaseSearch:
    """Searches one family of a requirement for bad cases of one gain. Searches share their work."""

    def __init__(
        self, requirement: Requirement, index: int, gain: Array, hints: Sequence[Array] = ()
    ) -> None:
        self.requirement, self.index, self.gain = requirement, index, gain
        self.family = family = requirement.families[index]
        self.has_one_point = family.is_certain or not len(family.centre)
        if not self.has_one_point:
            self.points = points = PointSet.of(family)
            self.ascent = Ascent(
                lambda x: value(requirement, family.at(x), gain, density=1), points
            )
            self.centre = points.weights_of(family.centre)
            self.hints = [points.weights_of(x) for x in hints if len(x) == len(family.centre)]

    def quick(self) -> list[Case]:
        """Return the worst of the hints and of some corners, where most worst cases lie."""
        if self.has_one_point:
            return [self._case(self.family.centre)]
        candidates = [*self._corners(FEW_CORNERS, 0), *self.hints]
        return self._unstable(candidates) or self._cases(self.ascent.highest(candidates, STARTS))

    def full(self) -> list[Case]:
        """Return local worst cases, from a survey of the corners, the edges and the inside."""
        if self.has_one_point:
            return self.quick()
        points, ascent, rng = self.points, self.ascent, np.random.default_rng(0)
        corners = self._corners(MOST_CORNERS, RANDOM_CORNERS)
        pairs = [
            [points.at_corner(points.random_corner(rng)) for _ in "ab"] for _ in range(MIDPOINTS)
        ]
        samples = [points.weights_of(self.family.sample(rng)) for _ in range(SAMPLES)]
        inside = [self.centre, *samples]
        midpoints = [(one + other) / 2 for one, other in pairs]
        candidates = [*corners, *inside, *midpoints, *self.hints]
        if unstable := self._unstable(candidates):
            return unstable
        # Corners are often local maxima themselves, so one ascent starts inside whatever its value.
        starts = ascent.highest(candidates, STARTS) + ascent.highest(inside, 1)
        unit = self._unit(candidates)
        return self._cases([ascent.local_maximum(start, unit) for start in starts])

    def near(self, start: Array) -> list[Case]:
        """Return the case at `start`, and the local worst case that an ascent from it finds."""
        if self.has_one_point:
            return self.quick()
        weights = self.points.weights_of(start)
        found = self.ascent.local_maximum(weights, self._unit([weights, self.centre]))
        return [self._case(start), *self._cases([found])]

    def _corners(self, most: int, random: int) -> list[Array]:
        """Return all corners if there are `most` at most, and otherwise locally worst ones."""
        points, ascent, rng = self.points, self.ascent, np.random.default_rng(1)
        if points.count <= most:
            return [points.at_corner(corner) for corner in points.all_corners()]
        starts = [
            ascent.by_signs(self.centre),
            *map(points.nearest_corner, ascent.highest(self.hints, 1)),
            *(points.random_corner(rng) for _ in range(random)),
        ]
        return [ascent.along_edges(start) for start in starts]

    def _unit(self, candidates: Sequence[Array]) -> float:
        """Return the size of the values: for poles, whose values have no scale, their spread."""
        values = [self.ascent(weights) for weights in candidates]
        return max(values) if self.requirement.kind.is_magnitude else max(values) - min(values)

    def _unstable(self, candidates: Sequence[Array]) -> list[Case]:
        """Return the most unstable candidate with an infinite norm, which says the most, if any."""
        if not self.requirement.kind.is_magnitude:
            return []
        stability = replace(self.requirement, kind=Kind.STABILITY)
        unstable = [w @ self.points.corners for w in candidates if self.ascent(w) == math.inf]
        unstable.sort(key=lambda point: -value(stability, self.family.at(point), self.gain))
        return [self._case(point) for point in unstable[:1]]

    def _cases(self, found: Sequence[Array]) -> list[Case]:
        distinct = self.ascent.highest(found, len(found))
        return [self._case(weights @ self.points.corners) for weights in distinct]

    def _case(self, point: Array) -> Case:
        return Case(value(self.requirement, self.family.at(point), self.gain), self.index, point)
