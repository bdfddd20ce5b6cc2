"""Names' default probabilities given the factor, by a normal distribution function that vectorises."""

import math

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import log_ndtr

from pricing_core.numerics.jit import inline, kernel
from pricing_core.numerics.lanes import WIDTH, load, multiply_add, repeat, store
from pricing_core.numerics.recursion import aligned_lanes, count_defaults
from pricing_core.values import Array

_END = 9.0  # the tail beyond holds 1e-19
_NEGLIGIBLE = 1e-15  # the weighted chance of the counts that a node leaves out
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
                values[t, name, node] = _normal(level - shifts[t, node])
    return values


@kernel(fastmath={"contract"})
def mixed_count_laws(levels: Array, shifts: Array, weights: Array, states: int) -> tuple[Array, Array]:
    """Over all nodes: the chances of 0 to `states - 1` such defaults, shaped (times, states), and their mean number.

    It takes `WIDTH` nodes at a time, so that nothing leaves the processor's cache, and only the counts that they reach.
    """
    times, names = levels.shape
    laws, expected = np.zeros((times, states)), np.zeros(times)
    chances, law, means = aligned_lanes(names), aligned_lanes(states), np.empty(WIDTH)
    for t in range(times):
        for node in range(0, shifts.shape[1], WIDTH):
            shift, total = load(shifts, t * shifts.shape[1] + node), repeat(0.0)
            for name in range(names):
                store(chances, name * WIDTH, multiply_add(shift, repeat(-1.0), repeat(levels[t, name])))
            for cell in range(len(chances)):
                chances[cell] = _normal(chances[cell])
            for name in range(names):
                total = multiply_add(load(chances, name * WIDTH), repeat(1.0), total)
            store(means, 0, total)
            reach = 0
            for lane in range(WIDTH):
                reach = max(reach, _counts_reached(weights[t, node + lane], means[lane], states))
                expected[t] += weights[t, node + lane] * means[lane]
            if reach:
                count_defaults(chances, 0, WIDTH, names, reach, law)
            for count in range(reach):
                for lane in range(WIDTH):
                    laws[t, count] += weights[t, node + lane] * law[count * WIDTH + lane]
    return laws, expected


@inline
def _counts_reached(weight: float, mean: float, states: int) -> int:
    """How many of the first `states` counts matter at a node with this weight and mean number of defaults."""
    if mean >= states:  # Chernoff's bound on the chance of fewer
        return states if weight * math.exp(-((mean - states) ** 2) / (2 * mean)) > _NEGLIGIBLE else 0
    # The chance of k or more is at most mean^k / k!, which may overflow, and then asks for all states.
    count, bound = 0, weight
    while count < states and (count < mean or bound > _NEGLIGIBLE):
        count += 1
        bound *= mean / count
    return count


@inline
def _normal(score: float) -> float:
    distance = abs(score)
    x = min(distance, _END) * (2 / _END) - 1
    even, odd = _ROOT[22], _ROOT[23]
    for pair in range(11):
        even = even * (x * x) + _ROOT[20 - 2 * pair]
        odd = odd * (x * x) + _ROOT[21 - 2 * pair]
    tail = even + odd * x if distance < _END else 0.0
    for _ in range(6):
        tail *= tail
    return tail if score < 0 else 1 - tail
