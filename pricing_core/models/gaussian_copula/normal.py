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
from pricing_core.numerics.lanes import WIDTH, aligned_lanes, load, multiply_add, repeat, store
from pricing_core.numerics.recursion import count_defaults
from pricing_core.values import Array, Indices

_END = 9.0  # the tail beyond holds 1e-19
_NEGLIGIBLE = 1e-15  # the weighted probability of what a node leaves out
_TINY = 1e-150  # added where a product of many factors would otherwise reach the slow subnormal numbers
_PLACES = chebyshev.chebpts1(24)
# The 64th root of the tail is so smooth that a polynomial and six squarings give the tail to 2e-12 of itself.
_SERIES = chebyshev.chebfit(_PLACES, np.exp(log_ndtr(-_END * (_PLACES + 1) / 2) / 64), 23)
_ROOT = chebyshev.cheb2poly(_SERIES)


@kernel
def normal_of_differences(levels: Array, shifts: Array) -> Array:
    """The default probabilities, shaped (times, names, nodes)."""
    times, names = levels.shape
    values = np.empty((times, names, shifts.shape[1]))
    for t in range(times):
        for name in range(names):
            level = levels[t, name]
            for node in range(shifts.shape[1]):
                values[t, name, node] = level - shifts[t, node]
        _to_probabilities(values[t].reshape(-1))
    return values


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
    for t in range(times):
        few_levels, few_amounts = _condensed(levels[t], amounts)
        level, left, last = _highest(levels[t]), 1.0, -1
        for node in range(nodes - WIDTH, -1, -WIDTH):
            total = repeat(0.0)
            if shifts[t, node] <= 0 or not _negligible(level, shifts, weights, t, node):
                _fill_lanes(probabilities, few_levels, shifts, t, node)
                for name in range(len(few_levels)):
                    total = multiply_add(load(probabilities, name * WIDTH), repeat(few_amounts[name]), total)
            store(means, 0, total)
            mean = doubt = 0.0
            for at in range(node + WIDTH - 1, node - 1, -1):
                weight, mean = weights[t, at], max(means[at - node], 0.0)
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
                _fill_lanes(probabilities, levels[t], shifts, t, node)
                for name in range(names):
                    for lane in range(WIDTH):
                        means[t, name] += weights[t, node + lane] * probabilities[name * WIDTH + lane]
    return means


