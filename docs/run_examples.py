"""Run the examples in the manual's pages, and compare what they print with what the pages show.

As a command, it rewrites the outputs that no longer agree and redraws the pictures:

    python docs/run_examples.py [PAGE ...]

contributing.md describes how a page marks its examples.
"""

from __future__ import annotations

import contextlib
import io
import math
import re
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.pyplot as plt

import softoolbox as sof

DOCS = Path(__file__).resolve().parent
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]

EXAMPLE = re.compile(
    r"^```python\n(?P<code>.*?)^```\n"
    r"(?P<fenced>(?:\n```text\n(?P<shown>.*?)^```\n)?)"
    r"(?:\n!\[[^\]]*\]\((?P<picture>[^)]+\.png)\)$)?",
    re.MULTILINE | re.DOTALL,
)
NUMBER = re.compile(r"([-+]?\d+\.?\d*(?:e[-+]?\d+)?)")
# The parts of a report that depend on the processor: how the search went, and which plant is called
# the worst, since several tie at an optimum.
VARIABLE = re.compile(
    r"\d+ steps, [\d.]+ s|worst at[ :].*|matters:.*|^  stopped .*(?:\n {14}.*)*", re.MULTILINE
)
# A proof can take another slack on another processor, which moves gamma by almost 1%.
RELATIVE_TOLERANCE = 0.02
# Under this, a number is what rounding left of a zero.
ABSOLUTE_TOLERANCE = 1e-9
DOTS_PER_INCH = 90


class Example(NamedTuple):
    """A block of code, the output and picture under it, and where that output stands."""

    line: int
    code: str
    shown: str
    picture: str | None
    output_span: tuple[int, int]


def examples_of(page: Path) -> list[Example]:
    text = page.read_text(encoding="utf-8")
    return [
        Example(
            text.count("\n", 0, match.start("code")) + 1,
            match["code"],
            match["shown"] or "",
            match["picture"],
            match.span("fenced"),
        )
        for match in EXAMPLE.finditer(text)
    ]


def is_run_by_sphinx(page: Path) -> bool:
    """Whether the build needs the page's pictures. The tests run every other page."""
    return page.parent == DOCS and any(example.picture for example in examples_of(page))


def run(page: Path, pictures: Path) -> list[tuple[Example, str]]:
    """Run a page's examples in turn, and return each that shows other than it prints, with that.

    Each picture is saved where its link leads from the folder `pictures`.
    """
    names: dict[str, Any] = {}
    outdated = []
    with (
        tempfile.TemporaryDirectory() as scratch,
        contextlib.chdir(scratch),
        warnings.catch_warnings(action="error"),
    ):
        for example in examples_of(page):
            # The blank lines make a traceback name the right line of the page.
            code = compile("\n" * (example.line - 1) + example.code, page, "exec")
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(code, names)
            if example.picture:
                _save_figure(pictures / example.picture)
            plt.close("all")
            if not agree(example.shown, printed.getvalue()):
                outdated.append((example, printed.getvalue()))
    for name, value in names.items():
        if isinstance(value, sof.Design) and not value.certificate.verify():
            raise AssertionError(f"the certificate of {name} in {page.name} does not verify")
    return outdated


def _save_figure(path: Path) -> None:
    if len(plt.get_fignums()) != 1:
        raise AssertionError(f"the example above {path.name} must draw exactly one figure")
    path.parent.mkdir(parents=True, exist_ok=True)
    plt.savefig(path, dpi=DOTS_PER_INCH, metadata={"Software": None})


def agree(shown: str, printed: str) -> bool:
    """Whether two outputs have the same words, and the same numbers within the tolerances."""
    first, second = (NUMBER.split(VARIABLE.sub("", text)) for text in (shown, printed))
    words = [["".join(part.split()) for part in parts[::2]] for parts in (first, second)]
    return words[0] == words[1] and all(map(_are_close, first[1::2], second[1::2]))


def _are_close(first: str, second: str) -> bool:
    # A value on the edge may round either way, so one unit of the last decimal is allowed too.
    decimals = max(len(number.partition(".")[2]) for number in (first, second))
    unit = 1.01 * 10.0**-decimals if decimals and "e" not in first + second else 0.0
    slack = max(unit, ABSOLUTE_TOLERANCE)
    return math.isclose(float(first), float(second), rel_tol=RELATIVE_TOLERANCE, abs_tol=slack)


def complaints(page: Path, pictures: Path) -> list[str]:
    """Run a page, and return a message for each output that is out of date."""
    return [
        f"The example at {page.name}:{example.line} prints\n{printed}\nbut the page shows\n"
        f"{example.shown}\nIf the new output is right, run `make refresh`."
        for example, printed in run(page, pictures)
    ]


def refresh(page: Path) -> None:
    """Redraw a page's pictures, and rewrite just those outputs that no longer agree."""
    text = page.read_text(encoding="utf-8")
    for example, printed in reversed(run(page, page.parent)):
        start, end = example.output_span
        lines = "".join(line.rstrip() + "\n" for line in printed.splitlines())
        text = text[:start] + (lines and f"\n```text\n{lines}```\n") + text[end:]
        print(f"{page.name}:{example.line}: new output")
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    plt.switch_backend("Agg")
    for each in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        refresh(each)
