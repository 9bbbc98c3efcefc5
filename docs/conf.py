project = "pyfluid"
extensions = ["myst_parser", "sphinx.ext.autodoc"]
html_theme = "furo"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
myst_heading_anchors = 2
