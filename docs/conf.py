"""Sphinx's settings for the manual, which `python ci/manual.py` builds."""

import xtail

project = "xtail"
author = project_copyright = "The xtail developers"
release = xtail.__version__

extensions = ["myst_parser", "sphinx.ext.autosummary", "sphinx.ext.napoleon", "sphinx_copybutton"]
myst_heading_anchors = 3
default_role = "py:obj"
autodoc_typehints = "none"
napoleon_use_rtype = False
copybutton_exclude = ".linenos, .gp, .go"

html_theme = "furo"
html_title = "xtail"
