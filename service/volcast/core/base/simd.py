"""Four doubles or eight singles as one value inside a kernel, so that several recursions share each instruction.

A recursion cannot be vectorised over time, and numba's vectoriser keeps the state of a loop over series in memory.
This type keeps it in registers. Its width is fixed, and LLVM lowers it to whatever the processor has, so the bits do
not depend on the processor's width. Lanes mix only in `shifted`, `totals` and `product_of`.

A *stack* is several such vectors, one for each parameter. In arithmetic, a number goes to every lane and a single
vector to every row.
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

Lanes = Any
Axes = tuple[int, ...]
"""One entry for each parameter. A tuple's length is known at compile time, so a kernel is made for each."""
WIDTH, SINGLES = 4, 8
_INDEX = ir.IntType(32)


class _Lanes(types.Type):
    def __init__(self, number: Any, rows: int = 1) -> None:
        self.number, self.rows, self.single = number, rows, number == types.float32
        super().__init__(name=f"lanes({number}, {rows})")

    @property
    def vector(self) -> Any:
        return ir.VectorType(ir.FloatType(), SINGLES) if self.single else ir.VectorType(ir.DoubleType(), WIDTH)

    def constant(self, number: float) -> Any:
        return ir.Constant(self.vector, [number] * self.vector.count)

    def whole(self, number: int) -> Any:
        """A constant for work on the bits."""
        return ir.Constant(
            ir.VectorType(ir.IntType(self.number.bitwidth), self.vector.count), [number] * self.vector.count
        )


_DOUBLES, _SINGLES = _Lanes(types.float64), _Lanes(types.float32)


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, ir.ArrayType(kind.vector, kind.rows))


def _pack(builder: Any, kind: _Lanes, numbers: Any) -> Any:
    vector = ir.Constant(kind.vector, ir.Undefined)
    for position, number in enumerate(numbers):
        vector = builder.insert_element(vector, number, _INDEX(position))
    return vector


def _rows(context: Any, builder: Any, value: Any, given: Any, kind: _Lanes) -> list[Any]:
    if isinstance(given, _Lanes):
        return list(cgutils.unpack_tuple(builder, value, given.rows))
    return [_pack(builder, kind, [context.cast(builder, value, given, kind.number)] * kind.vector.count)]


def _common(*given: Any) -> _Lanes | None:
    """The type of a result that is worked out row by row."""
    stacks = [one for one in given if isinstance(one, _Lanes)]
    if not stacks or not all(isinstance(one, _Lanes | types.Number) for one in given):
        return None
    tallest = max(stacks, key=lambda one: one.rows)
    return tallest if all(one.number == tallest.number and one.rows in (1, tallest.rows) for one in stacks) else None


