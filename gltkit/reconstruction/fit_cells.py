"""The one call that turns a measurement into cells, and its report of how well they fit."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from gltkit._checks import ToleranceWarning, check_seed
from gltkit.geometry.box import as_box, sides_of, volume_of
from gltkit.geometry.derivatives import Cells
from gltkit.geometry.gate import checked_cells
from gltkit.geometry.polyhedron import WALL
from gltkit.geometry.selection import pair_rows
from gltkit.geometry.tessellation import tessellate
from gltkit.reading import census
from gltkit.reading.report import brief_errors, counted, measure, report
from gltkit.reconstruction import image_fit, table_fit
from gltkit.reconstruction.label_image import LabelImage, read_image
from gltkit.sampling.driver import INTERRUPTED, drive, progress_bar

MAX_GRAINS = 1_000_000
_MARKS = ("phase", "orientation", "name")  # What a cell takes over from its grain
_EXPOSED = 0.1  # A cell with so much more background than is usual lies at the specimen's surface.
_FILLING = 0.8, 1.25  # Beyond these factors, volumes and box hardly belong together.


@brief_errors
def fit_cells(
    data: Any,
    *,
    voxel_size: ArrayLike | None = None,
    box: ArrayLike | None = None,
    periodic: bool = False,
    unit: str | None = None,
    background: int | str | None = "auto",
    axes: str | None = None,
    array: str | None = None,
    seed: int | None = None,
    progress: bool = True,
    check: bool = True,
    quiet: bool = False,
) -> xr.Dataset:
    """Find a Laguerre tessellation with one cell for each measured grain.

    From a label image, the cells get as many voxels right as they can. From volumes and centroids,
    each has its grain's volume, and its barycenter as near the centroid as can be. From volumes
    alone, each has its volume and is round. Volumes are scaled to fill the box.

    Parameters
    ----------
    data : 3D label image, or xarray.Dataset
        An image or its file, as for `read_labels`. Or grains as `read_grains` returns them, with
        `volume` and perhaps `barycenter`.
    voxel_size, unit, background, axes, array
        For an image, as in `read_labels`. Its box starts at the origin.
    box : three side lengths, or three (low, high) pairs
        For grains. By default a box of their total volume: around the centroids, or else a cube.
    periodic : bool
        Wrap space around the box. A measurement has walls.
    seed : int, optional
        For volumes alone, where the cells' places are drawn at random. Other fits never vary.
    progress : bool
        Show a bar once the fit has lasted a second. Ctrl-C returns the fit as far as it has come.
    check : bool
        Warn where the data do not seem to be what they are taken for.
    quiet : bool
        Do not print the report, which `attrs["fit"]` holds too.

    Returns
    -------
    xarray.Dataset
        A tessellation whose `cell` holds the data's labels, in their order, with `measured_volume`.
        `on_border` marks the cells at the edge of a measurement, which `estimate` and
        `reconstruct` leave out. See docs/fitting.md for the figures of merit.

    Examples
    --------
    >>> import gltkit as glt
    >>> grains = glt.read_grains(b"id,volume\\n7,1\\n3,2\\n5,5", quiet=True, check=False)
    >>> tess = glt.fit_cells(grains, box=[2, 2, 2], seed=1, quiet=True)
    >>> tess.cell.values.tolist(), tess.volume.values.round(2).tolist()
    ([7, 3, 5], [1.0, 2.0, 5.0])
    """
    if np.ndim(periodic) or periodic not in (0, 1):
        raise ValueError(f"periodic must be True or False, for all three axes, not {periodic!r}.")
    if isinstance(data, pd.DataFrame | pd.Series):
        raise ValueError("Read a table first, as in fit_cells(read_grains(table)).")
    seed = check_seed(seed)
    reading = {"voxel_size": voxel_size, "unit": unit, "axes": axes, "array": array}
    if isinstance(data, xr.Dataset):
        given = [name for name, value in reading.items() if value is not None]
        if given := given + ["background"] * (background != "auto"):
            raise ValueError(f"{given[0]} is for a label image, and data holds grains.")
        tess, doubts = _from_grains(data, box, bool(periodic), seed, progress)
    elif box is not None:
        raise ValueError(
            "An image has its own box: pass voxel_size, not box. "
            "Read a table with read_grains first."
        )
    else:
        tess, doubts = _from_image(
            data, reading | {"background": background}, bool(periodic), progress, check
        )
    report(tess.attrs["fit"], doubts, check=check, quiet=quiet)
    if "warning" in tess.attrs:
        warnings.warn(tess.attrs["warning"], ToleranceWarning, stacklevel=3)
    return tess


def _from_image(
    source: Any, options: dict[str, Any], periodic: bool, progress: bool, check: bool
) -> tuple[xr.Dataset, list[str]]:
    labels, measured = read_image(
        source, border="periodic" if periodic else "keep", check=check, **options
    )
    _check_count(measured)
    if max(labels.shape) > image_fit.MAX_SIDE:
        raise ValueError(
            f"The image is {max(labels.shape):,} voxels long; the limit is {image_fit.MAX_SIDE:,}."
        )
    voxel = measured["voxel_side"].values
    size, ids = float(np.cbrt(voxel.prod())), measured["cell"].values
    centroids = measured["barycenter"].values / size
    counts = np.rint(measured["volume"].values / size**3)
    grains = LabelImage(labels, ids, counts, centroids, pair_rows(measured), voxel / size, periodic)
    generators, remark = _last(image_fit.fit_image(grains), image_fit.n_steps(grains), progress)
    cells = image_fit.with_all_cells(grains, *generators)
    tess = _tessellation(cells, size, np.outer(measured["image_size"], [0, 1]), measured)

    rows = np.searchsorted(ids, tess["cell"].values)
    right, void = grains.agreement(tess)
    tess["voxels_right"] = "cell", right / counts[rows]
    if "on_border" in tess and void.any():
        share = np.minimum(void * size**3 / tess["volume"].values, 1.0)
        tess["background_fraction"] = "cell", share
        inner = share[~tess["on_border"].values]
        usual = np.quantile(inner, 0.25) if len(inner) else 0.0  # Pores, and gaps between grains
        tess["on_border"] |= (share > usual + _EXPOSED) & (void > 2)
    in_image, in_fit = (
        np.unique(np.sort(p) @ [len(ids), 1]) for p in (grains.pairs, rows[pair_rows(tess)])
    )
    kept = int(np.isin(in_image, in_fit).sum())
    tess.attrs |= {
        "voxels_right": float(right.sum() / counts.sum()),
        "neighbors_kept": kept / len(in_image) if len(in_image) else 1.0,
        "n_neighbors_added": len(in_fit) - kept,
    }
    tess.attrs["fit"] = (
        f"Fitted {_cells_to_grains(tess, measured)}{remark}: "
        f"{tess.attrs['voxels_right']:.1%} of the voxels are right, "
        f"and {tess.attrs['neighbors_kept']:.1%} of the neighbours are kept"
        + f"; {counted(int((right == 0).sum()), 'cell')} without a right voxel" * (not right.all())
        + f"{_border(tess)}."
    )
    wraps = check and not periodic and census.wraps_around(labels, measured.attrs["background"])
    return tess, ["The grains go on at opposite sides of the image. Pass periodic=True." * wraps]


def _from_grains(
    measured: xr.Dataset, box: Any, periodic: bool, seed: int, progress: bool
) -> tuple[xr.Dataset, list[str]]:
    volumes, centroids = _checked_grains(measured := checked_cells(measured, "data"))
    box = _box_around(measured, volumes, centroids) if box is None else as_box(box)
    factor, size = volume_of(box) / volumes.sum(), float(np.cbrt(volume_of(box) / len(volumes)))
    wanted, space = volumes / volumes.mean(), (box - box[:, :1]) / size
    if centroids is None:
        rounds = table_fit.round_cells(wanted, space, periodic, np.random.default_rng(seed))
    else:
        centroids = (centroids - box[:, 0]) / size
        beyond = np.maximum(-centroids, centroids - space[:, 1]).max(axis=1)
        if not periodic and (beyond > 0.5).any():
            raise ValueError(
                f"The centroid of grain {measured['cell'].values[beyond.argmax()]} lies far "
                "outside the box "
                f"{box.tolist()}. Give box as three (low, high) pairs, in the grains' unit."
            )
        rounds = table_fit.cells_at(centroids, wanted, space, periodic)
    cells, remark = _last(rounds, None, progress)
    tess = _tessellation(cells, size, box, measured, cut=centroids is not None)

    error, unit = float(np.abs(cells.volumes / wanted - 1).max()), tess.attrs["unit"]
    tess.attrs |= {"volume_factor": float(factor), "volume_error": error}
    if centroids is None:
        tess.attrs["seed"] = seed
        shape = f"the mean sphericity is {tess['sphericity'].values.mean():.3f}"
    else:
        misses = size * np.linalg.norm(table_fit.misses(cells, centroids), axis=1)
        tess["centroid_error"] = (
            "cell",
            misses[measured.indexes["cell"].get_indexer(tess.indexes["cell"])],
        )
        mean = float(misses.mean())
        shape = (
            f"barycenters lie {measure(mean, unit)} from the centroids on average, "
            f"{mean / tess['equivalent_diameter'].values.mean():.1%} of the mean diameter"
        )
    tess.attrs["fit"] = (
        f"Fitted {_cells_to_grains(tess, measured)}{remark}: "
        f"the volumes were scaled by {factor:.4g} to fill the "
        f"box, and are met to {max(error, 1e-5):.3%}; {shape}{_border(tess)}."
    )
    if error > 2 * table_fit.PRECISION:
        tess.attrs["warning"] = (
            f"A cell misses its volume by {error:.1%}. Unless the fit was interrupted, leave out "
            f"the smallest grains: the volumes span a factor of {wanted.max() / wanted.min():.2g}."
        )
    doubt = (
        f"The grains fill {1 / factor:.3g} of the box, so each volume was scaled by {factor:.3g}. "
        "That is right if the volumes are relative. Otherwise check box and the units."
    )
    return tess, [doubt * (not _FILLING[0] < factor < _FILLING[1])]


def _check_count(measured: xr.Dataset) -> None:
    if measured.sizes["cell"] > MAX_GRAINS:
        raise ValueError(
            f"data has {measured.sizes['cell']:,} grains; the limit is {MAX_GRAINS:,}."
        )


def _checked_grains(measured: xr.Dataset) -> tuple[np.ndarray, np.ndarray | None]:
    if "volume" not in measured or not measured.sizes.get("cell"):
        advice = " For a section, use reconstruct." * ("area" in measured)
        raise ValueError(f"data must hold grains with a volume, as read_grains gives them.{advice}")
    _check_count(measured)
    labels, volumes = measured.indexes["cell"], measured["volume"].values.astype(float)
    if labels.dtype.kind not in "iu" or not labels.is_unique:
        raise ValueError("The labels of the grains in data must be integers that all differ.")
    if (wrong := ~(np.isfinite(volumes) & (volumes > 0))).any():
        raise ValueError(f"The volume of grain {labels[wrong.argmax()]} is no positive number.")
    if "barycenter" not in measured:
        return volumes, None
    centroids = measured["barycenter"].values.astype(float)
    if centroids.shape[1] != 3:
        raise ValueError("barycenter must have x, y and z. Drop it to fit the volumes alone.")
    if (wrong := ~np.isfinite(centroids).all(axis=1)).any():
        raise ValueError(f"The barycenter of grain {labels[wrong.argmax()]} is NaN or infinite.")
    return volumes, centroids


def _box_around(
    measured: xr.Dataset, volumes: np.ndarray, centroids: np.ndarray | None
) -> np.ndarray:
    """The data's own box if they fill it; else one of their volume that holds the centroids."""
    from scipy.optimize import brentq

    total, own = volumes.sum(), measured["box"].values if "box" in measured else None
    if own is None and "image_size" in measured:
        sides = measured["image_size"].values
        if centroids is None or ((centroids >= 0) & (centroids <= sides)).all():
            own = np.outer(sides, [0, 1])
    if own is not None and total > _FILLING[0] * volume_of(own):
        return as_box(own)
    if centroids is None:
        return as_box([np.cbrt(total)] * 3)
    low, high, margin = centroids.min(axis=0), centroids.max(axis=0), 0.05 * np.cbrt(volumes.mean())
    if (high - low + 2 * margin).prod() < total:
        size = np.cbrt(total)
        margin = size * brentq(lambda m: ((high - low) / size + 2 * m).prod() - 1, 0, 1, xtol=1e-14)
    return as_box(np.column_stack([low - margin, high + margin]))


