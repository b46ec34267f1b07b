"""Keep tessellations, runs and studies in netCDF files. docs/storage.md describes the format."""

import json
import os
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gltkit._atomic import atomic_path
from gltkit._checks import check_path
from gltkit._version import __version__

FORMAT = 2

_FORMAT, _KIND, _WRITER, _AS_JSON = "gltkit_format", "gltkit_kind", "gltkit_writer", "gltkit_json"
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_NOT_OURS = (
    "{} was not written by gltkit's save. Read generators with read_generators, grain tables with "
    "read_grains, label images with read_labels, and other netCDF files with xarray."
)


def save(data: xr.Dataset | xr.DataTree, path: str | os.PathLike) -> None:
    """Write a tessellation, a measured sample, a run or a study to a netCDF file.

    A file already at `path` is replaced only once the new one is complete. Plain xarray opens the
    file, and so will `load` of every later release. It holds no code and no pickles. If it
    cannot be written, as on a full disk, an OSError names the path and nothing is lost.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
    path : path
        In a folder that exists. The usual ending is ".nc".

    Examples
    --------
    >>> import gltkit as glt, pathlib, tempfile
    >>> tess = glt.tessellate([[0.2, 0.5, 0.5], [0.7, 0.5, 0.5]])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     glt.save(tess, pathlib.Path(folder, "cells.nc"))
    ...     glt.load(pathlib.Path(folder, "cells.nc")).identical(tess)
    True
    """
    if not isinstance(data, xr.Dataset | xr.DataTree):
        hint = " Convert it with .to_dataset()." * isinstance(data, xr.DataArray)
        hint += " The path comes second." * isinstance(data, str | os.PathLike)
        raise ValueError(
            "data must be a tessellation, a run or a study (an xarray Dataset or DataTree), not "
            f"{type(data).__name__}.{hint}"
        )
    is_tree = isinstance(data, xr.DataTree)
    groups = _groups(data) if isinstance(data, xr.DataTree) else {"/": data}
    groups = {name: _encoded(group) for name, group in groups.items()}
    groups["/"].attrs |= {
        _FORMAT: FORMAT,
        _KIND: "tree" if is_tree else "dataset",
        _WRITER: __version__,
    }
    with atomic_path(check_path("path", path)) as scratch:
        try:
            # In memory first: when a write of its own fails, HDF5 takes the process with it.
            content = xr.DataTree.from_dict(groups).to_netcdf(engine="h5netcdf")
        except (TypeError, ValueError) as error:
            raise ValueError(f"data holds something that netCDF cannot: {error}") from error
        scratch.write_bytes(content)


def load(path: str | os.PathLike) -> Any:
    """Read what `save` wrote to `path`: an xarray Dataset, or a DataTree for a run.

    The result is in memory and the file is closed. A damaged file, one that gltkit did not write
    and one in a newer format each raise a ValueError that says so.

    Examples
    --------
    >>> import gltkit as glt, pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "run.nc")
    ...     glt.save(glt.simulate(glt.Model(activity=300), steps=100, seed=1), path)
    ...     glt.resume(glt.load(path), 50).attrs["steps"]
    150
    """
    path = check_path("path", path)
    name = repr(str(path))
    if not path.is_file():
        raise ValueError(f"path: there is no file {name}.")
    with path.open("rb") as file:
        if not _HDF5_SIGNATURE.startswith(file.read(len(_HDF5_SIGNATURE))):
            raise ValueError(_NOT_OURS.format(name))
    try:
        header = _header(path)
        groups = _read(path) if header.get(_FORMAT) in range(1, FORMAT + 1) else {}
    except MemoryError:
        raise
    except Exception as error:  # What HDF5 raises depends on where the damage lies.
        raise ValueError(
            f"{name} is truncated or damaged ({error}). If it is a copy, copy it again."
        ) from error
    if not groups:
        if not isinstance(header.get(_FORMAT), int) or header[_FORMAT] < 1:
            raise ValueError(_NOT_OURS.format(name))
        raise ValueError(
            f"{name} is in format {header[_FORMAT]}, from a newer gltkit ({header.get(_WRITER)}). "
            f"This one ({__version__}) reads formats up to {FORMAT}: upgrade gltkit."
        )
    for key in header:
        del groups["/"].attrs[key]
    is_tree = header.get(_KIND) == "tree" or len(groups) > 1
    return xr.DataTree.from_dict(groups) if is_tree else groups["/"]


def _header(path: Path) -> dict[str, Any]:
    """Read without xarray, which may not understand the rest of a foreign or newer file."""
    import h5py

    with h5py.File(path, "r") as file:
        found = {key: file.attrs[key] for key in (_FORMAT, _KIND, _WRITER) if key in file.attrs}
    values = {key: np.ravel(value).tolist()[0] for key, value in found.items()}
    return {key: v.decode() if isinstance(v, bytes) else v for key, v in values.items()}


def _read(path: Path) -> dict[str, xr.Dataset]:
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        return {name: _decoded(group.load()) for name, group in _groups(tree).items()}


def _groups(tree: xr.DataTree) -> dict[str, xr.Dataset]:
    """Each node by its path. A branch counts as a root, with the coordinates that it inherits."""
    return {
        "/" if name == "." else name: node.to_dataset(inherit=name == ".")
        for name, node in tree.subtree_with_keys
    }


def _encoded(group: xr.Dataset) -> xr.Dataset:
    group = group.drop_encoding().copy()
    group.attrs = _encoded_attrs(group.attrs)
    for variable in group.variables.values():
        variable.attrs = _encoded_attrs(variable.attrs)
        if variable.dtype.kind in "biuf" and variable.ndim and variable.size:
            variable.encoding = {"fletcher32": True}  # A checksum, so that damage is noticed.
    return group


def _decoded(group: xr.Dataset) -> xr.Dataset:
    group = group.drop_encoding()
    group.attrs = _decoded_attrs(group.attrs)
    for variable in group.variables.values():
        variable.attrs = _decoded_attrs(variable.attrs)
    return group


def _encoded_attrs(attrs: Mapping[Hashable, Any]) -> dict[Hashable, Any]:
    """What netCDF would refuse or alter, such as None, True or a dict, becomes JSON text."""
    encoded = dict(attrs)
    as_json = [key for key, value in attrs.items() if not _is_native(value)]
    for key in as_json:
        try:
            encoded[key] = json.dumps(attrs[key], default=lambda array: array.tolist())
        except (AttributeError, TypeError):
            raise ValueError(
                f"The attribute {key!r} holds a {type(attrs[key]).__name__}. A file keeps only "
                "numbers, text, and lists or dicts of them: convert it or remove it."
            ) from None
    return encoded | ({_AS_JSON: json.dumps(as_json)} if as_json else {})


def _decoded_attrs(attrs: Mapping[Hashable, Any]) -> dict[Hashable, Any]:
    decoded = {key: v.item() if isinstance(v, np.generic) else v for key, v in attrs.items()}
    for key in json.loads(decoded.pop(_AS_JSON, "[]")):
        decoded[key] = json.loads(decoded[key])
    return decoded


def _is_native(value: Any) -> bool:
    if isinstance(value, str):
        return type(value) is str and not any(c == "\0" or "\ud800" <= c <= "\udfff" for c in value)
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "iuf" and value.ndim == 1 and value.size > 1
    return isinstance(value, int | float | np.number) and np.asarray(value).dtype.kind in "iuf"
