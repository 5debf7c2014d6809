"""One small design of each kind, made on first use, for the tests of files and figures."""

from functools import cache

import control as ct
import numpy as np

import softoolbox as sof
from tests.support import example_plant


def spring(k, c):
    return sof.plant(
        A=[[0, 1], [-k, -c]],
        B1=[[0], [1]],
        B2=[[0], [1]],
        C1=[[1, 0], [0, 0]],
        C2=np.eye(2),
        D12=[[0], [1]],
    )


def springs():
    return sof.UncertainStateSpace.from_parameters(spring, k=(1, 4), c=(0.1, 0.5))


def mixed(dt):
    """Return a design with weights, caps and a region."""
    P = spring(1, 0.1)
    P = P.sample(dt) if dt else P
    lag = ct.tf(1, [1, 1]).sample(dt) if dt else ct.tf(1, [1, 1])
    return sof.structured_gain(
        P,
        minimize=[sof.Hinf(outputs=0, weight=lag), sof.H2(weight=0.5)],
        subject_to=[
            sof.Hinf(outputs=1) <= 1.2,
            sof.Poles(decay=0.3, damping=0.5, max_frequency=3),
            sof.StableController(),
        ],
        starts=4,
    )


def shaped(**keywords):
    G = ct.tf(1, [1, 2, 1], inputs="force", outputs="angle")
    return sof.loopsyn_static(G, ct.tf([2, 1], [1, 0]), 1.5, **keywords)


def tracking():
    G = ct.ss(ct.tf(1, [1, 3, 3, 1]))
    return sof.augw(G, ct.tf([0.5, 0.3], [1, 0.003]), 0.1)


def with_blocks():
    """Return a design for a model with a parameter, unmodelled dynamics and an uncertain delay."""
    lag = sof.delay(sof.ureal("lag", 0.2, percent=50))
    G = sof.tf(1, [sof.ureal("tau", 1, percent=20), 1]) * (1 + 0.1 * sof.ultidyn("delta")) * lag
    return sof.certify(sof.augw(G, ct.tf([0.5, 0.3], [1, 0.003])), ct.tf([0.6, 0.5], [1, 0]))


def tuned():
    """Return a diagram with an opening, a band, a realp and a transfer function."""
    inner = sof.feedback(ct.tf(1, [1, 1]) * sof.point("u") * sof.realp("k", 2, lower=0, upper=5))
    T = sof.feedback(ct.tf(1, [1, 0]) * inner * sof.tunable("C", sof.TF(0, 1)), sof.point("m"))
    hard = [sof.goal.Margins("u", 6, 45, openings="m"), sof.goal.Gain("r", "u", 3, focus=(1, 9))]
    return sof.systune(T.named("r", "y"), sof.goal.StepTracking("r", "y", 1), hard, starts=2)


RECIPES = {
    "certain": lambda: sof.sofhinf(spring(1, 0.1)),
    "discrete": lambda: sof.sofh2(example_plant("linearization", "han_skelton_A")),
    "dynamic": lambda: sof.sofhinf(spring(1, 0.1)[:3, :], 1, 1, order=1, starts=2),
    "mixed": lambda: mixed(0),
    "mixed discrete": lambda: mixed(0.2),
    "pid": lambda: sof.structured_gain(tracking(), 1, 1, sof.PID(Tf=0.1), starts=4),
    "stabilising": lambda: sof.sofstab(ct.tf(1, [1, -1.5], True, outputs="θ"), 1, 1),
    "lq": lambda: sof.soflqr(ct.ss([[0, 1], [1, 0]], [[0], [1]], np.eye(2), 0), 1, 1),
    "shaped": lambda: shaped(),
    "ideal PID": lambda: sof.loopsyn_static(ct.tf(1, [1, 3, 3, 1]), ct.tf([1, 2, 1], [1, 0])),
    "fitted": lambda: sof.certify(springs().sample(0.01), [[0, -1]], sof.Hinf(weight=3)),
    "swept": lambda: shaped(method="alpha-sweep"),
    "no states": lambda: sof.sofhinf(ct.ss([], [], [], [[1, 1], [0, 1], [1, 0]], 0), 1, 1),
    "listed": lambda: sof.sofhinf(
        [spring(1, 0.1), spring(4, 0.1) * ct.tf(9, [1, 9])], 2, 1, starts=2
    ),
    "polytopic": lambda: sof.sofhinf(springs(), starts=2),
    "with blocks": with_blocks,
    "tuned": tuned,
    "robustly stable": lambda: sof.sofstab(springs()),
    "certified": lambda: sof.certify(springs(), [[0, -1]], sof.EnergyToPeak()),
}


@cache
def made(kind):
    return RECIPES[kind]()
