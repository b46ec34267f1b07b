"""What `reconstruct` does for a section, and how a result is put beside one."""

import warnings
from collections.abc import Generator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gltkit.geometry.box import volume_of
from gltkit.geometry.gate import checked_tessellation
from gltkit.geometry.profiles import (
    checked_section,
    effective_count,
    elongation_doubt,
    is_section,
    pooled,
)
from gltkit.geometry.rescale import rescale
from gltkit.geometry.section import sections_of
from gltkit.model.model import Model
from gltkit.reconstruction.stereology import Unfolded, start_for, unfold
from gltkit.sampling.driver import progress_bar
from gltkit.targets.goals import midpoints
from gltkit.targets.sizes import wanted_volumes
from gltkit.targets.target import Target, as_target, named_unit
from gltkit.targets.unfolding import counted, whole_profiles

SIZE = "equivalent_diameter"
BY_VOLUME = "diameter_by_volume"
_USUAL_COUNT = 1000
_SIMULATED = 8000  # Profiles to cut from a result, as far as it has different ones


class Inference(NamedTuple):
    """The grains in 3D that a section calls for."""

    section: xr.Dataset
    unfolded: Unfolded
    target: Target

    def start(self, space: Model, seed: int, progress: bool) -> xr.Dataset:
        target, rng = self.target, np.random.default_rng([seed, 1])
        volumes = wanted_volumes(target, target.n_cells, volume_of(target.box))
        return _drained(start_for(self.unfolded, np.asarray(volumes), space, rng), progress)

    def attach(self, run: xr.DataTree) -> None:
        """docs/sections.md gives the layout."""
        profiles, floor = whole_profiles(self.section, "target")
        dims = ("weighting", "figure", "value")
        sizes = np.column_stack([self.unfolded.law.figures(), self.unfolded.intervals])
        variables: dict[str, Any] = {k: ("profile", profiles[k].values) for k in ("area", "weight")}
        labels = [["number", "volume"], ["mean", "sd"], ["estimate", "low", "high"]]
        attrs = {"unit": self.target.unit, "min_area": floor}
        run["section"] = xr.DataTree(
            xr.Dataset(
                variables | {"diameter": (dims, sizes.reshape(2, 2, 3))},
                dict(zip(dims, labels, strict=True)),
                attrs,
            )
        )


def infer(
    section: xr.Dataset,
    match: Any,
    n_cells: int | None,
    box: Any,
    unit: str,
    min_face_area: float | None,
    progress: bool,
) -> Inference:
    if match is not None and not set(np.atleast_1d(match).tolist()) <= {SIZE, "volume", "area"}:
        raise ValueError(f"A section gives sizes only, but match asks for {match}. Leave it out.")
    section = checked_section(section, "target")
    unit, data = named_unit(str(section.attrs.get("unit", "")), unit), counted(section)
    if doubt := elongation_doubt(section):
        warnings.warn(doubt, stacklevel=3)
    unfolded = _drained(unfold(data), progress)
    n_cells = _USUAL_COUNT if n_cells is None and box is None else n_cells
    target = as_target({SIZE: unfolded.law}, None, n_cells, box, unit, min_face_area)
    return Inference(section, unfolded, target)


def _drained(rounds: Generator[None, None, Any], progress: bool) -> Any:
    with progress_bar(progress, "unfolding", None, unit="rounds") as bar:
        try:
            while True:
                next(rounds)
                bar.update()
        except StopIteration as stop:
            return stop.value


def section_in(data: Any, target: Any) -> xr.Dataset | None:
    """The section to judge data by: the target, or what the target or the data aimed at."""
    source = data if target is None else target
    if isinstance(source, xr.DataTree) and "section" in source.children:
        return source.children["section"].to_dataset(inherit=False).rename(profile="cell")
    return target if is_section(target) else None


def simulated(data: xr.Dataset, measured: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset]:
    """The whole profiles of cells or of a section, and of a measurement, from one least area on."""
    measured, floor = whole_profiles(measured, "target")
    if not is_section(data):
        tess = checked_tessellation(data, "data")
        across = tess.sizes["cell"] ** (1 / 3)
        count = int(np.clip(_SIMULATED / 3 / across**2, 1, 2 * across))
        places = [low + (high - low) * midpoints(count) for low, high in tess["box"].values]
        planes = [(axis, at) for axis in range(3) for at in places[axis]]
        data = pooled(sections_of(tess, planes))
        if "on_border" not in tess:  # Cells that were made between walls are whole grains.
            data["weight"] = xr.ones_like(data["weight"])
    data, units = checked_section(data, "data"), [d.attrs.get("unit", "") for d in (data, measured)]
    if all(units) and units[0] != units[1]:
        measured, floor = whole_profiles(rescale(measured, unit=units[0]), "target")
    seen = (data["weight"].values > 0) & (data["area"].values >= floor)
    return data.isel(cell=seen), measured


def section_rows(data: xr.Dataset, section: xr.Dataset) -> dict[str, dict[str, float]]:
    """What a section adds to the rows of `compare`."""
    ours, theirs = simulated(data, section)
    (mean, sd), (target_mean, target_sd) = (
        _moments(one["area"].values, one["weight"].values) for one in (ours, theirs)
    )
    count = effective_count(theirs["weight"].values)
    rows = {
        "area": {"discrepancy": distance(ours, theirs), "by_chance": 0.87 / count**0.5}
        | {"mean": mean, "target_mean": target_mean, "sd": sd, "target_sd": target_sd}
    }
    if "diameter" in section and "weighting" in section["diameter"].dims and SIZE in data:
        for name, figures in zip((SIZE, BY_VOLUME), section["diameter"].values, strict=True):
            keys = [f"target_{f}{end}" for f in ("mean", "sd") for end in ("", "_low", "_high")]
            rows[name] = dict(zip(keys, figures.ravel(), strict=True))
        mean, sd = _moments(data[SIZE].values, data["volume"].values)
        rows[BY_VOLUME] |= {"mean": mean, "sd": sd}
    return rows


def distance(one: xr.Dataset, other: xr.Dataset) -> float:
    """Kolmogorov's, between two weighted samples of areas."""
    if not one.sizes["cell"]:
        return 1.0
    which = np.unique(np.r_[one["area"].values, other["area"].values], return_inverse=True)[1]
    first, second = (part["weight"].values / part["weight"].values.sum() for part in (one, other))
    return float(np.abs(np.bincount(which, np.r_[first, -second]).cumsum()).max())


def _moments(values: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    if not len(values):
        return np.nan, np.nan
    mean = np.average(values, weights=weights)
    return float(mean), float(np.sqrt(np.average((values - mean) ** 2, weights=weights)))
