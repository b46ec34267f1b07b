"""The list of generators that Voro++ reads: `id x y z r`, with every digit."""

from pathlib import Path

import xarray as xr

from gltkit.geometry.box import drawn_inside, sides_of
from gltkit.writing.files import Files, lines_of, warn


def voro_files(tess: xr.Dataset, path: Path) -> Files:
    points, radii, box = (tess[name].values for name in ("position", "radius", "box"))
    if n_beyond := int(((points < box[:, 0]) | (points > box[:, 1])).any(axis=1).sum()):
        offsets, radii = drawn_inside(points - box[:, 0], radii, sides_of(box))
        points = offsets + box[:, 0]
        warn(
            f"{n_beyond} generators lie beyond the walls, where Voro++ would ignore them. Others "
            "that lie inside and give the same cells are written instead; a .csv keeps yours."
        )
    return {path: lines_of(tess["cell"].values, points, radii)}
