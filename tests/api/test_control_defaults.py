"""What a user sets in python-control's configuration changes no result."""

import warnings
from functools import cache

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest

import softoolbox as sof
from tests.designs import spring

# These are built under the standard settings, so that only the toolbox meets the others.
P = spring(1, 0.1)
STIFFER = spring(2, 0.1)
SAMPLED = P.sample(0.1)
G = ct.tf(1, [1, 2, 1], inputs="force", outputs="angle")
LAG = ct.tf(1, [1, 1])
PI = ct.tf([2, 1], [1, 0])
TWO = ct.tf(2, 1)
# python-control calls a state useless if its rows of A and B, or its columns of A and C, are zero.
DELAY = ct.ss([[0, 0], [1, 0]], [[1], [0]], [[1, 0]], 0, 0.1)
SAMPLED_G = G.sample(0.1)
IDLE = ct.ss(0, [[1, 0]], 0, [[0, -1]], 0.1)
QUICK = {"starts": 1}


def uncertain():
    return sof.UncertainStateSpace([P, STIFFER])


def drawn(design):
    figure = design.plot()
    plt.close(figure)
    return [line.get_ydata() for axes in figure.axes for line in axes.lines]


def reloaded(folder):
    sof.certify(SAMPLED, IDLE).save(folder / "design.mat")
    return sof.load(folder / "design.mat")


CALLS = {
    "makeweight": lambda _: [sof.makeweight(100, 0.5, 0.5, Ts=Ts) for Ts in (0, 0.1)],
    "augw": lambda _: [sof.augw(G, LAG, 0.1, TWO), sof.augw(SAMPLED_G, DELAY, 0.1)],
    "plant": lambda _: sof.plant(A=np.zeros((2, 2)), B2=[[1], [0]], C2=[[1, 0]]),
    "sofstab": lambda _: sof.sofstab(G, 1, 1),
    "sofh2": lambda _: sof.sofh2(SAMPLED, **QUICK),
    "sofhinf": lambda _: sof.sofhinf(P, initial=[[0, -1]], **QUICK),
    "soflqr": lambda _: sof.soflqr(DELAY, 1, 1, **QUICK),
    "pid": lambda _: sof.structured_gain(sof.augw(G, LAG, 1), 1, 1, sof.PID("PI"), **QUICK),
    "loopsyn_static": lambda _: sof.loopsyn_static(G, PI, 1.5, **QUICK),
    "sampled loop shaping": lambda _: sof.loopsyn_static(SAMPLED_G, DELAY, **QUICK),
    "certify": lambda _: sof.certify(SAMPLED, IDLE, sof.Hinf(outputs=0, weight=DELAY)),
    "algebra": lambda _: [2 * uncertain() + 1, uncertain()[0, 0] * LAG, uncertain().sample(0.1)],
    "closed loops": lambda _: [uncertain().lft(np.ones((1, 2))), uncertain()[0, 0].feedback(LAG)],
    "from_parameters": lambda _: sof.UncertainStateSpace.from_parameters(
        spring, k=(1, 4), c=(1, 2)
    ),
    "wcgain": lambda _: sof.wcgain(uncertain()).upper,
    "robstab": lambda _: sof.robstab(uncertain()).stable,
    "plot": lambda _: [
        drawn(sof.certify(P, [[0, -1]])),
        drawn(sof.certify(P[[0, 3], :], -1)),
    ],
    "load": reloaded,
}


def described(result):
    """Return all that a user can see of a result, as nested lists."""
    if isinstance(result, sof.Design):
        return described([result.K, result.CL, result.gamma, result.certificate.verify()])
    if isinstance(result, ct.StateSpace):
        signals = [result.input_labels, result.output_labels, result.dt is True, result.dt]
        vertices = described(list(getattr(result, "vertices", [])))
        return [result.A, result.B, result.C, result.D, *signals, vertices]
    return [described(each) for each in result] if isinstance(result, list) else result


@cache
def standard(call, folder):
    return described(CALLS[call](folder))


def legacy():
    with warnings.catch_warnings(action="ignore"):  # that NumPy's matrix class is gone
        ct.use_legacy_defaults("0.8.4")  # dt=None, no useless states, and other names


def discrete_and_squeezed():
    ct.use_matlab_defaults()
    ct.set_defaults(
        "control", default_dt=True, squeeze_frequency_response=True, squeeze_time_response=True
    )


def sampled_and_renamed():
    ct.use_fbs_defaults()
    ct.set_defaults(
        "control", default_dt=0.5, squeeze_frequency_response=False, squeeze_time_response=False
    )
    ct.set_defaults("freqplot", Hz=True)
    ct.set_defaults("xferfcn", display_format="zpk")
    for key in ct.config.defaults:
        if key.startswith("iosys.") and key.endswith(("prefix", "suffix", "delim")):
            ct.config.defaults[key] = "-"


@pytest.fixture
def _restore_defaults():
    yield
    ct.reset_defaults()


@pytest.mark.usefixtures("_restore_defaults")
@pytest.mark.parametrize("configure", [legacy, discrete_and_squeezed, sampled_and_renamed])
@pytest.mark.parametrize("call", CALLS)
def test_results_are_the_same(call, configure, tmp_path_factory):
    folder = tmp_path_factory.getbasetemp()
    expected = standard(call, folder)
    configure()
    settings = dict(ct.config.defaults)
    np.testing.assert_equal(described(CALLS[call](folder)), expected)
    assert dict(ct.config.defaults) == settings
