"""The panel of the cost at each step of the method."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from softoolbox.results.plot.style import COLOURS, gamma_line, objective_name
from softoolbox.results.record import DesignRecord


def draw_progress(design: DesignRecord, axes: Axes) -> None:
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
        gamma_line(axes, design)
    if len(costs) and 0 < 10 * costs.min() < costs.max():
        axes.set_yscale("log")
    name = objective_name(design) if design.info.method == "direct" else "the method's cost"
    axes.set(title=f"Convergence: {design.info.method}", ylabel=name)
