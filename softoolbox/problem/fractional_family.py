"""A set of plants as one fixed plant closed around uncertain blocks."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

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
        values = {b.name: ((1 - t) * b.low + (1 + t) * b.high) / 2 for b, t in pairs}
        return Place(read_only(np.ones(1)), values)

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
        pairs = iter(point[len(self.reals) + 1 :].reshape(-1, 2).tolist())
        found = {}
        for block in self.dynamics:
            rows, columns = block.shape
            own = [
                all_pass(gain, corner, bool(self.dt))
                for gain, corner in itertools.islice(pairs, rows + columns)
            ]
            found[block.name] = system = static(np.full(block.shape, block.bound * bool(own)))
            if own:
                found[block.name] = series(series(append(*own[rows:]), system), append(*own[:rows]))
        return found

    def at(self, point: Array) -> Plant:
        return self.opened(point, ())

    def opened(self, point: Array, kinds: type | tuple[type, ...]) -> Plant:
        """Return the member at a point, but with some kinds of block as its first w and z."""
        c, S = self.channels, self.plant.whole.system_matrix
        is_open = np.repeat(
            [isinstance(b, kinds) for b in self.blocks], [b.channels for b in self.blocks]
        ).astype(bool)
        shut, states = np.flatnonzero(~is_open), np.arange(c, self.plant.nstates)
        rows, columns = (
            np.r_[states, np.flatnonzero(is_open), self.plant.nstates : size].astype(int)
            for size in S.shape
        )
        A, B, C, D = append(*self._values(point, kinds))
        n, m, k = len(states), len(A), len(shut)
        # Everything in terms of the plant's states, the blocks' states, and the inputs.
        drive, rest = (
            np.insert(S[np.ix_(own, columns)], [n] * m, 0, axis=1) for own in (shut, rows)
        )
        own, loop = np.eye(m, rest.shape[1], n), S[np.ix_(shut, shut)]
        p = np.linalg.solve(np.eye(k) - D @ loop, D @ drive + C @ own)
        rest += S[np.ix_(rows, shut)] @ p
        closed = np.vstack([rest[:n], A @ own + B @ (drive + loop @ p), rest[n:]])
        ncon, nmeas = self.plant.gain_shape
        return Plant.partition(Loop.from_system_matrix(closed, n + m), nmeas, ncon, self.dt)

    def _values(self, point: Array, skipped: type | tuple[type, ...]) -> Iterator[Loop]:
        """Yield the system on the channels of each block, but for some kinds."""
        values, n, systems = self.place(point).parameters, len(self.reals), self.systems(point)
        for block in self.blocks:
            if isinstance(block, skipped):
                continue
            if isinstance(block, RealBlock):
                yield static((values[block.name] - block.nominal) * np.eye(block.repeats))
            elif isinstance(block, DelayBlock):
                order = int(point[n]) if len(point) > n else PADE_ORDER
                yield from [
                    pade(values.get(block.parameter or "", block.time), order)
                ] * block.repeats
            else:
                size, own = max(block.shape), systems[block.name]
                square = series(
                    series(static(np.eye(block.shape[1], size)), own),
                    static(np.eye(size, block.shape[0])),
                )
                yield from [square] * block.repeats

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
        c, reals = self.channels, self.reals
        is_real = np.repeat(
            [isinstance(b, RealBlock) for b in self.blocks], [b.channels for b in self.blocks]
        ).astype(bool)
        A = self.plant.A[:c, :c][np.ix_(is_real, is_real)]
        # Each parameter on its own is tried too, since its effect may cancel another's.
        least, where = math.inf, self.centre
        alone = [np.where(row, sign, self.centre) for row in np.eye(len(reals)) for sign in (-1, 1)]
        for point in [*alone, *self.corners_to_visit] if A.any() else ():
            values = self.place(point).parameters
            delta = np.repeat(
                [values[b.name] - b.nominal for b in reals], [b.repeats for b in reals]
            )
            roots = scipy.linalg.eigvals(A * delta)
            # Rounding splits a repeated root by a root of itself.
            top = roots.real[abs(roots.imag) <= 1e-5 * abs(roots)].max(initial=0)
            if top > 1e-7 and 1 / top < least * (1 - 1e-9):
                least, where = float(1 / top), point
        return least, where
