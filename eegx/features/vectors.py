"""Explicit 64-byte vectors for Numba, for loops too short for the compiler to vectorise well.

LLVM splits them into whatever the processor has, so the code stays portable. Positions are flat offsets
into C-contiguous arrays, and are not checked.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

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


def _shuffled(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(
        vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes)
    )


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


def _spread(typing_context: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        empty = ir.Constant(context.get_value_type(signature.return_type), None)
        value = builder.load(_address(context, builder, array, *values))
        return _shuffled(
            builder, builder.insert_element(empty, value, ir.IntType(32)(0)), [0] * empty.type.count
        )

    return _Vector(array.dtype)(array, types.intp), generate


def _zeros(typing_context: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return ir.Constant(context.get_value_type(signature.return_type), None)

    return _Vector(array.dtype)(array), generate


def _reverse(typing_context: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _shuffled(builder, values[0], list(range(vector.lanes))[::-1])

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
            halves = (_shuffled(builder, rest, list(range(start, start + half))) for start in (0, half))
            rest = builder.fadd(*halves)
        return builder.extract_element(rest, ir.IntType(32)(0))

    return vector.dtype(vector), generate


def _arithmetic(instruction: str) -> Callable[..., Any]:
    def operation(typing_context: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return getattr(builder, instruction)(*values, flags=["contract"])

        return left(left, left), generate

    return intrinsic(operation)


load: Any = intrinsic(_load)
store: Any = intrinsic(_store)
spread: Any = intrinsic(_spread)  # One element of an array, in every lane.
zeros: Any = intrinsic(_zeros)
reverse: Any = intrinsic(_reverse)
advance: Any = intrinsic(_advance)  # Drop the first lane, and append the first of the following vector.
total: Any = intrinsic(_total)
add, subtract, multiply = map(_arithmetic, ("fadd", "fsub", "fmul"))
