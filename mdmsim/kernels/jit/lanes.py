"""A numba type for `LANES` doubles that are computed side by side.

The kernels work on many tiny matrices. LLVM's loop vectoriser does poorly on them: the loops are too
short to repay its overlap checks, and sums do not stay in registers. This type states the vector
outright, and LLVM maps it on to whatever the processor has (SSE2, AVX2, AVX-512 or NEON).
`+ - * /` work between vectors and with numbers. Nothing here can be called from plain Python.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
Vector = Any  # for annotations inside kernels

_IR = ir.VectorType(ir.DoubleType(), LANES)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="mdmsim.Vector")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _IR)


_VECTOR = _VectorType()


def _vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The arguments as vectors, with numbers repeated in every lane."""
    result = []
    for kind, value in zip(signature.args, values, strict=True):
        if kind != _VECTOR:
            number = context.cast(builder, value, kind, types.float64)
            first = builder.insert_element(_IR(ir.Undefined), number, ir.IntType(32)(0))
            value = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))
        result.append(value)
    return result


def _define(operation: Callable[..., Any], instruction: str) -> None:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = _vectors(context, builder, signature, values)
        return getattr(builder, instruction)(*operands, flags=("contract",))

    type_callable(operation)(lambda _: lambda left, right: _VECTOR if _VECTOR in (left, right) else None)
    for pair in ((_VectorType, _VectorType), (_VectorType, types.Number), (types.Number, _VectorType)):
        lower_builtin(operation, *pair)(emit)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _define(getattr(operator, _name), _instruction)
    _define(getattr(operator, "i" + _name), _instruction)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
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
    """The `LANES` numbers that start at `array[index]`; missing trailing indices are 0. No bounds check."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8)

    return (_VECTOR(array, index), emit) if _holds_vectors(array) else None


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """The reverse of `load`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=8)

    return (types.void(array, index, _VECTOR), emit) if _holds_vectors(array) else None


def _lane_addresses(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """Those of array[i + lane, ...], where lanes past the end of the array repeat its last entry."""
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, values[0])
    first = context.cast(builder, builder.extract_value(values[1], 0), index_type[0], types.intp)
    spare = builder.sub(builder.sub(builder.extract_value(array.shape, 0), first), first.type(1))
    stride = first.type(1)
    for length in cgutils.unpack_tuple(builder, array.shape)[1:]:
        stride = builder.mul(stride, length)
    start = builder.bitcast(_address(context, builder, signature, values), ir.DoubleType().as_pointer())
    steps = [builder.select(builder.icmp_signed("<", spare, first.type(k)), spare, first.type(k)) for k in range(LANES)]
    return [builder.gep(start, [builder.mul(step, stride)]) for step in steps]


@intrinsic
def gather(_: Any, array: Any, index: Any) -> Any:
    """Like `load`, but along the first axis. Lanes past its end repeat the last entry."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = _IR(ir.Undefined)
        for lane, address in enumerate(_lane_addresses(context, builder, signature, values)):
            vector = builder.insert_element(vector, builder.load(address), ir.IntType(32)(lane))
        return vector

    return (_VECTOR(array, index), emit) if _holds_vectors(array) else None


@intrinsic
def scatter(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """The reverse of `gather`. Lanes past the end have no effect: they are written first, then over."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for lane, address in reversed(list(enumerate(_lane_addresses(context, builder, signature, values)))):
            builder.store(builder.extract_element(values[2], ir.IntType(32)(lane)), address)

    return (types.void(array, index, _VECTOR), emit) if _holds_vectors(array) else None


@intrinsic
def repeat(_: Any, number: Any) -> Any:
    """The same number in every lane."""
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
    """The sum over the lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        zero = ir.DoubleType()(-0.0)
        return _call(builder, "vector.reduce.fadd", zero.type, zero, *values, flags=("reassoc",))

    return types.float64(_VECTOR), emit


@intrinsic
def where_greater(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """`then if left > right else otherwise`, lane by lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = _vectors(context, builder, signature, values)
        return builder.select(builder.fcmp_ordered(">", *operands[:2]), *operands[2:])

    return _VECTOR(left, right, then, otherwise), emit


@intrinsic
def any_greater(_: Any, left: Any, right: Any) -> Any:
    """Whether `left > right` in any lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        greater = builder.fcmp_ordered(">", *_vectors(context, builder, signature, values))
        return builder.icmp_unsigned("!=", builder.bitcast(greater, ir.IntType(LANES)), ir.IntType(LANES)(0))

    return types.boolean(left, right), emit
