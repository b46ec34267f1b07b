"""The folder in which a study keeps its finished runs, and how it knows that they still apply."""

import json
import os
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import xarray as xr

from gltkit._atomic import atomic_path
from gltkit._checks import check_seed
from gltkit._fingerprint import fingerprint
from gltkit._fingerprint.first_release import first_fingerprint
from gltkit._version import __version__
from gltkit.storage import load, save
from gltkit.studies.grid import Point, plain

_MANIFEST = "study.json"
_MOST_STATES = 20


class Folder:
    """One file per finished run, named after all its arguments, so none can stand for another.

    The manifest has the fingerprints of the code before and after the study, which may change its
    own variables. One of release 0.1.0 has `code` in their place, and its files have other names.
    """

    def __init__(self, path: Any, names: list[str], seed: int | None, functions: tuple) -> None:
        if not isinstance(path, str | os.PathLike) or Path(path).expanduser().is_file():
            raise ValueError(f"folder must be the name of a folder, not {path!r}.")
        self._path, self._functions = Path(path).expanduser(), functions
        self._path.mkdir(parents=True, exist_ok=True)
        self._stored = before = self._manifest() if any(self._path.glob("run-*.nc")) else {}
        self._has_first = any(self._path.glob(f"run-*-{'?' * 8}.nc"))
        self.seed = check_seed(before.get("seed") if seed is None else seed)
        now = {"seed": self.seed, "parameters": sorted(names)}
        for key in (key for key in now if before.get(key, now[key]) != now[key]):
            raise ValueError(self._objection(f"{key} {before[key]}, not {now[key]}", False))

        self._unknown, self._overlooked = list[str](), set[str]()
        code = fingerprint(functions, self._unknown)
        self._reuses, code = not self._unknown, "unknown" if self._unknown else code
        first = first_fingerprint(functions, self._overlooked) if "code" in before else None
        if "fingerprints" in before:
            same = code in before["fingerprints"]
        else:
            same = before.get("code") == first
        if not same:
            change = "another function or measure, or other values of the variables that they read"
            raise ValueError(self._objection(change, True))
        self._now: dict[str, Any] = {"gltkit_version": __version__, "fingerprints": [code]}
        self._now |= before | now
        self._now["adopted"] = dict(before.get("adopted", {}))
        self._names: dict[int, str] = {}
        self._n_adopted = 0

    def read(self, points: list[Point]) -> list[xr.Dataset | None]:
        """Each run's record, or None if it has yet to be made."""
        records = [self._read(point) for point in points]
        with suppress(OSError):  # A finished study opens in a read-only folder.
            self._keep_manifest()
        doubts = []
        if self._unknown:
            doubts.append(
                f"cannot tell whether a {self._unknown[0]} has changed, which the study reads, so "
                "runs that depend on it are made again on every call. Pass plain data instead."
            )
        if self._n_adopted and self._overlooked and "code" in self._now:
            doubts.append(
                f"holds runs of gltkit 0.1.0, which did not record {min(self._overlooked)}. They "
                "are used, but are wrong if that has changed: then use a new folder. If not, "
                f"delete its {_MANIFEST} and pass seed={self.seed} to end this warning."
            )
        made_by, mixed = self._now["gltkit_version"], len({r is None for r in records}) == 2
        if mixed and made_by != __version__:
            doubts.append(f"holds runs of gltkit {made_by}; those of {__version__} join them.")
        for doubt in doubts:
            warnings.warn(f"folder {str(self._path)!r} {doubt}", stacklevel=3)
        return records

    def write(self, point: Point, record: xr.Dataset) -> None:
        try:
            self._keep_manifest()
            save(record, self._path / self._names[point.arguments["seed"]])
        except (OSError, ValueError) as error:  # A full disk must not cost what is in memory.
            warnings.warn(f"A finished run could not be kept in folder: {error}", stacklevel=2)

    def close(self) -> None:
        """Note what the study itself has changed, such as a cache, so that it is no objection."""
        code, known = fingerprint(self._functions), self._now["fingerprints"]
        if self._reuses and code not in known:
            self._now["fingerprints"] = [*known[:1], *known[1:][-_MOST_STATES:], code]
            with suppress(OSError, ValueError):
                self._keep_manifest()

    def _read(self, point: Point) -> xr.Dataset | None:
        seed, arguments = point.arguments["seed"], sorted(point.arguments.items())
        # Named now, before the run can change an argument. 1 and 1.0 are the same level.
        digest = fingerprint([(name, plain(value)) for name, value in arguments], self._unknown)
        name = self._names[seed] = f"run-{seed}-{digest[:24]}.nc"
        if not self._reuses or not (self._path / name).exists():
            name = self._name_in_first_release(seed, arguments)
        try:
            return load(self._path / name) if name else None
        except ValueError as error:
            warnings.warn(f"A run is made again, because {error}", stacklevel=5)
            return None

    def _name_in_first_release(self, seed: int, arguments: list) -> str:
        """Such a name may fit other arguments too, so it is tied to the first that it serves."""
        overlooked = set[str]()
        name = self._has_first and f"run-{seed}-{first_fingerprint(arguments, overlooked)[:8]}.nc"
        if not name or not (self._path / name).exists():
            return ""
        if self._now["adopted"].setdefault(name, self._names[seed]) != self._names[seed]:
            return ""
        self._overlooked |= overlooked
        self._n_adopted += 1
        return name

    def _keep_manifest(self) -> None:
        if self._now != self._stored:
            with atomic_path(self._path / _MANIFEST) as scratch:
                scratch.write_text(json.dumps(self._now, indent=1))
            self._stored = dict(self._now)

    def _manifest(self) -> dict[str, Any]:
        file = self._path / _MANIFEST
        try:
            return dict(json.loads(file.read_text())) if file.exists() else {}
        except (TypeError, ValueError):
            raise ValueError(f"{str(file)!r} is damaged: delete it, and give the seed.") from None

    def _objection(self, change: str, may_be_harmless: bool) -> str:
        remedy = (
            f" If the finished runs are still right, delete its {_MANIFEST} and pass "
            f"seed={self.seed} to keep them."
        )
        message = f"folder {str(self._path)!r} holds a study made with {change}. Use a new folder."
        return message + remedy * may_be_harmless
