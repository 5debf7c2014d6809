"""A new pickle does not say where a class lives, so it opens wherever the class has moved to."""

import copy
import dataclasses
import io
import pickle

import control as ct
import pytest

import softoolbox as sof
from softoolbox import compatibility
from tests.designs import RECIPES, made, springs
from tests.released import shown
from tests.test_released import SHOWN, opened

# Once Dask is imported it pickles every exception itself, by the module that defines it.
PERMANENT = {compatibility.__name__, "softoolbox.errors"}


def copied(thing):
    """Return a copy by way of a pickle, which must name no module that could move."""

    class Strict(pickle.Unpickler):
        def find_class(self, module, name):
            assert not module.startswith("softoolbox.") or module in PERMANENT, (
                f"{module}.{name} needs an entry in compatibility.INTERNAL"
            )
            return super().find_class(module, name)

    return Strict(io.BytesIO(pickle.dumps(thing))).load()


@pytest.mark.parametrize("name", [name for name in SHOWN if name.endswith(".pickle")])
def test_models_designs_certificates_goals_structures_and_options(name):
    thing = opened(name)
    assert shown(copied(thing)) == shown(thing)


@pytest.mark.parametrize("kind", RECIPES)
def test_new_designs(kind):
    design = made(kind)
    again = copied(design)
    assert repr(again) == repr(design)
    assert again.certificate.verify()


def test_a_model_keeps_its_uncertainty_and_an_error_its_data():
    assert shown(copied(springs() * springs()[2:, :2])) == shown(springs() * springs()[2:, :2])
    error = copied(sof.NotStabilizable("fixed", [1j]))
    assert (type(error), str(error), error.modes) == (sof.NotStabilizable, "fixed", [1j])


def test_copies_are_as_shallow_or_deep_as_asked():
    goal = sof.Hinf(outputs=[0], weight=ct.tf(1, [1, 1]))
    assert copy.copy(goal).outputs is goal.outputs
    assert copy.deepcopy(goal).outputs is not goal.outputs
    assert copy.deepcopy(goal).outputs == [0]


def test_what_is_computed_on_demand_is_not_stored():
    design = opened("sofhinf.mat")
    before = pickle.dumps(design)
    assert design.lower_bound <= design.gamma
    assert pickle.dumps(design) == before


def test_a_class_may_move_be_renamed_and_gain_fields(monkeypatch):
    for table in ("_named", "_names"):
        monkeypatch.setattr(compatibility, table, dict(getattr(compatibility, table)))

    @dataclasses.dataclass(frozen=True)
    class Before:
        size: int

    @dataclasses.dataclass(frozen=True)
    class After:
        size: int
        limit: float = 2.0
        notes: list = dataclasses.field(default_factory=list)

    unknown = pickle.dumps(sof.Hinf()).replace(b"Hinf", b"Hnew")
    with pytest.raises(LookupError, match="Hnew, which only a later softoolbox has"):
        pickle.loads(unknown)
    compatibility.register({"Thing": Before})
    stored = pickle.dumps(Before(3))
    compatibility.register({"Thing": After})
    assert pickle.loads(stored) == After(3)
