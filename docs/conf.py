"""Sphinx's settings for the site. `make docs` builds it into build/site."""

import re
from pathlib import Path

from integrativefpm import __version__

project = "integrativefpm"
release = __version__
html_title = f"{project} {release}"
html_show_copyright = False

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",  # copies MathJax into the site, so that it needs no network
]

# The source folder is the whole checkout, so that the links between pages also work on a code host.
root_doc = "docs/index"
include_patterns = ["docs/**", "vignettes/*.md", "README.md", "CHANGELOG.md", "CONTRIBUTING.md"]
exclude_patterns = ["docs/_templates"]
templates_path = [str(Path(__file__).with_name("_templates"))]

myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_digits = False  # so that amounts of money stay text
myst_heading_anchors = 3

default_role = "py:obj"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False

html_theme = "furo"
html_extra_path = ["_extra"]
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_copy_source = False


def _without_private_fields(app, what, name, value, options, signature, returns):
    """Users never construct a result, so its class is shown without its private arguments."""
    if what == "class" and signature and re.search(r"[( ]_\w", signature):
        return "", None
    return None


def setup(app):
    app.connect("autodoc-process-signature", _without_private_fields)
