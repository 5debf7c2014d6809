"""The closed loop of any family, as one fixed matrix around its blocks and its integrators."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
import scipy.linalg

from softoolbox.numerics.checks import Array
from softoolbox.numerics.discs import Discs, up
from softoolbox.numerics.domain import monomials
from softoolbox.problem.blocks import Block, DelayBlock, DynamicBlock, RealBlock
from softoolbox.problem.family import Family
from softoolbox.problem.fractional_family import FractionalFamily
from softoolbox.problem.polynomial_family import PolynomialFamily, as_polynomial

# A coefficient under this share of its entry is what rounding left of a zero. It is not dropped: it
# goes into the entry's radius, and so costs no channel.
NEGLIGIBLE = 2.0**-44


@dataclass(frozen=True, eq=False)
class Form:
    """``[q; s x; z] = S [p; x; w]`` with ``p = diag(blocks) q``. In discrete time s is z - 1.

    The *channels* are those of the blocks and then the states. The *axes* of a cell are the
    frequency and then the real blocks, each as its distance from the nominal value.
    """

    S: Discs
    blocks: tuple[Block, ...]
    nstates: int
    dt: float

    @cached_property
    def channels(self) -> int:
        return sum(block.channels for block in self.blocks) + self.nstates

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of outputs and inputs."""
        rows, columns = self.S.mid.shape
        return rows - self.channels, columns - self.channels

    @cached_property
    def reals(self) -> list[RealBlock]:
        return [block for block in self.blocks if isinstance(block, RealBlock)]

    @cached_property
    def has_delay(self) -> bool:
        return any(isinstance(block, DelayBlock) for block in self.blocks)

    @cached_property
    def has_dynamic(self) -> bool:
        return any(isinstance(block, DynamicBlock) for block in self.blocks)

    @cached_property
    def owners(self) -> Array:
        """For each channel, the index of its block. The states count as one more block."""
        counts = [*(block.channels for block in self.blocks), self.nstates]
        return np.repeat(np.arange(len(counts)), counts)

    @cached_property
    def ranges(self) -> Array:
        """The ends of each real block's axis, rounded outwards, as a row of each."""
        ends = np.reshape([[b.low - b.nominal, b.high - b.nominal] for b in self.reals], (-1, 2))
        return np.where(ends == 0, 0.0, np.nextafter(ends, [-np.inf, np.inf])).T

    def axis_of(self, name: str | None) -> int:
        return 1 + [block.name for block in self.reals].index(str(name))

    def transposed(self) -> Form:
        """Return the form of the transposed loop. Each block's set is its own transpose."""
        return replace(self, S=self.S.T)


def closed_form(family: Family, gain: Array) -> Form:
    """Close the loop u = K y around every member of a family."""
    family = family.map(lambda plant: plant.augmented_for(gain))
    if isinstance(family, FractionalFamily):
        S, blocks = Discs.of(family.plant.whole.system_matrix), family.blocks
        nstates = family.plant.nstates - family.channels
    else:
        polynomial = as_polynomial(family)
        (S, blocks), nstates = _horner(_in_powers(polynomial)), polynomial.net[0].nstates
    channels = sum(block.channels for block in blocks) + nstates
    if family.dt:
        shift, states = np.zeros(S.mid.shape), np.arange(channels - nstates, channels)
        shift[states, states] = 1
        S = S - Discs.of(shift)
    rows, columns = S.mid.shape[0] - gain.shape[1], S.mid.shape[1] - gain.shape[0]
    K = Discs.of(gain)
    if S.mid[rows:, columns:].any() or S.rad[rows:, columns:].any():
        K = K @ (Discs.of(np.eye(gain.shape[1])) - S[rows:, columns:] @ K).inverse()
    S = S[:rows, :columns] + S[:rows, columns:] @ K @ S[rows:, :columns]
    if not np.isfinite(S.upper).all():
        raise ArithmeticError("the loop is not well posed")
    return _balanced(Form(S, blocks, nstates, family.dt))


def _balanced(form: Form) -> Form:
    """Change the units of the channels by powers of two, for the sake of the rough inverses."""
    S, c = form.S, form.channels
    if not c:
        return form
    scale = scipy.linalg.matrix_balance(S.mid[:c, :c], permute=False, separate=True)[1][0]
    # A full block does not commute with a change of units.
    scale[np.array([*(isinstance(b, DynamicBlock) for b in form.blocks), False])[form.owners]] = 1
    rows, columns = (np.pad(np.frexp(scale)[1] - 1, (0, extra)) for extra in form.shape)
    return replace(form, S=S * np.ldexp(1.0, columns - rows[:, None]))


