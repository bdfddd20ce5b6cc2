"""The few nodes at which a strike is in doubt.

At the better nodes the sum over defaults surely falls short of the strikes, so only its mean counts. At the worse ones
it surely passes them. Nothing but that mean is computed for either. Stochastic recovery has lighter tails than a pool
that always recovers the floor, with the lower thresholds, so that pool's bounds serve for both.
"""

import math
from collections.abc import Sequence

import numpy as np

from pricing_core.losses.unequal import UnequalSum, thinness
from pricing_core.models.gaussian_copula.nodes import Nodes
from pricing_core.models.gaussian_copula.normal import name_means, normal_of_differences, split_nodes
from pricing_core.models.gaussian_copula.thresholds import Thresholds, standardised
from pricing_core.models.gaussian_copula.whole_steps import WholeSteps, whole_steps
from pricing_core.values import Array

_TOLERANCE = 1e-14  # of the pool's notional, on a bound for one node
_LOOSE_TOLERANCE = 1e-8  # under stochastic recovery, where the bound is far from tight
_MOST_BACKWARD_PASSES = 48  # each serves one strike; for more, it is quicker to leave each name out in turn


class Window:
    """For a correlation between 0 and 1, and `names` with a column for each name.

    A default adds at most `largest[name]` to the sum: exactly that, unless recovery is stochastic. `reach` is the most
    that moving one name can change the sum by.
    """

    def __init__(
        self, names: Thresholds, largest: Array, correlation: float, nodes: Nodes, strikes: Array, reach: float = 0.0
    ) -> None:
        self._names, self._largest, self._correlation, self._strikes = names, largest, correlation, strikes
        self._noise, lowest, self._highest = math.sqrt(1 - correlation), float(strikes[0]), float(strikes[-1])
        self._levels, self._all_shifts = standardised(names.losses, correlation, nodes.points)
        tolerance = _LOOSE_TOLERANCE * min(len(largest) / 125, 1) ** 2 if names.stochastic else _TOLERANCE
        tolerance *= thinness(lowest)
        self._short, (self._short_means, self._passed), self._shifts, self._weights = split_nodes(
            self._levels, self._all_shifts, nodes.weights, largest, lowest - reach, self._highest + reach, tolerance
        )

    def capped_means(self) -> Array:
        """E[min(sum, strike)], shaped (times, strikes)."""
        if (whole := self._whole_steps(backward=False)) is None:
            near = self._sum().capped_means(self._strikes)
        else:
            near = whole.capped_means(self._levels, self._shifts, self._weights, self._strikes)
        return near + self._short_means[:, None] + self._passed[:, None] * self._strikes

    def changes(self, moves: Sequence[Thresholds], legs: Array) -> Array:
        """As `UnequalSum.changes`, when each name alone takes its thresholds from each of `moves`."""
        if (whole := self._whole_steps(backward=True)) is None or len(self._strikes) > _MOST_BACKWARD_PASSES:
            probabilities, amounts = zip(*map(self._given_factor, moves), strict=True)
            moved_amounts = np.stack(amounts) if self._names.stochastic else None
            changes = self._sum().changes(np.stack(probabilities), moved_amounts, self._strikes, legs)
        else:
            moved = np.stack([move.defaults for move in moves]) / self._noise
            changes = legs @ whole.changes(self._levels, moved, self._shifts, self._weights, self._strikes)
        gains = np.stack([self._expected_where_short(move) for move in moves]) - self._expected_where_short(self._names)
        changes += (legs @ gains).transpose(0, 2, 1)[..., None]
        return changes

    def _whole_steps(self, backward: bool) -> WholeSteps | None:
        whole = None if self._names.stochastic else whole_steps(self._largest)
        return whole if whole is not None and whole.is_quick(self._highest, backward) else None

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
