"""Sphinx's settings. The README gives the command."""

import ssprobit

project, release = "ssprobit", ssprobit.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
html_show_copyright = False
autodoc_typehints = "none"  # the docstrings give the types, without private aliases
autodoc_default_options = {"members": True, "inherited-members": "MLEModel,BaseException,tuple"}
napoleon_use_ivar = True
default_role = "literal"
