"""Risky zero-coupon bonds."""

import math
from collections.abc import Sequence
from typing import Literal, Self

import numpy as np

from pricing_core.losses.model import Model
from pricing_core.market.dates import calendar_date
from pricing_core.market.legs import name_legs
from pricing_core.market.state import MarketState
from pricing_core.products.cash_flows import CashFlow, default_flows, one_flow
from pricing_core.products.events import CreditEvent
from pricing_core.products.single_name import NameValuer, OnOneName, name_model
from pricing_core.products.trade import Outcome, as_date, has_come
from pricing_core.products.valuer import Valuation
from pricing_core.run import Run
from pricing_core.values import BP, PCT, Label


class Bond(OnOneName):
    """A zero-coupon bond that pays its recovery on default. Its tenor counts from the market date."""

    type: Literal["bond"] = "bond"
    """The kind of trade."""
    name: Label
    """The issuer: a live name of the market's pool."""

    @property
    def named(self) -> tuple[str, ...]:
        return (self.name,)

    def maturity_time(self, market: MarketState) -> float:
        return market.convention.time(self.maturity)

    def hedge_maturity(self, market: MarketState) -> None:
        return None

    def booked(self, market: MarketState, pointer: str = "") -> Self:
        return self._with(maturity=as_date(self.maturity, market))

    def aged(self, market: MarketState, days: int) -> Outcome[Self]:
        if has_come(self.maturity_time(market), days):
            return Outcome(None, 1.0)
        return Outcome(self._with(maturity=market.convention.seen_after(days, self.maturity)))

    def on_default(self, event: CreditEvent, market: MarketState) -> Outcome[Self]:
        return Outcome(None, event.recovery) if event.name == self.name else Outcome(self)


class BondValuer(NameValuer[Bond]):
    def __init__(self, market: MarketState, trades: Sequence[Bond], positions: Sequence[int]) -> None:
        super().__init__(market, trades, positions)
        self._legs, convention = [], market.name_convention
        for k, trade in enumerate(trades):
            convention.future_time(trade.maturity, f"{self.pointer(k)}/maturity")
            if convention.name == "isda":
                schedule = convention.dated_schedule(calendar_date(convention.today, trade.maturity))
            else:
                schedule = convention.schedule(trade.maturity)
            self._legs.append(name_legs(schedule, market.discount, self._knots))

    def value(self, model: Model | None, run: Run) -> Valuation:
        rows, source = [], name_model(model)
        for k, (trade, legs) in enumerate(zip(self.trades, self._legs, strict=True)):
            run.report(k / len(self.trades))
            defaults, recovery = self._curve(k, source, legs.times)
            maturity = legs.schedule.maturity
            riskless = float(self.market.discount(maturity))
            price = riskless * (1 - defaults[-1]) + recovery * legs.settlement_factor * (defaults @ legs.protection)
            rows.append(
                {
                    "maturity_date": legs.schedule.maturity_date,
                    "price_pct": price / PCT,
                    "pv": price * trade.signed_notional,
                    "credit_spread_bp": math.log(riskless / price) / maturity / BP if price > 0 else None,
                    "expected_loss_pct": (1 - recovery) * defaults[-1] / PCT,
                    "survival_probability": 1 - defaults[-1],
                }
            )
        pv = np.array([[row["pv"] for row in rows]])
        return Valuation(pv, lambda: [self.result(k, **row) for k, row in enumerate(rows)])

    def cash_flows(self, model: Model | None, run: Run) -> list[list[CashFlow]]:
        flows, source = [], name_model(model)
        for k, (trade, legs) in enumerate(zip(self.trades, self._legs, strict=True)):
            defaults, recovery = self._curve(k, source, legs.times)
            maturity = legs.schedule.maturity
            redeemed = trade.signed_notional * (1 - defaults[-1]) * float(self.market.discount(maturity))
            recovered = default_flows(self.market, "recovery", legs, trade.signed_notional * recovery * defaults)
            flows.append(recovered + one_flow(self.market, "redemption", maturity, redeemed))
        return flows
