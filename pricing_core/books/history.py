"""Past days' changes in a market, as moves that can be applied to today's."""

import datetime as dt
import itertools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pricing_core.books.marks import DatedMarket
from pricing_core.errors import PricingError
from pricing_core.market.dates import DAYS_PER_YEAR
from pricing_core.market.discount import DiscountCurve
from pricing_core.market.indices import find_family
from pricing_core.market.moves import Move
from pricing_core.market.option_surface import option_surface
from pricing_core.market.quotes import Quote, TrancheQuote
from pricing_core.market.state import MarketState
from pricing_core.values import Array

_LEAST_SHARE = 0.1
"""A fall that was possible from a wider level leaves at least this share of today's spread."""


def daily_pairs(
    history: Mapping[int, Sequence[DatedMarket]], index: str, series: int, first: dt.date, last: dt.date
) -> dict[dt.date, tuple[DatedMarket, DatedMarket]]:
    """Each day's market with the one before it, by the later date. The two are always of one series.

    That is `series` where it has both, and otherwise the nearest series of a catalogued index that has.
    """
    nearest = sorted(history, key=lambda other: (abs(other - series), other))
    pairs: dict[dt.date, tuple[DatedMarket, DatedMarket]] = {}
    for other in nearest if find_family(index) else [each for each in nearest if each == series]:
        taken = [(before.date, after.date) for before, after in pairs.values()]
        markets = [market for market in history[other] if first <= market.date <= last]
        for before, after in itertools.pairwise(markets):
            if not any(before.date < end and start < after.date for start, end in taken):
                pairs[after.date] = before, after
    return pairs


@dataclass(frozen=True, eq=False)
class PastDay(Move):
    """The changes from one market to the next.

    Zero rates, index spreads and tranche quotes move by the same amounts, and each name's spreads by the same ratio.
    Defaults are not repeated, and no time passes.
    """

    rates: tuple[DiscountCurve, DiscountCurve]
    index_bp: dict[float, float]
    """By the contract's length in years when its series began."""
    names: dict[str, float]
    usual_ratio: float | None
    """For a name with no history. None if no name has any."""
    tranches: dict[Hashable, float]
    volatility_ratio: float

    @classmethod
    def between(cls, before: MarketState, after: MarketState) -> "PastDay":
        same_pool = before.has_pool and after.has_pool and before.pool.size == after.pool.size
        if before.has_curves and after.has_pool and before.pool.listed is not None:
            for label in set(before.pool.labels) - set(after.pool.labels) if after.pool.listed else ():
                before = before.after_default(before.pool.find(label, ""))
        earlier, later = _index_levels(before), _index_levels(after)
        index = {length: level - earlier[key][1] for key, (length, level) in later.items() if key in earlier}
        # A default moves the tranche quotes by changing the contracts, which is no move of the market.
        quoted = {_contract(before, quote): quote.value for quote in before.tranche_quotes} if same_pool else {}
        now = {_contract(after, quote): quote.value for quote in after.tranche_quotes}
        names = _name_ratios(before, after)
        return cls(
            (before.discount, after.discount),
            index,
            names,
            float(np.median(list(names.values()))) if names else None,
            {key: value - quoted[key] for key, value in now.items() if key in quoted},
            _volatility_ratio(before, after),
        )

    def apply(self, market: MarketState) -> MarketState:
        moved = market.with_rates(market.rates.with_curve(self._discount(market.discount)))
        if not market.has_curves:
            return moved
        credit, elapsed = moved.credit, _years_elapsed(market)
        if self.index_bp:
            lengths, changes = np.array(sorted(self.index_bp.items())).T
            credit = credit.with_index_spreads(
                lambda level, time: _shifted(level, float(np.interp(time + elapsed, lengths, changes)))
            )
        if credit.names is not None:
            usual = self.usual_ratio or _index_ratio(moved, moved.replaced(credit=credit))
            ratios = np.array([self.names.get(label, usual) for label in market.pool.labels])[:, None]
            names = credit.names.with_spreads(lambda levels: levels * ratios)
            credit = replace(credit, names=names) if self.index_bp else credit.holding_factor(credit.pool, names)
        changes_by_quote = zip(market.tranche_quotes, self.tranche_changes(market), strict=True)
        return moved.replaced(credit=credit, tranche_quotes=[changed(q, by or 0.0) for q, by in changes_by_quote])

    def tranche_changes(self, market: MarketState) -> list[float | None]:
        """The change in each of a market's tranche quotes, or None where it was not quoted alike on both days."""
        return [self.tranches.get(_contract(market, quote)) for quote in market.tranche_quotes]

    def _discount(self, today: DiscountCurve) -> DiscountCurve:
        before, after = self.rates
        times = (today if len(today.times) > 3 else after).times[:-1]  # a flat rate has no points to move
        return DiscountCurve.through(times.tolist(), np.log(today(times) * after(times) / before(times)).tolist())


