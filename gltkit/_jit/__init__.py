"""All that gltkit asks of Numba beyond `njit`.

Kernels never allocate, so they are built without reference counting. Their scratch space is a
NumPy record and their arrays come in a `Bundle`; either travels as a single pointer.
"""

from gltkit._jit import lanes
from gltkit._jit.compiling import call, callback, entry_point, inlined, kernel
from gltkit._jit.lanes import formula
from gltkit._jit.records import Bundle, Record, layout, new_record, new_records

__all__ = [
    "Bundle",
    "Record",
    "call",
    "callback",
    "entry_point",
    "formula",
    "inlined",
    "kernel",
    "lanes",
    "layout",
    "new_record",
    "new_records",
]
