"""A global bound that is forged, or whose evidence is changed, does not verify."""

import pickle
from dataclasses import replace
from functools import cache

import control as ct
import numpy as np
import pytest
import scipy.io

import softoolbox as sof
from softoolbox.certificate.exclusion.evidence import Rule
from tests.designs import spring
from tests.test_compatibility import copied


@cache
def design():
    limit = sof.Hinf(outputs=0) <= 0.5
    return sof.sofh2(spring(1, 0.1), subject_to=limit, max_gain=20, method="global", starts=1)


def with_terms(change):
    partition = design().certificate.partition
    terms = tuple(filter(None, map(change, partition.terms)))
    return replace(design().certificate, partition=replace(partition, terms=terms))


def with_partition(**fields):
    return replace(
        design().certificate, partition=replace(design().certificate.partition, **fields)
    )


def at_level(bound):
    """Raise the levels of the terms along with the bound, as a careful forger would."""
    raised = with_terms(lambda t: t if t.goal else replace(t, levels=t.levels.clip(min=bound)))
    return replace(raised, global_bound=bound)


def other_box(**fields):
    return with_partition(box=replace(design().certificate.partition.box, **fields))


FORGERIES = {
    "higher": lambda c: replace(c, global_bound=1.005 * c.global_bound),
    "higher, with its levels": lambda c: at_level(c.bound),
    "above gamma": lambda c: at_level(2 * c.bound),
    "not a number": lambda c: replace(c, global_bound=np.nan),
    "no evidence": lambda c: replace(c, partition=None),
    "no terms": lambda c: with_terms(lambda t: None),
    "a leaf left out": lambda c: with_terms(lambda t: replace(t, leaves=t.leaves.clip(min=1))),
    "a constraint dropped": lambda c: replace(c, claims=c.claims[:1]),
    "a tighter cap": lambda c: with_terms(lambda t: replace(t, levels=t.levels * (1 - t.goal / 9))),
    "negative weights": lambda c: with_terms(lambda t: replace(t, weights=-t.weights)),
    "points left of the axis": lambda c: with_terms(
        lambda t: replace(t, data=t.data - 1e-3 * (t.rule is Rule.PEAK))
    ),
    "a rule of another goal": lambda c: with_terms(lambda t: replace(t, goal=0)),
    "a tree cut short": lambda c: with_partition(tree=c.partition.tree[:-1]),
    "one leaf": lambda c: with_partition(tree=np.array([-1], np.int8)),
    "a wider box": lambda c: other_box(upper=2 * c.partition.box.upper),
    "an empty box": lambda c: other_box(lower=c.partition.box.upper + 1),
}


def test_the_true_one_verifies_also_by_way_of_a_pickle():
    assert at_level(design().global_bound).verify()
    assert copied(design()).certificate.verify()
    assert pickle.loads(pickle.dumps(design())).global_bound == design().global_bound


@pytest.mark.parametrize("name", FORGERIES)
def test_a_forgery_fails(name):
    assert FORGERIES[name](design().certificate).verify() is False


def test_a_proof_of_infeasibility_holds_for_its_own_box_only():
    with pytest.raises(sof.Infeasible) as caught:
        sof.sofstab(ct.tf(1, [1, -2]), max_gain=1.9, method="global", starts=1)
    certificate = copied(caught.value).certificate
    box = replace(certificate.partition.box, lower=np.array([-2.1]))
    assert certificate.verify()
    assert not replace(certificate, partition=replace(certificate.partition, box=box)).verify()
    assert not replace(certificate, requirements=()).verify()
    assert not replace(certificate, partition=None).verify()


def test_it_is_saved_and_a_file_with_another_bound_is_refused(path):
    design().save(path)
    loaded = sof.load(path)
    assert loaded.global_bound == design().global_bound
    assert repr(loaded) == repr(design())
    assert "no parameters within the bounds beat" in repr(loaded)
    variables = {k: v for k, v in scipy.io.loadmat(path).items() if not k.startswith("_")}
    variables["certificate"]["global_bound"][0, 0] *= 1.005
    scipy.io.savemat(path, variables, long_field_names=True)
    with pytest.raises(ValueError, match="does not verify"):
        sof.load(path)
