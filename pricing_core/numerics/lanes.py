"""Eight doubles as one value inside a kernel, for recurrences that the compiler does not vectorise by itself.

LLVM splits such a value over as many registers as the processor needs. Nothing here checks bounds.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from pricing_core.numerics.jit import inline
from pricing_core.values import Array

WIDTH = 8

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.bitcast(builder.gep(array.data, [arguments[1]]), _VECTOR.as_pointer())


@intrinsic
def load(typing: Any, array: Any, at: Any) -> Any:
    """From a contiguous array of doubles, starting at the flat index `at`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8, typ=_VECTOR)

    return _LANES(array, types.intp), build


@intrinsic
def store(typing: Any, array: Any, at: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.void(array, types.intp, _LANES), build


@intrinsic
def repeat(typing: Any, number: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.Constant(_VECTOR, None)
        for lane in range(WIDTH):
            vector = builder.insert_element(vector, arguments[0], cgutils.int32_t(lane))
        return vector

    return _LANES(types.float64), build


@intrinsic
def multiply_add(typing: Any, first: Any, second: Any, added: Any) -> Any:
    """`first * second + added`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        product = builder.fmul(arguments[0], arguments[1], flags=("contract",))
        return builder.fadd(product, arguments[2], flags=("contract",))

    return _LANES(_LANES, _LANES, _LANES), build


@intrinsic
def multiply(typing: Any, first: Any, second: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fmul(*arguments)

    return _LANES(_LANES, _LANES), build


@intrinsic
def absolute(typing: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.fabs.v{WIDTH}f64"), arguments)

    return _LANES(_LANES), build


@intrinsic
def where_less(typing: Any, first: Any, second: Any, chosen: Any, otherwise: Any) -> Any:
    """`chosen` where `first < second`, and `otherwise` elsewhere."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *arguments[:2]), *arguments[2:])

    return _LANES(_LANES, _LANES, _LANES, _LANES), build


@intrinsic
def sum_of(typing: Any, value: Any) -> Any:
    """The sum of the lanes, in the same order on every processor."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        terms = [builder.extract_element(arguments[0], cgutils.int32_t(lane)) for lane in range(WIDTH)]
        while (half := len(terms) // 2) > 0:
            terms = list(map(builder.fadd, terms[:half], terms[half:]))
        return terms[0]

    return types.float64(_LANES), build


@intrinsic
def slides(typing: Any, lower: Any, upper: Any) -> Any:
    """The values that start one, two and three places into `lower`, and run on into `upper`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        places = ir.VectorType(cgutils.int32_t, WIDTH)
        masks = (ir.Constant(places, list(range(first, first + WIDTH))) for first in (1, 2, 3))
        values = [builder.shuffle_vector(*arguments, mask) for mask in masks]
        return context.make_tuple(builder, signature.return_type, values)

    return types.UniTuple(_LANES, 3)(_LANES, _LANES), build


@inline
def aligned_lanes(rows: int) -> Array:
    """Room for `rows` vectors, none of which straddles a cache line."""
    space = np.empty((rows + 1) * WIDTH)
    first = -(np.int64(space.ctypes.data) // 8) % WIDTH
    return space[first : first + rows * WIDTH]
