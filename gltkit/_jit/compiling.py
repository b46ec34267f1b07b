"""How kernels are compiled, cached and announced."""

import ctypes
import gc
import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numba
from llvmlite import binding, ir
from numba.core import caching, codegen, compiler, event, types
from numba.core.runtime import rtsys

from gltkit._jit.lanes import Function, teach
from gltkit._jit.pointers import Span, pointer_to

_OPTIONS = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
    "_nrt": False,
}
_UNCOMPILED: dict[int, Any] = {}  # Callbacks by their stand-ins for addresses, without the JIT
_LAST_NUMBA_TRIED = (0, 68)
# Numba's passes for what no kernel has, such as closures, array expressions and references to free.
_IDLE = {
    *("inline_closure_likes", "nopython_rewrites", "generic_rewrites", "with_lifting"),
    *("inline_overloads", "inline_inlinables", "dead_branch_prune", "rewrite_semantic_constants"),
    *("ir_legalization", "ir_processing", "annotate_types"),
}


def kernel(function: Function, *, inline: bool = False) -> Function:
    """Compile a function that only other kernels call."""
    if numba.config.DISABLE_JIT:
        return function
    options = _OPTIONS | {"no_cpython_wrapper": True, "forceinline": inline}
    compiled = numba.njit(function, pipeline_class=_pipeline(_LinkOnly), **options)
    template = compiled.get_call_template
    # Left alone, Numba compiles one copy for each literal and each width of integer passed in.
    compiled.get_call_template = lambda args, kws: template(tuple(map(_widened, args)), kws)
    return compiled


def inlined(function: Function) -> Function:
    """A kernel so short, or so hot, that a call would cost too much."""
    return kernel(function, inline=True)


def entry_point(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    if numba.config.DISABLE_JIT:
        return function
    compiled = _cached(function)

    @wraps(function)
    def call(*arguments: Any) -> Any:
        return compiled(*map(pointer_to, arguments))

    return call  # type: ignore[return-value]


def callback(function: Callable[..., None]) -> Callable[..., int]:
    """A function for kernels to `call` by its address, so that it is compiled only if wanted.

    Given arguments like those that it will get, the result returns that address.
    """
    if numba.config.DISABLE_JIT:
        _UNCOMPILED[id(function)] = function
        return wraps(function)(lambda *_: id(function))
    compiled = _cached(function, no_cfunc_wrapper=False)

    @wraps(function)
    def address(*arguments: Any) -> int:
        kinds = tuple(pointer_to(argument)._numba_type_ for argument in arguments)
        compiled.compile(kinds)
        result = compiled.overloads[kinds]
        return int(result.library.get_pointer_to_function(result.fndesc.llvm_cfunc_wrapper_name))

    return address


def call(address: int, *arguments: Any) -> float:
    """In a kernel, call machine code. Arrays, records and bundles are passed by their addresses."""
    prototype = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_void_p)
    function = _UNCOMPILED.get(address) or (lambda state: prototype(int(address))(int(state)))
    return function(*arguments)


def _emit_call(context: Any, builder: Any, signature: Any, arguments: list) -> Any:
    given = [
        builder.extract_value(value, 0) if isinstance(kind, Span) else value
        for kind, value in zip(signature.args[1:], arguments[1:], strict=True)
    ]
    prototype = ir.FunctionType(ir.DoubleType(), [value.type for value in given])
    return builder.call(builder.inttoptr(arguments[0], prototype.as_pointer()), given)


teach(call, lambda *_: types.float64, _emit_call)


def _cached(function: Any, **options: Any) -> Any:
    # Numba names the cache file after the function, and misses changes to callees in other files.
    function.__qualname__ += f"_{_source_digest()}"
    options = _OPTIONS | options | {"nogil": True, "pipeline_class": _pipeline(_OptimisedOnce)}
    compiled = numba.njit(function, **options)
    with suppress(RuntimeError):  # No folder is writable.
        compiled._cache = _Cache(function)
    return compiled


