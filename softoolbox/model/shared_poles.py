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
CANCELS = 1e-8
# A step from a pole, as a share of its speed, to a point where the response is typical.
NEARBY = 0.3 + 0.4j

Place = tuple[int, int]
# A polynomial is to leave the second of these when it is divided by the first.
Congruence = tuple[fmpq_poly, fmpq_poly]


class _Pole(NamedTuple):
    """A real pole or a complex pair, with its polynomial in s or z."""

    root: complex
    factor: fmpq_poly
    is_marginal: bool


class _Fit(NamedTuple):
    """A denominator with the shared factors that have been found so far."""

    den: fmpq_poly
    factors: fmpq_poly
    # The other factor, after the least change of the coefficients.
    cofactor: fmpq_poly
    # The roots that have not been put on the edge of stability.
    off_edge: list[complex]


class _Denominator:
    """A denominator as it was written, and its best fit so far."""

    def __init__(self, written: fmpq_poly, discrete: bool) -> None:
        self.written, self.origin = written, int(discrete)
        self.roots = rational.roots(written, self.origin)
        self.sizes = _log_sizes(written, len(written), self.roots, self.origin)
        self.fit = _Fit(written, ONE, written, self.roots)

    def nearly_vanishes(self, root: complex, times: int = 1) -> bool:
        """Say whether rounding can explain the value, and `times` - 1 derivatives, at `root`."""
        p, sizes = self.written, self.sizes
        for _ in range(times):
            limit = _log_sum(sizes, abs(root + self.origin)) + math.log2(ROUNDING)
            if log_modulus(p, root, self.origin) > limit:
                return False
            p, sizes = p.derivative(), [size + math.log2(k) for k, size in enumerate(sizes[1:], 1)]
        return True

    def candidates(self, repeated: bool) -> list[tuple[complex, int]]:
        """Return each root, and the centre of each cluster that may be one repeated root."""
        found = {}
        for root in self.roots:
            near = sorted(self.roots, key=lambda other: abs(other - root))
            for count in range(1, len(near) + 1):
                if abs(near[count - 1] - root) > 0.1 * repeated * abs(root):
                    break
                centre = _centre(near[:count])
                if centre.imag >= 0 and (count == 1 or self.nearly_vanishes(centre, count)):
                    found[centre] = count
        return list(found.items())

    def refined(self, root: complex, count: int) -> complex:
        """Return a candidate as the cofactor holds it: the errors of close roots go together."""
        if self.fit.factors == 1 or self.fit.cofactor.degree() < count:
            return root
        roots = rational.roots(self.fit.cofactor, self.origin)
        centre = _centre(sorted(roots, key=lambda other: abs(other - root))[:count])
        is_same = abs(centre - root) <= 1e-3 * abs(root) and bool(centre.imag) == bool(root.imag)
        return centre if is_same else root

    def with_pole(self, pole: _Pole, most: float) -> _Fit | None:
        """Return the fit with `pole` as often as rounding explains it, or None if it does not."""
        best, factors, roots = None, self.fit.factors, self.fit.off_edge
        room = (self.written.degree() - factors.degree()) // pole.factor.degree()
        for _ in range(int(min(most, room))):
            factors = factors * pole.factor
            if pole.is_marginal:
                for root in {pole.root, pole.root.conjugate()}:
                    roots = sorted(roots, key=lambda other: abs(other - root))[1:]
            change = _least_change(self.written, [(factors, 0 * ONE)], self.sizes)
            limits = (size + math.log2(ROUNDING) for size in self.sizes)
            if any(log_size(change[k]) > limit for k, limit in enumerate(limits)):
                break
            cofactor = _quotient(self.written + change, factors)
            if self.origin:
                change = _gentlest_change(self.written, [(factors, 0 * ONE)], self.roots)
            if keeps_response(self.written, change, self.roots, roots, self.origin):
                den = _quotient(self.written + change, factors) * factors
                best = _Fit(den, factors, cofactor, roots)
        return best


def _centre(roots: list[complex]) -> complex:
    return complex(math.fsum(r.real for r in roots), math.fsum(r.imag for r in roots)) / len(roots)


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


def with_shared_poles(entries: Entries, discrete: bool) -> list[Entries]:
    """Return other readings of a matrix, with poles shared exactly and residues of least rank.

    A cluster of roots may be one repeated pole, or several that the entries share one by one.
    """
    readings, tried = [entries], []
    written = {at: den for at, (_, den) in entries.items()}
    for repeated in (True, False):
        dens, poles = shared_denominators(written, discrete, repeated)
        if dens in tried:
            break
        tried.append(dens)
        shared = {at: Ratio(num, dens[at]) for at, (num, _) in entries.items()}
        # A spare copy of a stable pole does little harm, so the others get a second try alone.
        unstable = [p for p in poles if p.is_marginal or rational.growth(p.root, discrete) > 0]
        tries = (_with_least_rank(shared, chosen, int(discrete)) for chosen in (poles, unstable))
        reading = {at: ratio.monic() for at, ratio in next(filter(None, tries), shared).items()}
        if reading not in readings:
            readings.append(reading)
    return readings[1:]