def _row_by_row(work: Callable[..., Any]) -> Callable[..., Any]:
    """Code from ``work(builder, kind, *vectors)``."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = signature.return_type
        rows = [_rows(context, builder, *pair, kind) for pair in zip(values, signature.args, strict=True)]
        results = [work(builder, kind, *(own[row % len(own)] for own in rows)) for row in range(kind.rows)]
        return cgutils.pack_array(builder, results)

    return generate


def _define(operation: Any, instruction: str) -> None:
    type_callable(operation)(lambda _context: lambda left, right: _common(left, right))
    generate = _row_by_row(lambda builder, _kind, *pair: getattr(builder, instruction)(*pair, flags=("contract",)))
    for operands in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
        lower_builtin(operation, *operands)(generate)


for _instruction, _operations in {
    "fadd": (operator.add, operator.iadd),
    "fsub": (operator.sub, operator.isub),
    "fmul": (operator.mul, operator.imul),
    "fdiv": (operator.truediv,),
}.items():
    for _operation in _operations:
        _define(_operation, _instruction)


@intrinsic
def lanes(_typing: Any, first: Any, second: Any, third: Any, fourth: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return cgutils.pack_array(builder, [_pack(builder, _DOUBLES, values)])

    return _DOUBLES(*[types.float64] * WIDTH), generate


@intrinsic
def splat(_typing: Any, value: Any) -> Any:
    """The same double in every lane."""
    return _DOUBLES(types.float64), _row_by_row(lambda _builder, _kind, vector: vector)


@intrinsic
def filled(_typing: Any, like: Any, value: Any) -> Any:
    """The same number in every lane and row."""
    return like(like, value), _row_by_row(lambda _builder, _kind, _like, vector: vector)


def _addresses(context: Any, builder: Any, signature: Any, values: Any, rows: int) -> list[Any]:
    table = signature.args[0]
    assert table.dtype == types.float32 and table.layout == "C"
    data = builder.bitcast(context.make_array(table)(context, builder, values[0]).data, _SINGLES.vector.as_pointer())
    return [builder.gep(builder.gep(data, [values[1]]), [_INDEX(number)]) for number in range(rows)]


def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    places = _addresses(context, builder, signature, values, signature.return_type.rows)
    return cgutils.pack_array(builder, [builder.load(place, align=4) for place in places])


@intrinsic
def load(_typing: Any, table: Any, position: Any) -> Any:
    """The eight singles from ``8 * position`` on, of a contiguous array of any shape."""
    return _SINGLES(table, types.int64), _load


@intrinsic
def load_stack(_typing: Any, table: Any, position: Any, like: Any) -> Any:
    return like(table, types.int64, like), _load


@intrinsic
def store(_typing: Any, table: Any, position: Any, rows: Any) -> Any:
    """The reverse of both."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        for number, place in enumerate(_addresses(context, builder, signature, values, rows.rows)):
            builder.store(builder.extract_value(values[2], number), place, align=4)

    return types.void(table, types.int64, rows), generate


@intrinsic
def stack(_typing: Any, parts: Any) -> Any:
    """From a tuple of vectors and stacks, which numbers may follow."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(cgutils.unpack_tuple(builder, values[0]), parts, strict=True)
        return cgutils.pack_array(builder, [row for pair in pairs for row in _rows(context, builder, *pair, parts[0])])

    return _Lanes(parts[0].number, sum(getattr(part, "rows", 1) for part in parts))(parts), generate


@intrinsic(prefer_literal=True)
def row(_typing: Any, rows: Any, position: Any) -> Any:
    """One vector of a stack, at a constant position."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return cgutils.pack_array(builder, [builder.extract_value(values[0], position.literal_value)])

    return (_Lanes(rows.number)(rows, position), generate) if isinstance(position, types.IntegerLiteral) else None


