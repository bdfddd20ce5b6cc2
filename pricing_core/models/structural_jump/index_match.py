"""The one move of all distances to default that reprices an index quote."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.optimize import brentq

from pricing_core.calibration.problem import Problem
from pricing_core.errors import NoSolution
from pricing_core.models.structural_jump.first_passage import Inversion
from pricing_core.values import Array

_LIQUID_YEARS = 5.0
_NEAR = 0.2  # on either side of a guess


class IndexMatch:
    """Of the index quotes that count in the objective, matches the one nearest to five years."""

    def __init__(self, problem: Problem) -> None:
        market = problem.market
        quotes = market.index_quotes
        years = np.array([market.legs(quote.maturity).schedule.maturity for quote in quotes])
        position = int(np.argmin(np.abs(years - _LIQUID_YEARS) + 100 * (problem.objective.scales[: len(quotes)] == 0)))
        self._quote, self._pointer, self._pool = quotes[position], f"/market/index_quotes/{position}", market.pool
        legs = market.legs(self._quote.maturity)
        self._legs = Inversion.at(legs.times[1:], terms=96).then(np.column_stack([legs.protection, legs.annuity])[1:])
        self._riskless = float(legs.annuity.sum())

    def solve(
        self, marginals_at: Callable[[float], Array], low: float, high: float, near: float | None = None
    ) -> float:
        """`marginals_at` gives each live name's marginal, or one for them all. `near` is a guess, to save time."""

        @cache
        def excess(x: float) -> float:
            protection, lost = np.broadcast_to(self._legs(marginals_at(x)), (self._pool.size, 2)).T
            annuity = self._riskless - self._pool.weights @ lost
            return float(self._pool.losses @ protection - self._quote.coupon * annuity - self._quote.upfront)

        if near is not None and excess(near - _NEAR) * excess(near + _NEAR) < 0:
            low, high = near - _NEAR, near + _NEAR
        try:
            return float(brentq(excess, low, high, xtol=1e-8))
        except ValueError:
            raise NoSolution("no distance to default reprices this index quote", self._pointer) from None
