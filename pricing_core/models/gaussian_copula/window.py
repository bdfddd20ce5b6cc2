"""The few nodes at which a strike is in doubt.

At the better nodes the sum over defaults surely falls short of the strikes, so only its mean counts. At the worse ones
it surely passes them. Nothing but that mean is computed for either. Stochastic recovery has lighter tails than a pool
that always recovers the floor, with the lower thresholds, so that pool's bounds serve for both.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pricing_core.losses.mixture import capped_counts
from pricing_core.losses.unequal import UnequalSum, common_unit, dense, thinness
from pricing_core.models.gaussian_copula.nodes import Nodes
from pricing_core.models.gaussian_copula.normal import name_means, normal_of_differences, split_nodes, whole_masses
from pricing_core.models.gaussian_copula.thresholds import Thresholds, standardised
from pricing_core.values import Array, Indices

_TOLERANCE = 1e-14  # of the pool's notional, on a bound for one node
_LOOSE_TOLERANCE = 1e-8  # under stochastic recovery, where the bound is far from tight
_MOST_WHOLE_STEPS = 600  # for each name, on average; beyond that, splitting losses on a coarser lattice is quicker


class Window:
    """For a correlation between 0 and 1, and `names` with a column for each name.

    A default adds at most `largest[name]` to the sum: exactly that, unless recovery is stochastic. `reach` is the most
    that moving one name can change the sum by.
    """

    def __init__(
        self, names: Thresholds, largest: Array, correlation: float, nodes: Nodes, strikes: Array, reach: float = 0.0
    ) -> None:
        self._names, self._largest, self._correlation, self._strikes = names, largest, correlation, strikes
        self._noise = math.sqrt(1 - correlation)
        levels, self._all_shifts = standardised(names.losses, correlation, nodes.points)
        tolerance = _LOOSE_TOLERANCE * min(len(largest) / 125, 1) ** 2 if names.stochastic else _TOLERANCE
        tolerance *= thinness(strikes[0])
        self._short, (self._short_means, self._passed), self._shifts, self._weights = split_nodes(
            levels, self._all_shifts, nodes.weights, largest, strikes[0] - reach, strikes[-1] + reach, tolerance
        )

    def capped_means(self) -> Array:
        """E[min(sum, strike)], shaped (times, strikes)."""
        lattice = None if self._names.stochastic else _lattice(self._largest.tobytes())
        if lattice is None or not lattice.is_quick(self._strikes[-1]):
            near = self._sum().capped_means(self._strikes)
        else:
            levels, states = self._names.defaults[:, lattice.order] / self._noise, lattice.states(self._strikes[-1])
            masses = whole_masses(dense(levels), self._shifts, self._weights, lattice.steps, lattice.alike, states)
            beyond = self._weights.sum(axis=1, keepdims=True) - masses.cumsum(axis=1)
            near = capped_counts(beyond, lattice.unit, self._strikes)
        return near + self._short_means[:, None] + self._passed[:, None] * self._strikes

    def changes(self, moves: Sequence[Thresholds], legs: Array) -> Array:
        """As `UnequalSum.changes`, when each name alone takes its thresholds from each of `moves`."""
        probabilities, amounts = zip(*map(self._given_factor, moves), strict=True)
        moved_amounts = np.stack(amounts) if self._names.stochastic else None
        changes = self._sum().changes(np.stack(probabilities), moved_amounts, self._strikes, legs)
        gains = np.stack([self._expected_where_short(move) for move in moves]) - self._expected_where_short(self._names)
        changes += (legs @ gains).transpose(0, 2, 1)[..., None]
        return changes

    def _sum(self) -> UnequalSum:
        fineness = self._names.fineness(self._correlation)
        return UnequalSum(self._weights, *self._given_factor(self._names), True, fineness)

    def _given_factor(self, names: Thresholds) -> tuple[Array, Array]:
        """The default probabilities and amounts at the window's nodes."""
        probabilities = normal_of_differences(names.defaults / self._noise, self._shifts)
        if not names.stochastic:
            return probabilities, self._largest.reshape(1, -1, 1)
        lower = normal_of_differences(names.losses / self._noise, self._shifts)
        return probabilities, names.amounts(self._largest / (1 - names.floors), probabilities, lower)

    def _expected_where_short(self, names: Thresholds) -> Array:
        """What each name adds to the sum's mean over the better nodes, shaped (times, names)."""
        uncertain = name_means(names.losses / self._noise, self._all_shifts, self._short)
        certain = self._short.sum(axis=1, keepdims=True) * ((1 - names.recoveries) / (1 - names.floors))
        return self._largest * np.where(np.isposinf(names.defaults), certain, uncertain)


def has_unit(amounts: Array) -> bool:
    """Whether the amounts are multiples of one unit, which makes their sum quick and exact."""
    return _lattice(amounts.tobytes()) is not None


@dataclass(frozen=True, eq=False)
class _Lattice:
    """Amounts that are whole multiples of one unit."""

    unit: float
    order: Indices
    """The names that add anything, beginning with the `alike` that have the commonest amount."""
    steps: Indices
    """Their amounts, in units."""
    alike: int

    def states(self, strike: float) -> int:
        return int(strike / self.unit) + 1

    def is_quick(self, strike: float) -> bool:
        names, states = len(self.steps), self.states(strike)
        work = (names - self.alike) * states + self.alike * states / self.steps[0]
        return bool(work <= _MOST_WHOLE_STEPS * max(names, 125))


@functools.lru_cache(maxsize=64)
def _lattice(amounts: bytes) -> _Lattice | None:
    unit = common_unit(amounts, 1e-5 * min(125 / len(np.frombuffer(amounts)), 1))
    if unit is None:
        return None
    steps = np.round(np.frombuffer(amounts) / unit).astype(np.int64)
    distinct, counts = np.unique(steps[steps > 0], return_counts=True)
    usual = distinct[counts.argmax()]
    order = np.concatenate([np.flatnonzero(steps == usual), np.flatnonzero((steps != usual) & (steps > 0))])
    return _Lattice(unit, order, steps[order], int(counts.max()))
