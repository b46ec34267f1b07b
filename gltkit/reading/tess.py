"""The seeds of Neper's tessellations, .tess. A seed's weight is a radius."""

import itertools
import re
from typing import BinaryIO

import numpy as np

from gltkit.reading.source import decode
from gltkit.reading.table import Domain, Options, Table, table_of_arrays


def fields_of(text: str) -> dict[str, list[str]]:
    """The words under each heading. Those of `*seed` within `**cell` are under "cell/seed"."""
    parts, fields, section = re.split(r"(\*\**)([a-z]+)", text), {}, ""
    for stars, name, words in zip(parts[1::3], parts[2::3], parts[3::3], strict=True):
        section = name if len(stars) > 1 else section
        fields[name if len(stars) > 1 else f"{section}/{name}"] = words.split()
    return fields


def read_tess(file: BinaryIO, options: Options) -> Table:
    fields = fields_of(decode(file.read(), options.encoding)[0])
    if "end" not in fields:
        raise ValueError("it is cut short.")
    if fields.get("general", [])[:1] != ["3"]:
        raise ValueError("it is no 3D tessellation.")
    if "cell/seed" not in fields:
        raise ValueError("it holds no seeds.")
    try:
        seeds = np.array(fields["cell/seed"], float).reshape(int(fields["cell"][0]), 5)
        seeds[:, 0] = np.array(fields.get("cell/id", seeds[:, 0]), float)
        periodic = [flag == "1" for flag in fields.get("periodicity/general", "000")[:3]]
        domain = Domain(_box(fields), periodic, _volumes(fields))
    except (LookupError, ValueError) as error:
        raise ValueError(f"its fields are not laid out as Neper writes them ({error}).") from None
    names = ["id", "seed x", "seed y", "seed z", "seed radius"]
    return table_of_arrays(dict(zip(names, seeds.T, strict=True)), domain=domain)


def _box(fields: dict[str, list[str]]) -> np.ndarray | None:
    """The domain, if its vertices are the corners of a cuboid."""
    words = fields.get("domain/vertex", ["0"])
    if words[0] != "8":
        return None
    corners = np.array(words[1:]).reshape(8, -1)[:, 1:4].astype(float)
    box = np.column_stack([corners.min(axis=0), corners.max(axis=0)])
    gaps = np.abs(np.array(list(itertools.product(*box)))[:, None] - corners).max(axis=2)
    return box if gaps.min(axis=1).max() <= 1e-9 * np.ptp(box, axis=1).max() else None


def _volumes(fields: dict[str, list[str]]) -> np.ndarray:
    """The volumes of the polyhedra, by the divergence theorem."""
    vertices = np.array(fields["vertex"][1:], float).reshape(-1, 5)[:, 1:4]
    vertices -= vertices.mean(axis=0)
    words, at = fields["face"], 1
    triangles, normals = [], []
    for face in range(int(words[0])):
        n_corners = int(words[at + 1])
        ring = [int(word) - 1 for word in words[at + 2 : at + 2 + n_corners]]
        triangles += [(face, ring[0], *side) for side in itertools.pairwise(ring[1:])]
        at += 2 + n_corners
        at += 1 + int(words[at])  # the edges
        normals.append(words[at + 1 : at + 4])
        at += 9
    face, *corners = np.array(triangles).T
    a, b, c = vertices[corners]
    # A face's sign refers to its normal, whichever way its vertices run.
    turns = np.bincount(face, (np.cross(b - a, c - a) * np.array(normals, float)[face]).sum(axis=1))
    cones = np.sign(turns) * np.bincount(face, (a * np.cross(b, c)).sum(axis=1)) / 6
    numbers, at, volumes = np.array(fields["polyhedron"], int), 1, []
    for _ in range(numbers[0]):
        faces = numbers[at + 2 : at + 2 + numbers[at + 1]]
        volumes.append(np.sign(faces) @ cones[np.abs(faces) - 1])
        at += 2 + len(faces)
    return np.array(volumes)
