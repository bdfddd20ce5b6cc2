"""One process of common jumps, and how much of a name's hazard rate it uses up."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln, pdtrc

from pricing_core.errors import NoSolution
from pricing_core.market.hazard import HazardCurves
from pricing_core.numerics.jit import kernel
from pricing_core.values import Array

MOST_JUMPS = 5_000
_TAIL = 1e-15
_FATAL_LOG_SIZE = 5.0  # no name survives a jump of e^5, and larger ones would overflow


def constant(rate: float) -> HazardCurves:
    return HazardCurves(np.ones(1), np.full((1, 1), rate))


def most_jumps(mean: float) -> int:
    """A count that a Poisson variable with this mean all but never exceeds."""
    if mean > MOST_JUMPS:
        raise NoSolution(
            f"these parameters expect {mean:.3g} jumps before maturity, and at most {MOST_JUMPS} can be counted; "
            "take fewer, larger jumps",
            "/model/parameters",
        )
    counts = np.arange(int(mean), int(mean + 9 * math.sqrt(mean)) + 20)
    return int(counts[np.argmax(pdtrc(counts, mean) < _TAIL)])


def poisson(means: Array, last: int) -> Array:
    """The probabilities of 0 to `last` jumps, shaped (means, counts). The last stands for that many or more."""
    counts = np.arange(last + 1)
    logs = np.log(np.maximum(means, 1e-300))[:, None] * counts - means[:, None] - gammaln(counts + 1)
    probabilities: Array = np.exp(np.maximum(logs, -600))
    probabilities[:, -1] = pdtrc(last - 1, means) if last else 1.0
    return probabilities / probabilities.sum(axis=1, keepdims=True)


@dataclass(frozen=True, eq=False)
class Jumps:
    """Jump J has the size `size * exp(growth * J)`. A name's *participation* is its chance of being hit by each."""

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
    def chances(self) -> Array:
        """For 0 to `count` jumps so far: the chance that the next one fells a name that it hits."""
        chances = np.empty(self.count + 1)
        _fill_chances(math.log(self.size) if self.size else -math.inf, self.growth, chances)
        return chances

    def expected(self, times: Array) -> Array:
        return self.intensity.cumulative(times)[0]


def survival(chances: Array) -> Array:
    """The chance of outliving the first 0, 1, ... jumps, from each one's chance of default on the last axis."""
    outlived = np.ones(chances.shape)
    np.cumprod(1 - chances[..., :-1], axis=-1, out=outlived[..., 1:])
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

    def __call__(self, chances: Array) -> Array:
        outlived = survival(chances)
        return self._rates * ((outlived * chances) @ self._probabilities.T) / (outlived @ self._probabilities.T)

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
def _fill_chances(log_size: float, growth: float, chances: Array) -> None:
    for jump in range(len(chances)):
        log = log_size + growth * (jump + 1)
        chances[jump] = -math.expm1(-math.exp(log)) if log < _FATAL_LOG_SIZE else 1.0


@kernel
def _largest_size(probabilities: Array, limits: Array, growth: float, most: float) -> float:
    """By bisection in the logarithm. `limits` bound a survivor's mean chance of falling at the next jump."""
    chances = np.empty(probabilities.shape[1])
    low, high = -600.0, math.log(most)
    while high - low > 2e-13:
        middle, fits = (low + high) / 2, True
        _fill_chances(middle, growth, chances)
        for time in range(len(limits) - 1, -1, -1):
            outlived, excess = 1.0, 0.0
            for jump in range(len(chances)):
                excess += probabilities[time, jump] * outlived * (chances[jump] - limits[time])
                outlived *= 1 - chances[jump]
                if outlived < 1e-200:
                    break
            if excess > 0:
                fits = False
                break
        low, high = (middle, high) if fits else (low, middle)
    return math.exp(low)
