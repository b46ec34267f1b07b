"""An admissible tessellation for a chain to start from."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from gltkit.geometry.box import sides_of, tolerance_of, volume_of
from gltkit.geometry.gate import checked_tessellation
from gltkit.geometry.tessellation import tessellate
from gltkit.model.energy import broken_bound, custom_fault
from gltkit.model.model import Model, bounds_of, setting_of, terms_of, with_faces_of
from gltkit.model.terms import Bounds
from gltkit.triangulation.state import MAX_CELLS

_MOTIFS = (  # simple cubic, body-centred, face-centred
    [[0, 0, 0]],
    [[0, 0, 0], [0.5, 0.5, 0.5]],
    [[0, 0, 0], [0.5, 0.5, 0], [0.5, 0, 0.5], [0, 0.5, 0.5]],
)
_JITTERS = (0.4, 0.28, 0.2, 0.14, 0.1, 0.05, 0.02, 0.005, 1e-3, 0.0)  # in spacings


def checked_starts(start: Any, model: Model, n_chains: int) -> list[xr.Dataset | None]:
    """One start for each chain, from one for all or a list. None stands for a start to be made."""
    if not isinstance(start, list | tuple) or not any(
        one is None or isinstance(one, xr.Dataset | xr.DataTree) for one in start
    ):
        return [None if start is None else checked_start(start, model)] * n_chains
    if len(start) != n_chains:
        raise ValueError(
            f"start is a list of {len(start)}, but chains = {n_chains}. Give one tessellation for "
            "each chain, or a single one for all."
        )
    starts = []
    for index, one in enumerate(start):
        try:
            starts.append(None if one is None else checked_start(one, model))
        except (TypeError, ValueError) as error:
            raise type(error)(f"For chain {index}, {error}") from None
    return starts


def checked_start(start: xr.Dataset, model: Model) -> xr.Dataset:
    """The user's start, if the model allows it."""
    start = checked_tessellation(start, "start")
    points, radii, box = (start[name].values for name in ("position", "radius", "box"))
    if bool(start.attrs["periodic"]) != model.periodic:
        kind = "lies between walls" if model.periodic else "is periodic"
        raise ValueError(
            f"start {kind}, but the model or target has periodic={model.periodic}. Give both the "
            "same periodic."
        )
    beyond = np.maximum(box[:, 0] - points, points - box[:, 1]).max(axis=1) > tolerance_of(box)
    if beyond.any():
        raise ValueError(
            f"start has {beyond.sum()} generators beyond the walls, such as that of cell "
            f"{start['cell'].values[beyond][0]}. A chain's generators stay inside the box."
        )
    if not np.allclose(box, model.box, rtol=0, atol=tolerance_of(box)):
        raise ValueError(
            f"start has the box {box.tolist()}, but the model has {list(map(list, model.box))}."
        )
    if len(radii) > MAX_CELLS:
        raise ValueError(f"start has {len(radii):,} cells; a chain's limit is {MAX_CELLS:,}.")
    if radii.max(initial=0) > model.max_radius * (1 + 1e-12):
        raise ValueError(
            f"start has a radius of {radii.max():.4g}, above max_radius = {model.max_radius:g}. "
            "Raise the model's max_radius."
        )
    if fault := objection(model, with_faces_of(model, start)):
        raise ValueError(f"start is not admissible: {fault}. Leave start out to have one made.")
    return start


def objection(model: Model, tess: xr.Dataset) -> str:
    """Why the model forbids a tessellation, in words; or nothing."""
    if fault := broken_bound(bounds_of(model), tess):
        return fault
    for term in terms_of(model):
        if term.function and (fault := custom_fault(term, tess)):
            return fault
    return ""


def make_start(model: Model, rng: np.random.Generator, n_cells: int | None = None) -> xr.Dataset:
    """Uniform generators if the model allows them, else a lattice shaken as hard as it allows.

    The count is `n_cells`, or as near to activity * volume as the hard core permits.
    """
    box, bounds = np.array(model.box), bounds_of(model)
    wanted = n_cells or model.activity * volume_of(box)
    _refuse_impossible(bounds, box, wanted)
    fault = "no cubic, body-centred or face-centred lattice fits between them"
    for points in _candidates(model, max(round(wanted), 1), n_cells is not None, rng):
        # Radii this small against the spacing barely move the faces.
        spacing = (volume_of(box) / len(points)) ** (1 / 3)
        radii = np.full(len(points), min(model.max_radius / 2, spacing / 4))
        tess = tessellate(points, radii, threads=1, **setting_of(model))
        fault = objection(model, tess)
        if not fault:
            return tess
    limits = zip(("alpha", "beta", "shape"), bounds, strict=False)
    named = ", ".join(f"{name} = {value:g}" for name, value in limits if math.isfinite(value))
    cube = " A cube has shape 0.125." * (bounds.max_shape <= 0.125)
    count = f" with {n_cells} cells" if n_cells else ""
    remedy = "Change the function" if fault.startswith("the potential") else "Loosen the bounds"
    raise ValueError(
        f"No admissible start{count} was found for {named or 'this model'}: {fault}.{cube} "
        f"{remedy}, or pass a tessellation that the model allows as start."
    )


