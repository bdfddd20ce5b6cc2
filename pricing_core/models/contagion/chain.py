"""The forward equation of the number of defaults.

Rates can differ by twenty orders of magnitude between states, so the steps are implicit: Radau IIA of order five, which
on a chain that only counts up is one 3 by 3 solve for each state. Step doubling keeps every tail probability within
`_TOLERANCE`, and no step crosses a time at which a rate has a kink.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from pricing_core.errors import NoSolution
from pricing_core.numerics.jit import kernel
from pricing_core.values import Array

_TOLERANCE = 2e-8  # between a step and its two halves, which are kept and are some thirty times closer to the truth
_MOST_STEPS = 100_000
_FASTEST = 1e10  # a name's default intensity, per year: a wait of three milliseconds is as good as none
_NEGLIGIBLE = 1e-19

_STAGES = np.array([(4 - math.sqrt(6)) / 10, (4 + math.sqrt(6)) / 10, 1.0])
# Maps the rise of the collocation polynomial at the stages to its slope there.
_SLOPES = (np.arange(1, 4) * _STAGES[:, None] ** np.arange(3)) @ np.linalg.inv(_STAGES[:, None] ** np.arange(1, 4))


@dataclass(frozen=True)
class Chain:
    """Equations 20 and 21. A state is the number of defaults from today, from 0 to `alive`."""

    size: int
    """N, the original number of names."""
    alive: int
    counted: int
    """The past defaults that are still contagious."""
    base_intensity: float
    contagion: float
    convexity: float
    threshold_rate: float
    excess_cap: float

    def counts(self, times: Array) -> Array:
        """The distribution of the state at positive ascending times, shaped (times, states)."""
        return self.evolve(0, 0.0, times)

    def evolve(self, state: int, start: float, times: Array) -> Array:
        """The same, given the state at `start`."""
        shares = (self.counted + np.arange(self.alive + 1)) / self.size
        stops = np.union1d(times, self._kinks(shares[state:], start, times[-1]))
        rows = np.where(np.isin(stops, times), np.searchsorted(times, stops), -1)
        ceiling = self.contagion * self.excess_cap * exprel(self.convexity * self.excess_cap)
        rates = np.array([self.base_intensity, self.convexity, self.threshold_rate, min(ceiling, _FASTEST)])
        tails = np.zeros((len(times), self.alive + 2))
        levels = shares * exprel(self.convexity * shares)
        if not _forward(state, float(start), stops, rows, levels, float(self.contagion), rates, tails):
            raise NoSolution("the chain is too stiff to solve accurately; lower convexity", "/model/parameters")
        return tails[:, :-1] - tails[:, 1:]

    def _kinks(self, shares: Array, start: float, end: float) -> Array:
        """The times at which a state's excess over the threshold falls to the cap, or to zero."""
        if self.threshold_rate == 0 or self.contagion == 0:
            return np.empty(0)
        crossed = np.concatenate([shares, shares - self.excess_cap])
        first, last = -math.expm1(-self.threshold_rate * start), -math.expm1(-self.threshold_rate * end)
        times = -np.log1p(-crossed[(crossed > first) & (crossed < last)]) / self.threshold_rate
        return times[(times > start) & (times < end)]


