"""Names' default probabilities given the factor, by a normal distribution function that vectorises.

`levels` is shaped (times, names) and may be infinite. `shifts` and `weights` are shaped (times, nodes), and the shifts
ascend. A name's default probability at a node is Φ(level - shift). Sums take a multiple of `WIDTH` nodes.
"""

import math

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import log_ndtr

from pricing_core.numerics.convolution import tail_bound
from pricing_core.numerics.jit import inline, kernel
from pricing_core.numerics.lanes import (
    WIDTH,
    absolute,
    aligned_lanes,
    load,
    multiply,
    multiply_add,
    repeat,
    store,
    sum_of,
    where_less,
)
from pricing_core.values import Array

_END = 9.0  # the tail beyond holds 1e-19
NEGLIGIBLE = 1e-15  # the weighted probability of what a node leaves out
_WIDEST = 4.0  # from the middle of the levels to either end, for a series about that middle
_MOST_TERMS = 128
_PLACES = chebyshev.chebpts1(24)
# The 64th root of the tail is so smooth that a polynomial and six squarings give the tail to 2e-12 of itself.
_SERIES = chebyshev.chebfit(_PLACES, np.exp(log_ndtr(-_END * (_PLACES + 1) / 2) / 64), 23)
_ROOT = chebyshev.cheb2poly(_SERIES)


@kernel
def normal_of_differences(levels: Array, shifts: Array) -> Array:
    """The default probabilities, shaped (times, names, nodes)."""
    times, names = levels.shape
    nodes, block = shifts.shape[1], 3 * WIDTH
    size = times * names * nodes
    values = np.zeros(size + block)
    for t in range(times):
        for name in range(names):
            level, row = levels[t, name], values[(t * names + name) * nodes :]
            for node in range(nodes):
                row[node] = level - shifts[t, node]
    for at in range(0, size, block):
        first, second, third = _normals(load(values, at), load(values, at + WIDTH), load(values, at + 2 * WIDTH))
        store(values, at, first)
        store(values, at + WIDTH, second)
        store(values, at + 2 * WIDTH, third)
    return values[:size].reshape(times, names, nodes)


@kernel
def to_amounts(expected: Array, probabilities: Array, largest: Array, quoted: Array, levels: Array) -> None:
    """Turn `expected`, shaped like `probabilities`, into `largest[name] * expected / probabilities`, in place.

    A name whose level is infinite stands for a default now, and takes its `quoted` amount.
    """
    times, names, nodes = expected.shape
    for t in range(times):
        for name in range(names):
            most, certain, known = largest[name], levels[t, name] == math.inf, quoted[name]
            for node in range(nodes):
                share = expected[t, name, node] / (probabilities[t, name, node] + 1e-300)
                expected[t, name, node] = known if certain else most * (share if share < 1 else 1.0)


@kernel
def split_nodes(
    levels: Array, shifts: Array, weights: Array, amounts: Array, lowest: float, highest: float, tolerance: float
) -> tuple[Array, Array, Array, Array]:
    """The nodes, by where the sum of `amounts` over the defaults lies against the strikes from `lowest` to `highest`.

    Returns the weights of the nodes that fall short of them; the weighted sum's mean over those nodes, and the weight
    of the nodes that pass them, shaped (2, times); and the shifts and the weights of the other nodes alone.
    """
    times, nodes = shifts.shape
    short, near, totals = np.zeros((times, nodes)), np.zeros((times, nodes)), np.zeros((2, times))
    firsts, width, largest = np.zeros(times, np.int64), WIDTH, _highest(amounts)
    probabilities, means = aligned_lanes(len(amounts)), np.empty(WIDTH)
    moments, scratch = np.empty(_MOST_TERMS), np.empty((2, (len(amounts) + WIDTH - 1) & -WIDTH))
    for t in range(times):
        level, left, last = _highest(levels[t]), 1.0, -1
        middle, terms = _fill_moments(moments, scratch, levels[t], amounts)
        for node in range(nodes - WIDTH, -1, -WIDTH):
            total = repeat(0.0)
            if shifts[t, node] <= 0 or not _negligible(level, shifts, weights, t, node):
                if terms:
                    total = _series(moments, terms, middle, shifts[t, node : node + WIDTH], means)
                else:
                    fill_lanes(probabilities, levels[t], shifts, t, node)
                    for name in range(len(amounts)):
                        total = multiply_add(load(probabilities, name * WIDTH), repeat(amounts[name]), total)
            store(means, 0, total)
            mean = max(means[0], 0.0)
            doubt = tail_bound(mean, largest * mean, largest * mean, largest, lowest, highest)
            all_short = mean < lowest and weight_of(weights, t, node) * doubt <= tolerance  # as the worst of them is
            for at in range(node + WIDTH - 1, node - 1, -1):
                weight, mean = weights[t, at], max(means[at - node], 0.0)
                if not all_short:
                    doubt = tail_bound(mean, largest * mean, largest * mean, largest, lowest, highest)
                left -= weight
                if weight * doubt > tolerance:
                    near[t, at], firsts[t], last = weight, at, max(last, at)
                elif mean <= highest:
                    short[t, at] = weight
                    totals[0, t] += weight * mean
                else:
                    totals[1, t] += weight
            if mean > highest and left * doubt <= tolerance:
                for at in range(node):
                    totals[1, t] += weights[t, at]
                break
        width = max(width, (last - firsts[t] + WIDTH) & -WIDTH)
    near_shifts, near_weights = np.empty((times, width)), np.empty((times, width))
    for t in range(times):
        first = min(firsts[t], nodes - width)
        for at in range(width):
            near_shifts[t, at], near_weights[t, at] = shifts[t, first + at], near[t, first + at]
    return short, totals, near_shifts, near_weights


