"""The layers of the package import only what the architecture allows."""

import re

import pytest

import softoolbox as sof
from tests.support import ROOT

ALLOWED = {
    "model": set(),
    "measure": {"model"},
    "direct": {"model", "measure", "workers"},
    "lmi": {"model", "measure"},
    "proof": {"model", "measure"},
}


def imports(paths):
    pattern = re.compile(r"^\s*(?:from|import) softoolbox\.([\w.]+)", re.M)
    return {name for path in paths for name in pattern.findall(path.read_text())}


@pytest.mark.parametrize("layer", ALLOWED)
def test_layer(layer):
    used = imports((ROOT / "softoolbox" / layer).rglob("*.py"))
    assert {name.split(".")[0] for name in used} == ALLOWED[layer] | {layer}


def test_the_checker_stands_alone():
    checker = ["certificate", "inequalities", "balls"]
    used = imports(ROOT / "softoolbox" / "proof" / f"{name}.py" for name in checker)
    assert {name for name in used if not name.startswith("model")} <= {
        f"proof.{n}" for n in checker
    }


def test_the_manual_lists_every_public_name():
    listed = re.findall(r"^\.\. auto\w+:: (\w+)", (ROOT / "docs" / "api.md").read_text(), re.M)
    assert sorted(listed) == sorted(sof.__all__)
