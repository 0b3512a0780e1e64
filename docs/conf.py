"""Sphinx's settings. `make docs` builds the site; the pages are Markdown that also reads well in the repository."""

from importlib.metadata import version as installed

project = "bids-lhmrpf"
author = copyright = "The bids-lhmrpf developers"
release = installed(project)

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]
myst_heading_anchors = 3

autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give shapes, which say more than Any and NDArray
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_copy_source = False
copybutton_exclude = ".gp, .go"
