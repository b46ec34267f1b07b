"""Records and bundles: the containers that kernels work on."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)

Record = Any  # A NumPy record; its fields are declared by `layout`, out of a type checker's sight.
# In a kernel, int() keeps an unsigned index unsigned, and mixing those with others gives floats.
signed: Callable[[Any], int] = np.int64  # type: ignore[assignment]
_WORD = ir.IntType(64)


def layout(**members: Any) -> np.dtype:
    """The dtype of a record whose fields read as attributes, compiled or not."""
    dtype = np.dtype(list(members.items()), align=True)
    return np.dtype((np.record, dtype)) if numba.config.DISABLE_JIT else dtype


def new_record(dtype: np.dtype) -> Record:
    """One zeroed record. The system maps its pages only when they are used."""
    return np.zeros(1, dtype).view(np.recarray)[0]


def new_records(dtype: np.dtype, length: int) -> np.ndarray:
    """Zeroed records that start on a cache line."""
    raw = np.zeros(length * dtype.itemsize + 64, np.uint8)
    skip = -raw.ctypes.data % 64
    return raw[skip : skip + length * dtype.itemsize].view(dtype)


@dataclass(frozen=True, eq=False)
class Bundle:
    """Base of dataclasses whose fields are one-dimensional arrays, records or other bundles.

    It does the job of a named tuple. But Numba copies a tuple, seven words for each array, at
    every call; of a bundle it passes one pointer, to a table of addresses and lengths.
    """

    def __post_init__(self) -> None:
        members = {field.name: getattr(self, field.name) for field in fields(self)}
        table = np.array([_entry(member) for member in members.values()], np.uint64)
        vars(self).update(_table=table, _address=table.ctypes.data)
        if "_numba_type_" not in vars(type(self)) and not numba.config.DISABLE_JIT:
            kinds = {name: numba.typeof(member) for name, member in members.items()}
            type(self)._numba_type_ = _BundleType(type(self).__name__, kinds)  # type: ignore

    def __reduce__(self) -> Any:
        raise TypeError("A bundle holds addresses, and cannot be copied.")


def _entry(member: Any) -> tuple[int, int]:
    if isinstance(member, Bundle):
        return vars(member)["_address"], 1
    if isinstance(member, np.ndarray):
        assert member.ndim == 1 and member.flags.c_contiguous
        return member.ctypes.data, len(member)
    return np.frombuffer(member, np.uint8).ctypes.data, 1


class _BundleType(types.Type):
    def __init__(self, name: str, members: dict[str, types.Type]) -> None:
        self.members = members
        super().__init__(name)

    @property
    def key(self) -> Any:
        return self.name, tuple(self.members.items())


@register_model(_BundleType)
class _BundleModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _BundleType) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@unbox(_BundleType)
def _unbox_bundle(kind: _BundleType, bundle: Any, unboxing: Any) -> NativeValue:
    address = unboxing.pyapi.object_getattr_string(bundle, "_address")
    table = unboxing.pyapi.long_as_voidptr(address)
    unboxing.pyapi.decref(address)
    return NativeValue(unboxing.builder.bitcast(table, _WORD.as_pointer()))


@infer_getattr
class _BundleMembers(AttributeTemplate):
    key = _BundleType

    def generic_resolve(self, bundle: _BundleType, name: str) -> types.Type | None:
        return bundle.members.get(name)


@lower_getattr_generic(_BundleType)
def _get_member(context: Any, builder: Any, bundle: _BundleType, table: Any, name: str) -> Any:
    def read(column: int, kind: ir.Type) -> Any:
        entry = builder.gep(table, [_WORD(2 * list(bundle.members).index(name) + column)])
        value = builder.load(builder.bitcast(entry, kind.as_pointer()))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    kind = bundle.members[name]
    if not isinstance(kind, types.Array):
        return read(0, context.get_value_type(kind))
    array = context.make_array(kind)(context, builder)
    size = _WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
    data, length = read(0, array.data.type), read(1, _WORD)
    context.populate_array(
        array, data=data, shape=[length], strides=[size], itemsize=size, meminfo=None
    )
    return array._getvalue()
