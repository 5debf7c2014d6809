"""From a file that MATLAB wrote to a tuned loop that follows its set point."""

import control as ct
import pytest

import softoolbox as sof
from tests.support import public_file


@pytest.mark.parametrize(("name", "bandwidth"), [("motor_ss", 20.0), ("pitch_ss", 0.5)])
def test_file_to_pid_to_step_response(name, bandwidth):
    G = sof.loadmat(public_file("matlab", "ss_models.mat"))[name]
    P = sof.augw(G, W1=sof.makeweight(100, bandwidth, 0.5), W2=0.01)
    design = sof.structured_gain(P, structure=sof.PID(), starts=8)
    response = ct.step_response(ct.feedback(G * design.K, 1), 100 / bandwidth)
    assert design.gamma < 1
    assert response.outputs[-1] == pytest.approx(1, abs=0.02)
    assert response.outputs.max() < 1.3
