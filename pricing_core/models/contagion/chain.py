"""The forward and backward equations of the number of defaults.

Rates can differ by twenty orders of magnitude between states, so the steps are implicit: Radau IIA of order five, which
on a chain that only counts up is one 3 by 3 solve for each state. Step doubling keeps every tail probability within
`_TOLERANCE`, and no step crosses a time at which a rate has a kink.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import exprel

from pricing_core.errors import NoSolution
from pricing_core.numerics.jit import kernel
from pricing_core.values import Array, Indices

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

    def counts(self, times: Array, state: int = 0, start: float = 0.0) -> Array:
        """The distribution of the state at ascending times after `start`, shaped (times, states)."""
        stops = self.stops(np.append(start, times))
        rows = np.where(np.isin(stops, times), np.searchsorted(times, stops), -1)
        masses = np.zeros((len(times), self.alive + 1))
        masses[0, state] = 1.0
        self._solve(masses[0].copy(), stops, rows, masses)
        # P(n or more defaults) falls with n and grows with time. Enforcing that moves it by less than its error.
        tails = np.maximum.accumulate(np.cumsum(masses[:, ::-1], axis=1), axis=1)[:, ::-1]
        tails = np.clip(np.maximum.accumulate(tails, axis=0), 0, 1)
        tails[:, : state + 1] = 1.0
        masses[:, :-1], masses[:, -1] = tails[:, :-1] - tails[:, 1:], tails[:, -1]
        return masses

    def carry(self, columns: Array, stops: Array) -> Array:
        """Rows of probability mass through ascending `stops`, or of values back through descending ones."""
        carried, rows, stops = np.zeros(columns.shape), np.full(len(stops), -1), stops.copy()
        rows[-1] = 0
        for column, size in enumerate(np.abs(columns).max(axis=1)):
            if size > 0:
                self._solve(columns[column] / size, stops, rows, carried[column : column + 1])
                carried[column] *= size
        return carried

    def default_times(self, years: float, paths: int, rng: np.random.Generator) -> Array:
        """Exact, shaped (paths, names), and infinite for a survivor.

        Between defaults the rate only falls, so times are proposed at the last rate and kept in proportion to the new.
        """
        ordered = np.full((paths, self.alive), np.inf)
        rows, states, now = np.arange(paths), np.zeros(paths, dtype=np.int64), np.zeros(paths)
        while len(rows):
            ceilings = self._intensities(states, now)
            now = now + rng.exponential(size=len(rows)) / (ceilings * (self.alive - states))
            kept = (now <= years) & (rng.random(len(rows)) * ceilings <= self._intensities(states, now))
            ordered[rows[kept], states[kept]] = now[kept]
            states = states + kept
            going = (now <= years) & (states < self.alive)
            rows, states, now = rows[going], states[going], now[going]
        return rng.permuted(ordered, axis=1)

    def stops(self, times: Array) -> Array:
        """`times`, and those between them at which some state's excess falls to the cap or to zero."""
        if self.threshold_rate == 0 or self.contagion == 0:
            return times
        crossed = np.concatenate([self._shares, self._shares - self.excess_cap])
        kinks = -np.log1p(-crossed[(crossed > 0) & (crossed < 1)]) / max(self.threshold_rate, 1e-300)
        return np.union1d(times, kinks[(kinks > times[0]) & (kinks < times[-1])])

    def seconds(self, times: Array, fresh_starts: int = 1) -> float:
        """Roughly, for one pass. Each fresh start, from a sharp edge, takes short steps through the fastest states."""
        crossings = 2 * self.size * -math.expm1(-self.threshold_rate * times[-1])
        fastest = self.alive * (self.base_intensity + self._rates[3]) * times[-1] / fresh_starts
        steps = len(times) + crossings + 4 * times[-1] + fresh_starts * min(fastest, 20 * math.log1p(fastest))
        return float(1e-4 + steps * (3e-7 + 2.5e-8 * self.alive))

    @cached_property
    def _shares(self) -> Array:
        return (self.counted + np.arange(self.alive + 1)) / self.size

    @cached_property
    def _levels(self) -> Array:
        return self._shares * exprel(self.convexity * self._shares)

    @cached_property
    def _rates(self) -> Array:
        ceiling = min(self.contagion * self.excess_cap * exprel(self.convexity * self.excess_cap), _FASTEST)
        return np.array([self.base_intensity, self.convexity, self.threshold_rate, ceiling, self.contagion])

    def _intensities(self, states: Indices, times: Array) -> Array:
        excess = np.clip(self._shares[states] + np.expm1(-self.threshold_rate * times), 0, self.excess_cap)
        return self.base_intensity + np.minimum(self.contagion * excess * exprel(self.convexity * excess), _FASTEST)

    def _solve(self, vector: Array, stops: Array, rows: Indices, results: Array) -> None:
        if not _advance(vector, stops, rows, self._levels, self._rates, results):
            raise NoSolution("the chain is too stiff to solve accurately; lower convexity", "/model/parameters")


