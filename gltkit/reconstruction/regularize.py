"""Move generators until no edge is short, so that the cells mesh well and stay Laguerre cells.

Each round is a damped Gauss-Newton step on two kinds of residual: what a short edge lacks, and how
far a cell's size has strayed. That alone stalls where short edges are in each other's way. An edge
can also shrink through zero, which changes who neighbours whom: three edges around a small triangle
become one, or the reverse. So a few of the edges that stay short are sent that way, at random.
"""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from gltkit._checks import ToleranceWarning, check_number
from gltkit.crystals.marks import pair_disorientations
from gltkit.geometry.derivatives import Cells, cells_of
from gltkit.geometry.gate import checked_tessellation
from gltkit.geometry.polyhedra import values_of
from gltkit.geometry.tessellation import tessellate
from gltkit.model.histogram import Histogram
from gltkit.reconstruction.report import compare
from gltkit.sampling.results import final_state

# Lengths below are in units of the mean cell's size, the cube root of its volume.
DEFAULT_MIN_EDGE = 0.05
_STAGE = 0.055  # The most that the shortest edge is asked to gain at once
_MARGIN = 1.2  # Edges are pushed beyond the goal, so that they pass it in a few rounds.
_DAMPING, _LONGEST_STEP = 0.25, 0.07
_PLAIN_ROUNDS, _PATIENCE = 15, 120  # Rounds before any flip, and without progress
_VOLUME_CHANGE = 0.005  # of the median cell


def regularize(
    tess: xr.Dataset | xr.DataTree, min_edge: float | None = None, *, quiet: bool = False
) -> xr.Dataset:
    """Lengthen or remove short edges, which ruin meshes, by moving the generators.

    The result is an exact Laguerre tessellation in the same box, periodic or between walls. The
    median cell's volume changes by under 0.5%. The same cells always give the same result.

    Parameters
    ----------
    tess : a tessellation or a run
    min_edge : float, optional
        The shortest edge allowed, in the box's unit. By default 0.05 of the cube root of the mean
        cell volume; 0.15 of it is usually within reach. Short of it, the best result is returned,
        and a ToleranceWarning gives achieved against asked.
    quiet : bool
        Do not print the report, which `attrs["regularized"]` holds too. It says what became of the
        edges, the volumes and the histograms: those that a run matched, or else the cells' own.

    Returns
    -------
    xarray.Dataset
        A new tessellation. Cells keep their labels, phases, orientations and any variables of
        yours. Some pairs change, and `disorientation` is computed again.

    Examples
    --------
    >>> import numpy as np, gltkit as glt
    >>> tess = glt.tessellate(np.random.default_rng(1).random((125, 3)))
    >>> tess = glt.regularize(tess, min_edge=0.01, quiet=True)
    >>> bool(glt.values_of(tess, "edge_length").min() >= 0.01)
    True
    """
    run = tess if isinstance(tess, xr.DataTree) else None
    old = checked_tessellation(final_state(tess) if isinstance(tess, xr.DataTree) else tess)
    size = float(old["volume"].values.mean() ** (1 / 3))
    min_edge = DEFAULT_MIN_EDGE * size if min_edge is None else min_edge
    min_edge = check_number("min_edge", min_edge, above=0)

    new, before = old.copy(), values_of(old, "edge_length")
    shortest = before.min()
    if shortest < min_edge:
        box = old["box"].values
        start = cells_of(
            (old["position"].values - box[:, 0]) / size,
            (old["radius"].values / size) ** 2,
            (box - box[:, :1]) / size,
            bool(old.attrs["periodic"]),
        )
        cells = _without_short_edges(start, min_edge / size * (1 + 1e-6))
        if (reached := cells.values_of("edge_length").min() * size) > shortest:
            new, shortest = _rebuilt(old, cells, size), reached

    new.attrs.pop("warning", None)
    new.attrs["regularized"] = _report(old, new, run, before, shortest, min_edge)
    if not quiet:
        print(new.attrs["regularized"])
    if shortest < min_edge:
        new.attrs["warning"] = (
            f"The shortest edge is {shortest:.3g}, not the {min_edge:.3g} asked.\nKeep this "
            f"result, or lower min_edge: it is in the box's unit, and here {min_edge / size:.2g} "
            "of the mean cell's size, of which 0.15 is usually within reach."
        )
        warnings.warn(new.attrs["warning"], ToleranceWarning, stacklevel=2)
    return new


