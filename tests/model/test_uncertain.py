"""An uncertain system keeps its uncertainty exactly, or says why it cannot."""

import copy
import pickle

import control as ct
import numpy as np
import pytest

import softoolbox as sof
from tests.support import random_polytope

rng = np.random.default_rng(0)
U = sof.UncertainStateSpace(
    [
        ct.ss(rng.normal(size=(3, 3)), rng.normal(size=(3, 2)), rng.normal(size=(2, 3)), 0)
        for _ in "abc"
    ]
)
W, lag, M = (
    ct.ss(-1, [[1, 2]], [[1], [3]], np.eye(2) / 4),
    ct.tf(1, [1, 2]),
    rng.normal(size=(2, 2)),
)

OPERATIONS = {
    "negate": lambda g: -g,
    "scale": lambda g: 2 * g * 3 / 4,
    "numpy scale": lambda g: np.float64(2) * g,
    "matrices": lambda g: M @ M * g * M + M,
    "series": lambda g: W * g * W * lag,
    "sum": lambda g: 1 - (W + g - W * W) + g,
    "square": lambda g: g * g,
    "power": lambda g: g**2,
    "index": lambda g: g[0, 1],
    "feedback": lambda g: g.feedback(W),
    "ct.feedback": lambda g: ct.feedback(g, M, 1),
    "ct.series": lambda g: ct.series(W, g, W),
    "ct.parallel": lambda g: ct.parallel(W, g),
    "lft": lambda g: g.lft(lag, 1, 1),
    "append": lambda g: g.append(W),
    "zoh": lambda g: g.sample(0.05),
    "tustin": lambda g: ct.c2d(g, 0.02, "tustin"),
    "euler": lambda g: g.sample(0.1, "euler"),
    "copy": lambda g: g.copy(),
    "deepcopy": copy.deepcopy,
    "augw": lambda g: sof.augw(g, lag, 0.1, W),
}


def assert_close(one, other):
    assert one.dt == other.dt
    for name in "ABCD":
        np.testing.assert_allclose(getattr(one, name), getattr(other, name), atol=1e-8)


@pytest.mark.parametrize("name", OPERATIONS)
def test_operation_is_exact_between_the_vertices(name):
    result = OPERATIONS[name](U)
    assert isinstance(result, sof.UncertainStateSpace)
    for weights in ([1, 0, 0], [0.2, 0.5, 0.3], [0, 0.9, 0.1]):
        assert_close(result.at(weights), OPERATIONS[name](U.at(weights)))
    assert_close(result, result.nominal)


def test_is_its_centroid_to_python_control():
    assert isinstance(U, ct.StateSpace)
    np.testing.assert_allclose(U.A, np.mean([vertex.A for vertex in U.vertices], axis=0))
    np.testing.assert_allclose(*(ct.step_response(g, 1).outputs for g in (U, U.nominal)))
    assert type(U.nominal) is type(U.usample(1)[0]) is ct.StateSpace
    assert "3 vertices" in repr(U)
    assert "3 vertices" in str(U)
    assert "A[0, 0]" in U._repr_html_()


def test_apply_serves_free_functions():
    def wired(g):
        return ct.append(W, ct.feedback(W, g))

    assert_close(U.apply(wired).at([0.1, 0.2, 0.7]), wired(U.at([0.1, 0.2, 0.7])))


@pytest.mark.parametrize(
    "operation",
    [
        lambda g: lag * g[0, 0],
        lambda g: ct.feedback(W, g),
        lambda g: ct.append(W, g),
        ct.ss,
        ct.tf,
        lambda g: ct.augw(g, W),
        lambda g: ct.interconnect([g], connections=False, inplist=[(0, 0)], outlist=[(0, 0)]),
    ],
)
@pytest.mark.filterwarnings("ignore::FutureWarning")  # augw uses a deprecated function itself
def test_free_functions_that_take_the_centroid_are_not_silent(operation):
    with pytest.warns(UserWarning, match="centroid"):
        assert not isinstance(operation(U), sof.UncertainStateSpace)


@pytest.mark.parametrize("operation", [ct.minreal, lambda g: g.to_tf(), lambda g: g.sample(30)])
def test_says_why_it_cannot(operation):
    with pytest.raises(ValueError, match="cannot keep the uncertainty"):
        operation(U)


def test_centroid_cannot_be_edited():
    with pytest.raises(AttributeError, match="vertices"):
        U.copy().A = np.eye(3)
    with pytest.raises(ValueError, match="read-only"):
        U.A[0, 0] = 1


def test_pickle_keeps_the_identity_of_the_uncertainty():
    twin = pickle.loads(pickle.dumps(U))
    assert abs((U - twin).at([0.3, 0.3, 0.4])(1j)).max() < 1e-12


def test_independent_systems_vary_on_their_own():
    other = sof.UncertainStateSpace([W, 2 * W])
    mix, share = np.array([0.2, 0.5, 0.3]), np.array([0.4, 0.6])
    assert_close((U * other).at(np.kron(mix, share)), U.at(mix) * other.at(share))


def test_transfer_functions_mix_by_their_coefficients():
    G = sof.UncertainStateSpace([ct.tf([1, 1], [1, 3, 2]), ct.tf([3, 5], [1, 5, 2])])
    assert G.nominal(1j) == pytest.approx(ct.tf([2, 3], [1, 4, 2])(1j))


def test_box_is_the_hull_of_its_corners():
    def build(k, c, inverse_mass):
        return ct.ss([[0, 1], [-k * inverse_mass, -c]], [[0], [inverse_mass]], [[1, 0]], 0)

    G = sof.UncertainStateSpace.from_parameters(build, k=(1, 4), c=(2, 3), inverse_mass=(5, 6))
    assert_close(G.vertices[1], build(1, 2, 6))
    assert_close(G.vertices[6], build(4, 3, 5))
    weights = np.random.default_rng(0).dirichlet(np.ones(8))
    np.testing.assert_allclose(G.at(weights).A, np.tensordot(weights, [v.A for v in G.vertices], 1))
    assert "c in [2, 3]" in repr(G)
    assert all(1 <= -g.A[1, 0] / g.B[1, 0] <= 4 for g in G.usample(20))


@pytest.mark.parametrize("order", [0, 1])
def test_closed_loop_is_quadratic_where_b2_and_c2_vary(order):
    P = random_polytope(np.random.default_rng(1), 3)
    K, CL, _, _ = sof.sofstab(P, order=order, target=-0.5, starts=2)
    weights = [0.2, 0.3, 0.5]
    assert_close(CL.at(weights), P.at(weights).lft(K))
    assert_close((2 * pickle.loads(pickle.dumps(CL))).at(weights), 2 * P.at(weights).lft(K))
    assert_close(CL.usample(2, seed=4)[1], P.usample(2, seed=4)[1].lft(K))