def changed(quote: TrancheQuote, change: float) -> TrancheQuote:
    return quote.with_value(_shifted(quote.value, change) if quote.in_bp else quote.value + change)


def _shifted(spread_bp: float, change: float) -> float:
    return max(spread_bp + change, _LEAST_SHARE * spread_bp)


def _years_elapsed(market: MarketState) -> float:
    start = market.convention.series_start
    return 0.0 if start is None else (market.date - start).days / DAYS_PER_YEAR


def _length(market: MarketState, quote: Quote) -> float:
    return market.convention.maturity_time(quote.maturity) + _years_elapsed(market)


def _tenor(market: MarketState, quote: Quote) -> Hashable:
    """Alike for the same tenor of different series."""
    return quote.maturity if market.convention.series_start is None else round(4 * _length(market, quote))


def _contract(market: MarketState, quote: Quote) -> Hashable:
    return _tenor(market, quote), quote.strikes, quote.unit, quote.running_bp


def _index_levels(market: MarketState) -> dict[Hashable, tuple[float, float]]:
    """Each index quote's length and spread. A par spread and a quoted one are not compared."""
    levels: dict[Hashable, tuple[float, float]] = {}
    for quote in market.index_quotes if market.has_pool else ():
        spread = quote.form.spread_bp(quote.value, quote.coupon, market.flat_quotes(quote.maturity))
        levels[_tenor(market, quote), quote.is_par] = _length(market, quote), float(spread)
    return levels


def _index_ratio(before: MarketState, after: MarketState) -> float:
    earlier, later = (sum(level for _, level in _index_levels(each).values()) for each in (before, after))
    return later / earlier if earlier else 1.0


def _name_ratios(before: MarketState, after: MarketState) -> dict[str, float]:
    if not all(market.has_pool and market.has_name_spreads for market in (before, after)):
        return {}
    one, other = before.name_quotes, after.name_quotes
    terms = [term for term in other.terms if term in one.terms]
    labels = sorted(set(one.pool.labels) & set(other.pool.labels))

    def levels(market: MarketState) -> Array:
        quotes = market.name_quotes
        rows, columns = [market.pool.find(label, "") for label in labels], [quotes.terms.index(t) for t in terms]
        return quotes.levels_bp[np.ix_(np.array(rows, dtype=int), np.array(columns, dtype=int))]

    earlier, later = levels(before), levels(after)
    both = np.isfinite(earlier + later)
    sums = zip(labels, earlier.sum(axis=1, where=both).tolist(), later.sum(axis=1, where=both).tolist(), strict=True)
    return {label: new / old for label, old, new in sums if old > 0 and new > 0}


def _volatility_ratio(before: MarketState, after: MarketState) -> float:
    if not (before.option_quotes and after.option_quotes):
        return 1.0
    try:
        earlier, later = (_median_volatilities(market) for market in (before, after))
    except PricingError:
        return 1.0
    ratios = [later[method] / earlier[method] for method in later.keys() & earlier.keys() if earlier[method] > 0]
    return float(np.median(ratios)) if ratios else 1.0


def _median_volatilities(market: MarketState) -> dict[str, float]:
    surface, found = option_surface(market), {}  # type: ignore[var-annotated]
    for smile in (smile for maturity in surface.maturities for smile in surface.smiles(maturity)):
        found.setdefault(smile.method, []).extend(smile.volatilities[np.isfinite(smile.volatilities)].tolist())
    return {method: float(np.median(values)) for method, values in found.items() if values}