def _refuse_impossible(bounds: Bounds, box: np.ndarray, wanted: float) -> None:
    if 2 * bounds.alpha >= sides_of(box).min():
        raise ValueError(
            f"alpha = {bounds.alpha:g} cannot be met: each cell would hold a ball of that radius, "
            f"and the box is only {sides_of(box).min():g} wide."
        )
    if volume_of(box) / (2 * bounds.beta) ** 3 > MAX_CELLS / 2:
        raise ValueError(
            f"beta = {bounds.beta:g} is too small for this box: it calls for over "
            f"{MAX_CELLS // 2:,} cells. It is a length, in the same unit as box."
        )
    if wanted > MAX_CELLS and bounds.alpha < (volume_of(box) / MAX_CELLS) ** (1 / 3):
        raise ValueError(
            f"activity times the box's volume is {wanted:.3g}, and a chain's limit is "
            f"{MAX_CELLS:,} cells. The activity is per unit volume: lower it."
        )


def _candidates(
    model: Model, wanted: int, exactly: bool, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    box, bounds = np.array(model.box), bounds_of(model)
    low, sides = box[:, 0], sides_of(box)
    if bounds.alpha < 0.3 * (volume_of(box) / wanted) ** (1 / 3):
        yield low + sides * rng.random((wanted, 3))
    for counts, motif in _lattices(bounds, sides, wanted)[:3]:
        corners = np.indices(counts).reshape(3, -1).T
        margin = 0.25 if model.periodic else (1 - motif.max()) / 2  # The same at opposite walls
        points = (corners[:, None] + motif + margin).reshape(-1, 3) * sides / counts
        if exactly and len(points) != wanted:
            continue
        spacing = (volume_of(box) / len(points)) ** (1 / 3)
        for jitter in _JITTERS:
            shaken = points + jitter * spacing * rng.uniform(-1, 1, points.shape)
            yield low + (
                shaken if model.periodic else sides - np.abs(sides - np.abs(shaken) % (2 * sides))
            )
    if exactly:  # Any count, by Lloyd's method: it evens the cells out.
        points = low + sides * rng.random((wanted, 3))
        for _ in range(12):
            for _ in range(5):
                points = tessellate(points, threads=1, **setting_of(model))["barycenter"].values
            yield points


def _lattices(bounds: Bounds, sides: np.ndarray, wanted: int) -> list[tuple[tuple, np.ndarray]]:
    """Lattices that meet the bounds: first those with room to be shaken, nearest to `wanted`."""
    found = {}
    for motif in map(np.array, _MOTIFS):
        for total in np.unique(np.geomspace(1, MAX_CELLS / len(motif), 160).round()):
            ideal = sides * (total / sides.prod()) ** (1 / 3)
            for rounding in (np.floor, np.round, np.ceil):
                counts = tuple(np.maximum(rounding(ideal), 1).astype(int))
                n = math.prod(counts) * len(motif)
                if (counts, len(motif)) in found or n > MAX_CELLS:
                    continue
                slack, shaken_slack = _slack(bounds, sides / counts, motif)
                rank = (shaken_slack < 1.15, shaken_slack <= 1, abs(math.log(n / wanted)))
                found[counts, len(motif)] = (rank, counts, motif) if slack > 1 else None
    ranked = sorted(filter(None, found.values()), key=lambda entry: entry[0])
    return [(counts, motif) for _, counts, motif in ranked]


def _slack(bounds: Bounds, period: np.ndarray, motif: np.ndarray) -> tuple[float, float]:
    """By what factor a lattice's cell clears the bounds: as it is, and once it is shaken.

    Shaking opens small faces towards the sites whose planes only graze the cell.
    """
    sites = ((_NEARBY[:, None] + motif) * period).reshape(-1, 3)
    sites = sites[sites.any(axis=1)]
    # A site's plane bounds the cell where no other site is nearer to the point half way to it.
    gaps = (sites**2).sum(axis=1) - sites @ sites.T
    np.fill_diagonal(gaps, np.inf)
    heights, clearance = np.linalg.norm(sites, axis=1) / 2, gaps.min(axis=1) / (period**2).min()
    volume = period.prod() / len(motif)
    slacks = [
        min(
            heights.min() / max(bounds.alpha, 1e-300),
            bounds.beta / h_max,
            (bounds.max_shape * volume) ** (1 / 3) / h_max,
        )
        for h_max in (heights[clearance > 1e-9].max(), heights[clearance > -1e-9].max())
    ]
    return slacks[0], slacks[1]


_NEARBY = np.array(list(itertools.product([-1, 0, 1], repeat=3)))
