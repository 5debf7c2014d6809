"""Check that what a file shows, in MATLAB or once loaded, is what its certificate is about."""

from __future__ import annotations

import ast
from typing import Any

import numpy as np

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
from softoolbox.problem.kinds import Kind
from softoolbox.problem.polynomial_family import PolynomialFamily, as_polynomial
from softoolbox.problem.problem import Requirement
from softoolbox.results.record import DesignRecord
from softoolbox.results.saved import parameters
from softoolbox.results.saved.records import each

NORMS = {norm.__name__: norm for norm in (Hinf, H2, LQCost, EnergyToPeak, PulseToEnergy)}
# A label gives a weight to six digits.
LABEL_ROUNDING = 1e-5
# The worst plant is saved both as weights and as parameters, each rounded on its own.
PLACE_ROUNDING = 1e-9


def agrees(loaded: Any, expected: Any, rounding: float = 0.0) -> bool:
    """Compare a loaded variable with the one that would be saved; `rounding` is relative."""
    if isinstance(expected, dict):
        return isinstance(loaded, dict) and all(
            agrees(loaded.get(key), value, rounding) for key, value in expected.items()
        )
    if isinstance(expected, list):
        return len(each(loaded)) == len(expected) and all(
            agrees(*pair, rounding) for pair in zip(each(loaded), expected, strict=True)
        )
    expected = np.atleast_2d(expected)
    if expected.dtype == object:
        return isinstance(loaded, list) and loaded == expected.ravel().tolist()
    if not isinstance(loaded, np.ndarray) or loaded.shape != expected.shape:
        return False
    slack = rounding and rounding * abs(expected).max(initial=0)
    return bool(np.isclose(loaded, expected, rtol=0, atol=slack).all())


def disagreement(design: DesignRecord) -> str | None:
    """Name what a design shows and its certificate, which must be well formed, does not cover."""
    named, claims = design._named, design.certificate.claims
    signals = named.signals[0]
    if not _signals_fit(named):
        return "problem does not fit the plant"
    for requirement in (claim.requirement for claim in claims):
        if not _is_as_labelled(requirement, named):
            return f"the goal or plant is not the one that is proved for {requirement.label}"
    if named.shaping is not None and claims[0].requirement.label != repr(Hinf()):
        return "the margin of loop shaping is not what is proved"
    sizes = len(signals.y), len(signals.u)
    if not parameters.describe(design.parameters, design.gain, *sizes, float(signals.dt)):
        return "parameters are not those of the gain that the certificate covers"
    if not design.info.achieved <= design.gamma:
        return "info.achieved is above the proved bound"
    if not _worst_case_fits(design):
        return "info names a worst case that is not one of the plants"
    return None


def _signals_fit(named: NamedPlants) -> bool:
    """Say whether every signal has a name, and `Design.CL` shows every plant."""
    first = named.families[0].nominal
    return (named.is_list or len(named.families) == 1) and all(
        (len(s.z), len(s.w)) == family.nominal.D11.shape == first.D11.shape
        and (len(s.u), len(s.y)) == first.gain_shape
        for family, s in zip(named.families, named.signals, strict=True)
    )


def _worst_case_fits(design: DesignRecord) -> bool:
    weights, shown = design.info.worst_case, design.info.worst_parameters
    vertices = sum(len(family.extreme_points) for family in design._named.families)
    if weights.shape != (vertices,) or not weights.min() >= -PLACE_ROUNDING:
        return False
    index, point = design._named.locate(weights)
    domain = as_polynomial(design._named.families[index]).domain
    values = domain.parameters(point)
    scales = {name: max(abs(low), abs(high)) for name, low, high in domain.ranges}
    return (
        abs(weights.sum() - 1) <= PLACE_ROUNDING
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
    return (label, requirement.region) == (posed.label, posed.region) and _are_equal(
        requirement.families, posed.families, 0.0
    )


def _norm_is_as_labelled(requirement: Requirement, named: NamedPlants) -> bool:
    cap = "" if requirement.cap is None else f" <= {requirement.cap:g}"
    if not requirement.label.endswith(cap):
        return False
    norm, arguments = _read_label(requirement.label.removesuffix(cap))
    if norm is not None and norm.kind != requirement.kind:
        return False
    arguments = {name: arguments.get(name) for name in ("inputs", "outputs", "weight")}
    goal = Hinf(**{name: value for name, value in arguments.items() if value is not ...})

    def fits(signals: tuple[Signals, ...]) -> bool:
        (posed,) = requirements.objectives(goal, "goal", named.families, signals)
        if ... not in arguments.values():
            rounding = 0.0 if goal.weight is None else LABEL_ROUNDING
            return _are_equal(requirement.families, posed.families, rounding)
        return len(requirement.families) == len(posed.families) and all(
            _is_channel(*map(as_polynomial, pair))
            for pair in zip(requirement.families, posed.families, strict=True)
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


def _are_equal(found: tuple[Family, ...], posed: tuple[Family, ...], rounding: float) -> bool:
    """Compare sets of plants. Only what gives z may differ, by the share `rounding`."""
    shares = {"C1": rounding, "D11": rounding, "D12": rounding}
    return len(found) == len(posed) and all(
        (a.domain, a.degrees, a.assumptions) == (b.domain, b.degrees, b.assumptions)
        and (a.radius is None) == (b.radius is None)
        and all(
            M.shape == N.shape and (abs(M - N) <= shares.get(name, 0.0) * abs(N)).all()
            for p, q in zip((*a.net, a.radius), (*b.net, b.radius), strict=True)
            if p is not None and q is not None
            for name, M, N in zip(p._fields, p.matrices, q.matrices, strict=False)
        )
        for a, b in zip(map(as_polynomial, found), map(as_polynomial, posed), strict=True)
    )


def _is_channel(part: PolynomialFamily, whole: PolynomialFamily) -> bool:
    """Say whether `part` is `whole` with some of its w, and with any filter on its z."""
    if (part.domain, part.degrees, len(part.net)) != (whole.domain, whole.degrees, len(whole.net)):
        return False
    if part.assumptions != whole.assumptions or (part.radius is None) != (whole.radius is None):
        return False
    n, extra = whole.net[0].nstates, part.net[0].nstates - whole.net[0].nstates
    if extra < 0:
        return False

    def drives(family: PolynomialFamily) -> tuple[Array, set[tuple[float, ...]]]:
        """Return how x and u drive the first n states and y, and the same for each w."""
        plants = family.net if family.radius is None else (*family.net, family.radius)
        loops = [np.block([[p.B2[:n], p.A[:n]], [p.D22, p.C2]]) for p in plants]
        from_w = np.vstack([M for p in plants for M in (p.B1[:n], p.D21)])
        return np.vstack(loops), set(map(tuple, from_w.T.tolist()))

    (own, own_w), (given, given_w) = drives(part), drives(whole)
    return np.array_equal(own, np.pad(given, ((0, 0), (0, extra)))) and own_w <= given_w
