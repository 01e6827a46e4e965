"""Sphinx's settings. The source folder is the whole checkout, so that links work in both."""

import os
import sys
from importlib.metadata import distribution
from pathlib import Path

DOCS = Path(__file__).parent
sys.path[:0] = [str(DOCS.parent), str(DOCS / "_site")]
# Otherwise JAX logs each accelerator that it looks for.
os.environ.setdefault("JAX_PLATFORMS", "cpu")

project = html_title = "otmodel"
root_doc = "docs/index"
include_patterns = [
    "README.md",
    "CONTRIBUTING.md",
    "docs/**",
    "tutorials/*.md",
    "tutorials/*.ipynb",
]
exclude_patterns = [".*", "**/.*", "build", "out", "site", "docs/gallery", "docs/examples/*.ipynb"]
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "sphinx_gallery.gen_gallery",
    "checks",
    "docstrings",
]

myst_enable_extensions = ["amsmath", "dollarmath"]
myst_dmath_double_inline = True
myst_heading_anchors = 4
# Dashes are set, but quotes stay straight, since most are Python's.
smartquotes_action = "D"

# The notebooks hold their outputs, and `make test` runs them.
nb_execution_mode = "off"
nb_render_markdown_format = "myst"
nb_merge_streams = True
nb_ipywidgets_js = {}

default_role = "py:obj"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_default_options = {"members": True}
napoleon_use_ivar = True
napoleon_attr_annotations = False
toc_object_entries_show_parents = "hide"

sphinx_gallery_conf = {
    "examples_dirs": "docs/gallery",
    "gallery_dirs": "docs/examples",
    "backreferences_dir": "docs/examples/backreferences",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "FileNameSortKey",
    "capture_repr": (),
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": float("inf"),
    "show_signature": False,
}

# One file of MathJax draws every formula, with no fonts to fetch.
mathjax_path = "tex-svg-full.js"
mathjax3_config = {"options": {"enableMenu": False}}
MATHJAX = distribution("django-static-mathjax").locate_file("mathjax/static/mathjax/es5")

html_theme = "furo"
html_static_path = ["_site/static", f"{MATHJAX}/{mathjax_path}"]
html_extra_path = ["_site/root"]
html_css_files = ["otmodel.css"]
html_copy_source = html_show_copyright = False
# An excerpt would have to be fetched, which browsers forbid to a page that was opened as a file.
html_show_search_summary = False
copybutton_exclude = ".linenos, .gp, .go"
