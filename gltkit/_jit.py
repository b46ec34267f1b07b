"""How kernels are compiled, cached and announced.

Kernels never allocate, so they are built without Numba's reference counting. Their scratch space
is one NumPy record, which travels between them as a single pointer.
"""

import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event, types

Function = TypeVar("Function", bound=Callable[..., Any])
Record = Any  # A NumPy record; its fields are declared by `layout`, out of a type checker's sight.

_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}


def layout(**fields: Any) -> np.dtype:
    """The dtype of a record whose fields read as attributes, compiled or not."""
    dtype = np.dtype(list(fields.items()), align=True)
    return np.dtype((np.record, dtype)) if numba.config.DISABLE_JIT else dtype


def new_record(dtype: np.dtype) -> Record:
    """One zeroed record. The system maps its pages only when they are used."""
    return np.zeros(1, dtype).view(np.recarray)[0]


def new_records(dtype: np.dtype, length: int) -> np.ndarray:
    """Zeroed records that start on a cache line."""
    raw = np.zeros(length * dtype.itemsize + 64, np.uint8)
    skip = -raw.ctypes.data % 64
    return raw[skip : skip + length * dtype.itemsize].view(dtype)


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    if numba.config.DISABLE_JIT:
        return function
    compiled = numba.njit(function, _nrt=False, no_cpython_wrapper=True, **_OPTIONS)
    template = compiled.get_call_template
    # Left alone, Numba compiles one copy for each literal and each width of integer passed in.
    compiled.get_call_template = lambda args, kws: template(tuple(map(_widened, args)), kws)
    return compiled


def entry_point(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    if numba.config.DISABLE_JIT:
        return function
    # Numba names the cache file after the function, and misses changes to callees in other files.
    function.__qualname__ += f"_{_source_digest()}"
    try:
        return numba.njit(function, _nrt=False, nogil=True, cache=True, **_OPTIONS)
    except RuntimeError:  # No folder is writable.
        return numba.njit(function, _nrt=False, nogil=True, **_OPTIONS)


def _widened(argument: types.Type) -> types.Type:
    return types.int64 if isinstance(argument, types.Integer) else types.unliteral(argument)


@cache
def _source_digest() -> str:
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    marks = b"@kernel", b"@entry_point", b"# Kernels know"
    kernels = b"".join(text for text in sources if any(mark in text for mark in marks))
    return hashlib.sha256(kernels + bytes(bool(numba.config.BOUNDSCHECK))).hexdigest()[:10]


class _Announcer(event.Listener):
    """Says once why the first call is slow. A kernel loaded from the cache raises no event."""

    announced = False

    def on_start(self, started: event.Event) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if not self.announced and module.startswith("gltkit.") and "custom" not in module:
            self.announced = True
            print("gltkit is compiling its kernels: up to half a minute, once.", file=sys.stderr)

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _Announcer())
