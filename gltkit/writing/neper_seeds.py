"""Seeds and weights from which Neper builds the same cells, with the command that does it."""

import re
from pathlib import Path

import xarray as xr

from gltkit.geometry.box import sides_of
from gltkit.writing.files import Files, lines_of


def neper_seed_files(tess: xr.Dataset, path: Path) -> Files:
    if not re.fullmatch(r"\w[\w.-]*", path.stem):
        raise ValueError(
            f"Neper's command cannot hold the name {path.stem!r}: use letters, digits, _ and - "
            "in the last part of path."
        )
    points, radii, box = (tess[name].values for name in ("position", "radius", "box"))
    endings = "seeds.txt", "weights.txt", "neper.sh"
    seeds, weights, script = (path.with_name(f"{path.stem}_{ending}") for ending in endings)
    command = (
        f'neper -T -n {len(points)} -domain "cube({",".join(map(repr, sides_of(box).tolist()))})" '
        + "-periodicity all " * bool(tess.attrs["periodic"])
        + f'-morpho voronoi -morphooptiini "coo:file({seeds.name}),weight:file({weights.name})" '
        + f"-o {path.stem}"
    )
    # Neper's box starts at the origin, and its weight is the radius itself.
    return {seeds: lines_of(points - box[:, 0]), weights: lines_of(radii), script: [command]}
