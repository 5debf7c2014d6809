"""Sphinx settings for the manual."""

import sys
from pathlib import Path

import matplotlib
from sphinx.util import logging

sys.path.insert(0, str(Path(__file__).parent))

import run_examples

import softoolbox

project = "softoolbox"
author = "The softoolbox developers"
release = softoolbox.__version__

extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc"]
exclude_patterns = ["_build"]
default_role = "py:obj"
myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]
autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False
html_theme_options = {"page_width": "1100px", "description": "Simple controllers, with proofs"}


def draw_pictures(app, name, source):
    """Run a page that has pictures, and link it to the new ones in place of the stored ones."""
    page = run_examples.DOCS / f"{name}.md"
    if not run_examples.is_run_by_sphinx(page):
        return
    for complaint in run_examples.complaints(page, run_examples.DOCS / "generated"):
        logging.getLogger(__name__).warning(complaint, location=name)
    for example in run_examples.examples_of(page):
        if link := example.picture:
            source[0] = source[0].replace(f"]({link})", f"](generated/{link})")


def setup(app):
    matplotlib.use("Agg")
    app.connect("source-read", draw_pictures)
