"""Remake docs/reconstruction.png: the specimen's reconstruction beside its two histograms.

    python docs/scripts/make_readme_picture.py

Needs the `test` extra and Chromium.
"""

import json
import sys
from pathlib import Path

import plotly.graph_objects as go

import gltkit as glt

ROOT = Path(__file__).resolve().parents[2]
sys.path.append(str(ROOT / "tests" / "tools"))  # The camera that takes the lessons' pictures

from notebook_browser import browser_page  # noqa: E402
from notebook_pictures import Camera, compressed, figure_markup  # noqa: E402


def column(width: int, *figures: go.Figure) -> str:
    inner = "".join(figure_markup(json.loads(figure.to_json())) for figure in figures)
    return f"<div style='width:{width}px'>{inner}</div>"


def main() -> None:
    run = glt.reconstruct(glt.specimen(), match=["volume", "n_faces"], seed=1, progress=False)
    cells = glt.plot_cells(run, color="volume")
    cells.update_layout(height=480, title=None, margin={"t": 0, "b": 0, "l": 0})
    volumes, faces = (glt.plot_histograms(run, characteristics=n) for n in ("volume", "n_faces"))
    volumes.update_layout(width=None, height=250)
    faces.update_layout(width=None, height=230, showlegend=False, margin_t=40)
    columns = column(430, cells) + column(450, volumes, faces)
    with browser_page() as page:
        image = Camera(page).shoot(f"<div style='display:flex;gap:20px'>{columns}</div>")
    (ROOT / "docs" / "reconstruction.png").write_bytes(compressed(image, 256))


if __name__ == "__main__":
    main()
