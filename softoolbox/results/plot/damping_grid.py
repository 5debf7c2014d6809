"""A quadrant of the s-plane in which angles are true and the radius is logarithmic.

A pole ``s = w (-zeta + j sqrt(1 - zeta^2))`` lies at the angle ``arccos(zeta)`` from the negative
real axis. So a ray is a line of constant damping and an arc one of constant natural frequency, as
on the usual grid, but poles that are decades apart can be read in one picture.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from softoolbox.numerics.checks import Array

DAMPINGS = (0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99, 1)
# The radius of the lowest frequency, as a share of the highest's. At 0 no angle could be read.
INNER_RADIUS = 0.2
# Eigenvalues this many decades under the largest are mostly rounding.
MOST_DECADES = 14
MOST_LABELS = 6
GRID: dict[str, Any] = {"color": "0.85", "linewidth": 0.6, "zorder": 1}
EDGE: dict[str, Any] = {"color": "0.35", "linewidth": 0.8, "zorder": 1}


@dataclass(frozen=True)
class DampingGrid:
    """The grid for natural frequencies from ``10**first`` to ``10**last``."""

    first: int
    last: int

    @classmethod
    def around(cls, frequencies: Array) -> DampingGrid:
        """Return the grid of the fewest whole decades that hold these frequencies."""
        decades = np.log10(frequencies[np.isfinite(frequencies) & (frequencies > 0)])
        if not len(decades):
            return cls(-1, 1)
        last = math.floor(decades.max()) + 1
        return cls(max(math.floor(decades.min()), last - MOST_DECADES), last)

    @property
    def span(self) -> tuple[float, float]:
        return 10.0**self.first, 10.0**self.last

    def position(self, frequency: Any, damping: Any) -> tuple[Array, Array]:
        """Return where poles are drawn. A frequency off the grid goes to its nearest edge."""
        share = (np.log10(np.clip(frequency, *self.span)) - self.first) / (self.last - self.first)
        radius = INNER_RADIUS + (1 - INNER_RADIUS) * share
        return -radius * damping, radius * np.sqrt(1 - np.square(damping))

    def reading(self, x: float, y: float) -> str:
        """Say what a position stands for, as a window does beside the pointer."""
        radius = math.hypot(x, y)
        if not INNER_RADIUS <= radius <= 1:
            return ""
        share = (radius - INNER_RADIUS) / (1 - INNER_RADIUS)
        frequency = 10 ** (self.first + share * (self.last - self.first))
        return f"damping {-x / radius:.3f}, frequency {frequency:.4g}"

    def draw(self, axes: Axes) -> None:
        """Draw and label the rays and the arcs, in place of the frame of the axes."""
        for damping in DAMPINGS:
            x, y = self.position(np.array(self.span), damping)
            axes.plot(x, y, **(EDGE if damping in (0, 1) else GRID))
            place = 1.07 * x[1], 1.05 * y[1]
            axes.text(*place, f"{damping:g}", ha="center", va="center", fontsize="x-small")
        axes.text(-0.3, 1.11, "damping", ha="center", va="center", fontsize="small")

        decades = self.last - self.first
        steps = (1, 2, 5) if decades <= 2 else (1,)
        arcs = [step * 10.0**power for power in range(self.first, self.last) for step in steps]
        arcs.append(self.span[1])
        quarter_turn = np.cos(np.linspace(0, math.pi / 2, 60))
        for frequency in arcs:
            axes.plot(*self.position(frequency, quarter_turn), **GRID)
        labelled = arcs[:: math.ceil(decades / MOST_LABELS)]
        axes.set_xticks(self.position(labelled, 1)[0], map(_label, labelled), fontsize="small")

        # The room on the left is for the legend.
        axes.set(xlim=(-1.6, 0.06), ylim=(-0.04, 1.16), yticks=[], aspect="equal", frame_on=False)
        axes.grid(False)
        axes.format_coord = self.reading  # type: ignore[method-assign]


def _label(frequency: float) -> str:
    if 0.01 <= frequency <= 1000:
        return f"{frequency:g}"
    mantissa, exponent = f"{frequency:.0e}".split("e")
    return f"{mantissa}e{int(exponent)}"
