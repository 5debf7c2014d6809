"""How a gain becomes the python-control systems that the user gets back."""

from __future__ import annotations

from dataclasses import dataclass

import control as ct
import numpy as np

from softoolbox.model.checks import Array
from softoolbox.model.family import Family
from softoolbox.model.plant import Loop
from softoolbox.model.systems import Signals, controller_loop, matrices, statespace
from softoolbox.model.uncertain import closed_family


@dataclass(frozen=True, eq=False)
class Shaping:
    """The weights of loop shaping, and the names of the unshaped plant's signals."""

    W1: Loop
    W2: Loop
    u: tuple[str, ...]
    y: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Wiring:
    """The generalised plants with their names. It holds only arrays, so it pickles."""

    task: str
    families: tuple[Family, ...]
    signals: tuple[Signals, ...]
    is_list: bool
    shaping: Shaping | None = None

    def locate(self, weights: Array) -> tuple[int, Array]:
        """Return the family and the point that weights on all the vertices stand for."""
        ends = np.cumsum([len(family.domain.corners) for family in self.families])
        index = int(np.searchsorted(ends, weights.argmax(), side="right"))
        return index, self.families[index].domain.point(np.split(weights, ends)[index])

    def controller(self, gain: Array) -> ct.StateSpace:
        signals = self.signals[0]
        loop = controller_loop(np.array(gain), len(signals.y), len(signals.u))
        if self.shaping is None:
            return statespace(loop, signals.dt, signals.y, signals.u)
        W1, Ks, W2 = (ct.ss(*part, signals.dt) for part in (self.shaping.W1, loop, self.shaping.W2))
        return statespace(matrices(W1 * Ks * W2, "K"), signals.dt, self.shaping.y, self.shaping.u)

    def closed_loop(self, gain: Array) -> ct.StateSpace | list[ct.StateSpace]:
        loops = [
            closed_family(family, gain, signals)
            for family, signals in zip(self.families, self.signals, strict=True)
        ]
        return loops if self.is_list else loops[0]
