"""Explicit 64-byte vectors for Numba, for loops too short for the compiler to vectorise well.

LLVM splits them into whatever the processor has, so the code stays portable. Positions are flat offsets
into C-contiguous arrays, and are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import DTypeLike

VECTOR_BYTES = 64


class _Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.lanes = dtype, 8 * VECTOR_BYTES // dtype.bitwidth
        super().__init__(name=f"vector({dtype})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _address(context: Any, builder: Any, array_type: Any, array: Any, offset: Any) -> Any:
    return builder.gep(context.make_array(array_type)(context, builder, array).data, [offset])


def _shuffle(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(
        vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes)
    )


def _apply(builder: Any, instruction: str, left: Any, right: Any) -> Any:
    if isinstance(left.type.element, ir.IntType):
        return getattr(builder, instruction)(left, right)
    return getattr(builder, f"f{instruction}")(left, right, flags=["contract"])


def _load(typing_context: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = context.get_value_type(signature.return_type)
        address = builder.bitcast(_address(context, builder, array, *values), kind.as_pointer())
        return builder.load(address, align=1)

    return _Vector(array.dtype)(array, types.intp), generate


def _store(typing_context: Any, array: Any, offset: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, array, *values[:2])
        builder.store(values[2], builder.bitcast(address, values[2].type.as_pointer()), align=1)

    return types.void(array, types.intp, _Vector(array.dtype)), generate


def _store_rounded(typing_context: Any, array: Any, offset: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        kind = ir.VectorType(context.get_value_type(array.dtype), vector.lanes)
        address = builder.bitcast(_address(context, builder, array, *values[:2]), kind.as_pointer())
        builder.store(builder.fptrunc(values[2], kind), address, align=1)

    return types.void(array, types.intp, vector), generate


def _broadcast(typing_context: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        empty = ir.Constant(context.get_value_type(signature.return_type), None)
        value = builder.load(_address(context, builder, array, *values))
        return _shuffle(
            builder, builder.insert_element(empty, value, ir.IntType(32)(0)), [0] * empty.type.count
        )

    return _Vector(array.dtype)(array, types.intp), generate


def _zeros(typing_context: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return ir.Constant(context.get_value_type(signature.return_type), None)

    return _Vector(array.dtype)(array), generate


def _reverse(typing_context: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _shuffle(builder, values[0], list(range(vector.lanes))[::-1])

    return vector(vector), generate


def _advance(typing_context: Any, vector: Any, following: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = ir.Constant(ir.VectorType(ir.IntType(32), vector.lanes), list(range(1, vector.lanes + 1)))
        return builder.shuffle_vector(*values, lanes)

    return vector(vector, vector), generate


def _total(typing_context: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rest = values[0]
        while (half := rest.type.count // 2) > 0:
            halves = (_shuffle(builder, rest, list(range(start, start + half))) for start in (0, half))
            rest = _apply(builder, "add", *halves)
        return builder.extract_element(rest, ir.IntType(32)(0))

    return vector.dtype(vector), generate


def _define_operator(instruction: str, *operators: Callable[[Any, Any], Any]) -> None:
    """Let two vectors of one type be combined lane by lane."""

    def result_type(left: Any, right: Any) -> Any:
        return left if isinstance(left, _Vector) and left == right else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _apply(builder, instruction, *values)

    for function in operators:
        type_callable(function)(lambda context: result_type)
        lower_builtin(function, _Vector, _Vector)(generate)


def _single_bits(typing_context: Any, places: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        zeros, ones, width = (ir.Constant(values[0].type, [number] * places.lanes) for number in (0, 1, 64))
        return builder.select(
            builder.icmp_unsigned("<", values[0], width), builder.shl(ones, values[0]), zeros
        )

    return places(places), generate


def _builtin(operation_name: str) -> Any:
    def operation(typing_context: Any, vector: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            kind = ir.FunctionType(values[0].type, [values[0].type])
            name = f"llvm.{operation_name}.v{vector.lanes}{values[0].type.element.intrinsic_name}"
            return builder.call(
                builder.module.globals.get(name) or ir.Function(builder.module, kind, name), values
            )

        return vector(vector), generate

    return intrinsic(operation)


def _choose_greater(typing_context: Any, left: Any, right: Any, if_so: Any, if_not: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *values[:2]), *values[2:])

    return left(left, left, left, left), generate


def _maximum(typing_context: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *values), *values)

    return left(left, left), generate


def _on_bits(instruction: str, operand: int) -> Any:
    def operation(typing_context: Any, vector: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            words = ir.VectorType(ir.IntType(64), vector.lanes)
            operands = builder.bitcast(values[0], words), ir.Constant(words, [operand] * vector.lanes)
            return builder.bitcast(_apply(builder, instruction, *operands), values[0].type)

        return vector(vector), generate

    return intrinsic(operation)


def aligned_copy(values: np.ndarray, dtype: DTypeLike) -> np.ndarray:
    """A copy that starts on a cache line; a vector across two lines loads at half speed."""
    size = values.size * np.dtype(dtype).itemsize
    raw = np.empty(size + VECTOR_BYTES, dtype=np.uint8)
    start = -raw.ctypes.data % VECTOR_BYTES
    result = raw[start : start + size].view(dtype).reshape(values.shape)
    result[...] = values
    return result


load: Any = intrinsic(_load)
store: Any = intrinsic(_store)
store_rounded: Any = intrinsic(_store_rounded)  # Of float64 lanes, into floats of either size.
broadcast: Any = intrinsic(_broadcast)  # One element of an array, in every lane.
zeros: Any = intrinsic(_zeros)
reverse: Any = intrinsic(_reverse)
advance: Any = intrinsic(_advance)  # Drop the first lane, and append the first of the following vector.
total: Any = intrinsic(_total)
single_bits: Any = intrinsic(_single_bits)  # The word with only that bit, or 0 for a place outside it.
bit_counts, square_root = _builtin("ctpop"), _builtin("sqrt")
choose_greater: Any = intrinsic(_choose_greater)  # where(left > right, if_so, if_not)
maximum: Any = intrinsic(_maximum)
# These two are for float64. The second moves the last 11 bits into the exponent.
absolute = _on_bits("and_", 2**63 - 1)
as_exponent = _on_bits("shl", 52)


_define_operator("add", operator.add, operator.iadd)
_define_operator("sub", operator.sub)
_define_operator("mul", operator.mul)
_define_operator("div", operator.truediv)
_define_operator("and_", operator.and_, operator.iand)
_define_operator("xor", operator.xor, operator.ixor)
_define_operator("lshr", operator.rshift)  # Zeros come in from the left, also in signed lanes.
