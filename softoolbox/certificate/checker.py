"""A certificate, and the checker that confirms it from the plant and the gain alone.

To audit a proof, read this file with `claims`, `validation`, `inequalities` and `balls`. No solver
is involved, and rounding cannot make a false claim pass.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, field

import numpy as np
from flint import acb, arb

from softoolbox.certificate import inequalities
from softoolbox.certificate.claims import Claim as Claim
from softoolbox.certificate.claims import Split as Split
from softoolbox.certificate.claims import Witness as Witness
from softoolbox.certificate.inequalities import Arithmetic, ClosedLoop
from softoolbox.certificate.validation import validate_certificate, validate_claim
from softoolbox.numerics.balls import Balls, is_positive_definite
from softoolbox.numerics.checks import Array
from softoolbox.numerics.domain import monomials
from softoolbox.numerics.polynomial import Polynomial
from softoolbox.numerics.process_settings import ball_precision
from softoolbox.problem.family import Family
from softoolbox.problem.feedthrough import rounding_of_feedthrough
from softoolbox.problem.kinds import Kind
from softoolbox.problem.polynomial_family import as_polynomial
from softoolbox.problem.problem import Requirement
from softoolbox.problem.region import Poles

BALLS = Arithmetic(Balls.of, Balls.block, Balls.trace, Balls.inverse)
# What malformed data or a loop that is not well posed raises. Neither proves anything.
NO_PROOF = (ArithmeticError, AttributeError, LookupError, TypeError, ValueError)
# Halving multiplies by binomial coefficients as doubles, which are exact up to this degree.
MOST_HALVED_DEGREE = 56


@dataclass(frozen=True)
class Statement:
    """What one Lyapunov matrix shows: a norm, or a disc or half-plane of poles, under `bound`."""

    kind: str  # a norm's kind, "disc" or "half-plane"
    bound: float
    normal: complex = 1.0

    def inequalities(self, loop: ClosedLoop, P: Polynomial) -> list[Polynomial]:
        """Return the matrices that must be positive definite, besides P."""
        match self.kind:
            case "half-plane":
                found = [inequalities.in_half_plane(loop, P, self.normal, self.bound)]
            case "disc":
                found = [inequalities.in_disc(loop, P, self.bound)]
            case Kind.HINF:
                found = inequalities.hinf_below(loop, P, self.bound)
            case Kind.H2 | Kind.LQ:
                found = inequalities.h2_below(loop, P, self.bound, squared=self.kind is Kind.LQ)
            case Kind.PULSE_TO_ENERGY | Kind.ENERGY_TO_PEAK:
                found = inequalities.pulse_to_energy_below(loop, P, self.bound)
            case _:
                raise ValueError(f"unknown kind of statement: {self.kind!r}")
        return found if loop.d is None else [*found, loop.d]


@dataclass(frozen=True, eq=False)
class Certificate:
    """The proof that a gain stabilises every plant, meets every constraint and keeps a bound.

    Attributes
    ----------
    bound : float
        What every objective stays under.
    gain : numpy.ndarray
        The floating-point gain that the proof is about.
    claims : tuple
        For each goal and constraint: its plants, its own bound and its Lyapunov matrices.
    """

    bound: float
    gain: Array
    claims: tuple[Claim, ...] = field(repr=False)

    def verify(self) -> bool:
        """Check every claim again in ball arithmetic.

        Returns
        -------
        bool
            True only if all of them are proved for this `gain` and this `bound`. A certificate
            that is malformed gives False, and no error.
        """
        try:
            gain = _as_doubles(self.gain)
            validate_certificate(self.bound, gain, self.claims)
            objectives = (claim for claim in self.claims if claim.requirement.cap is None)
            return all(claim.bound <= self.bound for claim in objectives) and all(
                _is_proved(claim, gain) for claim in self.claims
            )
        except NO_PROOF:
            return False

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What was taken on trust where a model had to be sampled, in words; usually nothing."""
        families = (family for claim in self.claims for family in claim.requirement.families)
        return tuple(dict.fromkeys(text for family in families for text in family.assumptions))

    def __repr__(self) -> str:
        assumed = f", assumptions={self.assumptions}" if self.assumptions else ""
        return f"Certificate(bound={self.bound!r}, gain={self.gain!r}{assumed})"

    @property
    def feedthrough(self) -> float:
        """A bound on the D that rounding leaves in a continuous H2 channel; usually exactly 0."""
        return max(claim.feedthrough for claim in self.claims)

    @property
    def P(self) -> Array:
        """The Lyapunov matrix of the first goal, for a certain plant.

        After `soflqr`, ``x0 @ P @ x0`` bounds the cost from any initial state.
        """
        evidence = self.claims[0].evidence
        witness = evidence[0][0]
        if len(evidence) > 1 or isinstance(witness, Split) or any(witness.degrees):
            raise AttributeError("P differs from plant to plant here. See claims[0].evidence.")
        F, P = witness.frame, witness.net[0]
        return P.copy() if F is None else F.T @ P @ F


def holds(claim: Claim, gain: Array) -> bool:
    """Say whether a claim is well formed, and proved for `gain`."""
    try:
        gain = _as_doubles(gain)
        validate_claim(claim, gain)
        return _is_proved(claim, gain)
    except NO_PROOF:
        return False


def _as_doubles(gain: Array) -> Array:
    return np.asarray(gain).astype(float, casting="safe")


def _is_proved(claim: Claim, gain: Array) -> bool:
    """Check the inequalities of a claim that has been validated."""
    requirement = claim.requirement
    with ball_precision(), np.errstate(all="ignore"):
        wanted = statements(requirement, claim.bound, claim.polygon)
        for family, evidence in zip(requirement.families, claim.evidence, strict=True):
            loop = closed_loop(requirement, family, gain)
            if not feedthrough(requirement, family, gain, loop) <= claim.feedthrough:
                return False
            if not all(covers(e, s, loop) for e, s in zip(evidence, wanted, strict=True)):
                return False
    return True


