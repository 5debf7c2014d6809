"""Transfer matrices that are to be mixed are realised in one structure."""

import math

import control as ct
import numpy as np
import pytest

import softoolbox as sof
from softoolbox.modeling.uncertain.vertices import alike

s, z = ct.tf("s"), ct.tf([1, 0], 1, 0.001)
W, V, one = (s + 3) / (s + 0.03), 1 / (0.01 * s + 1), ct.tf(1, 1, 0)


def lag(a):
    return 1 / (s + a)


def pendulum(a):
    return ct.tf([[[1]], [[1, 0]]], [[[1, 0, -a]], [[1, 0, -a]]])


STRUCTURES = {
    "column": (lambda a: [[lag(-a)], [s * lag(-a)]], 1),
    "row": (lambda a: [[lag(-a), a * lag(-a)]], 1),
    "rank one": (lambda a: [[lag(-a), 0.3 * lag(-a)], [2 * lag(-a), 0.6 * lag(-a)]], 1),
    "cart": (lambda a: [[(s**2 - 9.8) / (s**2 * (s**2 - 0.7 * a))], [1 / (s**2 - 0.7 * a)]], 4),
    "common factor": (lambda a: [[lag(-0.1 * a) * lag(0.3)], [lag(-0.1 * a) * lag(7.1)]], 3),
    "poles meet": (lambda a: [[lag(a)], [lag(2)]], 2),
    "more poles meet": (lambda a: [[lag(-0.3) * lag(a)], [lag(-0.3) * lag(2)]], 3),
    "zero gain": (lambda a: [[(a - 2) * lag(1)]], 1),
    "zero entry": (lambda a: [[(a - 2) * lag(a)], [lag(a)]], 1),
    "zero coefficient": (lambda a: [[((a - 2) * s + 1) / (s**2 + (a - 1) * s + a - 3)]], 2),
    "weighted": (lambda a: [[W, -W * lag(-a)], [one, -lag(-a)]], 3),
    "sampled": (lambda a: [[1 / (z - 1 - a / 1e3) / (z - 0.99)], [1 / (z - 1 - a / 1e3)]], 2),
}


@pytest.mark.parametrize("case", STRUCTURES)
def test_order_and_response(case):
    build, order = STRUCTURES[case]
    given = [ct.combine_tf(build(a)) for a in (2, 1, 3)]
    plants, _, _ = alike([("G", G) for G in given])
    for plant, G in zip(plants, given, strict=True):
        assert plant.nstates == order
        assert ct.ss(*plant.whole)(1 + 0.1j) == pytest.approx(G(1 + 0.1j), rel=1e-11)
    middle, *ends = (plant.whole for plant in plants)
    for M, low, high in zip(middle, *ends, strict=True):
        assert pytest.approx((low + high) / 2, abs=1e-13) == M


def test_one_input_and_output_keep_the_companion_form():
    (plant,), _, _ = alike([("G", ct.tf([2, 8, 4], [2, 6, 10]))])
    expected = [[[-3, -5], [1, 0]], [[1], [0]], [[1, -3]], [[1]]]
    assert all(map(np.array_equal, plant.whole, expected))


def test_an_uncertain_pendulum_is_stabilised():
    G = sof.UncertainStateSpace.from_parameters(pendulum, a=(1, 2))
    assert sof.robstab(G.feedback([[3, 3]])).stable
    assert sof.sofstab(G).certificate.verify()


def test_a_spare_unstable_mode_is_kept_with_a_warning():
    given = [ct.combine_tf([[W * G * V, W * G], [G * V, G]]) for G in (lag(-1), lag(-2))]
    with pytest.warns(UserWarning, match="both rows and columns") as caught:
        model = sof.UncertainStateSpace(given)
    assert caught[0].filename == __file__
    for vertex, G in zip(model.vertices, given, strict=True):
        assert vertex(2j) == pytest.approx(G(2j), rel=1e-11)
    middle = lag(-1.5)
    assert model.nominal(2j)[1, 1] == pytest.approx(middle(2j), rel=1e-11)


def test_forgotten_poles_are_not_made_up():
    with pytest.raises(ValueError, match="where a numerator is 0"):
        sof.UncertainStateSpace([0 * lag(1), lag(2), lag(3)])


def test_slow_sampled_poles_survive_a_leading_coefficient():
    den = 0.7 * np.poly(1 - 1e-3 * np.arange(1, 6))
    (plant,), _, _ = alike([("G", ct.tf(1, den, 0.001))])
    assert ct.ss(*plant.whole)(1) == pytest.approx(1 / math.fsum(den), rel=1e-9)
