"""The folder in which a study keeps its finished runs, and how it knows that they still apply."""

import json
import os
import warnings
from pathlib import Path
from typing import Any

import xarray as xr

from gltkit._atomic import atomic_path
from gltkit._checks import check_seed
from gltkit._fingerprint import fingerprint
from gltkit._version import __version__
from gltkit.storage import load, save
from gltkit.studies.grid import Point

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
