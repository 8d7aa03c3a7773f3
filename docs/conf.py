"""Sphinx's settings. Build the site with: ./run sphinx-build -W docs build/site"""

import sys
from pathlib import Path

import fe_sos

del sys.argv[1:]  # Sphinx has read them, and PETSc would take them for its own options
sys.path.insert(0, str(Path(__file__).parent / "_site"))

project = "fe_sos"
author = copyright = "The fe_sos developers"
release = fe_sos.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc", "generated_pages"]
myst_heading_anchors = 3  # links to a heading are spelled as in the repository
smartquotes = False  # the prose has derivatives such as u''

default_role = "py:obj"
autodoc_typehints = "none"  # UFL's objects are Any, and the docstrings say what they are
autodoc_member_order = "bysource"
autosummary_generate = False
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"fe_sos {release}"
html_static_path = ["_site/static"]
html_css_files = ["site.css"]
html_copy_source = html_show_sphinx = False
