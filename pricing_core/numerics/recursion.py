"""Kernels for the sum of independent two-point variables, mixed over the nodes of a common factor.

`weights` is shaped (times, nodes) and `probabilities` (times, names, nodes). `amounts`, what each name adds on default,
is shaped like `probabilities` or has length one on any axis. Arrays are contiguous and writable.

Several kernels put a law on a `grid` that ascends from zero. Mass between two points is split so as to keep its mean,
which makes E[min(X, k)] exact for every k on the grid. Mass above the last point is left out.
"""

import math

import numpy as np
from numba import uint64

from pricing_core.numerics.jit import inline, kernel
from pricing_core.numerics.lanes import WIDTH, load, multiply_add, repeat, store
from pricing_core.values import Array

_DUST = 1e-17  # a state is dropped once its weighted probability is below this
_TINY = 1e-150  # added where a product of many factors would otherwise reach the slow subnormal numbers


def count_laws(probabilities: Array, states: int) -> Array:
    """The probabilities of 0 to `states - 1` defaults at each node, shaped (times, states, nodes)."""
    nodes = probabilities.shape[2]
    if nodes % WIDTH == 0:
        return _count_laws(probabilities, states)
    return _count_laws(np.pad(probabilities, ((0, 0), (0, 0), (0, -nodes % WIDTH))), states)[:, :, :nodes]


@kernel
def _count_laws(probabilities: Array, states: int) -> Array:
    times, names, nodes = probabilities.shape
    laws, law = np.empty((times, states, nodes)), aligned_lanes(states)
    for t in range(times):
        for node in range(0, nodes, WIDTH):
            count_defaults(probabilities, t * names * nodes + node, nodes, names, states, law)
            for count in range(states):
                store(laws, (t * states + count) * nodes + node, load(law, count * WIDTH))
    return laws


