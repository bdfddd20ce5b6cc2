"""The distribution of a sum of independent two-point variables on a lattice, mixed over the nodes of a common factor.

`weights` is shaped (times, nodes), and a node of weight zero is skipped. `probabilities` is shaped (times, names,
nodes). `amounts`, what each name adds on default, is shaped like it or has length one on any axis. Arrays are
contiguous and writable. At time t, state j stands for a sum of `(j - ORIGIN) * units[t]`.

An amount between two lattice points is split among its neighbours. The linear split keeps its mean, and gives a true
distribution. The cubic split keeps its first three moments, by giving the two outer points small negative weights, and
so serves expectations on a far coarser lattice. Both are continuous in the amount.
"""

import math

import numpy as np

from pricing_core.numerics.jit import inline, kernel
from pricing_core.numerics.lanes import WIDTH, aligned_lanes, load, multiply_add, repeat, slides, store
from pricing_core.values import Array

ORIGIN = WIDTH
"""The state of a sum of zero. The cubic split of an amount under one unit reaches the states below it."""

# A name's stencil: the weight that stays, the weights of four consecutive shifts, and the first of those shifts.
_STAYS, _TAPS, _SHIFT, _STENCIL = 0, 1, 5, 6
_TRIMMED_EVERY = 8  # names


@kernel(fastmath={"contract", "nnan", "nsz"})
def node_moments(probabilities: Array, amounts: Array) -> Array:
    """At each node: Σ p·a, Σ p·a², Σ p²·a², Σ a and the largest a, shaped (5, times, nodes)."""
    times, names, nodes = probabilities.shape
    moments, same = np.zeros((5, times, nodes)), np.empty(nodes)
    for t in range(times):
        mean, square, offset = moments[0, t], moments[1, t], moments[2, t]
        total, largest = moments[3, t], moments[4, t]
        for name in range(names):
            given, p = amounts[min(t, len(amounts) - 1), min(name, amounts.shape[1] - 1)], probabilities[t, name]
            if len(given) < nodes:
                for node in range(nodes):
                    same[node] = given[0]
                given = same
            for node in range(nodes):
                amount = given[node]
                expected = p[node] * amount
                mean[node] += expected
                square[node] += expected * amount
                offset[node] += expected * expected
                total[node] += amount
                largest[node] = amount if amount > largest[node] else largest[node]
    return moments


@kernel
def sorted_nodes(weights: Array, moments: Array, lowest: float, highest: float, tolerance: float) -> Array:
    """The weights of the nodes that fall short of `lowest`, and of those near the strikes, shaped (2, times, nodes).

    The rest pass `highest`. `tolerance` bounds the weighted error of taking either for certain.
    """
    parts = np.zeros((2, *weights.shape))
    for t in range(len(weights)):
        for node in range(weights.shape[1]):
            weight, mean, square = weights[t, node], moments[0, t, node], moments[1, t, node]
            if weight == 0:
                continue
            doubt = tail_bound(mean, square, square - moments[2, t, node], moments[4, t, node], lowest, highest)
            if abs(weight) * doubt > tolerance:
                parts[1, t, node] = weight
            elif mean <= highest:
                parts[0, t, node] = weight
    return parts


@kernel
def tail_bound(mean: float, square: float, variance: float, largest: float, lowest: float, highest: float) -> float:
    """About the most by which a sum can be expected to cross a strike from `lowest` to `highest`, seen from its mean.

    `square` is Σ p·a², and `largest` the largest a. Bennett's inequality bounds both tails. The lower tail of a sum of
    positive terms is also no heavier than that of a Poisson count of equal steps with the same mean and `square`.
    """
    variance, largest = max(variance, 1e-15 * square) + 1e-100, largest + 1e-100
    exponent = variance / largest**2 * _bennett(max(lowest - mean, mean - highest, 0.0) * largest / variance)
    if mean > highest:
        exponent = max(exponent, mean**2 / (square + 1e-100) * _bennett(highest / mean - 1))
    return (math.sqrt(square) + largest) * math.exp(-exponent)


@kernel
def mixed_masses(
    weights: Array, probabilities: Array, amounts: Array, units: Array, states: int, cubic: bool, dust: float
) -> Array:
    """The weighted sum of the nodes' distributions, shaped (times, states), where `states` is a multiple of `WIDTH`.

    Mass above the last state is left out, and so is a state at either end whose weighted mass is below `dust`.
    """
    times, names, nodes = probabilities.shape
    masses, stencils = np.zeros((times, states)), np.empty(names * _STENCIL)
    row, home = _rows(1, states), states + WIDTH
    first = min(names, 0)  # a literal zero would compile the callees a second time
    for t in range(times):
        for node in range(nodes):
            weight = weights[t, node]
            if weight == 0:
                continue
            _fill_stencils(stencils, first, probabilities, amounts, t, node, units[t], states, cubic)
            row[home + ORIGIN] = 1.0
            low, high = _add_names(
                row, home, first + ORIGIN, first + ORIGIN + WIDTH, states, stencils, first, names, dust / abs(weight)
            )
            for state in range(low, high, WIDTH):
                at = t * states + state
                store(masses, at, multiply_add(repeat(weight), load(row, home + state), load(masses, at)))
                store(row, home + state, repeat(0.0))
    return masses