@kernel
def _step(before: Array, after: Array, time: float, step: float, levels: Array, contagion: float, rates: Array) -> None:
    """With g(x) = (exp(convexity x) - 1) / convexity, `levels` is g(l / N), and g(a - b) = (g(a) - g(b)) / g'(b)."""
    base, convexity, threshold_rate, ceiling = rates[0], rates[1], rates[2], rates[3]
    w00, w01, w02 = _SLOPES[0, 0], _SLOPES[0, 1], _SLOPES[0, 2]
    w10, w11, w12 = _SLOPES[1, 0], _SLOPES[1, 1], _SLOPES[1, 2]
    w20, w21, w22 = _SLOPES[2, 0], _SLOPES[2, 1], _SLOPES[2, 2]
    b0 = -math.expm1(-threshold_rate * (time + _STAGES[0] * step))
    b1 = -math.expm1(-threshold_rate * (time + _STAGES[1] * step))
    b2 = -math.expm1(-threshold_rate * (time + step))
    s0, s1 = contagion * math.exp(-convexity * b0), contagion * math.exp(-convexity * b1)
    s2 = contagion * math.exp(-convexity * b2)
    if convexity > 1e-12:
        b0, b1 = math.expm1(convexity * b0) / convexity, math.expm1(convexity * b1) / convexity
        b2 = math.expm1(convexity * b2) / convexity
    flow0 = flow1 = flow2 = 0.0
    for state in range(len(before)):
        mass = before[state]
        if abs(mass) + abs(flow0) + abs(flow1) + abs(flow2) < _NEGLIGIBLE:
            after[state] = flow0 = flow1 = flow2 = 0.0
            continue
        exposure = step * (len(before) - 1 - state)
        q0 = exposure * (base + min(max(s0 * (levels[state] - b0), 0.0), ceiling))
        q1 = exposure * (base + min(max(s1 * (levels[state] - b1), 0.0), ceiling))
        q2 = exposure * (base + min(max(s2 * (levels[state] - b2), 0.0), ceiling))
        d0, d1, d2 = w00 + q0, w11 + q1, w22 + q2
        c0, c1, c2 = d1 * d2 - w12 * w21, w12 * w20 - w10 * d2, w10 * w21 - d1 * w20
        scale = 1.0 / (d0 * c0 + w01 * c1 + w02 * c2)
        r0 = (w00 + w01 + w02) * mass + flow0
        r1 = (w10 + w11 + w12) * mass + flow1
        r2 = (w20 + w21 + w22) * mass + flow2
        last = scale * (c2 * r0 + (w01 * w20 - d0 * w21) * r1 + (d0 * d1 - w01 * w10) * r2)
        flow0 = q0 * scale * (c0 * r0 + (w02 * w21 - w01 * d2) * r1 + (w01 * w12 - w02 * d1) * r2)
        flow1 = q1 * scale * (c1 * r0 + (d0 * d2 - w02 * w20) * r1 + (w02 * w10 - d0 * w12) * r2)
        flow2 = q2 * last
        after[state] = last


@kernel
def _forward(
    first: int, time: float, stops: Array, rows: Array, levels: Array, contagion: float, rates: Array, tails: Array
) -> bool:
    """Fill `tails[row, n]` with P(n or more defaults) at each stop that has a row. False if the steps run out."""
    states = len(levels)
    now, whole, half, halves = np.zeros(states), np.zeros(states), np.zeros(states), np.zeros(states)
    now[first] = 1.0
    wanted, steps = 0.25, 0
    for stop in range(len(stops)):
        while time < stops[stop]:
            steps += 1
            if steps > _MOST_STEPS:
                return False
            arrives = wanted >= stops[stop] - time
            step = stops[stop] - time if arrives else wanted
            _step(now, whole, time, step, levels, contagion, rates)
            _step(now, half, time, step / 2, levels, contagion, rates)
            _step(half, halves, time + step / 2, step / 2, levels, contagion, rates)
            gap, error = 0.0, 1e-30
            for state in range(states):
                gap += halves[state] - whole[state]
                error = max(error, abs(gap))
            growth = min(max(0.8 * (_TOLERANCE / error) ** (1 / 6), 0.1), 4.0)
            if error <= _TOLERANCE:
                now, halves = halves, now
                time = stops[stop] if arrives else time + step
                wanted = min(max(growth * step, wanted if arrives else 0.0), 0.5)
            else:
                wanted = growth * step
        row = rows[stop]
        if row >= 0:
            # The true tails fall with n and grow with time. Making these do so moves them by less than their error.
            tail = 0.0
            for state in range(states - 1, -1, -1):
                tail += now[state]
                floor = max(tails[row, state + 1], tails[row - 1, state] if row else 0.0)
                tails[row, state] = 1.0 if state <= first else min(max(tail, floor), 1.0)
    return True