def _in_powers(family: PolynomialFamily) -> tuple[Discs, Array]:
    """Return the coefficients of the system matrix, and the powers of x that each multiplies.

    Each simplex becomes a unit cube by a_0 = 1 - x_1, a_1 = x_1 (1 - x_2), and so on. The first
    coefficient is the constant one.
    """
    net = np.array([plant.whole.system_matrix for plant in family.net])
    # Differences leave the entries that do not vary exact.
    varies = (net != net[0]).any(axis=0)
    changes = Discs.of(net[:, varies]) - Discs.of(net[0][varies])
    powers = np.zeros((1, 0), int)
    for size, degree in zip(family.domain.sizes, family.degrees, strict=True):
        table, own = _bernstein_in_powers(size, degree)
        shape = len(powers), len(table), -1
        stack = Discs(changes.mid.reshape(shape), changes.rad.reshape(shape))
        changes = Discs.of(table) @ stack if varies.any() else stack
        powers = np.hstack([np.repeat(powers, len(own), axis=0), np.tile(own, (len(powers), 1))])
    mid, rad = np.zeros(net.shape), np.zeros(net.shape)
    mid[:, varies], rad[:, varies] = (M.reshape(len(net), -1) for M in (changes.mid, changes.rad))
    mid[0] = net[0]
    is_kept = abs(mid) > NEGLIGIBLE * abs(net).max(axis=0)
    is_kept[0] = True
    # No power of x exceeds one, so whatever is uncertain can go into the constant's radius.
    total = (rad + abs(mid) * ~is_kept).sum(axis=0)
    if family.radius is not None:
        total = total + family.radius.whole.system_matrix
    rad = np.zeros(net.shape)
    rad[0] = np.where(total > 0, up(total), 0.0)
    return Discs(mid * is_kept, rad), powers


@cache
def _bernstein_in_powers(size: int, degree: int) -> tuple[Array, Array]:
    """Return the matrix from Bernstein control values to coefficients, and the powers of x.

    With y_i = x_1 ... x_i, a_i is y_i - y_(i+1). So each monomial in a expands into those in y.
    """
    counts = monomials((size,), (degree,))
    row = {monomial: index for index, monomial in enumerate(counts)}
    table = np.zeros((len(row), len(row)))
    for column, (monomial, count) in enumerate(counts.items()):
        terms: dict[tuple[int, ...], int] = {(): count}
        for i in monomial:
            product: dict[tuple[int, ...], int] = {}
            for term, factor in terms.items():
                for j, sign in ((i, 1), (i + 1, -1))[: size - i]:
                    key = tuple(sorted((*term, j)))
                    product[key] = product.get(key, 0) + sign * factor
            terms = product
        if max(map(abs, terms.values())) > 2**53:
            raise ArithmeticError("the degree is too high for exact coefficients")
        table[[row[term] for term in terms], column] = list(terms.values())
    powers = [[sum(j >= i for j in monomial) for i in range(1, size)] for monomial in row]
    return table, np.array(powers, int).reshape(len(row), size - 1)


def _horner(polynomial: tuple[Discs, Array]) -> tuple[Discs, tuple[Block, ...]]:
    """Pull x out of a matrix polynomial, by columns or by rows: whichever takes fewer channels."""
    coefficients, powers = polynomial
    (S, axes), (St, other) = _by_columns(coefficients, powers), _by_columns(coefficients.T, powers)
    if len(other) < len(axes):
        S, axes = St.T, other
    counts = np.bincount(axes, minlength=powers.shape[1]).tolist()
    return S, tuple(RealBlock(f"x{i}", 0.0, 0.0, 1.0, count) for i, count in enumerate(counts))


def _by_columns(coefficients: Discs, powers: Array) -> tuple[Discs, Array]:
    """Return the fixed matrix, and the axis of each channel.

    A channel carries one input times one product of x. It is fed by the channel of the same
    product less its last factor.
    """
    factors = [tuple(np.repeat(np.arange(len(row)), row).tolist()) for row in powers]
    used = np.argwhere(coefficients.mid[1:].any(axis=1)) + np.array([1, 0])
    signals = {(factors[k][:n], j) for k, j in used.tolist() for n in range(1, len(factors[k]) + 1)}
    ordered = sorted(signals, key=lambda signal: (signal[0][-1], signal))
    count, (rows, columns) = len(ordered), coefficients.mid.shape[1:]
    place = {signal: i for i, signal in enumerate([*ordered, *(((), j) for j in range(columns))])}
    mid, rad = np.zeros((2, count + rows, count + columns))
    mid[count:, count:], rad[count:, count:] = coefficients.mid[0], coefficients.rad[0]
    for i, (product, j) in enumerate(ordered):
        mid[i, place[product[:-1], j]] = 1
    for k, j in used.tolist():
        mid[count:, place[factors[k], j]] = coefficients.mid[k, :, j]
    return Discs(mid, rad), np.array([product[-1] for product, _ in ordered], int)


def point_of(family: Family, form: Form, axes: Array) -> Array:
    """Return the family's point for a place on the parameter axes of its form."""
    low, high = form.ranges
    x = ((axes - low) / (high - low)).clip(0, 1)
    if isinstance(family, FractionalFamily):
        return np.concatenate([2 * x - 1, family.centre[len(x) :]])
    ends = np.cumsum([size - 1 for size in as_polynomial(family).domain.sizes], dtype=int)
    products = (np.cumprod([1.0, *part, 0.0]) for part in np.split(x, ends)[:-1])
    return np.concatenate([[], *(-np.diff(y) for y in products)])
