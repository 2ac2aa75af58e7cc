"""Four doubles as one value inside a kernel, so that four recursions advance in the same instructions.

A recursion cannot be vectorised over time, and numba's vectoriser keeps the state of a loop over series in memory.
This type keeps it in registers. LLVM lowers it to whatever the processor has. Lanes never mix, so a series gives
the same bits whichever others run beside it.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 4
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(64), WIDTH)
_INDEX = ir.IntType(32)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="lanes")


_LANES = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, front_end_type: Any) -> None:
        super().__init__(manager, front_end_type, _VECTOR)


def _pack(builder: Any, scalars: Any) -> Any:
    vector = ir.Constant(_VECTOR, ir.Undefined)
    for position, scalar in enumerate(scalars):
        vector = builder.insert_element(vector, scalar, _INDEX(position))
    return vector


@intrinsic
def lanes(_typing: Any, first: Any, second: Any, third: Any, fourth: Any) -> Any:
    return _LANES(*[types.float64] * WIDTH), lambda _context, builder, _signature, values: _pack(builder, values)


@intrinsic
def splat(_typing: Any, value: Any) -> Any:
    """The same number in every lane."""
    return _LANES(types.float64), lambda _context, builder, _signature, values: _pack(builder, [values[0]] * WIDTH)


@intrinsic
def lane(_typing: Any, vector: Any, position: Any) -> Any:
    return types.float64(_LANES, types.int64), lambda _context, builder, _signature, values: builder.extract_element(
        *values
    )


@intrinsic
def where_negative(_typing: Any, sign: Any, value: Any) -> Any:
    """`value` in the lanes where `sign` is below zero, and zero in the others."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        zero = ir.Constant(_VECTOR, [0.0] * WIDTH)
        return builder.select(builder.fcmp_ordered("<", values[0], zero), values[1], zero)

    return _LANES(_LANES, _LANES), generate


@intrinsic
def split_exponent(_typing: Any, vector: Any) -> Any:
    """(m, e) with ``vector = m * 2^e`` and m in [1, 2), for positive lanes. A long product then needs one logarithm."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def whole(number: int) -> Any:
            return ir.Constant(_BITS, [number] * WIDTH)

        bits = builder.bitcast(values[0], _BITS)
        mantissa = builder.bitcast(builder.or_(builder.and_(bits, whole(2**52 - 1)), whole(1023 << 52)), _VECTOR)
        # Placed in the low bits of 2^52, the biased exponent is read as a double by one subtraction.
        shifted = builder.bitcast(builder.or_(builder.lshr(bits, whole(52)), whole(1075 << 52)), _VECTOR)
        exponent = builder.fsub(shifted, ir.Constant(_VECTOR, [2.0**52 + 1023] * WIDTH))
        return context.make_tuple(builder, signature.return_type, (mantissa, exponent))

    return types.UniTuple(_LANES, 2)(_LANES), generate


@intrinsic
def absolute(_typing: Any, vector: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        bits = builder.and_(builder.bitcast(values[0], _BITS), ir.Constant(_BITS, [2**63 - 1] * WIDTH))
        return builder.bitcast(bits, _VECTOR)

    return _LANES(_LANES), generate


@intrinsic
def power_of_two(_typing: Any, shifted: Any) -> Any:
    """2^k, from ``1.5 * 2^52 + k`` for a whole k within ±1022, whose low bits hold k."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        biased = builder.add(builder.bitcast(values[0], _BITS), ir.Constant(_BITS, [1023] * WIDTH))
        return builder.bitcast(builder.shl(biased, ir.Constant(_BITS, [52] * WIDTH)), _VECTOR)

    return _LANES(_LANES), generate


def _define(operation: Any, instruction: str) -> None:
    @intrinsic
    def apply(_typing: Any, left: Any, right: Any) -> Any:
        def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            return getattr(builder, instruction)(*values, flags=("contract",))

        return _LANES(_LANES, _LANES), generate

    @overload(operation)
    def _on_lanes(left, right):  # type: ignore[no-untyped-def]  # numba compares this signature with the lambda's
        return (lambda left, right: apply(left, right)) if left == right == _LANES else None


for _instruction, _operations in {
    "fadd": (operator.add, operator.iadd),
    "fsub": (operator.sub,),
    "fmul": (operator.mul, operator.imul),
    "fdiv": (operator.truediv,),
}.items():
    for _operation in _operations:
        _define(_operation, _instruction)
