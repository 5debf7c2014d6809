"""The panel of the objective on each plant that a design covers."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from softoolbox.evaluate.value import value
from softoolbox.results.plot.members import Member
from softoolbox.results.plot.style import gamma_line, objective_name, style
from softoolbox.results.record import DesignRecord


def draw_spread(design: DesignRecord, members: list[Member], axes: Axes) -> None:
    """Draw the objective of each plant: the vertices by number, and then those inside."""
    objectives = [c.requirement for c in design.certificate.claims if c.requirement.cap is None]

    def cost(member: Member) -> float:
        return max(value(r, member.of(r.families), design.gain) for r in objectives)

    inside = [member for member in members if member.role == "inside"]
    corners, worst = members[len(inside) : -1], members[-1]
    count = len(corners)
    axes.plot([cost(member) for member in corners], "o", **style(corners[0]))
    ticks = [int(t) for t in MaxNLocator(8, integer=True).tick_values(0, count - 1) if t < count]
    axes.set_xticks(ticks := [tick for tick in ticks if tick >= 0], map(str, ticks))
    place = float(design.info.worst_case.argmax())
    if inside:
        start, width = count + count / 20, max(count / 3, 1)
        places = np.linspace(start, start + width, len(inside))
        axes.plot(places, [cost(member) for member in inside], ".", **style(inside[0]))
        axes.set_xticks([*ticks, start + width / 2], [*map(str, ticks), "inside"])
        if design.info.worst_case.max() < 1 or len(design.info.worst_case) < count:
            place = start + width / 2
    axes.plot(place, cost(worst), "o", **style(worst))
    gamma_line(axes, design)
    axes.set(xlabel="vertex" if inside else "plant", ylabel=objective_name(design))
    axes.set_title(f"Spread over the {'polytope' if inside else 'plants'}")
