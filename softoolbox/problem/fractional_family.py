"""A set of plants as one fixed plant closed around uncertain blocks."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from softoolbox.numerics.checks import Array, read_only
from softoolbox.numerics.filters import all_pass, pade
from softoolbox.numerics.loop import Loop, append, series, static
from softoolbox.problem.blocks import Block, DelayBlock, DynamicBlock, RealBlock
from softoolbox.problem.family import Family, Place
from softoolbox.problem.plant import Plant

# A Padé model of this order follows a delay through six radians, to within a thousandth of one.
PADE_ORDER = 6
MOST_CORNERS = 64


@dataclass(frozen=True, eq=False)
class FractionalFamily(Family):
    """A linear fractional form. The first "states" of `plant` are the channels of the blocks::

        [q; x'] = A [p; x] + B1 w + B2 u,        p = diag(blocks) q

    A block then stands where the integrators do, so an operation on plants that treats all states
    alike applies to the form as it is.

    A point holds a number from -1 to 1 for each real block. It may go on with the order of the Padé
    model that `at` puts for each delay, and then with a gain and a corner (see `all_pass`) for each
    output and each input of each dynamic block. That block is then the column times the row, times
    its bound; otherwise it is zero.
    """

    plant: Plant
    blocks: tuple[Block, ...]
    radius: Plant | None = None
    assumptions: tuple[str, ...] = ()

    @property
    def channels(self) -> int:
        return sum(block.channels for block in self.blocks)

    @cached_property
    def reals(self) -> list[RealBlock]:
        return [block for block in self.blocks if isinstance(block, RealBlock)]

    @cached_property
    def dynamics(self) -> list[DynamicBlock]:
        return [block for block in self.blocks if isinstance(block, DynamicBlock)]

    @property
    def has_delay(self) -> bool:
        return any(isinstance(block, DelayBlock) for block in self.blocks)

    @property
    def is_certain(self) -> bool:
        return not self.blocks

    @property
    def is_one_system(self) -> bool:
        return not (self.reals or self.dynamics)

    @property
    def dt(self) -> float:
        return self.plant.dt

    @property
    def centre(self) -> Array:
        return self.point_of({block.name: block.nominal for block in self.reals})

    @property
    def extreme_points(self) -> Array:
        return np.array(list(itertools.product((-1.0, 1.0), repeat=len(self.reals))))

    @property
    def corners_to_visit(self) -> Array:
        if 2 ** len(self.reals) <= MOST_CORNERS:
            return self.extreme_points
        return np.random.default_rng(0).choice([-1.0, 1.0], (MOST_CORNERS, len(self.reals)))

    @property
    def nweights(self) -> int:
        return 1

    def admits(self, point: Array) -> bool:
        n = len(self.reals)
        return len(point) in (n, n + 1, n + 1 + sum(2 * sum(b.shape) for b in self.dynamics))

    def sample(self, rng: np.random.Generator) -> Array:
        return rng.uniform(-1, 1, len(self.reals))

    def sample_all(self, rng: np.random.Generator) -> Array:
        point, rates = np.r_[self.sample(rng), PADE_ORDER], self.nominal.rates * (self.dt / 2 or 1)
        for size in (size for block in self.dynamics for size in block.shape):
            gains = rng.normal(size=size)
            corners = rates[0] / 3 * (9 * rates[-1] / rates[0]) ** rng.random(size)
            gains *= rng.random() ** 0.25 / np.linalg.norm(gains)
            point = np.r_[point, np.column_stack([gains, corners]).ravel()]
        return point

    def place(self, point: Array) -> Place:
        pairs = zip(self.reals, point.tolist(), strict=False)
        return Place(read_only(np.ones(1)), {block.name: _between(block, t) for block, t in pairs})

    def locate(self, place: Place) -> Array:
        return self.point_of(place.parameters)

    def point_of(self, values: dict[str, float]) -> Array:
        """Return the point with these values; the nominal one of each real block that has none."""
        spans = ((values.get(b.name, b.nominal) - b.low, b.high - b.low) for b in self.reals)
        return np.array([2 * above / width - 1 if width else 0.0 for above, width in spans])

    def with_pade_order(self, point: Array, order: int) -> Array:
        n = len(self.reals)
        return np.r_[point[:n], order, point[n + 1 :]]

    def systems(self, point: Array) -> dict[str, Loop]:
        """Return the value of each dynamic block at a point."""
        pairs = point[len(self.reals) + 1 :].reshape(-1, 2).tolist()
        if not pairs:
            return {block.name: static(np.zeros(block.shape)) for block in self.dynamics}
        sections, found = (all_pass(gain, corner, bool(self.dt)) for gain, corner in pairs), {}
        for block in self.dynamics:
            outputs, inputs = (append(*itertools.islice(sections, size)) for size in block.shape)
            middle = static(np.full(block.shape, block.bound))
            found[block.name] = series(series(inputs, middle), outputs)
        return found

    def at(self, point: Array) -> Plant:
        return self.opened(point, ())

    def opened(self, point: Array, kinds: type | tuple[type, ...]) -> Plant:
        """Return the member at a point, but with some kinds of block as its first w and z."""
        S, first_signal = self.plant.whole.system_matrix, self.plant.nstates
        is_open, states = self._is_of(kinds), np.arange(self.channels, first_signal)
        shut, kept = np.flatnonzero(~is_open), np.r_[states, np.flatnonzero(is_open)]
        rows, columns = (np.r_[kept, np.arange(first_signal, size)] for size in S.shape)
        closing = (block for block in self.blocks if not isinstance(block, kinds))
        A, B, C, D = append(*(self._value(block, point) for block in closing))
        n, m = len(states), len(A)

        def driven(own: Array) -> Array:
            """Return rows of S in terms of the states of plant and blocks, and the inputs."""
            return np.insert(S[np.ix_(own, columns)], [n] * m, 0, axis=1)

        x, loop = np.eye(m, len(columns) + m, n), S[np.ix_(shut, shut)]
        p = np.linalg.solve(np.eye(len(shut)) - D @ loop, D @ driven(shut) + C @ x)
        q, rest = driven(shut) + loop @ p, driven(rows) + S[np.ix_(rows, shut)] @ p
        closed = Loop.from_system_matrix(np.vstack([rest[:n], A @ x + B @ q, rest[n:]]), n + m)
        ncon, nmeas = self.plant.gain_shape
        return Plant.partition(closed, nmeas, ncon, self.dt)

    def _is_of(self, kinds: type | tuple[type, ...]) -> Array:
        """Say which channels belong to some kinds of block."""
        flags = np.array([isinstance(block, kinds) for block in self.blocks], bool)
        return flags.repeat([block.channels for block in self.blocks])

    def _value(self, block: Block, point: Array) -> Loop:
        """Return the system on the channels of a block."""
        if isinstance(block, RealBlock):
            value = _between(block, float(point[self.reals.index(block)]))
            return static((value - block.nominal) * np.eye(block.repeats))
        if isinstance(block, DelayBlock):
            n = len(self.reals)
            time = self.place(point).parameters.get(block.parameter or "", block.time)
            one = pade(time, int(point[n]) if len(point) > n else PADE_ORDER)
        else:
            (rows, columns), size = block.shape, max(block.shape)
            reads, drives = static(np.eye(columns, size)), static(np.eye(size, rows))
            one = series(series(reads, self.systems(point)[block.name]), drives)
        return append(*[one] * block.repeats)

    def map(self, change: Callable[[Plant], Plant]) -> FractionalFamily:
        return replace(self, plant=change(self.plant))

    def stretched(self, factor: float, names: Collection[str] | None = None) -> FractionalFamily:
        """Stretch the named blocks, or all. A delay stops at 0."""
        times = {block.parameter for block in self.blocks if isinstance(block, DelayBlock)}

        def wider(block: Block) -> Block:
            if isinstance(block, DelayBlock) or (names is not None and block.name not in names):
                return block
            if isinstance(block, DynamicBlock):
                return replace(block, bound=factor * block.bound)
            low, high = (
                block.nominal + factor * (x - block.nominal) for x in (block.low, block.high)
            )
            return replace(block, low=max(low, 0.0) if block.name in times else low, high=high)

        return replace(self, blocks=tuple(map(wider, self.blocks)))

    def singular_stretch(self) -> tuple[float, Array]:
        """Return the least factor found at which the real blocks' own loop is singular, and where.

        That is where a divisor is 0. The point is one of the family that is stretched so far.
        """
        reals, own = self.reals, np.flatnonzero(self._is_of(RealBlock))
        A = self.plant.A[np.ix_(own, own)]
        # Each parameter on its own is tried too, since its effect may cancel another's.
        least, where = math.inf, self.centre
        alone = [np.where(row, sign, self.centre) for row in np.eye(len(reals)) for sign in (-1, 1)]
        for point in [*alone, *self.corners_to_visit] if A.any() else ():
            roots = np.linalg.eigvals(A @ append(*(self._value(b, point) for b in reals)).D)
            # Rounding splits a repeated root by a root of itself.
            top = roots.real[abs(roots.imag) <= 1e-5 * abs(roots)].max(initial=0)
            if top > 1e-7 and 1 / top < least * (1 - 1e-9):
                least, where = float(1 / top), point
        return least, where


def _between(block: RealBlock, t: float) -> float:
    """Return the value of a block for a number from -1 to 1. The ends are exact."""
    return ((1 - t) * block.low + (1 + t) * block.high) / 2
