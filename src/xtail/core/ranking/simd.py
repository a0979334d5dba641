"""Vectors of 16 unsigned integers for numba kernels.

Numba widens all integer arithmetic to 64 bits, which wastes three quarters of a register on
16-bit ranks. These few operations are written as LLVM's portable vector instructions instead, so
they compile to AVX2, NEON or plain code as the processor allows. Sums and products wrap around.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 16

_INDEX = ir.IntType(32)


class _Vector(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any, count: int = LANES) -> None:
        self.dtype = dtype
        self.llvm = ir.VectorType(ir.IntType(dtype.bitwidth), count)
        super().__init__(f"Vector({dtype}, {count})")


register_model(_Vector)(lambda manager, vector: models.PrimitiveModel(manager, vector, vector.llvm))

_SUMS = _Vector(types.uint32, LANES // 2)


def _typed(function: Callable[..., Any]) -> Callable[..., Any]:
    """Make an intrinsic; kernels call it without the first argument."""
    made: Callable[..., Any] = intrinsic(function)
    return made


def _shuffle(builder: Any, first: Any, second: Any, picks: Any) -> Any:
    mask = ir.Constant(ir.VectorType(_INDEX, len(picks)), list(picks))
    return builder.shuffle_vector(first, second, mask)


def _call(builder: Any, name: str, returned: Any, *vectors: Any) -> Any:
    kind = vectors[0].type
    function = cgutils.get_or_insert_function(
        builder.module,
        ir.FunctionType(returned, [vector.type for vector in vectors]),
        f"llvm.{name}.v{kind.count}i{kind.element.width}",
    )
    return builder.call(function, vectors)


def _pointer(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _Vector(kind.dtype).llvm.as_pointer())


@_typed
def load(_: Any, array: Any, start: Any) -> Any:
    """The 16 values from `start` on, counted through the whole of a contiguous array."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.load(_pointer(context, builder, array, *args), align=1)

    return _Vector(array.dtype)(array, types.intp), generate


@_typed
def store(_: Any, array: Any, start: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, args: Any) -> None:
        builder.store(args[2], _pointer(context, builder, array, *args[:2]), align=1)

    return types.none(array, types.intp, _Vector(array.dtype)), generate


@_typed
def look_up(_: Any, table: Any, places: Any, start: Any) -> Any:
    """table[places[start + i]] in lane i."""
    vector = _Vector(table.dtype)

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        values = context.make_array(table)(context, builder, args[0]).data
        numbers = context.make_array(places)(context, builder, args[1]).data
        result = vector.llvm(None)
        for lane in range(LANES):
            place = builder.load(builder.gep(numbers, [builder.add(args[2], args[2].type(lane))]))
            value = builder.load(builder.gep(values, [builder.zext(place, args[2].type)]))
            result = builder.insert_element(result, value, _INDEX(lane))
        return result

    return vector(table, places, types.intp), generate


@_typed
def repeat(_: Any, like: Any, value: Any) -> Any:
    """One value in every lane, in the type of the array `like`."""
    vector = _Vector(like.dtype)

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        first = builder.insert_element(vector.llvm(None), args[1], _INDEX(0))
        return _shuffle(builder, first, first, [0] * LANES)

    return vector(like, like.dtype), generate


def _lanewise(build: Callable[[Any, Any, Any], Any]) -> Callable[..., Any]:
    def operation(_: Any, first: Any, second: Any) -> Any:
        return first(first, first), lambda context, builder, _, args: build(builder, *args)

    return _typed(operation)


def _named(name: str) -> Callable[..., Any]:
    return _lanewise(lambda builder, first, second: _call(builder, name, first.type, first, second))


def _comparison(sign: str) -> Callable[..., Any]:
    """1 in the lanes where the comparison holds, else 0."""
    return _lanewise(lambda builder, a, b: builder.zext(builder.icmp_unsigned(sign, a, b), a.type))


minimum = _named("umin")
maximum = _named("umax")
excess = _named("usub.sat")  # max(first − second, 0)
at_most = _comparison("<=")
differs = _comparison("!=")


