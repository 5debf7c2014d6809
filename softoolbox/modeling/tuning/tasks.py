"""Pose a call as a diagram: from models, from a generalised plant, or with values given by hand."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from softoolbox.modeling.diagram import forms, lft, members
from softoolbox.modeling.diagram.blocks import Point, RealP
from softoolbox.modeling.diagram.improper import System
from softoolbox.modeling.diagram.lft import Lft
from softoolbox.modeling.diagram.model import Model, wrapped
from softoolbox.modeling.diagram.operands import Content, of_polynomials
from softoolbox.modeling.diagram.signals import unknown
from softoolbox.modeling.diagram.tunable import Tunable
from softoolbox.modeling.initial import initial_parameters
from softoolbox.modeling.signals import NamedPlants
from softoolbox.modeling.systems import Signals, common_time, numbered
from softoolbox.modeling.tuning.diagram import Diagram, diagram_of, tunable_blocks
from softoolbox.modeling.tuning.loops import whole_loops
from softoolbox.modeling.tuning.posing import with_goals
from softoolbox.numerics import limits
from softoolbox.numerics.checks import Array, real_matrix
from softoolbox.problem.controller import controller_gain
from softoolbox.problem.gain import AffineGain
from softoolbox.problem.polynomial_family import PolynomialFamily


def models_of(model: Any) -> tuple[list[Model], float | bool]:
    """Return one model or several as a list, with their sample time."""
    models = list(model) if isinstance(model, list | tuple) else [model]
    limits.PLANTS.check(len(models), "model")
    if not models or not all(isinstance(each, Model) for each in models):
        raise TypeError(
            "model must be a Model with tunable blocks, or a list of them. Build one from tunable "
            "or realp, with feedback or connect. For a generalised plant, use structured_gain."
        )
    return models, common_time((f"model[{i}]", each) for i, each in enumerate(models))


def named_of(task: str, diagram: Diagram, dt: float | bool, is_list: bool) -> NamedPlants:
    u, y = numbered("u", diagram.structure.ncon), numbered("y", diagram.structure.nmeas)
    signals = tuple(Signals(model.inputs, u, model.outputs, y, dt) for model in diagram.models)
    return NamedPlants(task, whole_loops(diagram), signals, is_list, diagram=diagram)


def tuning(task: str, model: Any, soft: Any, hard: Any) -> NamedPlants:
    """Pose the tuning of a model, or of a list that shares blocks."""
    models, dt = models_of(model)
    if not any(map(members.is_free, tunable_blocks(models).values())):
        raise ValueError(
            "the model has nothing to tune. Add a block with tunable or realp, or analyse it as it "
            "is with wcgain, robstab or certify."
        )
    diagram = with_goals(diagram_of(models, dt, {}), soft, hard, dt)
    return named_of(task, diagram, dt, isinstance(model, list | tuple))


def first_start(model: Any, diagram: Diagram, initial: Mapping[str, Any]) -> Array | None:
    """Return the gain with the blocks at `initial` or at their current values; None if all idle."""
    models, dt = models_of(model)
    blocks = _known(models, initial)
    if not initial and all(isinstance(b, Tunable) and b.start is None for b in blocks.values()):
        return None
    parts = [_parameters(block, initial.get(name), dt) for name, block in blocks.items()]
    return diagram.structure(np.concatenate([*parts, np.ones(diagram.nscalings)]))


def with_values(
    model: Any, values: Mapping[str, Any], soft: Any, hard: Any
) -> tuple[NamedPlants, Array]:
    """Pose a model whose blocks are at `values`, or else at their current ones.

    Also return the blocks' parameters. A system, or a value that a realp's bounds rule out, is
    taken just as it is, and has none.
    """
    models, dt = models_of(model)
    gains, parts = {}, []
    for name, block in _known(models, values).items():
        given = values.get(name)
        if isinstance(block, RealP):
            value = block.matrix if given is None else _matrix(block, given)
            low, high = (
                np.where(block.free, ends, block.centre) for ends in (block.lower, block.upper)
            )
            if (value.ravel().clip(low, high) != value.ravel()).any():
                gains[name] = AffineGain.fixed(value - block.matrix, 0)
        elif not isinstance(given, Mapping | None):
            loop = forms.system_value(given, name, block.shape, dt)
            gains[name] = AffineGain.fixed(controller_gain(loop), len(loop.A))
        parts += [] if name in gains else [_parameters(block, given, dt)]
    diagram = with_goals(diagram_of(models, dt, gains), soft, hard, dt)
    return named_of("certify", diagram, dt, isinstance(model, list | tuple)), np.concatenate(
        [[], *parts]
    )


def _parameters(block: Tunable | RealP, given: Any, dt: float | bool) -> Array:
    if isinstance(block, RealP):
        return (block.matrix if given is None else _matrix(block, given)).ravel()[list(block.free)]
    if isinstance(given, Mapping | None):
        return block.with_values(given or {}, dt).parameters(dt)
    return initial_parameters(block.gains(dt), given, float(dt))


def _matrix(block: RealP, given: Any) -> Array:
    return real_matrix(given, block.name, block.shape, f"the block has the shape {block.shape}")


def _known(models: Sequence[Model], values: Mapping[str, Any]) -> dict[str, Tunable | RealP]:
    blocks = tunable_blocks(models)
    for name in values:
        if name not in blocks:
            raise unknown(name, "tunable block", list(blocks))
    return blocks


def around_plants(named: NamedPlants, structure: AffineGain, soft: Any, hard: Any) -> NamedPlants:
    """Pose generalised plants as diagrams, with a point at each u and each y."""
    if named.shaping is not None:
        raise TypeError(
            "loopsyn_static takes no goals from softoolbox.goal, since its plant is the shaped "
            "one. Use systune with goal.LoopShape."
        )
    dt, models = named.signals[0].dt, []
    block = Tunable("K", structure, np.zeros(structure.size), dt)
    for family, signals in zip(named.families, named.signals, strict=True):
        if isinstance(family, PolynomialFamily) and not family.is_certain:
            plant = of_polynomials(family, dt)
        else:
            plant = members.of_family(family, dt)
        u, y = (_wires(labels) for labels in (signals.u, signals.y))
        K = wrapped(Content(System(Lft.of_block(block, block.shape)), (block,), dt))
        models.append(
            wrapped(plant).lft(u * K * y, *block.shape).named(list(signals.w), list(signals.z))
        )
    diagram = diagram_of(models, dt, {})
    # A block without a name lends none to its parameters.
    diagram = replace(diagram, blocks=(diagram.blocks[0]._replace(name=""),))
    return named_of(named.task, with_goals(diagram, soft, hard, dt), dt, named.is_list)


def _wires(labels: Sequence[str]) -> Model:
    points = tuple(map(Point, labels))
    return wrapped(Content(System(lft.append(*map(Lft.of_block, points))), points))
