"""How well the implied models and base correlation predict a quote that they were not given."""

import numpy as np
from scipy.optimize import brentq

from pricing_core import Market, MarketState, Model, PricingError, Run, calibrate
from pricing_core.calibration.quotes import QuoteBook
from pricing_core.market.inputs import TrancheQuote

IMPLIED_MODELS = ("implied_loss", "implied_factor")


def left_out_errors(market: Market, place: int) -> tuple[float, ...]:
    """The errors of `IMPLIED_MODELS` and then of base correlation, in bid-ask widths. NaN stands for a refusal.

    The hidden tranche is the one at `place` in the shortest maturity.
    """
    hidden = market.tranche_quotes[place]
    rest = market.model_copy(update={"tranche_quotes": tuple(q for q in market.tranche_quotes if q is not hidden)})
    implied = [_implied_error(market, rest, model, hidden) for model in IMPLIED_MODELS]
    # Base correlation gets a second try with stochastic recovery, and the better of its two predictions.
    interpolated = [_interpolated_error(market, place, stochastic) for stochastic in (False, True)]
    best = min((error for error in interpolated if error is not None), key=abs, default=np.nan)
    return tuple(abs(error) / hidden.width for error in (*implied, best))


def _implied_error(market: Market, rest: Market, model: str, hidden: TrancheQuote) -> float:
    try:
        return _error(market, calibrate(rest, model).model, hidden)
    except PricingError:
        return np.nan


def _interpolated_error(market: Market, place: int, stochastic: bool) -> float | None:
    """A bootstrap stops at a gap. So the next tranche's correlation is solved for, with the gap's on the line to it."""
    hidden, above = market.tranche_quotes[place : place + 2]
    try:
        below = market.model_copy(update={"tranche_quotes": market.tranche_quotes[:place]})
        fitted = calibrate(below, "base_correlation", {"stochastic_recovery": stochastic}).model
    except PricingError:
        return None
    known = fitted.model_dump()
    last = known["points"][-1]
    share = (hidden.detach_pct - hidden.attach_pct) / (above.detach_pct - hidden.attach_pct)

    def model(correlation: float) -> Model:
        between = last["correlation"] + share * (correlation - last["correlation"])
        points = [
            last | {"detach_pct": q.detach_pct, "correlation": c} for q, c in ((hidden, between), (above, correlation))
        ]
        return fitted.model_validate(known | {"points": [*known["points"], *points]})

    grid = np.linspace(0.001, 0.999, 30).tolist()
    misses = [_error(market, model(correlation), above) for correlation in grid]
    roots = [
        brentq(lambda correlation: _error(market, model(correlation), above), grid[k], grid[k + 1])
        for k in range(len(grid) - 1)
        if misses[k] * misses[k + 1] <= 0
    ]
    return min((_error(market, model(root), hidden) for root in roots), key=abs, default=None)


def _error(market: Market, model: Model, quote: TrancheQuote) -> float:
    return float(QuoteBook(MarketState(market), [quote]).model_quotes(model, Run())[0][0]) - quote.value
