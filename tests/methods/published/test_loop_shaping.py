"""The sweep and cone complementarity against their paper's table and closed forms."""

import control as ct
import numpy as np
import pytest

import softoolbox as sof
from benchmarks.published import PRINTED, read
from tests.support import public_file, swept_hinf

BOTH = ["alpha-sweep", "cone-complementarity"]


def aircraft(name):
    return read(public_file("compleib", f"{name}.mat"))


def four_block(G, K):
    """Return the norm of [K; I] (I - G K)^-1 [G, I]."""
    (ny, nu), A, B, C = G.D.shape, G.A, G.B, G.C
    out = np.vstack([K, np.eye(ny)])
    return swept_hinf(
        ct.ss(A + B @ K @ C, B @ np.c_[np.eye(nu), K], out @ C, out @ np.eye(ny, nu + ny, nu))
    )


@pytest.mark.parametrize("name", ["AC3", "AC4"])
def test_the_plain_sweep_reproduces_the_table(name):
    design = sof.loopsyn_static(aircraft(name), method=sof.AlphaSweep(refine=False))
    alphas, costs = np.array(design.info.history).T
    assert design.gamma == pytest.approx(PRINTED[name][1], rel=0.02)
    assert alphas == pytest.approx(np.geomspace(0.01, 100, 80))
    assert design.info.details["alpha"] == alphas[costs.argmin()]


def test_refinement_beats_the_printed_figure_on_a_badly_scaled_plant():
    G = aircraft("AC5")
    design = sof.loopsyn_static(G, method="alpha-sweep")
    assert four_block(G, design.gain) <= design.gamma < 3421


def test_a_large_plant_whose_states_differ_widely_in_size():
    design = sof.loopsyn_static(aircraft("AC13"), method=sof.AlphaSweep([0.8], refine=False))
    assert design.gamma < 1.02 * PRINTED["AC13"][1]


def test_the_transposed_plant_succeeds_where_the_plant_does_not():
    G, alphas = aircraft("NN1"), [0.3, 1.0]
    with pytest.raises(sof.NoSolutionFound, match="alpha"):
        sof.loopsyn_static(G, method=sof.AlphaSweep(alphas, transpose=False))
    design = sof.loopsyn_static(G, method=sof.AlphaSweep(alphas))
    assert four_block(G, design.gain) == pytest.approx(design.info.method_bound, rel=1e-4)


@pytest.mark.parametrize("name", ["AC1", "AC3", "AC4", "AC15", "AC17"])
def test_cone_complementarity_beats_its_printed_column(name):
    G = aircraft(name)
    design = sof.loopsyn_static(G, method="cone-complementarity")
    assert four_block(G, design.gain) <= design.info.method_bound <= PRINTED[name][0]


@pytest.mark.parametrize("method", [sof.AlphaSweep([1.0]), "cone-complementarity"])
def test_weights_and_spare_states(method):
    # The weights cancel the lag and leave 6 / s, whose least cost is sqrt(2) at Ks = -1.
    G, W1 = ct.tf(1, [1, 1]), ct.tf([2, 2], [1, 0])
    design = sof.loopsyn_static(G, W1, 3, method=method)
    assert (design.gamma, design.gain[0, 0]) == pytest.approx((2**0.5, -1), rel=2e-3)
    assert design.K(1j) == pytest.approx(3 * design.gain[0, 0] * W1(1j))


@pytest.mark.parametrize("method", BOTH)
def test_a_plant_that_u_does_not_reach(method):
    design = sof.loopsyn_static(ct.ss(-1, 0, 1, 0), method=method)
    assert (design.gain[0, 0], design.gamma) == pytest.approx((0, 1), abs=1e-3)


@pytest.mark.parametrize(
    "method", [sof.AlphaSweep([0.1, 1]), sof.ConeComplementarity(max_iterations=5)]
)
def test_no_gain_stabilises_a_double_integrator(method):
    with pytest.raises(sof.NoSolutionFound):
        sof.loopsyn_static(ct.tf(1, [1, 0, 0]), method=method)
