"""A block diagram as generalised plants, with all its tunable blocks in one gain."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import control as ct
import numpy as np

from softoolbox.modeling.diagram import algebra, forms, lft, members
from softoolbox.modeling.diagram.blocks import Point, RealP
from softoolbox.modeling.diagram.improper import System
from softoolbox.modeling.diagram.lft import Lft
from softoolbox.modeling.diagram.model import Model, wrapped
from softoolbox.modeling.diagram.operands import Content
from softoolbox.modeling.diagram.signals import Places, wire_label
from softoolbox.modeling.diagram.tunable import Tunable
from softoolbox.modeling.structures.decentralized import diagonal_gain, slots
from softoolbox.modeling.tuning.channel import Channel
from softoolbox.numerics.checks import Array
from softoolbox.numerics.loop import Loop, append, static
from softoolbox.problem.controller import controller_loop
from softoolbox.problem.family import Family
from softoolbox.problem.gain import AffineGain
from softoolbox.problem.plant import Plant

# The scaling of a channel in `Margins` stays within this factor of the first channel's.
WIDEST_SCALING = 1e4


class Tuned(NamedTuple):
    """A tunable block, which stands `repeats` times on the diagonal of the gain.

    For a `realp`, the gain is the change from its first value.
    """

    name: str
    gains: AffineGain
    repeats: int
    realp: RealP | None = None

    def loop(self, gain: Array) -> Loop:
        """Return the block's value, for its own part of the gain."""
        loop = controller_loop(gain, self.gains.nmeas, self.gains.ncon)
        if self.realp is None:
            return loop
        value = self.realp.matrix + gain
        if self.gains.size:  # lest rounding take a value over its bound
            value = value.ravel().clip(self.realp.lower, self.realp.upper).reshape(gain.shape)
        return static(value)


class CutModel(NamedTuple):
    """One model with its points cut.

    In `family`, w is the inputs and then what follows each point, and z is the outputs and then
    what comes to each point.
    """

    family: Family
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    points: tuple[Point, ...]

    @property
    def places(self) -> Places:
        return Places(self.inputs, self.outputs, tuple(map(wire_label, self.points)))


@dataclass(frozen=True, eq=False)
class Diagram:
    """The models, their blocks and their goals. It holds only arrays, so it pickles and is saved.

    The gain has the blocks on its diagonal, and after them two of each scaling of `Margins`.
    """

    models: tuple[CutModel, ...]
    blocks: tuple[Tuned, ...]
    channels: tuple[Channel, ...] = ()

    @property
    def nscalings(self) -> int:
        return max((index + 1 for c in self.channels for index in c.scalings), default=0)

    @cached_property
    def _parts(self) -> tuple[list[AffineGain], list[int]]:
        """The gains on the diagonal, and how often each stands there."""
        one, bound = np.ones((1, 1)), np.array([WIDEST_SCALING])
        scaling = AffineGain(-one, one[None], 1 / bound, bound, 0, ("",), typical=one[0])
        return (
            [block.gains for block in self.blocks] + [scaling] * self.nscalings,
            [block.repeats for block in self.blocks] + [2] * self.nscalings,
        )

    @cached_property
    def structure(self) -> AffineGain:
        def rename(name: str, index: int) -> str:
            block = self.blocks[index]
            return name if block.realp or not block.name else f"{block.name}.{name}"

        return diagonal_gain(*self._parts, rename)

    @cached_property
    def slots(self) -> list[list[tuple[Array, Array]]]:
        """The rows and columns of the gain that each repeat of each block takes."""
        return slots(*self._parts)

    def parts_of(self, gain: Array) -> Iterator[tuple[Tuned, Array]]:
        """Yield each block, with its own part of a gain."""
        for block, own in zip(self.blocks, self.slots, strict=False):
            yield block, gain[np.ix_(*own[0])]

    def values(self, gain: Array, dt: float | bool) -> dict[str, Any]:
        """Return each block as a python-control system, or as a float or an array for a realp."""
        found: dict[str, Any] = {}
        for block, part in self.parts_of(gain):
            loop, name = block.loop(part), block.name or "K"
            if block.realp is None:
                found[name] = ct.StateSpace(*loop, dt, remove_useless_states=False)
            else:
                found[name] = loop.D.item() if block.realp.is_number else loop.D
        return found

    def controller(self, gain: Array) -> Loop:
        """Return the blocks on a diagonal, each once."""
        return append(*(block.loop(part) for block, part in self.parts_of(gain)))

    def closed_loops(self, gain: Array, dt: float | bool) -> list[Model]:
        """Return the models again, with the tuned values as the blocks' current ones."""
        tuned = [(block, *_retuned(block, part, dt)) for block, part in self.parts_of(gain)]
        loops = []
        for model in self.models:
            wires = [Lft.of_block(point) for point in model.points]
            lower = lft.append(
                *wires, *(own for block, own, _ in tuned for _ in range(block.repeats))
            )
            upper, (nu, ny) = members.of_family(model.family, dt), lower.shape
            blocks = algebra.merged([*(named for *_, named in tuned), *model.points])
            whole = algebra.star_product(upper, Content(System(lower), blocks), nu, ny)
            loops.append(wrapped(whole, model.inputs, model.outputs))
        return loops