@kernel
def moved_masses(
    weights: Array,
    probabilities: Array,
    amounts: Array,
    units: Array,
    states: int,
    cubic: bool,
    dust: float,
    moved: Array,
    moved_amounts: Array,
) -> Array:
    """`mixed_masses` when each name alone is moved, shaped (times, 1 + moves, names, states). The first is no move.

    `moved` and `moved_amounts` have a leading axis of moves. The distribution without each name comes from a binary
    tree, in which going down a level adds the names of the other half. So nothing is divided, and the cost is that of
    log2(names) recursions and one more for each move.
    """
    times, names, nodes = probabilities.shape
    depth, cases = 1, 1 + len(moved)
    while 1 << depth < names:
        depth += 1
    masses, stencils = np.zeros((times, cases, names, states)), np.empty(cases * names * _STENCIL)
    rows, stride = _rows(depth + 1, states), 2 * states + WIDTH
    lows, highs = np.full(depth + 1, ORIGIN), np.full(depth + 1, ORIGIN + WIDTH)
    rows[states + WIDTH + ORIGIN] = 1.0
    for t in range(times):
        for node in range(nodes):
            weight = weights[t, node]
            if weight == 0:
                continue
            for case in range(cases):
                p, a = (moved[case - 1], moved_amounts[case - 1]) if case else (probabilities, amounts)
                _fill_stencils(stencils, case * names, p, a, t, node, units[t], states, cubic)
            for name in range(names):
                for level in range(1, depth + 1):
                    half, home = 1 << (depth - level), level * stride + states + WIDTH
                    if name & (half - 1) == 0:
                        low, high, first = lows[level - 1], highs[level - 1], name ^ half
                        for state in range(min(low, lows[level]), max(high, highs[level]), WIDTH):
                            store(rows, home + state, load(rows, home - stride + state))
                        lows[level], highs[level] = _add_names(
                            rows, home, low, high, states, stencils, first, min(first + half, names), dust / abs(weight)
                        )
                for case in range(cases):
                    stencil, into = (case * names + name) * _STENCIL, ((t * cases + case) * names + name) * states
                    shift, home = int(stencils[stencil + _SHIFT]), depth * stride + states + WIDTH
                    taps, scale = _taps(stencils, stencil), repeat(weight)
                    for state in range(max(lows[depth] - WIDTH, 0), min(highs[depth] + shift + 3, states), WIDTH):
                        source = home + state - shift - 3
                        added = _convolved(
                            load(rows, home + state), load(rows, source), load(rows, source + WIDTH), taps
                        )
                        store(masses, into + state, multiply_add(scale, added, load(masses, into + state)))
    return masses


@kernel(fastmath={"contract"})
def shortfalls(masses: Array, units: Array, strikes: Array, smooth: bool) -> Array:
    """E[(strike - sum)+] for `masses` shaped (times, rows, states), shaped (times, rows, strikes).

    With `smooth` the masses are read as samples of a smooth density, by the Euler-Maclaurin formula and a cubic between
    the lattice points. Otherwise they are atoms. No mass lies in the last four states if a strike is above.
    """
    times, rows, states = masses.shape
    found, at_points = np.empty((times, rows, len(strikes))), np.zeros(states)
    below, factors = np.empty(len(strikes), np.uint64), np.empty((len(strikes), 5))
    for t in range(times):
        for column in range(len(strikes)):
            place = min(strikes[column] / units[t] + ORIGIN, states - 4.0)
            below[column], factors[column, 4] = (
                int(place) - 1,
                max(strikes[column] - (states - 4 - ORIGIN) * units[t], 0),
            )
            for tap, share in enumerate(_split(place - int(place), smooth)):
                factors[column, tap] = share * units[t]
        for row in range(rows):
            mass = shortfall = 0.0
            for state in range(states):
                at_points[state] = shortfall
                mass += masses[t, row, state]
                shortfall += mass
            for state in range(1, states - 1 if smooth else 0):
                around = masses[t, row, state - 1] + masses[t, row, state + 1]
                at_points[state] += masses[t, row, state] * (11 / 120) - around * (1 / 240)
            for column in range(len(strikes)):
                value = factors[column, 4] * mass
                for tap in range(4):
                    value += factors[column, tap] * at_points[below[column] + np.uint64(tap)]
                found[t, row, column] = value
    return found


@inline
def _bennett(x: float) -> float:
    return (1 + x) * math.log(max(1 + x, 1e-300)) - x