def _overload_operator(symbol: Callable[..., Any], instruction: str) -> None:
    operation = _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b))

    def choose(first: Any, second: Any) -> Any:
        return (lambda first, second: operation(first, second)) if type(first) is _Vector else None

    choose.__annotations__ = {}  # Numba wants the signature of the lambda above.
    overload(symbol)(choose)


for _symbol, _instruction in (
    (operator.add, "add"),
    (operator.sub, "sub"),
    (operator.mul, "mul"),
    (operator.and_, "and_"),
    (operator.rshift, "lshr"),
):
    _overload_operator(_symbol, _instruction)


def _reduction(name: str) -> Callable[..., Any]:
    def operation(_: Any, vector: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
            if vector is _SUMS:
                wide = builder.zext(args[0], ir.VectorType(ir.IntType(64), _SUMS.llvm.count))
                return _call(builder, f"vector.reduce.{name}", wide.type.element, wide)
            value = _call(builder, f"vector.reduce.{name}", vector.llvm.element, *args)
            return context.cast(builder, value, vector.dtype, types.int64)

        return types.int64(vector), generate

    return _typed(operation)


total = _reduction("add")
smallest = _reduction("umin")
largest = _reduction("umax")


@_typed
def no_products(_: Any) -> Any:
    """Eight empty 32-bit sums for `add_products`."""
    return _SUMS(), lambda *_: _SUMS.llvm(None)


@_typed
def add_products(_: Any, sums: Any, first: Any, second: Any) -> Any:
    """Add the products of two lanes to each sum. Every factor must be under 2¹⁵."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        short, double = (ir.VectorType(ir.IntType(bits), LANES) for bits in (16, 32))
        factors = [builder.sext(builder.trunc(value, short), double) for value in args[1:]]
        # LLVM knows this shape as one multiply-and-add instruction.
        products = builder.mul(*factors)
        halves = [_shuffle(builder, products, products, range(odd, LANES, 2)) for odd in (0, 1)]
        return builder.add(args[0], builder.add(*halves))

    return _SUMS(_SUMS, first, first), generate


def _interleaving(width: int, upper: bool) -> list[int]:
    """Alternate runs of `width` lanes from two vectors, within each half, as processors can."""
    starts = [half + 4 * upper + run for half in (0, 8) for run in range(0, 4, width)]
    return [other + start + i for start in starts for other in (0, LANES) for i in range(width)]


@_typed
def transpose_rows(_: Any, source: Any, rows: Any, target: Any, start: Any) -> Any:
    """Set target[lane, start + i] = source[rows[i], lane] for i from 0 to 15."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> None:
        intp = args[3].type
        row_numbers = context.make_array(rows)(context, builder, args[1]).data
        vectors = []
        for i in range(LANES):
            row = builder.load(builder.gep(row_numbers, [intp(i)]))
            offset = builder.mul(context.cast(builder, row, rows.dtype, types.intp), intp(LANES))
            vectors.append(
                builder.load(_pointer(context, builder, source, args[0], offset), align=1)
            )
        for width in (1, 2, 4):
            vectors = [
                _shuffle(builder, vectors[i], vectors[i + width], _interleaving(width, upper))
                for i in range(LANES)
                if not i & width
                for upper in (False, True)
            ]
        shape = context.make_array(target)(context, builder, args[2]).shape
        row_length = builder.extract_value(shape, 1)
        for lane in range(LANES):
            half = range(lane & 8, (lane & 8) + 8)
            picks = [*half, *(LANES + i for i in half)]
            column = _shuffle(builder, vectors[lane % 8], vectors[8 + lane % 8], picks)
            offset = builder.add(builder.mul(row_length, intp(lane)), args[3])
            builder.store(column, _pointer(context, builder, target, args[2], offset), align=1)

    return types.none(source, rows, target, types.intp), generate


@_typed
def count_bits(_: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda context, builder, _, args: builder.ctpop(args[0])
