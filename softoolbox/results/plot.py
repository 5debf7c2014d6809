"""A design in one figure: its convergence, its loop's gain, its poles, and their spread."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator

from softoolbox.certificate.claims import Claim
from softoolbox.evaluate.modes import decompose
from softoolbox.evaluate.peaks import peaks
from softoolbox.evaluate.value import value
from softoolbox.numerics.checks import Array
from softoolbox.numerics.workers import quiet_numerics
from softoolbox.problem.family import Family
from softoolbox.problem.kinds import Kind
from softoolbox.problem.plant import Plant
from softoolbox.problem.region import Poles
from softoolbox.results.record import DesignRecord
from softoolbox.results.report import report

PANEL_INCHES = (4.8, 3.6)
SAMPLES = 30
FREQUENCIES = 250
SINGULAR_VALUES = 4
# Poles whose sizes span more than this ratio get logarithmic axes.
WIDE = 100.0
# Gains this far under the top are cut off, or a fast roll-off would squeeze all that matters.
DEPTH = 1e3

# The roles of the plants, in the order of drawing.
COLOURS = {
    "inside": "#b8c7d6",
    "vertices": "#3274a1",
    "listed plants": "#3274a1",
    "certain": "#3274a1",
    "worst found": "#e1812c",
}
BOUND: dict[str, Any] = {"color": "#c03d3e", "linestyle": "--", "linewidth": 1.2}
EDGE: dict[str, Any] = {"color": "0.35", "linewidth": 0.8}
REGION = "#dff0dc"


class Member(NamedTuple):
    """One plant of those that a design covers."""

    role: str
    family: int
    point: Array

    def of(self, families: tuple[Family, ...]) -> Plant:
        return families[self.family].at(self.point)

    def closed(self, families: tuple[Family, ...], gain: Array) -> Plant:
        return self.of(families).augmented_for(gain).closed(gain)


def plot_design(design: DesignRecord) -> Figure:
    """Return a figure with a panel for each thing that there is to show about the design."""
    members = list(_members(design))
    panels: list[Callable[[Axes], None]] = []
    if np.isfinite(np.array(design.info.history, dtype=float)).any():
        panels.append(partial(_convergence, design))
    claims = [claim for claim in design.certificate.claims if claim.requirement.kind is Kind.HINF]
    gains = partial(_singular_values, design, members)
    panels += [partial(gains, claim) for claim in claims] or [partial(gains, None)]
    panels.append(partial(_poles, design, members))
    if len(members) > 1:
        panels.append(partial(_spread, design, members))

    rows = math.ceil(len(panels) / 3)
    columns = math.ceil(len(panels) / rows)
    size = (PANEL_INCHES[0] * columns, PANEL_INCHES[1] * rows + 0.3)
    figure = plt.figure(figsize=size, layout="constrained")
    figure.suptitle(report(design).title, parse_math=False)
    with quiet_numerics():
        for index, panel in enumerate(panels, 1):
            axes = figure.add_subplot(rows, columns, index)
            panel(axes)
            axes.title.set_fontsize("medium")
            # These quote the names of signals, in which a dollar sign need not start valid TeX.
            for text in (axes.title, axes.yaxis.label):
                text.set_parse_math(False)
            axes.grid(alpha=0.25)
            handles, labels = axes.get_legend_handles_labels()
            if entries := dict(zip(labels, handles, strict=True)):
                axes.legend(entries.values(), entries, fontsize="small", loc="best")
    return figure


def _members(design: DesignRecord) -> Iterator[Member]:
    families, rng = design._named.families, np.random.default_rng(0)
    if design.info.vertices == 1:
        yield Member("certain", 0, families[0].centre)
        return
    uncertain = [index for index, family in enumerate(families) if not family.is_certain]
    for index in uncertain:
        for _ in range(math.ceil(SAMPLES / len(uncertain))):
            yield Member("inside", index, families[index].sample(rng))
    role = "vertices" if uncertain else "listed plants"
    for index, family in enumerate(families):
        yield from (Member(role, index, point) for point in family.extreme_points)
    yield Member("worst found", *design._named.locate(design.info.worst_case))


def _style(member: Member) -> dict[str, Any]:
    return {"color": COLOURS[member.role], "label": "_" * (member.role == "certain") + member.role}


def _gamma_label(design: DesignRecord) -> str:
    return f"proved: gamma ≈ {design.gamma:.5g}"


def _gamma_line(axes: Axes, design: DesignRecord) -> None:
    if math.isfinite(design.gamma):
        axes.axhline(design.gamma, **BOUND, label=_gamma_label(design))


def _objective_name(design: DesignRecord) -> str:
    claims = design.certificate.claims
    objectives = [claim.requirement for claim in claims if claim.requirement.cap is None]
    if objectives[0].kind is Kind.STABILITY:
        return f"largest {'modulus' if objectives[0].dt else 'real part'} of a pole"
    return objectives[0].label.removesuffix("()") if len(objectives) == 1 else "worst objective"


def _convergence(design: DesignRecord, axes: Axes) -> None:
    history = np.array(design.info.history, dtype=float)
    if history.ndim == 2:
        steps, costs = history[history[:, 0].argsort()].T
        axes.set(xlabel="alpha", xscale="log")
    else:
        steps, costs = np.arange(len(history)), history
        axes.set(xlabel="step")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    steps, costs = steps[np.isfinite(costs)], costs[np.isfinite(costs)]
    axes.plot(steps, costs, ".-" if len(costs) < 60 else "-", color=COLOURS["certain"])
    # A published method's history is its own cost, which need not be in the units of gamma.
    if design.info.method == "direct":
        _gamma_line(axes, design)
    if len(costs) and 0 < 10 * costs.min() < costs.max():
        axes.set_yscale("log")
    name = _objective_name(design) if design.info.method == "direct" else "the method's cost"
    axes.set(title=f"Convergence: {design.info.method}", ylabel=name)


def _singular_values(
    design: DesignRecord, members: list[Member], claim: Claim | None, axes: Axes
) -> None:
    """Draw one H-infinity goal's weighted channel under its bound, or else all of the loop."""
    families = design._named.families if claim is None else claim.requirement.families
    loops = [member.closed(families, design.gain) for member in members]
    omega, top = _frequencies(loops), 0.0
    for member, loop in zip(members, loops, strict=True):
        own = np.union1d(omega, _peak_frequencies(loop).clip(omega[0], omega[-1]))
        sigma = _sigma(loop, own)
        axes.plot(
            own, sigma[0], linewidth=1.0 if member.role == "inside" else 1.5, **_style(member)
        )
        top = max(top, sigma.max())
        for lesser in sigma[1:SINGULAR_VALUES] if len(members) == 1 else ():
            if lesser.max() > top / DEPTH:
                axes.plot(own, lesser, linewidth=0.8, alpha=0.6, color=COLOURS[member.role])
    if claim is None:
        title = "Singular values from w to z"
    else:
        title, cap = f"Singular values: {claim.requirement.label}", claim.requirement.cap
        if cap is None:
            _gamma_line(axes, design)
        else:
            axes.axhline(cap, **BOUND, label=f"cap: {cap:g}")
        top = design.gamma if cap is None else cap
    unit = "sample" if design._named.signals[0].dt is True else "s"
    axes.set(title=title.removesuffix("()"), xlabel=f"frequency (rad/{unit})", ylabel="gain")
    axes.set(xscale="log", xlim=(omega[0], omega[-1]))
    if axes.dataLim.minposy < math.inf and top > 0:
        bottom = min(max(axes.dataLim.minposy / 1.3, top / DEPTH), top / 3)
        axes.set(ylim=(bottom, top * (top / bottom) ** 0.08), yscale="log")


