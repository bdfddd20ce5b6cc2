"""One process of common jumps, and how much of a name's hazard rate it uses up."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln, pdtrc

from pricing_core.errors import NoSolution
from pricing_core.market.hazard import HazardCurves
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
        return self.chances_at(self.size)

    def chances_at(self, size: float) -> Array:
        logs = math.log(max(size, 1e-300)) + self.growth * np.arange(1, self.count + 2)
        return -np.expm1(-np.exp(np.minimum(logs, _FATAL_LOG_SIZE))) * (size > 0)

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
        self._probabilities = poisson(jumps.expected(times), jumps.count).T
        self._rates = rates_before(jumps.intensity, times)[0]

    def __call__(self, chances: Array) -> Array:
        outlived = survival(chances)
        return self._rates * ((outlived * chances) @ self._probabilities) / (outlived @ self._probabilities)


def piece_ends(curves: HazardCurves, horizon: float) -> Array:
    """Where each flat piece of the curves ends, up to the horizon."""
    knots = curves.knots[:-1]
    return np.append(knots[knots < horizon - 1e-9], horizon)


def rates_before(curves: HazardCurves, times: Array) -> Array:
    """The rates just before each time, shaped (rows, times)."""
    return curves.hazards[:, np.searchsorted(curves.knots[:-1], times - 1e-9)]
