"""The targets that a section sets for phases and disorientations.

A share of area in a plane estimates a share of volume, and a share of boundary length a share of
boundary area. Neither needs a correction for the border, so cut grains count too.
"""

import numpy as np
import pandas as pd
import xarray as xr

from gltkit.crystals.marks import ONLY_PHASE, phase_names
from gltkit.crystals.measured import weights_of
from gltkit.geometry.profiles import checked_section, effective_count
from gltkit.geometry.selection import pair_rows
from gltkit.model.histogram import Histogram

_LARGEST = {"cubic": 63.0, "hexagonal": 94.0}  # Disorientations end just below these degrees.
_BIN = 5.0


def fractions_of(section: xr.Dataset) -> dict[str, float]:
    section = _holding(section, "fractions", "phase")
    names, index = phase_names(section)
    shares = np.bincount(index, weights_of(section))
    return dict(zip(names, (shares / shares.sum()).tolist(), strict=True))


def contiguity_of(section: xr.Dataset) -> dict[str, float]:
    """That of each phase but the most abundant, which the others leave little choice."""
    section = _holding(section, "contiguity", "phase", "boundary_length")
    (names, index), fractions = phase_names(section), fractions_of(section)
    kinds, lengths = index[pair_rows(section)], section["boundary_length"].values
    found = {}
    for k, name in enumerate(names):
        sides = (kinds == k).sum(axis=1)
        if name != max(fractions, key=fractions.__getitem__) and sides.any():
            found[name] = float(2 * lengths[sides == 2].sum() / (lengths @ sides))
    return found


def disorientations_of(section: xr.Dataset, names: list[str]) -> Histogram | dict[str, Histogram]:
    """By boundary length: for each of these phases, or for all boundaries if there are none."""
    section = _holding(section, "disorientation", "disorientation", "boundary_length", "symmetry")
    angles, lengths = section["disorientation"].values, section["boundary_length"].values
    rows, (own, index) = pair_rows(section), phase_names(section)
    largest = np.array([_LARGEST.get(str(s), 180.0) for s in section["symmetry"].values])

    def histogram(chosen: np.ndarray) -> Histogram:
        end = largest[rows[chosen]].max()
        edges = np.r_[np.arange(0, end - _BIN, _BIN) + _BIN / 2, end]  # Twins lie within one bin.
        edges[0] = 0
        return Histogram(edges, np.histogram(angles[chosen], edges, weights=lengths[chosen])[0])

    if not (known := np.isfinite(angles)).any():
        raise ValueError("disorientation: no two neighbours in the section share a symmetry.")
    if names == [ONLY_PHASE] or len(own) == 1:
        return histogram(known)
    within = {name: known & (index[rows] == k).all(axis=1) for k, name in enumerate(own)}
    if not set(names) & set(own):
        raise ValueError(f"disorientation: the section has the phases {own}, the cells {names}.")
    return {name: histogram(within[name]) for name in names if np.any(within.get(name))}


def chance_discrepancy(section: xr.Dataset) -> float:
    """About how far the histogram of so few boundaries lies from the specimen's own."""
    known = section["boundary_length"].values[np.isfinite(section["disorientation"].values)]
    return 0.8 * (_LARGEST["cubic"] / _BIN / effective_count(known)) ** 0.5


def lattices_of(section: xr.Dataset, key: str, names: list[str]) -> dict:
    """The `symmetry` or `c_over_a` that a section gives to each of these phases."""
    if key not in section:
        return {}
    own, index = phase_names(section)
    found = {}
    for name in names:
        values = section[key].values[index == own.index(name) if name in own else slice(None)]
        if len(distinct := np.unique(values)) == 1 and pd.notna(distinct[0]):
            found[name] = distinct.tolist()[0]
    return found


def _holding(section: xr.Dataset, argument: str, *keys: str) -> xr.Dataset:
    section = checked_section(section, argument)
    if missing := [key for key in keys if key not in section]:
        raise ValueError(f"{argument}: the section holds no {missing[0]}, as an EBSD map would.")
    if "pair_cells" in section:
        section = section.isel(pair=(pair_rows(section) >= 0).all(axis=1))
    return section