def _sigma(loop: Plant, omega: Array) -> Array:
    """Return the singular values from w to z, with a column for each frequency."""
    system = ct.StateSpace(*loop.loop, loop.dt, remove_useless_states=False)
    points = np.exp(1j * omega * loop.dt) if loop.dt else 1j * omega
    # python-control's own singular values fail where the user has it squeeze responses.
    response = system(points, squeeze=False)
    return np.linalg.svd(response.transpose(2, 0, 1), compute_uv=False).T


def _frequencies(loops: list[Plant]) -> Array:
    """Return frequencies from where the gain is still flat to a decade over the fastest pole."""
    rates, dt = np.concatenate([loop.rates for loop in loops]), loops[0].dt
    high = math.pi / dt if dt else 10 * rates.max()
    return np.geomspace(min(rates.min() / 30, high / 100), high, FREQUENCIES)


def _peak_frequencies(loop: Plant) -> Array:
    """Return where the gain peaks. A grid alone would cut the top off a resonance."""
    found = peaks(loop, decompose(loop)).frequencies
    return 2 * np.arctan(found) / loop.dt if loop.dt else found


def _poles(design: DesignRecord, members: list[Member], axes: Axes) -> None:
    families = design._named.families
    dt, every = families[0].dt, []
    for member in members:
        every.append(poles := np.linalg.eigvals(member.closed(families, design.gain).A))
        marker = "." if member.role == "inside" else "x"
        axes.plot(poles.real, poles.imag, marker, markeredgewidth=1.5, **_style(member))
    (_frame_circle if dt else _frame_plane)(axes, np.concatenate(every))
    requirements = [claim.requirement for claim in design.certificate.claims]
    if regions := [r.region for r in requirements if r.region not in (None, Poles())]:
        _shade(axes, lambda poles: np.max([_miss(poles, r, dt) for r in regions if r], axis=0))
    if requirements[0].kind is Kind.STABILITY and math.isfinite(design.gamma):
        style: dict[str, Any] = BOUND | {"label": _gamma_label(design)}
        if dt:
            axes.add_patch(Circle((0, 0), design.gamma, fill=False, **style))
        else:
            axes.axvline(design.gamma, **style)
    title = "Closed-loop poles" + ": none" * (not any(map(len, every)))
    axes.set(title=title, xlabel="real part", ylabel="imaginary part")