@kernel(fastmath={"contract"})
def whole_masses(levels: Array, shifts: Array, weights: Array, steps: Indices, alike: int, states: int) -> Array:
    """Over all nodes: the probability that the defaults' `steps` add up to 0, 1 and so on, shaped (times, states).

    The first `alike` names have one step, and only the numbers of their defaults that a node reaches are followed. It
    takes `WIDTH` nodes at a time, so that nothing leaves the processor's cache.
    """
    times, names = levels.shape
    mixed, stride, counts = np.zeros((times, states)), steps[0], (states - 1) // steps[0] + 1
    probabilities, counted, masses = aligned_lanes(names), aligned_lanes(counts), aligned_lanes(states)
    sums = np.zeros(states * WIDTH)
    for t in range(times):
        for node in range(0, shifts.shape[1], WIDTH):
            weight = _weight(weights, t, node)
            if weight == 0:
                continue
            _fill_lanes(probabilities, levels[t], shifts, t, node)
            mean = 0.0  # at the worst of these nodes
            for name in range(alike):
                mean += probabilities[np.uint64(name * WIDTH)]
            reach = max(_counts_reached(weight, mean, counts), 1)
            count_defaults(probabilities, 0, WIDTH, alike, reach, counted)
            for state in range(states):
                store(masses, state * WIDTH, repeat(0.0))
            for count in range(reach):
                store(masses, count * stride * WIDTH, load(counted, count * WIDTH))
            end = (reach - 1) * stride + 1
            for name in range(alike, names):
                p, step, end = load(probabilities, name * WIDTH), steps[name], min(end + steps[name], states)
                q = multiply_add(p, repeat(-1.0), repeat(1.0))
                for at in range((end - 1) * WIDTH, step * WIDTH - 1, -WIDTH):
                    stays = multiply_add(q, load(masses, at), repeat(_TINY))
                    store(masses, at, multiply_add(p, load(masses, at - step * WIDTH), stays))
                for at in range(0, min(step, end) * WIDTH, WIDTH):
                    store(masses, at, multiply_add(q, load(masses, at), repeat(_TINY)))
            for state in range(end):
                at = state * WIDTH
                store(
                    sums, at, multiply_add(load(weights, t * shifts.shape[1] + node), load(masses, at), load(sums, at))
                )
        for at in range(len(sums)):
            mixed[t, at // WIDTH] += sums[at]
            sums[at] = 0.0
    return mixed


@kernel(fastmath={"reassoc"})
def _condensed(levels: Array, amounts: Array) -> tuple[Array, Array]:
    """Fewer names whose sum has the same mean at every node, to about 1e-13, by Chebyshev interpolation of Φ."""
    low, high = math.inf, -math.inf
    for level in levels:
        low, high = min(low, level), max(high, level)
    if not -1e3 < low <= high < 1e3 or 16 + 3.5 * (high - low) > len(levels) / 2:
        return levels, amounts
    count = 4 * int(4 + 3.5 * (high - low) / 4)
    few_levels, few_amounts, signs, shares = np.empty(count), np.zeros(count), np.empty(count), np.empty(count)
    for point in range(count):
        angle = math.pi * (point + 0.5) / count
        few_levels[point] = (high + low) / 2 + max((high - low) / 2, 0.01) * math.cos(angle)
        signs[point] = math.sin(angle) * (1 - 2 * (point % 2))
    for name in range(len(levels)):
        total = 0.0
        for point in range(count):  # the barycentric formula
            gap = levels[name] - few_levels[point]
            shares[point] = signs[point] / (gap if gap != 0 else 1e-100)
            total += shares[point]
        for point in range(count):
            few_amounts[point] += shares[point] * (amounts[name] / total)
    return few_levels, few_amounts


@inline
def _fill_lanes(probabilities: Array, levels: Array, shifts: Array, t: int, node: int) -> None:
    """The default probabilities of names at these levels, at `WIDTH` nodes."""
    shift = load(shifts, t * shifts.shape[1] + node)
    for name in range(len(levels)):
        store(probabilities, name * WIDTH, multiply_add(shift, repeat(-1.0), repeat(levels[name])))
    _to_probabilities(probabilities[: len(levels) * WIDTH])


@inline
def _highest(values: Array) -> float:
    highest = -math.inf
    for value in values:
        highest = max(highest, value)
    return highest


@inline
def _weight(weights: Array, t: int, node: int) -> float:
    """Of `WIDTH` nodes."""
    weight = 0.0
    for lane in range(WIDTH):
        weight += weights[t, node + lane]
    return weight


@inline
def _negligible(level: float, shifts: Array, weights: Array, t: int, node: int) -> bool:
    """Whether `WIDTH` nodes add nothing to the default probability of a name at this level."""
    return _weight(weights, t, node) * math.exp(-(max(shifts[t, node] - level, 0.0) ** 2) / 2) < _NEGLIGIBLE


@inline
def _counts_reached(weight: float, mean: float, states: int) -> int:
    """How many of the first `states` counts matter at a node with this weight and mean number of defaults."""
    # The probability of k or more is at most mean^k / k!, which may overflow, and then asks for all states.
    count, bound = 0, weight
    while count < states and (count < mean or bound > _NEGLIGIBLE):
        count += 1
        bound *= mean / count
    return count


@kernel(fastmath={"contract"})
def _to_probabilities(scores: Array) -> None:
    """Φ of each, in place."""
    for at in range(len(scores)):
        distance = abs(scores[at])
        x = min(distance, _END) * (2 / _END) - 1
        even, odd = _ROOT[22], _ROOT[23]
        for pair in range(11):
            even = even * (x * x) + _ROOT[20 - 2 * pair]
            odd = odd * (x * x) + _ROOT[21 - 2 * pair]
        tail = even + odd * x if distance < _END else 0.0
        for _ in range(6):
            tail *= tail
        scores[at] = tail if scores[at] < 0 else 1 - tail
