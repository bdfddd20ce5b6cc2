"""One series' trades revalued under each past day's changes."""

import datetime as dt
from functools import cached_property

from pricing_core.books.history import PastDay, changed
from pricing_core.books.holdings import Holding, needing_a_model
from pricing_core.books.marks import DatedMarket, refitting
from pricing_core.calibration.quotes import QuoteBook
from pricing_core.cautions import Caution
from pricing_core.errors import PricingError
from pricing_core.losses.model import Model
from pricing_core.market.moves import VolatilityMove
from pricing_core.market.state import MarketState
from pricing_core.models.fitted import CalibrationResult
from pricing_core.products.book import Book
from pricing_core.run import Run, Simulation
from pricing_core.values import Array

_NOT_REFITTED = Caution(
    "correlation-held",
    "The model was given as parameters and not as a fit, so past changes in the tranche quotes are not applied.",
)
_OWN_QUOTES = Caution(
    "own-quote-held", "A swap that carries its own quote has no history, so only past changes in rates move it."
)


class Replay:
    """`pairs` has each past day's market with the one before it. Days are independent, and may run in any order."""

    def __init__(
        self, holding: Holding, pairs: dict[dt.date, tuple[DatedMarket, DatedMarket]], simulation: Simulation
    ) -> None:
        self.holding, self.pairs, self._run = holding, pairs, Run(simulation)
        trades = [trade.struck(holding.results[place]) for place, trade in holding.live.items()]
        self._book, self._has_options = Book(holding.market, trades), any(trade.has_volatility for trade in trades)
        self._model = holding.model if needing_a_model(holding.live) else None
        self._fit = holding.fit if self._model is not None and isinstance(holding.fit, CalibrationResult) else None
        holding.warn([_NOT_REFITTED] * (self._model is not None and self._fit is None))
        holding.warn([_OWN_QUOTES] * any(trade.own_tenors for trade in trades))
        # The same refit on the unmoved market, so that a fit which had not quite come to rest shows as no P&L.
        self._model = self._refitted(holding.market) or self._model
        self._base = self._value(self._book, self._model)

    def pnl(self, date: dt.date) -> tuple[float, bool]:
        """The change in value, and whether the model had to be held because it could not be refitted."""
        if date not in self.pairs:
            return 0.0, False
        day = PastDay.between(*(MarketState(dated.read()) for dated in self.pairs[date]))
        market = day.apply(self.holding.market)
        book = self._book.after(day, market)[0]
        if self._has_options:
            book = book.after(VolatilityMove(factor=day.volatility_ratio), market)[0]
        refitted = self._refitted(self._requoted(day, market)) if self._fit is not None else self._model
        return self._value(book, refitted or self._model) - self._base, refitted is None and self._fit is not None

    def _requoted(self, day: PastDay, market: MarketState) -> MarketState:
        """`market`, in which the tranche quotes that have no history move as today's model says."""
        changes = day.tranche_changes(self.holding.market)
        if None not in changes:
            return market
        implied = (self._model_quotes(market) - self._todays_quotes).tolist()
        quotes = zip(market.tranche_quotes, changes, implied, strict=True)
        return market.replaced(tranche_quotes=[q if seen is not None else changed(q, by) for q, seen, by in quotes])

    @cached_property
    def _todays_quotes(self) -> Array:
        return self._model_quotes(self.holding.market)

    def _model_quotes(self, market: MarketState) -> Array:
        assert self._model is not None
        return QuoteBook(market, market.tranche_quotes).model_quotes(self._model, self._run)[0]

    def _refitted(self, market: MarketState) -> Model | None:
        try:
            return None if self._fit is None else refitting(self._fit, market, self._model).fit(self._run).model
        except PricingError:
            return None

    def _value(self, book: Book, model: Model | None) -> float:
        book.check(model)
        return float(book.value(model, self._run).pv.mean(axis=0).sum())
