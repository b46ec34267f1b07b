"""The runs of a study: every combination of its parameters, each with a seed of its own."""

import hashlib
import itertools
import json
import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

OWN_NAMES = ("replicate", "seed", "error")
_MAX_RUNS = 1_000_000


class Point(NamedTuple):
    """One run: what the function is called with, and the same in words."""

    arguments: dict[str, Any]
    title: str


class Grid:
    """The levels of each parameter, as a dict from label to value, and the replicates."""

    def __init__(self, parameters: Any, replicates: int) -> None:
        if not isinstance(parameters, Mapping):
            raise ValueError("parameters must be a dict of lists, such as {'theta': [10, 100]}.")
        self._levels = {name: _levels(name, values) for name, values in parameters.items()}
        self.names, self._replicates = list(self._levels), replicates
        self.dims = (*self.names, "replicate")
        self.shape = (*map(len, self._levels.values()), replicates)
        if (n_runs := math.prod(self.shape)) > _MAX_RUNS:
            raise ValueError(
                f"parameters and replicates make {n_runs:,} runs; the limit is {_MAX_RUNS:,}."
            )

    def coords(self) -> dict[str, np.ndarray]:
        labels = {name: np.array(list(levels)) for name, levels in self._levels.items()}
        return labels | {"replicate": np.arange(self._replicates)}

    def points(self, seed: int) -> list[Point]:
        """In the order of a flattened array of `shape`."""
        points = []
        for *chosen, replicate in itertools.product(
            *self._levels.values(), range(self._replicates)
        ):
            labels = dict(zip(self.names, chosen, strict=True))
            values = {name: self._levels[name][label] for name, label in labels.items()}
            own = {"seed": _seed_of(seed, labels, replicate)}
            title = ", ".join(f"{name}={label!r}" for name, label in (labels | own).items())
            points.append(Point(values | own, title))
        return points


def plain(level: Any) -> Any:
    """1 and 1.0 are the same level of a parameter."""
    return int(level) if isinstance(level, float) and level.is_integer() else level


def _seed_of(seed: int, labels: dict[str, Any], replicate: int) -> int:
    """By a run's labels, not its place in the grid."""
    named = {name: plain(label) for name, label in labels.items()}
    digest = hashlib.sha256(json.dumps([seed, named, replicate], sort_keys=True).encode()).digest()
    return int.from_bytes(digest[:8]) >> 11  # 53 bits survive a conversion to float.


def _levels(name: Any, values: Any) -> dict[Any, Any]:
    if not isinstance(name, str) or not name.isidentifier() or name in OWN_NAMES:
        raise ValueError(
            f"parameters: {name!r} cannot name a parameter. Use the name of an argument of "
            f"function other than {', '.join(OWN_NAMES)}."
        )
    if isinstance(values, str | set | frozenset) or not isinstance(values, Iterable):
        raise ValueError(f"parameters: {name} must have a list of values, not {values!r}.")
    labels = [v.item() if getattr(v, "shape", None) == () else v for v in values]
    if not labels:
        raise ValueError(f"parameters: {name} has no values.")
    words = all(isinstance(label, str) for label in labels)
    if not words and not all(isinstance(v, int | float) and not math.isnan(v) for v in labels):
        raise ValueError(
            f"parameters: the values of {name} must be all numbers or all words, without NaN. "
            "Label other values with a dict, such as {'small': (1, 1, 1), 'large': (2, 2, 2)}."
        )
    if len(set(labels)) < len(labels):
        raise ValueError(f"parameters: {name} repeats a value. Use replicates to repeat runs.")
    return dict(
        zip(labels, values.values() if isinstance(values, Mapping) else labels, strict=True)
    )
