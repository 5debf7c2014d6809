"""A zpk keeps its roots, or is refused."""

import numpy as np
import pytest
import scipy.signal

import softoolbox as sof
from softoolbox.results.saved.records import cell

matio = pytest.importorskip("matio")
LAGS = np.exp(-np.array([0.5, 1, 2, 3, 4, 5]) * 1e-3)
MODELS = {
    "six lags at 1 kHz": ([], LAGS, np.prod(1 - LAGS), 1e-3),
    "sampled low pass": (*scipy.signal.butter(10, 0.002, output="zpk"), 1e-3),
    "band pass": (*scipy.signal.ellip(7, 1, 60, [0.98, 1], "bandpass", True, "zpk"), 0),
}


def saved(path, zeros, poles, gain, Ts):
    opaque = matio.utils.matclass.MatlabOpaque
    data = {"z": cell([np.reshape(zeros, (-1, 1))]), "p": cell([np.reshape(poles, (-1, 1))])}
    data |= {"k": np.array([[float(gain)]]), "Ts": np.array([[float(Ts)]])}
    G = opaque({"IOSize_": np.ones((1, 2)), "Data_": opaque(data, "ltipack.zpkdata")}, "zpk")
    matio.save_to_mat(str(path), {"G": G}, version="v7")
    return path


@pytest.mark.parametrize("name", MODELS)
def test_crowded_roots_are_realised_and_never_expanded(name, path):
    zeros, poles, gain, Ts = MODELS[name]
    G = sof.read_plant(saved(path, zeros, poles, gain, Ts))
    assert G.nstates == len(poles)
    for x in np.exp(1j * np.linspace(0, 0.007, 8)) if Ts else 1j * np.linspace(0.98, 1, 8):
        found = G.C @ np.linalg.solve(x * np.eye(G.nstates) - G.A, G.B) + G.D
        true = gain * np.prod(x - np.array(zeros)) / np.prod(x - poles)
        assert found.item() == pytest.approx(true, rel=1e-9)
    assert sof.robstab(G).stable
    with pytest.raises(ValueError, match="read_plant"):
        sof.loadmat(path)


def test_a_sampled_integrator_is_expanded(path):
    G = sof.loadmat(saved(path, [-1.0], [1, 0.99, 0.9], 2, 0.01))["G"]
    assert G(2) == pytest.approx(6 / (1.01 * 1.1))


def test_a_complex_model_is_refused(path):
    with pytest.raises(ValueError, match="conjugate pairs"):
        sof.read_plant(saved(path, [], [-1 + 1j, -2 - 1j], 1, 0))
