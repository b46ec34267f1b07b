"""Saving a run at intervals while it goes on."""

import math
import os
import time
import warnings

import xarray as xr

from gltkit._atomic import atomic_path
from gltkit._checks import check_number, check_path
from gltkit.sampling.driver import INTERRUPTED
from gltkit.storage import load, save


class Checkpoints:
    """Where and when to save. Without a path, nothing is ever due or written."""

    def __init__(self, path: str | os.PathLike | None, seconds: float) -> None:
        self._path = None if path is None else check_path("checkpoint", path)
        self._seconds = check_number("checkpoint_every", seconds, above=0)
        self._next = -math.inf

    @property
    def due(self) -> bool:
        return self._path is not None and time.monotonic() >= self._next

    def write(self, run: xr.DataTree) -> None:
        """A full disk must not end the run. Only a path that is wrong from the start does."""
        if self._path is None:
            return
        try:
            save(run, self._path)
        except (OSError, ValueError) as error:
            if isinstance(error, ValueError) and self._next == -math.inf:
                raise
            warnings.warn(
                f"The checkpoint could not be written: {error}. The run is not affected; keep its "
                "result with save.",
                stacklevel=4,
            )
        self._next = time.monotonic() + self._seconds

    def spare_unfinished(self) -> None:
        """Starting a killed script again must not wipe out the days that it had run."""
        if self._path is None:
            return
        try:
            found = load(self._path).attrs
        except (OSError, ValueError):
            return
        if found.get("stop_reason") in ("checkpoint", INTERRUPTED) and found["steps"]:
            spare = self._path.with_suffix(f".previous{self._path.suffix}")
            try:
                with atomic_path(spare) as scratch:
                    scratch.write_bytes(self._path.read_bytes())
            except OSError as error:
                self._path = None
                warnings.warn(
                    f"checkpoint holds an unfinished run, which could not be put aside: {error}. "
                    "It is left as it is, and this run writes no checkpoint.",
                    stacklevel=3,
                )
                return
            warnings.warn(
                f"checkpoint held an unfinished run of {found['steps']:,} steps, which is now "
                f"{str(spare)!r}. simulate starts afresh; resume(load(path), steps) continues.",
                stacklevel=3,
            )