def _without_short_edges(cells: Cells, min_edge: float) -> Cells:
    """Raise the shortest edge in stages, so that a goal beyond reach leaves the last one met."""
    rng, volumes, rise = np.random.default_rng(0), cells.volumes, _STAGE
    if _shortest(cells) < 1e-9:  # At the exact ties of a lattice, no derivative says where to go.
        cells = _moved(cells, rng.normal(0.0, 1e-3, (len(volumes), 4)), volumes)
    while _shortest(cells) < min_edge and rise > _STAGE / 5:
        goal = min(_shortest(cells) + rise, min_edge)
        cells = _toward(goal, cells, volumes, rng)
        rise /= 1 if _shortest(cells) >= goal else 2
    return cells


def _shortest(cells: Cells) -> float:
    return float(cells.values_of("edge_length").min())


def _toward(goal: float, cells: Cells, volumes: np.ndarray, rng: np.random.Generator) -> Cells:
    """The first cells that meet the goal and hold their volumes, or else the nearest to it."""
    best, longest, fewest, rounds, last_gain = cells, 0.0, np.inf, 0, 0
    while rounds - last_gain < _PATIENCE:
        lengths = cells.values_of("edge_length")
        held = np.median(np.abs(cells.volumes / volumes - 1)) < _VOLUME_CHANGE
        if held and lengths.min() > longest:
            best, longest = cells, lengths.min()
        if longest >= goal:
            break
        if (n_short := (lengths < goal).sum()) < 0.8 * fewest:
            fewest, last_gain = n_short, rounds
        # Flips change the numbers of faces, so they begin late and rare.
        flipped = np.zeros(len(lengths), bool)
        if rounds >= _PLAIN_ROUNDS:
            # Closing a triangle removes short edges, and opening one makes more.
            chance = np.where(_on_triangles(cells), min(0.003 * rounds, 0.3), 0.03)
            flipped = (lengths < goal) & (rng.random(len(lengths)) < chance)
        cells = _moved(cells, _step(cells, lengths, flipped, volumes, goal), volumes)
        rounds += 1
    return best


def _step(
    cells: Cells, lengths: np.ndarray, flipped: np.ndarray, volumes: np.ndarray, goal: float
) -> np.ndarray:
    """The change of x, y, z and weight of each generator."""
    from scipy.sparse import diags_array, vstack

    near = np.flatnonzero(lengths < 1.5 * _MARGIN * goal)
    of_edges, lacking = cells.jacobian("edge_length", near), _MARGIN * goal - lengths[near]
    of_edges.sum_duplicates()
    if (flipped := flipped[near]).any():
        lacking[flipped] = -lengths[near][flipped] - 0.5 * goal
        # Edges that share four generators with a flipped one meet it, and must not hold it back.
        involved = abs(of_edges[:, 3::4]).sign()
        meeting = (involved @ involved[flipped].T >= 4).sum(axis=1) > 0
        lacking[meeting & ~flipped] = -np.inf

    # Sizes are cube roots of volumes. A cell too small to have such edges has to grow.
    sizes = np.cbrt(cells.volumes)
    of_sizes = diags_array(sizes**-2) @ cells.jacobian("volume")
    strayed = 3 * (np.maximum(np.cbrt(volumes), goal) - sizes)
    step, free = np.zeros(4 * len(sizes)), np.ones((len(sizes), 4), bool)
    # A generator between the walls stays there, and one beyond them goes no farther.
    room = cells.box.T[:, None] - cells.points
    low, high = (-np.inf, np.inf) if cells.periodic else (room[0].clip(max=0), room[1].clip(min=0))
    for _ in range(2):  # The second pass heeds the edges and walls that the first would run into.
        active = flipped | (of_edges @ step < lacking)
        shifts = step.reshape(-1, 4)[:, :3]
        free[:, :3] = (shifts >= low) & (shifts <= high)
        matrix = vstack([of_edges[active], of_sizes], format="csr")
        matrix.data *= free.ravel()[matrix.indices]
        step = _least_squares(matrix, np.r_[lacking[active], strayed], step * free.ravel())
    steps = step.reshape(-1, 4)
    steps[:, :3] = steps[:, :3].clip(low, high)
    return steps / np.maximum(np.linalg.norm(steps, axis=1, keepdims=True) / _LONGEST_STEP, 1)


