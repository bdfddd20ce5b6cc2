"""A quick approximation of the quotes' errors, with its derivatives, on which the calibration searches.

The names are merged into a few groups of like risk. Given the state, the pool's loss is taken as a binomial with the
right mean and variance, which on equal names is the model's own.
"""

from dataclasses import replace

import numpy as np

from pricing_core.calibration.quotes import QuoteBook
from pricing_core.errors import NoSolution
from pricing_core.losses.model import LossAnswer
from pricing_core.market.hazard import HazardCurves
from pricing_core.market.state import MarketState
from pricing_core.models.implied_factor.binomials import capped_binomials
from pricing_core.models.implied_factor.factor import WEIGHTS, Factor, Timeline, recoveries_of
from pricing_core.products.valuer import SwapValues
from pricing_core.values import Array

_GROUP_ENDS = np.array([0.25, 0.5, 0.7, 0.85, 0.93, 0.97])  # shares of the pool, safest first
_MOST_TRIALS = 1000
_NUDGE = 1e-7

Candidate = tuple[Factor, HazardCurves | None]
"""A factor, and what the index's hazard rates are multiplied by, if anything."""


class Sketch:
    """Errors are in bid-ask widths, and positive where the model's protection is worth more than the quote says."""

    def __init__(self, quotes: QuoteBook, period_ends: Array) -> None:
        self._quotes, self._blocks = quotes, quotes.layers.blocks()
        times = np.unique(np.concatenate([block.question.times for block in self._blocks]))
        self._timeline = Timeline(period_ends, times)
        self._strikes = np.unique(np.concatenate([block.question.loss_strikes for block in self._blocks]))
        self._weights, self._squares, self._recoveries, self._curves = _groups(quotes.market, times[-1])
        self._trials = min(round(1 / self._squares.sum()), _MOST_TRIALS)
        self._hazards = self._curves.cumulative(self._timeline.points)
        self._upfronts = np.array([quote.upfront for quote in quotes.quotes]) * quotes.layers.factor
        self._scales, self._gap = np.ones(len(quotes.quotes)), np.zeros(len(quotes.quotes))

    def match(self, values: SwapValues, candidate: Candidate) -> Array:
        """Make the sketch agree with the model's own `values` at this candidate, and return the errors there."""
        quotes, widths = self._quotes, np.array([quote.width for quote in self._quotes.quotes])
        here = quotes.in_quoted_units(values)[0]
        slopes = (quotes.in_quoted_units(replace(values, protection=values.protection + _NUDGE))[0] - here) / _NUDGE
        errors: Array = np.sign(slopes) * (here - quotes.quoted) / widths
        if not np.isfinite(errors).all():
            message = "This tranche is all but certain to be wiped out before it pays any premium."
            raise NoSolution(message, quotes.pointer(quotes.quotes[int(np.argmin(np.isfinite(errors)))]))
        self._scales = np.abs(slopes) / widths
        self._gap += errors - self.errors([candidate])[0]
        return errors

    def errors(self, candidates: list[Candidate]) -> Array:
        """A row for each candidate. All but the first lie very near to it, and are taken to first order."""
        means, shares, recovered = np.array([self._binomials(*each) for each in candidates]).swapaxes(0, 1)
        capped, by_mean, by_share = capped_binomials(means[0], shares[0], self._trials, self._strikes)
        losses = WEIGHTS @ capped
        for values, slopes in ((means, by_mean), (shares, by_share)):
            losses = losses + (((values - values[0]) * WEIGHTS).swapaxes(0, 1) @ slopes).swapaxes(0, 1)
        changes = []
        for block in self._blocks:
            rows = self._timeline.times.searchsorted(block.question.times)
            columns = self._strikes.searchsorted(block.question.loss_strikes)
            recoveries = WEIGHTS @ np.minimum(recovered[:, rows, :, None], block.question.recovery_strikes)
            changes.append(block.changes(LossAnswer(losses[:, rows][:, :, columns], recoveries)))
        swaps = self._quotes.layers.assemble(self._blocks, changes)
        values = swaps.protection - self._quotes.coupons * swaps.annuity - self._upfronts
        return np.asarray(values * self._scales + self._gap)

    def _binomials(self, factor: Factor, adjustment: HazardCurves | None) -> tuple[Array, Array, Array]:
        """In each state at each time: the mean loss, the binomial's probability, and the mean recovered notional."""
        timeline = self._timeline
        hazards = self._hazards if adjustment is None else self._curves.scaled(adjustment).cumulative(timeline.points)
        given = factor.mixture(timeline, hazards, self._recoveries)
        severities = 1 - recoveries_of(given)
        losses = given.probabilities * severities
        means, variances = np.maximum(self._weights @ losses, 1e-150), self._squares @ (losses * (severities - losses))
        return means, means / (self._trials * variances / means + means), self._weights @ given.probabilities - means


def _groups(market: MarketState, years: float) -> tuple[Array, Array, Array, HazardCurves]:
    """Each group's weight, the sum of its names' squared weights, its mean recovery and its mean curve."""
    pool, curves = market.pool, market.curves
    if len(curves.hazards) == 1 or market.equal_names:
        squares = np.array([pool.weights @ pool.weights])
        return np.ones(1), squares, pool.recoveries[:1], HazardCurves(curves.knots, curves.hazards[:1])
    order = np.argsort(curves.cumulative(np.array([years]))[:, 0], kind="stable")
    groups = np.empty(pool.size, dtype=np.int64)
    groups[order] = _GROUP_ENDS.searchsorted(np.cumsum(pool.weights[order]) - pool.weights[order] / 2)
    members = (groups == np.unique(groups)[:, None]) * pool.weights
    weights = members.sum(axis=1)
    mean_curves = HazardCurves(curves.knots, members @ curves.hazards / weights[:, None])
    return weights, members @ pool.weights, members @ pool.recoveries / weights, mean_curves
