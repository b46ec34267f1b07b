"""How kernels are compiled, cached and announced."""

import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeVar

import numba
from numba.core import codegen, compiler, event, types

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
    "_nrt": False,
}
_LAST_NUMBA_TRIED = (0, 68)


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    if numba.config.DISABLE_JIT:
        return function
    # _LinkOnly leans on Numba's insides, so a version that it was not tried on goes without.
    pipeline = _LinkOnly if numba.version_info.short <= _LAST_NUMBA_TRIED else compiler.Compiler
    compiled = numba.njit(function, no_cpython_wrapper=True, pipeline_class=pipeline, **_OPTIONS)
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
        return numba.njit(function, nogil=True, cache=True, **_OPTIONS)
    except RuntimeError:  # No folder is writable.
        return numba.njit(function, nogil=True, **_OPTIONS)


class _LinkOnly(compiler.Compiler):
    """Leaves optimisation and machine code to the entry point that a kernel is linked into.

    Numba would do both for each kernel with all its callees, at every level of the call tree.
    """

    def define_pipelines(self) -> Any:
        self.state.library = _Unfinished(self.state.targetctx.codegen(), "kernel")
        return super().define_pipelines()


class _Unfinished(codegen.JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    @property
    def codegen(self) -> Any:
        """Without machine code there is no Python environment to attach to it."""
        return SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen


def _widened(argument: types.Type) -> types.Type:
    return types.int64 if isinstance(argument, types.Integer) else types.unliteral(argument)


@cache
def _source_digest() -> str:
    sources = (path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    marks = b"@kernel", b"@entry_point", b"# Kernels know", b"numba.extending"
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
