import control as ct
import numpy as np
import pytest

import softoolbox as sof
from tests.support import is_stable


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize(("low", "high"), [(100, 0.25), (0.01, 8), (5, 0), (0, 5)])
def test_makeweight_meets_its_three_gains(low, high, dt, order):
    W = sof.makeweight(low, [3, 2], high, dt, order)
    points = [1, np.exp(3j * dt), -1] if dt else [0, 3j, 1e12j]
    np.testing.assert_allclose(abs(W(points)), [low, 2, high], atol=1e-6)
    assert is_stable(W)


def test_augw_closes_to_the_mixed_sensitivity_of_negative_feedback():
    G, K = ct.tf([1, 2], [1, 1]), ct.tf([2, 1], [1, 3])
    W1, W3, s = ct.tf(1, [1, 0.1]), ct.tf([1, 1], [1, 10]), 0.7j
    S = 1 / (1 + G(s) * K(s))
    expected = [[W1(s) * S], [0.3 * K(s) * S], [W3(s) * (1 - S)]]
    np.testing.assert_allclose(sof.augw(G, W1, 0.3, W3).lft(K)(s), expected)