def closed_loop(
    requirement: Requirement, family: Family, gain: Array, arithmetic: Arithmetic = BALLS
) -> ClosedLoop:
    """Return the closed loop; energy to peak is pulse to energy of the transposed loop."""
    if requirement.kind is Kind.ENERGY_TO_PEAK:
        family, gain = family.map(lambda plant: plant.dual()), gain.T
    return inequalities.close(as_polynomial(family), gain, arithmetic)


def covers(evidence: Witness | Split, statement: Statement, loop: ClosedLoop) -> bool:
    """Say whether the evidence proves the statement on the whole of the loop's domain."""
    sizes = loop.A.sizes
    if isinstance(evidence, Split):
        i, j = evidence.i, evidence.j
        degrees = loop.A.degrees + loop.B.degrees + loop.C.degrees + loop.D.degrees
        return (
            max(degrees) <= MOST_HALVED_DEGREE
            and covers(evidence.first, statement, loop.map(lambda M: M.half(i, j)))
            and covers(evidence.second, statement, loop.map(lambda M: M.half(j, i)))
        )
    net = (Balls.of((X + X.T) / 2) for X in evidence.net)  # symmetric even after rounding
    P = core = Polynomial.from_net(net, sizes, evidence.degrees)
    if evidence.frame is not None:
        F = loop.constant(evidence.frame)
        P = F.T @ core @ F
    matrices = statement.inequalities(loop, P)
    for index, degrees in enumerate(evidence.polya):
        M = matrices[index]
        # No search raises an inequality by more than P's degree, and the work grows steeply.
        if any(
            new > old + own for new, old, own in zip(degrees, M.degrees, P.degrees, strict=True)
        ):
            return False
        matrices[index] = M.raised(degrees)
    # F need not be checked: were it singular, the first inequality would fail on its kernel.
    return all(is_positive_definite(X) for M in (*matrices, core) for X in M.terms.values())


def feedthrough(requirement: Requirement, family: Family, gain: Array, loop: ClosedLoop) -> float:
    """Return a bound on the D that the statement leaves out, which must be mere rounding."""
    if loop.discrete or not requirement.kind.is_gramian:
        return 0.0
    # No monomial exceeds one, so the coefficients' norms add up to a bound.
    norms = {m: X.squared_norm().abs_upper().sqrt() for m, X in loop.D.terms.items()}
    total = sum(norms.values(), arb(0))
    if total == 0:
        return 0.0
    if loop.d is not None:
        raise ValueError("with an uncertain D22, the feedthrough must vanish exactly")
    rounding, counts = (
        rounding_of_feedthrough(as_polynomial(family), gain),
        monomials(loop.D.sizes, loop.D.degrees),
    )
    if not all(norm <= rounding * counts[m] < math.inf for m, norm in norms.items()):
        raise ValueError("the loop has a feedthrough, so the norm is infinite")
    return -_down(-total)


def statements(
    requirement: Requirement, bound: float, polygon: tuple[complex, ...]
) -> list[Statement]:
    """Return statements that together imply that the requirement's value is under `bound`."""
    dt, region = requirement.dt, requirement.region
    if requirement.kind is Kind.STABILITY:
        return [Statement("disc" if dt else "half-plane", bound)]
    if requirement.kind is not Kind.REGION:
        return [Statement(requirement.kind, bound)]
    assert region is not None
    if dt:
        radius = _down((-arb(region.decay) * dt).exp())
        return [Statement("disc", radius), *_polygon_sides(region, dt, polygon)]
    found = [Statement("half-plane", -region.decay)]
    if region.damping:
        slope = region.damping / (1 - arb(region.damping) ** 2).sqrt()
        found.append(Statement("half-plane", 0.0, complex(1, -_down(-slope))))
    if region.max_frequency:
        found.append(Statement("disc", region.max_frequency))
    return found


def _polygon_sides(region: Poles, dt: float, polygon: tuple[complex, ...]) -> list[Statement]:
    """Return the half-planes to the left of each edge of a path from real axis to real axis.

    A pole on or above the real axis that lies in all of them is in the convex hull of the corners.
    Right of `Poles.left_edge` the upper half of the region is convex, so it holds that hull if it
    holds the corners. The poles below the axis are mirror images.
    """
    if not (region.damping or region.max_frequency):
        return []
    if polygon[0].imag or polygon[-1].imag or not polygon[0].real > polygon[-1].real:
        raise ValueError("the polygon must run from right to left, between points of the real axis")
    for corner in polygon:
        s = acb(corner).log() / dt
        if not (
            corner.imag >= 0
            and corner.real >= region.left_edge(dt) + 1e-14  # the margin covers its rounding
            and (corner == 1 or not region.damping or -s.real > abs(s) * region.damping)
            and (not region.max_frequency or abs(s) < region.max_frequency)
        ):
            raise ValueError("a corner of the polygon lies outside the region")
    sides = []
    for a, b in itertools.pairwise(polygon):
        normal = (acb(b) - acb(a)) * acb(-1j)
        if not normal == acb(complex(normal)):
            raise ValueError("the polygon's edges must be exact in floating point")
        sides.append(
            Statement("half-plane", _down((normal.conjugate() * acb(a)).real), complex(normal))
        )
    return sides


def _down(number: arb) -> float:
    """Return a double that is sure not to exceed `number`."""
    nearest = float(number.lower())
    return nearest if nearest <= number else math.nextafter(nearest, -math.inf)
