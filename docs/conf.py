"""The manual and the Python reference as a site: ``sphinx-build -W docs build/site``.

The pages are plain Markdown, so that they read as well in the repository. The site's menu is made
from the tables of index.md and reference.md: to add a page, give it a row there.
"""

import re

import dipy_xst

project = "dipy_xst"
author = "The dipy_xst developers"
release = dipy_xst.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
templates_path = ["_templates"]
myst_heading_anchors = 3
smartquotes = False  # they would turn the two hyphens of an option into a dash

default_role = "literal"
autodoc_typehints = "none"  # the docstrings give the types
autodoc_preserve_defaults = True
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

html_theme = "pydata_sphinx_theme"
html_title = f"{project} {release}"
html_sidebars = {"**": ["pages"]}
html_theme_options = {"navbar_center": [], "secondary_sidebar_items": ["page-toc"]}
html_show_copyright = False
html_copy_source = False


def add_menu(app, page, source):
    """Append a hidden toctree for each section whose table lists pages."""
    if page not in ("index", "reference"):
        return
    for section in re.split(r"^#+ ", source[0], flags=re.M):
        if rows := re.findall(r"^\| \[(.+?)\]\((.+?)\.(?:md|rst)\)", section, flags=re.M):
            caption = [f":caption: {section.splitlines()[0]}"] if page == "index" else []
            entries = [f"{title} <{target}>" for title, target in rows]
            source[0] += "\n".join(["", "```{toctree}", ":hidden:", *caption, *entries, "```", ""])


def setup(app):
    app.connect("source-read", add_menu)
