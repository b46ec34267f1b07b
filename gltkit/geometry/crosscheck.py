"""Recompute a tessellation with Voro++, which shares no code with our kernel."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import xarray as xr

from gltkit.geometry.box import drawn_inside, sides_of, volume_of, wrap
from gltkit.geometry.gate import checked_tessellation, whole_tessellation
from gltkit.geometry.selection import pair_rows

# Voro++ works to an absolute tolerance of 1e-11, and keeps or drops smaller faces as it may.
_SMALLEST_FACE = 1e-9
_AGREEMENT = 1e-6


@dataclass(frozen=True)
class CrossCheck:
    """How a tessellation differs from Voro++'s. Differences are relative to the mean cell.

    They are infinite if Voro++ finds one of the cells empty: pyvoro then returns nothing at all.
    """

    n_cells: int
    volume_error: float
    surface_area_error: float
    cells_with_other_neighbors: tuple[int, ...]

    @property
    def agrees(self) -> bool:
        """Whether all neighbours are the same, and all sizes to one part in a million."""
        worst = max(self.volume_error, self.surface_area_error)
        return worst < _AGREEMENT and not self.cells_with_other_neighbors

    def __repr__(self) -> str:
        if self.volume_error == np.inf:
            return f"Voro++ DISAGREES on {self.n_cells} cells: it finds some of them empty"
        return (
            f"Voro++ {'agrees' if self.agrees else 'DISAGREES'} on {self.n_cells} cells\n"
            f"  largest difference in volume:  {self.volume_error:.1e} of the mean\n"
            f"  largest difference in surface: {self.surface_area_error:.1e} of the mean\n"
            f"  cells with other neighbours:   {len(self.cells_with_other_neighbors)}"
        )


def cross_check(tess: xr.Dataset) -> CrossCheck:
    """Recompute a tessellation from its generators with pyvoro, and report the differences.

    Parameters
    ----------
    tess : xarray.Dataset
        A whole tessellation, periodic or between walls.

    Returns
    -------
    CrossCheck
        With `agrees`, the largest `volume_error` and `surface_area_error` as fractions
        of the mean, and the `cells_with_other_neighbors`. Faces under 1e-9 of the mean cell's
        cross-section are not compared: Voro++ does not resolve them.

    Examples
    --------
    >>> import numpy as np, gltkit as glt
    >>> glt.cross_check(glt.tessellate(np.random.default_rng(0).random((50, 3)))).agrees
    True
    """
    try:
        import pyvoro
    except ImportError:
        raise ImportError(
            "cross_check needs the package pyvoro-rimoli, which has no wheel for Windows on ARM "
            "and is left out there. With a C++ compiler, install it by: pip install pyvoro-rimoli"
        ) from None

    tess = whole_tessellation(tess)  # As it stands: wrong values are reported, not refused.
    if not {"surface_area", "pair_cells", "face_area"} <= set(tess.variables):
        tess = checked_tessellation(tess)
    points, radii, box = (tess[name].values for name in ("position", "radius", "box"))
    scale = (volume_of(box) / len(points)) ** (1 / 3)
    sides = sides_of(box) / scale
    points, radii = (points - box[:, 0]) / scale, radii / scale
    if tess.attrs["periodic"]:
        points = wrap(points, sides)
    else:
        points, radii = drawn_inside(points, radii, sides)
    least = max(_SMALLEST_FACE, tess.attrs.get("min_face_area", 0.0) / scale**2)
    # A few cells a block, also where the box is a sheet or a needle
    block = 2 * max((np.sort(sides)[-k:].prod() / len(points)) ** (1 / k) for k in (1, 2, 3))
    # Voro++ loses a generator on the upper wall, so the walls stand a hair farther out.
    margin = 0.0 if tess.attrs["periodic"] else 1e-12
    try:
        theirs = pyvoro.compute_voronoi(
            points.tolist(),
            [[-margin * side, (1 + margin) * side] for side in sides],
            block,
            radii=radii.tolist(),
            periodic=[bool(tess.attrs["periodic"])] * 3,
        )
    except pyvoro.voroplusplus.VoronoiPlusPlusError:
        return CrossCheck(len(points), np.inf, np.inf, ())
    their_faces: Counter[tuple[int, int]] = Counter()
    surfaces = np.zeros(len(points))
    for row, cell in enumerate(theirs):
        vertices = np.array(cell["vertices"])
        for face in cell["faces"]:
            fan = vertices[face["vertices"]] - vertices[face["vertices"][0]]
            area = 0.5 * np.linalg.norm(np.cross(fan[:-1], fan[1:]).sum(axis=0))
            surfaces[row] += area
            if face["adjacent_cell"] >= 0 and area > least:
                their_faces[row, face["adjacent_cell"]] += 1

    labels = tess["cell"].to_index()
    rows = pair_rows(tess)[tess["face_area"].values > least * scale**2]
    our_faces = Counter(map(tuple, np.concatenate([rows, rows[:, ::-1]]).tolist()))
    differing = {row for row, _ in (our_faces - their_faces) + (their_faces - our_faces)} - {-1}
    volumes = np.array([cell["volume"] for cell in theirs])
    return CrossCheck(
        len(points),
        float(np.abs(volumes - tess["volume"].values / scale**3).max()),
        float(np.abs(surfaces - tess["surface_area"].values / scale**2).max() / surfaces.mean()),
        tuple(labels[sorted(differing)].tolist()),
    )