def _least_squares(matrix: Any, wanted: np.ndarray, guess: np.ndarray) -> np.ndarray:
    """A rough, damped solution: the next round starts from other cells anyway."""
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import LinearOperator, cg

    back, n = matrix.T, len(guess)
    normal = LinearOperator((n, n), lambda x: back @ (matrix @ x) + _DAMPING * x, dtype=float)
    scale = diags_array(1 / (np.bincount(matrix.indices, matrix.data**2, n) + _DAMPING))
    return cg(normal, back @ wanted, guess, rtol=0.02, maxiter=20, M=scale)[0]


def _on_triangles(cells: Cells) -> np.ndarray:
    """Whether one of the three faces around each edge has only three edges."""
    vertex, k = cells.edges
    one, other = (cells.faces[cells.vertices["faces"][vertex, (k + i) % 3]] for i in (0, 1))
    around = np.sort(np.column_stack([one["cell"], one["other"], other["other"]]), axis=1) + 1
    faces = around[:, [0, 0, 1]] * (len(cells.points) + 1) + around[:, [1, 2, 2]]
    _, face, n_edges = np.unique(faces.ravel(), return_inverse=True, return_counts=True)
    return (n_edges[face].reshape(-1, 3) == 3).any(axis=1)


def _moved(cells: Cells, step: np.ndarray, volumes: np.ndarray) -> Cells:
    """Take a step, shortened around any cell that it would crush; failing that, everywhere."""
    owner, beyond = cells.faces["cell"], cells.faces["other"]
    for attempt in range(30):
        trial = cells.moved(step.ravel())
        crushed = trial.volumes < 0.3 * np.minimum(volumes, cells.volumes)
        if not crushed.any():
            return trial
        crushed[beyond[crushed[owner] & (beyond >= 0)]] = True
        step[crushed | (attempt > 3)] /= 4
    return cells


def _rebuilt(old: xr.Dataset, cells: Cells, size: float) -> xr.Dataset:
    """The tessellation of the moved generators, with all that `old` knew of its cells."""
    box = old["box"].values
    # A constant added to all weights changes no cell.
    radii = size * np.sqrt(cells.weights - min(cells.weights.min(), 0.0))
    fresh = tessellate(
        box[:, 0] + size * cells.points,
        radii,
        box=box,
        periodic=cells.periodic,
        ids=old["cell"].values,
        min_face_area=old.attrs.get("min_face_area", 0.0),
    )
    lost = [str(name) for name, variable in old.variables.items() if "pair" in variable.dims]
    if lost := [name for name in lost if name not in {*fresh.variables, "disorientation", "pair"}]:
        warnings.warn(f"The pairs change, so {', '.join(lost)} is left out.", stacklevel=3)
    new = old.drop_dims("pair").assign({name: fresh.variables[name] for name in fresh.data_vars})
    new = new.copy()
    for variable in new.variables.values():
        variable.attrs.pop("achieved", None)
    if "quaternion" in new.dims and "orientation" in new:
        new["disorientation"] = "pair", pair_disorientations(new)
    return new


def _report(
    old: xr.Dataset,
    new: xr.Dataset,
    run: xr.DataTree | None,
    edges: np.ndarray,
    shortest: float,
    min_edge: float,
) -> str:
    change = np.abs(new["volume"].values / old["volume"].values - 1)
    lines = [
        f"{(edges < min_edge).sum():,} of {len(edges):,} edges were shorter than {min_edge:.3g}; "
        f"the shortest is now {shortest:.3g}. Volumes changed by {np.median(change):.2%} in the "
        f"median, and by over 5% in {(change > 0.05).sum():,} of {len(change):,} cells."
    ]
    matched = () if run is None else (table := compare(run))["discrepancy"][table["matched"]]
    if len(matched):
        after = compare(new, run)["discrepancy"]
        moves = [f"{name} {was:.3f} to {after[name]:.3f}" for name, was in dict(matched).items()]
        return "\n".join([*lines, f"Discrepancies from the target went: {', '.join(moves)}."])
    moves = []
    for name in ("volume", "n_faces", "sphericity", "nvr", "disorientation"):
        if name in old and name in new:
            was, now = (
                values[~np.isnan(values)] for values in (old[name].values, new[name].values)
            )
            if len(was):
                moves.append(f"{name} {Histogram.from_values(was).discrepancy(now):.3f}")
    return "\n".join([*lines, f"Discrepancies from the histograms before: {', '.join(moves)}."])
