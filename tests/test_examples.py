"""Every example script runs, and so does the code in the README and the manual."""

import inspect
import re
import runpy
import sys

import matplotlib.pyplot as plt
import pytest
from numpydoc.docscrape import FunctionDoc

import softoolbox as sof
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def code_of(page):
    """Return a page's Python blocks. One that needs the reader's own files is marked `py`."""
    return "\n".join(re.findall(r"^```python\n(.*?)^```", page.read_text(), re.M | re.S))


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(plt, "show", lambda: None)
    monkeypatch.setattr(sys, "argv", ["example"])
    yield
    plt.close("all")


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.name)
def test_script(script, capsys):
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out


@pytest.mark.parametrize("page", [page for page in PAGES if code_of(page)], ids=lambda p: p.name)
def test_page(page):
    names = {}
    exec(compile(code_of(page), page.name, "exec"), names)
    designs = [value for value in names.values() if isinstance(value, sof.Design)]
    assert "sof" in names
    assert all(design.certificate.verify() for design in designs)


@pytest.mark.parametrize("name", [n for n in sof.__all__ if inspect.isfunction(getattr(sof, n))])
def test_docstring_lists_the_parameters(name):
    function = getattr(sof, name)
    listed = {each for p in FunctionDoc(function)["Parameters"] for each in p.name.split(", ")}
    assert listed == set(inspect.signature(function).parameters)
