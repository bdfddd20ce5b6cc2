"""Moves: values that turn one market into another. Bumps, scenarios, P&L steps and historical days are lists of them.

A move leaves all that it does not name as it was, and shares it with the market before.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pricing_core.errors import InvalidInput, NoSolution
from pricing_core.market.state import MarketState
from pricing_core.values import BP, Array


class Move(ABC):
    @abstractmethod
    def apply(self, market: MarketState) -> MarketState:
        """The market after this move. Raises `NoSolution` if no such market can exist."""


def moved(market: MarketState, *moves: Move) -> MarketState:
    """`market` after each of `moves` in turn.

    >>> from pricing_core import samples
    >>> market = MarketState(samples.load("cdx-na-ig-s45-2026-02-18"))
    >>> moved(market, DefaultMove("Firm 001"), SpreadMove(shift_bp=10), TimeMove(7)).pool.size
    124
    """
    for move in moves:
        market = move.apply(market)
    return market


@dataclass(frozen=True)
class SpreadMove(Move):
    """Multiplies the names' and the index's spreads by `factor`, and then adds `shift_bp`.

    Each quote moves in its own form: a par spread as a par spread, and any other by its flat quoted spread.
    """

    shift_bp: float = 0.0
    factor: float = 1.0
    maturity: float | None = None
    """If given, only the quotes that end at this time move."""

    def moved_bp(self, spread_bp: float, maturity: float) -> float:
        """What becomes of one spread, whose contract ends at the time `maturity`."""
        after = float(self._moved(np.array(spread_bp), np.array(maturity)))
        if after < 0:
            raise NoSolution(f"this move takes a spread of {spread_bp:g} bp below zero")
        return after

    def apply(self, market: MarketState) -> MarketState:
        if not market.has_curves:
            return market
        credit = market.credit.with_index_spreads(self.moved_bp)
        if (names := credit.names) is not None:
            credit = replace(credit, names=names.with_spreads(lambda spreads_bp: self._moved(spreads_bp, names.knots)))
        return market.replaced(credit=credit)

    def _moved(self, spreads_bp: Array, maturities: Array) -> Array:
        chosen = self.maturity is None or maturities == self.maturity
        return np.where(chosen, spreads_bp * self.factor + self.shift_bp, spreads_bp)


@dataclass(frozen=True)
class NameSpreadMove(Move):
    """Shifts some live names' spreads. The factor between the names and the index stays, so the index moves too."""

    shifts_bp: Mapping[str, float]

    def apply(self, market: MarketState) -> MarketState:
        shifts = np.zeros((market.pool.size, 1))
        for label, shift in self.shifts_bp.items():
            shifts[market.pool.find(label, "")] = shift
        names = market.name_quotes.with_spreads(lambda spreads_bp: spreads_bp + shifts)
        return market.replaced(credit=market.credit.holding_factor(market.pool, names))


@dataclass(frozen=True)
class QuoteMove(Move):
    """Changes one of `market.quotes` in its own unit. The other quotes, and the names' own, stay."""

    position: int
    change: float

    def apply(self, market: MarketState) -> MarketState:
        index, tranches = list(market.index_quotes), list(market.tranche_quotes)
        if not 0 <= self.position < len(index) + len(tranches):
            raise InvalidInput(f"the market has no quote number {self.position}")
        quote = market.quotes[self.position]
        value = quote.value + self.change
        if quote.in_bp and value < 0:
            raise NoSolution(f"this move takes a spread of {quote.value:g} bp below zero")
        if self.position < len(index):
            index[self.position] = index[self.position].with_value(value)
            return market.replaced(credit=market.credit.requoted(tuple(index)))
        tranches[self.position - len(index)] = tranches[self.position - len(index)].with_value(value)
        return market.replaced(tranche_quotes=tranches)


@dataclass(frozen=True)
class RateMove(Move):
    """Shifts every rate in the form in which it was given, and discount factors by their zero rates."""

    shift_bp: float

    def apply(self, market: MarketState) -> MarketState:
        return market.with_rates(market.rates.shifted(BP * self.shift_bp))


@dataclass(frozen=True)
class RecoveryMove(Move):
    """Shifts every live name's recovery, as a decimal. The quotes stay."""

    shift: float

    def moved(self, recovery: float) -> float:
        """What becomes of one recovery."""
        if not 0 <= recovery + self.shift < 1:
            raise NoSolution(f"this move takes a recovery of {recovery:g} outside 0 to 1")
        return recovery + self.shift

    def apply(self, market: MarketState) -> MarketState:
        if not market.has_pool:
            return market
        recoveries = market.pool.recoveries
        for extreme in (recoveries.min(), recoveries.max()):
            self.moved(float(extreme))
        credit = market.credit
        return market.replaced(
            credit=credit.with_recoveries(recoveries + self.shift, self.moved(credit.quote_recovery))
        )


@dataclass(frozen=True)
class TimeMove(Move):
    """Lets days pass with no default. Quotes, and zero rates by time to maturity, stay; matured quotes drop out."""

    days: int

    def apply(self, market: MarketState) -> MarketState:
        if self.days < 0:
            raise InvalidInput("days can only move forward")
        return market.with_rates(market.rates, self.days) if self.days else market


@dataclass(frozen=True)
class DefaultMove(Move):
    """One live name defaults now. The survivors' curves stay, and the index is restated without it.

    The tranche quotes stay as they were: the move does not say where they would trade afterwards.
    """

    name: str
    recovery: float | None = None
    """What is recovered, if not the name's expected recovery."""

    def row(self, market: MarketState) -> int:
        """The name's row in the market before the move."""
        return market.pool.find(self.name, "")

    def recovered(self, market: MarketState) -> float:
        """What is recovered, given the market before the move."""
        return float(market.pool.recoveries[self.row(market)]) if self.recovery is None else self.recovery

    def apply(self, market: MarketState) -> MarketState:
        return market.after_default(self.row(market), self.recovery)


@dataclass(frozen=True)
class VolatilityMove(Move):
    """Multiplies options' volatilities by `factor`, and then adds `shift`.

    Each option fixes its volatility before any move and carries this one itself, so the market stays.
    """

    shift: float = 0.0
    factor: float = 1.0

    def moved(self, volatility: float) -> float:
        """What becomes of one volatility."""
        if volatility * self.factor + self.shift < 0:
            raise NoSolution(f"this move takes a volatility of {volatility:g} below zero")
        return volatility * self.factor + self.shift

    def apply(self, market: MarketState) -> MarketState:
        return market
