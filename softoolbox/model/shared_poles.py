"""Make exact what the entries of a transfer matrix share only to rounding.

A factor that was multiplied out in floating point is no longer an exact factor. Each change here
is the smallest that restores it, and is made only if it is as small as rounding and leaves the
response as it was. Roots are held as s, or as z - 1, which keeps slow sampled poles apart.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from flint import fmpq_mat, fmpq_poly

from softoolbox.model import rational
from softoolbox.model.rational import EPS, ONE, Entries, Ratio, X, log_modulus, log_size

# The largest relative change of a denominator's coefficients.
ROUNDING = 32 * EPS
# That of a numerator at a shared pole, where the errors of four entries and their poles meet.
RESIDUE_ROUNDING = 1024 * EPS
# The largest relative change of the response, where it is very sensitive to the coefficients.
RESPONSE = 1e-8
# A difference this small against its terms is tried as zero. The limits above then judge it.
CANCELS = 1e-10

Place = tuple[int, int]
# A polynomial is to leave the second of these when it is divided by the first.
Congruence = tuple[fmpq_poly, fmpq_poly]


class _Pole(NamedTuple):
    """A real pole or a complex pair, with its polynomial in s or z."""

    root: complex
    factor: fmpq_poly
    is_marginal: bool


class _Denominator:
    """A denominator as it was written, and the nearest one with the factors found so far."""

    def __init__(self, written: fmpq_poly, discrete: bool) -> None:
        self.written = self.nearest = written
        self.origin = int(discrete)
        self.roots = rational.roots(written, self.origin)
        self.sizes = _log_sizes(written, len(written), self.roots, self.origin)
        self.factors = ONE
        # The roots that have not been put on the edge of stability.
        self.off_edge = self.roots

    def nearly_vanishes(self, root: complex, times: int = 1) -> bool:
        """Say whether rounding can explain the value, and `times` - 1 derivatives, at `root`."""
        p, sizes = self.written, self.sizes
        for _ in range(times):
            limit = _log_sum(sizes, abs(root + self.origin)) + math.log2(ROUNDING)
            if log_modulus(p, root, self.origin) > limit:
                return False
            p, sizes = p.derivative(), [size + math.log2(k) for k, size in enumerate(sizes[1:], 1)]
        return True

    def candidates(self) -> list[tuple[complex, int]]:
        """Return each root, and the centre of each cluster that may be one repeated root."""
        found = {}
        for root in self.roots:
            near = sorted(self.roots, key=lambda other: abs(other - root))
            for count in range(1, len(near) + 1):
                if abs(near[count - 1] - root) > 0.1 * abs(root):
                    break
                real, imag = zip(*((r.real, r.imag) for r in near[:count]), strict=True)
                centre = complex(math.fsum(real), math.fsum(imag)) / count
                if centre.imag >= 0 and (count == 1 or self.nearly_vanishes(centre, count)):
                    found[centre] = count
        return list(found.items())

    def with_pole(self, pole: _Pole) -> tuple[fmpq_poly, fmpq_poly, list[complex]] | None:
        """Return `nearest`, `factors` and `off_edge` with `pole` as often as it fits, if once."""
        best, factors, roots = None, self.factors, self.off_edge
        while (factors := factors * pole.factor).degree() <= self.written.degree():
            if pole.is_marginal:
                for root in {pole.root, pole.root.conjugate()}:
                    roots = sorted(roots, key=lambda other: abs(other - root))[1:]
            change = _least_change(self.written, [(factors, 0 * ONE)], self.sizes)
            limits = (size + math.log2(ROUNDING) for size in self.sizes)
            if any(log_size(change[k]) > limit for k, limit in enumerate(limits)):
                break
            if keeps_response(self.written, change, self.roots, roots, self.origin):
                best = self.written + change, factors, roots
        return best


def keeps_response(
    p: fmpq_poly,
    change: fmpq_poly,
    roots: list[complex],
    off_edge: list[complex],
    origin: int,
    share: float = RESPONSE,
) -> bool:
    """Say whether a change of `p` is negligible on the edge of stability, so no root crosses it.

    Of the `roots` of `p`, those that are not in `off_edge` count as on the edge. There `p` is
    zero, so the change is judged at half the distance to the next root.
    """
    points = _edge_points(off_edge, origin)
    for root in (root for root in roots if root not in off_edge):
        reach = min((abs(r - root) for r in off_edge), default=1 if origin else abs(root) or 1) / 2
        points = [x for x in points if abs(x - root) > reach] + [root + reach * (1 + origin * root)]
    limit = math.log2(share)
    return all(log_modulus(change, x, origin) <= log_modulus(p, x, origin) + limit for x in points)


def is_marginal(root: complex, discrete: bool) -> bool:
    """Say whether a root is on the edge of stability, to rounding."""
    return abs(rational.growth(root, discrete)) <= ROUNDING * abs(root + discrete)


def with_shared_poles(entries: Entries, discrete: bool) -> Entries:
    """Return the matrix with its nearly shared poles shared, and its residues of least rank."""
    dens, poles = shared_denominators({at: den for at, (_, den) in entries.items()}, discrete)
    entries = {at: Ratio(num, dens[at]) for at, (num, _) in entries.items()}
    # A spare copy of a stable pole does little harm, so the others get a second try alone.
    unstable = [p for p in poles if p.is_marginal or rational.growth(p.root, discrete) > 0]
    for chosen in (poles, unstable):
        if merged := _with_least_rank(entries, chosen, int(discrete)):
            entries = merged
            break
    return {at: ratio.monic() for at, ratio in entries.items()}


def shared_denominators(
    written: dict[Place, fmpq_poly], discrete: bool
) -> tuple[dict[Place, fmpq_poly], list[_Pole]]:
    """Return denominators whose common factors are exact, and the poles that they share."""
    places: dict[str, list[Place]] = {}
    for at, den in written.items():
        if den.degree():
            places.setdefault(str(den), []).append(at)
    dens = {_Denominator(written[ats[0]], discrete): ats for ats in places.values()}

    def is_shared(holders: Sequence[_Denominator]) -> bool:
        ats = [at for den in holders for at in dens[den]]
        return len(holders) > 1 or all(len({at[axis] for at in ats}) > 1 for axis in (0, 1))

    # An integrator goes first. Then a pole is taken from the denominator that holds it best.
    by_degree = sorted(dens, key=lambda den: den.written.degree())
    candidates = [(0j, math.inf), *(each for den in by_degree for each in den.candidates())]
    holders = {root: [den for den in dens if den.nearly_vanishes(root)] for root, _ in candidates}
    candidates.sort(key=lambda each: (each[0] != 0, -len(holders[each[0]]), -each[1]))
    poles: list[_Pole] = []
    for root in dict.fromkeys(root for root, _ in candidates if is_shared(holders[root])):
        pole = _pole(root, discrete)
        fits = {den: fit for den in holders[root] if (fit := den.with_pole(pole))}
        if is_shared(list(fits)) and all(pole.factor != other.factor for other in poles):
            poles.append(pole)
            for den, fit in fits.items():
                den.nearest, den.factors, den.off_edge = fit
    return written | {at: den.nearest for den, ats in dens.items() for at in ats}, poles


def _pole(root: complex, discrete: bool) -> _Pole:
    """Return the pole at `root`, on the edge of stability if it is within rounding of it."""
    on_edge = is_marginal(root, discrete)
    factor = rational.real_factor(root)(X - int(discrete))
    if on_edge and root.imag:
        factor = fmpq_poly([1, factor[1], 1] if discrete else [factor[0], 0, 1])
    elif on_edge:
        factor = X + (1 if root.real < -1 else -int(discrete))
    return _Pole(root, factor, on_edge)


def _with_least_rank(entries: Entries, poles: list[_Pole], origin: int) -> Entries | None:
    """Make nearly dependent residues dependent; return None if that is more than rounding."""
    wanted: dict[Place, list[tuple[_Pole, Congruence]]] = {}
    slowest = min((abs(pole.root) for pole in poles if pole.root), default=1.0)
    for pole in poles:
        for at, congruence in _dependent_residues(entries, pole, slowest, origin).items():
            wanted.setdefault(at, []).append((pole, congruence))
    result = dict(entries)
    for at, conditions in wanted.items():
        num, den = entries[at]
        if all(num % modulus == rest for _, (modulus, rest) in conditions):
            continue
        roots = rational.roots(den, origin)
        sizes = _log_sizes(num, max(len(num), den.degree()), roots, origin)
        change = _least_change(num, [congruence for _, congruence in conditions], sizes)
        speed = min((abs(root) for root in roots if root), default=slowest)
        limits = [
            (pole.root, _log_sum(sizes, abs(pole.root + origin) or speed), RESIDUE_ROUNDING)
            for pole, _ in conditions
        ]
        for x in _edge_points(roots, origin):
            # At a zero of the response, the change is held against the response nearby.
            nearby = log_modulus(num, x + (abs(x) or speed), origin) + math.log2(1e-4)
            limits.append((x, max(log_modulus(num, x, origin), nearby), RESPONSE))
        if any(log_modulus(change, x, origin) > log + math.log2(share) for x, log, share in limits):
            return None
        result[at] = Ratio(num + change, den)
    return result


def _dependent_residues(
    entries: Entries, pole: _Pole, slowest: float, origin: int
) -> dict[Place, Congruence]:
    """Return what each numerator must satisfy for `pole` to need the fewest states.

    With f for the pole's factor and k for its highest power, the principal part is R / f^k, where
    R is a matrix of polynomials modulo f^k. Gaussian elimination gives its Smith form, and so the
    count of states. What nearly cancels on the way is taken off the entry that it came from.
    """
    f = pole.factor
    orders = {at: rational.multiplicity(f, den) for at, (num, den) in entries.items() if num != 0}
    orders = {at: order for at, order in orders.items() if order}
    if any(len({at[axis] for at in orders}) < 2 for axis in (0, 1)):
        return {}
    k = max(orders.values())
    modulus, speed = f**k, abs(pole.root) or slowest
    step = math.log2(speed * (2 * pole.root.imag or 1))

    def terms(p: fmpq_poly) -> list[float]:
        """Return the size of each term of `p` in powers of f, near the pole."""
        return [log_modulus(p // f**t % f, pole.root, origin) + t * step for t in range(k)]

    def negligible(p: fmpq_poly, size: float) -> fmpq_poly:
        """Return the lowest terms of `p` that are negligible against `size`."""
        large = (t for t, term in enumerate(terms(p)) if term > size + math.log2(CANCELS))
        return p % f ** next(large, k)

    cofactors = {at: entries[at].den // f**order for at, order in orders.items()}
    R = dict.fromkeys(entries, 0 * ONE)
    for at, order in orders.items():
        num = entries[at].num
        # A common denominator leaves factors in the numerators that cancel to rounding.
        size = _log_sum([log_size(c) for c in num.coeffs()], abs(pole.root + origin))
        num -= negligible(num, size + math.log2(RESIDUE_ROUNDING / CANCELS))
        R[at] = num * f ** (k - order) * _inverse(cofactors[at], modulus) % modulus
    rest = dict(R)
    while nonzero := {at: rational.multiplicity(f, r) for at, r in rest.items() if r != 0}:
        i, j = min(nonzero, key=lambda at: (nonzero[at], -terms(rest[at])[nonzero[at]]))
        power = f ** nonzero[i, j]
        inverse = _inverse(rest[i, j] // power, modulus)
        complement = {}
        for at in rest:
            if at[0] != i and at[1] != j:
                update = rest[at[0], j] // power * inverse * rest[i, at[1]] % modulus
                error = negligible(rest[at] - update, max(terms(rest[at])))
                if error % f ** (k - orders.get(at, 0)) != 0:
                    error = 0 * ONE
                R[at], complement[at] = R[at] - error, rest[at] - update - error
        rest = complement
    return {
        at: (f**order, R[at] // f ** (k - order) * cofactors[at] % f**order)
        for at, order in orders.items()
    }


def _inverse(p: fmpq_poly, modulus: fmpq_poly) -> fmpq_poly:
    return p.xgcd(modulus)[1]


def _least_change(p: fmpq_poly, congruences: list[Congruence], sizes: list[float]) -> fmpq_poly:
    """Return the change of `p` that meets the congruences and is least against `sizes`."""
    weights = [rational.power_of_two(size) for size in sizes]
    rows, wanted = [], []
    for modulus, rest in congruences:
        columns = [weight * X**k % modulus for k, weight in enumerate(weights)]
        missing = (rest - p) % modulus
        rows += [[column[t] for column in columns] for t in range(modulus.degree())]
        wanted += [[missing[t]] for t in range(modulus.degree())]
    M = fmpq_mat(rows)
    shares = M.transpose() * (M * M.transpose()).solve(fmpq_mat(wanted))
    return fmpq_poly([weight * shares[k, 0] for k, weight in enumerate(weights)])


def _log_sizes(p: fmpq_poly, count: int, poles: list[complex], origin: int) -> list[float]:
    """Return the logarithm of the size against which each of `count` coefficients was rounded.

    A small coefficient between large ones is a difference of large terms, so the size is that of
    the Newton polygon. Beyond its ends the coefficients are zero, and are all but held there.
    """
    first = rational.multiplicity(X, p)
    slopes = rational.log_root_sizes(p.coeffs())
    inner = list(accumulate((-slope for slope in slopes), initial=log_size(p[first])))
    speeds = [math.log2(abs(pole + origin)) for pole in poles if pole + origin] or [0.0]
    held = math.log2(EPS) / 2
    below = [inner[0] + held + (first - k) * min(speeds) for k in range(first)]
    above = [inner[-1] + held - k * max(speeds) for k in range(1, count - len(p) + 1)]
    return below + inner + above


def _log_sum(sizes: list[float], radius: float) -> float:
    """Return the logarithm of the sum of a polynomial's terms, each taken as positive."""
    if not radius:
        return sizes[0]
    return float(np.logaddexp2.reduce(sizes + math.log2(radius) * np.arange(len(sizes))))


def _edge_points(roots: list[complex], origin: int) -> list[complex]:
    """Return points on the edge of stability: at rest, beside each root, and at its speed."""
    upper = [root for root in roots if root.imag >= 0]
    beside = (cmath.phase(1 + root) if origin else root.imag for root in upper)
    frequencies = {0.0, *beside, *map(abs, upper)}
    if origin:
        return [complex(-2 * math.sin(w / 2) ** 2, math.sin(w)) for w in frequencies]
    return [1j * w for w in frequencies]
