"""Change each field of valid certificates and files: what is still accepted must still be true.

The truth comes from python-control and NumPy, on a grid over the uncertainty. Each field gets one
seeded change. Set MUTATIONS_PER_FIELD=100 in the environment to try all of them.
"""

import itertools
import math
import os

import control as ct
import numpy as np
import pytest
import scipy.io

import softoolbox as sof
from tests.designs import made
from tests.mutation import FOLDER, at, changed_at, places, raw_variables, variants
from tests.support import is_stable, measured, worst_pole

TRIES = int(os.environ.get("MUTATIONS_PER_FIELD", "1"))
FILES = ["goals-with-polygon", "split", "decentralised"]
CERTIFICATES = [
    *FILES,
    *("goals", "sofstab", "soflqr", "list", "no-states", "feedthrough", "polytope", "box"),
    *("box-with-products", "uncertain-d22", "euler"),
]
NORMS = {goal.kind: goal for goal in (sof.Hinf, sof.H2, sof.EnergyToPeak, sof.PulseToEnergy)}
ROUNDING = 1e-9  # of the sweep, which is in floating point


def mutants(original, seed):
    rng = np.random.default_rng(seed)
    for place in places(original):
        if not isinstance(at(original, place), np.void):  # a struct changes through its fields
            options = variants(at(original, place), rng)
            for index in rng.permutation(len(options))[:TRIES]:
                yield place, changed_at(original, place, lambda _, new=options[index]: new)


def grid(size):
    """Return points spread evenly over a simplex."""
    steps = 4 if size < 4 else 2
    picks = itertools.combinations_with_replacement(range(size), steps)
    return [np.bincount(pick, minlength=size) / steps for pick in picks]


def members(family):
    """Yield plants all over a family. A Bernstein polynomial is a mean over ordered corners."""
    sizes = [simplex.size for simplex in family.domain.simplices]
    for point in itertools.product(*map(grid, sizes)):
        mix = np.ones(1)
        for a, degree in zip(point, family.degrees, strict=True):
            keys = itertools.combinations_with_replacement(range(len(a)), degree)
            powers = [np.bincount(np.array(key, int), minlength=len(a)) for key in keys]
            own = [np.prod(a**p) / math.prod(map(math.factorial, p)) for p in powers]
            mix = np.kron(mix, math.factorial(degree) * np.array(own))
        blocks = zip(*(plant[:9] for plant in family.net), strict=True)
        yield [np.tensordot(mix, np.array(stack), 1) for stack in blocks]


def closed(blocks, gain, dt):
    """Close the loop. A spare input and output keep python-control from meeting empty ones."""
    A, B1, B2, C1, C2, D11, D12, D21, D22 = blocks
    ny, nu = D22.shape
    B, C = (
        np.pad(np.hstack([B1, B2]), ((0, 0), (1, 0))),
        np.pad(np.vstack([C1, C2]), ((1, 0), (0, 0))),
    )
    P = ct.ss(A, B, C, np.pad(np.block([[D11, D12], [D21, D22]]), (1, 0)), dt)
    K = ct.ss(gain[nu:, ny:], gain[nu:, :ny], gain[:nu, ny:], gain[:nu, :ny], dt)
    return P.lft(K, nu, ny)


def assert_meets(loop, requirement, bound):
    assert is_stable(loop)
    if requirement.kind == "region":
        region, poles = requirement.region, loop.poles().astype(complex)
        s = np.log(poles) / loop.dt if loop.dt else poles
        assert (s.real < -region.decay).all()
        assert (-s.real > region.damping * abs(s)).all()
        assert (abs(s) < (region.max_frequency or np.inf)).all()
    elif requirement.kind == "stability":
        assert worst_pole(loop) <= bound + ROUNDING
    else:
        assert requirement.kind == "hinf" or loop.dt or abs(loop.D).max() < 1e-12
        power = 2 if requirement.kind == "lq" else 1
        assert measured(NORMS.get(requirement.kind, sof.H2), loop) ** power <= bound + ROUNDING


def assert_true(certificate, unchanged=()):
    assert any(claim.requirement.cap is None for claim in certificate.claims)
    for claim in certificate.claims:
        requirement = claim.requirement
        assert claim.bound <= (certificate.bound if requirement.cap is None else requirement.cap)
        assert requirement.families
        for family in () if claim in unchanged else requirement.families:
            (dt,) = {plant.dt for plant in family.net}
            for blocks in members(family):
                assert_meets(closed(blocks, certificate.gain, dt), requirement, claim.bound)


@pytest.mark.parametrize("name", CERTIFICATES)
def test_a_changed_certificate_fails_or_is_true(name):
    original, verdicts = sof.load(FOLDER / f"{name}.mat").certificate, set()
    assert_true(original)
    for place, mutant in mutants(original, CERTIFICATES.index(name)):
        verdicts.add(verdict := mutant.verify())
        # Most changes that pass are to names and evidence, which leave the claims as they were.
        if verdict and not {"evidence", "label", "identity", "names", "values"} & set(place):
            print(place)
            assert_true(mutant, original.claims if mutant.gain is original.gain else ())
    assert {False} <= verdicts <= {False, True}


def assert_shows_the_truth(design, original):
    """One field cannot change a design's plant or controller, since a file holds each twice."""
    assert_true(design.certificate)
    assert design.gamma == original.gamma >= design.info.achieved
    assert design.K(1j) == pytest.approx(original.K(1j), rel=1e-9)
    assert design.parameters.items() <= original.parameters.items()
    for label in design.info.goals:
        assert label in original.info.goals
    assert "proved" in repr(design)


@pytest.mark.parametrize("name", FILES if TRIES == 1 else CERTIFICATES)
def test_a_changed_file_is_refused_or_true(name, tmp_path):
    source, path, refusals = FOLDER / f"{name}.mat", tmp_path / "changed.mat", []
    original = sof.load(source)
    for place, mutant in mutants(raw_variables(source), CERTIFICATES.index(name)):
        scipy.io.savemat(path, mutant)
        try:
            design = sof.load(path)
        except ValueError as error:
            refusals.append(str(error))
        else:
            print(place)
            assert_shows_the_truth(design, original)
    assert refusals
    assert all(refusal.startswith(str(path)) for refusal in refusals)


def test_a_changed_diagram_is_refused_or_shows_what_is_proved(tmp_path):
    original, source, path = made("tuned"), tmp_path / "tuned.mat", tmp_path / "changed.mat"
    original.save(source)
    variables, refusals = raw_variables(source), 0
    chosen = [(place, each) for place, each in mutants(variables, 0) if "diagram" in place]
    for place, mutant in chosen[:: 1 if TRIES > 1 else 5]:
        scipy.io.savemat(path, mutant)
        try:
            design = sof.load(path)
        except ValueError:
            refusals += 1
            continue
        print(place)
        assert list(design.info.goals.values()) == list(original.info.goals.values())
        assert design.K(1j) == pytest.approx(original.K(1j), rel=1e-9)
        assert design.CL(1j) == pytest.approx(original.CL(1j), rel=1e-9)
        assert "proved" in repr(design)
    assert refusals
