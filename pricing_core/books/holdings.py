"""One series' trades on one day. A trade that cannot be priced is set aside with its reason, and stops no other."""

import datetime as dt
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar

from pricing_core.books.marks import Mark, describe, refitting
from pricing_core.books.trades import BookedTrade, SeriesKey
from pricing_core.cautions import prefixed
from pricing_core.errors import PricingError, Unsupported
from pricing_core.losses.model import Model
from pricing_core.market.state import MarketState
from pricing_core.models.fitted import CalibrationResult, ModelOrFit, model_of
from pricing_core.models.registry import MODELS
from pricing_core.models.warrant import Warrant
from pricing_core.products.book import Book
from pricing_core.products.catalogue import VALUERS
from pricing_core.products.results import TradeResult
from pricing_core.reports import Report
from pricing_core.run import Run, Simulation

Status = Literal["live", "ended", "not_yet_traded", "unpriced"]
Trades = Mapping[int, BookedTrade]
"""By their positions in the book."""

_T = TypeVar("_T")
_WITHOUT_A_MODEL = {"index", *(kind for kind, valuer in VALUERS.items() if valuer.ability is None)}
_NO_COUPON = 'It has no coupon, and so no value. Give running_bp, which may be "standard".'


def each_that_works(
    trades: Trades, attempt: Callable[[list[BookedTrade]], Sequence[_T]]
) -> tuple[dict[int, _T], dict[int, str]]:
    """What `attempt` gives each trade, or else why it refuses. Trades are tried together, and split on a refusal."""
    answers: dict[int, _T] = {}
    reasons: dict[int, str] = {}
    pending = [list(trades)] if trades else []
    while pending:
        places = pending.pop()
        try:
            answers.update(zip(places, attempt([trades[place] for place in places]), strict=True))
        except PricingError as refusal:
            kinds: dict[str, list[int]] = {}
            for place in places:
                kinds.setdefault(trades[place].type, []).append(place)
            of_the_kind = refusal.pointer == "/model" or (
                isinstance(refusal, Unsupported) and refusal.pointer.endswith("/type")
            )
            if len(kinds) > 1:
                pending += kinds.values()
            elif len(places) == 1 or of_the_kind:
                reasons.update(dict.fromkeys(places, refusal.message))
            else:
                pending += [places[: len(places) // 2], places[len(places) // 2 :]]
    return dict(sorted(answers.items())), reasons


def checked_book(market: MarketState, trades: Sequence[BookedTrade], model: Model | None) -> Book:
    book = Book(market, trades)
    book.check(model, MODELS.values())
    return book


@dataclass(eq=False)
class Holding:
    """Every trade given is in one of `live`, `ended`, `untraded` and `reasons`."""

    key: SeriesKey
    date: dt.date
    mark: Mark | None
    live: dict[int, BookedTrade] = field(default_factory=dict)
    """As they stand on the day."""
    ended: set[int] = field(default_factory=set)
    untraded: set[int] = field(default_factory=set)
    reasons: dict[int, str] = field(default_factory=dict)
    results: dict[int, TradeResult] = field(default_factory=dict)
    """The values of the `live` trades."""
    fit: ModelOrFit | None = None
    warnings: list[str] = field(default_factory=list)
    assumed: list[str] = field(default_factory=list)

    @classmethod
    def valued(
        cls, key: SeriesKey, date: dt.date, mark: Mark | None, trades: Trades, run: Run, since: dt.date | None = None
    ) -> "Holding":
        """`trades` are booked. One with no trade date is taken as traded on `since`, or else on `date`."""
        holding = cls(key, date, mark)
        running = holding._running(trades)
        if mark is None:
            holding.reasons = dict.fromkeys(running, f"There is no market for {describe(key)} on {date}.")
        elif running:
            holding._value(mark, running, run, since)
        return holding

    @property
    def market(self) -> MarketState:
        assert self.mark is not None
        return self.mark.state

    @property
    def model(self) -> Model | None:
        return None if self.fit is None else model_of(self.fit)

    def status(self, place: int) -> dict[str, Any]:
        """The fields of a result that say what became of a trade."""
        if place in self.reasons:
            return {"status": "unpriced", "reason": self.reasons[place]}
        return {"status": "live" if place in self.live else "ended" if place in self.ended else "not_yet_traded"}

    def fit_used(self) -> list[dict[str, Any]]:
        if self.mark is None or self.model is None or not self.live:
            return []
        place = {"index": self.key[0], "series": self.key[1], "date": self.date}
        return [place | {"type": self.model.type_name, "on_the_spot": self.mark.given is None}]

    def set_aside(self, reasons: Mapping[int, str]) -> None:
        self.reasons.update(reasons)
        for place in reasons:
            self.live.pop(place, None)
            self.results.pop(place, None)

    def warn(self, warnings: Sequence[str] | None) -> None:
        self.warnings += prefixed(f"{describe(self.key)} on {self.date}", warnings)

    def _running(self, trades: Trades) -> dict[int, BookedTrade]:
        """The trades that need the day's market."""
        today = str(self.date)
        for place, trade in trades.items():
            if trade.trade_date is not None and trade.trade_date > self.date:
                self.untraded.add(place)
            elif trade.maturity <= today or getattr(trade, "expiry", today) < today:
                self.ended.add(place)
        return {k: trade for k, trade in trades.items() if k not in self.untraded and k not in self.ended}

    def _value(self, mark: Mark, trades: Trades, run: Run, since: dt.date | None) -> None:
        standing, self.reasons = each_that_works(trades, lambda some: standing_on(mark.state, some, since))
        self.ended.update(place for place, trade in standing.items() if trade is None)
        self.live = {place: trade for place, trade in standing.items() if trade is not None}
        self.fit = mark.given
        if self.fit is None:
            self._fit_on_the_spot(mark, run.part(0, 0.5))
        model = self.model
        warnings: list[str] = []

        def results(some: list[BookedTrade]) -> list[TradeResult]:
            valuation = checked_book(mark.state, some, model).value(model, run.part(0.5, 1))
            warnings.extend(valuation.warnings)
            return valuation.results()

        self.results, reasons = each_that_works(self.live, results)
        unstruck = [k for k, result in self.results.items() if result.pv is None or math.isnan(result.pv)]
        self.set_aside(reasons | dict.fromkeys(unstruck, _NO_COUPON))
        if self.live:
            book = Book(mark.state, list(self.live.values()))
            self.warn(Warrant(mark.state, self.fit).signed(Report().warned(*warnings), book).warnings)
            self.assumed = [f"{describe(self.key)}: {sentence}" for sentence in mark.state.assumed]

    def _fit_on_the_spot(self, mark: Mark, run: Run) -> None:
        if needy := needing_a_model(self.live):
            try:
                self.fit = mark.fit(run)
            except PricingError as refusal:
                self.set_aside(dict.fromkeys(needy, f"No model could be fitted to its market: {refusal.message}"))


def standing_on(market: MarketState, trades: Sequence[BookedTrade], since: dt.date | None) -> list[BookedTrade | None]:
    """What booked trades have become by a market's date."""
    return [trade.as_of(market, trade.trade_date or since) for trade in trades]


def needing_a_model(trades: Trades) -> list[int]:
    return [place for place, trade in trades.items() if trade.type not in _WITHOUT_A_MODEL]


def seconds_to_value(mark: Mark | None, trades: Trades, simulation: Simulation) -> tuple[float, float]:
    """Rough times to fit a mark's model, and to price `trades` once, whether or not the fit is given."""
    if mark is None or not trades:
        return 0.0, 0.0
    pricing = 5e-3 + 5e-5 * len(trades)
    if not needing_a_model(trades):
        return 0.0, pricing
    try:
        if mark.given is None:
            fitting = mark.fitting().seconds
            return fitting, pricing + fitting * min(0.1 + len(trades) / 200, 1)
        running = [trade for trade in trades.values() if trade.on_series and trade.maturity > str(mark.market.date)]
        book = Book(mark.state, standing_on(mark.state, running, None) or [None])
        pricing += book.seconds(model_of(mark.given), simulation)
        return refitting(mark.given, mark.state).seconds if isinstance(mark.given, CalibrationResult) else 0.0, pricing
    except PricingError:  # the run will say why
        return 0.0, pricing