@intrinsic
def leading(_typing: Any, rows: Any, axes: Any) -> Any:
    """The first rows, one for each entry of the tuple `axes`. Work on the others is compiled away."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return cgutils.pack_array(builder, cgutils.unpack_tuple(builder, values[0], len(axes)))

    return _Lanes(rows.number, len(axes))(rows, axes), generate


@intrinsic
def outer(_typing: Any, rows: Any) -> Any:
    """The products of a stack's rows with one another: the lower triangle, row after row."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        own = cgutils.unpack_tuple(builder, values[0], rows.rows)
        pairs = [(left, right) for i, left in enumerate(own) for right in own[: i + 1]]
        return cgutils.pack_array(builder, [builder.fmul(*pair, flags=("contract",)) for pair in pairs])

    return _Lanes(rows.number, rows.rows * (rows.rows + 1) // 2)(rows), generate


@intrinsic
def lane(_typing: Any, vector: Any, position: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.extract_element(builder.extract_value(values[0], 0), values[1])

    return types.float64(_DOUBLES, types.int64), generate


@intrinsic
def column(_typing: Any, rows: Any, position: Any) -> Any:
    """One lane of each row, as a tuple."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        own = cgutils.unpack_tuple(builder, values[0], rows.rows)
        return cgutils.pack_array(builder, [builder.extract_element(vector, values[1]) for vector in own])

    return types.UniTuple(rows.number, rows.rows)(rows, types.int64), generate


def _picked(builder: Any, first: Any, second: Any, positions: Any) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INDEX, len(positions)), list(positions)))


def _across(builder: Any, combine: Any, singles: Any) -> Any:
    """In double precision, by halves."""

    def halved(vector: Any, half: int) -> Any:
        return combine(*(_picked(builder, vector, vector, range(first, first + half)) for first in (0, half)))

    doubles = builder.fpext(singles, ir.VectorType(ir.DoubleType(), SINGLES))
    return builder.extract_element(reduce(halved, (4, 2, 1), doubles), _INDEX(0))


@intrinsic
def totals(_typing: Any, rows: Any) -> Any:
    """The sum of each row's eight singles, as a tuple."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        own = cgutils.unpack_tuple(builder, values[0], rows.rows)
        return cgutils.pack_array(builder, [_across(builder, builder.fadd, vector) for vector in own])

    return types.UniTuple(types.float64, rows.rows)(rows), generate


@intrinsic
def product_of(_typing: Any, vector: Any) -> Any:
    """Of eight singles."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return _across(builder, builder.fmul, builder.extract_value(values[0], 0))

    return types.float64(_SINGLES), generate


@intrinsic
def shifted(_typing: Any, rows: Any) -> Any:
    """Each lane takes the value of the one before it, and the first takes zero."""
    positions = [rows.vector.count, *range(rows.vector.count - 1)]
    return rows(rows), _row_by_row(lambda builder, kind, own: _picked(builder, own, kind.constant(0.0), positions))


@intrinsic
def where_negative(_typing: Any, sign: Any, value: Any) -> Any:
    """`value` in the lanes where `sign` is below zero, and zero in the others."""

    def work(builder: Any, kind: _Lanes, signs: Any, vector: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", signs, kind.constant(0.0)), vector, kind.constant(0.0))

    return sign(sign, value), _row_by_row(work)


@intrinsic
def absolute(_typing: Any, vector: Any) -> Any:
    def work(builder: Any, kind: _Lanes, own: Any) -> Any:
        mask = kind.whole(2 ** (kind.number.bitwidth - 1) - 1)
        return builder.bitcast(builder.and_(builder.bitcast(own, mask.type), mask), kind.vector)

    return vector(vector), _row_by_row(work)


@intrinsic
def split_exponent(_typing: Any, vector: Any) -> Any:
    """(m, e) with ``vector = m * 2^e`` and m in [1, 2), for positive lanes. A long product then needs one logarithm."""
    digits, bias = (23, 127) if vector.single else (52, 1023)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        whole = vector.whole
        bits = builder.bitcast(builder.extract_value(values[0], 0), whole(0).type)
        mantissa = builder.or_(builder.and_(bits, whole(2**digits - 1)), whole(bias << digits))
        # Placed in the low bits of 2^digits, the biased exponent is read as a number by one subtraction.
        placed = builder.or_(builder.lshr(bits, whole(digits)), whole((bias + digits) << digits))
        exponent = builder.fsub(builder.bitcast(placed, vector.vector), vector.constant(2.0**digits + bias))
        parts = [cgutils.pack_array(builder, [part]) for part in (builder.bitcast(mantissa, vector.vector), exponent)]
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(vector, 2)(vector), generate


@intrinsic
def power_of_two(_typing: Any, rounded: Any) -> Any:
    """2^k, from ``1.5 * 2^52 + k`` for a whole k within ±1022, whose low bits hold k."""

    def work(builder: Any, kind: _Lanes, own: Any) -> Any:
        biased = builder.add(builder.bitcast(own, kind.whole(0).type), kind.whole(1023))
        return builder.bitcast(builder.shl(biased, kind.whole(52)), kind.vector)

    return _DOUBLES(_DOUBLES), _row_by_row(work)
