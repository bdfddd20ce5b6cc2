"""A book with its market and model, and the ways in which they can be moved."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import ValidationError

from pricing_core.errors import InvalidInput, NoSolution
from pricing_core.losses.model import Model, OwnMargins
from pricing_core.market.dates import DAY
from pricing_core.market.inputs import Discount, IndexQuote, Market, Name
from pricing_core.market.state import MarketState
from pricing_core.products.book import Book
from pricing_core.products.catalogue import Trade
from pricing_core.products.trades import Cds
from pricing_core.run import Run
from pricing_core.values import BP, Array

SpreadMove = Callable[[float, str], float]
"""From a par spread in basis points and its maturity, to the new spread."""


@dataclass(frozen=True, eq=False)
class Position:
    """Every move returns a new position, and leaves all that it does not name as it was."""

    market: MarketState
    trades: tuple[Trade | None, ...]
    """None for a trade that a default has ended."""
    model: Model | None
    cash: Array | float = 0.0
    """What defaults have paid each trade's holder."""

    def pv(self, run: Run) -> Array:
        """Shaped (batches, trades), `cash` included."""
        alive = {k: trade for k, trade in enumerate(self.trades) if trade is not None}
        if not alive:
            return np.zeros((1, len(self.trades))) + self.cash
        book = Book(self.market, list(alive.values()))
        book.check(self.model)
        values = book.value(self.model, run).pv
        pv = np.zeros((len(values), len(self.trades)))
        pv[:, list(alive)] = values
        return pv + self.cash

    @cached_property
    def has_own_margins(self) -> bool:
        return isinstance(self.model, OwnMargins) and self.model.has_own_margins(self.market)

    def only(self, kept: Sequence[int]) -> "Position":
        """The position with every other trade worth nothing."""
        keep = set(kept)
        return replace(self, trades=tuple(trade if k in keep else None for k, trade in enumerate(self.trades)))

    def with_spreads(self, move: SpreadMove) -> "Position":
        """Move the names' spreads, the index's par spreads, and the quoted spread of every `cds`."""

        def moved(spread: float | None, term: str) -> float:
            new = move(spread or 0.0, term)
            if new < 0:
                raise NoSolution(f"this move takes a {term} spread of {spread:g} bp below zero")
            return new

        def name(name: Name) -> Name:
            return name.model_copy(update={"spreads_bp": {t: moved(s, t) for t, s in name.spreads_bp.items()}})

        def cds(trade: Cds) -> Cds:
            return trade.model_copy(update={"quoted_spread_bp": moved(trade.quoted_spread_bp, trade.maturity)})

        quotes = [q.model_copy(update={"spread_bp": moved(q.spread_bp, q.maturity)}) for q in self._index_spreads]
        inputs = _with_names(self.market.inputs, name).model_copy(update={"index_quotes": tuple(quotes)})
        return replace(self, market=MarketState(inputs, self.market.discount), trades=self._quoted_swaps(cds))

    def with_name_spreads(self, shifts_bp: Mapping[str, float]) -> "Position":
        """Move some names' own spreads. The factor between the names and the index stays, so the index moves too."""

        def moved(name: Name) -> Name:
            spreads = {term: spread + shifts_bp.get(name.name, 0.0) for term, spread in name.spreads_bp.items()}
            if min(spreads.values(), default=0) < 0:
                raise NoSolution(f"this move takes a spread of {name.name} below zero")
            return name.model_copy(update={"spreads_bp": spreads}) if name.name in shifts_bp else name

        market = MarketState(_with_names(self.market.inputs, moved), self.market.discount)
        market.index_scale = self.market.index_scale
        return replace(self, market=market)

    def with_rates(self, shift_bp: float) -> "Position":
        """Move every rate in the form in which it was given, and discount factors by their zero rates."""
        shift, inputs, years = BP * shift_bp, self.market.inputs, self.market.convention.years
        ((form, given),) = inputs.discount.model_dump(exclude_none=True).items()
        if form == "rate":
            moved = given + shift
        elif form == "discount_factors":
            moved = {date: factor * math.exp(-shift * years(date)) for date, factor in given.items()}
        else:
            moved = {term: rate + shift for term, rate in given.items()}
        discount = Discount.model_construct(**{form: moved})
        return replace(self, market=MarketState(inputs.model_copy(update={"discount": discount})))

    def with_recoveries(self, shift: float) -> "Position":
        def moved(holder: Any) -> Any:
            if not 0 <= holder.recovery + shift < 1:
                raise NoSolution(f"this move takes a recovery of {holder.recovery:g} outside 0 to 1")
            return holder.model_copy(update={"recovery": holder.recovery + shift})

        inputs = _with_names(self.market.inputs, moved)
        if inputs.pool is not None and inputs.pool.names is None:
            inputs = inputs.model_copy(update={"pool": moved(inputs.pool)})
        return replace(self, market=MarketState(inputs, self.market.discount), trades=self._quoted_swaps(moved))

    def with_parameters(self, parameters: Mapping[str, Any]) -> "Position":
        if self.model is None:
            raise InvalidInput("there is no model whose parameters could change")
        try:
            return replace(self, model=self.model.model_validate({**self.model.model_dump(), **parameters}))
        except ValidationError as error:
            first = error.errors()[0]
            raise InvalidInput(f"{'.'.join(map(str, first['loc'])) or 'parameters'}: {first['msg']}") from None

    def later(self, days: int) -> "Position":
        """Age the trades, with no default. Quotes, and zero rates by time to maturity, stay as they are."""
        inputs, convention = self.market.inputs, self.market.convention
        if convention.name == "isda":  # keep each quote on its contract, should a roll date pass

            def pinned(term: str) -> str:
                return convention.seen_after(days, term, maturity=True)

            def name(name: Name) -> Name:
                return name.model_copy(update={"spreads_bp": {pinned(t): s for t, s in name.spreads_bp.items()}})

            quotes = tuple(
                quote.model_copy(update={"maturity": pinned(quote.maturity)}) for quote in inputs.index_quotes
            )
            inputs = _with_names(inputs, name).model_copy(update={"index_quotes": quotes})
        market = MarketState(inputs.model_copy(update={"date": inputs.date + days * DAY}), self.market.discount)
        trades = tuple(trade and trade.aged(convention, days) for trade in self.trades)
        return Position(market, trades, self.model and self.model.aged(convention, days), self.cash)

    def after_default(self, row: int) -> "Position":
        """One live name defaults now, at its expected recovery."""
        pool = self.market.pool
        if pool.size == 1:
            raise NoSolution("the default of its last name would leave the pool empty")
        outcomes = [(None, 0.0) if trade is None else trade.on_default(pool, row) for trade in self.trades]
        notionals = np.array([0.0 if trade is None else trade.signed_notional for trade in self.trades])
        return Position(
            self.market.after_default(row),
            tuple(trade for trade, _ in outcomes),
            self.model and self.model.after_default(self.market, row),
            self.cash + notionals * [paid for _, paid in outcomes],
        )

    @cached_property
    def _index_spreads(self) -> list[IndexQuote]:
        """The index quotes as the par spreads that give the same curve."""
        market, quotes = self.market, self.market.inputs.index_quotes
        if all(quote.spread_bp is not None for quote in quotes):
            return list(quotes)
        if market.inputs.index_curve == "nelson_siegel":  # it is fitted to the par spreads of the flat-hazard curve
            market = MarketState(market.inputs.model_copy(update={"index_curve": "flat_hazard"}), market.discount)
        return [
            IndexQuote(maturity=quote.maturity, spread_bp=market.index_spread(quote.maturity) / BP) for quote in quotes
        ]

    def _quoted_swaps(self, move: Callable[[Cds], Cds]) -> tuple[Trade | None, ...]:
        return tuple(move(t) if isinstance(t, Cds) and t.name is None else t for t in self.trades)


def _with_names(inputs: Market, move: Callable[[Name], Name]) -> Market:
    """Apply `move` to the listed names that are alive."""
    if inputs.pool is None or inputs.pool.names is None:
        return inputs
    names = tuple(name if name.default else move(name) for name in inputs.pool.names)
    return inputs.model_copy(update={"pool": inputs.pool.model_copy(update={"names": names})})
