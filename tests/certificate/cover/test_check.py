"""No damage to a cover, and no loop that is made to defeat a sweep, gets a false claim through."""

from dataclasses import replace

import control as ct
import numpy as np
import pytest

import softoolbox as sof
from softoolbox.certificate.checker import holds
from softoolbox.certificate.cover.cells import EXPANDED, SCALED
from softoolbox.problem.blocks import DynamicBlock, RealBlock
from softoolbox.problem.kinds import Kind
from softoolbox.prove.cover import search
from tests.forms import NO_GAIN, chain, closed_around, covered


def with_cover(claim, **changes):
    cover = replace(claim.evidence[0][0], **changes)
    return replace(claim, bound=cover.bound, evidence=((cover,),))


@pytest.fixture(scope="module", params=[Kind.HINF, Kind.H2])
def claim_and_truth(request):
    """A claim with a real and a dynamic block, and a value that one of its plants reaches."""
    M, kind = chain(2, 0.3, 2), request.param
    family = closed_around(M, RealBlock("k", 0.0, -0.2, 0.2, 1), DynamicBlock("d", (1, 1), 0.1, 1))
    member = ct.ss([], [], [], np.diag([-0.2, -0.1])).lft(M, 2, 2)
    truth = ct.norm(member, "inf" if kind is Kind.HINF else 2)
    return covered(family, kind, 1.3 * truth), truth


def test_a_damaged_cover_proves_no_false_bound(claim_and_truth):
    (claim, truth), rng = claim_and_truth, np.random.default_rng(0)
    cover = claim.evidence[0][0]
    assert holds(claim, NO_GAIN)
    for _ in range(12):
        tree, scalings = cover.tree.copy(), cover.scalings.copy()
        tree[rng.integers(len(tree), size=rng.integers(3))] = rng.choice([SCALED, EXPANDED, 0, 1])
        scalings[rng.random(len(scalings)) < rng.random()] *= rng.choice([0, -1, 1j, 1e-200, 1e200])
        frame = (
            rng.choice([1, 1e-200, 1e200]) * rng.normal(size=(4, 4)) if rng.random() < 0.5 else None
        )
        false = with_cover(claim, bound=0.999 * truth, tree=tree, scalings=scalings, frame=frame)
        assert not holds(false, NO_GAIN)


def test_a_malformed_cover_proves_nothing(claim_and_truth):
    claim, _ = claim_and_truth
    cover = claim.evidence[0][0]
    for changes in [
        {"tree": cover.tree[:-1]},
        {"tree": cover.tree[:0]},
        {"tree": np.append(cover.tree, np.int8(EXPANDED))},
        {"tree": np.where(cover.tree == 0, np.int8(2), cover.tree)},
        {"tree": np.where(cover.tree == EXPANDED, np.int8(-4), cover.tree)},
        {"tree": cover.tree.astype(float)},
        {"scalings": cover.scalings[:-1]},
        {"scalings": np.append(cover.scalings, 1)},
        {"scalings": cover.scalings * 0},
        {"scalings": cover.scalings * np.nan},
        {"frame": np.ones((4, 4))},
        {"frame": np.eye(3)},
        {"frame": np.eye(4, 5)},
        {"bound": np.nan},
    ]:
        assert not holds(with_cover(claim, **changes), NO_GAIN), changes
    assert not holds(replace(claim, bound=0.9 * claim.bound), NO_GAIN)
    assert not holds(replace(claim, evidence=((cover, cover),)), NO_GAIN)


def test_a_loop_with_no_pole_on_the_edge_may_still_be_unstable():
    def family(pole):
        return closed_around(
            ct.ss(pole, [[1, 1]], [[1], [1]], 0), RealBlock("a", 0.0, -0.1, 0.1, 1)
        )

    claim = covered(family(-1), Kind.HINF, 2)
    mirrored = replace(claim.requirement, families=(family(1),))
    assert holds(claim, NO_GAIN)
    assert not holds(replace(claim, requirement=mirrored), NO_GAIN)


