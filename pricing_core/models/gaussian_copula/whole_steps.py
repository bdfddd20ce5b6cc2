"""Fixed amounts that are whole multiples of one unit, whose sum is quick and exact.

The kernels take their arrays as those of `normal` do, and work on `WIDTH` nodes at a time.
"""

import functools
from dataclasses import dataclass

import numpy as np

from pricing_core.losses.unequal import common_unit
from pricing_core.models.gaussian_copula.normal import NEGLIGIBLE, fill_lanes, weight_of
from pricing_core.numerics.jit import inline, kernel
from pricing_core.numerics.lanes import WIDTH, aligned_lanes, load, multiply, multiply_add, repeat, store, sum_of
from pricing_core.numerics.recursion import TINY, count_defaults
from pricing_core.values import Array, Indices

_MOST_STEPS = 600  # for each name, on average; beyond that, splitting losses on a coarser lattice is quicker


@dataclass(frozen=True, eq=False)
class WholeSteps:
    unit: float
    order: Indices
    """The names that add anything, beginning with the `alike` that have the commonest amount."""
    steps: Indices
    """Their amounts, in units."""
    alike: int

    def is_quick(self, strike: float, backward: bool) -> bool:
        """Forwards alone, the `alike` names go two at a time and nothing is kept, at a third of the cost."""
        names, states = len(self.steps), self._states(strike)
        work = (names - self.alike) * states + self.alike * states / int(self.steps[0]) / (1 if backward else 3)
        return work <= _MOST_STEPS * max(names, 125)

    def capped_means(self, levels: Array, shifts: Array, weights: Array, strikes: Array) -> Array:
        """E[min(sum, strike)] over these nodes, shaped (times, strikes)."""
        own = levels.take(self.order, axis=1)
        return self.unit * _capped_means(own, shifts, weights, self.steps, self.alike, strikes / self.unit)

    def changes(self, levels: Array, moved: Array, shifts: Array, weights: Array, strikes: Array) -> Array:
        """In `capped_means`, when each name alone takes each of the `moved` levels: (moves, names, times, strikes)."""
        own, others = levels.take(self.order, axis=1), moved.take(self.order, axis=2)
        changes = np.zeros((len(moved), levels.shape[1], len(levels), len(strikes)))
        found = _changes(own, others, shifts, weights, self.steps, self.alike, strikes / self.unit)
        changes[:, self.order] = self.unit * found.transpose(2, 3, 0, 1)
        return changes

    def _states(self, strike: float) -> int:
        return int(strike / self.unit) + 1


def whole_steps(amounts: Array) -> WholeSteps | None:
    """None if the amounts have no common unit."""
    return _whole_steps(amounts.tobytes())


@functools.lru_cache(maxsize=64)
def _whole_steps(amounts: bytes) -> WholeSteps | None:
    unit = common_unit(amounts, 1e-5 * min(125 / len(np.frombuffer(amounts)), 1))
    if unit is None:
        return None
    steps = np.round(np.frombuffer(amounts) / unit).astype(np.int64)
    distinct, counts = np.unique(steps[steps > 0], return_counts=True)
    usual = distinct[counts.argmax()]
    order = np.concatenate([np.flatnonzero(steps == usual), np.flatnonzero((steps != usual) & (steps > 0))])
    return WholeSteps(unit, order, steps[order], int(counts.max()))


@kernel(fastmath={"contract"})
def _capped_means(levels: Array, shifts: Array, weights: Array, steps: Indices, alike: int, strikes: Array) -> Array:
    """For strikes and means in units. Of the `alike` names, only the numbers of defaults that a node reaches count."""
    times, names = levels.shape
    capped, stride, states = np.empty((times, len(strikes))), steps[0], int(strikes[-1]) + 1
    counts = (states - 1) // stride + 1
    probabilities, counted, masses = aligned_lanes(names), aligned_lanes(counts), aligned_lanes(states)
    sums = np.zeros(states * WIDTH)
    for t in range(times):
        beyond = 0.0
        for node in range(0, shifts.shape[1], WIDTH):
            weight = weight_of(weights, t, node)
            if weight == 0:
                continue
            beyond += weight
            fill_lanes(probabilities, levels[t], shifts, t, node)
            reach = _counts_reached(weight, probabilities, alike, counts)
            count_defaults(probabilities, 0, WIDTH, alike, reach, counted)
            for state in range(states):
                store(masses, state * WIDTH, repeat(0.0))
            for count in range(reach):
                store(masses, count * stride * WIDTH, load(counted, count * WIDTH))
            end = (reach - 1) * stride + 1
            for name in range(alike, names):
                end = min(end + steps[name], states)
                _add_name(masses, 0, 0, end, load(probabilities, name * WIDTH), steps[name])
            for state in range(end):
                at = state * WIDTH
                store(
                    sums, at, multiply_add(load(weights, t * shifts.shape[1] + node), load(masses, at), load(sums, at))
                )
        column, total = 0, 0.0
        for state in range(states):
            beyond -= sum_of(load(sums, state * WIDTH))
            store(sums, state * WIDTH, repeat(0.0))
            while column < len(strikes) and strikes[column] < state + 1:
                capped[t, column] = total + beyond * (strikes[column] - state)
                column += 1
            total += beyond
    return capped