def _retuned(block: Tuned, gain: Array, dt: float | bool) -> tuple[Lft, RealP | Tunable]:
    """Return what stands on a block's channels once it has a new current value, and that block."""
    if block.realp is None:
        tunable = Tunable(block.name or "K", block.gains, block.gains.nearest(gain), dt)
        return Lft.of_block(tunable, tunable.shape), tunable
    value = block.loop(gain).D.ravel()
    moved = replace(block.realp, centre=tuple(value.tolist()))
    return lft.parallel(lft.gain(gain), Lft.of_block(moved, moved.shape)), moved


def diagram_of(
    models: Sequence[Model], dt: float | bool, gains: Mapping[str, AffineGain]
) -> Diagram:
    """Pull the tunable blocks out of some models. `gains` replaces the gains of some blocks."""
    contents = [algebra.in_time(model._content, dt) for model in models]
    systems = [algebra.proper(content, "the model") for content in contents]
    repeats = {
        block: max(1, *(system.ports.count(block) for system in systems))
        for block in tunable_blocks(models).values()
    }

    def tuned(block: Tunable | RealP) -> Tuned:
        if isinstance(block, RealP):
            own = gains.get(block.name) or _realp_gains(block)
            return Tuned(block.name, own, repeats[block], block)
        return Tuned(block.name, gains.get(block.name) or block.gains(dt), repeats[block])

    ncon, nmeas = (sum(b.shape[axis] * n for b, n in repeats.items()) for axis in (0, 1))
    cut_models = []
    for model, content, system in zip(models, contents, systems, strict=True):
        family = forms.family_of(_cut(system, repeats), float(dt), content.assumptions)
        family = family.map(lambda plant: Plant.partition(plant.loop, nmeas, ncon, plant.dt))
        labels = tuple(model.input_labels), tuple(model.output_labels)
        points = tuple(port for port in system.ports if isinstance(port, Point))
        cut_models.append(CutModel(family, *labels, points))
    return Diagram(tuple(cut_models), tuple(map(tuned, repeats)))


def tunable_blocks(models: Sequence[Model]) -> dict[str, Tunable | RealP]:
    """Return the tunable blocks that some models share, by name."""
    own = (b for model in models for b in model.blocks.values() if isinstance(b, Tunable | RealP))
    return {b.name: b for b in algebra.merged(own) if isinstance(b, Tunable | RealP)}


def _cut(system: Lft, repeats: Mapping[Tunable | RealP, int]) -> Lft:
    """Take out the points and the tunable blocks, as further inputs and outputs in that order."""
    # In a list, a model that has a block less often than another gets idle repeats of it.
    idle = [block for block, n in repeats.items() for _ in range(n - system.ports.count(block))]
    system = lft.append(system, *(Lft(lft.zeros(port.size, port.size), (port,)) for port in idle))
    taken = system.where(lambda port: isinstance(port, Point))
    taken += [i for block in repeats for i, port in enumerate(system.ports) if port == block]
    rows: list[int] = []
    columns: list[int] = []
    first = 0
    for port in (system.ports[i] for i in taken):
        drives, reads = getattr(port, "shape", (1, 1))
        rows += range(first, first + reads)
        columns += range(first, first + drives)
        first += port.size
    p, m = system.shape
    outputs, inputs = [*range(first, first + p), *rows], [*range(first, first + m), *columns]
    return system.opened(taken).select(outputs, inputs)


def _realp_gains(block: RealP) -> AffineGain:
    free, centre = np.array(block.free), np.array(block.centre)
    basis = np.eye(len(free))[free].reshape(-1, *block.shape)
    lower, upper = (np.array(bounds)[free] for bounds in (block.lower, block.upper))
    own = tuple(np.array(block.entry_names)[free].tolist())
    offset = -(centre * free).reshape(block.shape)
    return AffineGain(offset, basis, lower, upper, 0, own, typical=centre[free])
