"""The README and the manual: their examples run, and their links lead somewhere."""

import re

import numpy as np
import pandas as pd
import plotly.io
import pytest
from doc_examples import ROOT, script_of, write_map

import gltkit as glt

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def run_examples(page):
    exec(compile(script_of(page), page, "exec"), {"__name__": "__main__"})


@pytest.fixture
def readers_folder(tmp_path, monkeypatch):
    """A working folder with the input files that the examples name, all synthetic."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(plotly.io, "show", lambda figure, **_: figure.to_json())
    box = np.array([(30, 70), (30, 70), (0, 85)])
    points = np.random.default_rng(1).uniform(*box.T, size=(300, 3))
    tess = glt.tessellate(points, box=box, unit="µm")
    glt.export(tess, "generators.txt")
    glt.export(tess, "grains.csv")
    glt.export(tess, "labels.tif", resolution=64)
    pd.read_csv("grains.csv").to_excel("grains.xlsx", index=False)
    write_map(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("page", [*filter(script_of, PAGES)], ids=lambda page: page.name)
def test_the_examples_run(page, readers_folder):
    run_examples(page)


def test_a_broken_example_fails_at_its_line_and_an_excused_one_is_left_out(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "```python\nzero = 0\n```\n"
        "<!-- not run by the tests: it needs a cluster -->\n```python\ncluster\n```\n"
        "```python\n1 / zero\n```\n"
    )
    with pytest.raises(ZeroDivisionError) as caught:
        run_examples(page)
    assert list(caught.traceback)[-1].lineno + 1 == 9


def anchors_of(page):
    headings = re.findall(r"^#+ (.+)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text(encoding="utf-8")):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors_of(target), link
