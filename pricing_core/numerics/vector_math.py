"""Single-precision functions for kernels, as polynomials: a call to the C library stops a loop from vectorising.

Arguments and results are float32. One float64 constant in a loop promotes all that it touches, so wrap each in `F32`.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from pricing_core.numerics.jit import inline

F32: Any = np.float32
I32: Any = np.int32
U32: Any = np.uint32
U64: Any = np.uint64
"""Casts. numba widens every integer operation to 64 bits, which halves the lanes unless the result is cast back."""

_ROOT_HALF = 0x3F3504F3  # the bits of the float32 nearest to sqrt(1/2)
_LN2_HIGH, _LN2_LOW = 0.693359375, -2.12194440e-4  # the first has few bits, so its multiples are exact


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c in float32, fused where the processor can. Constants need no cast."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        single = arguments[0].type
        kind = ir.FunctionType(single, [single] * 3)
        return builder.call(builder.module.declare_intrinsic("llvm.fmuladd", [single], kind), arguments)

    return types.float32(types.float32, types.float32, types.float32), emit


@intrinsic
def _to_bits(_: Any, x: Any) -> Any:
    return types.int32(types.float32), _reinterpret


@intrinsic
def _from_bits(_: Any, x: Any) -> Any:
    return types.float32(types.int32), _reinterpret


def _reinterpret(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


@inline
def log(x: Any) -> Any:
    """The natural logarithm of a positive, normal number, to a relative error of 3e-7."""
    bits = _to_bits(x)
    exponent = I32(I32(bits - I32(_ROOT_HALF)) >> I32(23))
    m = _from_bits(I32(bits - I32(exponent << I32(23)))) - F32(1)
    p = fma(fma(fma(m, 0.0878726553, -0.14159647), m, 0.148347868), m, -0.165884885)
    p = fma(fma(fma(fma(p, m, 0.199720497), m, -0.250011477), m, 0.333336706), m, -0.499999971)
    return fma(F32(exponent), 0.693147181, fma(p, m * m, m))


@inline
def exp(x: Any) -> Any:
    """The exponential, to a relative error of 3e-7. The argument is clamped to [-87, 87]."""
    x = x if x > F32(-87) else F32(-87)
    x = x if x < F32(87) else F32(87)
    # Adding 1.5 * 2^23 rounds to a whole number, and leaves it in the lowest bits.
    shifted = fma(x, 1.44269504, 12582912.0)
    whole = shifted - F32(12582912.0)
    r = fma(whole, -_LN2_LOW, fma(whole, -_LN2_HIGH, x))
    p = fma(fma(fma(fma(fma(r, 0.00139336479, 0.00836915396), r, 0.0416664649), r, 0.166665052), r, 0.5), r, 1.0)
    return _from_bits(I32(_to_bits(fma(p, r, 1.0)) + I32(_to_bits(shifted) << I32(23))))


@inline
def sin_cos_quarter_turns(x: Any) -> Any:
    """sin and cos of x * pi / 2, for x in [-1, 1], to an absolute error of 3e-7."""
    y = x * x
    sine = fma(fma(fma(fma(y, 0.000151671704, -0.00467414384), y, 0.0796899183), y, -0.64596376), y, 1.57079632)
    cosine = fma(fma(fma(fma(y, 0.000858134467, -0.0208105152), y, 0.253650674), y, -1.2336982), y, 0.999999953)
    return x * sine, cosine
