"""The gate through which every function takes a tessellation, which its owner may have edited.

What `tessellate` made in this process is known by its checksum, and passes at once. Anything else
that claims to fill its box is tessellated again and compared, once. A selection or a measured
sample has no geometry to compare with; there the pairs must agree with the cells.
"""

import os
import warnings
from typing import Any

import numpy as np
import xarray as xr

from gltkit.geometry.box import as_box, tolerance_of, volume_of
from gltkit.geometry.characteristics import CHARACTERISTICS, OF_CELLS
from gltkit.geometry.selection import in_usual_layout, pair_rows
from gltkit.geometry.tessellation import SOUND, checksum_of, tessellate

_GENERATORS = ("position", "radius", "volume", "box")
_OF_PAIRS = ("pair_cells", "face_area", "nvr", "volume_difference")
_AGREEMENT = 1e-5  # Wide enough for values that were kept in single precision
_RESCALE = "To change the unit of length, use rescale."


def checked_cells(data: xr.Dataset, name: str = "tess") -> xr.Dataset:
    """A tessellation, a selection from one, or measured grains, fit to take statistics from.

    The result has the usual layout, and only the pairs whose two cells it holds.
    """
    if not isinstance(data, xr.Dataset):
        raise _no_tessellation(data, name)
    if checksum_of(data) in SOUND:
        return data
    data = in_usual_layout(data, name)
    if not _fault_as_whole(data, name, rtol=1e-9):
        return _verified(data, name, all_pairs=False)
    if "cell" not in data.dims:
        return data
    _warn_of_other_sizes(data, name)
    return _with_remaining_pairs(data, name) if "pair_cells" in data else data


def checked_tessellation(tess: xr.Dataset, name: str = "tess") -> xr.Dataset:
    """A whole tessellation whose variables agree with its generators, in the usual layout."""
    if isinstance(tess, xr.Dataset) and checksum_of(tess) in SOUND:
        return tess
    return _verified(whole_tessellation(tess, name), name, all_pairs=True)


def whole_tessellation(tess: xr.Dataset, name: str = "tess") -> xr.Dataset:
    """A tessellation that fills its box, in the usual layout. Its values are taken on trust."""
    if not isinstance(tess, xr.Dataset):
        raise _no_tessellation(tess, name)
    tess = in_usual_layout(tess, name)
    if fault := _fault_as_whole(tess, name, rtol=_AGREEMENT):
        raise ValueError(fault)
    return tess


def generators_of(tess: xr.Dataset, name: str = "tess") -> tuple[np.ndarray, ...]:
    """The positions, radii and box of a whole tessellation, passed as the argument `name`."""
    tess = checked_tessellation(tess, name)
    return tess["position"].values, tess["radius"].values, tess["box"].values


def _no_tessellation(given: Any, name: str) -> ValueError:
    hint = " Take one from a run with final_state(run)." * isinstance(given, xr.DataTree)
    hint += " Read a table of grains with read_grains." * hasattr(given, "columns")
    hint += " The path comes second." * isinstance(given, str | os.PathLike)
    return ValueError(f"{name} must be a tessellation, as tessellate returns it.{hint}")


def _fault_as_whole(tess: xr.Dataset, name: str, rtol: float) -> str:
    """Why this is not a whole tessellation, in words; or nothing."""
    if missing := [key for key in _GENERATORS if key not in tess.variables]:
        hint = f" It has no {' and no '.join(missing)}."
        if "volume" in tess and {"position", "radius"} <= set(missing):
            hint = " Measured grains have no geometry: use final_state(reconstruct(grains))."
        return f"{_no_tessellation(tess, name)}{hint}"
    if "cell" not in tess.dims or tess["box"].shape != (3, 2) or tess.sizes.get("axis") != 3:
        return f"{name} must keep its dimension cell, all three of axis, and both of bound."
    share = tess["volume"].values.sum(dtype=float) / volume_of(tess["box"].values)
    if not abs(share - 1) <= rtol:
        return (
            f"The cells of {name} do not fill its box, but {share:.6g} of it: pass all, not a "
            "selection. To draw only some, use plot_cells with where= or cells=. After a change "
            f"to the box, call tessellate again. {_RESCALE}"
        )
    if np.ndim(periodic := tess.attrs.get("periodic", -1)) or periodic not in (0, 1):
        return (
            f"{name} has lost its attribute periodic. Put it back with .assign_attrs(periodic=1), "
            "or with 0 for cells between walls."
        )
    if tess["cell"].dtype.kind not in "iu" or not tess.indexes["cell"].is_unique:
        return f"The labels of the cells of {name} must be integers that all differ."
    return ""


