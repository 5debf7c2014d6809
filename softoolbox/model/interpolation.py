"""Recover a family from its values: the one way that every operation keeps the uncertainty."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from softoolbox.model import limits
from softoolbox.model.checks import Array
from softoolbox.model.domain import Domain, Simplex, bernstein, count_monomials, monomials
from softoolbox.model.family import Family
from softoolbox.model.plant import Plant

# A fit is exact if each entry is right to this share of its own size.
ACCURACY = 1e-9
HIGHEST_DEGREE = 10
MOST_NODES = 5000


class NotPolynomial(Exception):
    """The function is no polynomial that is small enough to work with."""


def joined(domains: Sequence[Domain]) -> tuple[Domain, list[Array]]:
    """Return the domain on which several systems vary, and where each finds its point in it."""
    simplices: list[Simplex] = []
    corners: Sequence[tuple[int, ...]] = [()]
    for domain in domains:
        new = [i for i, simplex in enumerate(domain.simplices) if simplex not in simplices]
        known = {name for simplex in simplices for name in simplex.names}
        clashes = known & {name for i in new for name in domain.simplices[i].names}
        if clashes:
            raise ValueError(
                f"both systems have a parameter {min(clashes)}, but with other ranges or in other "
                "products. Build the whole model in one from_parameters call, or rename one."
            )
        added = dict.fromkeys(tuple(corner[i] for i in new) for corner in domain.corners)
        limits.VERTICES.check(len(corners) * len(added), "the combined system")
        simplices += [domain.simplices[i] for i in new]
        corners = [old + more for old in corners for more in added]
    whole = Domain(tuple(simplices), tuple(corners))
    indices = np.arange(sum(whole.sizes))
    return whole, [
        np.concatenate([indices[whole.slices[simplices.index(s)]] for s in domain.simplices])
        for domain in domains
    ]


def interpolate(function: Callable[[Array], Plant], domain: Domain) -> Family:
    """Return the family of least degrees that equals `function`, confirmed at random points."""
    model = function(domain.centre)
    shapes = [M.shape for M in model.matrices]

    def entries(point: Array) -> Array:
        found = function(point).matrices
        if [M.shape for M in found] != shapes:
            raise NotPolynomial("its size differs from plant to plant")
        return np.concatenate([M.ravel() for M in found])

    def plant(flat: Array) -> Plant:
        parts = np.split(flat, np.cumsum([math.prod(shape) for shape in shapes])[:-1])
        return model.with_matrices([M.reshape(s) for M, s in zip(parts, shapes, strict=True)])

    rng = np.random.default_rng(0)
    points = np.array([domain.sample(rng, spread) for spread in (0.1, 0.1, 0.3, 0.3, 1, 1)])
    values = np.array([entries(point) for point in points])
    sizes = abs(values).max(axis=0)
    # An entry that is all rounding is judged against the others in its matrix.
    floors = [np.full(M.size, abs(M).max(initial=0)) for M in plant(sizes).matrices]
    tolerance = ACCURACY * sizes + 1e-14 * np.concatenate(floors)
    degrees = tuple(_degree(entries, part, points[-1], tolerance) for part in domain.slices)
    while max(degrees) <= HIGHEST_DEGREE and count_monomials(domain.sizes, degrees) <= MOST_NODES:
        net = _control_net(entries, domain.sizes, degrees)
        if (abs(bernstein(domain.sizes, degrees, points) @ net - values) <= tolerance).all():
            return Family(tuple(map(plant, net)), domain, degrees)
        degrees = tuple(degree + 1 for degree in degrees)
    raise NotPolynomial("its matrices are no polynomials of modest degree in the uncertain entries")


def _degree(entries: Callable[[Array], Array], part: slice, base: Array, tolerance: Array) -> int:
    """Return the degree along a line through one simplex, from its first corner."""
    size = part.stop - part.start
    if size == 1:
        return 1

    def along(line: Array) -> Array:
        point = base.copy()
        point[part] = np.r_[line[0], line[1] * base[part][1:] / base[part][1:].sum()]
        return entries(point)

    probes = np.array([[0.06, 0.94], [0.57, 0.43]])
    values = np.array([along(probe) for probe in probes])
    for degree in range(1, HIGHEST_DEGREE + 1):
        fitted = bernstein((2,), (degree,), probes) @ _control_net(along, (2,), (degree,))
        if (abs(fitted - values) <= tolerance).all():
            return degree
    return HIGHEST_DEGREE + 1


def _control_net(
    entries: Callable[[Array], Array], sizes: tuple[int, ...], degrees: tuple[int, ...]
) -> Array:
    """Interpolate on the lattice of these degrees, one simplex at a time."""
    lattices = [
        np.array([np.bincount(m, minlength=size) for m in monomials((size,), (degree,))]) / degree
        for size, degree in zip(sizes, degrees, strict=True)
    ]
    nodes = [entries(np.concatenate(parts)) for parts in itertools.product(*lattices)]
    grid = np.reshape(nodes, (*map(len, lattices), len(nodes[0])))
    for axis, (lattice, size, degree) in enumerate(zip(lattices, sizes, degrees, strict=True)):
        if degree > 1:
            # Fitting differences keeps an entry that does not vary exactly constant.
            first = grid.take([0], axis)
            inverse = np.linalg.inv(bernstein((size,), (degree,), lattice))
            grid = first + np.moveaxis(np.tensordot(inverse, grid - first, (1, axis)), 0, axis)
    return grid.reshape(len(nodes), len(nodes[0]))
