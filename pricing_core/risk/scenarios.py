"""Moves that the user describes."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from pricing_core.cautions import Caution
from pricing_core.errors import InvalidInput, PricingError, pointer_to
from pricing_core.market.dates import Term
from pricing_core.market.inputs import MAX_QUOTES
from pricing_core.market.moves import (
    DefaultMove,
    Move,
    NameSpreadMove,
    QuoteMove,
    RateMove,
    RecoveryMove,
    SpreadMove,
    TimeMove,
    VolatilityMove,
    moved,
)
from pricing_core.market.state import MarketState
from pricing_core.risk.credit import CreditMoves
from pricing_core.risk.hedges import describe
from pricing_core.risk.position import Position
from pricing_core.risk.refits import Refits
from pricing_core.run import Run
from pricing_core.values import Frozen, Label, Real, Whole

_ShiftBp = Annotated[Real, Field(ge=-100_000, le=100_000)]
_StrikePct = Annotated[Real, Field(ge=0, le=100)]


class QuoteShift(Frozen):
    """A move of one of the market's index or tranche quotes."""

    maturity: Term
    """The quote's maturity."""
    attach_pct: _StrikePct | None = None
    """The tranche's attachment. Leave out both strikes for the index."""
    detach_pct: _StrikePct | None = None
    """The tranche's detachment."""
    shift: _ShiftBp
    """What is added to the quote, in its own unit: basis points of a spread, or points of an upfront or a price."""

    @model_validator(mode="after")
    def _both_strikes_or_neither(self) -> Self:
        if (self.attach_pct is None) != (self.detach_pct is None):
            raise ValueError("give both attach_pct and detach_pct for a tranche, or neither for the index")
        return self

    def move(self, market: MarketState, pointer: str = "") -> QuoteMove:
        strikes = None if self.attach_pct is None or self.detach_pct is None else (self.attach_pct, self.detach_pct)
        market.convention.maturity_time(self.maturity, f"{pointer}/maturity")
        quote = market.matching_quote(self.maturity, strikes)
        if quote is None:
            quoted = ", ".join(map(describe, market.quotes[:12])) or "nothing"
            more = " and more" * (len(market.quotes) > 12)
            raise InvalidInput(f"The market has no quote for this contract. It quotes {quoted}{more}.", pointer)
        return QuoteMove(market.quotes.index(quote), self.shift)