def _verified(tess: xr.Dataset, name: str, all_pairs: bool) -> xr.Dataset:
    """Compare with a fresh tessellation, and bring up to date what a harmless edit left behind.

    Generators may have been shifted, mirrored, sorted or relabelled, for the cells stay the same.
    """
    if checksum_of(tess) in SOUND:
        return tess
    fresh = _recomputed(tess, name)
    labels, box = tess.indexes["cell"], fresh["box"].values
    rows = labels.get_indexer(fresh.indexes["cell"])
    size = (volume_of(box) / len(labels)) ** (1 / 3)
    slack = _AGREEMENT + 100 * tolerance_of(box) / size

    def along_cells(key: str) -> np.ndarray:
        """A cell at the limit of rounding may have vanished; it keeps its values."""
        shape, dtype = (len(labels), *fresh[key].shape[1:]), fresh[key].dtype
        values = tess[key].values.astype(dtype) if key in tess else np.zeros(shape, dtype)
        values[rows] = fresh[key].values
        return values

    volumes, stored = np.zeros(len(labels)), tess["volume"].values.astype(float)
    volumes[rows] = fresh["volume"].values
    errors = np.abs(volumes - stored) - abs(stored.sum() - volume_of(box))
    if (errors > slack * (size**3 + volumes)).any():
        row = errors.argmax()
        raise ValueError(
            f"The generators of {name} no longer give its cells: cell {labels[row]} is listed with "
            f"the volume {stored[row]:.6g}, and would have {volumes[row]:.6g}. After a change to "
            f"position, radius, box or periodic, call tessellate again. {_RESCALE}"
        )
    for key in ("barycenter", *OF_CELLS):
        power = CHARACTERISTICS[key].power if key in CHARACTERISTICS else 1
        values, limit = along_cells(key), slack * size**power
        # Values without a unit cannot be stale where the volumes agree; if edited, they were meant.
        if key not in tess or (power and not np.allclose(tess[key], values, slack, limit)):
            tess = tess.assign({key: (fresh[key].dims, values)})
    tess = tess.assign(position=tess["position"].copy(data=along_cells("position")))
    empty = np.setdiff1d(tess.coords.get("empty_generator", np.empty(0, np.int64)), labels)
    if len(empty) != tess.sizes.get("empty_generator"):
        tess = tess.drop_dims("empty_generator", errors="ignore")
        tess = tess.assign_coords(empty_generator=empty)

    share = _share_of_pairs(tess, fresh, slack * size**2)
    if share is None or (all_pairs and share < 1 - _AGREEMENT):
        tess = _with_pairs_of(fresh, tess, name)
    elif share < 1 - _AGREEMENT:
        return tess  # A selection of pairs is meant, but must not pass for the whole later.
    if (checksum := checksum_of(tess)) >= 0:
        SOUND.append(checksum)
    return tess


def _recomputed(tess: xr.Dataset, name: str) -> xr.Dataset:
    try:
        return tessellate(
            tess["position"].values,
            tess["radius"].values,
            box=as_box(tess["box"].values),
            periodic=tess.attrs["periodic"],
            ids=tess["cell"].values,
            min_face_area=tess.attrs.get("min_face_area", 0.0),
        )
    except ValueError as error:
        raise ValueError(f"The generators of {name} no longer give its cells. {error}") from None


def _share_of_pairs(tess: xr.Dataset, fresh: xr.Dataset, slack: float) -> float | None:
    """How much of the fresh faces' area is listed; None if a pair is listed wrongly."""
    if not set(_OF_PAIRS) <= set(tess.variables) or tess.sizes["side"] != 2:
        return None
    rows, areas = pair_rows(tess), tess["face_area"].values
    if (rows < 0).any() or not _ratios_agree(tess, rows):
        return None
    fresh_rows = pair_rows(fresh[["pair_cells"]].assign_coords(cell=tess["cell"].values))
    both = np.sort(np.concatenate([rows, fresh_rows]), axis=1) @ [tess.sizes["cell"], 1]
    signed = np.concatenate([areas, -fresh["face_area"].values])
    surplus = np.bincount(np.unique(both, return_inverse=True)[1], signed)
    if not (surplus <= 10 * slack).all():
        return None
    total = fresh["face_area"].values.sum()
    return float(areas.sum(dtype=float) / total) if total else 1.0


def _with_pairs_of(fresh: xr.Dataset, tess: xr.Dataset, name: str) -> xr.Dataset:
    own = [str(k) for k, v in tess.variables.items() if "pair" in v.dims and k not in _OF_PAIRS]
    if own:
        warnings.warn(
            f"The pairs of {name} were not those of its cells, and were computed again. Its "
            f"{', '.join(own)} cannot be placed on them, and is left out.",
            stacklevel=5,
        )
    tess = tess.drop_dims(["pair", "side"], errors="ignore")
    return tess.assign({key: fresh.variables[key] for key in _OF_PAIRS})


def _with_remaining_pairs(data: xr.Dataset, name: str) -> xr.Dataset:
    rows = pair_rows(data)
    kept = (rows >= 0).all(axis=1)
    strangers = len(rows) and data.sizes["cell"] > 1 and (rows < 0).all()
    if not kept.all():
        data, rows = data.isel(pair=kept), rows[kept]
    if strangers or rows.shape[1] != 2 or not _ratios_agree(data, rows):
        warnings.warn(
            f"The pairs of {name} do not belong to its cells, and are left out. Labels in cell "
            "were changed without those in pair_cells, or volumes without nvr.",
            stacklevel=4,
        )
        return data.drop_dims("pair")
    if {"volume", "volume_difference"} <= set(data.variables):
        one, other = data["volume"].values[rows.T]
        stored, difference = data["volume_difference"], np.abs(one - other)
        if (np.abs(stored.values - difference) > _AGREEMENT * (one + other)).any():
            data = data.assign(volume_difference=stored.copy(data=difference))
    return data


def _ratios_agree(data: xr.Dataset, rows: np.ndarray) -> bool:
    """Whether each pair's nvr is that of the cells which it names."""
    if not {"volume", "nvr"} <= set(data.variables):
        return True
    one, other = data["volume"].values[rows.T]
    larger, smaller = np.maximum(one, other), np.minimum(one, other)
    return not (np.abs((1 + data["nvr"].values ** 2) * smaller - larger) > 1e-4 * larger).any()


def _warn_of_other_sizes(data: xr.Dataset, name: str) -> None:
    if {"volume", "equivalent_diameter"} <= set(data.variables):
        volume, spheres = data["volume"].values, np.pi / 6 * data["equivalent_diameter"].values ** 3
        if (np.abs(spheres - volume) > 1e-4 * volume).any():
            warnings.warn(
                f"The volume and equivalent_diameter of {name} disagree, so one was changed "
                f"without the other. Each is used as it stands. {_RESCALE}",
                stacklevel=4,
            )