@kernel
def _step(before: Array, after: Array, time: float, step: float, levels: Array, rates: Array) -> None:
    """Mass moves forward in time if `step` is positive, and values move backward if it is negative.

    With g(x) = (exp(convexity x) - 1) / convexity, `levels` is g(l / N), and g(a - b) = (g(a) - g(b)) / g'(b).
    """
    base, convexity, threshold_rate, ceiling, contagion = rates[0], rates[1], rates[2], rates[3], rates[4]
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
    forward, top = step > 0, len(before) - 1
    passed0 = passed1 = passed2 = 0.0  # from the neighbouring state at each stage: its outflow, or its value
    for place in range(top + 1):
        state = place if forward else top - place
        held = before[state]
        if abs(held) + abs(passed0) + abs(passed1) + abs(passed2) < _NEGLIGIBLE:
            after[state] = passed0 = passed1 = passed2 = 0.0
            continue
        exposure = abs(step) * (top - state)
        q0 = exposure * (base + min(max(s0 * (levels[state] - b0), 0.0), ceiling))
        q1 = exposure * (base + min(max(s1 * (levels[state] - b1), 0.0), ceiling))
        q2 = exposure * (base + min(max(s2 * (levels[state] - b2), 0.0), ceiling))
        d0, d1, d2 = w00 + q0, w11 + q1, w22 + q2
        c0, c1, c2 = d1 * d2 - w12 * w21, w12 * w20 - w10 * d2, w10 * w21 - d1 * w20
        scale = 1.0 / (d0 * c0 + w01 * c1 + w02 * c2)
        r0 = (w00 + w01 + w02) * held + (1.0 if forward else q0) * passed0
        r1 = (w10 + w11 + w12) * held + (1.0 if forward else q1) * passed1
        r2 = (w20 + w21 + w22) * held + (1.0 if forward else q2) * passed2
        y0 = scale * (c0 * r0 + (w02 * w21 - w01 * d2) * r1 + (w01 * w12 - w02 * d1) * r2)
        y1 = scale * (c1 * r0 + (d0 * d2 - w02 * w20) * r1 + (w02 * w10 - d0 * w12) * r2)
        y2 = scale * (c2 * r0 + (w01 * w20 - d0 * w21) * r1 + (d0 * d1 - w01 * w10) * r2)
        passed0, passed1, passed2 = (q0 * y0, q1 * y1, q2 * y2) if forward else (y0, y1, y2)
        after[state] = y2


@kernel
def _advance(now: Array, stops: Array, rows: Indices, levels: Array, rates: Array, results: Array) -> bool:
    """Carry `now` from the first stop on, and copy it to each stop's row, if any. False if the steps run out."""
    states = len(now)
    whole, half, halves = np.zeros(states), np.zeros(states), np.zeros(states)
    sign = 1.0 if stops[-1] > stops[0] else -1.0
    wanted, steps = 0.25, 0
    for stop in range(1, len(stops)):
        # Time is counted from the last stop, so that the shortest steps are not lost in rounding.
        done, length = 0.0, abs(stops[stop] - stops[stop - 1])
        while done < length:
            steps += 1
            if steps > _MOST_STEPS:
                return False
            arrives = wanted >= length - done
            step, time = length - done if arrives else wanted, stops[stop - 1] + sign * done
            _step(now, whole, time, sign * step, levels, rates)
            _step(now, half, time, sign * step / 2, levels, rates)
            _step(half, halves, time + sign * step / 2, sign * step / 2, levels, rates)
            gap, error = 0.0, 1e-30
            for state in range(states):
                gap = halves[state] - whole[state] + (gap if sign > 0 else 0.0)
                error = max(error, abs(gap))
            growth = min(max(0.8 * (_TOLERANCE / error) ** (1 / 6), 0.1), 4.0)
            if error <= _TOLERANCE:
                now, halves = halves, now
                done = length if arrives else done + step
                wanted = min(max(growth * step, wanted if arrives else 0.0), 0.5)
            else:
                wanted = growth * step
        if rows[stop] >= 0:
            for state in range(states):
                results[rows[stop], state] = now[state]
    return True
