"""The energy of a whole tessellation, computed from scratch with NumPy.

The sampler keeps running sums instead. The two share no code, so each checks the other.
"""

import math

import numpy as np
import xarray as xr

from gltkit.geometry.all_cells import survey
from gltkit.geometry.box import sides_of
from gltkit.geometry.characteristics import N_FACES, OF_CELLS
from gltkit.geometry.edges import cell_edges
from gltkit.geometry.gate import generators_of
from gltkit.geometry.polyhedra import polyhedra, values_of
from gltkit.geometry.tessellation import grid_of
from gltkit.model.custom import CELL_VALUES, OF_FACES
from gltkit.model.terms import HISTOGRAM, MEAN, SUM, Bounds, Term


def statistic_of(term: Term, tess: xr.Dataset) -> float:
    if term.function:
        return _custom_sum(term, tess)
    has_cells = tess.sizes.get("cell") != 0  # A chain of low activity can visit none.
    values = np.minimum(values_of(tess, term.characteristic) if has_cells else [], term.cap)
    if term.kind == SUM:
        return float(values.sum())
    if term.kind == HISTOGRAM and term.histogram is not None:
        edges = term.histogram.edges
        counts = np.r_[(values < edges[0]).sum(), np.histogram(values, edges)[0]]
        surplus = np.cumsum(counts / max(len(values), 1) - np.r_[0, term.histogram.frequencies])
        cumulative = np.abs(surplus).sum() + (len(values) == 0)
        plain = term.histogram.discrepancy(values) if len(values) else 1.0
        return float(term.plain * plain + term.cumulative * cumulative)
    if term.kind == MEAN:
        return float(values.mean()) if len(values) else 0.0
    return float(values.var(ddof=1)) if len(values) > 1 else 0.0


def energy_of(terms: list[Term], bounds: Bounds, tess: xr.Dataset) -> float:
    if broken_bound(bounds, tess):
        return math.inf
    total = 0.0
    for term in terms:
        statistic = statistic_of(term, tess)
        if statistic == math.inf:
            return math.inf
        if term.kind != SUM:
            statistic = abs(statistic - term.goal) ** (0.5 if term.root else 1)
        total += term.theta * statistic
    return total


def broken_bound(bounds: Bounds, tess: xr.Dataset) -> str:
    """Words for the first bound that a cell breaks, or nothing."""
    if bounds[:3] == Bounds()[:3]:  # So that measured grains need no h.
        return ""
    h_min, h_max, volume = (values_of(tess, name) for name in ("h_min", "h_max", "volume"))
    shape = h_max**3 / volume
    for bound, limit, what, values, broken in [
        ("alpha", bounds.alpha, "h_min", h_min, h_min <= bounds.alpha),
        ("beta", bounds.beta, "h_max", h_max, h_max >= bounds.beta),
        ("shape", bounds.max_shape, "h_max^3 / volume", shape, shape >= bounds.max_shape),
    ]:
        if broken.any():
            row = broken.argmax()
            return (
                f"{broken.sum()} cells break {bound} = {limit:g}; cell {tess['cell'].values[row]} "
                f"has {what} = {values[row]:.4g}"
            )
    return ""


def custom_fault(term: Term, tess: xr.Dataset) -> str:
    """Words for cells on which a user's function is not finite, or nothing."""
    groups = _groups(term, tess)
    values = term.function.on(*groups)
    failed = ~(values > -math.inf)
    faulty = failed if failed.any() else values == math.inf
    if not faulty.any():
        return ""
    cells = groups[:, faulty.argmax()]
    read = {name: cells[name][: term.order] for name in term.reads if name in OF_CELLS}
    read |= {name: [cells[2][OF_FACES.index(name)]] for name in term.function.of_face}
    shown = "; ".join(
        f"{name} = {' and '.join(f'{value:.4g}' for value in values)}"
        for name, values in read.items()
    )
    example = f" for {'a cell' if term.order == 1 else 'neighbours'} with {shown}" if shown else ""
    if failed.any():
        return (
            f"the potential behind {term.name} gave NaN or -inf, or raised an exception{example}. "
            "It must return a number or math.inf for any cells"
        )
    return (
        f"the potential behind {term.name} is infinite{example}. Infinity forbids, whether it "
        "comes from math.inf or from a division by zero"
    )


def _custom_sum(term: Term, tess: xr.Dataset) -> float:
    listed = 3 if term.order == 3 else 1  # Each of its cells lists an edge.
    return float(term.function.on(*_groups(term, tess)).sum()) / listed


def _groups(term: Term, tess: xr.Dataset) -> np.ndarray:
    """The arguments of a user's function: a column of cells for each call."""
    cells = np.zeros(tess.sizes["cell"], CELL_VALUES)
    if not len(cells):
        return cells[None]
    for name in set(term.reads).intersection(OF_CELLS):
        cells[name] = values_of(tess, name)
    if term.order == 1:
        return cells[None]
    if "distance" in term.reads:
        rows, areas, distances = _faces_with_distances(tess)
        return _with_faces(cells[rows], areas, distances)
    if term.order == 2:
        if "pair_cells" not in tess:
            raise ValueError(f"The data hold no pairs of neighbours, which {term.name} sums over.")
        labels = tess["pair_cells"].values
    else:
        shapes = polyhedra(tess)
        faces = cell_edges(shapes)[1]
        faces = faces[~shapes["face_on_boundary"].values[faces].any(axis=1)]
        own = shapes["piece_cell"].values[shapes["face_piece"].values[faces[:, 0]]]
        labels = np.column_stack([own, shapes["face_neighbor"].values[faces]])
    rows = tess["cell"].to_index().get_indexer(labels.ravel()).reshape(labels.shape)
    if term.function.of_face:
        return _with_faces(cells[rows.T], values_of(tess, "face_area"), 0.0)
    return cells[rows.T]


def _with_faces(pairs: np.ndarray, areas: np.ndarray, distances: np.ndarray | float) -> np.ndarray:
    faces = np.zeros((1, len(areas)), CELL_VALUES)
    faces[OF_CELLS[0]], faces[OF_CELLS[1]] = areas, distances
    return np.concatenate([pairs, faces])


def _faces_with_distances(tess: xr.Dataset) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A Dataset does not say through which periodic image two cells meet, so carve them again."""
    points, radii, box = generators_of(tess)
    grid, rows = grid_of(points, radii, box, bool(tess.attrs["periodic"]))
    found = survey(grid, len(points))
    own, faces = (
        np.repeat(np.arange(len(points)), found.values[:, N_FACES].astype(int)),
        found.faces,
    )
    once = (faces["site"] > own) | ((faces["site"] == own) & (faces["image"] > 13))
    once &= faces["area"] >= tess.attrs.get("min_face_area", 0.0)
    pairs, faces = rows[np.stack([own[once], faces["site"][once]])], faces[once]
    shifts = (faces["image"][:, None] // [9, 3, 1] % 3 - 1) * sides_of(box)
    one, other = tess["barycenter"].values[pairs]
    return pairs, faces["area"], np.linalg.norm(other + shifts - one, axis=1)
