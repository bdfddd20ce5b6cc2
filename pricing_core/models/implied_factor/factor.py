"""The factor's states, and each name's defaults and losses in them.

A state is a level x of stress, which is exceeded with probability 1 - exp(-exp(-x)). At time t its distance from the
median counts (t / 5) ** growth times, so a crisis takes time to arrive. That stress sets a multiplier. In the state,
each name's hazard rate is the multiplier times a rate of its own, which is solved for so that its curve holds.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from pricing_core.losses.mixture import Mixture
from pricing_core.numerics.jit import inline, kernel
from pricing_core.values import Array, Indices

STATES = np.arange(-20, 92) / 10
WEIGHTS = np.exp(-STATES - np.exp(-STATES)) / np.exp(-STATES - np.exp(-STATES)).sum()
KNOTS = np.array([-3, -2, -1, -0.5, 0, 0.5, 1, 1.5, 2, 2.5, 3, 4, 5.5])
"""The log multipliers at which their slope against stress is given. Zero is the median state's in five years."""
MOST_HAZARD = 25.0
"""A name that has accumulated this much has defaulted, to 1e-11."""

_STEP = 0.25  # the multipliers change every so many years from today, and where a period ends
_REFERENCE_YEARS = 5.0
_MEDIAN = -math.log(math.log(2))
_TABLE = np.concatenate([[-20.0], np.arange(-150, 276) / 50, [30.0]])  # of log multipliers: slopes are flat outside
_HALF_FALL, _SHARPNESS = math.log(6.0), 1.5  # distress is halfway up at six times the typical hazard rate
_MOST_FOCUS = 0.8


class Timeline:
    """The asked `times`, merged with the ends of the steps before them."""

    def __init__(self, period_ends: Array, times: Array) -> None:
        regular = _STEP * np.arange(1, math.ceil(times[-1] / _STEP) + 1)
        edges = np.union1d(regular, period_ends[:-1])
        edges = edges[: edges.searchsorted(times[-1]) + 1]
        self.times = times
        self.points = np.union1d(edges[:-1], times)
        self.steps: Indices = edges.searchsorted(self.points)
        """The step in which each point lies."""
        self.places: Indices = np.where(np.isin(self.points, times), times.searchsorted(self.points), -1)
        """Each point's place among `times`, or -1."""
        self.periods: Indices = period_ends[:-1].searchsorted(edges)
        """The period of each step."""
        self.ages = np.minimum(regular[regular.searchsorted(edges)] - _STEP / 2, period_ends[-1]) / _REFERENCE_YEARS
        """The middle of each step over five years. Stress widens no further after the last period."""


@dataclass(frozen=True, eq=False)
class Factor:
    """The model's parameters as arrays."""

    log_slopes: Array
    """Shaped (periods, knots)."""
    growth: float
    recovery_fall: float

    def _log_multipliers(self, timeline: Timeline) -> Array:
        """Shaped (steps, states), with a mean of zero in each step."""
        stress = (STATES - _MEDIAN) * timeline.ages[:, None] ** self.growth
        logs = np.empty(stress.shape)
        for period in range(timeline.periods[-1] + 1):
            gaps = np.diff(_TABLE) / np.exp(np.interp((_TABLE[1:] + _TABLE[:-1]) / 2, KNOTS, self.log_slopes[period]))
            levels = np.append(0.0, gaps.cumsum())
            steps = timeline.periods == period
            logs[steps] = np.interp(stress[steps], levels - levels[_TABLE == 0], _TABLE)
        return np.asarray(logs - (logs @ WEIGHTS)[:, None])

    def mixture(self, timeline: Timeline, hazards: Array, recoveries: Array) -> Mixture:
        """For names with these cumulative `hazards` at the timeline's points, and these mean `recoveries`.

        A recovery in the result is the mean over the name's defaults in that state, up to that time.
        """
        logs = self._log_multipliers(timeline)
        # A small fall is spread over all states by their rank, which leaves the loss no large atoms. A large one is
        # needed in the crises, and goes more by their multipliers.
        focus = _MOST_FOCUS * self.recovery_fall
        distress = focus * expit(_SHARPNESS * (logs - _HALF_FALL)) + (1 - focus) * WEIGHTS.cumsum()
        found = np.empty((2, len(timeline.times), len(hazards), len(STATES)))
        capped, fall = np.minimum(hazards, MOST_HAZARD, order="C"), float(self.recovery_fall)
        steps, places, means = timeline.steps, timeline.places, np.array(recoveries)
        _condition(capped, means, steps, places, WEIGHTS, np.exp(logs), distress, fall, found[0], found[1])
        return Mixture(np.tile(WEIGHTS, (len(timeline.times), 1)), found[0], found[1], continuous=True)


