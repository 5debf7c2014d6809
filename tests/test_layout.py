"""The layers of the package import only what the architecture allows."""

import ast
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
    """Return the modules that these files import, a package's by their own names."""
    nodes = [node for path in paths for node in ast.walk(ast.parse(path.read_text()))]
    return {
        f"{node.module}.{alias.name}".removeprefix("softoolbox.")
        for node in nodes
        if isinstance(node, ast.ImportFrom) and node.module.startswith("softoolbox")
        for alias in node.names
    }


@pytest.mark.parametrize("layer", ALLOWED)
def test_layer(layer):
    used = imports((ROOT / "softoolbox" / layer).rglob("*.py"))
    assert {name.split(".")[0] for name in used} == ALLOWED[layer] | {layer}


def test_the_checker_stands_alone():
    checker = ["certificate", "claims", "validation", "inequalities", "balls"]
    used = imports(ROOT / "softoolbox" / "proof" / f"{name}.py" for name in checker)
    assert {name.split(".")[1] for name in used if not name.startswith("model")} <= set(checker)


def test_the_manual_lists_every_public_name():
    listed = re.findall(r"^\.\. auto\w+:: (\w+)", (ROOT / "docs" / "api.md").read_text(), re.M)
    assert sorted(listed) == sorted(sof.__all__)
