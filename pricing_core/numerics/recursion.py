"""Kernels for the number and order of independent defaults, mixed over the nodes of a common factor.

`weights` is shaped (times, nodes) and `probabilities` (times, names, nodes). Arrays are contiguous and writable.

Several kernels put a distribution on a `grid` that ascends from zero. Mass between two points is split so as to keep
its mean, which makes E[min(X, k)] exact for every k on the grid. Mass above the last point is left out.
"""

import math

import numpy as np

from pricing_core.numerics.discrete import fill_binomial
from pricing_core.numerics.jit import inline, kernel
from pricing_core.numerics.lanes import WIDTH, aligned_lanes, load, multiply_add, repeat, store
from pricing_core.values import Array

_DUST = 1e-17  # a state is dropped once its weighted probability is below this
TINY = 1e-150  # added where a product of many factors would otherwise reach the slow subnormal numbers


def count_distributions(probabilities: Array, states: int) -> Array:
    """The probabilities of 0 to `states - 1` defaults at each node, shaped (times, states, nodes)."""
    nodes = probabilities.shape[2]
    if nodes % WIDTH == 0:
        return _count_distributions(probabilities, states)
    return _count_distributions(np.pad(probabilities, ((0, 0), (0, 0), (0, -nodes % WIDTH))), states)[:, :, :nodes]


@kernel
def _count_distributions(probabilities: Array, states: int) -> Array:
    times, names, nodes = probabilities.shape
    distributions, mass = np.empty((times, states, nodes)), aligned_lanes(states)
    for t in range(times):
        for node in range(0, nodes, WIDTH):
            count_defaults(probabilities, t * names * nodes + node, nodes, names, states, mass)
            for count in range(states):
                store(distributions, (t * states + count) * nodes + node, load(mass, count * WIDTH))
    return distributions


@inline
def count_defaults(probabilities: Array, first: int, stride: int, names: int, states: int, mass: Array) -> None:
    """Fill `mass` for `WIDTH` nodes, two names at a time. A name stands at the flat index `first + name * stride`."""
    zero, unity, minus, tiny = repeat(0.0), repeat(1.0), repeat(-1.0), repeat(TINY)
    for count in range(states):
        store(mass, count * WIDTH, zero if count else unity)
    for name in range(0, names, 2):
        at = first + name * stride
        p, q = load(probabilities, at), load(probabilities, at + stride) if name + 1 < names else zero
        not_p, not_q = multiply_add(p, minus, unity), multiply_add(q, minus, unity)
        neither, both = multiply_add(not_p, not_q, zero), multiply_add(p, q, zero)
        one = multiply_add(p, not_q, multiply_add(q, not_p, zero))
        from_below = from_two_below = tiny
        for count in range(min(name + 3, states)):
            old = load(mass, count * WIDTH)
            store(mass, count * WIDTH, multiply_add(neither, old, from_below))
            from_below, from_two_below = multiply_add(one, old, from_two_below), multiply_add(both, old, tiny)


@kernel
def binomial_masses(weights: Array, probabilities: Array, amounts: Array, names: int, grid: Array) -> Array:
    """The distribution on `grid` for equal names, shaped (times, grid). The inputs are shaped (times, nodes)."""
    masses = np.zeros((len(weights), len(grid)))
    row = np.empty(min(names, int(10 * math.sqrt(names)) + 80) + 1)
    for t in range(len(weights)):
        for node in range(weights.shape[1]):
            p, amount, weight = probabilities[t, node], amounts[t, node], weights[t, node]
            reach = 9 * math.sqrt(names * p * (1 - p)) + 30
            low, high = max(int(names * p - reach), 0), min(int(names * p + reach), names)
            above = _point_above(grid, low * amount)
            if weight == 0 or low * amount > grid[-1]:
                continue
            if p <= 0 or p >= 1 or high * amount <= grid[above]:  # the mean is all that the grid can see
                row[0] = 1.0
                _deposit(masses[t], grid, row, 0, 1, names * p * amount, 0.0, weight)
                continue
            first, end = fill_binomial(names, p, _DUST, row[: high - low + 1], -low)
            _deposit(masses[t], grid, row, first - low, end - low, first * amount, amount, weight)
    return masses