def recoveries_of(given: Mixture) -> Array:
    """The recoveries of a mixture that a `Factor` made, which always has them."""
    assert given.recoveries is not None
    return given.recoveries


@kernel(fastmath={"reassoc", "contract"})
def _condition(
    hazards: Array,
    recoveries: Array,
    steps: Indices,
    places: Indices,
    weights: Array,
    multipliers: Array,
    distress: Array,
    fall: float,
    probabilities: Array,
    mean_recoveries: Array,
) -> None:
    """Each point is solved from the start of its step, so that no answer depends on which other times are asked for.

    A default recovers the name's mean recovery, less a multiple of the gap between the state's `distress` and the mean
    distress at the name's defaults in the step. That keeps its expected loss, and the multiple keeps it in [0, 1].
    """
    states = len(weights)
    alive, defaulted, shortfall = np.empty(states), np.empty(states), np.empty(states)
    gained, spare = np.empty(states), np.empty(states)
    for name in range(len(hazards)):
        recovery, before, ratio = recoveries[name], 0.0, 1.0
        for k in range(states):
            alive[k], defaulted[k], shortfall[k] = 1.0, 0.0, 0.0
        for point in range(len(steps)):
            step, place, hazard = steps[point], places[point], max(hazards[name, point] - before, 1e-100)
            ratio = _spread(hazard, ratio * hazard, weights, alive, multipliers[step], gained, spare) / hazard
            share, stressed = 1e-300, 0.0
            for k in range(states):
                share += weights[k] * gained[k]
                stressed += weights[k] * gained[k] * distress[step, k]
            mean = stressed / share
            # The lesser, smoothly, of what takes `fall` off the worst recovery and what lifts the best one to 1.
            limits = ((1 - mean) * (1 - recovery)) ** 8 + (mean * fall * recovery) ** 8 + 1e-200
            multiple = fall * recovery * (1 - recovery) / math.sqrt(math.sqrt(math.sqrt(limits)))
            for k in range(states):
                spare[k] = shortfall[k] + gained[k] * multiple * (distress[step, k] - mean)
            if place >= 0:
                for k in range(states):
                    probabilities[place, name, k] = min(defaulted[k] + gained[k], 1.0)
                for k in range(states):
                    mean_recoveries[place, name, k] = max(recovery - spare[k] / (defaulted[k] + gained[k]), 0.0)
            if point + 1 < len(steps) and steps[point + 1] > step:
                before += hazard
                for k in range(states):
                    left = alive[k] - gained[k]
                    alive[k] = left if left > 1e-100 else 0.0  # subnormal numbers are slow
                    defaulted[k] += gained[k]
                    shortfall[k] = spare[k]


@kernel(fastmath={"reassoc", "contract"})
def _spread(
    hazard: float, rate: float, weights: Array, alive: Array, multipliers: Array, gained: Array, slopes: Array
) -> float:
    """Find the `rate` at which the survivors of all states together meet `hazard`, and write each state's defaults.

    Newton's method runs on the logarithms of both, within a bracket, and its last step is taken on the slopes alone.
    """
    survivors, low, high = 0.0, 0.0, np.inf
    for k in range(len(weights)):
        survivors += weights[k] * alive[k]
    wanted = -math.expm1(-hazard) * survivors
    for _ in range(200):
        found = slope = 0.0
        for k in range(len(weights)):
            exposure = rate * multipliers[k]
            gained[k] = defaults = alive[k] * _one_less_exp(exposure)
            slopes[k] = change = (alive[k] - defaults) * (exposure if exposure < 30 else 0.0)
            found += weights[k] * defaults
            slope += weights[k] * change
        move = (wanted - found) / max(slope, 1e-300)
        if abs(move) < 1e-6:
            for k in range(len(weights)):
                gained[k] += move * slopes[k]
            break
        low, high = (rate, high) if found < wanted else (low, rate)
        rate *= math.exp(min(max(math.log(wanted / found) * found / max(slope, 1e-300), -3.0), 3.0))
        if not low < rate < high:
            rate = math.sqrt(low * high)
    return rate


@inline
def _one_less_exp(x: float) -> float:
    """1 - exp(-x), for x not below zero, by a series and eight doublings: a call to `exp` would not vectorise."""
    r = (x if x < 40.0 else 40.0) / 256
    q = r * (1 - r * (1 / 2 - r * (1 / 6 - r * (1 / 24 - r * (1 / 120 - r * (1 / 720))))))
    for _ in range(8):
        q *= 2 - q
    return q
