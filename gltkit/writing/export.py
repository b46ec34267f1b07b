"""Writing a tessellation for another program."""

import os
import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from gltkit._atomic import atomic_path
from gltkit._checks import check_choice, check_path
from gltkit.geometry.gate import generators_of
from gltkit.reading.images import write_tiff
from gltkit.writing.lists import write_csv, write_neper, write_voro
from gltkit.writing.voxels import voxelize
from gltkit.writing.vtk import write_vti, write_vtu

_FORMATS = {
    ".vtu": "vtu",
    ".vti": "damask",
    ".tif": "tiff",
    ".tiff": "tiff",
    ".csv": "csv",
    ".txt": "voro++",
    ".neper": "neper",
}


def export(
    tess: xr.Dataset,
    path: str | os.PathLike,
    *,
    format: str | None = None,
    resolution: ArrayLike | None = None,
    voxel_size: ArrayLike | None = None,
    clip: bool = False,
) -> list[Path]:
    """Write a tessellation for a viewer, a mesher or a solver.

    Lengths are in the unit of `tess`, except that DAMASK gets metres, or a warning if `tess` has
    no known unit. An existing file is replaced only once the new one is complete.

    Parameters
    ----------
    tess : xarray.Dataset
    path : path
    format : {"vtu", "damask", "tiff", "csv", "voro++", "neper"}, optional
        By default from the ending: .vtu, .vti, .tif, .csv, .txt or .neper. Neper gets three files:
        NAME_seeds.txt, NAME_weights.txt and its command in NAME_neper.sh.
    resolution, voxel_size : optional
        The grid for "damask" and "tiff", as in `voxelize`. A TIFF holds the cells' ids; DAMASK's
        material is a cell's place in `tess`, from 0.
    clip : bool
        For "vtu": cut periodic cells at the box, so that their pieces fill it.

    Returns
    -------
    list of pathlib.Path
        The files written.

    Examples
    --------
    >>> import tempfile
    >>> import gltkit as glt
    >>> tess = glt.tessellate([[0.25, 0.5, 0.5], [0.75, 0.5, 0.5]], [0.3, 0.2])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     print(glt.export(tess, f"{folder}/generators.txt")[0].read_text(), end="")
    0 0.25 0.5 0.5 0.3
    1 0.75 0.5 0.5 0.2
    """
    generators_of(tess)
    target = check_path("path", path)
    if format is None and target.suffix.lower() not in _FORMATS:
        endings = ", ".join(f"{ending} ({name})" for ending, name in _FORMATS.items())
        raise ValueError(
            f"path must end in one of {endings}, not {target.name!r}. To write one of these "
            "under another name, format must be given."
        )
    format = _FORMATS[target.suffix.lower()] if format is None else format
    check_choice("format", format, dict.fromkeys(_FORMATS.values()))
    if format not in ("damask", "tiff") and (resolution is not None or voxel_size is not None):
        raise ValueError(f"resolution and voxel_size are for .vti and .tif, not for {format}.")
    if clip and format != "vtu":
        raise ValueError(f"clip is for .vtu, not for {format}.")
    if format == "neper":
        return write_neper(tess, target)
    with atomic_path(target) as scratch:
        if format == "vtu":
            write_vtu(tess, scratch, clip=clip)
        elif format in ("csv", "voro++"):
            (write_csv if format == "csv" else write_voro)(tess, scratch)
        else:
            if format == "damask":
                tess = tess.assign_coords(cell=np.arange(tess.sizes["cell"]))
            grid = voxelize(tess, resolution, voxel_size=voxel_size)
            if lost := grid.attrs["cells_without_voxel"]:
                message = (
                    f"{lost} of {tess.sizes['cell']} cells get no voxel at this resolution, so "
                    "their numbers are missing from the grid. A finer grid keeps more of them."
                )
                warnings.warn(message, stacklevel=2)
            (write_vti if format == "damask" else write_tiff)(grid, scratch)
    return [target]
