"""Check that what a file shows, in MATLAB or once loaded, is what its certificate is about."""

from __future__ import annotations

import ast
import dataclasses
from typing import Any

import numpy as np

from softoolbox.certificate.validation.claims import validate_certificate
from softoolbox.certificate.validation.families import validate_families
from softoolbox.certificate.validation.fields import Malformed
from softoolbox.modeling import requirements
from softoolbox.modeling.goals import (
    H2,
    EnergyToPeak,
    Hinf,
    LQCost,
    Norm,
    PulseToEnergy,
    Stability,
    StableController,
)
from softoolbox.modeling.signals import NamedPlants
from softoolbox.modeling.systems import Signals
from softoolbox.numerics.checks import Array
from softoolbox.problem.family import Family
from softoolbox.problem.fractional_family import FractionalFamily
from softoolbox.problem.kinds import Kind
from softoolbox.problem.plant import Plant
from softoolbox.problem.polynomial_family import as_polynomial
from softoolbox.problem.problem import Requirement
from softoolbox.results.record import DesignRecord
from softoolbox.results.saved import diagrams, parameters
from softoolbox.results.saved.records import Record, each
from softoolbox.results.saved.shown import shown_variables

NORMS = {norm.__name__: norm for norm in (Hinf, H2, LQCost, EnergyToPeak, PulseToEnergy)}
# A label gives a weight to six digits.
LABEL_ROUNDING = 1e-5
# The worst plant is saved both as weights and as parameters, each rounded on its own.
PLACE_ROUNDING = 1e-9
# The controller of loop shaping and the nominal plant of a model are products, which another
# machine may round differently.
PRODUCT_ROUNDING = 1e-12


def fault_in(design: DesignRecord, variables: Record) -> str | None:
    """Say what is false about a design that was read from `variables`, if anything is."""
    named, certificate = design._named, design.certificate
    try:
        # This comes first, since even listing the vertices of a malformed family can take for ever.
        validate_families(named.families, certificate.gain)
        if named.diagram is not None:
            diagrams.validate_diagram(named.diagram, certificate.gain)
        validate_certificate(certificate.bound, certificate.gain, certificate.claims)
    except Malformed as fault:
        return f"the certificate does not verify ({fault})"
    has_blocks = any(isinstance(family, FractionalFamily) for family in named.families)
    for name, expected in shown_variables(design).items():
        is_computed = named.shaping if name == "controller" else name == "plant" and has_blocks
        rounding = PRODUCT_ROUNDING if is_computed else 0.0
        if not _agrees(variables[name], expected, rounding):
            return f"{name} is not the one that the certificate covers"
    return _disagreement(design) if certificate.verify() else "the certificate does not verify"


def _agrees(loaded: Any, expected: Any, rounding: float = 0.0) -> bool:
    """Compare a loaded variable with the one that would be saved; `rounding` is relative."""
    if isinstance(expected, dict):
        return isinstance(loaded, dict) and all(
            _agrees(loaded.get(key), value, rounding) for key, value in expected.items()
        )
    if isinstance(expected, list):
        return len(each(loaded)) == len(expected) and all(
            _agrees(*pair, rounding) for pair in zip(each(loaded), expected, strict=True)
        )
    expected = np.atleast_2d(expected)
    if expected.dtype == object:
        is_text = isinstance(loaded, list) and all(isinstance(name, str) for name in loaded)
        return is_text and loaded == expected.ravel().tolist()
    if not isinstance(loaded, np.ndarray) or loaded.shape != expected.shape:
        return False
    slack = rounding and rounding * abs(expected).max(initial=0)
    return bool(np.isclose(loaded, expected, rtol=0, atol=slack).all())


