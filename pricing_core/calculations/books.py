"""What the calculations on a book share: their arguments, and the walk through its series."""

import datetime as dt
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any

from pricing_core.books.holdings import Holding, seconds_to_value
from pricing_core.books.marks import DatedMarket, Marks
from pricing_core.books.options import Conversion, Fx
from pricing_core.books.totals import Row, left_out_warning
from pricing_core.books.trades import BookedTrade, Clerk, SeriesKey, TradeBook
from pricing_core.calculations.arguments import MarketLike, ModelLike, as_model, as_state
from pricing_core.calibration.recipe import Recipe
from pricing_core.errors import PricingError
from pricing_core.market.dates import Date
from pricing_core.market.inputs import Currency, Market
from pricing_core.models.fitted import validated
from pricing_core.run import Run, Simulation
from pricing_core.values import Frozen

BookLike = TradeBook | Mapping[str, Any] | Iterable[Any]
MarketsLike = Iterable[MarketLike | tuple[MarketLike, ModelLike | None]]
DateLike = dt.date | str


class _Money(Frozen):
    currency: Currency | None
    fx: Fx | None


class _Day(Frozen):
    date: Date


def as_date(date: DateLike, field: str) -> dt.date:
    try:
        return validated(_Day, {"date": date}).date
    except PricingError as refusal:
        raise type(refusal)(refusal.message, f"/{field}") from None


def _as_book(book: BookLike) -> TradeBook:
    if isinstance(book, TradeBook):
        return book
    return validated(TradeBook, book if isinstance(book, Mapping) else {"trades": list(book)}, "book")


class BookCalculation:
    """Trades with no trade date have their tenors fixed as of `booked_on`."""

    def __init__(
        self,
        book: BookLike,
        markets: MarketsLike,
        booked_on: dt.date,
        model: str | ModelLike | None,
        recipe: Recipe | None,
        simulation: Simulation | None,
        currency: str | None = None,
        fx: Mapping[str, float] | None = None,
    ) -> None:
        self._book, self._booked_on, self._simulation = _as_book(book), booked_on, simulation or Simulation()
        pairs = (each if isinstance(each, tuple) else (each, None) for each in markets)
        given = [DatedMarket(_unread(market), as_model(fit), f"/markets/{k}") for k, (market, fit) in enumerate(pairs)]
        self._marks = Marks(given, model if isinstance(model, str) else as_model(model), recipe)
        self._currencies = {key: self._marks.currency(key) for key in self._book.series}
        money = validated(_Money, {"currency": currency, "fx": fx})
        held = [each for key, each in self._currencies.items() if each or self._marks.latest(key)]
        self._conversion = Conversion(money.currency, money.fx, held)

    @cached_property
    def _clerks(self) -> dict[SeriesKey, Clerk]:
        def market(key: SeriesKey) -> Market | None:
            latest = self._marks.latest(key)
            mark = self._marks.at(key, self._booked_on) or (self._marks.at(key, latest.date) if latest else None)
            return None if mark is None else mark.market

        return {key: Clerk(key, market(key), self._booked_on) for key in self._currencies}

    @cached_property
    def _booking(self) -> tuple[dict[SeriesKey, dict[int, BookedTrade]], dict[int, str]]:
        """Each series' trades with their terms fixed, and the reasons of those whose terms cannot be."""
        series: dict[SeriesKey, dict[int, BookedTrade]] = {key: {} for key in self._currencies}
        reasons = {}
        for place, trade in enumerate(self._book.trades):
            key = trade.series_key
            try:
                series[key][place] = self._clerks[key].booked(trade, "")
            except PricingError as refusal:
                reasons[place] = refusal.message
        return series, reasons

    def _each_series(self, run: Run | None) -> Iterator[tuple[SeriesKey, dict[int, BookedTrade], Run]]:
        run, series = (run or Run()).simulating(self._simulation), self._booking[0]
        for number, (key, trades) in enumerate(series.items()):
            run.report(number / len(series))
            yield key, trades, run.part(number / len(series), (number + 1) / len(series))

    def _seconds(self, date: dt.date, pricings: float, refits: float = 0.0) -> float:
        """For so many pricings of the book and refits of its models, beside any first fits."""
        total = 0.0
        for key, trades in self._booking[0].items():
            mark = self._marks.at(key, date)
            fitting, pricing = seconds_to_value(mark, trades, self._simulation)
            total += (refits + (mark is not None and mark.given is None)) * fitting + pricings * pricing
        return total

    def _rows(self) -> list[Row]:
        """A result for each trade, to be filled in. Those that could not be booked are already `unpriced`."""
        rows: list[Row] = []
        for trade in self._book.trades:
            index, series = key = trade.series_key
            rows.append({"id": trade.id, "index": index, "series": series, "currency": self._currencies[key]})
        for place, reason in self._booking[1].items():
            rows[place].update(status="unpriced", reason=reason)
        return rows

    @staticmethod
    def _notes(rows: Iterable[Row], holdings: Iterable[Holding], *warnings: str) -> dict[str, Any]:
        """The fields that every report on a book has."""
        holdings = list(holdings)
        return {
            "fits": [fit for holding in holdings for fit in holding.fit_used()],
            "warnings": [*left_out_warning(rows), *warnings, *(w for each in holdings for w in each.warnings)] or None,
            "assumed": list(dict.fromkeys(sentence for each in holdings for sentence in each.assumed)) or None,
        }


def _unread(market: MarketLike) -> Market | Mapping[str, Any]:
    return market if isinstance(market, Market | Mapping) else as_state(market).inputs
