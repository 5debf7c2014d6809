"""Single systems of a model: at given values, drawn at random, and as a response."""

from __future__ import annotations

import zlib
from collections.abc import Mapping
from typing import Any

import control as ct
import numpy as np

from softoolbox.modeling.diagram import algebra, forms, lft
from softoolbox.modeling.diagram.blocks import (
    STATE,
    Delay,
    Named,
    Point,
    RealP,
    State,
    UDynamic,
    UReal,
)
from softoolbox.modeling.diagram.improper import System
from softoolbox.modeling.diagram.lft import Lft
from softoolbox.modeling.diagram.operands import Content
from softoolbox.modeling.diagram.signals import unknown
from softoolbox.modeling.diagram.tunable import Tunable
from softoolbox.numerics.checks import Array
from softoolbox.numerics.filters import all_pass
from softoolbox.numerics.loop import Loop, append, series, static
from softoolbox.problem.family import Family

KNOWN = Point | Tunable | RealP
RATIONAL = KNOWN | UReal | UDynamic


def is_free(block: Named) -> bool:
    """Say whether a block has something to tune."""
    return (
        block.has_parameters
        if isinstance(block, Tunable)
        else isinstance(block, RealP) and any(block.free)
    )


def require_names(content: Content, names: Any) -> None:
    known = [block.name for block in content.blocks]
    for name in names:
        if name not in known:
            raise unknown(name, "block", known)


def member(content: Content, values: Mapping[str, Any]) -> Loop:
    require_names(content, values)
    system = algebra.proper(content, "the model")
    if any(isinstance(port, Delay) for port in system.ports):
        raise ValueError(
            "the model has a delay, which no StateSpace can hold. Take .pade(order) first, as in "
            "model.pade(6).nominal, or call model(1j * omega) for the exact response."
        )
    return forms.loop_of(_closed(system, values, content.dt or 0, RATIONAL))


def family_of(content: Content, name: str, dt: float | bool) -> Family:
    """Return a model's systems, with each tunable block at its current value."""
    held = algebra.in_time(content, dt)
    system = _closed(algebra.proper(held, name), {}, dt, KNOWN)
    return forms.family_of(system, float(dt), held.assumptions)


def of_family(family: Family, dt: float | bool) -> Content:
    """Return a linear fractional form, or one plant, as a model from (w, u) to (z, y)."""
    system = forms.system_of(family)
    blocks = algebra.merged(
        [*forms.reals_of(family).values(), *(p for p in system.ports if not isinstance(p, State))]
    )
    return Content(System(system), blocks, dt, None, family.assumptions)


def _closed(system: Lft, values: Mapping[str, Any], dt: float | bool, kinds: Any) -> Lft:
    try:
        return forms.with_values(system, values, dt, kinds)
    except ZeroDivisionError:
        raise ValueError(
            "at these values of its blocks the model divides by zero, or has a loop that is not "
            "well posed. Give other values."
        ) from None


def response(content: Content, points: Array) -> Array:
    """Return the nominal response at each point, with exact delays."""
    system = _closed(content.system.lft, {}, content.dt or 0, RATIONAL)
    A, B, C, D = map(lft.rounded, system.parts)
    s = points[:, None]

    def time(port: Any) -> float:
        own = port.time if isinstance(port, Delay) else 0.0
        return own.nominal if isinstance(own, UReal) else own

    # Each channel obeys a p = b q.
    is_state = np.array([port == STATE for port in system.ports], bool)
    a, b = np.where(is_state, s, 1), np.exp(-s * np.array([time(port) for port in system.ports]))
    pencils = a[:, None] * np.eye(len(A)) - b[..., None] * A
    is_pole = np.linalg.slogdet(pencils).sign == 0
    pencils[is_pole] = np.eye(len(A))
    terms = np.split(
        C @ np.linalg.solve(pencils, b[..., None] * B) + D, content.system.degree + 1, 1
    )
    total = np.sum([s[..., None] ** k * term for k, term in enumerate(terms)], axis=0)
    return np.where(is_pole[:, None, None], np.inf, total)


def draws(content: Content, count: int, seed: int) -> list[dict[str, Any]]:
    """Draw values of the uncertain blocks. Each block has a stream of random numbers of its own."""
    dt, drawn = content.dt or 0, {}
    for block in content.blocks:
        rng = np.random.default_rng([seed, zlib.crc32(block.name.encode())])
        if isinstance(block, UReal):
            drawn[block.name] = rng.uniform(*block.range, count).tolist()
        elif isinstance(block, UDynamic):
            drawn[block.name] = [_random_system(block, dt, rng) for _ in range(count)]
    return [{name: values[k] for name, values in drawn.items()} for k in range(count)]


def _random_system(block: UDynamic, dt: float | bool, rng: np.random.Generator) -> ct.StateSpace:
    """Return all-pass sections, with corners over six decades, around a matrix within the bound."""
    rows, columns = block.shape
    corners = 10 ** (
        rng.uniform(-3, 0, rows + columns) if dt else rng.uniform(-3, 3, rows + columns)
    )
    sections = [all_pass(1.0, corner, bool(dt)) for corner in corners]
    M = rng.normal(size=block.shape)
    M *= block.bound * rng.random() ** 0.5 / np.linalg.norm(M, 2)
    system = series(series(append(*sections[rows:]), static(M)), append(*sections[:rows]))
    return ct.StateSpace(*system, dt, remove_useless_states=False)
