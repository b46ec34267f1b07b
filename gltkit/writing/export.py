"""Writing a tessellation for another program: the table of formats."""

import inspect
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr
from numpy.typing import ArrayLike

from gltkit._checks import check_choice, check_path
from gltkit.geometry.gate import checked_tessellation
from gltkit.writing.abaqus import abaqus_files
from gltkit.writing.damask import damask_files
from gltkit.writing.files import Files, write_all
from gltkit.writing.msh import msh_files
from gltkit.writing.neper_seeds import neper_seed_files
from gltkit.writing.neper_tess import neper_tess_files
from gltkit.writing.table import table_files
from gltkit.writing.tiff import tiff_files
from gltkit.writing.voro import voro_files
from gltkit.writing.vtu import vtu_files


class Format(NamedTuple):
    endings: list[str]
    files: Callable[..., Files]  # Takes the tessellation, the path and the format's own options

    def takes(self, option: str) -> bool:
        return option in inspect.signature(self.files).parameters


FORMATS = {
    "vtu": Format([".vtu"], vtu_files),
    "damask": Format([".vti"], damask_files),
    "abaqus": Format([".inp"], abaqus_files),
    "gmsh": Format([".msh"], msh_files),
    "tess": Format([".tess"], neper_tess_files),
    "tiff": Format([".tif", ".tiff"], tiff_files),
    "csv": Format([".csv"], table_files),
    "voro++": Format([".txt"], voro_files),
    "neper": Format([".neper"], neper_seed_files),
}


def export(
    tess: xr.Dataset,
    path: str | os.PathLike,
    *,
    format: str | None = None,
    resolution: ArrayLike | None = None,
    voxel_size: ArrayLike | None = None,
    clip: bool = False,
    connected: bool | None = None,
    element_size: float | None = None,
    element_order: int | None = None,
    stiffness: Mapping[str, Any] | None = None,
) -> list[Path]:
    """Write a tessellation for a viewer, a mesher or a solver.

    Lengths are in the unit of `tess`, except that DAMASK gets metres, or a warning if `tess` has
    no known unit. Existing files are replaced only once all new ones are complete. Phases and
    orientations are written where the format has room for them. See docs/solvers.md.

    Parameters
    ----------
    tess : xarray.Dataset
    path : path
    format : str, optional
        By default from the ending: "vtu" (.vtu), "damask" (.vti), "abaqus" (.inp), "gmsh" (.msh),
        "tess" (.tess), "tiff" (.tif), "csv" (.csv), "voro++" (.txt) or "neper" (.neper). The last
        makes three files: NAME_seeds.txt, NAME_weights.txt and the command in NAME_neper.sh.
    resolution, voxel_size, connected : optional
        The voxels of .vti, .tif and .inp, as in `voxelize`. A TIFF holds the cells' ids; DAMASK's
        material is a cell's place in `tess`, from 0.
    clip : bool
        For .vtu: cut periodic cells at the box, so that their pieces fill it.
    element_size : float, optional
        Tetrahedra with edges of about this length, for .inp and .msh. For .msh the default is
        half the cube root of the mean cell volume. They need the package gmsh.
    element_order : {1, 2}, optional
        Linear tetrahedra or, by default, quadratic ones.
    stiffness : dict, optional
        Elastic constants in Pa: C11, C12 and C44, and for hexagonal crystals also C13 and C33; or
        one such dict for each phase's name. With them a .inp, or a .vti with the material.yaml and
        load.yaml beside it, is a tension test along x that runs as written.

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
    tess, target = checked_tessellation(tess), check_path("path", path)
    format = _format_of(target) if format is None else check_choice("format", format, FORMATS)
    options = {
        "resolution": resolution,
        "voxel_size": voxel_size,
        "clip": clip or None,
        "connected": connected,
        "element_size": element_size,
        "element_order": element_order,
        "stiffness": stiffness,
    }
    options = {name: value for name, value in options.items() if value is not None}
    for name in options:
        if not FORMATS[format].takes(name):
            takers = ", ".join(other.endings[0] for other in FORMATS.values() if other.takes(name))
            raise ValueError(f"{name} is for {takers}, not for {format}.")
    return write_all(FORMATS[format].files(tess, target, **options))


def _format_of(path: Path) -> str:
    names = {ending: name for name, format in FORMATS.items() for ending in format.endings}
    if path.suffix.lower() not in names:
        endings = ", ".join(f"{ending} ({name})" for ending, name in names.items())
        raise ValueError(
            f"path must end in one of {endings}, not {path.name!r}. To write one of these "
            "under another name, format must be given."
        )
    return names[path.suffix.lower()]
