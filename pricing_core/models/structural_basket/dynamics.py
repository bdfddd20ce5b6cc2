"""How a distance to default moves between monitoring dates, and how those dates relate to the times asked for."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import bernoulli

from pricing_core.numerics.discrete import poisson, poisson_reach
from pricing_core.values import Array, Indices

CUT_NODES = 6

_NEGLIGIBLE = 1e-9
_RATES = np.geomspace(1e-4, 30, 80)


@dataclass(frozen=True, eq=False)
class Dynamics:
    """Equation 4.2 over equal steps. Distances are in units of the asset volatility, so they diffuse at rate one."""

    step: float
    """Years between monitoring dates."""
    drifts: Array
    """The deterministic move over each step."""
    correlation: float
    jump_intensity: float
    jump_mean: float
    jump_deviation: float
    """A jump of the distance is normal, with this mean and standard deviation."""

    @property
    def steps(self) -> int:
        return len(self.drifts)

    @property
    def horizon(self) -> float:
        return self.steps * self.step

    @property
    def own_deviation(self) -> float:
        """Of the part of one step's move that no other name shares."""
        return math.sqrt((1 - self.correlation) * self.step)

    def jump_counts(self, years: float) -> Array:
        """The probabilities of 0, 1, 2... jumps in this time, as far as they matter in double precision."""
        mean = self.jump_intensity * years
        return poisson(np.array([mean]), poisson_reach(mean, 1e-14))[0]

    def travel(self, direction: int) -> float:
        """A distance that a name all but never moves up (1) or down (-1), by Doob's inequality for exp(rate * move)."""
        exponents = direction * self.jump_mean * _RATES + 0.5 * (self.jump_deviation * _RATES) ** 2
        jumps = np.where(exponents < 200, np.expm1(np.minimum(exponents, 200)), 1e250)
        drift = float(np.max(direction * self.drifts)) / self.step
        growth = drift * _RATES + 0.5 * _RATES**2 + self.jump_intensity * jumps
        return float(np.min((self.horizon * np.maximum(growth, 0) - math.log(_NEGLIGIBLE)) / _RATES))


class Monitoring:
    """The monitoring dates that some times need. Date k is at time k / `per_year`, and date 0 is today.

    The defaults found on a date are taken to have happened at a uniform time since the date before. So any expectation
    is linear in time between two dates.
    """

    def __init__(self, times: Array, per_year: int) -> None:
        places = np.round(times * per_year, 8)
        before, after = np.floor(places).astype(np.int64), np.maximum(np.ceil(places).astype(np.int64), 1)
        self.dates: Indices = np.union1d(before[before > 0], after)
        self.steps = int(self.dates[-1])
        self.weights = np.zeros((len(times), len(self.dates)))
        """Takes values on `dates`, which are zero today, to values at the times."""
        rows, share = np.arange(len(times)), after - places
        self.weights[rows, np.searchsorted(self.dates, after)] = 1 - share
        self.weights[rows, np.searchsorted(self.dates, before)] += share * (before > 0)


def _cut_weights() -> Array:
    orders = np.arange(1, 2 * CUT_NODES, 2)
    powers = np.arange(1.0, CUT_NODES + 1) ** orders[:, None]
    corrections = np.linalg.solve(2 * powers, bernoulli(2 * CUT_NODES)[orders + 1] / (orders + 1))
    return np.concatenate([-corrections[::-1], [0.5], 1 + corrections])


CUT_WEIGHTS = _cut_weights()
"""The trapezoid rule's weights round the barrier, for the integral above it of a function that is smooth across it.

They hold the Euler-Maclaurin terms as central differences, which makes the rule of order 2 * CUT_NODES + 2.
"""
