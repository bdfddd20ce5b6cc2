"""One process of common jumps, and how much of a name's hazard rate it uses up."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pricing_core.errors import NoSolution
from pricing_core.market.hazard import HazardCurves
from pricing_core.numerics.discrete import poisson, poisson_reach
from pricing_core.numerics.jit import kernel
from pricing_core.values import Array

MOST_JUMPS = 5_000
_FATAL_LOG_SIZE = 5.0  # no name survives a jump of e^5, and larger ones would overflow


def constant(rate: float) -> HazardCurves:
    """One curve that is flat at this rate."""
    return HazardCurves(np.ones(1), np.full((1, 1), rate))


def most_jumps(mean: float) -> int:
    """A count that a Poisson variable with this mean all but never exceeds."""
    if mean > MOST_JUMPS:
        raise NoSolution(
            f"these parameters expect {mean:.3g} jumps before maturity, and at most {MOST_JUMPS} can be counted; "
            "take fewer, larger jumps",
            "/model/parameters",
        )
    return poisson_reach(mean)


@dataclass(frozen=True, eq=False)
class Jumps:
    """Jump J has the size `size * exp(growth * J)`. A name's *participation* is the probability that one hits it."""

    size: float
    growth: float
    intensity: HazardCurves
    """One row."""
    horizon: float

    @cached_property
    def count(self) -> int:
        """The number of jumps that matter up to the horizon."""
        return most_jumps(float(self.expected(np.array([self.horizon]))[0]))

    @cached_property
    def next_default(self) -> Array:
        """For 0 to `count` jumps so far: the probability that a name defaults if the next jump hits it."""
        next_default = np.empty(self.count + 1)
        _fill_next_default(math.log(self.size) if self.size else -math.inf, self.growth, next_default)
        return next_default

    def expected(self, times: Array) -> Array:
        return self.intensity.cumulative(times)[0]


def survival(next_default: Array) -> Array:
    """The probability of surviving 0, 1, 2... jumps, from the default probability at each, on the last axis."""
    outlived = np.ones(next_default.shape)
    np.cumprod(1 - next_default[..., :-1], axis=-1, out=outlived[..., 1:])
    return outlived


class JumpHazard:
    """The hazard rate that one process alone gives a name, just before each of some times.

    It never falls while the intensity is constant, since jumps only grow. So a drift that is positive at the end of a
    flat piece of the name's curve is positive all along it.
    """

    def __init__(self, jumps: Jumps, times: Array) -> None:
        self._probabilities = poisson(jumps.expected(times), jumps.count)
        self._growth = jumps.growth
        self._rates = rates_before(jumps.intensity, times)[0]

    def __call__(self, next_default: Array) -> Array:
        outlived = survival(next_default)
        return self._rates * ((outlived * next_default) @ self._probabilities.T) / (outlived @ self._probabilities.T)

    def largest_size(self, limits: Array, most: float) -> float:
        """The largest `size`, up to `most`, at which the rate would stay within these limits."""
        with np.errstate(divide="ignore"):
            return _largest_size(self._probabilities, limits / self._rates, self._growth, most)


def piece_ends(curves: HazardCurves, horizon: float) -> Array:
    """Where each flat piece of the curves ends, up to the horizon."""
    knots = curves.knots[:-1]
    return np.append(knots[knots < horizon - 1e-9], horizon)


def rates_before(curves: HazardCurves, times: Array) -> Array:
    """The rates just before each time, shaped (rows, times)."""
    return curves.hazards[:, np.searchsorted(curves.knots[:-1], times - 1e-9)]


def average_curve(curves: HazardCurves, weights: Array) -> HazardCurves:
    """The curve of the pool's representative name."""
    return curves if len(curves.hazards) == 1 else HazardCurves(curves.knots, (weights @ curves.hazards)[None])


@kernel
def _fill_next_default(log_size: float, growth: float, next_default: Array) -> None:
    for jump in range(len(next_default)):
        log = log_size + growth * (jump + 1)
        next_default[jump] = -math.expm1(-math.exp(log)) if log < _FATAL_LOG_SIZE else 1.0


@kernel
def _largest_size(probabilities: Array, limits: Array, growth: float, most: float) -> float:
    """By bisection in the logarithm. `limits` bound a survivor's mean probability of default at the next jump."""
    next_default = np.empty(probabilities.shape[1])
    low, high = -600.0, math.log(most)
    while high - low > 2e-13:
        middle, fits = (low + high) / 2, True
        _fill_next_default(middle, growth, next_default)
        for time in range(len(limits) - 1, -1, -1):
            outlived, excess = 1.0, 0.0
            for jump in range(len(next_default)):
                excess += probabilities[time, jump] * outlived * (next_default[jump] - limits[time])
                outlived *= 1 - next_default[jump]
                if outlived < 1e-200:
                    break
            if excess > 0:
                fits = False
                break
        low, high = (middle, high) if fits else (low, middle)
    return math.exp(low)
