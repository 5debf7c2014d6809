"""A set of plants as one fixed plant closed around uncertain blocks."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from softoolbox.numerics.checks import Array, read_only
from softoolbox.numerics.loop import Loop
from softoolbox.problem.blocks import Block, RealBlock
from softoolbox.problem.family import Family, Place
from softoolbox.problem.plant import Plant


@dataclass(frozen=True, eq=False)
class FractionalFamily(Family):
    """A linear fractional form. The first "states" of `plant` are the channels of the blocks::

        [q; x'] = A [p; x] + B1 w + B2 u,        p = diag(blocks) q

    A block then stands where the integrators do, so an operation on plants that treats all states
    alike applies to the form as it is. A point holds a number from -1 to 1 for each real block.
    """

    plant: Plant
    blocks: tuple[Block, ...]
    radius: Plant | None = None
    assumptions: tuple[str, ...] = ()

    @property
    def channels(self) -> int:
        return sum(block.channels for block in self.blocks)

    @property
    def reals(self) -> list[RealBlock]:
        return [block for block in self.blocks if isinstance(block, RealBlock)]

    @property
    def is_certain(self) -> bool:
        return not self.blocks

    @property
    def dt(self) -> float:
        return self.plant.dt

    @property
    def centre(self) -> Array:
        return np.array([2 * (b.nominal - b.low) / (b.high - b.low) - 1 for b in self.reals])

    @property
    def extreme_points(self) -> Array:
        return np.array(list(itertools.product((-1.0, 1.0), repeat=len(self.reals))))

    def sample(self, rng: np.random.Generator) -> Array:
        return rng.uniform(-1, 1, len(self.reals))

    def place(self, point: Array) -> Place:
        pairs = zip(self.reals, point.tolist(), strict=True)
        values = {b.name: ((1 - t) * b.low + (1 + t) * b.high) / 2 for b, t in pairs}
        return Place(read_only(np.ones(1)), values)

    def at(self, point: Array) -> Plant:
        values, c = self.place(point).parameters, self.channels
        changes = [values[b.name] - b.nominal for b in self.reals]
        delta = np.repeat(changes, [b.repeats for b in self.reals])
        S = self.plant.whole.system_matrix
        closed = S[c:, c:] + S[c:, :c] * delta @ np.linalg.solve(
            np.eye(c) - S[:c, :c] * delta, S[:c, c:]
        )
        ncon, nmeas = self.plant.gain_shape
        whole = Loop.from_system_matrix(closed, self.plant.nstates - c)
        return Plant.partition(whole, nmeas, ncon, self.dt)

    def map(self, change: Callable[[Plant], Plant]) -> FractionalFamily:
        return replace(self, plant=change(self.plant))
