"""The folder in which a study keeps its finished runs, and how it knows that they still apply."""

import dataclasses
import dis
import hashlib
import inspect
import json
import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from itertools import pairwise
from pathlib import Path
from types import CodeType
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gltkit._checks import check_seed
from gltkit._version import __version__
from gltkit.files.atomic import atomic_path
from gltkit.files.store import load, save
from gltkit.model.custom import CellFunction
from gltkit.sampling.study_grid import Point

_MANIFEST = "study.json"


class Folder:
    """One file per finished run, named after all its arguments, so none can stand for another."""

    def __init__(self, path: Any, names: list[str], seed: int | None, functions: tuple) -> None:
        if not isinstance(path, str | os.PathLike) or Path(path).expanduser().is_file():
            raise ValueError(f"folder must be the name of a folder, not {path!r}.")
        self._path = Path(path).expanduser()
        self._path.mkdir(parents=True, exist_ok=True)
        before = self._manifest() if any(self._path.glob("run-*.nc")) else {}
        self.seed = check_seed(before.get("seed") if seed is None else seed)
        now = {
            "seed": self.seed,
            "parameters": sorted(names),
            "gltkit_version": __version__,
            "code": fingerprint(functions),
        }
        for key in (key for key in now if before.get(key, now[key]) != now[key]):
            raise ValueError(self._objection(key, before, now))
        with atomic_path(self._path / _MANIFEST) as scratch:
            scratch.write_text(json.dumps(now, indent=1))
        self._files: dict[int, Path] = {}

    def read(self, point: Point) -> xr.Dataset | None:
        """A run's record, or None if it has yet to be made."""
        if not (file := self._file(point)).exists():
            return None
        try:
            return load(file)
        except ValueError as error:
            warnings.warn(f"A run is made again, because {error}", stacklevel=4)
            return None

    def write(self, point: Point, record: xr.Dataset) -> None:
        try:
            save(record, self._file(point))
        except (OSError, ValueError) as error:  # A full disk must not cost what is in memory.
            warnings.warn(f"A finished run could not be kept in folder: {error}", stacklevel=2)

    def _file(self, point: Point) -> Path:
        # Named once, before the run can change an argument.
        seed = point.arguments["seed"]
        if seed not in self._files:
            name = f"run-{seed}-{fingerprint(sorted(point.arguments.items()))[:8]}.nc"
            self._files[seed] = self._path / name
        return self._files[seed]

    def _manifest(self) -> dict[str, Any]:
        file = self._path / _MANIFEST
        try:
            return dict(json.loads(file.read_text())) if file.exists() else {}
        except (TypeError, ValueError):
            raise ValueError(f"{str(file)!r} is damaged: delete it, and give the seed.") from None

    def _objection(self, key: str, before: dict[str, Any], now: dict[str, Any]) -> str:
        change = f"{key} {before[key]}, not {now[key]}"
        if key == "code":
            change = "another function or measure, or other values of the variables that they read"
        message = f"folder {str(self._path)!r} holds a study made with {change}. Use a new folder."
        if key in ("code", "gltkit_version"):
            message += (
                f" If the finished runs are still right, delete its {_MANIFEST} and pass "
                f"seed={self.seed} to keep them."
            )
        return message


def fingerprint(value: Any) -> str:
    """A digest of data or code that is the same in every process, unlike that of a pickle."""
    return hashlib.sha256("\0".join(_tokens(value, [])).encode()).hexdigest()


def _tokens(value: Any, parents: list[Any]) -> Iterator[str]:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, int | float | complex | str | bytes | range | Path | None):
        yield repr(value)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        yield f"{value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif not any(value is parent for parent in parents):
        yield "("
        for part in _parts(value):
            yield from _tokens(part, [*parents, value])
        yield ")"


def _parts(value: Any) -> list[Any]:
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if inspect.ismethod(value):
        return [value.__func__, value.__self__]
    if inspect.isfunction(value):
        return [value.__code__, value.__defaults__, value.__kwdefaults__, _variables_read(value)]
    if isinstance(value, CodeType):  # Without line numbers, so comments may change.
        steps = [(op.opname, op.argval) for op in dis.get_instructions(value) if op.opname != "NOP"]
        # Python 3.11 shows the names of keyword arguments only among the constants.
        return [steps, [constant for constant in value.co_consts if isinstance(constant, tuple)]]
    if isinstance(value, CellFunction):
        return [value.python]
    if isinstance(value, xr.Dataset):
        return [(name, variable.values) for name, variable in value.variables.items()]
    if isinstance(value, pd.DataFrame | Mapping):
        return list(value.items()) + [getattr(value, key, None) for key in ("n_cells", "box")]
    if isinstance(value, xr.DataArray | pd.Series):
        return [value.to_numpy()]
    if isinstance(value, tuple | list | np.ndarray):
        return np.ravel(value).tolist() if isinstance(value, np.ndarray) else list(value)
    if isinstance(value, set | frozenset):
        return sorted(map(fingerprint, value))
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = [getattr(value, field.name) for field in dataclasses.fields(value)]
        return [type(value).__name__, *fields]
    return [type(value).__name__]


def _variables_read(function: Any) -> dict[str, Any]:
    """The outer variables that a function reads, but not those that it writes or adds to."""
    outer = dict(function.__globals__)
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # Not yet assigned
            outer[name] = cell.cell_contents
    read, written = set(), set()
    for op, following in pairwise(_instructions(function.__code__)):
        if op.opname in ("LOAD_GLOBAL", "LOAD_DEREF"):
            read.add(op.argval)
            if following.argval in ("append", "extend", "add", "update", "setdefault"):
                written.add(op.argval)
        elif op.opname in ("STORE_GLOBAL", "STORE_DEREF"):
            written.add(op.argval)
    # Helpers from the same notebook or script count as part of it; libraries do not.
    return {
        name: value.__qualname__
        if inspect.isfunction(value := outer[name]) and value.__module__ != function.__module__
        else value
        for name in sorted((read - written) & outer.keys())
    }


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)
