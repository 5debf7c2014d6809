"""Block diagrams of the kinds that engineers tune, each with a box for a rival search."""

from collections.abc import Callable
from typing import Any, NamedTuple

import control as ct
import numpy as np

import softoolbox as sof
from softoolbox import goal

s = ct.tf("s")


class Case(NamedTuple):
    """`box` has the range of each parameter whose name ends so. `systune` is not told of it."""

    model: Any
    soft: Any
    hard: Any
    box: dict[str, tuple[float, float]]


CASES: dict[str, Callable[[], Case]] = {}


def case(build: Callable[[], Case]) -> Callable[[], Case]:
    CASES[build.__name__] = build
    return build


def unit_loop(G: Any, C: sof.Model) -> sof.Model:
    size = C.ninputs
    parts = [sof.Model(G).named("u", "y"), C.named("e", "u"), sof.sumblk("e = r - y", size)]
    return sof.connect(parts, "r", "y")


@case
def cascade() -> Case:
    """A flow loop inside a temperature loop."""
    valve, tank = 1.5 / (2 * s + 1) / (0.3 * s + 1), 4 / (20 * s + 1) / (5 * s + 1)
    inner = sof.feedback(valve * sof.tunable("Cq", sof.PID("PI")), sof.point("q"))
    T = sof.feedback(tank * inner * sof.tunable("Ct", sof.PID("PI")), sof.point("t")).named(
        "r", "y"
    )
    soft = [goal.LoopShape("q", 1.5, openings="t"), goal.StepTracking("r", "y", 8, gap=0.3)]
    return Case(
        T,
        soft,
        goal.Margins("t", 6, 45),
        {"Cq.Kp": (0, 10), "Cq.Ki": (0, 10), "Kp": (0, 3), "Ki": (0, 0.3)},
    )


@case
def two_degrees() -> Case:
    """A PID with set-point weights, which must both follow and reject."""
    parts = [
        ct.tf(1, [1, 3, 3, 1], inputs="v", outputs="y"),
        sof.tunable("C", sof.PID2(Tf=0.1)).named(["r", "y"], "u"),
        sof.sumblk("v = u + d"),
    ]
    soft = [goal.StepTracking("r", "y", 1.2, 2), goal.StepRejection("d", "y", 0.3, 10)]
    box = {"Kp": (0, 8), "Ki": (0, 4), "Kd": (0, 8), "b": (-1, 2), "c": (-1, 2)}
    return Case(sof.connect(parts, ["r", "d"], "y"), soft, goal.Margins("u", 6, 45), box)


@case
def notch() -> Case:
    """A drive with a torsional resonance, under a PI and a notch."""
    G = 50 / (s + 5) * 90**2 / (s**2 + 2 * 0.02 * 90 * s + 90**2)
    w = sof.realp("w", 60, lower=10, upper=300)
    depth, width = sof.realp("z1", 0.1, lower=0, upper=1), sof.realp("z2", 0.5, lower=0.05, upper=1)
    N = sof.tf([1, 2 * depth * w, w**2], [1, 2 * width * w, w**2])
    T = unit_loop(G, N * sof.tunable("C", sof.PID("PI")))
    box = {"w": (10, 300), "z1": (0, 1), "z2": (0.05, 1), "Kp": (0, 2), "Ki": (0, 20)}
    return Case(T, goal.Tracking("r", "y", 0.1, peak_error=1.3), goal.Margins("u", 6, 45), box)


@case
def decoupler() -> Case:
    """A column with two PIs behind a static decoupler."""
    G = ct.ss(-np.diag([1 / 15, 1 / 20]), [[0.8, -1.2], [0.4, -1.0]], np.eye(2), 0) * (1 / (s + 1))
    D = sof.realp("D", np.eye(2), free=[[0, 1], [1, 0]])
    C = sof.append(*(sof.tunable(name, sof.PID("PI")) for name in ("C1", "C2")))
    box = {"]": (-3, 3), "Kp": (-3, 3), "Ki": (-0.5, 0.5)}
    return Case(unit_loop(G, D * C), goal.StepTracking("r", "y", 4), goal.Gain("r", "u", 2), box)


@case
def schedule() -> Case:
    """A PI whose gains are linear in the level of a tank."""
    p0, p1, i0, i1 = (sof.realp(name, 0.5) for name in ("p0", "p1", "i0", "i1"))
    models = [
        unit_loop(h**0.5 / (4 * h**0.5 * s + 1) / (0.5 * s + 1), p0 + p1 * h + (i0 + i1 * h) / s)
        for h in (0.5, 1, 2, 4)
    ]
    box = {"p0": (0, 6), "p1": (-1, 1), "i0": (0, 3), "i1": (-0.5, 0.5)}
    return Case(models, goal.StepTracking("r", "y", 1.5), goal.Margins("u", 6, 50), box)


