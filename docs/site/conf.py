"""Sphinx's settings. `tests/tools/build_site.py` gathers the pages, and runs Sphinx on them."""

import re

from docutils import nodes
from sphinx.addnodes import desc_addname, pending_xref
from sphinx.application import Sphinx

import gltkit

project, release = "gltkit", gltkit.__version__
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "sphinx-mathjax-offline",
]
include_patterns = ["*.md", "docs/*.md", "notebooks/*.ipynb", "reference/*.rst"]
smartquotes_action = "D"  # Dashes only: straight quotes can be copied into code.

myst_enable_extensions = ["amsmath", "dollarmath"]
myst_dmath_double_inline = True
myst_heading_anchors = 4  # The anchors that a forge makes
nb_execution_mode = "off"  # They arrive executed.

default_role = "py:obj"  # `name` in a docstring is a link if there is such a name.
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # The docstrings give the types in words.
autosummary_generate = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = False
napoleon_use_rtype = False

html_theme = "furo"
html_title = f"gltkit {release}"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_js_files = [("figures.js", {"defer": "defer"})]
html_favicon = "_static/icon.svg"
html_copy_source = html_show_copyright = html_domain_indices = html_use_index = False
copybutton_exclude = ".linenos, .gp, .go"
copybutton_selector = "div:not(.output) > div.highlight > pre"


def link_manual(app: Sphinx, what: str, name: str, obj: object, options: dict, lines: list) -> None:
    """In a docstring, "docs/solvers.md" leads to that page, and "theta_" is no link."""
    for index, line in enumerate(lines):
        line = re.sub(r"`?\bdocs/([\w-]+)\.md`?", r":doc:`/docs/\1`", line)
        lines[index] = line.replace('_"', r'\_"')


def link_reference(app: Sphinx, page: nodes.document) -> None:
    """A public name in backticks leads to its docstring."""
    for link in page.findall(pending_xref):
        if link["reftarget"] in gltkit.__all__:
            link["py:module"] = "gltkit"
    for code in list(page.findall(nodes.literal)):
        if isinstance(code.parent, nodes.reference | nodes.title | pending_xref):
            continue
        text, listed = code.astext(), re.fullmatch(r"\w+(, \w+)+", code.parent.astext())
        # These two are also a node of a run and a kind of proposals.
        public = text in gltkit.__all__ and (listed or text not in ("section", "paper"))
        if public or re.fullmatch(r"glt\.[\w.]+", text):
            target = {"reftype": "obj", "reftarget": f"gltkit.{text.removeprefix('glt.')}"}
            code.parent.replace(code, pending_xref("", code.deepcopy(), refdomain="py", **target))


def shorten_modules(app: Sphinx, page: nodes.document) -> None:
    """Signatures read as users write them. Other submodules than `paper` are not public."""
    for module in page.findall(desc_addname):
        short = {"gltkit.": "glt.", "gltkit.paper.": "glt.paper."}.get(module.astext(), "")
        module[:] = [nodes.Text(short)]


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", link_manual)
    app.connect("doctree-read", link_reference)
    app.connect("doctree-read", shorten_modules)