@kernel
def name_means(levels: Array, shifts: Array, weights: Array) -> Array:
    """The sum over nodes of `weights` times the default probability, shaped (times, names)."""
    times, names = levels.shape
    means, probabilities = np.zeros((times, names)), aligned_lanes(names)
    for t in range(times):
        highest = _highest(levels[t])
        for node in range(0, shifts.shape[1], WIDTH):
            if not _negligible(highest, shifts, weights, t, node):
                fill_lanes(probabilities, levels[t], shifts, t, node)
                own = load(weights, t * shifts.shape[1] + node)
                for name in range(names):
                    means[t, name] += sum_of(multiply(own, load(probabilities, name * WIDTH)))
    return means


@kernel
def _fill_moments(moments: Array, scratch: Array, levels: Array, amounts: Array) -> tuple[float, int]:
    """Σ amount × (level - middle)^k / k!, for `_series`. Returns the middle, and the number of terms or else zero."""
    low, high = math.inf, -math.inf
    for level in levels:
        low, high = min(low, level), max(high, level)
    if not (high - low <= 2 * _WIDEST and len(levels) > WIDTH):
        return 0.0, 0
    middle, width = (high + low) / 2, scratch.shape[1]
    for name in range(width):
        scratch[0, name], scratch[1, name] = (
            (amounts[name], levels[name] - middle) if name < len(levels) else (0.0, 0.0)
        )
    terms, bound, factor = 0, 1.0, 1.0
    while bound > 1e-28:  # the square of a bound on the next term, by Cramér's inequality
        total = repeat(0.0)
        for at in range(0, width, WIDTH):
            total = multiply_add(load(scratch, at), repeat(factor), total)
            store(scratch, at, multiply(load(scratch, at), load(scratch, width + at)))
        moments[terms] = sum_of(total)
        terms += 1
        factor /= terms
        bound *= max(high - middle, 1e-3) ** 2 / terms
    return middle, terms


@inline
def _series(moments: Array, terms: int, middle: float, shifts: Array, scratch: Array) -> Array:
    """Σ amount × Φ(level - shift) at `WIDTH` nodes, by Taylor's series. Φ's derivatives follow Hermite's recurrence."""
    for lane in range(WIDTH):
        scratch[lane] = math.exp(-((shifts[lane] - middle) ** 2) / 2) / math.sqrt(2 * math.pi)
    above = multiply_add(repeat(middle), repeat(-1.0), load(shifts, 0))
    score, before, derivative = multiply(above, repeat(-1.0)), repeat(0.0), load(scratch, 0)
    total = multiply(_normals(score, score, score)[0], repeat(moments[0]))
    for term in range(1, terms):
        total = multiply_add(derivative, repeat(moments[term]), total)
        before, derivative = derivative, multiply_add(above, derivative, multiply(before, repeat(1.0 - term)))
    return total


@kernel
def fill_lanes(probabilities: Array, levels: Array, shifts: Array, t: int, node: int) -> None:
    """The default probabilities of names at these levels, at `WIDTH` nodes."""
    shift, minus, last = load(shifts, t * shifts.shape[1] + node), repeat(-1.0), len(levels) - 1
    for name in range(0, len(levels), 3):
        second, third = min(name + 1, last), min(name + 2, last)
        found = _normals(
            multiply_add(shift, minus, repeat(levels[np.uint64(name)])),
            multiply_add(shift, minus, repeat(levels[np.uint64(second)])),
            multiply_add(shift, minus, repeat(levels[np.uint64(third)])),
        )
        store(probabilities, name * WIDTH, found[0])
        store(probabilities, second * WIDTH, found[1])
        store(probabilities, third * WIDTH, found[2])


@inline
def _highest(values: Array) -> float:
    highest = -math.inf
    for value in values:
        highest = max(highest, value)
    return highest


@inline
def weight_of(weights: Array, t: int, node: int) -> float:
    """Of `WIDTH` nodes."""
    weight = 0.0
    for lane in range(WIDTH):
        weight += weights[t, node + lane]
    return weight


@inline
def _negligible(level: float, shifts: Array, weights: Array, t: int, node: int) -> bool:
    """Whether `WIDTH` nodes add nothing to the default probability of a name at this level."""
    return weight_of(weights, t, node) * math.exp(-(max(shifts[t, node] - level, 0.0) ** 2) / 2) < NEGLIGIBLE


@inline
def _normals(first: Array, second: Array, third: Array) -> tuple[Array, Array, Array]:
    """Φ of three vectors. With fewer, the processor would wait for each step of the polynomial."""
    x, y, z = _place(first), _place(second), _place(third)
    a = b = c = repeat(_ROOT[23])
    for power in range(22, -1, -1):
        term = repeat(_ROOT[power])
        a, b, c = multiply_add(a, x, term), multiply_add(b, y, term), multiply_add(c, z, term)
    for _ in range(6):
        a, b, c = multiply(a, a), multiply(b, b), multiply(c, c)
    return _from_tail(first, a), _from_tail(second, b), _from_tail(third, c)


@inline
def _place(score: Array) -> Array:
    """The polynomial's argument, from -1 to 1."""
    distance, end = absolute(score), repeat(_END)
    return multiply_add(where_less(distance, end, distance, end), repeat(2 / _END), repeat(-1.0))


@inline
def _from_tail(score: Array, tail: Array) -> Array:
    tail = where_less(absolute(score), repeat(_END), tail, repeat(0.0))
    return where_less(score, repeat(0.0), tail, multiply_add(tail, repeat(-1.0), repeat(1.0)))
