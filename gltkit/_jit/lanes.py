"""Four floats that one machine instruction works on together.

The hot loops run over 15 to 60 items, too few for the compiler's own vectoriser to pay off. Lanes
take + - * / with each other and with floats. The functions below say in NumPy what they do, and
run as written when the JIT is off.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin, models, register_model

from gltkit._jit.pointers import Span, item_address, read_item

Lanes = Any
Function = TypeVar("Function", bound=Callable[..., Any])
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


def teach(function: Any, result_of: Callable[..., Any], lower: Callable[..., Any]) -> None:
    """Have Numba emit a function's instructions in place, without compiling its body."""

    class Template(AbstractTemplate):
        key = function

        def generic(self, args: tuple, kws: dict) -> Any:
            kinds = [types.unliteral(kind) for kind in args]
            return signature(result_of(*kinds), *kinds)

    infer_global(function, types.Function(Template))
    lower_builtin(function, types.VarArg(types.Any))(lower)


def _compiles_to(result: Any, emit: Callable[..., Any]) -> Callable[[Any], Any]:
    """An (array, index) pair reaches `emit` as the address of four floats or sixteen int32."""

    def lower(context: Any, builder: Any, sig: Any, args: list) -> Any:
        operands, given = [], zip(sig.args, args, strict=True)
        for kind, value in given:
            if isinstance(kind, Span):
                index, floats = next(given)[1], kind.content == np.float64
                vector = _VECTOR if floats else ir.VectorType(_INDEX, 16)
                if context.enable_boundscheck and emit is not _prefetch:
                    last = builder.add(index, index.type(vector.count - 1))
                    item_address(context, builder, kind, value, last)
                value = item_address(context, builder, kind, value, index)
                value = builder.bitcast(value, vector.as_pointer())
            operands.append(value)
        value = emit(builder, *operands)
        return context.get_dummy_value() if result == types.none else value

    def register(function: Any) -> Any:
        teach(function, lambda *_: result, lower)
        return function

    return register


class _Symbol:
    """A float or lanes inside a formula. Arithmetic on it writes instructions."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    def combine(self, instruction: str, *operands: Any) -> "_Symbol":
        values = [getattr(x, "value", None) or ir.DoubleType()(x) for x in operands]
        if any(value.type == _VECTOR for value in values):
            values = [_spread(self.builder, value) for value in values]
        emit = getattr(self.builder, instruction)
        return _Symbol(self.builder, emit(*values, flags=("contract",)))


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_operator(getattr(operator, _name), _instruction)
    setattr(_Symbol, f"__{_name}__", lambda a, b, op=_instruction: a.combine(op, a, b))
    setattr(_Symbol, f"__r{_name}__", lambda a, b, op=_instruction: a.combine(op, b, a))


def formula(function: Function) -> Function:
    """Plain + - * / on floats, lanes and tuples of them, written out wherever a kernel calls it.

    An array argument stands for its first three entries.
    """

    def example(kind: Any) -> Any:
        if isinstance(kind, types.BaseTuple):
            return tuple(map(example, kind))
        return (
            (example(types.float64),) * 3
            if isinstance(kind, Span)
            else np.ones(4 if kind == _LANES else ())
        )

    def kind_of(value: Any) -> Any:
        if isinstance(value, tuple):
            return types.BaseTuple.from_types([kind_of(part) for part in value])
        return _LANES if np.ndim(value) else types.float64

    def result_of(*kinds: Any) -> Any:
        with np.errstate(all="ignore"):
            return kind_of(function(*map(example, kinds)))

    def lower(context: Any, builder: Any, sig: Any, args: list) -> Any:
        def symbol(kind: Any, value: Any) -> Any:
            if isinstance(kind, Span):
                return tuple(
                    _Symbol(builder, read_item(context, builder, kind, value, k)) for k in range(3)
                )
            if isinstance(kind, types.BaseTuple):
                return tuple(map(symbol, kind, cgutils.unpack_tuple(builder, value)))
            plain = value if kind == _LANES else context.cast(builder, value, kind, types.float64)
            return _Symbol(builder, plain)

        def packed(kind: Any, result: Any) -> Any:
            if isinstance(result, tuple):
                return context.make_tuple(builder, kind, list(map(packed, kind, result)))
            return result.value

        return packed(sig.return_type, function(*map(symbol, sig.args, args)))

    teach(function, result_of, lower)
    return function


def _choose(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    a, b, then, otherwise = (_spread(builder, value) for value in (a, b, then, otherwise))
    return builder.select(builder.fcmp_ordered(">", a, b), then, otherwise)


def _bits(builder: Any, a: Any, b: Any) -> Any:
    mask = builder.fcmp_ordered(">", _spread(builder, a), _spread(builder, b))
    return builder.zext(builder.bitcast(mask, ir.IntType(4)), ir.IntType(64))


@_compiles_to(_LANES, _assemble)
def pack(a: float, b: float, c: float, d: float) -> Lanes:
    if isinstance(a, _Symbol):  # Inside a formula
        return _Symbol(a.builder, _assemble(a.builder, *(x.value for x in (a, b, c, d))))  # type: ignore[attr-defined]
    return np.array([a, b, c, d])


def _transpose(builder: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    def mixed(one: Any, other: Any, *masks: list[int]) -> list[Any]:
        return [builder.shuffle_vector(one, other, ir.VectorType(_INDEX, 4)(m)) for m in masks]

    ab, cd = (mixed(*pair, [0, 4, 2, 6], [1, 5, 3, 7]) for pair in ((a, b), (c, d)))
    (x, z), (y, w) = (mixed(ab[k], cd[k], [0, 1, 4, 5], [2, 3, 6, 7]) for k in range(2))
    return cgutils.pack_array(builder, [x, y, z, w])


@_compiles_to(types.UniTuple(_LANES, 4), _transpose)
def transposed(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> tuple[Lanes, ...]:
    return tuple(np.transpose([a, b, c, d]))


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
