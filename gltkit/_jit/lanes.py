"""Four floats that one machine instruction works on together.

The hot loops run over 15 to 60 items, too few for the compiler's own vectoriser to pay off. Lanes
take + - * / with each other and with floats. The functions below say in NumPy what they do, and
run as written when the JIT is off.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin, models, register_model

Lanes = Any
_VECTOR, _INDEX = ir.VectorType(ir.DoubleType(), 4), ir.IntType(32)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _LanesType()


def _assemble(builder: Any, *numbers: Any) -> Any:
    vector = ir.VectorType(numbers[0].type, len(numbers))(ir.Undefined)
    for lane, number in enumerate(numbers):
        vector = builder.insert_element(vector, number, _INDEX(lane))
    return vector


def _spread(builder: Any, value: Any) -> Any:
    return value if value.type == _VECTOR else _assemble(builder, *[value] * 4)


def _call(builder: Any, name: str, value: Any) -> Any:
    prototype = ir.FunctionType(_VECTOR, [_VECTOR])
    return builder.call(cgutils.get_or_insert_function(builder.module, prototype, name), [value])


def _define_operator(function: Any, instruction: str) -> None:
    allowed = [(_LANES, _LANES), (_LANES, types.float64), (types.float64, _LANES)]

    @infer_global(function)
    class Template(AbstractTemplate):
        def generic(self, args: tuple, kws: dict) -> Any:
            return signature(_LANES, *args) if args in allowed else None

    def emit(context: Any, builder: Any, _: Any, args: list) -> Any:
        operands = (_spread(builder, value) for value in args)
        return getattr(builder, instruction)(*operands, flags=("contract",))

    for kinds in allowed:
        lower_builtin(function, *kinds)(emit)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_operator(getattr(operator, _name), _instruction)


def _compiles_to(result: Any, emit: Callable[..., Any]) -> Callable[[Any], Any]:
    """Teach Numba a function. An (array, index) pair reaches `emit` as an address."""

    def register(function: Any) -> Any:
        class Template(AbstractTemplate):
            key = function

            def generic(self, args: tuple, kws: dict) -> Any:
                return signature(result, *map(types.unliteral, args))

        infer_global(function, types.Function(Template))

        @lower_builtin(function, types.VarArg(types.Any))
        def lower(context: Any, builder: Any, sig: Any, args: list) -> Any:
            operands, given = [], zip(sig.args, args, strict=True)
            for kind, value in given:
                if isinstance(kind, types.Array):
                    value = _address(context, builder, kind, value, *next(given))
                elif isinstance(kind, types.Integer):
                    value = context.cast(builder, value, kind, types.int64)
                operands.append(value)
            value = emit(builder, *operands)
            return context.get_dummy_value() if result == types.none else value

        return function

    return register


def _address(context: Any, builder: Any, kind: Any, value: Any, index_kind: Any, index: Any) -> Any:
    """Of four floats, or of sixteen 32-bit words."""
    array = context.make_array(kind)(context, builder, value)
    index = context.cast(builder, index, index_kind, types.intp)
    vector = _VECTOR if kind.dtype == types.float64 else ir.VectorType(_INDEX, 16)
    if context.enable_boundscheck and not isinstance(kind.dtype, types.Record):
        for entry in (index, builder.add(index, index.type(vector.count - 1))):
            cgutils.do_boundscheck(context, builder, entry, array.nitems)
    return builder.bitcast(builder.gep(array.data, [index]), vector.as_pointer())


def _choose(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    a, b, then, otherwise = (_spread(builder, value) for value in (a, b, then, otherwise))
    return builder.select(builder.fcmp_ordered(">", a, b), then, otherwise)


def _bits(builder: Any, a: Any, b: Any) -> Any:
    mask = builder.fcmp_ordered(">", _spread(builder, a), _spread(builder, b))
    return builder.zext(builder.bitcast(mask, ir.IntType(4)), ir.IntType(64))


@_compiles_to(_LANES, _assemble)
def pack(a: float, b: float, c: float, d: float) -> Lanes:
    return np.array([a, b, c, d])


@_compiles_to(types.float64, lambda builder, a, index: builder.extract_element(a, index))
def lane(a: Lanes, index: int) -> float:
    return a[index]


@_compiles_to(_LANES, lambda builder, address: builder.load(address, align=8))
def read(array: np.ndarray, start: int) -> Lanes:
    """Four values from `start` on. The array must reach that far."""
    return array[start : start + 4].copy()


@_compiles_to(types.none, lambda builder, address, a: builder.store(a, address, align=8))
def write(array: np.ndarray, start: int, a: Lanes) -> None:
    array[start : start + 4] = a


@_compiles_to(_LANES, _choose)
def if_greater(a: Lanes, b: Lanes, then: Lanes, otherwise: Lanes) -> Lanes:
    return np.where(a > b, then, otherwise)


@_compiles_to(types.int64, _bits)
def greater_bits(a: Lanes, b: Lanes) -> int:
    """Bit i says whether lane i of a is the greater."""
    return int((a > b) @ np.array([1, 2, 4, 8]))


@_compiles_to(_LANES, lambda builder, a, b: _choose(builder, a, b, a, b))
def larger(a: Lanes, b: Lanes) -> Lanes:
    return np.where(a > b, a, b)


@_compiles_to(_LANES, lambda builder, a, b: _choose(builder, b, a, a, b))
def smaller(a: Lanes, b: Lanes) -> Lanes:
    return np.where(b > a, a, b)


@_compiles_to(_LANES, lambda builder, a: _call(builder, "llvm.fabs.v4f64", a))
def magnitude(a: Lanes) -> Lanes:
    return np.abs(a)


@_compiles_to(_LANES, lambda builder, a: _call(builder, "llvm.sqrt.v4f64", a))
def root(a: Lanes) -> Lanes:
    return np.sqrt(a)


@_compiles_to(_LANES, lambda builder, a: _call(builder, "llvm.rint.v4f64", a))
def rounded(a: Lanes) -> Lanes:
    return np.rint(a)


@_compiles_to(types.int64, lambda builder, bits: builder.cttz(bits, cgutils.false_bit))
def lowest_bit(bits: int) -> int:
    """The position of the lowest bit that is set."""
    return (int(bits) & -int(bits)).bit_length() - 1


def _equal_bits(builder: Any, address: Any, value: Any) -> Any:
    words, value = builder.load(address, align=4), builder.trunc(value, _INDEX)
    mask = builder.icmp_unsigned("==", words, _assemble(builder, *[value] * 16))
    return builder.zext(builder.bitcast(mask, ir.IntType(16)), ir.IntType(64))


@_compiles_to(types.int64, _equal_bits)
def equal_bits(array: np.ndarray, start: int, value: int) -> int:
    """Bit i says whether entry start + i of a 32-bit array is `value`, for sixteen entries."""
    return int((array[start : start + 16] == value) @ (1 << np.arange(16)))


@_compiles_to(
    types.none,
    lambda builder, to, source: builder.store(builder.load(source, align=4), to, align=4),
)
def copy_sixteen(target: np.ndarray, to: int, source: np.ndarray, start: int) -> None:
    target[to : to + 16] = source[start : start + 16]


def _prefetch(builder: Any, address: Any) -> None:
    pointer = ir.IntType(8).as_pointer()
    prototype = ir.FunctionType(ir.VoidType(), [pointer, _INDEX, _INDEX, _INDEX])
    function = cgutils.get_or_insert_function(builder.module, prototype, "llvm.prefetch.p0")
    builder.call(function, [builder.bitcast(address, pointer), _INDEX(0), _INDEX(3), _INDEX(1)])


@_compiles_to(types.none, _prefetch)
def prefetch(array: np.ndarray, index: int) -> None:
    """Start to fetch an entry into the cache. A large tessellation waits on memory otherwise."""