@kernel
def spread_masses(weights: Array, centres: Array, widths: Array, grid: Array) -> Array:
    """A mixture of uniform distributions on `grid`, shaped (times, grid). The inputs are shaped (times, nodes)."""
    masses = np.zeros((len(weights), len(grid)))
    for t in range(len(weights)):
        for node in range(weights.shape[1]):
            start, end = centres[t, node] - widths[t, node] / 2, centres[t, node] + widths[t, node] / 2
            above = _point_above(grid, start)
            while above < len(grid) and start <= grid[-1]:
                left, right = max(start, grid[above - 1]), min(end, grid[above])
                mass = weights[t, node] * ((right - left) / (end - start) if end > start else 1.0)
                share = ((left + right) / 2 - grid[above - 1]) / (grid[above] - grid[above - 1])
                masses[t, above] += mass * share
                masses[t, above - 1] += mass * (1 - share)
                if end <= grid[above]:
                    break
                above += 1
    return masses


@inline
def _point_above(grid: Array, value: float) -> int:
    """The first point after zero that is at least `value`, or else the last."""
    low, high = 1, len(grid) - 1
    while low < high:
        middle = (low + high) // 2
        if grid[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low


@inline
def _deposit(
    masses: Array, grid: Array, row: Array, first: int, last: int, start: float, unit: float, weight: float
) -> None:
    """Add `weight * row[first:last]`, which stands at `start`, `start + unit` and so on."""
    state, above = first, _point_above(grid, start)
    while state < last and above < len(grid):
        mass = moment = 0.0
        while state < last and start + (state - first) * unit <= grid[above] * (1 + 1e-14):
            mass += row[state]
            moment += row[state] * (start + (state - first) * unit - grid[above - 1])
            state += 1
        if mass > 0:
            upper = min(moment / (grid[above] - grid[above - 1]), mass)
            masses[above] += weight * upper
            masses[above - 1] += weight * (mass - upper)
        above += 1


@kernel
def rank_severities(earlier: Array, later: Array, severities: Array, ranks: int) -> Array:
    """The mean severity of the default of each rank, given that it falls in a period, shaped (times, ranks, nodes).

    All three inputs are shaped (times, names, nodes). Each name's cumulative hazard runs evenly from `earlier` to
    `later`. Beside each count's probability, the recursion carries the rate of leaving it, plain and by severity.
    """
    times, names, nodes = later.shape
    means = np.empty((times, ranks, nodes))
    mass, rate, cost = np.zeros(ranks + 1), np.zeros(ranks + 1), np.zeros(ranks + 1)
    rates, costs = np.empty(ranks), np.empty(ranks)
    for t in range(times):
        for node in range(nodes):
            for rank in range(ranks):
                rates[rank], costs[rank] = 1e-280, 1e-280 * severities[t, 0, node]
            done, speed = 0.0, 0.0
            for name in range(names):
                speed += later[t, name, node] - earlier[t, name, node]
            while done < 1 and speed > 0:
                width = min(1 - done, max(1.5 / speed, 0.3 * done))
                for point in range(3):  # Gauss-Legendre
                    at = done + width * (0.5 + (point - 1) * math.sqrt(0.15))
                    for rank in range(ranks + 1):
                        mass[rank], rate[rank], cost[rank] = 1.0 if rank == 1 else 0.0, 0.0, 0.0
                    for name in range(names):
                        hazard = later[t, name, node] - earlier[t, name, node]
                        alive = math.exp(-earlier[t, name, node] - at * hazard)
                        for rank in range(min(name + 1, ranks), 0, -1):
                            leaving = hazard * alive * mass[rank]
                            rate[rank] = alive * rate[rank] + (1 - alive) * rate[rank - 1] + leaving
                            cost[rank] = alive * cost[rank] + (1 - alive) * cost[rank - 1]
                            cost[rank] += leaving * severities[t, name, node]
                        for rank in range(min(name + 2, ranks), 0, -1):
                            mass[rank] = alive * mass[rank] + (1 - alive) * mass[rank - 1]
                    for rank in range(ranks):
                        rates[rank] += width * (8 if point == 1 else 5) * rate[rank + 1]
                        costs[rank] += width * (8 if point == 1 else 5) * cost[rank + 1]
                done += width
            for rank in range(ranks):
                means[t, rank, node] = costs[rank] / rates[rank]
    return means
