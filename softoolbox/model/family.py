"""A set of plants whose matrices are polynomials on a domain. A certain plant is the least case."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from softoolbox.model.checks import Array
from softoolbox.model.domain import Domain, bernstein, count_monomials
from softoolbox.model.plant import Plant
from softoolbox.model.polynomial import Polynomial


@dataclass(frozen=True, slots=True)
class _Error:
    """An unknown number of at most this size. Known terms that are added to it drop out."""

    radius: float

    def __add__(self, other: _Error | float) -> _Error:
        return _Error(self.radius + other.radius) if isinstance(other, _Error) else self

    def __mul__(self, factor: float) -> _Error:
        return _Error(self.radius * abs(factor))

    def __neg__(self) -> _Error:
        return self

    __radd__ = __sub__ = __rsub__ = __add__
    __rmul__ = __mul__


_errors: Callable[[Array], Any] = np.frompyfunc(_Error, 1, 1)
_radii = np.frompyfunc(lambda entry: entry.radius if isinstance(entry, _Error) else 0, 1, 1)


def midpoint(M: Array, radius: Array | None = None) -> Array:
    """Convert a matrix for floating-point work, which has no use for its radius."""
    return M


@dataclass(frozen=True, eq=False)
class Family:
    """Plants in Bernstein form: each member is a weighted mean of the control plants in `net`.

    For a polytope every degree is one, and the net holds its vertices. Higher degrees come from
    closing loops and from discretising. Either way the family lies in the convex hull of `net`.

    A family that was fitted to samples has `assumptions`, in words, and may have a `radius`: each
    entry of the true plant lies at most that far from the polynomial's.
    """

    net: tuple[Plant, ...]
    domain: Domain = field(default_factory=Domain)
    degrees: tuple[int, ...] = ()
    radius: Plant | None = None
    assumptions: tuple[str, ...] = ()

    @property
    def is_certain(self) -> bool:
        return len(self.net) == 1

    @property
    def vertices(self) -> list[Plant]:
        return [self.at(point) for point in self.domain.vertices]

    @cached_property
    def nominal(self) -> Plant:
        return self.at(self.domain.centre)

    @cached_property
    def _stacks(self) -> list[Array]:
        return [np.array(blocks) for blocks in zip(*(p.matrices for p in self.net), strict=True)]

    def at(self, point: Array) -> Plant:
        """Return the member at a point of the domain."""
        if self.is_certain:
            return self.net[0]
        mix = bernstein(self.domain.sizes, self.degrees, point)
        nearest = int(mix.argmax())
        # Mixing differences leaves the vertices, and the entries that do not vary, exact.
        return self.net[0].with_matrices(
            [S[nearest] + np.einsum("k,kij->ij", mix, S - S[nearest]) for S in self._stacks]
        )

    def map(self, change: Callable[[Plant], Plant]) -> Family:
        """Apply `change` to every member. It must be affine in the plant's matrices."""
        radius = self.radius
        if radius is not None:
            errors = change(radius.with_matrices([_errors(M) for M in radius.matrices]))
            radius = errors.with_matrices([_radii(M).astype(float) for M in errors.matrices])
        return replace(self, net=tuple(change(plant) for plant in self.net), radius=radius)

    def polynomial(self, name: str, convert: Callable[..., Any] = midpoint) -> Polynomial:
        """Return one of the plant's matrices, with degree zero in each simplex that it ignores.

        `convert` is applied to the exact control values, before any arithmetic. It also gets their
        `radius`, if they have one.
        """
        sizes = self.domain.sizes
        if self.radius is not None:
            convert = partial(convert, radius=getattr(self.radius, name))
        if self.is_certain:
            return Polynomial.constant(convert(getattr(self.net[0], name)), sizes)
        stack = self._stacks[Plant._fields.index(name)]
        counts = [count_monomials((n,), (d,)) for n, d in zip(sizes, self.degrees, strict=True)]
        grid, degrees = stack.reshape(*counts, *stack.shape[1:]), list(self.degrees)
        for axis in range(len(sizes)):
            first = grid.take([0], axis)
            if (grid == first).all():
                grid, degrees[axis] = first, 0
        net = (convert(grid[index]) for index in np.ndindex(grid.shape[:-2]))
        return Polynomial.from_net(net, sizes, tuple(degrees))
