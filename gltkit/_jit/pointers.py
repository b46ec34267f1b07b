"""How a kernel sees arrays, records and bundles: as bare addresses, the way C would.

Numba's own arrays carry strides and allow negative indices, which slows both the compiler and the
code. Here an array has only `len` and whole indices, and every integer reads as an int64.
"""

import hashlib
import operator
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_global, signature
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    unbox,
)

BYTE, WORD = ir.IntType(8), ir.IntType(64)
_ADDRESS = BYTE.as_pointer()
_SPAN = ir.LiteralStructType([_ADDRESS, WORD])


class Pointer:
    """What crosses from Python into a kernel."""

    _numba_type_: Any
    _address: int
    _length = 1


def pointer_to(value: Any) -> Any:
    """An array or a record as a Pointer; anything else as it is."""
    if not isinstance(value, np.ndarray | np.void):
        return value
    pointer = Pointer()
    if isinstance(value, np.void):
        pointer._numba_type_ = _type_of(value.dtype)
        pointer._address = np.frombuffer(value, np.uint8).ctypes.data
    else:
        assert value.flags.c_contiguous
        pointer._numba_type_ = _span_type(value.dtype, value.shape[1:])
        pointer._address, pointer._length = value.ctypes.data, len(value)
    return pointer


class _Addressed(types.Type):
    def __init__(self, name: str, content: Any) -> None:
        self.content = content
        super().__init__(f"{name}_{hashlib.sha256(repr(content).encode()).hexdigest()[:8]}")


class Span(_Addressed):
    """An address and a length. Its content is the dtype of one item."""


class _Record(_Addressed):
    """Its content is its dtype."""


class _Bundle(_Addressed):
    """Its content maps each member's name to its type."""


@cache
def bundle_type(name: str, members: tuple[tuple[str, Any], ...]) -> Any:
    return _Bundle(name, dict(members))


@cache
def _span_type(dtype: np.dtype, shape: tuple[int, ...]) -> Span:
    return Span("Span", np.dtype((dtype, shape)))


@cache
def _type_of(dtype: np.dtype) -> Any:
    if dtype.shape:
        return _span_type(dtype.base, dtype.shape[1:])
    if dtype.names:
        return _Record("Record", dtype)
    return {"f": types.float64, "b": types.boolean}.get(dtype.kind, types.int64)


@register_model(Span)
@register_model(_Record)
@register_model(_Bundle)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Addressed) -> None:
        super().__init__(manager, kind, _SPAN if isinstance(kind, Span) else _ADDRESS)


def _span(builder: Any, address: Any, length: Any) -> Any:
    return builder.insert_value(builder.insert_value(_SPAN(ir.Undefined), address, 0), length, 1)


@unbox(_Addressed)
def _unbox(kind: _Addressed, pointer: Any, unboxing: Any) -> NativeValue:
    api, builder, words = unboxing.pyapi, unboxing.builder, []
    for name in ("_address", "_length"):
        number = api.object_getattr_string(pointer, name)
        words.append(api.long_as_voidptr(number))
        api.decref(number)
    span = _span(builder, words[0], builder.ptrtoint(words[1], WORD))
    return NativeValue(span if isinstance(kind, Span) else words[0])


def _stored_type(dtype: np.dtype) -> Any:
    assert dtype.kind != "f" or dtype.itemsize == 8
    return ir.DoubleType() if dtype.kind == "f" else ir.IntType(8 * dtype.itemsize)


def _tagged(builder: Any, access: Any, name: str) -> Any:
    """Tell LLVM that accesses under different names never overlap."""
    node, tags = builder.module.add_metadata, vars(builder.module).setdefault("tags", {})
    if name not in tags:
        kind = node([name, node(["gltkit"]), WORD(0)])
        tags[name] = node([kind, kind, WORD(0)])
    access.set_metadata("tbaa", tags[name])
    return access


def _read(builder: Any, address: Any, dtype: np.dtype, name: str) -> Any:
    if dtype.shape or dtype.names:
        return _span(builder, address, WORD(dtype.shape[0])) if dtype.shape else address
    value = builder.load(builder.bitcast(address, _stored_type(dtype).as_pointer()))
    _tagged(builder, value, name)
    if dtype.kind == "b":
        return builder.trunc(value, ir.IntType(1))
    widen = builder.sext if dtype.kind == "i" else builder.zext
    return value if dtype.itemsize == 8 else widen(value, WORD)


