"""Moves that the user describes."""

from typing import Annotated, Any

from pydantic import Field

from pricing_core.errors import InvalidInput, PricingError, pointer_to
from pricing_core.risk.credit import CreditMoves
from pricing_core.risk.position import Position
from pricing_core.run import Run
from pricing_core.values import Frozen, Label, Real, Whole

_ShiftBp = Annotated[Real, Field(ge=-100_000, le=100_000)]


class Scenario(Frozen):
    """Any mix of moves, applied together."""

    name: Label
    spread_factor: Annotated[Real, Field(gt=0, le=100)] = 1.0
    """Multiplies every spread, before `spread_shift_bp` is added."""
    spread_shift_bp: _ShiftBp = 0.0
    name_shifts_bp: Annotated[dict[Label, _ShiftBp], Field(max_length=5000)] | None = None
    """Further shifts of some names' spreads."""
    rate_shift_bp: Annotated[Real, Field(ge=-1000, le=1000)] = 0.0
    recovery_shift: Annotated[Real, Field(gt=-1, lt=1)] = 0.0
    parameters: dict[str, Any] | None = None
    """Model parameters to replace."""
    days: Annotated[Whole, Field(ge=0, le=3650)] = 0
    """Days that pass. Premium paid in them is not counted."""
    defaults: Annotated[tuple[Label, ...], Field(max_length=500)] = ()
    """Names that default, at their expected recovery. What their defaults pay is counted."""

    def check(self, position: Position, pointer: str) -> None:
        """Quickly raise a `PricingError` for what can be seen to be wrong without pricing."""
        for place, label in enumerate(self.defaults):
            position.market.pool.find(label, f"{pointer}/defaults/{place}")
        if len(set(self.defaults)) < len(self.defaults):
            raise InvalidInput("a name defaults twice", f"{pointer}/defaults")
        for label in self.name_shifts_bp or ():
            position.market.pool.find(label, pointer + pointer_to("name_shifts_bp", label))
            if position.has_own_margins or not position.market.has_name_spreads:
                message = "name shifts need names with spreads, and a model that follows them"
                raise InvalidInput(message, f"{pointer}/name_shifts_bp")
        try:
            if self.parameters:
                position.with_parameters(self.parameters)
        except PricingError as error:
            raise InvalidInput(error.message, f"{pointer}/parameters") from None

    def applied(self, position: Position, run: Run) -> Position:
        if self.parameters:
            position = position.with_parameters(self.parameters)
        if self.rate_shift_bp:
            position = position.with_rates(self.rate_shift_bp)
        if self.recovery_shift:
            position = position.with_recoveries(self.recovery_shift)
        if self.days:
            position = position.later(self.days)
        if (self.spread_shift_bp, self.spread_factor) != (0, 1):
            position = CreditMoves(position, run).moved(self.spread_shift_bp, self.spread_factor)
        if self.name_shifts_bp:
            position = position.with_name_spreads(self.name_shifts_bp)
        for label in self.defaults:
            position = position.after_default(position.market.pool.find(label, ""))
        return position