@case
def digital() -> Case:
    """A sampled oven with three samples of delay."""
    G = (2 / (30 * s + 1) / (4 * s + 1) * sof.delay(3)).sample(1)
    hard = [goal.Margins("u", 8, 50), goal.Gain("r", "u", 10)]
    box = {"Kp": (0, 5), "Ki": (0, 0.5), "Kd": (0, 20)}
    return Case(
        unit_loop(G, sof.tunable("C", sof.PID(Tf=2))), goal.StepTracking("r", "y", 8), hard, box
    )


@case
def motor() -> Case:
    """The speed of a motor whose load and resistance are uncertain."""
    J, R = sof.ureal("J", 0.02, percent=30), sof.ureal("R", 2, percent=20)
    G = sof.ss([[-0.2 / J, 0.5 / J], [-0.5 / 0.05, -R / 0.05]], [0, 1 / 0.05], [1, 0])
    soft = [goal.Tracking("r", "y", 0.2, peak_error=1.3), goal.Gain("r", "u", 4)]
    T = unit_loop(G, sof.tunable("C", sof.PID("PI")))
    return Case(T, soft, goal.Margins("u", 6, 45), {"Kp": (0, 6), "Ki": (0, 60)})


@case
def dead_time() -> Case:
    """A conveyor, whose delay is as long as its lag."""
    T = unit_loop(sof.delay(2) * (0.8 / (2 * s + 1)), sof.tunable("C", sof.PID("PI")))
    soft = goal.StepRejection("u", "y", 0.6, 15)
    return Case(T, soft, goal.Sensitivity("u", 1.6), {"Kp": (0, 2), "Ki": (0, 1)})


@case
def levitation() -> Case:
    """An unstable magnet under a lead compensator."""
    T = unit_loop(900 / (s**2 - 900) / (s / 400 + 1), sof.tunable("C", sof.TF(1, 1)))
    box = {"num[0]": (0, 100), "num[1]": (0, 5000), "den[1]": (0, 3000)}
    return Case(T, goal.Sensitivity("u", 2), goal.Gain("r", "u", 40), box)


@case
def autopilot() -> Case:
    """A pitch loop with rate feedback, and a region for its poles."""
    plane = ct.ss([[-0.7, 1, 0], [-3, -0.9, 0], [0, 1, 0]], [0, -5, 0], [[0, 1, 0], [0, 0, 1]], 0)
    parts = [
        sof.Model(plane * (15 / (s + 15))).named("u", ["q", "theta"]),
        sof.realp("K", [[0.1, -0.5]]).named(["q", "e"], "u"),
        sof.sumblk("e = r - theta"),
    ]
    hard = [goal.Poles(damping=0.6), goal.Margins("u", 6, 45)]
    return Case(
        sof.connect(parts, "r", "theta"), goal.StepTracking("r", "theta", 0.7), hard, {"]": (-5, 5)}
    )


@case
def feedforward() -> Case:
    """A heat exchanger with a measured disturbance."""
    parts = [
        ct.tf(1, [40, 14, 1], inputs="u", outputs="a"),
        ct.tf(0.8, [75, 20, 1], inputs="d", outputs="b"),
        sof.tunable("F", sof.TF(1, 1)).named("d", "f"),
        sof.tunable("C", sof.PID("PI")).named("e", "v"),
        *map(sof.sumblk, ["y = a + b", "u = v - f", "e = r - y"]),
    ]
    soft = [goal.Variance("d", "y", 0.002), goal.Tracking("r", "y", 20, peak_error=1.3)]
    hard = [goal.Gain("d", "u", 1), goal.Margins("u", 6, 45)]
    box = {"num[0]": (0, 2), "num[1]": (0, 1), "den[1]": (0, 1), "Kp": (0, 5), "Ki": (0, 1)}
    return Case(sof.connect(parts, ["r", "d"], "y"), soft, hard, box)


@case
def suspension() -> Case:
    """A passive spring and damper, for the least acceleration within the stroke."""
    k, c = sof.realp("k", 2e4, lower=5e3), sof.realp("c", 1e3, lower=0)
    body, wheel = [-k / 300, -c / 300, 0, c / 300], [k / 40, c / 40, -1.8e5 / 40, -c / 40]
    car = sof.ss([[0, 1, 0, -1], body, [0, 0, 0, 1], wheel], [0, 0, -1, 0], [body, [1, 0, 0, 0]])
    T = car.named("road", ["acceleration", "stroke"])
    soft, hard = goal.Variance("road", "acceleration", 30), goal.Variance("road", "stroke", 0.35)
    return Case(T, soft, hard, {"k": (5e3, 5e4), "c": (0, 5e3)})