def _write(builder: Any, address: Any, dtype: np.dtype, name: str, value: Any) -> None:
    stored = _stored_type(dtype)
    if value.type != stored:
        value = (builder.zext if dtype.kind == "b" else builder.trunc)(value, stored)
    _tagged(builder, builder.store(value, builder.bitcast(address, stored.as_pointer())), name)


def item_address(context: Any, builder: Any, kind: Span, span: Any, index: Any) -> Any:
    if context.enable_boundscheck:
        cgutils.do_boundscheck(context, builder, index, builder.extract_value(span, 1))
    offset = builder.mul(index, WORD(kind.content.itemsize), flags=["nsw"])
    return builder.gep(builder.extract_value(span, 0), [offset], inbounds=True)


def read_item(context: Any, builder: Any, kind: Span, span: Any, index: int) -> Any:
    address = item_address(context, builder, kind, span, WORD(index))
    return _read(builder, address, kind.content, kind.content.str)


def _item(context: Any, builder: Any, sig: Any, args: list) -> tuple[Any, np.dtype, str]:
    """Where `span[i]` or `span[i, j]` lies."""
    (kind, index_kind, *_), (span, index, *_) = sig.args, args
    indices = [(index_kind, index)]
    if isinstance(index_kind, types.BaseTuple):
        indices = list(zip(index_kind, cgutils.unpack_tuple(builder, index), strict=True))
    for depth, (index_kind, index) in enumerate(indices, 1):
        index = context.cast(builder, index, index_kind, types.int64)
        address, dtype = item_address(context, builder, kind, span, index), kind.content
        if depth < len(indices):
            kind, span = _type_of(dtype), _read(builder, address, dtype, "")
    return address, dtype, dtype.str


def _item_type(span: Any, index: Any) -> Any:
    for part in index if isinstance(index, types.BaseTuple) else [index]:
        if not (isinstance(span, Span) and isinstance(part, types.Integer | types.Boolean)):
            return None
        span = _type_of(span.content)
    return span


@infer_global(operator.getitem)
@infer_global(operator.setitem)
class _Items(AbstractTemplate):
    def generic(self, args: tuple, kws: dict) -> Any:
        if (item := _item_type(*args[:2])) is None:
            return None
        return signature(item, *args) if len(args) == 2 else signature(types.none, *args[:2], item)


@infer_global(len)
class _Length(AbstractTemplate):
    def generic(self, args: tuple, kws: dict) -> Any:
        return signature(types.int64, *args) if isinstance(args[0], Span) else None


@lower_builtin(len, Span)
def _length(context: Any, builder: Any, sig: Any, args: list) -> Any:
    return builder.extract_value(args[0], 1)


@lower_builtin(operator.getitem, Span, types.Any)
def _get_item(context: Any, builder: Any, sig: Any, args: list) -> Any:
    return _read(builder, *_item(context, builder, sig, args))


@lower_builtin(operator.setitem, Span, types.Any, types.Any)
def _set_item(context: Any, builder: Any, sig: Any, args: list) -> None:
    _write(builder, *_item(context, builder, sig, args), args[2])


@infer_getattr
class _Members(AttributeTemplate):
    key = _Addressed

    def generic_resolve(self, kind: _Addressed, name: str) -> Any:
        if isinstance(kind, _Bundle):
            return kind.content.get(name)
        known = isinstance(kind, _Record) and name in kind.content.names
        return _type_of(kind.content[name]) if known else None


def _field(builder: Any, kind: _Record, record: Any, name: str) -> tuple[Any, np.dtype, str]:
    dtype, offset = kind.content.fields[name]
    return builder.gep(record, [WORD(offset)], inbounds=True), dtype, name


@lower_getattr_generic(_Record)
def _get_field(context: Any, builder: Any, kind: _Record, record: Any, name: str) -> Any:
    return _read(builder, *_field(builder, kind, record, name))


@lower_setattr_generic(_Record)
def _set_field(context: Any, builder: Any, sig: Any, args: list, name: str) -> None:
    address, dtype, _ = _field(builder, sig.args[0], args[0], name)
    value = context.cast(builder, args[1], sig.args[1], _type_of(dtype))
    _write(builder, address, dtype, name, value)


@lower_getattr_generic(_Bundle)
def _get_member(context: Any, builder: Any, kind: _Bundle, table: Any, name: str) -> Any:
    member = context.get_value_type(kind.content[name])
    entry = builder.gep(table, [WORD(16 * list(kind.content).index(name))], inbounds=True)
    value = builder.load(builder.bitcast(entry, member.as_pointer()))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value