def _disagreement(design: DesignRecord) -> str | None:
    """Name what a design shows and its certificate, which must be well formed, does not cover."""
    named = design._named
    if not _signals_fit(named):
        return "problem does not fit the plant"
    if (
        fault := diagrams.disagreement(design, named.diagram)
        if named.diagram
        else _goals_or_gain(design)
    ):
        return fault
    if not design.info.achieved <= design.gamma:
        return "info.achieved is above the proved bound"
    if not _worst_case_fits(design):
        return "info names a worst case that is not one of the plants"
    return None


def _goals_or_gain(design: DesignRecord) -> str | None:
    named, claims = design._named, design.certificate.claims
    signals = named.signals[0]
    for requirement in (claim.requirement for claim in claims):
        if not _is_as_labelled(requirement, named):
            return f"the goal or plant is not the one that is proved for {requirement.label}"
    if named.shaping is not None and claims[0].requirement.label != repr(Hinf()):
        return "the margin of loop shaping is not what is proved"
    sizes = len(signals.y), len(signals.u)
    if not parameters.describe(design.parameters, design.gain, *sizes, float(signals.dt)):
        return "parameters are not those of the gain that the certificate covers"
    return None


def _signals_fit(named: NamedPlants) -> bool:
    """Say whether every signal has a name, and `Design.CL` shows every plant."""
    first = named.families[0].nominal
    return (named.is_list or len(named.families) == 1) and all(
        (len(s.z), len(s.w)) == family.nominal.D11.shape
        and (named.diagram is not None or family.nominal.D11.shape == first.D11.shape)
        and (len(s.u), len(s.y)) == first.gain_shape
        and float(s.dt) == family.dt
        for family, s in zip(named.families, named.signals, strict=True)
    )


def _worst_case_fits(design: DesignRecord) -> bool:
    weights, shown = design.info.worst_case, design.info.worst_parameters
    vertices = sum(family.nweights for family in design._named.families)
    if weights.shape != (vertices,) or not weights.min() >= -PLACE_ROUNDING:
        return False
    index, point = design._named.locate(weights, shown)
    family = design._named.families[index]
    values = family.place(point).parameters
    extremes = [family.place(x).parameters for x in (*family.corners_to_visit, point)]
    scales = {name: max(abs(extreme[name]) for extreme in extremes) for name in values}
    return (
        abs(weights.sum() - 1) <= PLACE_ROUNDING
        and abs(point).max(initial=0) <= 1 + PLACE_ROUNDING
        and shown.keys() == values.keys()
        and all(abs(shown[name] - values[name]) <= PLACE_ROUNDING * scales[name] for name in shown)
    )


def _is_as_labelled(requirement: Requirement, named: NamedPlants) -> bool:
    """Pose the goal that a label names on the design's plants again, and compare."""
    label, plants, signals = requirement.label, named.families, named.signals
    if requirement.kind is Kind.STABILITY:
        (posed,) = requirements.objectives(Stability(), "goal", plants, signals)
    elif requirement.kind is Kind.REGION:
        constraint = StableController() if label == repr(StableController()) else requirement.region
        (posed,) = requirements.constraints(constraint, plants, signals)
    else:
        return _norm_is_as_labelled(requirement, named)
    return _are_equal(requirement, posed, 0.0)


def _norm_is_as_labelled(requirement: Requirement, named: NamedPlants) -> bool:
    cap = "" if requirement.cap is None else f" <= {requirement.cap:g}"
    if not requirement.label.endswith(cap):
        return False
    norm, arguments = _read_label(requirement.label.removesuffix(cap))
    if norm is not None and norm.kind != requirement.kind:
        return False
    arguments = {name: arguments.get(name) for name in ("inputs", "outputs", "weight")}
    goal = Hinf(**{name: value for name, value in arguments.items() if value is not ...})
    read: Record = {"kind": requirement.kind, "label": requirement.label, "cap": requirement.cap}

    def fits(signals: tuple[Signals, ...]) -> bool:
        (posed,) = requirements.objectives(goal, "goal", named.families, signals)
        posed = dataclasses.replace(posed, **read)
        if ... not in arguments.values():
            return _are_equal(requirement, posed, 0.0 if goal.weight is None else LABEL_ROUNDING)
        rest = dataclasses.replace(posed, families=requirement.families)
        return (
            _are_equal(requirement, rest, 0.0)
            and len(requirement.families) == len(posed.families)
            and all(
                _is_channel(*pair)
                for pair in zip(requirement.families, posed.families, strict=True)
            )
        )

    # Release 0.1 looked up the names of a list's signals in its first plant.
    return fits(named.signals[:1] * len(named.signals)) or fits(named.signals)