def _frame_plane(axes: Axes, poles: Array) -> None:
    axes.axvline(0, **EDGE)
    sizes = abs(poles) if len(poles) else np.ones(1)
    reach = 1.3 * sizes.max()
    if sizes.max() <= WIDE * sizes.min():
        axes.set(xlim=(-reach, 0.1 * reach), ylim=(-0.8 * reach, 0.8 * reach))
        return
    # Fast poles would hide the slow ones in a single dot.
    linear = 10 ** math.floor(math.log10(max(sizes.min(), sizes.max() * 1e-12)))
    height = 2 * max(abs(poles.imag).max(), linear)
    axes.set_xscale("symlog", linthresh=linear)
    axes.set_yscale("symlog", linthresh=linear)
    axes.set(xlim=(-2 * reach, linear / 2), ylim=(-height, height))
    axes.locator_params(numticks=7)


def _frame_circle(axes: Axes, poles: Array) -> None:
    axes.add_patch(Circle((0, 0), 1, fill=False, **EDGE))
    # Fast sampling gathers the poles near 1.
    reach = 1.3 * abs(poles - 1).max() if len(poles) else 1.0
    if reach < 0.3:
        axes.set(xlim=(1 - 2 * reach, 1 + 0.6 * reach), ylim=(-reach, reach), aspect="equal")
        axes.locator_params(nbins=4)
    else:
        axes.set(xlim=(-1.45, 1.45), ylim=(-1.1, 1.1), aspect="equal")


def _miss(poles: Array, region: Poles, dt: float) -> Array:
    """Return a number for each pole that is negative just where it lies in the region."""
    s = np.log(poles) / dt if dt else poles
    sides = [(s.real + region.decay) / abs(s), s.real / abs(s) + region.damping]
    if region.max_frequency:
        sides.append(abs(s) / region.max_frequency - 1)
    if dt and (region.damping or region.max_frequency):
        sides.append(region.left_edge(dt) - poles.real)
    return np.max(sides, axis=0)


def _shade(axes: Axes, miss: Callable[[Array], Array]) -> None:
    """Fill the part of the view where `miss` is negative, whatever the scales of the axes."""
    shares = np.linspace(0, 1, 400)
    to_data = axes.transAxes + axes.transData.inverted()
    x, y = to_data.transform(np.column_stack([shares, shares])).T
    heights = np.nan_to_num(miss(x + 1j * y[:, None]), nan=1).clip(-1, 1)
    axes.contourf(x, y, heights, levels=[-2, 0], colors=[REGION], zorder=0)
    axes.fill([], [], color=REGION, label="required region")


def _spread(design: DesignRecord, members: list[Member], axes: Axes) -> None:
    """Draw the objective of each plant: the vertices by number, and then those inside."""
    objectives = [c.requirement for c in design.certificate.claims if c.requirement.cap is None]

    def cost(member: Member) -> float:
        return max(value(r, member.of(r.families), design.gain) for r in objectives)

    inside = [member for member in members if member.role == "inside"]
    corners, worst = members[len(inside) : -1], members[-1]
    count = len(corners)
    axes.plot([cost(member) for member in corners], "o", **_style(corners[0]))
    ticks = [int(t) for t in MaxNLocator(8, integer=True).tick_values(0, count - 1) if t < count]
    axes.set_xticks(ticks := [tick for tick in ticks if tick >= 0], map(str, ticks))
    place = float(design.info.worst_case.argmax())
    if inside:
        start, width = count + count / 20, max(count / 3, 1)
        places = np.linspace(start, start + width, len(inside))
        axes.plot(places, [cost(member) for member in inside], ".", **_style(inside[0]))
        axes.set_xticks([*ticks, start + width / 2], [*map(str, ticks), "inside"])
        if design.info.worst_case.max() < 1:
            place = start + width / 2
    axes.plot(place, cost(worst), "o", **_style(worst))
    _gamma_line(axes, design)
    axes.set(xlabel="vertex" if inside else "plant", ylabel=_objective_name(design))
    axes.set_title(f"Spread over the {'polytope' if inside else 'plants'}")
