"""A numba type for `LANES` doubles that are computed side by side.

The kernels work on many tiny matrices. LLVM's loop vectoriser does poorly on them: the loops are too
short to repay its overlap checks, and sums do not stay in registers. This type states the vector
outright, and LLVM maps it on to whatever the processor has (SSE2, AVX2, AVX-512 or NEON).
`+ - * /` work between vectors and with numbers. Only `vectors_for` can be called from plain Python.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_jitable, register_model, type_callable

LANES = 8
Vector = Any  # for annotations inside kernels

_IR = ir.VectorType(ir.DoubleType(), LANES)


@register_jitable
def vectors_for(count: int) -> int:
    """Return the number of vectors that it takes to hold `count` numbers."""
    return (count + LANES - 1) // LANES


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="mdmsim.Vector")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _IR)


_VECTOR = _VectorType()


def _vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """Return the arguments as vectors, with a plain number repeated in every lane."""
    result = []
    for kind, value in zip(signature.args, values, strict=True):
        if kind != _VECTOR:
            number = context.cast(builder, value, kind, types.float64)
            first = builder.insert_element(_IR(ir.Undefined), number, ir.IntType(32)(0))
            value = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))
        result.append(value)
    return result


def _define(operation: Callable[..., Any], instruction: str) -> None:
    """Let a Python operator on vectors stand for an LLVM instruction."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = _vectors(context, builder, signature, values)
        return getattr(builder, instruction)(*operands, flags=("contract",))

    def result_type(left: Any, right: Any) -> Any:
        return _VECTOR if _VECTOR in (left, right) else None

    type_callable(operation)(lambda _: result_type)
    for pair in ((_VectorType, _VectorType), (_VectorType, types.Number), (types.Number, _VectorType)):
        lower_builtin(operation, *pair)(emit)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _define(getattr(operator, _name), _instruction)
    _define(getattr(operator, "i" + _name), _instruction)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Return a pointer to the vector that starts at array[index], for the first two arguments."""
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, values[0])
    index = [
        context.cast(builder, value, kind, types.intp)
        for value, kind in zip(cgutils.unpack_tuple(builder, values[1]), index_type, strict=True)
    ]
    index += [context.get_constant(types.intp, 0)] * (array_type.ndim - len(index))
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, index)
    return builder.bitcast(pointer, _IR.as_pointer())


def _holds_vectors(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float64


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Return the `LANES` numbers that start at `array[index]`. Missing indices count as 0. No bounds are checked."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8)

    return (_VECTOR(array, index), emit) if _holds_vectors(array) else None


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a vector to the `LANES` numbers that start at `array[index]`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=8)

    return (types.void(array, index, _VECTOR), emit) if _holds_vectors(array) else None


def _lane_addresses(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """Return the address of array[i + lane, ...] for each lane. Lanes past the array's end repeat its last entry."""
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, values[0])
    first = context.cast(builder, builder.extract_value(values[1], 0), index_type[0], types.intp)
    integer = first.type
    entries_left = builder.sub(builder.extract_value(array.shape, 0), first)
    last_lane = builder.sub(entries_left, integer(1))
    stride = integer(1)
    for length in cgutils.unpack_tuple(builder, array.shape)[1:]:
        stride = builder.mul(stride, length)
    start = builder.bitcast(_address(context, builder, signature, values), ir.DoubleType().as_pointer())
    addresses = []
    for lane in map(integer, range(LANES)):
        past_the_end = builder.icmp_signed("<", last_lane, lane)
        offset = builder.mul(builder.select(past_the_end, last_lane, lane), stride)
        addresses.append(builder.gep(start, [offset]))
    return addresses


@intrinsic
def gather(_: Any, array: Any, index: Any) -> Any:
    """Return array[i + lane, ...] for each lane. Lanes past the end of the first axis repeat its last entry."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = _IR(ir.Undefined)
        for lane, address in enumerate(_lane_addresses(context, builder, signature, values)):
            vector = builder.insert_element(vector, builder.load(address), ir.IntType(32)(lane))
        return vector

    return (_VECTOR(array, index), emit) if _holds_vectors(array) else None


@intrinsic
def scatter(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write each lane to array[i + lane, ...]. Lanes past the end are written first, and so are overwritten."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for lane, address in reversed(list(enumerate(_lane_addresses(context, builder, signature, values)))):
            builder.store(builder.extract_element(values[2], ir.IntType(32)(lane)), address)

    return (types.void(array, index, _VECTOR), emit) if _holds_vectors(array) else None


@intrinsic
def repeat(_: Any, number: Any) -> Any:
    """Return a vector with the same number in every lane."""
    return _VECTOR(number), lambda *arguments: _vectors(*arguments)[0]


def _call(builder: Any, name: str, result: Any, *values: Any, flags: tuple[str, ...] = ()) -> Any:
    signature = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, values, fastmath=flags)


@intrinsic
def sqrt(_: Any, vector: Any) -> Any:
    return _VECTOR(_VECTOR), lambda _, builder, __, values: _call(builder, "sqrt", _IR, *values)


@intrinsic
def magnitude(_: Any, vector: Any) -> Any:
    return _VECTOR(_VECTOR), lambda _, builder, __, values: _call(builder, "fabs", _IR, *values)


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """Return the sum over the lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        zero = ir.DoubleType()(-0.0)
        return _call(builder, "vector.reduce.fadd", zero.type, zero, *values, flags=("reassoc",))

    return types.float64(_VECTOR), emit


@intrinsic
def where_greater(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """Return `then if left > right else otherwise`, lane by lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = _vectors(context, builder, signature, values)
        return builder.select(builder.fcmp_ordered(">", *operands[:2]), *operands[2:])

    return _VECTOR(left, right, then, otherwise), emit


@intrinsic
def any_greater(_: Any, left: Any, right: Any) -> Any:
    """Return whether `left > right` in any lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        greater = builder.fcmp_ordered(">", *_vectors(context, builder, signature, values))
        return builder.icmp_unsigned("!=", builder.bitcast(greater, ir.IntType(LANES)), ir.IntType(LANES)(0))

    return types.boolean(left, right), emit