@inline
def aligned_lanes(rows: int) -> Array:
    """Room for `rows` vectors, none of which straddles a cache line."""
    space = np.empty((rows + 1) * WIDTH)
    first = -(np.int64(space.ctypes.data) // 8) % WIDTH
    return space[first : first + rows * WIDTH]


@inline
def count_defaults(probabilities: Array, first: int, stride: int, names: int, states: int, law: Array) -> None:
    """Fill `law` for `WIDTH` nodes, two names at a time. A name stands at the flat index `first + name * stride`."""
    zero, unity, minus, tiny = repeat(0.0), repeat(1.0), repeat(-1.0), repeat(_TINY)
    for count in range(states):
        store(law, count * WIDTH, zero if count else unity)
    for name in range(0, names, 2):
        at = first + name * stride
        p, q = load(probabilities, at), load(probabilities, at + stride) if name + 1 < names else zero
        not_p, not_q = multiply_add(p, minus, unity), multiply_add(q, minus, unity)
        neither, both = multiply_add(not_p, not_q, zero), multiply_add(p, q, zero)
        one = multiply_add(p, not_q, multiply_add(q, not_p, zero))
        from_below = from_two_below = tiny
        for count in range(min(name + 3, states)):
            old = load(law, count * WIDTH)
            store(law, count * WIDTH, multiply_add(neither, old, from_below))
            from_below, from_two_below = multiply_add(one, old, from_two_below), multiply_add(both, old, tiny)


@kernel(fastmath={"contract"})
def counts_without_each(cumulative: Array, probabilities: Array, factors: Array, states: int) -> Array:
    """The sum over nodes of `factors` times P(at most n of the other names default), shaped (times, states, names).

    `cumulative` is the whole pool's distribution function, shaped (times, names + 1, nodes). A name is taken out of it
    from below if its probability is under a half and otherwise from above: in those directions rounding errors shrink.
    """
    times, names, nodes = probabilities.shape
    padded = (names + 31) // 32 * 32  # leaves the vector loops no remainder
    sums = np.zeros((times, states, padded))
    gain, carry, factor, without = np.zeros(padded), np.zeros(padded), np.zeros(padded), np.zeros(padded)
    for t in range(times):
        for node in range(nodes):
            for above in range(2):
                needed = False
                for name in range(names):
                    p = probabilities[t, name, node]
                    chosen = (p > 0.5) == (above == 1)
                    needed |= chosen
                    gain[name] = 1 / max(p, 1 - p) if chosen else 0.0
                    carry[name] = min(p, 1 - p)
                    factor[name] = factors[t, name, node]
                    without[name] = above
                if not needed:
                    continue
                for step in range(names if above else states):
                    count = names - 1 - step if above else step
                    whole = cumulative[t, count + above, node]
                    for name in range(padded):
                        without[name] = (whole - carry[name] * without[name]) * gain[name]
                    if count < states:
                        for name in range(padded):
                            sums[t, count, name] += factor[name] * without[name]
    return sums[:, :, :names]


@kernel
def binomial_masses(weights: Array, probabilities: Array, amounts: Array, names: int, grid: Array) -> Array:
    """The law on `grid` for equal names, shaped (times, grid). Here all three inputs are shaped (times, nodes)."""
    masses = np.zeros((len(weights), len(grid)))
    law = np.empty(min(names, int(10 * math.sqrt(names)) + 80) + 1)
    for t in range(len(weights)):
        for node in range(weights.shape[1]):
            p, amount, weight = probabilities[t, node], amounts[t, node], weights[t, node]
            reach = 9 * math.sqrt(names * p * (1 - p)) + 30
            low, high = max(int(names * p - reach), 0), min(int(names * p + reach), names)
            above = _point_above(grid, low * amount)
            if weight == 0 or low * amount > grid[-1]:
                continue
            if p <= 0 or p >= 1 or high * amount <= grid[above]:  # the mean is all that the grid can see
                law[0] = 1.0
                _deposit(masses[t], grid, law, 0, 1, names * p * amount, 0.0, weight)
                continue
            mode, odds, total = min(int((names + 1) * p), names), p / (1 - p), 1.0
            law[mode - low] = 1.0
            top = bottom = mode
            while top < high and law[top - low] > _DUST:
                law[top + 1 - low] = law[top - low] * (odds * (names - top) / (top + 1))
                top += 1
                total += law[top - low]
            while bottom > low and law[bottom - low] > _DUST:
                law[bottom - 1 - low] = law[bottom - low] * (bottom / (odds * (names - bottom + 1)))
                bottom -= 1
                total += law[bottom - low]
            _deposit(masses[t], grid, law, bottom - low, top + 1 - low, bottom * amount, amount, weight / total)
    return masses


@kernel
def spread_masses(weights: Array, centres: Array, widths: Array, grid: Array) -> Array:
    """The law on `grid` of a mixture of uniform laws, shaped (times, grid). The inputs are shaped (times, nodes)."""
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


@kernel
def lattice_masses(weights: Array, probabilities: Array, amounts: Array, units: Array, room: int, grid: Array) -> Array:
    """The law on `grid` for unequal names, shaped (times, grid).

    At each node the sum lives on multiples of `units[time, node]`, of which `room` are kept. An amount between two
    multiples takes one or the other, at random and with the right mean.
    """
    times, names, nodes = probabilities.shape
    masses = np.zeros((times, len(grid)))
    law, chances, steps = np.zeros(2 * (room + 1)), np.empty(names), np.empty(names)
    for t in range(times):
        for node in range(nodes):
            weight, unit = weights[t, node], units[t, node]
            if weight == 0:
                continue
            _read_node(probabilities, amounts, t, node, unit, chances, steps)
            law[1] = 1.0
            top = int(min(room, grid[-1] / unit + 2))
            low, high = _add_names(law, 1, room + 2, 0, 1, top, chances, steps, 0, names, _DUST / abs(weight))
            _deposit(masses[t], grid, law, 1 + low, 1 + high, low * unit, unit, weight)
    return masses


@kernel
def lattice_changes(
    weights: Array,
    probabilities: Array,
    amounts: Array,
    units: Array,
    room: int,
    moved: Array,
    moved_amounts: Array,
    strikes: Array,
) -> Array:
    """The change in E[min(sum, strike)] when each name alone is moved, shaped (names, times, strikes).

    The law without each name comes from a binary tree: going down a level adds the names of the other half.
    """
    times, names, nodes = probabilities.shape
    depth = 0
    while 1 << depth < names:
        depth += 1
    changes = np.zeros((names, times, len(strikes)))
    law, spare = np.zeros((depth + 2) * (room + 1)), (depth + 1) * (room + 1) + 1
    lows, highs = np.zeros(depth + 1, np.int64), np.ones(depth + 1, np.int64)
    chances, steps, new_chances, new_steps = np.empty(names), np.empty(names), np.empty(names), np.empty(names)
    puts = np.zeros(room + 2)
    law[1] = 1.0
    for t in range(times):
        for node in range(nodes):
            weight, unit = weights[t, node], units[t, node]
            if weight == 0:
                continue
            _read_node(probabilities, amounts, t, node, unit, chances, steps)
            _read_node(moved, moved_amounts, t, node, unit, new_chances, new_steps)
            top, dust = int(min(room, strikes[-1] / unit + 2)), _DUST / abs(weight)
            for name in range(names):
                for level in range(depth):
                    half, home = 1 << (depth - 1 - level), (level + 1) * (room + 1) + 1
                    if name % half == 0:
                        low, high, first = lows[level], highs[level], name ^ half
                        for state in range(home + low, home + high):
                            law[uint64(state)] = law[uint64(state - room - 1)]
                        lows[level + 1], highs[level + 1] = _add_names(
                            law, home, spare, low, high, top, chances, steps, first, min(first + half, names), dust
                        )
                low, count, below = lows[depth], highs[depth] - lows[depth], 0.0
                for state in range(count):
                    below += law[uint64(depth * (room + 1) + 1 + low + state)]
                    puts[state + 1] = puts[state] + below
                for column in range(len(strikes)):
                    strike = strikes[column] / unit - low
                    alive = _put(puts, count, below, strike)
                    before = chances[name] * (alive - _put(puts, count, below, strike - steps[name]))
                    after = new_chances[name] * (alive - _put(puts, count, below, strike - new_steps[name]))
                    changes[name, t, column] += weight * unit * (after - before)
    return changes


@inline
def _put(puts: Array, count: int, mass: float, strike: float) -> float:
    """E[(strike - X)+], from its values at the first `count + 1` whole strikes."""
    if strike <= 0:
        return 0.0
    if strike >= count:
        return puts[count] + mass * (strike - count)
    whole = int(strike)
    return puts[whole] + (strike - whole) * (puts[whole + 1] - puts[whole])


@inline
def _read_node(
    probabilities: Array, amounts: Array, t: int, node: int, unit: float, chances: Array, steps: Array
) -> None:
    at_time, at_node = min(t, amounts.shape[0] - 1), min(node, amounts.shape[2] - 1)
    for name in range(len(chances)):
        chances[name] = probabilities[t, name, node]
        steps[name] = amounts[at_time, min(name, amounts.shape[1] - 1), at_node] / unit


@kernel(fastmath={"contract"})
def _add_names(
    law: Array,
    home: int,
    spare: int,
    low: int,
    high: int,
    top: int,
    chances: Array,
    steps: Array,
    first: int,
    last: int,
    dust: float,
) -> tuple[int, int]:
    """Add names to the law in `law[home + low : home + high]`, and return its new `low` and `high`, at most `top`."""
    source, target = home, spare
    for name in range(first, last):
        p = chances[name]
        if p < dust or low == high:
            continue
        step = int(steps[name] + 1e-9)
        longer = p * max(steps[name] - step, 0.0)
        end = min(high + step + 1, top)
        law[source + low - 1] = 0.0
        for state in range(high, end):
            law[uint64(source + state)] = 0.0
        for state in range(low, min(low + step, end)):
            law[uint64(target + state)] = (1 - p) * law[uint64(source + state)]
        into, same, shifted = uint64(target + low + step), uint64(source + low + step), uint64(source + low - 1)
        for state in range(end - low - step):
            at = uint64(state)
            law[into + at] = (
                (1 - p) * law[same + at] + (p - longer) * law[shifted + at + uint64(1)] + longer * law[shifted + at]
            )
        source, target, high = target, source, end
        while low < high and law[uint64(source + high - 1)] < dust:
            high -= 1
        while low < high and law[uint64(source + low)] < dust:
            low += 1
    if source != home:
        for state in range(low, high):
            law[uint64(home + state)] = law[uint64(source + state)]
    return low, high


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
    masses: Array, grid: Array, law: Array, first: int, last: int, start: float, unit: float, weight: float
) -> None:
    """Add `weight * law[first:last]`, which stands at `start`, `start + unit` and so on."""
    state, above = first, _point_above(grid, start)
    while state < last and above < len(grid):
        mass = moment = 0.0
        while state < last and start + (state - first) * unit <= grid[above] * (1 + 1e-14):
            mass += law[state]
            moment += law[state] * (start + (state - first) * unit - grid[above - 1])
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
    `later`. Beside the law of the count, the recursion carries the rate of leaving each count, plain and by severity.
    """
    times, names, nodes = later.shape
    means = np.empty((times, ranks, nodes))
    law, rate, cost = np.zeros(ranks + 1), np.zeros(ranks + 1), np.zeros(ranks + 1)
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
                        law[rank], rate[rank], cost[rank] = 1.0 if rank == 1 else 0.0, 0.0, 0.0
                    for name in range(names):
                        hazard = later[t, name, node] - earlier[t, name, node]
                        alive = math.exp(-earlier[t, name, node] - at * hazard)
                        for rank in range(min(name + 1, ranks), 0, -1):
                            leaving = hazard * alive * law[rank]
                            rate[rank] = alive * rate[rank] + (1 - alive) * rate[rank - 1] + leaving
                            cost[rank] = alive * cost[rank] + (1 - alive) * cost[rank - 1]
                            cost[rank] += leaving * severities[t, name, node]
                        for rank in range(min(name + 2, ranks), 0, -1):
                            law[rank] = alive * law[rank] + (1 - alive) * law[rank - 1]
                    for rank in range(ranks):
                        rates[rank] += width * (8 if point == 1 else 5) * rate[rank + 1]
                        costs[rank] += width * (8 if point == 1 else 5) * cost[rank + 1]
                done += width
            for rank in range(ranks):
                means[t, rank, node] = costs[rank] / rates[rank]
    return means
