"""The site's own code. `.ci/run` also builds the site, and uses it in a browser."""

import json
import re
from pathlib import Path

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

import gltkit as glt

ROOT = Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def _tools(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "tests" / "tools")


@pytest.mark.parametrize(
    ("markup", "fault"),
    [
        ("<a href='../index.html#a%20b'></a><a href='#own' id='own'></a><a href='#'></a>", None),
        ("<a href='https://example.invalid/page#anchor'></a>", None),
        ("<a href='missing.html'></a>", "missing.html is not in the site"),
        ("<a href='../../outside.html'></a>", "../../outside.html is not in the site"),
        ("<img src='missing.png'>", "missing.png is not in the site"),
        ("<div data-figure='0a'></div>", "../_static/figures/0a.js is not in the site"),
        ("<a href='../index.html#c'></a>", "../index.html#c has no such anchor"),
        ("<a href='#a%20b'></a>", "#a%20b has no such anchor"),
        ("<script src='//a.invalid/b.js'></script>", "//a.invalid/b.js is loaded from outside"),
    ],
)
def test_the_checker_finds_a_broken_link_and_no_other(tmp_path, markup, fault):
    from site_links import broken_links

    (tmp_path / "site" / "docs").mkdir(parents=True)
    (tmp_path / "outside.html").touch()
    (tmp_path / "site" / "index.html").write_text("<h1 id='a b'></h1>")
    (tmp_path / "site" / "docs" / "page.html").write_text(markup)
    assert broken_links(tmp_path / "site") == ([f"docs/page.html: {fault}"] if fault else [])


def test_the_reference_has_every_public_name():
    from site_reference import reference_pages

    text = "".join(reference_pages().values())
    listed = re.findall(r"^\.\. (?:auto\w+:: gltkit\.|py:data:: )(?:paper\.)?(\w+)$", text, re.M)
    assert {*listed, "__version__"} == {*glt.__all__, *glt.paper.__all__}


@pytest.mark.slow
def test_a_lesson_keeps_its_figures_and_loses_its_checks(tmp_path):
    from site_lessons import lesson_page

    draw = "import gltkit as glt, plotly.graph_objects as go\n"
    draw += "glt.interact(lambda top=3: go.Figure(go.Bar(y=[top], name='<\"a\">')), top=(0, 5))"
    cells = [
        new_markdown_cell("# Title\n\nWords."),
        new_code_cell(draw, metadata={"tags": ["no-picture"]}),
        new_code_cell("", metadata={"tags": ["work"]}),
        new_markdown_cell("The last cell checks the claims."),
        new_code_cell("assert False", metadata={"tags": ["checks"]}),
    ]
    nbformat.write(new_notebook(cells=cells), path := tmp_path / "lesson.ipynb")
    page = lesson_page(path, tmp_path, tmp_path, run=True)
    assert [cell.source for cell in page.cells] == [cell.source for cell in cells[:2]]
    panel, note = (output.data["text/html"] for output in page.cells[1].outputs)
    [script] = tmp_path.glob("*.js")
    assert f'data-figure="{script.stem}"' in panel and "Jupyter" in note
    [bar] = json.loads(script.read_text().partition(" = ")[2].rstrip(";\n"))["data"]
    assert (bar["y"], bar["name"]) == ([3], '<"a">')
    again = lesson_page(path, tmp_path, tmp_path, run=False)
    assert again.cells[1].outputs == page.cells[1].outputs
