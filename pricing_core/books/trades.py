"""Trades as a book holds them: each knows its index and series, and is the same contract on every day."""

import datetime as dt
from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Any, Union, get_args

from pydantic import Field, field_validator

from pricing_core.errors import InvalidInput
from pricing_core.market import dates
from pricing_core.market.dates import Date
from pricing_core.market.indices import find_series, index_key
from pricing_core.market.inputs import Discount, IndexName, Market, Series
from pricing_core.market.state import MarketState
from pricing_core.products.catalogue import Trade
from pricing_core.values import Frozen, Label, Real, made_class

MAX_TRADES = 50_000

SeriesKey = tuple[str, int]
"""An index, by the catalogue's key if it has one, and a series."""


class Booking(Frozen):
    """What a book records beside a trade's terms."""

    id: Label
    """Names the trade in results. No two in a book may be alike."""
    index: IndexName
    """With `series`, the market on which the trade is valued. A trade on one name takes a market that lists it."""
    series: Series
    """The number of the series."""
    trade_date: Date | None = None
    """The day on which it was traded. Its tenors count from that day, and before it the trade is left out."""
    traded_upfront_pct: Annotated[Real, Field(ge=-100, le=200)] | None = None
    """The clean upfront that the protection buyer paid, or the price of a bond or an option, in percent of the
    outstanding notional. P&L needs it for the day of the trade."""
    tags: Annotated[tuple[Label, ...], Field(max_length=20)] | None = None
    """Labels of your own to group by, such as a strategy or a trader."""

    @property
    def series_key(self) -> SeriesKey:
        return index_key(self.index), self.series


def _booked_class(product: type[Frozen]) -> Any:
    name = f"Booked{product.__name__}"
    booked = made_class(name, (Booking, product), product.__doc__)
    globals()[name] = booked  # where pickle looks for it
    return booked


if TYPE_CHECKING:
    BookedTrade = Any
else:
    BookedTrade = Annotated[
        Union[tuple(map(_booked_class, get_args(get_args(Trade)[0])))],  # noqa: UP007 - built at run time
        Field(discriminator="type"),
    ]
    """Any trade with the fields of a `Booking`."""


class TradeBook(Frozen):
    """A desk's positions, on any indices and series."""

    trades: Annotated[tuple[BookedTrade, ...], Field(min_length=1, max_length=MAX_TRADES)]
    """Each is a trade as priced, with its `id`, `index` and `series`."""

    @field_validator("trades")
    @classmethod
    def _distinct_ids(cls, trades: tuple[BookedTrade, ...]) -> tuple[BookedTrade, ...]:
        places: dict[str, int] = {}
        for place, trade in enumerate(trades):
            if places.setdefault(trade.id, place) != place:
                raise ValueError(f"trades {places[trade.id]} and {place} have the same id, {trade.id!r}")
        return trades

    @property
    def series(self) -> list[SeriesKey]:
        """The markets that its trades need, in order of first use."""
        return list(dict.fromkeys(trade.series_key for trade in self.trades))

    def spellings(self, key: SeriesKey) -> list[str]:
        """How its trades spell the index of one of `series`."""
        return list(dict.fromkeys(trade.index for trade in self.trades if trade.series_key == key))


def booked(book: TradeBook, today: dt.date, markets: Iterable[Market] = ()) -> TradeBook:
    """`book` with dates for its tenors, and numbers for its standard coupons.

    A trade is fixed as of its `trade_date`, or else the date of its series' market among `markets`, or else `today`.

    >>> trade = {"type": "index", "maturity": "5Y", "running_bp": "standard"}
    >>> book = TradeBook(trades=[trade | {"id": "a", "index": "CDX IG", "series": 45}])
    >>> (fixed,) = booked(book, dt.date(2026, 5, 13)).trades
    >>> fixed.maturity, fixed.running_bp
    ('2030-12-20', 100.0)
    """
    known = {(index_key(market.index or ""), market.series): market for market in markets}
    clerks = {key: Clerk(key, known.get(key), known[key].date if key in known else today) for key in book.series}
    fixed = (clerks[trade.series_key].booked(trade, f"/trades/{k}") for k, trade in enumerate(book.trades))
    return book.model_copy(update={"trades": tuple(fixed)})


class Clerk:
    """Fixes the terms of one series' trades. `market` lends its conventions, and its quotes their coupons."""

    def __init__(self, key: SeriesKey, market: Market | None, today: dt.date) -> None:
        self._key, self._market, self._today = key, market, today
        self._days: dict[dt.date, MarketState] = {}
        self._quoted: MarketState | None = None

    def on(self, date: dt.date) -> MarketState:
        """The series' conventions on a day, with no quotes."""
        if date not in self._days:
            terms = {} if self._market is None else self._market.model_dump(include={"convention", "calendar"})
            index, series = self._key
            self._days[date] = MarketState(Market(index=index, series=series, date=date, discount=_NO_RATES, **terms))
        return self._days[date]

    def booked(self, trade: BookedTrade, pointer: str) -> BookedTrade:
        day = self.on(trade.trade_date or self._assumed_date(trade))
        if trade.expiry_time(day) is not None and not (trade.has_volatility or trade.is_struck):
            raise InvalidInput("A booked option needs its strike.", f"{pointer}/strike_bp")
        if self._market is not None and getattr(trade, "running_bp", None) == "standard":
            self._quoted = self._quoted or MarketState(self._market)
            if trade.maturity_time(day) > day.convention.years(self._market.date):
                trade = trade.resolved(self._quoted, pointer)
        return trade.booked(day, pointer)

    def _assumed_date(self, trade: BookedTrade) -> dt.date:
        """Today, unless the tenor is one of a series' own that has since matured."""
        series = find_series(*self._key)
        if series is None or not trade.on_series or not dates.is_tenor(trade.maturity):
            return self._today
        matured = series.maturity(dates.tenor_parts(trade.maturity)[0]) <= self._today
        return series.start if matured else self._today


_NO_RATES = Discount(rate=0.0)
