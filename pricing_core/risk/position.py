"""A book with its market and model, which moves carry along together."""

import copy
from collections.abc import Collection, Mapping, Sequence
from typing import Any, Self

import numpy as np
from pydantic import ValidationError

from pricing_core.errors import InvalidInput
from pricing_core.losses.model import Model, has_own_marginals
from pricing_core.market.moves import DefaultMove, Move, TimeMove
from pricing_core.market.state import MarketState
from pricing_core.products.book import Book
from pricing_core.products.catalogue import Trade
from pricing_core.products.valuer import Valuation
from pricing_core.risk.one_skew import for_bumps
from pricing_core.risk.survivors import without_news
from pricing_core.run import Run
from pricing_core.values import Array


class Position:
    """Every method that changes something returns a new position. None among `trades` is one that has ended."""

    def __init__(self, market: MarketState, trades: Sequence[Trade | None], model: Model | None) -> None:
        self.book, self.model = Book(market, trades), model
        self.cash: Array = np.zeros(len(trades))
        """What moves have paid each trade's holder."""

    def struck(self, run: Run) -> tuple["Position", Valuation]:
        """With every term that depends on the price fixed at today's, such as a par coupon. Also today's valuation."""
        self.book.check(self.model)
        valuation, trades = self.book.value(self.model, run.part(0, 0.5)), self.book.trades
        if all(trade is None or trade.is_struck for trade in trades):
            return self, valuation
        prices = valuation.results()
        struck = [trade and trade.struck(price) for trade, price in zip(trades, prices, strict=True)]
        position = Position(self.market, struck, self.model)
        return position, Valuation(position.pv(run.part(0.5, 1)), lambda: prices, valuation.warnings)

    @property
    def market(self) -> MarketState:
        return self.book.market

    @property
    def has_own_marginals(self) -> bool:
        """Whether the model's parameters, and not the market's curves, set the default probabilities."""
        return has_own_marginals(self.model, self.market)

    @property
    def simulated(self) -> bool:
        return self.model is not None and self.model.simulated and self.book.needs_model

    def pv(self, run: Run) -> Array:
        """Shaped (batches, trades), `cash` included."""
        self.book.check(self.model)
        return self.book.value(self.model, run).pv + self.cash

    def moved(self, *moves: Move, news: bool = False) -> Self:
        """After each move in turn. With `news`, a default also moves the survivors, in a model that has that effect."""
        position = self
        for move in moves:
            position = position._after(move, news)
        return position

    def _after(self, move: Move, news: bool) -> Self:
        market, other = self.market, copy.copy(self)
        other.book, paid = self.book.after(move, move.apply(market))
        other.cash = self.cash + paid
        if self.model is not None and isinstance(move, TimeMove):
            other.model = self.model.aged(market.convention, move.days)
        elif self.model is not None and isinstance(move, DefaultMove):
            row = move.row(market)
            other.model = self.model.after_default(market, row) if news else without_news(self.model, market, row)
        return other

    def only(self, kept: Collection[int]) -> "Position":
        """With every other trade worth nothing."""
        keep = set(kept)
        return Position(self.market, [t if k in keep else None for k, t in enumerate(self.book.trades)], self.model)

    def held(self) -> Self:
        """With whatever the model derives from this market fixed, so that a move changes only what it names."""
        if self.model is None or not self.book.needs_model:
            return self
        return self.with_model(self.model.held(self.market))

    def quickened(self) -> Self:
        """With the model in its quickest form. Take changes from this position's own value, if it is a new one."""
        model = self.model and for_bumps(self.model, self.book)
        return self if model is self.model else self.with_model(model)

    def with_model(self, model: Model | None) -> Self:
        other = copy.copy(self)
        other.model = model
        return other

    def with_parameters(self, parameters: Mapping[str, Any]) -> Self:
        if self.model is None:
            raise InvalidInput("there is no model whose parameters could change")
        try:
            return self.with_model(self.model.model_validate({**self.model.model_dump(), **parameters}))
        except ValidationError as error:
            first = error.errors()[0]
            raise InvalidInput(f"{'.'.join(map(str, first['loc'])) or 'parameters'}: {first['msg']}") from None


def difference(after: Array, before: Array) -> Array:
    """Of values shaped (batches, trades): batch by batch, unless a move has changed the number of batches."""
    return after - before if len(after) == len(before) else after.mean(axis=0, keepdims=True) - before
