"""The fingerprint of release 0.1.0, which names what that release stored. It must never change.

It overlooks much, such as a SciPy distribution's parameters, so nothing new is named by it.
"""

import dataclasses
import dis
import hashlib
import inspect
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

from gltkit._fingerprint import is_plain_name

# The fields that gltkit's classes had then. A later field counts only if it is not at its default.
_FIELDS = {
    "CustomPotential": "function theta name",
    "HardCore": "alpha beta shape",
    "Histogram": "edges counts mean sd",
    "MatchHistogram": "characteristic histogram theta cumulative",
    "MatchMoment": "characteristic mean variance theta",
    "Model": "potentials activity max_radius box empty_cells unit",
    "Moments": "mean variance",
    "NeighborVolumeRatio": "theta cap",
}


def first_fingerprint(value: Any, overlooked: set[str] | None = None) -> str:
    """The digest. Words for what it does not tell apart are added to `overlooked`."""
    tokens = _tokens(value, [], set() if overlooked is None else overlooked)
    return hashlib.sha256("\0".join(tokens).encode()).hexdigest()


def _tokens(value: Any, parents: list[Any], overlooked: set[str]) -> Iterator[str]:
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
        for part in _parts(value, overlooked):
            yield from _tokens(part, [*parents, value], overlooked)
        yield ")"


def _parts(value: Any, overlooked: set[str]) -> list[Any]:
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if inspect.ismethod(value):
        return [value.__func__, value.__self__]
    if inspect.isfunction(value):
        outer = _variables_read(value, overlooked)
        return [value.__code__, value.__defaults__, value.__kwdefaults__, outer]
    if isinstance(value, CodeType):  # Without line numbers, so comments may change.
        steps = [(op.opname, op.argval) for op in dis.get_instructions(value) if op.opname != "NOP"]
        # Python 3.11 shows the names of keyword arguments only among the constants.
        return [steps, [constant for constant in value.co_consts if isinstance(constant, tuple)]]
    if inspect.isfunction(source := inspect.getattr_static(value, "py_func", None)):
        return [source]  # Of a compiled function
    if isinstance(value, xr.Dataset):
        later = ("span", "image_size", "voxel_side") if "_border_given" in value.attrs else ()
        return [
            (name, variable.values)
            for name, variable in value.variables.items()
            if name not in later
        ]
    if isinstance(value, pd.DataFrame | Mapping):
        overlooked.update(["a Target's matched"] * hasattr(value, "matched"))
        return list(value.items()) + [getattr(value, key, None) for key in ("n_cells", "box")]
    if isinstance(value, xr.DataArray | pd.Series):
        return [value.to_numpy()]
    if isinstance(value, tuple | list | np.ndarray):
        return np.ravel(value).tolist() if isinstance(value, np.ndarray) else list(value)
    if isinstance(value, set | frozenset):
        return sorted(first_fingerprint(member, overlooked) for member in value)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        kind = type(value)
        if kind.__module__.startswith("gltkit.") and kind.__name__ == "Distribution":
            kind = kind.__mro__[1]  # It was only its Histogram.
        names = [field.name for field in dataclasses.fields(kind)]
        if kind.__module__.startswith("gltkit.") and kind.__name__ in _FIELDS:
            then, now = _FIELDS[kind.__name__].split(), inspect.signature(kind)
            added = [name for name in names if name not in then and name in now.parameters]
            names = then + [n for n in added if _differ(getattr(value, n), now.parameters[n])]
        return [kind.__name__, *(getattr(value, name) for name in names)]
    if not is_plain_name(value):
        overlooked.add(f"a {type(value).__name__}")
    return [type(value).__name__]


def _differ(value: Any, parameter: inspect.Parameter) -> bool:
    return first_fingerprint(value) != first_fingerprint(parameter.default)


def _variables_read(function: Any, overlooked: set[str]) -> dict[str, Any]:
    """The outer variables that a function reads, but not those that it writes or adds to."""
    outer = dict(function.__globals__)
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # Not yet assigned
            outer[name] = cell.cell_contents
    read, written = set(), set()
    for op, following in pairwise(_instructions(function.__code__)):
        if op.opname in ("LOAD_GLOBAL", "LOAD_DEREF"):
            read.add(op.argval)
            if inspect.ismodule(module := outer.get(op.argval)):
                member = vars(module).get(following.argval)
                if isinstance(member, int | float | tuple | np.ndarray):  # As in config.CAP
                    read.add(dotted := f"{op.argval}.{following.argval}")
                    outer[dotted] = member
            if following.argval in ("append", "extend", "add", "update", "setdefault"):
                written.add(op.argval)
        elif op.opname in ("STORE_GLOBAL", "STORE_DEREF"):
            written.add(op.argval)
    # Helpers from the same notebook or script count as part of it; libraries do not.
    found = {name: outer[name] for name in sorted((read - written) & outer.keys())}
    for name, value in found.items():
        if inspect.isfunction(value) and value.__module__ != function.__module__:
            overlooked.update([f"the function {name}"] * (not is_plain_name(value)))
            found[name] = value.__qualname__
    return found


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)
