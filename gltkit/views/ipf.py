"""Inverse-pole-figure colours and their key. No Plotly.

A crystal's colour says which of its directions lies along an axis of the sample. By symmetry that
direction can be brought into one triangle, whose corners are red, green and blue.
"""

import base64

import numpy as np
import xarray as xr

from gltkit.crystals.marks import orientations_of, phases_of
from gltkit.crystals.rotations import bunge_matrices, operators

AXIS_OF = {"orientation": "z", "ipf_x": "x", "ipf_y": "y", "ipf_z": "z"}
KEY_WIDTH, KEY_HEIGHT = 170, 160  # in pixels, for each symmetry
_CORNERS: dict[str, dict[str, tuple[float, ...]]] = {
    "cubic": {"001": (0, 0, 1), "101": (1, 0, 1), "111": (1, 1, 1)},
    "hexagonal": {"0001": (0, 0, 1), "2-1-10": (1, 0, 0), "10-10": (3**0.5, 1, 0)},
}


def ipf_colors(tess: xr.Dataset, axis: str) -> tuple[np.ndarray, list[str]]:
    """Each cell's red, green and blue from 0 to 255, and the symmetries that occur."""
    directions = bunge_matrices(orientations_of(tess))[:, :, "xyz".index(axis)]
    phases, index = phases_of(tess)
    lattice, colors = np.array([p.symmetry for p in phases])[index], np.empty((len(index), 3), int)
    for symmetry in (symmetries := sorted(set(lattice.tolist()))):
        own, turns = lattice == symmetry, bunge_matrices(operators(symmetry))
        to_corners = np.linalg.inv(_corners(symmetry).T) @ np.concatenate([turns, -turns])
        parts = np.einsum("sij,nj->nsi", to_corners, directions[own])
        colors[own] = _shade(parts[np.arange(own.sum()), parts.min(axis=2).argmax(axis=1)])
    return colors, symmetries


def as_text(colors: np.ndarray) -> np.ndarray:
    return np.array([f"#{red:02x}{green:02x}{blue:02x}" for red, green, blue in colors.tolist()])


def key_image(symmetry: str, axis: str, ink: str, n: int = 24) -> str:
    """The stereographic triangle with its labels, as the address of an SVG picture."""
    corners = _corners(symmetry)
    scale = 125 / _projected(corners)[1, 0]

    def pixels(parts: np.ndarray) -> np.ndarray:
        return _projected(parts @ corners) * [scale, -scale] + [18, KEY_HEIGHT - 24]

    grid = np.array([(i, j, n - 1 - i - j) for i in range(n) for j in range(n - i)])[:, None]
    tiles = np.concatenate([grid + np.eye(3), (grid - np.eye(3))[grid[:, 0, 2] > 0] + [1, 1, 0]])
    shapes = [
        f'<path d="M{" ".join(f"{x:.1f},{y:.1f}" for x, y in pixels(tile))}z" fill="{color}" '
        f'stroke="{color}"/>'
        for tile, color in zip(tiles, as_text(_shade(tiles.mean(axis=1))), strict=True)
    ]
    places = pixels(np.eye(3)) + np.array([(0, 17), (0, 17), (0, -6)])
    for name, (x, y) in zip(_CORNERS[symmetry], places, strict=True):
        words = name.replace("-1", '<tspan text-decoration="overline">1</tspan>')
        shapes.append(f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="middle">{words}</text>')
    picture = (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {KEY_WIDTH} {KEY_HEIGHT}" '
        f'width="{KEY_WIDTH}" height="{KEY_HEIGHT}" preserveAspectRatio="xMinYMin" '
        f'font-family="Helvetica, Arial, sans-serif" font-size="13" fill="{ink}">{"".join(shapes)}'
        f'<text x="4" y="32">{symmetry},</text><text x="4" y="48">along {axis}</text></svg>'
    )
    return "data:image/svg+xml;base64," + base64.b64encode(picture.encode()).decode()


def _corners(symmetry: str) -> np.ndarray:
    corners = np.array(list(_CORNERS[symmetry].values()), float)
    return corners / np.linalg.norm(corners, axis=1, keepdims=True)


def _shade(parts: np.ndarray) -> np.ndarray:
    """The colour of a mixture of the corners. The root widens the pale middle."""
    return np.rint(255 * np.sqrt(parts.clip(0) / parts.max(axis=1, keepdims=True))).astype(int)


def _projected(directions: np.ndarray) -> np.ndarray:
    return directions[:, :2] / (np.linalg.norm(directions, axis=1) + directions[:, 2])[:, None]
