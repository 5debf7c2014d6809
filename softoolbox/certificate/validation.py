"""Check that a certificate is well formed, before any of its inequalities is looked at.

The inequalities imply a claim only for data of the shape that they assume: a polynomial with no
terms is definite, and poles left of +2 are not stable. Each function here takes one kind of record,
trusts nothing about it, and raises `Malformed` at the first field that is out of order.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from softoolbox.certificate.claims import Claim, Split, Witness
from softoolbox.numerics.checks import Array
from softoolbox.numerics.domain import Domain, Simplex, coordinates, count_monomials
from softoolbox.problem.kinds import Kind
from softoolbox.problem.plant import Plant
from softoolbox.problem.polynomial_family import PolynomialFamily, as_polynomial
from softoolbox.problem.problem import Requirement
from softoolbox.problem.region import Poles

# A few small numbers could ask for endless work. These limits lie beyond what any search reaches.
MOST_DEGREE = 200
MOST_COEFFICIENTS = 2_000_000
MOST_DEPTH = 64
MOST_PIECES = 10_000
# A statement has up to two inequalities, and one more for the determinant of an uncertain D22.
MOST_INEQUALITIES = 3


class Malformed(ValueError):
    """The data is not a certificate, whether or not what it says is true."""


def validate_certificate(bound: Any, gain: Array, claims: Any) -> None:
    """Require claims about one loop, of which at least one is an objective for `bound` to cover."""
    _require(_is_number(bound), "the bound is not a number")
    _require(_is_sequence(claims, Claim), "the claims are not a sequence of claims")
    for claim in claims:
        validate_claim(claim, gain)
    # Every objective implies stability. A constraint need not: it may be about the controller.
    _require(any(c.requirement.cap is None for c in claims), "no goal is left for gamma to bound")
    _require_one_loop([family for claim in claims for family in claim.requirement.families])


def validate_claim(claim: Claim, gain: Array) -> None:
    """Require a bound that meets its requirement, and evidence for each family."""
    requirement = claim.requirement
    _validate_requirement(requirement, gain)
    kind, bound = requirement.kind, claim.bound
    _require(_is_number(bound), "a goal's bound is not a number")
    _require(bound <= requirement.ceiling, "a bound is above its cap, or allows unstable poles")
    if kind is Kind.REGION:
        _require(bound == 0, "the bound of a region is not 0")
    elif kind is not Kind.STABILITY:  # whose bound is -inf for a loop with no poles
        _require(0 < bound < math.inf, "the bound on a norm is not positive and finite")

    _require(
        _is_sequence(claim.polygon, complex | float) and bool(np.isfinite(claim.polygon).all()),
        "the corners of a polygon are not finite numbers",
    )
    _require(
        not claim.polygon or (kind is Kind.REGION and requirement.dt > 0),
        "a goal that is no discrete region has a polygon",
    )
    leftover, has_leftover = claim.feedthrough, kind.is_gramian and not requirement.dt
    _require(
        _is_number(leftover) and (0 <= leftover < math.inf if has_leftover else leftover == 0),
        "a goal's feedthrough is out of range",
    )

    _require(
        _is_sequence(claim.evidence, tuple | list)
        and len(claim.evidence) == len(requirement.families),
        "the evidence does not have one entry for each set of plants",
    )
    for family, trees in zip(map(as_polynomial, requirement.families), claim.evidence, strict=True):
        for tree in trees:
            _validate_tree(tree, family, family.net[0].nstates + _order(gain, family))


def validate_families(families: Any, gain: Array) -> None:
    """Require sets of plants that `gain` closes, all in one kind of time."""
    _require(_is_array(gain, 2), "the gain is not a finite real matrix")
    _require(_is_sequence(families, PolynomialFamily) and len(families) > 0, "a goal has no plants")
    for family in families:
        _validate_family(family)
        order, nmeas = _order(gain, family), family.net[0].gain_shape[1]
        _require(order >= 0 and gain.shape[1] == nmeas + order, "the gain does not fit a plant")
    _require_one_loop(families)


def _require_one_loop(families: Sequence[PolynomialFamily]) -> None:
    plants = [family.net[0] for family in families]
    _require(len({plant.dt for plant in plants}) == 1, "the plants differ in sample time")
    _require(len({plant.gain_shape for plant in plants}) == 1, "the plants differ in u or y")


def _validate_requirement(requirement: Any, gain: Array) -> None:
    _require(isinstance(requirement, Requirement), "a claim has no requirement")
    kind, cap, region = requirement.kind, requirement.cap, requirement.region
    _require(isinstance(kind, Kind), "a goal is of an unknown kind")
    _require(isinstance(requirement.label, str), "a goal's label is not text")
    _require(cap is None or _is_number(cap), "a cap is not a number")
    if kind is Kind.REGION:
        _require(cap == 0, "the cap of a region is not 0")
        # A copy goes through the checks of the constructor, which unpickling leaves out.
        _require(isinstance(region, Poles) and replace(region) == region, "a region is missing")
    else:
        _require(region is None, "a goal that is no region has one")
        _require(kind is not Kind.STABILITY or cap is None, "stability has a cap")
    validate_families(requirement.families, gain)


def _validate_family(family: PolynomialFamily) -> None:
    _validate_domain(family.domain)
    _require(_is_sequence(family.net, Plant), "a net holds something other than plants")
    sizes = family.domain.sizes
    _require(
        len(family.net) == _count_coefficients(sizes, family.degrees),
        "a net of plants does not fit its degrees",
    )
    for plant in family.net:
        _validate_plant(plant, family.net[0])
    _require(_is_sequence(family.assumptions, str), "an assumption is not text")
    if (radius := family.radius) is not None:
        _require(isinstance(radius, Plant), "a radius is not a plant")
        _validate_plant(radius, family.net[0])
        _require(all((M >= 0).all() for M in radius.matrices), "a radius is negative")
    if _d22_varies(family):
        # The determinant of I - D22 K has this many coefficients.
        degrees, nmeas = family.polynomial("D22").degrees, family.net[0].gain_shape[1]
        _count_coefficients(sizes, tuple(nmeas * degree for degree in degrees))


def _validate_plant(plant: Plant, first: Plant) -> None:
    """Require finite matrices that fit together, with the sizes and sample time of `first`."""
    _require(all(_is_array(M, 2) for M in plant.matrices), "a plant is not finite real matrices")
    n, (nz, nw), (ny, nu) = len(first.A), first.D11.shape, first.D22.shape
    shapes = [(n, n), (n, nw), (n, nu), (nz, n), (ny, n), (nz, nw), (nz, nu), (ny, nw), (ny, nu)]
    _require([M.shape for M in plant.matrices] == shapes, "a plant's matrices do not fit together")
    _require(_is_number(plant.dt) and 0 <= plant.dt < math.inf, "a sample time is out of range")
    _require(plant.dt == first.dt, "the plants differ in sample time")


def _validate_domain(domain: Any) -> None:
    _require(
        isinstance(domain, Domain) and _is_sequence(domain.simplices, Simplex),
        "a domain is not a product of simplices",
    )
    for simplex in domain.simplices:
        _validate_simplex(simplex)
    sizes, corners = tuple(simplex.size for simplex in domain.simplices), domain.corners
    _require(domain.sizes == sizes, "a domain's sizes are not those of its simplices")
    _require(
        _is_sequence(corners, tuple)
        and all(_is_below(corner, sizes) for corner in corners)
        and len(corners) == len(set(corners)) == math.prod(sizes),
        "a domain does not list each of its vertices once",
    )


def _validate_simplex(simplex: Simplex) -> None:
    _require(_is_whole(simplex.size) and simplex.size > 0, "a simplex has no corners")
    names, values = simplex.names, simplex.values
    _require(isinstance(simplex.identity, str) and _is_sequence(names, str), "a name is not text")
    _require(
        _is_sequence(values, tuple)
        and len(values) == (simplex.size if names else 0)
        and all(len(row) == len(names) for row in values)
        and all(_is_number(value) and math.isfinite(value) for row in values for value in row),
        "a parameter does not have a finite value at each corner",
    )


def _validate_tree(root: Any, family: PolynomialFamily, nstates: int) -> None:
    """Walk without recursion, and count: nodes that share their halves make a vast tree."""
    pending, pieces = [(root, 0)], 0
    simplices = coordinates(family.domain.sizes)
    while pending:
        node, depth = pending.pop()
        if isinstance(node, Split):
            i, j = node.i, node.j
            _require(
                _is_whole(i) and _is_whole(j) and i != j,
                "a split is not between two corners",
            )
            _require(any(i in s and j in s for s in simplices), "a split is not within one simplex")
            _require(depth < MOST_DEPTH, f"splits are nested more than {MOST_DEPTH} deep")
            pending += [(node.first, depth + 1), (node.second, depth + 1)]
        else:
            _validate_witness(node, family, nstates)
            pieces += 1
            _require(pieces <= MOST_PIECES, f"a proof has more than {MOST_PIECES} pieces")


def _validate_witness(witness: Any, family: PolynomialFamily, nstates: int) -> None:
    _require(isinstance(witness, Witness), "a piece has no Lyapunov matrix")
    net, frame, sizes = witness.net, witness.frame, family.domain.sizes
    _require(_is_array(net, 3), "a Lyapunov matrix is not finite and real")
    count, size = _count_coefficients(sizes, witness.degrees), net.shape[1]
    _require(
        # A slanted half-plane doubles the size.
        net.shape == (count, size, size) and size in (nstates, 2 * nstates),
        "a Lyapunov matrix does not fit its degrees or the loop",
    )
    _require(
        frame is None or (_is_array(frame, 2) and frame.shape == (size, size)),
        "a frame does not fit its Lyapunov matrix",
    )
    _require(
        _is_sequence(witness.polya, tuple) and len(witness.polya) <= MOST_INEQUALITIES,
        "there are Pólya degrees for inequalities that do not exist",
    )
    for degrees in witness.polya:
        _count_coefficients(sizes, degrees)


def _count_coefficients(sizes: tuple[int, ...], degrees: Any) -> int:
    """Return the size of a polynomial with these degrees, which must be within reach."""
    _require(
        _is_below(degrees, (MOST_DEGREE + 1,) * len(sizes)),
        f"degrees are not one whole number from 0 to {MOST_DEGREE} for each simplex",
    )
    count = count_monomials(sizes, degrees)
    _require(count <= MOST_COEFFICIENTS, f"a polynomial has over {MOST_COEFFICIENTS} coefficients")
    return count


def _order(gain: Array, family: PolynomialFamily) -> int:
    return len(gain) - family.net[0].gain_shape[0]


def _d22_varies(family: PolynomialFamily) -> bool:
    return any((plant.D22 != family.net[0].D22).any() for plant in family.net[1:])


def _require(condition: bool, fault: str) -> None:
    if not condition:
        raise Malformed(fault)


def _is_number(value: Any) -> bool:
    """Infinity counts, and NaN does not."""
    return isinstance(value, float | int) and not math.isnan(value)


def _is_whole(value: Any) -> bool:
    return isinstance(value, int | np.integer)


def _is_below(values: Any, ends: tuple[int, ...]) -> bool:
    """Say whether `values` holds a whole number from 0 up to, but not including, each of `ends`."""
    return (
        isinstance(values, tuple)
        and len(values) == len(ends)
        and all(_is_whole(v) and 0 <= v < end for v, end in zip(values, ends, strict=True))
    )


def _is_sequence(values: Any, kind: Any) -> bool:
    return isinstance(values, tuple | list) and all(isinstance(value, kind) for value in values)


def _is_array(value: Any, ndim: int) -> bool:
    """Subclasses do not count: a masked array hides entries, and a matrix redefines products."""
    return (
        type(value) is np.ndarray
        and value.dtype == float
        and value.ndim == ndim
        and bool(np.isfinite(value).all())
    )
