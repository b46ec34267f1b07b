"""Records and bundles: the containers that kernels work on."""

from dataclasses import dataclass, fields
from typing import Any

import numba
import numpy as np

from gltkit._jit.pointers import Pointer, bundle_type, pointer_to

Record = Any  # A NumPy record; its fields are declared by `layout`, out of a type checker's sight.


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
class Bundle(Pointer):
    """Base of dataclasses whose fields are arrays, records or other bundles.

    It does the job of a named tuple. But Numba copies a tuple at every call; of a bundle it
    passes one pointer, to a table of addresses and lengths.
    """

    def __post_init__(self) -> None:
        members = {field.name: pointer_to(getattr(self, field.name)) for field in fields(self)}
        table = np.array([(m._address, m._length) for m in members.values()], np.uint64)
        kinds = tuple((name, member._numba_type_) for name, member in members.items())
        kind = bundle_type(type(self).__name__, kinds)
        vars(self).update(_table=table, _address=table.ctypes.data, _numba_type_=kind)

    def __reduce__(self) -> Any:
        raise TypeError("A bundle holds addresses, and cannot be copied.")
