"""The Python examples of a Markdown page, as one script."""

import re
from pathlib import Path

from section_cases import ang_text, grid_points, voronoi_map

ROOT = Path(__file__).resolve().parents[2]
_BLOCK = re.compile(
    r"(?P<excuse>^<!-- not run by the tests: .+ -->\n+)?^```python\n(?P<code>(?s:.*?))^```$",
    re.MULTILINE,
)


def write_map(folder):
    """The synthetic EBSD map that the examples read."""
    xy = grid_points(120)
    grain, degrees, _ = voronoi_map(xy, 200, seed=1)
    (folder / "map.ang").write_text(ang_text(xy, degrees, 1 + grain % 2, ("nickel", "iron")))


def script_of(page, *, excused_too=False):
    """The examples in order, each on the lines it has in the page, so that tracebacks point there.

    By default, one is left out if `<!-- not run by the tests: why -->` stands above it.
    """
    text, script = page.read_text(encoding="utf-8"), ""
    for block in _BLOCK.finditer(text):
        if excused_too or not block["excuse"]:
            script += "\n" * (text.count("\n", 0, block.start("code")) - script.count("\n"))
            script += block["code"]
    return script
