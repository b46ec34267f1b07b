"""Neper's tessellation file, in format 3.5. It numbers the cells by their place, from 1."""

import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from gltkit.crystals.rotations import to_euler
from gltkit.geometry.box import sides_of
from gltkit.writing.files import Files, lines_of, numbers_for
from gltkit.writing.materials import Materials, materials_of
from gltkit.writing.skeleton import SIDES, Images, Skeleton, on_walls, skeleton_of


def neper_tess_files(tess: xr.Dataset, path: Path) -> Files:
    return {path: _lines(tess, materials_of(tess, None), skeleton_of(tess))}


def crystal_symmetry(materials: Materials) -> str:
    """Neper has one symmetry for all cells, so a mixture gets the one that assumes nothing."""
    symmetries = {phase.symmetry for phase in materials.phases}
    return symmetries.pop() if len(symmetries) == 1 else "triclinic"


def _lines(tess: xr.Dataset, materials: Materials, skeleton: Skeleton) -> Iterator[str]:
    box, radii, periodic = tess["box"].values, tess["radius"].values, tess.attrs["periodic"]
    yield from ["***tess", "**format", "3.5", "**general"]
    yield from [f"3 {'periodic' if periodic else 'standard'}", "**cell", str(len(radii))]
    oriented = materials.orientations is not None
    yield from ["*crysym", crystal_symmetry(materials) if oriented else "triclinic", "*seed"]
    yield from lines_of(numbers_for(radii), tess["position"].values, radii)
    if "phase" in tess:
        yield from ["*group", *lines_of(materials.phase_of_cell + 1)]
    if materials.orientations is not None:
        yield from ["*ori", "euler-bunge:passive", *lines_of(to_euler(materials.orientations))]

    vertices = skeleton.vertices + box[:, 0]
    yield from _section("**vertex", (f"{line} 0" for line in lines_of(vertices)))
    yield from _section("**edge", (f"{line} 0" for line in lines_of(skeleton.edges + 1)))
    faces = (
        f"{_counted(np.add(loop, 1))}\n{_counted(edges)}\n{_plane(vertices[loop])}\n0 0 0 0 0"
        for loop, edges in zip(skeleton.faces, skeleton.face_edges, strict=True)
    )
    yield from _section("**face", faces)
    yield from _section("**polyhedron", map(_counted, skeleton.cell_faces))
    yield from _domain(box, skeleton, periodic)
    if periodic:
        yield from _periodicity(box, skeleton)
    yield "***end"


def _plane(corners: np.ndarray) -> str:
    middle = corners.mean(axis=0)
    normal = np.cross(corners - middle, np.roll(corners, -1, axis=0) - middle).sum(axis=0)
    normal /= np.linalg.norm(normal)
    return _words([normal @ middle, *normal])


def _domain(box: np.ndarray, skeleton: Skeleton, periodic: bool) -> Iterator[str]:
    """The corners, edges and sides of the box, each with the parts of the cells that lie in it."""
    on_wall = on_walls(skeleton.vertices, sides_of(box)) & (not periodic)
    edge_on_wall = on_wall[skeleton.edges].all(axis=1)
    face_on_wall = skeleton.face_sides & (not periodic)
    # Each part of the box is known by the sides that meet in it.
    corners: list[tuple[int, ...]] = list(itertools.product((0, 1), (2, 3), (4, 5)))
    edges = [(a, b) for a, b in itertools.combinations(range(6), 2) if a // 2 != b // 2]

    def label(sides: tuple[int, ...]) -> str:
        return "".join(SIDES[side] for side in sides)

    def lying_in(on: np.ndarray, sides: tuple[int, ...]) -> list[int]:
        return (np.flatnonzero(on[:, sides].all(axis=1)) + 1).tolist()

    def corner_line(sides: tuple[int, ...]) -> str:
        vertex = lying_in(on_wall, sides) or [0]
        return f"{_words(box.ravel()[list(sides)])} {label(sides)}\n{_counted(vertex)}"

    def edge_line(sides: tuple[int, int]) -> str:
        ends = [k + 1 for k, corner in enumerate(corners) if set(sides) < set(corner)]
        parts = _counted(lying_in(edge_on_wall, sides))
        return f"{_counted(ends)}\nline\n0\n{label(sides)}\n{parts}"

    def side_line(side: int) -> str:
        u, v = (2 * axis for axis in range(3) if axis != side // 2)
        around = [u, v, u + 1, v + 1]
        ring = [tuple(sorted([side, around[k - 1], around[k]])) for k in range(4)]
        rim = [edges.index((min(side, other), max(side, other))) + 1 for other in around]
        inward = (-1) ** side * np.eye(3)[side // 2]
        plane = _counted([(-1) ** side * box.ravel()[side], *inward])
        return (
            f"{_counted([corners.index(corner) + 1 for corner in ring])}\n{_counted(rim)}\n"
            f"plane\n{plane}\n{SIDES[side]}\n{_counted(lying_in(face_on_wall, (side,)))}"
        )

    yield from ["**domain", "*general", "cube"]
    yield from _section("*vertex", map(corner_line, corners))
    yield from _section("*edge", map(edge_line, edges))
    yield from _section("*face", map(side_line, range(6)))


def _periodicity(box: np.ndarray, skeleton: Skeleton) -> Iterator[str]:
    yield from ["**periodicity", "*general", "1 1 1", _words(sides_of(box))]
    # The seeds beyond the outline: those of each face and its image, seen from the other.
    copies = skeleton.face_images.copies
    cells, shift = skeleton.face_cells[copies] + 1, skeleton.face_images.shift[copies]
    beyond = [np.column_stack([cells[:, 1], shift]), np.column_stack([cells[:, 0], -shift])]
    seeds = np.unique(np.concatenate(beyond), axis=0)
    yield from ["*seed", str(len(seeds))]
    yield from lines_of(numbers_for(seeds) + len(skeleton.cell_faces), seeds)
    yield from _copies("*vertex", skeleton.vertex_images, "")
    yield from _copies("*edge", skeleton.edge_images, " 1")
    yield from _copies("*face", skeleton.face_images, " -1")  # Each faces away from its own cell.


def _copies(title: str, images: Images, direction: str) -> Iterator[str]:
    copies = images.copies
    yield from [title, str(len(copies))]
    for line in lines_of(copies + 1, images.original[copies] + 1, images.shift[copies]):
        yield line + direction


def _section(title: str, entries: Iterable[str]) -> list[str]:
    numbered = [f"{number} {entry}" for number, entry in enumerate(entries, 1)]
    return [title, str(len(numbered)), *numbered]


def _counted(values: list | np.ndarray) -> str:
    return f"{len(values)} {_words(values)}"


def _words(values: list | np.ndarray) -> str:
    return " ".join(map(repr, np.asarray(values).tolist()))
