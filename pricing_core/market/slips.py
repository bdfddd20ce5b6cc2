"""Signs that a market was not typed as it was meant: slips of unit, and dates that look wrong."""

import datetime as dt
from collections.abc import Collection, Iterator, Sequence

from pricing_core.cautions import Caution
from pricing_core.market import dates
from pricing_core.market.discount import SWAPS
from pricing_core.market.indices import IndexSeries
from pricing_core.market.inputs import Market, Name
from pricing_core.market.quotes import Quote
from pricing_core.market.readings import tenor_drift
from pricing_core.market.schedule import convention

_LEAST_SPREAD_BP = 1.0
_LARGEST_COUPON_IN_PERCENT = 5.0
_USUAL_RATES = (-0.03, 0.15)
_FURTHEST_MARKET_YEARS = 10
FURTHEST_MATURITY_YEARS = 19


def market_warnings(market: Market, series: IndexSeries | None) -> tuple[Caution, ...]:
    """The warnings of a market whose coupons and currency have been filled in."""
    names = [name for name in (market.pool and market.pool.names) or () if not name.default]
    with_coupons = [name for name in names if name.running_bp is not None and name.quotes]
    return (
        *_spreads(market, names),
        *_coupons([*market.index_quotes, *market.tranche_quotes, *with_coupons]),
        *_strikes(market),
        *_points(market, with_coupons),
        *_rates(market),
        *_dates(market, series),
        *_tenors(market, series),
    )


def _spreads(market: Market, names: Sequence[Name]) -> Iterator[Caution]:
    advice = "Spreads are in basis points: write 58 for 0.58%."
    if low := [q.value for q in market.index_quotes if q.in_bp and 0 < q.value < _LEAST_SPREAD_BP]:
        yield Caution("spread-unit", f"The index is quoted at {low[0]:g} bp, which is far below any market. {advice}")
    if low_names := [name.name for name in names if _all_below_one(name.quotes.values()) and name.form.in_bp]:
        yield Caution("spread-unit", f"Every spread of {_some(low_names)} is below 1 bp. {advice}")
    tranches = [q for q in market.tranche_quotes if q.in_bp]
    if any(q.attach_pct < 10 for q in tranches) and 0 < max(q.value for q in tranches) < 2 * _LEAST_SPREAD_BP:
        yield Caution("spread-unit", f"Every tranche spread is below 2 bp, even for a junior tranche. {advice}")


def _all_below_one(values: Collection[float]) -> bool:
    """And not all zero."""
    for value in values:
        if value >= 1:
            return False
    return any(values)


def _coupons(holders: Sequence[Quote | Name]) -> Iterator[Caution]:
    if low := [each.running_bp for each in holders if 0 < (each.running_bp or 0) <= _LARGEST_COUPON_IN_PERCENT]:
        message = f"A quote has a coupon of {low[0]:g} bp. Coupons are in basis points: write 100 for 1%."
        yield Caution("coupon-unit", message)


def _strikes(market: Market) -> Iterator[Caution]:
    quotes = market.tranche_quotes
    if quotes and max(q.detach_pct for q in quotes) <= 1 and any(q.strikes != (0, 1) for q in quotes):
        message = (
            f"No quoted tranche reaches above 1% of the pool: one is {quotes[0].attach_pct:g}% to "
            f"{quotes[0].detach_pct:g}%. Strikes are in percent: write 3 and 6 for 3-6%."
        )
        yield Caution("strike-unit", message)


def _points(market: Market, names: Sequence[Name]) -> Iterator[Caution]:
    prices = [q.price_pct for q in (*market.index_quotes, *market.tranche_quotes) if q.price_pct is not None]
    if prices and max(prices) < 2:
        yield Caution(
            "upfront-unit", f"Every price is below 2, such as {prices[0]:g}. Prices are in points: par is 100."
        )
    advice = "Upfronts are in points: write 28.5 for 28.5% of the notional."
    tranches = [q for q in market.tranche_quotes if q.upfront_pct]
    if any(q.attach_pct == 0 for q in tranches) and all(abs(q.value) < 1 for q in tranches):
        yield Caution("upfront-unit", f"Every tranche upfront is less than one point, even the equity's. {advice}")
    # One upfront may well be near zero. A whole curve of them, or a high-yield coupon's, seldom is.
    index = [q for q in market.index_quotes if q.upfront_pct]
    if index and _like_fractions([q.value for q in index], index[0].running_bp):
        yield Caution("upfront-unit", f"The index upfront of {index[0].value:g} points is all but zero. {advice}")
    low = [n.name for n in names if n.upfronts_pct and _like_fractions(list(n.quotes.values()), n.running_bp)]
    if low:
        yield Caution("upfront-unit", f"Every upfront of {_some(low)} is all but zero. {advice}")


def _like_fractions(upfronts: Sequence[float], coupon_bp: float | None) -> bool:
    limit = 0.05 if (coupon_bp or 0) < 500 else 0.7 if len(upfronts) > 1 else 0.25
    return 0 < max(map(abs, upfronts)) < limit


def _rates(market: Market) -> Iterator[Caution]:
    discount = market.discount
    rates = [discount.rate] if discount.rate is not None else (discount.zero_rates or discount.ois_rates or {}).values()
    if odd := [rate for rate in rates if not _USUAL_RATES[0] <= rate <= _USUAL_RATES[1]]:
        message = f"The discount curve has a rate of {odd[0]:.0%}. Rates are decimals: write 0.005 for 0.5%."
        yield Caution("rate-unit", message)
    if discount.ois_rates and market.currency not in (None, *SWAPS):
        message = (
            f"The terms of overnight swaps in {market.currency} are not known, so they are read as in USD: spot in "
            "two days, ACT/360. Give zero rates or discount factors to be exact."
        )
        yield Caution("unknown-currency", message)


def _dates(market: Market, series: IndexSeries | None) -> Iterator[Caution]:
    if market.date.year > dt.date.today().year + _FURTHEST_MARKET_YEARS:
        yield Caution("distant-date", f"The market date {market.date} is far in the future. Check its year.")
    own = convention(market.date, market.convention, series=series)
    for quote in (*market.index_quotes, *market.tranche_quotes):
        if not dates.is_tenor(quote.maturity) and (years := own.time(quote.maturity)) > FURTHEST_MATURITY_YEARS:
            message = f"A quote matures on {quote.maturity}, {years:.0f} years after the market date. Check its year."
            yield Caution("distant-date", message)
            break
    if series is not None and market.convention == "isda" and market.date < series.start:
        message = f"Series {series.series} starts on {series.roll_date}, after the market date {market.date}."
        yield Caution("series-not-started", f"{message} Check the series: its tenors count from its own start.")


def _tenors(market: Market, series: IndexSeries | None) -> Iterator[Caution]:
    """One market shows that its series may predate the last roll by an older default, or by tranches in summer."""
    if series is not None:
        return
    pool, roll = market.pool, dates.last_roll(market.date)
    defaults = [*(pool.defaults or ()), *(name.default for name in pool.names or () if name.default)] if pool else []
    older = [default.date for default in defaults if default.date < roll]
    if roll.month == 3 and market.tranche_quotes:  # tranches are issued on the September series
        older.append(roll - dates.DAY)
    if older and (drift := tenor_drift(market, min(older))):
        yield drift


def _some(labels: Sequence[str]) -> str:
    return ", ".join(labels[:3]) + (f" and {len(labels) - 3} more names" if len(labels) > 3 else "")
