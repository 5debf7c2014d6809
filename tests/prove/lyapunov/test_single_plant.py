"""The proof for a single plant is within 0.5% of the true value, in any coordinates."""

import math

import control as ct
import numpy as np
import pytest
import scipy.linalg
import scipy.signal

import softoolbox as sof

LAG = ct.ss(ct.tf(1, [1, 6, 11, 6]))  # its peak is 1/6, at rest, and its squared H2 norm 1/120


def assert_tight(system, goal, norm):
    found = sof.wcgain(system, goal)
    assert norm * (1 - 1e-5) < found.upper < norm * 1.005
    assert found.certificate.verify()


@pytest.mark.parametrize("error", [1e-3, 1e-5, 1e-8])
def test_error_in_the_gain_of_a_model(error):
    difference = LAG - (1 + error) * LAG
    assert_tight(difference, sof.Hinf(), error / 6)
    for goal in (sof.H2(), sof.EnergyToPeak(), sof.PulseToEnergy()):
        assert_tight(difference, goal, error / math.sqrt(120))


def test_error_in_the_gain_of_a_sampled_model():
    sampled = LAG.sample(0.01)
    assert_tight(sampled - (1 + 1e-5) * sampled, sof.Hinf(), 1e-5 / 6)


@pytest.mark.parametrize("order", [7, 8])
def test_error_of_a_reduced_model(order):
    A = np.eye(12, k=1) + np.eye(12, k=-1) - 2 * np.eye(12)
    rod = ct.ss(A, np.eye(12, 1), np.eye(1, 12), 0)
    reduced, s = ct.balred(rod, order), 1j * np.r_[0, np.geomspace(1e-3, 1e2, 2000)]
    assert_tight(rod - reduced, sof.Hinf(), abs(rod(s) - reduced(s)).max())


@pytest.mark.parametrize("spread", [1e5, 1e7])
def test_slow_weight_beside_fast_filters(spread):
    s = ct.tf("s")
    parts = [
        1 / (s**2 + 0.01 * s + 1),
        1 / (s / spread + 1),
        10 * (s**2 + s + 1 / 3) / (s * (10 * s / spread + 1)),
        (s / 2 + 1) / (s + 1 / spread),
    ]
    G, actuator, C, W = map(ct.ss, parts)
    g, a, c, w = (part(1j * np.geomspace(1e-9, 1e9, 40001)) for part in parts)
    loop = W * G * actuator * ct.feedback(1, G * actuator * C)
    assert_tight(loop, sof.Hinf(), abs(w * g * a / (1 + g * a * c)).max())


@pytest.mark.parametrize("order", [30, 50])
def test_butterworth_filter_in_companion_form(order):
    den = scipy.signal.butter(order, 1, analog=True)[1]
    G = ct.ss(scipy.linalg.companion(den), np.eye(order, 1), np.eye(1, order, order - 1), 0)
    verdict = sof.robstab(G)
    assert verdict.stable
    # Rounding the coefficients moves the poles and ripples the pass band, by under 1% here.
    assert verdict.certificate.bound == pytest.approx(-math.sin(math.pi / 2 / order), rel=0.01)
    if order == 30:
        assert_tight(G, sof.Hinf(), 1.0)


def test_a_bound_leaves_room_where_floating_point_measures_badly():
    # The response is the difference of two that are a billion times as large.
    plain, delicate = sof.wcgain(LAG), sof.wcgain(LAG - (1 + 1e-9) * LAG)
    assert plain.upper < plain.lower * (1 + 2e-6)
    assert delicate.lower * (1 + 5e-5) < delicate.upper < delicate.lower * 1.005