@kernel
def _changes(
    levels: Array, moved: Array, shifts: Array, weights: Array, steps: Indices, alike: int, strikes: Array
) -> Array:
    """The backward pass, for strikes and changes in units. The result is shaped (times, strikes, moves, names).

    Going forwards it keeps the distribution of the names before each one. Going backwards it carries the expected
    shortfall below the strike, given the sum so far. Together they give the derivative to the name's probability at the
    node, in which the capped mean is linear. So a move of any size is exact.
    """
    (times, names), moves, stride = levels.shape, len(moved), steps[0]
    states = int(strikes[-1]) + 1
    counts, zero = (states - 1) // stride + 1, repeat(0.0)
    changes = np.zeros((times, len(strikes), moves, names))
    probabilities, gains, slopes = aligned_lanes(names), aligned_lanes(moves * names), aligned_lanes(names)
    counted, before = aligned_lanes((alike + 1) * counts), aligned_lanes((names - alike + 1) * states)
    shortfalls, drops = aligned_lanes(states + 1), aligned_lanes(counts + 1)
    for t in range(times):
        for node in range(0, shifts.shape[1], WIDTH):
            weight = weight_of(weights, t, node)
            if weight == 0:
                continue
            fill_lanes(probabilities, levels[t], shifts, t, node)
            own = load(weights, t * shifts.shape[1] + node)
            for move in range(moves):
                fill_lanes(slopes, moved[move, t], shifts, t, node)
                for at in range(0, names * WIDTH, WIDTH):
                    gain = multiply_add(load(probabilities, at), repeat(-1.0), load(slopes, at))
                    store(gains, move * names * WIDTH + at, multiply(gain, own))
            reach = min(_counts_reached(weight, probabilities, alike, counts) + 1, counts)  # a move may add a default
            for count in range(reach):
                store(counted, count * WIDTH, zero if count else repeat(1.0))
            for name in range(alike):
                _add_name(counted, name * reach, (name + 1) * reach, reach, load(probabilities, name * WIDTH), 1)
            for state in range(states):
                store(before, state * WIDTH, zero)
            for count in range(reach):
                store(before, count * stride * WIDTH, load(counted, (alike * reach + count) * WIDTH))
            for name in range(alike, names - 1):
                first = (name - alike) * states
                _add_name(before, first, first + states, states, load(probabilities, name * WIDTH), steps[name])

            for column, strike in enumerate(strikes):
                end = int(strike) + 1
                for state in range(end + 1):
                    store(shortfalls, state * WIDTH, repeat(max(strike - state, 0.0)))
                for name in range(names - 1, alike - 1, -1):
                    p, slope, first = load(probabilities, name * WIDTH), zero, (name - alike) * states
                    for state in range(end):
                        here = load(shortfalls, state * WIDTH)
                        drop = multiply_add(load(shortfalls, min(state + steps[name], end) * WIDTH), repeat(-1.0), here)
                        slope = multiply_add(load(before, (first + state) * WIDTH), drop, slope)
                        store(shortfalls, state * WIDTH, multiply_add(multiply(p, drop), repeat(-1.0), here))
                    store(slopes, name * WIDTH, slope)
                last = min(reach, (end - 1) // stride + 1)
                for count in range(
                    last + 1
                ):  # among alike names, what one more default takes off follows the same rule
                    here, above = min(count * stride, end) * WIDTH, min((count + 1) * stride, end) * WIDTH
                    store(
                        drops,
                        count * WIDTH,
                        multiply_add(load(shortfalls, above), repeat(-1.0), load(shortfalls, here)),
                    )
                for name in range(alike - 1, -1, -1):
                    p, slope, drop = load(probabilities, name * WIDTH), zero, load(drops, 0)
                    q = multiply_add(p, repeat(-1.0), repeat(1.0))
                    for at in range(0, min(last, name + 1) * WIDTH, WIDTH):
                        slope = multiply_add(load(counted, name * reach * WIDTH + at), drop, slope)
                        stays, drop = multiply_add(q, drop, repeat(TINY)), load(drops, at + WIDTH)
                        store(drops, at, multiply_add(p, drop, stays))
                    store(slopes, name * WIDTH, slope)
                for move in range(moves):
                    for name in range(names):
                        change = multiply(load(slopes, name * WIDTH), load(gains, (move * names + name) * WIDTH))
                        changes[t, column, move, name] += sum_of(change)
    return changes


@inline
def _add_name(masses: Array, source: int, target: int, states: int, p: Array, step: int) -> None:
    """Write at `target` the distribution that starts at `source`, with one more name. The two may be the same."""
    q, source, target = multiply_add(p, repeat(-1.0), repeat(1.0)), source * WIDTH, target * WIDTH
    for at in range((states - 1) * WIDTH, step * WIDTH - 1, -WIDTH):
        stays = multiply_add(q, load(masses, source + at), repeat(TINY))
        store(masses, target + at, multiply_add(p, load(masses, source + at - step * WIDTH), stays))
    for at in range(0, min(step, states) * WIDTH, WIDTH):
        store(masses, target + at, multiply_add(q, load(masses, source + at), repeat(TINY)))


@inline
def _counts_reached(weight: float, probabilities: Array, names: int, states: int) -> int:
    """How many of the first `states` counts of the first `names` matter at `WIDTH` nodes with this weight."""
    mean = 0.0  # at the worst of the nodes
    for name in range(names):
        mean += probabilities[np.uint64(name * WIDTH)]
    # The probability of k or more is at most mean^k / k!, which may overflow, and then asks for all states.
    count, bound = 0, weight
    while count < states and (count < mean or bound > NEGLIGIBLE):
        count += 1
        bound *= mean / count
    return max(count, 1)
