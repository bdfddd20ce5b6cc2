"""The three ways from index quotes to default probabilities.

Each gives one curve. For equal names it is their hazard rate, and for listed names the factor on their own.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import minimize_scalar, nnls

from pricing_core.errors import InvalidInput, MissingData, NoSolution
from pricing_core.market.bootstrap import Unreachable, bootstrap, scale_to_quotes
from pricing_core.market.contracts import Contracts
from pricing_core.market.hazard import HazardCurves
from pricing_core.market.legs import Legs
from pricing_core.market.pool import LivePool
from pricing_core.market.quotes import IndexQuote
from pricing_core.market.schedule import MAX_MATURITY_YEARS
from pricing_core.values import Array

_SHORTEST_PIECE = 0.1  # years: a shorter piece of curve between two quotes would get a wild hazard rate


class IndexCurveBuilder:
    def __init__(
        self,
        quotes: Sequence[IndexQuote],
        contracts: Contracts,
        pool: LivePool,
        own: HazardCurves | None,
    ) -> None:
        """`own` holds the listed names' curves, and is None for equal names."""
        self._quotes, self._contracts, self._pool, self._own = quotes, contracts, pool, own
        legs = [contracts.legs(quote.maturity) for quote in quotes]
        self._order = sorted(range(len(legs)), key=lambda position: legs[position].schedule.maturity)
        self._legs = [legs[position] for position in self._order]
        self._maturities = np.array([leg.schedule.maturity for leg in self._legs])
        self._coupons = np.array([quotes[position].coupon for position in self._order])
        self._upfronts = np.array([quotes[position].upfront for position in self._order])

    def build(self, shape: str) -> HazardCurves:
        if shape == "linear_spread":
            return self._linear_spread()
        if shape == "nelson_siegel":
            return self._nelson_siegel()
        return self._flat_hazard()

    def _flat_hazard(self) -> HazardCurves:
        return self._fit(self._legs, self._coupons, self._upfronts, lambda quote: quote)

    def _linear_spread(self) -> HazardCurves:
        """Hull and White (2008): par spreads linear in maturity, flat before the first, bootstrapped each quarter."""
        contracts, legs, owners = self._contracts, [], []
        for quote, leg in enumerate(self._legs):
            earliest = self._maturities[quote - 1] + _SHORTEST_PIECE if quote else _SHORTEST_PIECE
            periods = np.flatnonzero(leg.schedule.times[:-1] > earliest).tolist()
            legs += [contracts.pool_legs(contracts.convention.shortened(leg.schedule, count)) for count in periods]
            legs.append(leg)
            owners += [quote] * (len(periods) + 1)
        times = [leg.schedule.maturity for leg in legs]
        # An upfront's par spread depends a little on the curve's shape, so the two are settled in turns.
        spreads = self._par_spreads(self._flat_hazard()) if self._upfronts.any() else self._coupons
        for _ in range(50):
            curve = self._fit(
                legs, np.interp(times, self._maturities, spreads), np.zeros(len(legs)), owners.__getitem__
            )
            previous, spreads = spreads, self._par_spreads(curve)
            if np.abs(spreads - previous).max() < 1e-14:
                return curve
        raise NoSolution("no linear spread curve fits these upfronts; try flat_hazard", "/market/index_curve")

    def _nelson_siegel(self) -> HazardCurves:
        """Eberlein, Frey and von Hammerstein (2008), equation 15: the average hazard to t is r(t) / (1 - R).

        The credit triangle behind it is an approximation, so this curve does not reprice the index exactly.
        """
        if self._own is not None:
            raise InvalidInput("nelson_siegel is for a pool given by size, not by names", "/market/index_curve")
        if len(self._legs) < 4:
            raise MissingData("nelson_siegel has four parameters, and needs four index quotes", "/market/index_quotes")
        spreads = self._par_spreads(self._flat_hazard()) if self._upfronts.any() else self._coupons
        spread_at = _fit_nelson_siegel(self._maturities, spreads)
        knots = np.arange(1, 96 * (MAX_MATURITY_YEARS + 1)) / 96
        hazards = np.diff(spread_at(knots) * knots, prepend=0) * 96 / (1 - self._pool.recovery)
        if hazards.min() < -1e-12:
            raise NoSolution(
                f"the Nelson-Siegel curve through these quotes needs a negative hazard rate after "
                f"{knots[np.argmax(hazards < -1e-12)]:.1f} years; try flat_hazard",
                "/market/index_curve",
            )
        return HazardCurves(knots, np.maximum(hazards, 0)[None])

    def _fit(self, legs: list[Legs], coupons: Array, upfronts: Array, owner: Callable[[int], int]) -> HazardCurves:
        pool = self._pool
        try:
            if self._own is None:
                return bootstrap(legs, coupons[None], upfronts[None], np.array([pool.recovery]))
            return scale_to_quotes(self._own, pool.weights, pool.recoveries, legs, coupons, upfronts)
        except Unreachable as failure:
            position = self._order[owner(failure.quote)]
            quote = self._quotes[position]
            drift = " (a negative drift, in a jump model)" if failure.too_low else ""
            raise NoSolution(
                f"no curve fits the {quote.maturity} index quote ({quote.unit} {quote.value:g}): "
                f"{failure.reason}{drift}",
                f"/market/index_quotes/{position}/{quote.unit}",
            ) from None

    def _par_spreads(self, curve: HazardCurves) -> Array:
        """The quotes as par spreads, on the annuities of `curve`."""
        curves, weights = (curve, np.ones(1)) if self._own is None else (self._own.scaled(curve), self._pool.weights)
        annuities = [weights @ (1 - curves.default_probabilities(leg.times)) @ leg.annuity for leg in self._legs]
        return self._coupons + self._upfronts / np.array(annuities)


def _fit_nelson_siegel(times: Array, spreads: Array) -> Callable[[Array], Array]:
    """Least squares, with neither end of the curve negative. For a given decay time the problem is linear."""

    def basis(at: Array, log_decay: float) -> Array:
        x = at / np.exp(log_decay)
        slope = -np.expm1(-x) / x
        hump = slope - np.exp(-x)
        return np.column_stack([1 - slope, slope, hump, -hump])

    def miss(log_decay: float) -> float:
        return float(nnls(basis(times, log_decay), spreads)[1])

    grid = np.linspace(np.log(0.3), np.log(15), 25)
    best = int(np.argmin([miss(point) for point in grid]))
    bracket = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    log_decay = float(minimize_scalar(miss, bounds=bracket, method="bounded", options={"xatol": 1e-10}).x)
    coefficients = nnls(basis(times, log_decay), spreads)[0]
    return lambda at: basis(at, log_decay) @ coefficients
