"""The terms of tranche options and leveraged super seniors."""

from typing import Annotated, Literal, Self

from pydantic import Field

from pricing_core.market.dates import Term
from pricing_core.market.inputs import MAX_NAMES, Strikes
from pricing_core.market.pool import LivePool
from pricing_core.products.results import TradeResult
from pricing_core.products.trades import BaseTrade, Swap
from pricing_core.values import PCT, Frozen, Real, SpreadBp, Whole

_Defaults = Annotated[Whole, Field(ge=1, le=MAX_NAMES)]


class TrancheOption(Strikes, BaseTrade):
    """A European option to enter what is left of a tranche at `expiry`. Losses before then are not paid for.

    The default `side` holds the option, whichever its `right`, and the other has written it.
    """

    type: Literal["tranche_option"] = "tranche_option"
    expiry: Term
    right: Literal["buy_protection", "sell_protection"]
    strike_bp: SpreadBp | None = None
    """The running spread of the tranche entered. By default, the forward spread."""
    exercise_on: Literal["jumps_and_defaults", "jumps", "defaults"] = "jumps_and_defaults"
    """What the holder knows at expiry: the number of common jumps, the number of defaults, or both."""

    def struck(self, result: TradeResult) -> Self:
        return self.model_copy(update={"strike_bp": result.strike_bp})


class TriggerChange(Frozen):
    after: Term
    """The new trigger applies at every check later than this."""
    trigger_defaults: _Defaults


class LeveragedSuperSenior(Strikes, Swap):
    """A tranche that is unwound at its market value once defaults reach a trigger, and whose seller's loss is capped.

    Spreads are on the whole tranche notional, not on the smaller amount at risk.
    """

    type: Literal["leveraged_super_senior"] = "leveraged_super_senior"
    loss_cap: Annotated[Real, Field(ge=1e-4, le=1)]
    """The most that the seller pays in all, as a decimal of the tranche notional: 0.1 is a leverage of ten."""
    trigger_defaults: _Defaults
    """Counted in the original pool, past defaults included."""
    trigger_changes: Annotated[tuple[TriggerChange, ...], Field(max_length=200)] = ()
    """In order of time."""
    checks_per_period: Annotated[Whole, Field(ge=1, le=92)] = 1
    """The trigger is checked at the end of this many equal steps in each premium period."""

    def on_default(self, pool: LivePool, row: int) -> tuple[Self | None, float]:
        attach, width = PCT * self.attach_pct, PCT * (self.detach_pct - self.attach_pct)
        losses = (pool.past_loss, pool.past_loss + pool.factor * pool.losses[row])
        before, after = (min(max(loss - attach, 0.0) / width, self.loss_cap) for loss in losses)
        return self, after - before
