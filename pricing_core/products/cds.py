"""Credit default swaps on one name."""

from collections.abc import Sequence
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from pricing_core.cautions import Caution
from pricing_core.errors import NoSolution
from pricing_core.losses.model import Model
from pricing_core.market.bootstrap import Unreachable, bootstrap
from pricing_core.market.flat_quotes import FlatQuotes
from pricing_core.market.legs import Legs, name_legs
from pricing_core.market.moves import DefaultMove, Move, RateMove, RecoveryMove, SpreadMove, TimeMove
from pricing_core.market.state import MarketState
from pricing_core.products import slips
from pricing_core.products.cash_flows import CashFlow, Profile, swap_flows
from pricing_core.products.events import CreditEvent
from pricing_core.products.results import TradeResult
from pricing_core.products.single_name import NameValuer, OnOneName, name_model
from pricing_core.products.swap import StartingSwap, swap_valuation
from pricing_core.products.trade import Outcome
from pricing_core.products.valuer import SwapValues, Valuation
from pricing_core.run import Run
from pricing_core.values import BP, PCT, Array, Label, PricePct, Recovery, SpreadBp, UpfrontPct


class Cds(OnOneName, StartingSwap):
    """Protection on one name: a `name` from the pool, or one quote with its `recovery`, read as a flat hazard rate."""

    responds_to: ClassVar[tuple[type[Move], ...]] = (TimeMove, DefaultMove, SpreadMove, RecoveryMove, RateMove)

    type: Literal["cds"] = "cds"
    """The kind of trade."""
    name: Label | None = None
    """A live name of the market's pool."""
    quoted_spread_bp: SpreadBp | None = None
    """The screen's spread, in place of `name`."""
    quoted_upfront_pct: UpfrontPct | None = None
    """The clean upfront beside `running_bp`, in place of `name`."""
    quoted_price_pct: PricePct | None = None
    """100 less that upfront."""
    recovery: Recovery | None = None
    """The recovery that goes with a quote, as a decimal."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        sources = (self.name, self.quoted_spread_bp, self.quoted_upfront_pct, self.quoted_price_pct)
        if sum(source is not None for source in sources) != 1:
            raise ValueError("give exactly one of name, quoted_spread_bp, quoted_upfront_pct and quoted_price_pct")
        if self.name is None and self.recovery is None:
            raise ValueError("a quoted spread, upfront or price needs recovery")
        if self.name is not None and self.recovery is not None:
            raise ValueError("a name takes its recovery from the pool")
        if self._quoted_upfront and self.running_bp is None:
            raise ValueError("a quoted upfront or price needs running_bp")
        return self

    @property
    def named(self) -> tuple[str, ...]:
        return () if self.name is None else (self.name,)

    @property
    def own_tenors(self) -> tuple[str, ...]:
        return (self.maturity,) if self.name is None else ()

    @property
    def is_struck(self) -> bool:
        return super().is_struck and not self._quoted_upfront

    def hedge_maturity(self, market: MarketState) -> str | None:
        return None if self.name is None else super().hedge_maturity(market)

    def cautions(self, market: MarketState) -> list[Caution]:
        return [
            *super().cautions(market),
            *slips.of_spread("spread", self.quoted_spread_bp),
            *slips.of_price("upfront", self.quoted_price_pct),
        ]

    def struck(self, result: TradeResult) -> Self:
        if not self._quoted_upfront:
            return super().struck(result)
        return self._with(quoted_spread_bp=result.quoted_spread_bp, quoted_upfront_pct=None, quoted_price_pct=None)

    def after(self, move: Move, market: MarketState) -> Outcome[Self]:
        """A quote moves, or stays, as a quoted spread, in whichever form it was given."""
        if self.recovery is None or not isinstance(move, self.responds_to):
            return super().after(move, market)
        if self._quoted_upfront:
            (result,) = CdsValuer(market, [self], [0]).value(None, Run()).results()
            return self.struck(result).after(move, market)
        if isinstance(move, SpreadMove):
            moved = move.moved_bp(self.quoted_spread_bp or 0.0, self.maturity_time(market))
            return Outcome(self._with(quoted_spread_bp=float(moved)))
        if isinstance(move, RecoveryMove):
            return Outcome(self._with(recovery=float(move.moved(self.recovery))))
        return super().after(move, market)

    def on_default(self, event: CreditEvent, market: MarketState) -> Outcome[Self]:
        if event.name != self.name:
            return Outcome(self)
        return Outcome(None, 1 - event.recovery if self._covers(event, market) else 0.0)

    @property
    def _quoted_upfront(self) -> bool:
        return self.name is None and self.quoted_spread_bp is None


class CdsValuer(NameValuer[Cds]):
    def __init__(self, market: MarketState, trades: Sequence[Cds], positions: Sequence[int]) -> None:
        super().__init__(market, trades, positions)
        self._known: dict[tuple[str, str | None], Legs] = {}
        self._legs = [self._legs_of(k, trade.start) for k, trade in enumerate(self.trades)]
        self._flat = {k: self._quoted_hazard(k) for k, trade in enumerate(self.trades) if trade.name is None}

    def value(self, model: Model | None, run: Run) -> Valuation:
        rows = []
        for legs, (defaults, recovery) in zip(self._legs, self._curves(model, run), strict=True):
            protection, annuity = (1 - recovery) * float(defaults @ legs.protection), (1 - defaults) @ legs.annuity
            rows.append(
                (protection, annuity, (1 - recovery) * (defaults[-1] - defaults[0]), 1 - defaults[-1], recovery)
            )
        protection, annuity, loss, survival, recoveries = np.array(rows).T

        def amend(rows: list[dict[str, Any]]) -> None:
            for k, row in enumerate(rows):
                quoted = self._quoted_spread_bp(k, row.get("upfront_pct"), recoveries[k])
                row.update(survival_probability=survival[k], quoted_spread_bp=quoted)

        values = SwapValues(protection[None], annuity[None], loss[None], np.ones(len(rows)))
        return swap_valuation(self, self._legs, values, amend)

    def cash_flows(self, model: Model | None, run: Run) -> list[list[CashFlow]]:
        flows = []
        for trade, legs, (defaults, recovery) in zip(self.trades, self._legs, self._curves(model, run), strict=True):
            profile, coupon = Profile((1 - recovery) * defaults, 1 - defaults), BP * (trade.coupon_bp or 0.0)
            flows.append(swap_flows(self.market, legs, profile, coupon, trade.signed_notional))
        return flows

    def _curves(self, model: Model | None, run: Run) -> list[tuple[Array, float]]:
        """Each trade's default probabilities at the times of its legs, and its recovery."""
        curves, source = [], name_model(model)
        known: dict[tuple[int, Legs], tuple[Array, float]] = {}
        for k, (trade, legs) in enumerate(zip(self.trades, self._legs, strict=True)):
            if k in self._flat:
                curves.append((-np.expm1(-self._flat[k] * legs.times), trade.recovery or 0.0))
                continue
            if (self._rows[k], legs) not in known:
                run.report(k / len(self.trades))
                known[self._rows[k], legs] = self._curve(k, source, legs.times)
            curves.append(known[self._rows[k], legs])
        return curves

    def _legs_of(self, k: int, start: str | None) -> Legs:
        key = (self.trades[k].maturity, start)
        if key not in self._known:
            schedule = self.market.name_convention.schedule(*key, self.pointer(k))
            self._known[key] = name_legs(schedule, self.market.discount, self._knots)
        return self._known[key]

    def _quoted_hazard(self, k: int) -> float:
        """The flat hazard rate of trade k's quote, which is for the spot swap of the same maturity."""
        trade = self.trades[k]
        coupon, upfront, field = trade.coupon_bp or 0.0, trade.quoted_upfront_pct or 0.0, "quoted_upfront_pct"
        if trade.quoted_spread_bp is not None:
            coupon, field = trade.quoted_spread_bp, "quoted_spread_bp"
        elif trade.quoted_price_pct is not None:
            upfront, field = 100 - trade.quoted_price_pct, "quoted_price_pct"
        quote = np.array([[BP * coupon]]), np.array([[PCT * upfront]]), np.array([trade.recovery or 0.0])
        try:
            return float(bootstrap([self._legs_of(k, None)], *quote).hazards[0, 0])
        except Unreachable as failure:
            message = f"no hazard rate fits this quote: {failure.reason}"
            raise NoSolution(message, f"{self.pointer(k)}/{field}") from None

    def _quoted_spread_bp(self, k: int, upfront_pct: float | None, recovery: float) -> float | None:
        """A forward on a name has none. A forward on a quote has that of its quote."""
        trade = self.trades[k]
        if trade.coupon_bp is None or upfront_pct is None or (trade.name is not None and trade.start is not None):
            return None
        if trade.quoted_spread_bp is not None:
            return trade.quoted_spread_bp
        if trade.name is None:
            upfront_pct = (
                (trade.quoted_upfront_pct or 0.0) if trade.quoted_price_pct is None else 100 - trade.quoted_price_pct
            )
        spread = FlatQuotes(self._legs_of(k, None), recovery).spread(PCT * upfront_pct, BP * trade.coupon_bp)
        return float(spread) / BP if np.isfinite(spread) else None
