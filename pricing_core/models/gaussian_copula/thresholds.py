"""Each name's default threshold, and what follows from it given the factor."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri, rel_entr

from pricing_core.losses.mixture import Mixture
from pricing_core.models.gaussian_copula.nodes import Nodes
from pricing_core.models.gaussian_copula.normal import normal_of_differences, to_amounts
from pricing_core.values import Array, dense

_OUT_OF_REACH = 20.0  # minus the logarithm of a probability that is too small to matter


@dataclass(frozen=True, eq=False)
class Thresholds:
    """Under stochastic recovery a name also has a lower threshold, which sets its loss.

    Given the factor, its expected loss is that of a name which recovers only the floor, and defaults so much less often
    as to lose the same on average.
    """

    defaults: Array
    """Shaped (times, live names or 1)."""
    losses: Array
    """The lower thresholds, in the same shape."""
    recoveries: Array
    """The quoted recovery for each column."""
    floors: Array
    """The least that each can fall to."""

    @classmethod
    def of(cls, probabilities: Array, recoveries: Array, floor: float) -> "Thresholds":
        """`probabilities` is shaped (live names or 1, times). A floor of one means fixed recoveries."""
        floors, defaults = np.minimum(recoveries, floor), dense(ndtri(probabilities.T))
        if (floors == recoveries).all():
            return cls(defaults, defaults, recoveries, floors)
        return cls(defaults, dense(ndtri(probabilities.T * ((1 - recoveries) / (1 - floors)))), recoveries, floors)

    @cached_property
    def stochastic(self) -> bool:
        return bool((self.floors < self.recoveries).any())

    @cached_property
    def all(self) -> Array:
        return np.concatenate([self.defaults, self.losses], axis=1) if self.stochastic else self.defaults

    def at(self, times: slice) -> "Thresholds":
        return replace(self, defaults=self.defaults[times], losses=self.losses[times])

    def for_each_of(self, names: int) -> "Thresholds":
        """With a column for each name, even where they are alike."""
        if len(self.recoveries) == names:
            return self
        arrays = (self.defaults, self.losses, self.recoveries, self.floors)
        return Thresholds(*(np.repeat(array, names, axis=-1) for array in arrays))

    def mixture(self, correlation: float, nodes: Nodes) -> Mixture:
        probabilities, recoveries = _given_factor(self.defaults, correlation, nodes.points), None
        if self.stochastic:
            lower = _given_factor(self.losses, correlation, nodes.points)
            recoveries = 1 - self.amounts(np.ones(len(self.floors)), probabilities, lower)
        return Mixture(nodes.weights, probabilities, recoveries, 0 < correlation < 1, self.fineness(correlation))

    def amounts(self, weights: Array, probabilities: Array, lower: Array) -> Array:
        """What each default loses, from the probabilities of being below each threshold. It is written over `lower`.

        A name that is sure to default stands for a default now, whose recovery is the quoted one.
        """
        to_amounts(lower, probabilities, weights * (1 - self.floors), weights * (1 - self.recoveries), self.defaults)
        return lower

    def fineness(self, correlation: float) -> float:
        """For the lattice. The less recoveries move with the factor, the more of its atoms the loss keeps."""
        if not self.stochastic or correlation in (0, 1):
            return 1.0
        smear = self._recovery_range * math.sqrt(correlation / (1 - correlation))
        return (0.45 / min(max(smear, 0.02), 0.45)) ** 0.6

    def pace(self, correlation: float) -> float:
        """About how fast the logarithm of a default's loss moves with the factor, in units of the names' own noise."""
        return self._usual_gap / max(math.sqrt(1 - correlation), 1e-100)

    def recoveries_reach(self, weights: Array, correlation: float, strikes: Array) -> Array:
        """Whether stochastic recoveries can add up to each strike, at this correlation or a lower one.

        Hoeffding's inequality is applied to the most that each name can be expected to recover, given the factor.
        """
        gaps = self._widest_gaps / max(2 * math.sqrt(1 - correlation), 1e-100)
        most = len(weights) * weights.max()
        mean = float((weights * (self.floors + (1 - self.floors) * (2 * ndtr(gaps) - 1))).sum()) / most
        shares = strikes / most
        exponents = len(weights) * (rel_entr(shares, mean) + rel_entr(1 - shares, max(1 - mean, 0)))
        return np.asarray((strikes < 1) & ((shares <= mean) | (exponents < _OUT_OF_REACH)))

    @cached_property
    def _recovery_range(self) -> float:
        return float(np.log((1 - self.floors) / (1 - self.recoveries)).mean())

    @cached_property
    def _usual_gap(self) -> float:
        return float(np.minimum(self._widest_gaps, 2).mean())

    @cached_property
    def _widest_gaps(self) -> Array:
        return np.asarray((np.maximum(self.defaults, -40) - np.clip(self.losses, -40, 40)).max(axis=0))


def _given_factor(thresholds: Array, correlation: float, points: Array) -> Array:
    """The probability of being below each threshold, shaped (times, names, nodes)."""
    if correlation == 1:
        return (points[:, None, :] < thresholds[:, :, None]).astype(float)
    return normal_of_differences(*standardised(thresholds, correlation, points))


def standardised(thresholds: Array, correlation: float, points: Array) -> tuple[Array, Array]:
    """The thresholds and the factor's part, in units of a name's own noise: the kernels' `levels` and `shifts`."""
    noise = math.sqrt(1 - correlation)
    return thresholds / noise, points * (math.sqrt(correlation) / noise)
