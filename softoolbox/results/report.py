"""A design as a short report, in plain text or for a notebook."""

from __future__ import annotations

import decimal
import html
import textwrap
from typing import NamedTuple

import numpy as np

from softoolbox.problem.blocks import DelayBlock
from softoolbox.problem.fractional_family import FractionalFamily
from softoolbox.problem.kinds import Kind
from softoolbox.results.record import DesignRecord


class Report(NamedTuple):
    title: str
    rows: list[tuple[str, str]]

    def text(self) -> str:
        indent = "\n" + " " * 14
        lines = [f"  {name:<12}{indent.join(value.splitlines())}" for name, value in self.rows]
        return "\n".join([self.title, *lines])

    def html(self) -> str:
        left = 'style="text-align: left; vertical-align: top"'
        rows = "".join(
            f'<tr><th {left}>{name}</th><td {left}><pre style="margin: 0">{html.escape(value)}'
            "</pre></td></tr>"
            for name, value in self.rows
        )
        return f"<p><b>{html.escape(self.title)}</b></p><table>{rows}</table>"


def report(design: DesignRecord) -> Report:
    """Return what an engineer wants to know first about a design."""
    info, named, claims = design.info, design._named, design.certificate.claims
    signals = named.signals[0]
    order = len(design.gain) - len(signals.u)
    kind = f"controller of order {order}" if order else "static gain"
    time = f"discrete time (dt = {signals.dt})" if signals.dt else "continuous time"
    rows = [("gamma", f"{_rounded_up(design.gamma)} proved, {info.achieved:.6g} measured")]
    if (least := design.global_bound) is not None and least > 0:
        shown, gap = -float(_rounded_up(-least)), design.gamma / least - 1
        rows.append(("global", f"no parameters within the bounds beat {shown:.6g} (gap {gap:.2%})"))

    goals = []
    for claim, label in zip(claims, info.goals, strict=True):
        if claim.requirement.kind is Kind.STABILITY:
            label = f"largest {'modulus' if signals.dt else 'real part'} of a pole"
        is_region = claim.requirement.kind is Kind.REGION
        goals.append(f"{label}: " + ("holds" if is_region else f"under {_rounded_up(claim.bound)}"))
    rows.append(("proved", "\n".join(["the loop is stable", *goals])))
    if design.certificate.feedthrough:
        leftover = _rounded_up(design.certificate.feedthrough)
        rows.append(
            ("caveat", f"H2 covers the strictly proper part; rounding leaves |D| < {leftover}")
        )
    if any(c.requirement.kind.is_gramian and c.requirement.has_dynamic_block for c in claims):
        rows.append(
            ("caveat", "with an ultidyn, H2 is the integral of the worst gain at each frequency")
        )
    if assumptions := design.certificate.assumptions:
        rows.append(("assumes", "\n".join(textwrap.fill(text, 84) for text in assumptions)))
    if info.margin is not None:
        rows.append(("margin", f"{info.margin:.4g}"))
    rows.append(("covers", _coverage(design)))

    if any(name.startswith(("Kp", "Ki", "num[", "x[")) for name in design.parameters):
        rows.append(
            ("parameters", "\n".join(f"{k} = {v:.6g}" for k, v in design.parameters.items()))
        )
    else:
        name = "gain" if order else "K" if named.shaping is None else "Ks"
        rows.append(
            (name, np.array2string(design.gain, precision=5, threshold=100, max_line_width=84))
        )
    bound = "" if info.method_bound is None else f", own bound {info.method_bound:.6g}"
    rows.append(("method", f"{info.method}, {info.iterations} steps, {info.seconds:.2f} s{bound}"))
    rows.append(("stopped", textwrap.fill(info.stop, 84)))
    return Report(f"{named.task}: {kind} for u = +K y, in {time}", rows)


def _coverage(design: DesignRecord) -> str:
    info, families = design.info, design._named.families
    if forms := [family for family in families if isinstance(family, FractionalFamily)]:
        blocks = (block for form in forms for block in form.blocks)
        names = dict.fromkeys(b.name for b in blocks if not isinstance(b, DelayBlock))
        parts = [f"all values of {', '.join(names)}"] * bool(names)
        parts += ["exact delays"] * any(form.has_delay for form in forms)
        listed = f"{len(families)} listed models, with " * (len(families) > 1)
        place = f"model {info.worst_case.argmax()}, " * (len(families) > 1)
        place += (
            describe_place(info.worst_case, info.worst_parameters) if info.worst_parameters else ""
        )
        lines = [listed + "; ".join(parts), *[f"worst at {place.rstrip(', ')}"] * bool(place)]
        return "\n".join(textwrap.fill(line, 84) for line in lines)
    if info.vertices == 1:
        return "one plant, without uncertainty"
    if all(family.is_certain for family in design._named.families):
        return f"{info.vertices} listed plants; the worst is number {info.worst_case.argmax()}"
    return f"all plants between {info.vertices} vertices\nworst at " + describe_place(
        info.worst_case, info.worst_parameters
    )


def describe_place(weights: np.ndarray, parameters: dict[str, float]) -> str:
    """Name a plant of a polytope: by its parameters if it has any, or else by its vertices."""
    if parameters:
        return ", ".join(f"{name} = {value:.4g}" for name, value in parameters.items())
    used = np.flatnonzero(weights > 5e-4)
    if len(used) == 1:
        return f"vertex {used[0]}"
    return " + ".join(f"{weights[i]:.3f} of vertex {i}" for i in used)


def _rounded_up(bound: float) -> str:
    """Show six digits of a bound without making it smaller, and so perhaps false."""
    return (
        f"{float(decimal.Context(6, decimal.ROUND_CEILING).create_decimal(repr(float(bound)))):.6g}"
    )