def _read_label(label: str) -> tuple[type[Norm] | None, dict[str, Any]]:
    """Return the norm that a label names, and its arguments, with ... for any not spelled out.

    The norm is None for a subclass of the user's own. The label is parsed, and never run.
    """
    try:
        call = ast.parse(label, mode="eval").body
    except (SyntaxError, MemoryError):  # the parser's error for deep nesting
        call = None
    if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)) or call.args:
        raise ValueError(f"{label!r} is not the label of a norm")
    return NORMS.get(call.func.id), {str(k.arg): _literal(k.value) for k in call.keywords}


def _literal(node: ast.expr) -> Any:
    try:
        return ast.literal_eval(node)
    except ValueError:  # such as a slice or an array of indices
        return ...


def _are_equal(found: Any, posed: Any, rounding: float) -> bool:
    """Compare field by field. Only what gives a plant's z may differ, by the share `rounding`."""
    if found is posed:
        return True
    if isinstance(posed, Plant):
        shares = {"C1": rounding, "D11": rounding, "D12": rounding}
        return (
            isinstance(found, Plant)
            and found.dt == posed.dt
            and all(
                M.shape == N.shape and (abs(M - N) <= shares.get(name, 0.0) * abs(N)).all()
                for name, M, N in zip(posed._fields, found.matrices, posed.matrices, strict=False)
            )
        )
    if dataclasses.is_dataclass(posed):
        return type(found) is type(posed) and all(
            _are_equal(getattr(found, field.name), getattr(posed, field.name), rounding)
            for field in dataclasses.fields(posed)
        )
    if isinstance(posed, tuple) and isinstance(found, tuple):
        return len(found) == len(posed) and all(
            _are_equal(*pair, rounding) for pair in zip(found, posed, strict=True)
        )
    return np.array_equal(found, posed)


def _plants_and_blocks(family: Family) -> tuple[tuple[Plant, ...], Any]:
    """Return the plants that a family stores, and all else that it is made of."""
    if isinstance(family, FractionalFamily):
        return (family.plant,), (family.blocks, family.assumptions)
    own = as_polynomial(family)
    plants = own.net if own.radius is None else (*own.net, own.radius)
    return plants, (own.domain, own.degrees, len(own.net), len(plants), own.assumptions)


def _is_channel(part: Family, whole: Family) -> bool:
    """Say whether `part` is `whole` with some of its w, and with any filter on its z."""
    (parts, own_blocks), (wholes, given_blocks) = map(_plants_and_blocks, (part, whole))
    if own_blocks != given_blocks:
        return False
    n, extra = wholes[0].nstates, parts[0].nstates - wholes[0].nstates
    if extra < 0:
        return False

    def drives(plants: tuple[Plant, ...]) -> tuple[Array, set[tuple[float, ...]]]:
        """Return how x and u drive the first n states and y, and the same for each w."""
        loops = [np.block([[p.B2[:n], p.A[:n]], [p.D22, p.C2]]) for p in plants]
        from_w = np.vstack([M for p in plants for M in (p.B1[:n], p.D21)])
        return np.vstack(loops), set(map(tuple, from_w.T.tolist()))

    (own, own_w), (given, given_w) = drives(parts), drives(wholes)
    return np.array_equal(own, np.pad(given, ((0, 0), (0, extra)))) and own_w <= given_w
