"""Sphinx's settings. The README gives the command."""

import ssprobit

project, release = "ssprobit", ssprobit.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
templates_path = exclude_patterns = ["templates"]
html_theme, html_title, html_show_copyright = "furo", f"ssprobit {release}", False
html_static_path, html_css_files = ["static"], ["manual.css"]

autodoc_typehints = "none"  # the docstrings give the types, without private aliases
maximum_signature_line_length = 90
napoleon_use_ivar, napoleon_use_param = True, False  # which keeps grouped arguments together
default_role = "literal"

# Users never construct these, so their pages show no arguments.
returned = ["ProbitResults", "PosteriorResults", "Coefficients", "ProbitPrediction", "ProbitTotal"]
returned += ["MarginalEffects", "BacktestResults"]
autosummary_context = {
    "returned": returned,
    "with_members": [*returned, "ProbitMLEModel", "Component", "SUN"],
}
