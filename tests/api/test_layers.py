"""Imports point one way, as the map in docs/contributing.md says. Late imports count too."""

import ast
import graphlib
import re
from pathlib import Path

import pytest

import gltkit

# From the bottom up. A part imports only itself and parts of earlier rows.
LAYERS = [
    {"_jit", "_checks", "_fingerprint", "_version", "_units", "_machine"},
    {"_atomic"},
    {"geometry", "storage"},
    {"triangulation", "model"},
    {"sampling"},
    {"crystals"},
    {"reading"},
    {"targets", "writing"},
    {"reconstruction", "inference", "paper"},
    {"studies"},
    {"views"},
    {"widgets"},
    {"lessons"},
]
HEIGHT = {part: height for height, parts in enumerate(LAYERS) for part in parts}
ONLY_IN = {
    "plotly": {"views", "widgets", "lessons"},
    "ipywidgets": {"widgets", "lessons"},
    "anywidget": {"widgets"},
    "xarray": set(HEIGHT) - {"_jit", "triangulation"},
}
ROOT = Path(gltkit.__file__).parent
SOURCES = {
    ".".join(["gltkit", *path.relative_to(ROOT).with_suffix("").parts]): path.read_text("utf-8")
    for path in ROOT.rglob("*.py")
    if path not in (ROOT / "__init__.py", ROOT / "__main__.py")
}


def imports_in(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "Imports are absolute."
            yield node.module
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def offences(module, source):
    part, found = module.split(".")[1], []
    for name in imports_in(source):
        package, other, *_ = *name.split("."), ""
        if package == "gltkit":  # The top level is above all.
            allowed = other == part or HEIGHT.get(other, len(LAYERS)) < HEIGHT[part]
        else:
            allowed = part in ONLY_IN.get(package, HEIGHT)
        found += [f"{module} imports {name}"] * (not allowed)
    return found


def test_imports_point_down():
    assert {module.split(".")[1] for module in SOURCES} == set(HEIGHT)
    assert [text for item in SOURCES.items() for text in offences(*item)] == []


def test_no_files_import_each_other_in_a_circle():
    running = {m: re.sub(r"if TYPE_CHECKING:\n(    .*\n)+", "", s) for m, s in SOURCES.items()}
    graph = {module: set(imports_in(source)) & SOURCES.keys() for module, source in running.items()}
    graphlib.TopologicalSorter(graph).prepare()


@pytest.mark.parametrize(
    "source",
    [
        "def late():\n    from gltkit.reconstruction.report import compare",
        "from gltkit import paper",
        "import gltkit",
        "import plotly.graph_objects",
    ],
)
def test_an_upward_import_is_noticed(source):
    assert offences("gltkit.sampling.results", source)
