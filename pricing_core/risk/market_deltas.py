"""The deltas that the market would recognise: the dealers', or else base correlation's."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pricing_core.cautions import Caution
from pricing_core.errors import PricingError
from pricing_core.losses.model import Model
from pricing_core.market.quotes import TrancheQuote
from pricing_core.market.state import MarketState
from pricing_core.models.base_correlation import BaseCorrelation
from pricing_core.models.base_correlation.bootstrap import bootstrap
from pricing_core.models.base_correlation.equation import equations
from pricing_core.models.base_correlation.surface import BasePoint
from pricing_core.models.gaussian_copula.pool import CopulaSettings
from pricing_core.products.catalogue import Trade
from pricing_core.products.results import TradeResult
from pricing_core.products.valuer import standard_error
from pricing_core.risk.credit import CreditMoves
from pricing_core.risk.hedges import IndexHedges, describe, quoted_contract
from pricing_core.risk.position import Position, difference
from pricing_core.run import Run
from pricing_core.values import PCT, Array

_FAR_SHARE, _FAR_GAP = 0.3, 0.2  # a delta is far when it is off by both this share of the market's, and this much
_MOST_CHECKING_SECONDS = 3.0
_ANSWERS_TO_A_QUOTE = 10


@dataclass(frozen=True)
class Skews:
    """Base correlations for some tranche quotes, as far up each maturity as they can be bootstrapped."""

    settings: CopulaSettings
    model: BaseCorrelation | None
    correlations: dict[TrancheQuote, float]
    priced: list[TrancheQuote]
    """The quotes whose tranches these correlations price."""
    failures: list[PricingError]

    @classmethod
    def of(
        cls, market: MarketState, quotes: Sequence[TrancheQuote], settings: CopulaSettings | None, run: Run
    ) -> "Skews":
        """Without `settings`, recovery is fixed, or stochastic if that reaches more of the quotes."""
        if settings is None:
            fixed = cls.of(market, quotes, CopulaSettings(), run.part(0, 0.5))
            if not fixed.failures:
                return fixed
            stochastic = cls.of(market, quotes, CopulaSettings(stochastic_recovery=True), run.part(0.5, 1))
            return stochastic if len(stochastic.priced) > len(fixed.priced) else fixed
        correlations, priced, failures = {}, [], []
        reached: dict[float, float] = {}
        for step in bootstrap(market, equations(market, quotes, settings), run):
            quote, time = step.quote, market.convention.maturity_time(step.quote.maturity)
            if step.failure is not None:
                failures.append(step.failure)
            elif step.correlation is not None:
                correlations[quote], reached[time] = step.correlation, quote.detach_pct
            if step.failure is None and quote.attach_pct <= reached.get(time, market.pool.past_loss / PCT):
                priced.append(quote)
        points = tuple(
            BasePoint(maturity=quote.maturity, detach_pct=quote.detach_pct, correlation=correlation)
            for quote, correlation in correlations.items()
        )
        model = BaseCorrelation(points=points, **settings.model_dump()) if points else None
        return cls(settings, model, correlations, priced if points else [], failures)

    @staticmethod
    def seconds(market: MarketState, quotes: Sequence[TrancheQuote], settings: CopulaSettings | None) -> float:
        found = equations(market, quotes, settings or CopulaSettings())
        return _ANSWERS_TO_A_QUOTE * sum(equation.seconds() for equation in found)


@dataclass(frozen=True)
class Deltas:
    """Of some trades under one model, each with its price."""

    values: Array
    """NaN where there is none."""
    standard_errors: Array
    prices: list[TradeResult]

    @classmethod
    def of(cls, market: MarketState, trades: Sequence[Trade], model: Model | None, run: Run) -> "Deltas":
        """Every trade must have a coupon, and be one unit of protection bought."""
        hedges, count = IndexHedges(market, trades), len(trades)
        position, valuation = Position(market, [*trades, *hedges.indices], model).struck(run.part(0, 0.5))
        moved = CreditMoves(position.held(), run.part(0.5, 0.5)).moved(1.0)
        cs01 = difference(moved.pv(run.part(0.5, 1)), valuation.pv)
        mean, errors = cs01.mean(axis=0), standard_error(cs01)
        deltas, noise = (hedges.notionals(each[:count], mean[count:]) for each in (mean, errors))
        return cls(deltas, noise, valuation.results()[:count])


def market_deltas(market: MarketState, quotes: Sequence[TrancheQuote], model: Model | None, run: Run) -> Array:
    """Each quote's dealer's delta, or else base correlation's, or else NaN. `model` serves if it is that model."""
    deltas = {quote: quote.delta for quote in quotes if quote.delta is not None}
    lacking = [quote for quote in quotes if quote.delta is None]
    if lacking and not isinstance(model, BaseCorrelation):
        skews = Skews.of(market, _of_same_maturities(market, lacking), None, run.part(0, 0.8))
        model, lacking = skews.model, [quote for quote in lacking if quote in skews.priced]
    if lacking:
        contracts = [quoted_contract(market, quote) for quote in lacking]
        deltas.update(zip(lacking, Deltas.of(market, contracts, model, run.part(0.8, 1)).values.tolist(), strict=True))
    return np.array([deltas.get(quote, np.nan) for quote in quotes])


