"""Open the pickles of release 0.1, which name classes by the modules that held them then."""

from __future__ import annotations

import importlib
import sys
from functools import partial
from types import ModuleType
from typing import Any

# Where to look for the names of each old module.
MOVED = {
    "analysis": ["api.analysis"],
    "design": ["api.design", "results.record"],
    "direct": [],
    "direct.options": ["methods.direct.options"],
    "lmi": [],
    "lmi.options": ["methods.choice"],
    "model": [],
    "model.domain": ["numerics.domain"],
    "model.family": ["problem.polynomial_family"],
    "model.goals": ["modeling.goals"],
    "model.plant": ["problem.plant"],
    "model.problem": ["problem.problem"],
    "model.structures": ["modeling.structures"],
    "model.systems": ["modeling.systems"],
    "model.uncertain": ["modeling.uncertain.state_space"],
    "model.wiring": ["modeling.signals"],
    "proof": [],
    "proof.certificate": ["certificate.checker", "certificate.claims"],
}
RENAMED = {"Family": "PolynomialFamily", "Wiring": "NamedPlants"}


def _find(homes: list[str], name: str) -> Any:
    for home in homes:
        module = importlib.import_module(f"softoolbox.{home}")
        if not name.startswith("__") and hasattr(module, RENAMED.get(name, name)):
            return getattr(module, RENAMED.get(name, name))
    raise AttributeError(name)


def _set_state(instance: Any, state: dict[str, Any]) -> None:
    from softoolbox.problem.kinds import Kind

    fields = {
        {"_wiring": "_named", "fence": "polygon"}.get(name, name): value
        for name, value in state.items()
    }
    if "kind" in fields:
        fields["kind"] = Kind(fields["kind"])
    vars(instance).update(fields)


for _old, _homes in MOVED.items():
    _module = sys.modules[f"softoolbox.{_old}"] = ModuleType(f"softoolbox.{_old}")
    vars(_module).update(__getattr__=partial(_find, _homes), __path__=[])
for _home, _name in [
    ("api.design", "Design"),
    ("api.design", "Attempt"),
    ("problem.problem", "Requirement"),
    ("certificate.claims", "Claim"),
]:
    _find([_home], _name).__setstate__ = _set_state
