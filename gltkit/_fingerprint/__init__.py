"""Telling whether code and data are the same as in another process.

A pickle will not do: it holds only the name of a function, and its bytes vary between processes.
The user's own functions, classes and modules count by their contents, and those of an installed
library by their names. What cannot be looked into never equals anything, not even itself.
"""

import copyreg
import dataclasses
import dis
import hashlib
import inspect
import io
import site
import sys
import sysconfig
import uuid
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, cached_property
from importlib import import_module, util
from itertools import pairwise
from pathlib import Path, PurePath
from types import CodeType, MappingProxyType, ModuleType
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

# Their objects steer or report on a computation, and hold none of its inputs.
_PLUMBING = {"_thread", "threading", "queue", "_queue", "logging", "tqdm", "concurrent"}
_PLUMBING |= {"multiprocessing", "distributed"}
_BOOKKEEPING = {"_abc_impl", "__dict__", "__weakref__", "__module__", "__doc__", "__slotnames__"}
_BOOKKEEPING |= {"__firstlineno__", "__annotations__", "__dataclass_fields__", "__orig_bases__"}
_BOOKKEEPING |= {"__dataclass_params__", "__annotate_func__", "__annotations_cache__"}
_METHODS = (staticmethod, classmethod)


def fingerprint(value: Any, unknown: list[str] | None = None) -> str:
    """A digest of data or code. The types that could not be looked into are added to `unknown`."""
    return _Walk([] if unknown is None else unknown).digest(value)


def is_plain_name(value: Any) -> bool:
    """Whether a value holds nothing of the user's: plumbing, or a member of a library."""
    if inspect.ismodule(value):
        return _is_library(value)
    if isinstance(value, type | np.ufunc) or inspect.isroutine(value):
        module = sys.modules.get(getattr(value, "__module__", None) or "builtins")
        return module is not None and _is_library(module)
    return value is ... or _package(type(value)) in {
        *_PLUMBING,
        "dis",
    }  # Bytecode has placeholders.


class _Walk:
    def __init__(self, unknown: list[str]) -> None:
        self._unknown = unknown
        self._open: list[int] = []
        self._done: dict[int, tuple[Any, str]] = {}  # Holding an object keeps its id its own.

    def digest(self, value: Any) -> str:
        if isinstance(value, np.number | np.bool_ | np.str_) and value.dtype.char not in "gGm":
            value = value.item()
        if value is None or type(value) in (bool, int, float, complex, str, bytes):
            return _hashed(repr(value))
        if id(value) in self._done:
            return self._done[id(value)][1]
        if id(value) in self._open:
            return _hashed(f"<{self._open[::-1].index(id(value))} levels up>")
        self._open.append(id(value))
        try:
            parts = [self.digest(part) for part in _parts(value)]
        except Exception:  # Whatever an object raises when it cannot be taken apart
            self._unknown.append(type(value).__name__)
            parts = [uuid.uuid4().hex]
        finally:
            self._open.pop()
        if isinstance(value, set | frozenset):
            parts.sort()
        self._done[id(value)] = value, _hashed(" ".join([type(value).__name__, *parts]))
        return self._done[id(value)][1]


