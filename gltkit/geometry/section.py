"""Exact planar cuts through cells. Each face that a plane crosses gives one side of a polygon."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gltkit._checks import check_choice, check_number
from gltkit.geometry import profiles
from gltkit.geometry.box import sides_of, tolerance_of
from gltkit.geometry.gate import checked_tessellation
from gltkit.geometry.polyhedra import polyhedra
from gltkit.geometry.tessellation import AXES

_MARKS = ("phase", "symmetry", "c_over_a", "orientation")


class Sides(NamedTuple):
    """The sides of polygons, which all run the same way round."""

    start: np.ndarray  # (sides, 2), from the first vertex of the piece
    end: np.ndarray
    face: np.ndarray
    piece: np.ndarray


class Knife:
    """The result of `polyhedra`, laid out to be cut many times."""

    def __init__(self, shapes: xr.Dataset) -> None:
        points, self.piece = shapes["vertex_position"].values, shapes["vertex_piece"].values
        self.firsts = np.flatnonzero(np.diff(self.piece, prepend=-1))
        self.origins = points[self.firsts]
        self.points = points - self.origins[self.piece]
        sizes, self.tail = shapes["face_size"].values, shapes["corner_vertex"].values
        following = np.arange(len(self.tail)) + 1
        following[np.cumsum(sizes) - 1] -= sizes
        self.head, self.face = self.tail[following], np.repeat(np.arange(len(sizes)), sizes)

    def reach(self, normal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least and greatest height of each piece."""
        heights, base = self.points @ normal, self.origins @ normal
        low, high = (end.reduceat(heights, self.firsts) for end in (np.minimum, np.maximum))
        return base + low, base + high

    def cut(self, frame: np.ndarray, at: Any, slack: float = 0.0) -> Sides:
        """Cut at one height, or one for each piece. `frame` has two rows in the plane, then its
        normal. A face that lies in the plane goes to the piece below it."""
        heights = self.points @ frame[2] - (at - self.origins @ frame[2])[self.piece]
        below = heights < -slack
        change = below[self.tail].view(np.int8) - below[self.head].view(np.int8)
        ends = []
        for edges in (np.flatnonzero(change < 0), np.flatnonzero(change > 0)):
            tail, head = self.tail[edges], self.head[edges]
            share = np.clip(heights[tail] / (heights[tail] - heights[head]), 0, 1)[:, None]
            ends.append(((1 - share) * self.points[tail] + share * self.points[head]) @ frame[:2].T)
        return Sides(ends[0], ends[1], self.face[edges], self.piece[tail])


def measure(sides: Sides, n: int) -> dict[str, np.ndarray]:
    """The area and the shape of the polygon of each of n pieces; NaN shapes where there is none."""
    corner = np.zeros((n, 2))
    corner[sides.piece] = sides.start  # Measured from afar, a small polygon would lose its digits.
    (x, y), (u, v) = ((points - corner[sides.piece]).T for points in (sides.start, sides.end))
    triangles = (x * v - u * y) / 2
    area = np.bincount(sides.piece, triangles, n)

    def mean(term: np.ndarray) -> np.ndarray:
        return np.bincount(sides.piece, triangles * term, n) / area

    with np.errstate(all="ignore"):
        mx, my = mean((x + u) / 3), mean((y + v) / 3)
        xx, yy = mean((x * x + x * u + u * u) / 6), mean((y * y + y * v + v * v) / 6)
        xy = mean((2 * x * y + x * v + u * y + 2 * u * v) / 12)
        shapes = profiles.shapes_from(np.abs(area), xx - mx**2, yy - my**2, xy - mx * my)
    return {"area": np.abs(area)} | shapes


def section(tess: xr.Dataset, *, axis: str = "z", at: Any = None) -> xr.Dataset:
    """Cut a tessellation with a plane, exactly, and measure the polygons as in a micrograph.

    A periodic tessellation has no border, so all its polygons are whole and weigh the same.

    Parameters
    ----------
    tess : xarray.Dataset
    axis : "x", "y" or "z"
        The normal of the plane.
    at : float or list of floats, optional
        Its place on that axis, in the box's unit; by default the middle. Several are pooled.

    Returns
    -------
    xarray.Dataset
        As from `read_section`, with the cells' own labels, phases and orientations.

    Examples
    --------
    >>> import gltkit as glt
    >>> tess = glt.tessellate([[0.25, 0.5, 0.5], [0.75, 0.5, 0.5]], [0.3, 0.2])
    >>> glt.section(tess, axis="z", at=0.5).area.values.round(6).tolist()
    [0.6, 0.4]
    """
    tess = checked_tessellation(tess)
    normal = AXES.index(check_choice("axis", axis, AXES))
    low, high = tess["box"].values[normal]
    places = [(low + high) / 2] if at is None else list(at) if np.ndim(at) else [at]
    if not places:
        raise ValueError("at is an empty list: give at least one place.")
    for place in places:
        if not low <= check_number("at", place) <= high:
            raise ValueError(f"at must lie in the box, {low:g} to {high:g} in {axis}, not {place}.")
    parts = sections_of(tess, [(normal, float(place)) for place in places])
    return profiles.pooled(parts) if np.ndim(at) else parts[0]


