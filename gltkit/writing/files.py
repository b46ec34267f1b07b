"""What the formats share: each says which files it makes, and all are written in one way."""

import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from gltkit._atomic import atomic_path

# For each path: its lines, or a function that writes it to the path that it is given.
Files = dict[Path, Iterable[str] | Callable[[Path], None]]
_BATCH = 10_000  # rows


def write_all(files: Files) -> list[Path]:
    """Replace no file until all are complete."""
    with ExitStack() as stack:
        for path, content in files.items():
            scratch = stack.enter_context(atomic_path(path))
            if callable(content):
                content(scratch)
            else:
                with scratch.open("w", encoding="utf-8", newline="\n") as file:
                    file.writelines(f"{line}\n" for line in content)
    return list(files)


def lines_of(*columns: np.ndarray, form: str | None = None) -> Iterator[str]:
    """A line for each row, by default with every digit. A 2D array is several columns."""
    flat = [column for array in columns for column in np.atleast_2d(array.T)]
    form = form or " ".join(["%r"] * len(flat))
    for start in range(0, len(flat[0]), _BATCH):
        rows = zip(*(column[start : start + _BATCH].tolist() for column in flat), strict=True)
        yield from (form % row for row in rows)


def numbers_for(items: np.ndarray) -> np.ndarray:
    """1, 2, 3, ..., which is how solvers count."""
    return np.arange(1, len(items) + 1)


def rows_by_value(values: np.ndarray) -> dict[int, np.ndarray]:
    """The rows in which each of some whole numbers stands."""
    order = np.argsort(values, kind="stable")
    distinct, starts = np.unique(values[order], return_index=True)
    return dict(zip(distinct.tolist(), np.split(order, starts)[1:], strict=True))


def warn(message: str) -> None:
    """Warn at the user's own line, however deep in this folder the doubt arose."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
