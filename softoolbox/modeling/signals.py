"""How a gain becomes the python-control systems that the user gets back."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import control as ct
import numpy as np

from softoolbox.modeling.diagram.members import of_family
from softoolbox.modeling.diagram.model import Model, wrapped
from softoolbox.modeling.interconnection import Factor, Improper, shaped
from softoolbox.modeling.realization.transfer import transfer_matrix
from softoolbox.modeling.systems import Signals, statespace
from softoolbox.modeling.tuning.diagram import Diagram
from softoolbox.modeling.uncertain.state_space import closed_family
from softoolbox.numerics.checks import Array, read_only
from softoolbox.numerics.loop import Loop
from softoolbox.problem.controller import controller_loop
from softoolbox.problem.family import Family, Place
from softoolbox.problem.fractional_family import FractionalFamily
from softoolbox.problem.polynomial_family import as_polynomial


@dataclass(frozen=True, eq=False)
class Shaping:
    """The weights of loop shaping, and the names of the unshaped plant's signals.

    W1 and W2 are the proper parts. The `powers` of an improper weight multiply s, s^2 and so on.
    """

    W1: Loop
    W2: Loop
    u: tuple[str, ...]
    y: tuple[str, ...]
    powers1: tuple[Array, ...] = ()
    powers2: tuple[Array, ...] = ()

    def controller(self, Ks: Loop, dt: float | bool) -> ct.StateSpace | ct.TransferFunction:
        """Return W1 Ks W2; as a transfer function if it is improper."""
        W1, W2 = Factor(self.W1, self.powers1), Factor(self.W2, self.powers2)
        try:
            return statespace(shaped(Ks, W2, W1), dt, self.y, self.u)
        except Improper:
            num, den = transfer_matrix([W1, Factor(Ks), W2])
            return ct.tf(num, den, dt, inputs=list(self.y), outputs=list(self.u))


@dataclass(frozen=True, eq=False)
class NamedPlants:
    """The generalised plants with their names. It holds only arrays, so it pickles."""

    task: str
    families: tuple[Family, ...]
    signals: tuple[Signals, ...]
    is_list: bool
    shaping: Shaping | None = None
    diagram: Diagram | None = None

    def place(self, index: int, point: Array) -> Place:
        """Name a member of one of the families, with weights on the vertices of them all."""
        family = self.families[index]
        own = family.place(point if len(point) else family.centre)  # a goal may miss every block
        weights = [np.zeros(family.nweights) for family in self.families]
        weights[index] = own.weights
        return own._replace(weights=read_only(np.concatenate(weights)))

    def locate(self, weights: Array, parameters: dict[str, float]) -> tuple[int, Array]:
        """Return the family and the point that `place` names so."""
        ends = np.cumsum([family.nweights for family in self.families])
        index = int(np.searchsorted(ends, weights.argmax(), side="right"))
        return index, self.families[index].locate(Place(np.split(weights, ends)[index], parameters))

    def controller(self, gain: Array) -> ct.StateSpace:
        signals = self.signals[0]
        if self.diagram is not None:
            return ct.StateSpace(
                *self.diagram.controller(gain), signals.dt, remove_useless_states=False
            )
        loop = controller_loop(np.array(gain), len(signals.y), len(signals.u))
        if self.shaping is None:
            return statespace(loop, signals.dt, signals.y, signals.u)
        return self.shaping.controller(loop, signals.dt)

    def blocks(self, gain: Array) -> dict[str, Any]:
        if self.diagram is None:
            return {"K": self.controller(gain)}
        return self.diagram.values(gain, self.signals[0].dt)

    def closed_loop(self, gain: Array) -> Any:
        if self.diagram is not None:
            models = self.diagram.closed_loops(gain, self.signals[0].dt)
            if not self.diagram.blocks[0].name:
                # The call was given plants, and so gets plain systems back where it can.
                models = [
                    m.nominal if f.is_certain else m
                    for m, f in zip(models, self.families, strict=True)
                ]
            return models if self.is_list else models[0]
        loops = [
            _closed_model(family, gain, signals)
            if isinstance(family, FractionalFamily)
            else closed_family(as_polynomial(family), gain, signals)
            for family, signals in zip(self.families, self.signals, strict=True)
        ]
        return loops if self.is_list else loops[0]


def _closed_model(family: FractionalFamily, gain: Array, signals: Signals) -> Model:
    controller = controller_loop(gain, len(signals.y), len(signals.u))
    plant = wrapped(of_family(family, signals.dt))
    return plant.lft(statespace(controller, signals.dt, signals.y, signals.u)).named(
        list(signals.w), list(signals.z)
    )