def far_deltas(market: MarketState, trades: Sequence[Trade], model: Model, run: Run) -> list[Caution]:
    """A warning if the model's delta is far from the market's on a quoted tranche that some trade overlaps."""
    quotes = _overlapped(market, trades)
    try:
        lacking = _of_same_maturities(market, [quote for quote in quotes if quote.delta is None])
        if isinstance(model, BaseCorrelation) or Skews.seconds(market, lacking, None) > _MOST_CHECKING_SECONDS:
            quotes = [quote for quote in quotes if quote.delta is not None]
        if not quotes:
            return []
        theirs = market_deltas(market, quotes, None, run.part(0, 0.5))
        ours = Deltas.of(market, [quoted_contract(market, quote) for quote in quotes], model, run.part(0.5, 1))
    except PricingError:  # the market gives nothing to compare with
        return []
    return far_from(quotes, ours.values, theirs, model.type_name, ours.standard_errors)


def far_from(
    quotes: Sequence[TrancheQuote], ours: Array, theirs: Array, model_type: str, noise: Array | float = 0.0
) -> list[Caution]:
    """One warning that names each quote whose delta is far from the market's, or none."""
    far = np.abs(ours - theirs) > np.maximum(_FAR_SHARE * np.abs(theirs), _FAR_GAP) + 3 * noise
    gaps = [
        f"{describe(quotes[k])} has {ours[k]:.2f} where "
        f"{'base correlation' if quotes[k].delta is None else 'the dealer'} has {theirs[k]:.2f}"
        for k in np.flatnonzero(far).tolist()
    ]
    if not gaps:
        return []
    message = f"The deltas of {model_type} are far from the market's: {'; '.join(gaps)}."
    return [Caution("delta-far-from-market", f"{message} The measure quotes gives a market_delta for any trade.")]


def _of_same_maturities(market: MarketState, quotes: Sequence[TrancheQuote]) -> list[TrancheQuote]:
    time = market.convention.maturity_time
    times = {time(quote.maturity) for quote in quotes}
    return [quote for quote in market.tranche_quotes if time(quote.maturity) in times]


def _overlapped(market: MarketState, trades: Sequence[Trade]) -> list[TrancheQuote]:
    """The tranche quotes that share some strikes with a trade, at the quoted maturity nearest to the trade's."""
    if not market.tranche_quotes:
        return []
    times = np.array([market.convention.maturity_time(quote.maturity) for quote in market.tranche_quotes])
    attach, detach = np.array([quote.strikes for quote in market.tranche_quotes]).T
    by_term: dict[str, list[tuple[float, float]]] = {}
    for trade in trades:
        if trade.strikes_pct is not None:
            by_term.setdefault(trade.maturity, []).append(trade.strikes_pct)
    chosen = np.zeros(len(times), dtype=bool)
    for term, strikes in by_term.items():
        low, high = np.array(strikes).T[:, :, None]
        nearest = times[np.argmin(np.abs(times - market.convention.maturity_time(term)))]
        chosen |= (times == nearest) & ((low < detach) & (high > attach)).any(axis=0)
    return [market.tranche_quotes[k] for k in np.flatnonzero(chosen)]