def sections_of(tess: xr.Dataset, planes: list[tuple[int, float]]) -> list[xr.Dataset]:
    """The section of a checked tessellation for each axis and place."""
    shapes = polyhedra(tess)
    knife = Knife(shapes)
    return [_section(tess, shapes, knife, axis, at) for axis, at in planes]


def polygons_of(tess: xr.Dataset, axis: int, at: float) -> tuple[list[np.ndarray], np.ndarray]:
    """The polygons within the box, in the other two axes, and the rows of their cells."""
    box = tess["box"].values
    shapes = polyhedra(tess, within=box)
    knife, (frame, at) = Knife(shapes), _plane(box, axis, at)
    sides = knife.cut(frame, at, slack := 100 * tolerance_of(box))
    kept = measure(sides, len(knife.origins))["area"][sides.piece] > slack**2
    kept &= np.hypot(*(sides.end - sides.start).T) > slack
    points = (sides.start + knife.origins[sides.piece] @ frame[:2].T)[kept]
    pieces, which, counts = np.unique(sides.piece[kept], return_inverse=True, return_counts=True)
    x, y = (values - (np.bincount(which, values) / counts)[which] for values in points.T)
    rings = np.split(points[np.lexsort([np.arctan2(y, x), which])], np.cumsum(counts)[:-1])
    return rings, tess.indexes["cell"].get_indexer(shapes["piece_cell"].values[pieces])


def _plane(box: np.ndarray, axis: int, at: float) -> tuple[np.ndarray, float]:
    """The frame and the height of a cut. On the lowest side of the box it looks the other way."""
    sign = -1.0 if at - box[axis, 0] <= 200 * tolerance_of(box) else 1.0
    return np.vstack([np.delete(np.eye(3), axis, axis=0), sign * np.eye(3)[axis]]), sign * at


def _section(tess: xr.Dataset, shapes: xr.Dataset, knife: Knife, axis: int, at: float) -> Any:
    box, periodic = tess["box"].values, tess.attrs["periodic"]
    (frame, height), slack = _plane(box, axis, at), 100 * tolerance_of(box)
    shifts = sides_of(box)[axis] * np.array([-1, 0, 1] if periodic else [0])
    cuts = [knife.cut(frame, height + shift, slack) for shift in shifts]
    sides, n = Sides(*map(np.concatenate, zip(*cuts, strict=True))), len(knife.origins)
    found, lengths = measure(sides, n), np.hypot(*(sides.end - sides.start).T)
    seen, wall = lengths > slack, shapes["face_on_boundary"].values[sides.face]
    found["perimeter"] = np.bincount(sides.piece, lengths * ~wall, n)
    found["on_border"] = np.bincount(sides.piece, wall & seen, n) > 0
    kept = found["area"] > slack**2
    found = {name: values[kept] for name, values in found.items()}
    found["weight"] = np.ones(kept.sum())
    if not periodic:
        low, high = np.full((n, 2), np.inf), np.full((n, 2), -np.inf)
        np.minimum.at(low, sides.piece, sides.start)
        np.maximum.at(high, sides.piece, sides.start)
        window = np.delete(sides_of(box), axis)
        found["weight"] = profiles.border_weights((high - low)[kept], window, found["on_border"])
    labels = shapes["piece_cell"].values
    attrs = {
        "unit": tess.attrs.get("unit", ""),
        "source": f"a tessellation at {AXES[axis]} = {at:g}",
        "border": "periodic" if periodic else profiles.WEIGHTED,
        "min_area": 0.0,
    }
    data = profiles.as_section(labels[kept], found, attrs)
    both = labels[sides.piece], shapes["face_neighbor"].values[sides.face]
    rows = np.column_stack([data.indexes["cell"].get_indexer(side) for side in both])
    shared = seen & ~wall & (rows >= 0).all(axis=1)
    data = profiles.with_pairs(data, rows[shared], lengths[shared] / 2)  # Each came twice.
    for name in _MARKS:
        if name in tess and "cell" in tess[name].dims:
            data[name] = tess[name].sel(cell=data["cell"]).drop_attrs()
    return _with_disorientations(data, tess) if "disorientation" in tess else data


def _with_disorientations(data: xr.Dataset, tess: xr.Dataset) -> xr.Dataset:
    pairs = map(tuple, np.sort(tess["pair_cells"].values).tolist())
    known = dict(zip(pairs, tess["disorientation"].values, strict=True))
    wanted = map(tuple, np.sort(data["pair_cells"].values).tolist())
    return data.assign(disorientation=("pair", [known.get(pair, np.nan) for pair in wanted]))
