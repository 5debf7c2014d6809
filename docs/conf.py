"""Sphinx settings for the manual."""

import softoolbox

project = "softoolbox"
author = "The softoolbox developers"
release = softoolbox.__version__

extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc"]
exclude_patterns = ["_build"]
default_role = "py:obj"
myst_heading_anchors = 2
myst_enable_extensions = ["dollarmath"]
autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False
html_theme_options = {"page_width": "1100px", "description": "Simple controllers, with proofs"}
