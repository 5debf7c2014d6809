"""What all the runs on a problem share."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

from softoolbox.evaluate.value import FINE
from softoolbox.methods.direct.objective import Landscape, Point, Term
from softoolbox.methods.direct.parameters import Space
from softoolbox.problem.kinds import Kind
from softoolbox.problem.method import Deadline

# Progress is judged over this many steps.
STRETCH = 7
# A descent is dropped if this many more stretches like its last would not bring it to its aim.
HOPE = 8


@dataclass(frozen=True, eq=False)
class Course:
    """A landscape, the cost that is `enough` to end the search, and when it must end anyway."""

    landscape: Landscape
    enough: float
    deadline: Deadline

    @property
    def space(self) -> Space:
        return self.landscape.space

    @property
    def is_stabilisation(self) -> bool:
        return self.landscape.terms[0].requirement.kind is Kind.STABILITY

    @property
    def edge(self) -> float:
        """The value of the stability goal at the edge of stability."""
        return self.space.pole_at(0.0)

    def pole_unit(self, point: Point) -> float:
        """Return a large change in the stability goal, which can pass through zero."""
        return max(abs(point.cost - self.edge), 0.1 * self.space.rate * self.space.tick)

    @cached_property
    def finer(self) -> Course | None:
        """The same course with the sweeps that results are judged by, unless it has them."""
        kinds = {term.requirement.kind for term in self.landscape.terms}
        if Kind.HINF not in kinds or self.landscape.density == FINE:
            return None
        return replace(self, landscape=replace(self.landscape, density=FINE))

    @cached_property
    def poles(self) -> Landscape:
        """The landscape of the worst pole, over all the plants."""
        terms = [
            Term(replace(requirement, kind=Kind.STABILITY, cap=None), plant)
            for requirement, plant, _ in self.landscape.terms
            if requirement.kind is not Kind.REGION
        ]
        floor = self.space.pole_at(self.space.rate / 2)
        return Landscape(self.space, terms, needs_stability=False, floor=floor)

    @property
    def decay_fence(self) -> float:
        """The least rate of decay that a region asks for, as a fence; zero without one."""
        regions = [term.requirement.region for term in self.landscape.terms]
        decay = max((region.decay for region in regions if region), default=0.0)
        return self.space.pole_at(decay) - self.edge

    @cached_property
    def smoothed(self) -> Landscape | None:
        """The landscape with H2 for each H-infinity objective: smooth, with other basins."""
        terms = [
            Term(replace(requirement, kind=Kind.H2), plant)
            for requirement, plant, _ in self.landscape.terms
            if requirement.cap is None and requirement.kind is Kind.HINF
        ]
        return Landscape(self.space, terms, minds_feedthrough=False) if terms else None
