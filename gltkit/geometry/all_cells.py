"""Carve and measure every cell of a grid, on several threads."""

import os
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from gltkit._jit import Record, entry_point, layout, new_record
from gltkit.geometry.characteristics import N_FACES, ROW_LENGTH, VOLUME
from gltkit.geometry.grid import CARVER, NONE, Grid, carve
from gltkit.geometry.polyhedron import EMPTY, MAX_PLANES, TOO_COMPLEX, WALL

FACE = layout(area="f8", site="i4", image="i4")
_CHUNK = 2000  # Cells per call: short enough for an interrupt to be felt at once.

TOO_COMPLEX_MESSAGE = (
    f"A cell is bounded by more than {MAX_PLANES - 20:,} planes, which is gltkit's limit. "
    "Look for a generator whose radius is far larger than the others."
)


class Survey(NamedTuple):
    """All cells, in the grid's order. An empty cell has a volume of 0 and no faces."""

    values: np.ndarray  # (sites, ROW_LENGTH)
    faces: np.ndarray  # FACE records, cell after cell
    twins: np.ndarray  # (sites,): a coincident site of equal weight, or NONE

    @property
    def face_starts(self) -> np.ndarray:
        return np.append(0, np.cumsum(self.values[:, N_FACES].astype(np.int64)))


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def survey(grid: Grid, n_sites: int, *, threads: int = 1) -> Survey:
    values, twins = np.zeros((n_sites, ROW_LENGTH)), np.empty(n_sites, np.int64)

    def survey_chunk(first: int) -> list[np.ndarray]:
        stop, carver = min(first + _CHUNK, n_sites), new_record(CARVER)
        parts: list[np.ndarray] = []
        while first < stop or not parts:
            faces = np.empty(17 * (stop - first) + MAX_PLANES, FACE)
            first, n_faces = _survey(grid, carver, first, stop, values, twins, faces)
            if first == NONE:
                raise ValueError(TOO_COMPLEX_MESSAGE)
            # As plain numbers, because NumPy copies records field by field.
            parts.append(faces[:n_faces].view(np.int64))
        return parts

    starts = range(0, max(n_sites, 1), _CHUNK)
    if threads == 1 or len(starts) == 1:
        chunks = [survey_chunk(first) for first in starts]
    else:
        with ThreadPoolExecutor(threads) as pool:
            chunks = list(pool.map(survey_chunk, starts))
    faces = np.concatenate([part for parts in chunks for part in parts])
    return Survey(values, faces.view(FACE), twins)


@entry_point
def _survey(
    grid: Grid,
    carver: Record,
    first: int,
    stop: int,
    values: np.ndarray,
    twins: np.ndarray,
    faces: np.ndarray,
) -> tuple[int, int]:
    """Returns the next site to do (NONE on failure), and how many faces it wrote."""
    cell, n_faces = carver.cell, 0
    for site in range(first, stop):
        if n_faces + MAX_PLANES > len(faces):
            return site, n_faces
        status = carve(grid, carver, site, values[site])
        twins[site] = carver.twin
        if status == TOO_COMPLEX:
            return NONE, 0
        if status == EMPTY:
            values[site, VOLUME] = values[site, N_FACES] = 0.0
            continue
        for p in range(cell.n_planes):
            plane, face = cell.planes[p], faces[n_faces]
            face.area = plane.area
            face.site = plane.site
            face.image = plane.image
            n_faces += plane.area > 0.0
    return stop, n_faces


@entry_point
def pair_up(
    faces: np.ndarray,
    starts: np.ndarray,
    first: int,
    stop: int,
    n_walls: np.ndarray,
    pairs: np.ndarray,
    areas: np.ndarray,
) -> int:
    """List the faces of sites `first` to `stop` that both cells see, once. Returns their number.

    A face at the limit of rounding may be seen from one side only; it is no face.
    """
    n = 0
    for site in range(first, stop):
        for f in range(starts[site], starts[site + 1]):
            face = faces[f]
            if face.site == WALL:
                n_walls[site] += 1
            elif face.site > site or (face.site == site and face.image > 13):
                seen = 0
                for g in range(starts[face.site], starts[face.site + 1]):
                    seen += (faces[g].site == site) & (faces[g].image == 26 - face.image)
                pairs[n, 0] = site
                pairs[n, 1] = face.site
                areas[n] = face.area
                n += seen > 0
    return n