def _hashed(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _parts(value: Any) -> list[Any]:
    """All that sets a value apart from others of its type."""
    kind, package = type(value), _package(type(value))
    if kind in (tuple, list, set, frozenset):
        return list(value)
    if kind in (dict, MappingProxyType):
        return list(value.items())
    if kind in (np.ndarray, np.memmap):
        if value.dtype.kind in "OT":
            return [value.shape, value.ravel().tolist()]
        return [value.shape, str(value.dtype), hashlib.sha256(value.tobytes()).hexdigest()]
    if isinstance(value, PurePath):
        return [str(value)]
    if package in ("xarray", "pandas") and (labelled := _labelled_parts(value)):
        return labelled
    if code := _code_parts(value):
        return code
    if package == "gltkit" and dataclasses.is_dataclass(value):
        return [(field.name, getattr(value, field.name)) for field in dataclasses.fields(value)]
    name = str(getattr(value, "name", "")) if package == "scipy" else ""
    if name and type(getattr(sys.modules.get("scipy.stats"), name, None)) is kind:
        return [name, value.a, value.b, value.random_state]  # The rest varies with SciPy's release.
    if value is np.random.mtrand._rand:  # Which every SciPy distribution refers to
        return []
    if package in _PLUMBING and "sharedctypes" not in kind.__module__:
        return []
    if isinstance(value, io.IOBase) and not value.readable():  # A log
        return []
    return _pickled_parts(value)


def _labelled_parts(value: Any) -> list[Any]:
    """Not as they are pickled, which depends on how they were made."""
    if isinstance(value, xr.DataTree):
        return [(node.path, node.to_dataset(inherit=False)) for node in value.subtree]
    if isinstance(value, xr.Dataset):
        return [value.attrs, *sorted(value.variables.items(), key=lambda item: str(item[0]))]
    if isinstance(value, xr.DataArray):
        return [value.name, value.variable, value.coords.to_dataset()]
    if isinstance(value, xr.Variable):
        return [value.dims, value.attrs, value.values]
    if isinstance(value, pd.DataFrame):
        return [value.attrs, value.index, *value.items()]
    if isinstance(value, pd.Series):
        return [value.name, value.index, value.dtype, value.to_numpy()]
    if isinstance(value, pd.Index):
        return [list(value.names), value.to_numpy()]
    return []


def _code_parts(value: Any) -> list[Any]:
    if isinstance(value, CodeType):  # Without line numbers, so comments may change.
        steps = [(op.opname, op.argval) for op in dis.get_instructions(value) if op.opname != "NOP"]
        arguments = value.co_argcount, value.co_kwonlyargcount, value.co_varnames
        # Python 3.11 shows the names of keyword arguments only among the constants.
        keywords = [constant for constant in value.co_consts if isinstance(constant, tuple)]
        return [steps, arguments, keywords, value.co_exceptiontable]
    if inspect.ismethod(value):
        return [value.__func__, value.__self__]
    if inspect.isfunction(value):
        if not _is_installed(value.__code__.co_filename, value.__globals__.get("__name__")):
            defaults = value.__defaults__, value.__kwdefaults__
            return [value.__code__, defaults, vars(value), _variables_read(value)]
        if _has_a_name(value) and _is_library(sys.modules[value.__module__]):
            return [_full_name(value)]
        # Made by a library from what it was given, as by a decorator
        return [value.__code__, value.__defaults__, value.__kwdefaults__, _closure(value)]
    if inspect.isclass(value):
        module = sys.modules.get(value.__module__)
        if module and _is_library(module) and (_has_a_name(value) or value.__flags__ & 256):
            return [_full_name(value)]  # The flag marks a type that cannot be changed.
        members = {key: v for key, v in vars(value).items() if key not in _BOOKKEEPING}
        return [value.__name__, value.__bases__, members]
    if inspect.ismodule(value):
        own = {key: v for key, v in vars(value).items() if not key.startswith("__")}
        return [value.__name__] if _is_library(value) else [own]
    if isinstance(value, property):
        return [value.fget, value.fset]
    if isinstance(value, cached_property):
        return [value.func]
    wraps = _package(type(value)) in ("numba", "functools") or type(value) in _METHODS
    if wraps and hasattr(value, "__wrapped__") and not hasattr(value, "keywords"):
        return [value.__wrapped__, getattr(value, "targetoptions", None)]
    return []


def _pickled_parts(value: Any) -> list[Any]:
    """What pickle would keep: how to make the object, and its state, less what it has cached."""
    reducer = copyreg.dispatch_table.get(type(value))
    parts: Any = reducer(value) if reducer else value.__reduce_ex__(4)
    if isinstance(parts, str):
        return [getattr(value, "__module__", None), parts]
    state = parts[2] if len(parts) > 2 else None
    if isinstance(state, dict):
        foreign = _package(type(value)) == "scipy"
        state = {
            key: member
            for key, member in state.items()
            if not isinstance(getattr(type(value), str(key), None), cached_property)
            and not (foreign and (key == "__doc__" or "cache" in key))
        }
    listed = [list(item) if isinstance(item, Iterator) else item for item in parts[3:]]
    return [*parts[:2], state, *listed]


def _package(thing: Any) -> str:
    return str(getattr(thing, "__module__", "")).partition(".")[0]


def _full_name(thing: Any) -> str:
    """gltkit's own modules are not public, and may move."""
    return f"{'gltkit' if _package(thing) == 'gltkit' else thing.__module__}.{thing.__qualname__}"


def _has_a_name(thing: Any) -> bool:
    found = sys.modules.get(thing.__module__)
    for name in thing.__qualname__.split("."):
        found = getattr(found, name, None)
    return getattr(found, "__func__", found) is thing


def _is_library(module: ModuleType) -> bool:
    places = [getattr(module, "__file__", None), *getattr(module, "__path__", ())]
    return _is_installed(next(filter(None, places), None), module.__name__)


@cache
def _is_installed(file: str | None, module: str | None) -> bool:
    package = (module or "").partition(".")[0]
    if package in ("gltkit", "__main__", "__mp_main__"):
        return package == "gltkit"
    if file is None or not Path(file).exists():  # Built in, frozen, or a notebook's cell
        return package in sys.stdlib_module_names
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    path = Path(file).resolve()
    inside = any(path.is_relative_to(Path(folder).resolve()) for folder in folders)
    return inside or "site-packages" in path.parts


def _closure(function: Any) -> dict[str, Any]:
    found = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # Not yet assigned
            found[name] = cell.cell_contents
    return found


def _variables_read(function: Any) -> list[tuple[str, Any]]:
    """The outer variables that a function reads, but not its counters and logs."""
    outer, read, written = function.__globals__ | _closure(function), {}, set()
    steps = list(_instructions(function.__code__))
    for place, (op, following) in enumerate(pairwise(steps)):
        if op.opname in ("STORE_GLOBAL", "STORE_DEREF"):
            written.add(op.argval)
        elif op.opname == "IMPORT_NAME":
            read[f"import {op.argval}"] = _imported(op.argval, function.__globals__)
        elif op.opname in ("LOAD_GLOBAL", "LOAD_DEREF", "LOAD_NAME") and op.argval in outer:
            name, value = _member(op.argval, outer[op.argval], steps[place + 1 :])
            read[name] = value
            is_log = isinstance(value, list | set | deque)
            if is_log and following.argval in ("append", "extend", "add", "update"):
                written.add(name)
    return sorted((name, value) for name, value in read.items() if name not in written)


def _member(name: str, value: Any, following: list[dis.Instruction]) -> tuple[str, Any]:
    """Of a module, only the member that is used, as in helpers.roundness or config.CAP."""
    for op in following:
        if not inspect.ismodule(value) or op.opname not in ("LOAD_ATTR", "LOAD_METHOD"):
            break
        member = vars(value).get(op.argval, value)
        is_setting = isinstance(member, int | float | tuple | np.ndarray)
        if member is value or (_is_library(value) and not is_setting):
            break
        name, value = f"{name}.{op.argval}", member
    return name, value


def _imported(name: str, outer: dict[str, Any]) -> Any:
    """A module that a function imports itself. A library need not be loaded for its name."""
    top = name.partition(".")[0]
    spec = None if not top or top in sys.modules else util.find_spec(top)
    if top in sys.modules:
        return name if _is_library(sys.modules[top]) else import_module(name)
    if spec is None:  # A relative import, or one that only a worker can make
        package = outer.get("__package__")
        return import_module(f".{name}", package) if package else name
    places = [spec.origin, *(spec.submodule_search_locations or ())]
    return name if _is_installed(next(filter(None, places), None), top) else import_module(name)


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """Those of a function, and of the functions inside it."""
    yield from (op for op in dis.get_instructions(code) if op.opname != "EXTENDED_ARG")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)
