"""The jumps' share of an `ou` factor's exponent, which is most of the time of a price or a calibration.

It needs two complex logarithms at every node and time. They are series here, in double precision, since a call to the C
library stops a loop from vectorising.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pricing_core.numerics.jit import inline, kernel
from pricing_core.values import Array

_ROOT_HALF = np.float64(math.sqrt(0.5)).view(np.uint64)
_ONE = np.float64(1).view(np.uint64)
_FRACTION_BITS, _FRACTION = np.uint64(52), np.uint64(2**52 - 1)
_LN2 = math.log(2)
_TAN_1, _TAN_2, _TAN_3 = (math.tan(sixteenths * math.pi / 16) for sixteenths in (1, 2, 3))


@kernel(fastmath={"contract"})
def add_jumps(parameters: Array, times: Array, s: NDArray[np.complex128], total: NDArray[np.complex128]) -> None:
    """Add to `total`, shaped (rows, times, s). Each `s` has a positive real part.

    `parameters` is shaped (4, rows): the mean reversion, the jumps' mean, and the shape and scale of their arrivals.
    A row that is the same as the first is not worked out again, as most are when a search takes its slopes.
    """
    a, b = s.real.copy(), s.imag.copy()
    work, first = np.empty((4, len(s))), np.empty((2, len(times), len(s)))
    for row in range(parameters.shape[1]):
        k, mean, shape, scale = parameters[0, row], parameters[1, row], parameters[2, row], parameters[3, row]
        repeated = row > 0 and k == parameters[0, 0] and mean == parameters[1, 0] and scale == parameters[3, 0]
        for place, time in enumerate(times):
            real, imaginary = (first[0, place], first[1, place]) if row == 0 or repeated else (work[0], work[1])
            if not repeated:
                _log1p(a, b, -mean * math.expm1(-k * time) / k, real, imaginary)
                _per_arrival(a, b, k, mean, time, real, imaginary, work[2], work[3])
                _log1p(work[2], work[3], scale, real, imaginary)
            sums = total[row, place]
            for node in range(len(s)):
                sums[node] += complex(shape * real[node], shape * imaginary[node])


@inline
def _per_arrival(
    a: Array, b: Array, k: float, mean: float, time: float, real: Array, imaginary: Array, x: Array, y: Array
) -> None:
    """x + iy = (sized × time - logarithm) / (k + sized), where sized = mean × (a + ib)."""
    for node in range(len(a)):
        p, q = mean * a[node] * time - real[node], mean * b[node] * time - imaginary[node]
        c, d = k + mean * a[node], mean * b[node]
        inverse = 1 / (c * c + d * d)
        x[node], y[node] = (p * c + q * d) * inverse, (q * c - p * d) * inverse


@inline
def _log1p(a: Array, b: Array, scale: float, real: Array, imaginary: Array) -> None:
    """log(1 + scale × (a + ib)), for a real part that is not negative but for rounding."""
    for node in range(len(a)):
        x, y = scale * a[node], scale * b[node]
        real[node], imaginary[node] = 0.5 * _real_log1p(x * (2 + x) + y * y), _angle(1 + x, y)


@inline
def _real_log1p(u: float) -> Any:
    whole = 1 + u
    bits = np.float64(whole).view(np.uint64) + (_ONE - _ROOT_HALF)
    power = np.int32(np.int32(bits >> _FRACTION_BITS) - np.int32(1023))
    mantissa = np.uint64((bits & _FRACTION) + _ROOT_HALF).view(np.float64)  # from √½ up to √2
    excess = u if power == 0 else mantissa - 1
    ratio = excess / (2 + excess)
    return power * _LN2 + 2 * ratio * _odd_series(ratio * ratio) + 0 * u  # the last term keeps a NaN


@inline
def _angle(x: float, y: float) -> Any:
    """The argument of x + iy for a positive x, measured from the nearest sixteenth of a turn."""
    steep = abs(y) > x
    low, high = (x, abs(y)) if steep else (abs(y), x)
    slope = 1.0 if low > _TAN_3 * high else _TAN_2 if low > _TAN_1 * high else 0.0
    nearest = math.pi / 4 if low > _TAN_3 * high else math.pi / 8 if low > _TAN_1 * high else 0.0
    ratio = (low - slope * high) / (high + slope * low)
    angle = nearest + ratio * _odd_series(-ratio * ratio)
    return math.copysign(math.pi / 2 - angle if steep else angle, y)


@inline
def _odd_series(z: float) -> float:
    """1 + z / 3 + z² / 5 and so on, which is exact to rounding for z within 0.04 of zero."""
    square = z * z
    even = 1 + square * (1 / 5 + square * (1 / 9 + square * (1 / 13 + square * (1 / 17 + square * (1 / 21)))))
    return even + z * (1 / 3 + square * (1 / 7 + square * (1 / 11 + square * (1 / 15 + square * (1 / 19)))))
