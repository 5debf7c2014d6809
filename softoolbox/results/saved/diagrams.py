"""Check that a saved diagram, with its blocks and its goals, is what its certificate is about."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from softoolbox.certificate.validation.families import validate_families
from softoolbox.certificate.validation.fields import require
from softoolbox.modeling.tuning.diagram import Diagram
from softoolbox.modeling.tuning.loops import requirements_of, whole_loops
from softoolbox.problem.plant import Plant
from softoolbox.results.record import DesignRecord

# The plants are products of the models and the weights, which another machine may round otherwise.
ROUNDING = 1e-13
# Parameters are read off the gain by least squares.
READING = 1e-9


def validate_diagram(diagram: Diagram, gain: np.ndarray) -> None:
    """Require sizes that fit the gain, before anything of those sizes is built."""
    count = 2 * diagram.nscalings
    ncon, nmeas, order = (
        sum(getattr(block.gains, name) * block.repeats for block in diagram.blocks)
        for name in ("ncon", "nmeas", "order")
    )
    require(
        all(b.repeats > 0 and b.gains.order >= 0 for b in diagram.blocks), "a block has no place"
    )
    require(
        gain.shape == (ncon + count + order, nmeas + count + order),
        "the blocks do not fit the gain",
    )
    for model in diagram.models:
        validate_families((model.family,), np.zeros((ncon, nmeas)))
        sizes = tuple(len(own) + len(model.points) for own in (model.outputs, model.inputs))
        require(model.family.nominal.D11.shape == sizes, "a model does not fit its signals")


def disagreement(design: DesignRecord, diagram: Diagram) -> str | None:
    """Name what a tuned diagram shows and its certificate does not cover."""
    proved = tuple(claim.requirement for claim in design.certificate.claims)
    if not (
        _agree(proved, requirements_of(diagram))
        and _agree(design._named.families, whole_loops(diagram))
    ):
        return "the models or the goals are not those that the certificate covers"
    structure, gain, shown = diagram.structure, design.gain, design.parameters
    x, size = (
        structure.nearest(gain),
        abs(gain).max(initial=0) + abs(structure.offset).max(initial=0),
    )
    values = structure.values(x)
    if not (
        np.allclose(structure(x), gain, rtol=READING, atol=ROUNDING * size)
        and list(values) == list(shown)
        and np.allclose(
            list(values.values()), list(shown.values()), rtol=READING, atol=ROUNDING * size
        )
        and all(_starts_at_its_value(block) for block in diagram.blocks)
    ):
        return "parameters are not those of the gain that the certificate covers"
    return None


def _starts_at_its_value(block: Any) -> bool:
    """Say whether the gain of a realp is zero at its first value."""
    if block.realp is None or not block.gains.size:
        return True
    return not block.gains(block.realp.matrix.ravel()[list(block.realp.free)]).any()


def _agree(found: Any, posed: Any) -> bool:
    if isinstance(posed, Plant):
        pairs = zip(found.matrices, posed.matrices, strict=True)
        return found.dt == posed.dt and all(
            M.shape == N.shape and np.allclose(M, N, rtol=ROUNDING, atol=0) for M, N in pairs
        )
    if dataclasses.is_dataclass(posed):
        names = (field.name for field in dataclasses.fields(posed))
        return type(found) is type(posed) and all(
            _agree(getattr(found, n), getattr(posed, n)) for n in names
        )
    if isinstance(posed, tuple):
        return (
            isinstance(found, tuple) and len(found) == len(posed) and all(map(_agree, found, posed))
        )
    return bool(found == posed)