class Scenario(Frozen):
    """Any mix of moves, applied together."""

    name: Label
    """The scenario's key in each result."""
    spread_factor: Annotated[Real, Field(gt=0, le=100)] = 1.0
    """Multiplies every spread of the names and the index, before `spread_shift_bp` is added."""
    spread_shift_bp: _ShiftBp = 0.0
    """Added to every spread of the names and the index."""
    name_shifts_bp: Annotated[dict[Label, _ShiftBp], Field(max_length=5000)] | None = None
    """Further shifts of some names' spreads."""
    quote_shifts: Annotated[tuple[QuoteShift, ...], Field(min_length=1, max_length=MAX_QUOTES + 40)] | None = None
    """Shifts of index and tranche quotes. The model is then refitted, with the other tranche quotes held."""
    rate_shift_bp: Annotated[Real, Field(ge=-1000, le=1000)] = 0.0
    """Added to every interest rate."""
    recovery_shift: Annotated[Real, Field(gt=-1, lt=1)] = 0.0
    """Added to every live name's recovery, as a decimal."""
    volatility_shift: Annotated[Real, Field(ge=-2, le=2)] = 0.0
    """Added to the volatility of every option on the index or on a name, as a decimal: 0.05 for five points."""
    parameters: dict[str, Any] | None = None
    """Model parameters to replace."""
    days: Annotated[Whole, Field(ge=0, le=3650)] = 0
    """Days that pass. Premium paid in them is not counted."""
    defaults: Annotated[tuple[Label, ...], Field(max_length=500)] = ()
    """Names that default, at their expected recovery. What their defaults pay is counted."""

    def check(self, position: Position, refits: Refits | None, pointer: str) -> None:
        """Quickly raise a `PricingError` for what can be seen to be wrong without pricing."""
        for place, label in enumerate(self.defaults):
            position.market.pool.find(label, f"{pointer}/defaults/{place}")
        if len(set(self.defaults)) < len(self.defaults):
            raise InvalidInput("a name defaults twice", f"{pointer}/defaults")
        for label in self.name_shifts_bp or ():
            position.market.pool.find(label, pointer + pointer_to("name_shifts_bp", label))
            if position.has_own_marginals or not position.market.has_name_spreads:
                message = "name shifts need names with spreads, and a model that follows them"
                raise InvalidInput(message, f"{pointer}/name_shifts_bp")
        if self.quote_shifts:
            self._check_quote_shifts(position, refits, f"{pointer}/quote_shifts")
        try:
            if self.parameters:
                position.with_parameters(self.parameters)
        except PricingError as error:
            raise InvalidInput(error.message, f"{pointer}/parameters") from None

    def applied(self, position: Position, refits: Refits | None, run: Run) -> tuple[Position, list[Caution]]:
        """The position in this scenario. With `quote_shifts`, compare it with the position under `refits.base`."""
        warnings: list[Caution] = []
        if self.parameters:
            position = position.with_parameters(self.parameters).held().quickened()
        position = position.moved(*self._terms())
        if self.quote_shifts:
            position, warnings = self._refitted(position, refits, run)
        if self.days:
            position = position.moved(TimeMove(self.days))
        if not self.quote_shifts or (refits is not None and refits.is_bespoke):
            if self._moves_spreads:
                position = CreditMoves(position, run).moved(self.spread_shift_bp, self.spread_factor)
            position = position.moved(*self._names())
        return position.moved(*map(DefaultMove, self.defaults)), warnings

    @property
    def _moves_spreads(self) -> bool:
        return (self.spread_shift_bp, self.spread_factor) != (0, 1)

    def _terms(self) -> list[Move]:
        """The moves of rates, recoveries and volatilities."""
        moves: list[Move] = [RateMove(self.rate_shift_bp)] if self.rate_shift_bp else []
        moves += [RecoveryMove(self.recovery_shift)] if self.recovery_shift else []
        return moves + ([VolatilityMove(self.volatility_shift)] if self.volatility_shift else [])

    def _names(self) -> list[Move]:
        return [NameSpreadMove(self.name_shifts_bp)] if self.name_shifts_bp else []

    def _check_quote_shifts(self, position: Position, refits: Refits | None, pointer: str) -> None:
        if self.parameters:
            raise InvalidInput("Shifted quotes refit the model, so they cannot be combined with parameters.", pointer)
        market, seen = position.market if refits is None else refits.market, set()
        for place, shift in enumerate(self.quote_shifts or ()):
            if (move := shift.move(market, f"{pointer}/{place}")).position in seen:
                raise InvalidInput("An earlier shift is for the same quote.", f"{pointer}/{place}")
            seen.add(move.position)

    def _refitted(self, position: Position, refits: Refits | None, run: Run) -> tuple[Position, list[Caution]]:
        """Spreads move before the refit, so that the tranches end on the quotes that the scenario states."""
        market = position.market if refits is None else refits.market
        shifts = [shift.move(market) for shift in self.quote_shifts or ()]
        if refits is not None and refits.is_bespoke:
            source = moved(market, *shifts)
        else:
            spreads = [SpreadMove(self.spread_shift_bp, self.spread_factor)] if self._moves_spreads else []
            position = position.moved(*spreads, *self._names(), *shifts)
            source = position.market
        if refits is None:
            return position, []
        model = refits.after(source, run)
        places = [shift.position for shift in shifts]
        errors = [
            refits.model_quotes(state, each, places, run) - [state.quotes[place].value for place in places]
            for state, each in ((market, refits.base(run)), (source, model))
        ]
        missed = np.abs(errors[1] - errors[0]) > 0.5 * np.abs([shift.change for shift in shifts]) + 1e-6
        ignored = [
            describe(market.quotes[s.position]) for s, miss in zip(shifts, missed, strict=True) if miss and s.change
        ]
        message = (
            f"In the scenario {self.name!r} the refitted model misses the shift of {' and '.join(ignored)} by more "
            "than half. Either it cannot fit that quote, or the other quotes already decide it."
        )
        return refits.applied(position, source, model).held(), [Caution("shift-not-followed", message)] * bool(ignored)