@inline
def _rows(count: int, states: int) -> Array:
    """Zeros: for each distribution, room for the longest shift to read from and then its states. Some more follow."""
    rows = aligned_lanes(count * (2 * states // WIDTH + 1) + 1)
    for at in range(0, len(rows), WIDTH):
        store(rows, at, repeat(0.0))
    return rows


@inline
def _split(fraction: float, cubic: bool) -> tuple[float, float, float, float]:
    """Lagrange's weights on the points -1, 0, 1 and 2."""
    rest = 1 - fraction
    bend = fraction * rest * (1 / 6 if cubic else 0.0)
    return -bend * (1 + rest), rest + 3 * bend * rest, fraction + 3 * bend * fraction, -bend * (1 + fraction)


@kernel(fastmath={"contract"})
def _fill_stencils(
    stencils: Array,
    first: int,
    probabilities: Array,
    amounts: Array,
    t: int,
    node: int,
    unit: float,
    states: int,
    cubic: bool,
) -> None:
    at_time, at_node, per_unit = min(t, amounts.shape[0] - 1), min(node, amounts.shape[2] - 1), 1 / unit
    for name in range(probabilities.shape[1]):
        p, at = probabilities[t, name, node], (first + name) * _STENCIL
        steps, stays = amounts[at_time, min(name, amounts.shape[1] - 1), at_node] * per_unit, 1 - p
        if steps > states:  # a default leaves the lattice
            p = steps = 0.0
        whole = math.floor(steps + 1e-10)
        outer, lower, upper, furthest = _split(steps - whole if steps - whole > 1e-10 else 0.0, cubic)
        stencils[at + _STAYS], stencils[at + _SHIFT] = stays, whole - 1
        stencils[at + _TAPS], stencils[at + _TAPS + 1] = p * outer, p * lower
        stencils[at + _TAPS + 2], stencils[at + _TAPS + 3] = p * upper, p * furthest


@inline
def _taps(stencils: Array, at: int) -> tuple[Array, Array, Array, Array, Array]:
    return (
        repeat(stencils[at + _STAYS]),
        repeat(stencils[at + _TAPS]),
        repeat(stencils[at + _TAPS + 1]),
        repeat(stencils[at + _TAPS + 2]),
        repeat(stencils[at + _TAPS + 3]),
    )


@inline
def _convolved(stays: Array, lower: Array, upper: Array, taps: tuple[Array, Array, Array, Array, Array]) -> Array:
    """`lower` starts at the states that the longest shift comes from, and `upper` follows it."""
    second, third, fourth = slides(lower, upper)
    total = multiply_add(taps[4], lower, multiply_add(taps[0], stays, repeat(-0.0)))
    return multiply_add(taps[1], fourth, multiply_add(taps[2], third, multiply_add(taps[3], second, total)))


@kernel
def _add_names(
    rows: Array, home: int, low: int, high: int, states: int, stencils: Array, first: int, last: int, dust: float
) -> tuple[int, int]:
    """Add names, in place, to the distribution that starts at `rows[home]` and is zero outside `low` to `high`.

    Returns the new `low` and `high`, which are multiples of `WIDTH`.
    """
    for name in range(first, last):
        stencil = name * _STENCIL
        shift, taps = int(stencils[stencil + _SHIFT]), _taps(stencils, stencil)
        if stencils[stencil + _TAPS + 2] == 0:  # the amount is on the lattice
            high = min((high + shift + WIDTH) & -WIDTH, states)
            for at in range(home + high - WIDTH, home + low - 1, -WIDTH):
                stays = multiply_add(taps[0], load(rows, at), repeat(-0.0))
                store(rows, at, multiply_add(taps[2], load(rows, at - shift - 1), stays))
        else:
            high = min((high + shift + 2 + WIDTH) & -WIDTH, states)
            if shift < 0 and rows[home + low] != 0:
                low = max(low - WIDTH, 0)
            upper = load(rows, home + high - shift - 3)
            for at in range(home + high - WIDTH, home + low - 1, -WIDTH):
                lower = load(rows, at - shift - 3)
                store(rows, at, _convolved(load(rows, at), lower, upper, taps))
                upper = lower
        if name % _TRIMMED_EVERY == _TRIMMED_EVERY - 1:
            while low + WIDTH < high and _swept(rows, home + high - WIDTH, dust):
                high -= WIDTH
            while low + WIDTH < high and _swept(rows, home + low, dust):
                low += WIDTH
    return low, high


@inline
def _swept(rows: Array, at: int, dust: float) -> bool:
    """Whether `WIDTH` states hold only dust, which is then cleared."""
    size = 0.0
    for lane in range(WIDTH):
        size += abs(rows[np.uint64(at + lane)])
    if size < dust:
        store(rows, at, repeat(0.0))
    return size < dust
