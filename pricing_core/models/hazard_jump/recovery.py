"""The default probabilities at which a pool with stochastic recovery still meets its market's quotes.

Recoveries that fall as defaults rise change what the average default costs. A shift of each name's hazard rate, flat
over each quarter, keeps the value of a swap to every quarter up to the last quote.
"""

import functools
from collections.abc import Callable

import numpy as np

from pricing_core.errors import NoSolution
from pricing_core.market.hazard import HazardCurves
from pricing_core.market.legs import Legs
from pricing_core.market.state import MarketState
from pricing_core.models.hazard_jump.dynamics import Dynamics
from pricing_core.models.hazard_jump.jumps import rates_before
from pricing_core.values import Array

_SHORTEST_PIECE = 0.1
_NUDGE = 1e-7


class _Swaps:
    """The swaps whose values are kept, as weights shaped (swaps, times)."""

    def __init__(self, market: MarketState) -> None:
        quotes = market.index_quotes
        terms = [quote.maturity for quote in quotes] or market.name_quotes.terms
        legs: list[Legs] = []
        for quoted in sorted(map(market.legs, terms), key=lambda leg: leg.schedule.maturity):
            earliest = (legs[-1].schedule.maturity if legs else 0) + _SHORTEST_PIECE
            counts = np.flatnonzero(quoted.times[:-1] > earliest).tolist()
            legs += [market.pool_legs(market.convention.shortened(quoted.schedule, n)) for n in counts]
            legs.append(quoted)
        self.maturities = np.array([leg.schedule.maturity for leg in legs])
        self.times = np.unique(np.concatenate([leg.times for leg in legs]))
        self.protection, self.annuity = np.zeros((2, len(legs), len(self.times)))
        for swap, leg in enumerate(legs):
            places = np.searchsorted(self.times, leg.times)
            self.protection[swap, places], self.annuity[swap, places] = leg.protection, leg.annuity
        self.coupons = None
        """The coupons of the index's quotes, interpolated. Without index quotes each name takes its own par spreads."""
        if quotes:
            points = sorted((market.legs(quote.maturity).schedule.maturity, quote.coupon) for quote in quotes)
            self.coupons = np.interp(self.maturities, *np.array(points).T)[None]


_swaps = functools.lru_cache(maxsize=2)(_Swaps)


@np.errstate(over="ignore", invalid="ignore")  # a search that runs away is refused below
def refitted(
    market: MarketState, curves: HazardCurves, horizon: float, build: Callable[[HazardCurves, float], Dynamics]
) -> HazardCurves:
    """The curves that replace `curves` up to the horizon. `build` gives the model on trial curves, up to a time."""
    swaps = _swaps(market)
    count = min(int(np.searchsorted(swaps.maturities, horizon - 1e-9)) + 1, len(swaps.maturities))
    ends = swaps.maturities[:count]
    kept = swaps.times <= ends[-1]
    times, protection, annuity = swaps.times[kept], swaps.protection[:count, kept], swaps.annuity[:count, kept]
    exposures = np.clip(times[:, None] - np.append(0.0, ends[:-1]), 0, np.diff(ends, prepend=0))
    knots = np.union1d(curves.knots, ends)
    rates, pieces = rates_before(curves, knots), np.searchsorted(ends[:-1], knots - 1e-9)

    defaults = curves.default_probabilities(times)
    losses = (1 - market.pool.recoveries[: len(defaults), None]) * defaults
    coupons = (losses @ protection.T) / ((1 - defaults) @ annuity.T) if swaps.coupons is None else swaps.coupons
    coupons = coupons[:, :count]
    targets = losses @ protection.T + coupons * (defaults @ annuity.T)

    def expected_losses(dynamics: Dynamics, probabilities: Array, cumulative: Array) -> Array:
        conditional = dynamics.conditional(cumulative, probabilities)
        severities = 1 - dynamics.recoveries(probabilities, conditional)
        return np.einsum("tl,trl->rt", probabilities, conditional * severities)

    shifts = np.zeros((len(defaults), count))
    for _ in range(60):
        trial = HazardCurves(knots, rates + shifts[:, pieces])
        dynamics = build(HazardCurves(knots, np.maximum(trial.hazards, 0)), max(horizon, ends[-1]))
        probabilities, cumulative = dynamics.probabilities(times), trial.cumulative(times)
        losses = expected_losses(dynamics, probabilities, cumulative)
        gaps = losses @ protection.T - coupons * (np.expm1(-cumulative) @ annuity.T) - targets
        if np.abs(gaps).max() < 1e-13:
            if trial.hazards.min() < -1e-10:
                break
            return dynamics.curves
        # Newton's method, with each name's loss moving as it does when all names move together.
        nudge = _NUDGE * (cumulative + 1e-9)
        loss_slopes = (expected_losses(dynamics, probabilities, cumulative + nudge) - losses) / nudge
        slopes = protection * loss_slopes[:, None] + coupons[:, :, None] * annuity * np.exp(-cumulative)[:, None]
        try:
            shifts -= np.linalg.solve(slopes @ exposures, gaps[:, :, None])[:, :, 0]
        except np.linalg.LinAlgError:
            break
        if not np.abs(shifts).max() < 5:
            break
    raise NoSolution(
        "no positive drift meets the market's quotes when recoveries fall this fast; lower recovery_decay",
        "/model/parameters/recovery_decay",
    )
