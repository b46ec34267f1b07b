"""The grains of an EBSD map: points that hang together by small disorientations."""

import numpy as np
import xarray as xr

from gltkit.crystals import rotations
from gltkit.crystals.marks import Phase
from gltkit.reading import pixels
from gltkit.reading.ebsd import Advance, Map
from gltkit.reading.pixels import GAP

TWIN_TOLERANCE = 5.0  # degrees
_CHUNK = 100_000


def section_of_map(
    found: Map,
    boundary_angle: float,
    min_pixels: int,
    merge_twins: bool,
    attrs: dict,
    advance: Advance,
) -> xr.Dataset:
    lattice, phase = found.lattice, found.phase.ravel()
    region = _regions(found, boundary_angle, advance)
    sizes = np.bincount(region) * (np.bincount(region, phase >= 0) > 0)
    if not (large := sizes >= min_pixels).any():
        raise ValueError(
            f"no grain has min_pixels={min_pixels} points within "
            f"boundary_angle={boundary_angle:g} degrees."
        )
    grains = np.where(large[region], (np.cumsum(large) - 1)[region], np.minimum(phase, GAP))
    kinds, quaternions = _mean_orientations(found, grains)
    attrs = attrs | {"background_fraction": float((grains == GAP).sum() / (grains >= GAP).sum())}
    grains = grains.astype(np.int32).reshape(found.phase.shape)
    pixels.close_gaps(grains, lattice)
    if merge_twins:
        parent, largest = _parents(grains, found, kinds, quaternions, sizes[large])
        attrs["twins_merged"] = len(kinds) - len(largest)
        grains = np.where(grains >= 0, parent[grains.clip(0)], grains)
        kinds, quaternions = kinds[largest], quaternions[largest]

    attrs["min_area"] = (max(min_pixels, 4) - 0.5) * lattice.dx * lattice.dy
    data = pixels.measured(grains, np.arange(len(kinds)) + 1, lattice, attrs)
    names, symmetries, ratios = zip(*found.phases, strict=True)
    data = data.assign_coords(quaternion=list("wxyz")).assign(
        phase=("cell", np.array(names)[kinds]),
        symmetry=("cell", np.array(symmetries)[kinds]),
        orientation=(("cell", "quaternion"), quaternions),
    )
    if any(ratios):
        data["c_over_a"] = "cell", np.array(ratios, float)[kinds]
    pairs, lattices = data["pair_cells"].values - 1, data["symmetry"].values
    angles = np.full(len(pairs), np.nan)
    for symmetry in set(symmetries):
        both = (lattices[pairs] == symmetry).all(axis=1)
        one, other = quaternions[pairs[both].T]
        angles[both] = rotations.disorientations(one, other, symmetry)
    return data.assign(disorientation=("pair", angles))


def _components(one: np.ndarray, other: np.ndarray, n: int) -> np.ndarray:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(len(one), bool), (one, other)), shape=(n, n))
    return connected_components(graph, directed=False)[1]


def _regions(found: Map, boundary_angle: float, advance: Advance) -> np.ndarray:
    """For each point, the number of the region to which it is joined."""
    phase, quaternions = found.phase.ravel(), found.quaternions.reshape(-1, 4)
    index = np.arange(phase.size, dtype=np.int32).reshape(found.phase.shape)
    links, near = [np.empty((2, 0), np.int32)], np.cos(np.radians(boundary_angle) / 2)
    for step in filter(lambda step: step.touches, found.lattice.steps()):
        both = np.stack([index[step.here].ravel(), index[step.there].ravel()])
        for start in range(0, both.shape[1], _CHUNK):
            pairs = both[:, start : start + _CHUNK]
            kind = np.where(phase[pairs[0]] == phase[pairs[1]], phase[pairs[0]], GAP)
            one, other = quaternions[pairs].astype(float)
            # Most neighbours are near as they stand, and need no search of the symmetries.
            joined = (kind >= 0) & (np.abs(np.einsum("ij,ij->i", one, other)) > near)
            for k, about in enumerate(found.phases):
                rest = ~joined & (kind == k)
                angles = rotations.disorientations(one[rest], other[rest], about.symmetry)
                joined[rest] = angles < boundary_angle
            links.append(pairs[:, joined])
            advance(pairs.shape[1] // 2)
    first, second = np.concatenate(links, axis=1)
    return _components(first, second, phase.size)


def _mean_orientations(found: Map, grains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each grain's phase, and the mean of its points, each turned to lie nearest to one of them."""
    points, n = np.flatnonzero(grains >= 0), grains.max() + 1
    phase, quaternions = found.phase.ravel(), found.quaternions.reshape(-1, 4)
    witness = np.zeros(n, np.int64)
    witness[grains[points]] = points
    reference, sums = quaternions[witness].astype(float), np.zeros((4, n))
    for start in range(0, len(points), _CHUNK):
        chunk = points[start : start + _CHUNK]
        for k, about in enumerate(found.phases):
            own = chunk[phase[chunk] == k]
            turns = rotations.between(reference[grains[own]], quaternions[own].astype(float))
            sums += [np.bincount(grains[own], part, n) for part in _least(turns, about).T]
    return phase[witness], rotations.canonical(rotations.product(reference, sums.T))


def _least(turns: np.ndarray, phase: Phase) -> np.ndarray:
    far = np.abs(turns[:, 0]) < 0.97  # No symmetry shortens a turn of under 30 degrees.
    turns[far] = rotations.reduced(turns[far], phase.symmetry)
    return rotations.canonical(turns)


def _parents(
    grains: np.ndarray, found: Map, kinds: np.ndarray, quaternions: np.ndarray, sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Join cubic grains that are 60 degrees apart about <111>. Returns each grain's parent, and
    each parent's largest part."""
    pairs, _, touches = pixels.boundaries(grains, found.lattice)
    pairs = pairs[touches & (pairs[:, 0] >= 0)]
    cubic = np.array([phase.symmetry == "cubic" for phase in found.phases])[kinds]
    pairs = pairs[(kinds[pairs[:, 0]] == kinds[pairs[:, 1]]) & cubic[pairs[:, 0]]]
    axes = np.array([[1, 1, 1], [-1, 1, 1], [1, -1, 1], [1, 1, -1]]) / np.sqrt(3)
    one, other = quaternions[pairs.T]
    angles = [
        rotations.disorientations(rotations.product(one, twin), other, "cubic")
        for twin in rotations.from_turns(np.pi / 3 * axes)
    ]
    one, other = pairs[np.min(angles, axis=0) < TWIN_TOLERANCE].T
    parent = _components(one, other, len(kinds))
    order = np.argsort(-sizes, kind="stable")
    return parent, order[np.unique(parent[order], return_index=True)[1]]