class _Cache(caching.FunctionCache):
    """A cache that is never the reason for a call to fail."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            if numba.version_info.short > _LAST_NUMBA_TRIED:
                return super().load_overload(signature, context)
            # Without importing all of Numba's compiler, and SciPy, which takes half a second.
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:  # What a damaged pickle raises depends on where the damage lies.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):  # A full disk, or a damaged index that cannot be replaced
            super().save_overload(signature, compiled)


def _pipeline(library: type) -> type:
    """Numba's compiler, building this kind of library.

    The two kinds lean on Numba's insides, so a version that they were not tried on goes without:
    it compiles for twice as long, to the same results.
    """
    if numba.version_info.short > _LAST_NUMBA_TRIED:
        return compiler.Compiler

    class Pipeline(compiler.Compiler):
        def define_pipelines(self) -> Any:
            self.state.library = library(self.state.targetctx.codegen(), "gltkit")
            self.state.library.enable_object_caching()
            [manager] = super().define_pipelines()
            manager.passes = [entry for entry in manager.passes if entry[0].name() not in _IDLE]
            manager.finalize()
            return [manager]

    return Pipeline


class _Library(codegen.JITCodeLibrary):
    def add_ir_module(self, module: Any) -> None:
        """Forbid unrolling loops of unknown length: ours are short, and it costs mispredictions."""
        hint = module.add_metadata(["llvm.loop.unroll.runtime.disable"])
        for function in module.functions:
            earlier = set()
            for block in function.blocks:
                earlier.add(id(block))
                if any(id(target) in earlier for target in block.terminator.operands):
                    loop = ir.MDValue(module, [hint], name=str(len(module.metadata)))
                    loop.operands = loop, hint
                    block.terminator.set_metadata("llvm.loop", loop)
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        """In one run of the cheapest passes; Numba sets its passes up anew for each function."""
        module.data_layout = self._codegen._data_layout
        passes, builder = binding.create_new_module_pass_manager(), _pass_builder(self._codegen)
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.run(module, builder)


def _pass_builder(generator: Any) -> Any:
    return binding.create_pass_builder(generator._tm, binding.create_pipeline_tuning_options())


class _OptimisedOnce(_Library):
    """Skips the pass for reference counts, and the vectoriser: it slows our short loops down."""

    def finalize(self) -> None:
        for library in self._linking_libraries:  # The list grows to hold the callees' callees.
            if isinstance(library, _LinkOnly):
                callees = library._linking_libraries
                self._linking_libraries += [c for c in callees if c not in self._linking_libraries]
        super().finalize()

    def _optimize_final_module(self) -> None:
        passes, builder = self._codegen._module_pass_manager(loop_vectorize=False, opt=2)
        passes.run(self._final_module, builder)


class _LinkOnly(_Library):
    """Leaves optimisation and machine code to the entry point that a kernel is linked into.

    Numba would do both for each kernel with all its callees, at every level of the call tree.
    """

    def finalize(self) -> None:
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
    marks = (
        b"@kernel",
        b"@inlined",
        b"@entry_point",
        b"@callback",
        b"# Kernels know",
        b"numba.extending",
    )
    kernels = b"".join(text for text in sources if any(mark in text for mark in marks))
    return hashlib.sha256(kernels + bytes(bool(numba.config.BOUNDSCHECK))).hexdigest()[:10]


_ANNOUNCEMENT = "gltkit is compiling its numerical code. It does so once, in under a minute."


class _Watcher(event.Listener):
    """Says once why the first call is slow. A kernel loaded from the cache raises no event.

    Meanwhile it spares Numba a quarter of the time: the garbage collector runs less often, and
    the type of each kind of call is looked up once.
    """

    announced = False
    thresholds: tuple[int, ...] = ()
    look_up = types.BaseFunction.get_call_type

    def on_start(self, started: event.Event) -> None:
        if _is_entry_point(started):
            if not self.announced:
                print(_ANNOUNCEMENT, file=sys.stderr)
            self.announced, self.thresholds = True, gc.get_threshold()
            gc.set_threshold(self.thresholds[0] and 1_000_000)
            if numba.version_info.short <= _LAST_NUMBA_TRIED:
                types.BaseFunction.get_call_type = _remembered_call_type

    def on_end(self, ended: event.Event) -> None:
        if _is_entry_point(ended):
            gc.set_threshold(*self.thresholds)
            types.BaseFunction.get_call_type = _Watcher.look_up


def _remembered_call_type(function: Any, context: Any, args: Any, kws: Any) -> Any:
    known = vars(function).setdefault("_gltkit_calls", {}) if not kws else {}
    if (key := tuple(args)) not in known:
        known[key] = _Watcher.look_up(function, context, args, kws)
    return known[key]


def _is_entry_point(happening: event.Event) -> bool:
    return happening.data["dispatcher"].py_func.__qualname__.endswith(_source_digest())


event.register("numba:compile", _Watcher())
