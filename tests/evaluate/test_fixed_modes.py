"""A plant is called hopeless only if it is, and the message gives the true cause."""

import control as ct
import numpy as np
import pytest

import softoolbox as sof
from softoolbox.evaluate.causes import _hidden


def refusal(*args, design=sof.sofstab, **keywords):
    with pytest.raises(sof.NotStabilizable) as caught:
        design(*args, **keywords)
    return str(caught.value)


@pytest.mark.parametrize(
    ("poles", "B", "dt"),
    [
        ([1, -1], [1e-20, 1], 0),
        ([1e-4, -1, -1e4], [1e-12, 1, 1e4], 0),
        ([-1e-12, 1e4], [0, 1], 0),
        ([1 - 1e-12, 300], [0, 1], 1),
        ([1 + 1e-9, 0.5], [1e-18, 1], 1),
    ],
)
def test_weak_couplings_and_slow_poles_are_not_hopeless(poles, B, dt):
    assert not _hidden(np.diag(poles) * 1.0, np.c_[B] * 1.0, np.ones((1, len(B))), dt)


@pytest.mark.parametrize("seed", range(24))
def test_cancellation_in_a_series_is_found_and_a_near_one_is_not(seed):
    rng = np.random.default_rng(seed)
    pole, *lags = 10 ** rng.uniform(-2, 2, 4)
    dt = seed % 2 * 0.1 / max(pole, *lags)
    pole, *lags = np.exp(dt * np.r_[pole, -np.r_[lags]]) if dt else np.r_[pole, -np.r_[lags]]
    for zero, expected in ((pole, [pytest.approx(pole)]), (pole * (1 + 1e-10), [])):
        parts = [ct.ss(pole, 1, 1, 0, dt), ct.ss(lags[0], 1, lags[0] - zero, 1, dt)]
        parts += [ct.ss(lag, 1, 1, 0, dt) for lag in lags[1:]]
        G = ct.series(*(parts[i] for i in rng.permutation(4)))
        assert _hidden(G.A, G.B, G.C, dt) == expected


def test_integrator_against_a_zero():
    A = [[-0.18182, 31.182, 4.4545], [1, 0, 0], [0, 1, 0]]
    message = refusal(ct.ss(A, [1, 0, 0], [0, 4.5455, 0], 0), structure=sof.PID())
    assert "moves: 0. They are the controller's own poles" in message
    assert "minreal" not in message


def test_integrator_in_a_weight():
    P = sof.plant(
        A=[[-1, 0], [-1, 0]], B1=[[0], [1]], B2=[[1], [0]], C1=[[0, 1]], C2=[[-1, 0]], D21=1
    )
    message = refusal(P, design=sof.sofhinf)
    assert "out of sight of y" in message
    assert "weight" in message
    assert "minreal" not in message


def test_an_uncertain_model_is_not_sent_to_minreal():
    G = sof.UncertainStateSpace([ct.ss(np.diag([1, -a]), [0, 1], [1, 1], 0) for a in (1, 2)])
    message = refusal(G)
    assert "out of reach of u" in message
    assert "minreal" not in message


@pytest.mark.parametrize("mode", [[[1]], [[0]], [[0, 2], [-2, 0]], [[1, 1], [0, 1]]])
def test_hidden_modes_among_many_coupled_states(mode):
    rng, n, k = np.random.default_rng(0), 40, len(mode)
    A, B, C = (rng.normal(size=shape) for shape in ((n, n), (n, 1), (1, n)))
    A, Q = A / n**0.5 - 2 * np.eye(n), np.linalg.qr(A)[0]
    A[:k], B[:k], A[:k, :k] = 0, 0, mode
    found = _hidden(Q @ A @ Q.T, Q @ B, C, 0)
    assert np.poly(found) == pytest.approx(np.poly(mode), abs=1e-6)
    A[k - 1, k] = B[k - 1] = 1e-20
    assert k > 1 or not _hidden(A, B, C, 0)
