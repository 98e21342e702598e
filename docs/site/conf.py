"""Sphinx's settings for `make docs`. The pages are plain Markdown; what a site adds is here."""

import re
from pathlib import Path

import cvmgraph

ROOT = Path(__file__).resolve().parents[2]
PROMISES = (ROOT / "tests" / "public_interface.txt").read_text(encoding="utf-8").splitlines()
REFERENCE = "docs/site/reference"

project = html_title = "cvmgraph"
release = cvmgraph.__version__
nitpicky = True
nitpick_ignore_regex = [("py:class", ".*")]  # the types of other packages
root_doc = "README"
include_patterns = ["README.md", "docs", "docs/**"]
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.mathjax",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",
]

# Equations and the anchors of headings are written as on GitHub.
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4
highlight_language = "text"
smartquotes_action = "D"  # dashes only, so that "numpy" can be copied as it stands

default_role = "literal"
add_module_names = False
toc_object_entries_show_parents = "hide"
autodoc_default_options = {"members": True, "inherited-members": "BaseException, tuple, object"}
autodoc_typehints = "none"
napoleon_numpy_docstring = False
napoleon_use_ivar = True
napoleon_attr_annotations = False

html_theme = "furo"
html_extra_path = ["index.html"]
html_copy_source = False
html_show_copyright = False


def contents(readme):
    """The pages in the order of the README's table, and then any others."""
    listed = re.findall(r"(?m)^\| *\[[^]]*\]\((docs/[\w-]+)\.md\)", readme)
    others = sorted(f"docs/{page.stem}" for page in (ROOT / "docs").glob("*.md"))
    pages = "\n".join(dict.fromkeys([*listed, *others, REFERENCE]))
    return f"\n```{{toctree}}\n:hidden:\n\n{pages}\n```\n"


def linked_names(row):
    return re.sub(r"`([a-zA-Z][\w.]*)`", r"{py:obj}`\1 <cvmgraph.\1>`", row[0])


def add_navigation(app, page, source):
    if page == root_doc:
        source[0] += contents(source[0])
    elif page == "docs/api":
        source[0] = re.sub(r"(?m)^\| `[^|]*", linked_names, source[0])


def hide_private_constructors(app, kind, name, value, options, signature, returned):
    """A class that is recorded without arguments is made only by the library."""
    return ("", None) if kind == "class" and name in PROMISES else None


def keep_colons(app, kind, name, value, options, lines):
    """Napoleon takes a property's words before a colon for its type, so give it an empty type."""
    if kind in {"property", "attribute"} and lines and ": " in lines[0]:
        lines[0] = ": " + lines[0]


def setup(app):
    app.connect("source-read", add_navigation)
    app.connect("autodoc-process-signature", hide_private_constructors)
    app.connect("autodoc-process-docstring", keep_colons, priority=400)