def shared_denominators(
    written: dict[Place, fmpq_poly], discrete: bool, repeated: bool = True
) -> tuple[dict[Place, fmpq_poly], list[_Pole]]:
    """Return denominators whose common factors are exact, and the poles that they share.

    With `repeated`, a cluster of roots counts as one repeated pole if rounding can explain it.
    """
    places: dict[str, list[Place]] = {}
    for at, den in written.items():
        if den.degree():
            places.setdefault(str(den), []).append(at)
    dens = {_Denominator(written[ats[0]], discrete): ats for ats in places.values()}

    def is_shared(holders: Sequence[_Denominator]) -> bool:
        ats = [at for den in holders for at in dens[den]]
        return len(holders) > 1 or all(len({at[axis] for at in ats}) > 1 for axis in (0, 1))

    # An integrator goes first. Then a pole is taken from the denominator that holds it best.
    sources: dict[complex, tuple[_Denominator, int]] = {}
    for den in sorted(dens, key=lambda den: den.written.degree()):
        for root, count in den.candidates(repeated):
            sources.setdefault(root, (den, count))
    holders = {root: [den for den in dens if den.nearly_vanishes(root)] for root in (0j, *sources)}
    order = [root for root in sources if root]
    if repeated:
        order.sort(key=lambda root: (-len(holders[root]), -sources[root][1]))
    poles: list[_Pole] = []
    for root in (root for root in (0j, *order) if is_shared(holders[root])):
        most = math.inf if repeated or not root else sources[root][1]
        refined = sources[root][0].refined(root, sources[root][1]) if root else root
        trials = [
            (pole, {den: fit for den in holders[root] if (fit := den.with_pole(pole, most))})
            for pole in (_pole(each, discrete) for each in dict.fromkeys([root, refined]))
        ]
        pole, fits = max(trials, key=lambda t: sum(fit.factors.degree() for fit in t[1].values()))
        if is_shared(list(fits)) and all(pole.factor != other.factor for other in poles):
            poles.append(pole)
            for den, fit in fits.items():
                den.fit = fit
    return written | {at: den.fit.den for den, ats in dens.items() for at in ats}, poles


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
    noise = {pole.root: _log_residue_error(entries, pole, slowest, origin) for pole in poles}
    result = dict(entries)
    for at, conditions in wanted.items():
        num, den = entries[at]
        if all(num % modulus == rest for _, (modulus, rest) in conditions):
            continue
        roots = rational.roots(den, origin)
        sizes = _log_sizes(num, max(len(num), den.degree()), roots, origin)
        congruences = [congruence for _, congruence in conditions]
        change = _least_change(num, congruences, sizes)
        speed = min((abs(root) for root in roots if root), default=slowest)
        for pole, _ in conditions:
            size = _log_sum(sizes, abs(pole.root + origin) or speed)
            of_dens = log_modulus(num, pole.root, origin) + noise[pole.root]
            if log_modulus(change, pole.root, origin) > max(
                size + math.log2(RESIDUE_ROUNDING), of_dens
            ):
                return None
        if origin:
            change = _gentlest_change(num, congruences, roots)
        for x in _edge_points(roots, origin):
            # At a zero of the response, the change is held against the response nearby.
            nearby = log_modulus(num, x + (abs(x) or speed), origin) + math.log2(1e-4)
            size = max(log_modulus(num, x, origin), nearby)
            if log_modulus(change, x, origin) > size + math.log2(RESPONSE):
                return None
        result[at] = Ratio(num + change, den)
    return result


def _log_residue_error(entries: Entries, pole: _Pole, slowest: float, origin: int) -> float:
    """Return the logarithm of the share by which rounding the denominators moves a residue."""
    x, errors = pole.root + (abs(pole.root) or slowest) * NEARBY, [-math.inf]
    for _, den in entries.values():
        if den % pole.factor == 0:
            size = _log_sum([log_size(c) for c in den.coeffs()], abs(x + origin))
            errors.append(size - log_modulus(den, x, origin) + math.log2(ROUNDING))
    return max(errors)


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
        nearby = log_modulus(num, pole.root + speed * NEARBY, origin)
        num -= negligible(num, min(nearby, size + math.log2(RESIDUE_ROUNDING / CANCELS)))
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


def _quotient(p: fmpq_poly, factor: fmpq_poly) -> fmpq_poly:
    return fmpq_poly([rational.shortened(c) for c in (p // factor).coeffs()])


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


def _gentlest_change(
    p: fmpq_poly, congruences: list[Congruence], poles: list[complex]
) -> fmpq_poly:
    """Return the least change in powers of z - 1, for one that rounding is known to explain.

    The least change in powers of z would move every slow root, and not just those concerned.
    """
    shifted = p(X + 1)
    sizes = _log_sizes(shifted, max(len(p), len(poles)), poles, 0)
    moved = [(modulus(X + 1), rest(X + 1)) for modulus, rest in congruences]
    return _least_change(shifted, moved, sizes)(X - 1)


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
