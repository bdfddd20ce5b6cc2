"""The normal distribution function, in a form that vectorises."""

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import log_ndtr

from pricing_core.numerics.jit import kernel
from pricing_core.values import Array

_END = 9.0  # the tail beyond holds 1e-19
_PLACES = chebyshev.chebpts1(24)
# The 64th root of the tail is so smooth that a polynomial and six squarings give the tail to 2e-12 of itself.
_SERIES = chebyshev.chebfit(_PLACES, np.exp(log_ndtr(-_END * (_PLACES + 1) / 2) / 64), 23)
_ROOT = chebyshev.cheb2poly(_SERIES)


@kernel(fastmath={"contract"})
def normal_of_differences(levels: Array, shifts: Array) -> Array:
    """Φ(levels[t, name] - shifts[t, node]), shaped (times, names, nodes). Levels may be infinite."""
    times, names = levels.shape
    values = np.empty((times, names, shifts.shape[1]))
    for t in range(times):
        for name in range(names):
            level = levels[t, name]
            for node in range(shifts.shape[1]):
                distance = abs(level - shifts[t, node])
                x = min(distance, _END) * (2 / _END) - 1
                even, odd = _ROOT[22], _ROOT[23]
                for pair in range(11):
                    even = even * (x * x) + _ROOT[20 - 2 * pair]
                    odd = odd * (x * x) + _ROOT[21 - 2 * pair]
                tail = even + odd * x if distance < _END else 0.0
                for _ in range(6):
                    tail *= tail
                values[t, name, node] = tail if level < shifts[t, node] else 1 - tail
    return values
