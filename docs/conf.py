"""Sphinx's settings, for ``make docs``. The pages themselves are plain Markdown."""

import mcnoma

project, release = "mcnoma", mcnoma.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title, html_show_copyright = "furo", f"mcnoma {release}", False

myst_heading_anchors = 3
nb_execution_mode, nb_execution_timeout, nb_execution_raise_on_error = "force", 900, True
nb_output_stderr = "remove"  # a first run says that it is compiling

autodoc_member_order, autodoc_typehints = "bysource", "none"
autodoc_default_options = {"members": True, "imported-members": True}
napoleon_use_ivar = True
napoleon_attr_annotations = False  # an array's full type says less than its text