def narrow_dip(rng, floor):
    """x'' + c x' + k x = w, where c = floor + (a - a0)^2 for a from 0 to 1."""
    a0, k = rng.uniform(0.1, 0.9), 10 ** rng.uniform(-1, 1)
    A, B = [[0, 1], [-k, -floor]], [[0, 0, 0], [0, -1, 1]]
    M = ct.ss(A, B, [[0, 1], [0, 0], [0, 1]], [[0, 0, 0], [1, 0, 0], [0, 0, 0]])
    return closed_around(M, RealBlock("a", a0, 0.0, 1.0, 2))


@pytest.mark.parametrize("seed", range(2))
def test_a_peak_a_thousandth_of_the_box_wide_is_not_missed(seed):
    """The speed peaks at 1 / c, and c is under twice its floor only within 0.0005 of a0."""
    family, peak = narrow_dip(np.random.default_rng(seed), 2.5e-7), 4e6
    claim = covered(family, Kind.HINF, 1.05 * peak)
    assert holds(claim, NO_GAIN)
    assert not holds(with_cover(claim, bound=0.99 * peak), NO_GAIN)
    assert covered(family, Kind.HINF, 0.99 * peak) is None


@pytest.mark.parametrize("seed", range(3))
def test_an_unstable_island_a_thousandth_of_the_box_wide_is_not_missed(seed, monkeypatch):
    stable, unstable = (narrow_dip(np.random.default_rng(seed), c) for c in (2.5e-7, -2.5e-7))
    claim = covered(stable, Kind.STABILITY, 0)
    assert holds(claim, NO_GAIN)
    moved = replace(claim.requirement, families=(unstable,))
    assert not holds(replace(claim, requirement=moved), NO_GAIN)
    monkeypatch.setattr(search, "PROBES", 0)  # the cells alone must stand in the way
    monkeypatch.setattr(search, "BUDGET", 2.0)
    assert covered(unstable, Kind.STABILITY, 0) is None


@pytest.mark.parametrize("seed", range(3))
def test_a_faint_resonance_with_a_damping_of_a_millionth_is_not_missed(seed):
    """Beside 1 / (s + 1) it shows only within 1e-5 of its frequency, where it adds 5 j."""
    s, top = ct.tf("s"), 10 ** np.random.default_rng(seed).uniform(2, 3)
    G = ct.ss(1 / (s + 1)) + ct.ss(1e-5 * top**2 / (s**2 + 2e-6 * top * s + top**2))
    M = ct.append(G, ct.ss([], [], [], 1)) * np.array([[0, 1], [1, 0]])
    family = closed_around(np.array([[1, 0], [1, 1]]) * M, RealBlock("g", 1.0, 0.9, 1.1, 1))
    peak = 1.1 * abs(G(1j * top))
    claim = covered(family, Kind.HINF, 1.01 * peak)
    assert holds(claim, NO_GAIN)
    assert not holds(with_cover(claim, bound=float(0.999 * peak)), NO_GAIN)


@pytest.mark.parametrize("seed", range(3))
def test_a_supremum_at_infinite_frequency_is_not_missed(seed):
    """(s + 1) / (s + far) rises to 1 beyond any grid, and a gain of up to 1.2 follows it."""
    far = 10 ** np.random.default_rng(seed).uniform(6, 12)
    M = ct.ss(-far, [[0, 1]], [[1 - far], [1 - far]], [[0, 1], [1, 1]])
    family = closed_around(M, RealBlock("g", 1.0, 0.8, 1.2, 1))
    claim = covered(family, Kind.HINF, 1.201)
    assert holds(claim, NO_GAIN)
    assert not holds(with_cover(claim, bound=1.2 - 1e-9), NO_GAIN)


def test_a_saved_cover_is_small_and_still_proves_its_bound(tmp_path):
    springs = sof.append(*(sof.ureal(f"k{i}", 0, plusminus=0.2) for i in range(4)))
    G = springs.lft(chain(4, 0.02, 4), 4, 4)
    design = sof.certify(np.ones((2, 1)) * G * np.ones((1, 2)), [[0.01]], sof.Hinf())
    assert SCALED in design.certificate.claims[0].evidence[0][0].tree
    design.save(tmp_path / "design.mat")
    assert (tmp_path / "design.mat").stat().st_size < 100_000
    loaded = sof.load(tmp_path / "design.mat")
    assert loaded.gamma == design.gamma
    assert loaded.certificate.verify()