def _last(rounds: Iterator[Any], total: int | None, progress: bool) -> tuple[Any, str]:
    """The last of the results, or the last before Ctrl-C; and a remark for the report."""
    latest = [next(rounds)]
    with progress_bar(progress, "fitting", total, unit="rounds") as bar:

        def keep(result: Any) -> None:
            latest[0] = result
            bar.update()

        cut_short = drive(rounds, keep) == INTERRUPTED
    return latest[0], " (interrupted)" * cut_short


def _tessellation(
    cells: Cells, size: float, box: np.ndarray, measured: xr.Dataset, cut: bool = True
) -> xr.Dataset:
    """The cells in the data's unit. `cut` says that the specimen went on beyond the walls."""
    tess = tessellate(
        box[:, 0] + size * cells.points,
        size * np.sqrt(cells.weights - cells.weights.min()),
        box=box,
        periodic=cells.periodic,
        ids=measured["cell"].values,
        unit=measured.attrs.get("unit", ""),
    )
    rows = measured.indexes["cell"].get_indexer(tess.indexes["cell"])
    tess["measured_volume"] = "cell", measured["volume"].values[rows]
    for name in _MARKS:
        if name in measured.variables and measured[name].dims[:1] == ("cell",):
            tess[name] = measured[name].isel(cell=rows)
    if cells.periodic or not cut:
        return tess
    faces, n = cells.faces, len(cells.points)
    on_border = np.bincount(faces["cell"], (faces["other"] == WALL) * faces["area"], n) > 0
    if "on_border" in measured:
        on_border |= measured["on_border"].values.astype(bool)
    owners, low, high = (
        faces["cell"][cells.vertices["faces"][:, 0]],
        np.full((n, 3), np.inf),
        np.full((n, 3), -np.inf),
    )
    np.minimum.at(low, owners, cells.vertices["point"])
    np.maximum.at(high, owners, cells.vertices["point"])
    # With these, `reconstruct` weights the whole cells as it does the whole grains of an image.
    tess = tess.assign(
        on_border=("cell", on_border[rows]), span=(("cell", "axis"), size * (high - low)[rows])
    )
    return tess.assign_coords(image_size=("axis", sides_of(box)), voxel_side=("axis", np.zeros(3)))


def _cells_to_grains(tess: xr.Dataset, measured: xr.Dataset) -> str:
    return f"{counted(tess.sizes['cell'], 'cell')} to {counted(measured.sizes['cell'], 'grain')}"


def _border(tess: xr.Dataset) -> str:
    return f"; {int(tess['on_border'].sum()):,} on the border" if "on_border" in tess else ""
