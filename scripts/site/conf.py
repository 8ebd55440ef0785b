"""Sphinx's settings."""

project = html_title = "fw-tensor"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_copyright = html_show_sourcelink = False
myst_heading_anchors = 3
default_role = "code"
autodoc_typehints = "none"  # the docstrings give the types in words
autodoc_member_order = "bysource"
autodoc_class_signature = "separated"
napoleon_use_param = napoleon_use_rtype = False  # types are words here, and no links
napoleon_custom_sections = [("Attributes", "params_style")]
toc_object_entries_show_parents = "hide"
