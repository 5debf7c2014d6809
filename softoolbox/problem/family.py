"""What every part of the toolbox may ask of a set of plants, whatever form it has."""

from __future__ import annotations

import abc
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from softoolbox.numerics.checks import Array
from softoolbox.problem.plant import Plant


class Place(NamedTuple):
    """One member of a family as users name it: by weights on the vertices, and by parameters."""

    weights: Array
    parameters: dict[str, float]


class Family(abc.ABC):
    """A connected set of plants of one sample time. A *point* is an array that picks a member.

    A family that was fitted to samples has `assumptions`, in words, and may have a `radius`: each
    entry of the true plant lies at most that far from the one that `at` gives.
    """

    radius: Plant | None
    assumptions: tuple[str, ...]

    @property
    @abc.abstractmethod
    def is_certain(self) -> bool:
        """Whether it has one member only."""

    @property
    @abc.abstractmethod
    def centre(self) -> Array:
        """The point of the nominal plant."""

    @property
    @abc.abstractmethod
    def extreme_points(self) -> Array:
        """The points at which a worst case is likeliest, one a row: a polytope's vertices."""

    @abc.abstractmethod
    def sample(self, rng: np.random.Generator) -> Array:
        """Draw a point."""

    @abc.abstractmethod
    def at(self, point: Array) -> Plant:
        """Return the member at a point."""

    @abc.abstractmethod
    def place(self, point: Array) -> Place:
        """Name the member at a point."""

    @abc.abstractmethod
    def map(self, change: Callable[[Plant], Plant]) -> Self:
        """Apply `change` to every member. It must be affine in the plant's matrices."""

    @abc.abstractmethod
    def locate(self, place: Place) -> Array:
        """Return the point that `place` names."""

    @abc.abstractmethod
    def stretched(self, factor: float) -> Self:
        """Return the family that lies `factor` times as far from its nominal plant."""

    def sample_all(self, rng: np.random.Generator) -> Array:
        """Draw a point at which the blocks that `sample` leaves at zero vary too."""
        return self.sample(rng)

    @property
    def is_one_system(self) -> bool:
        """Whether it has one member only, which unlike a certain one may hold delays."""
        return self.is_certain

    @property
    def corners_to_visit(self) -> Array:
        """The extreme points, or some of them where they are too many to list."""
        return self.extreme_points

    @property
    def nweights(self) -> int:
        """How many weights a `Place` has."""
        return len(self.extreme_points)

    def admits(self, point: Array) -> bool:
        """Say whether an array has the size of a point."""
        return len(point) == len(self.centre)

    @cached_property
    def nominal(self) -> Plant:
        return self.at(self.centre)

    @property
    def dt(self) -> float:
        return self.nominal.dt

    @property
    def vertices(self) -> list[Plant]:
        """The members at the extreme points."""
        return [self.at(point) for point in self.extreme_points]
