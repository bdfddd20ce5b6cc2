"""Credit default swaps and risky zero-coupon bonds."""

import math
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from pricing_core.errors import NoSolution
from pricing_core.losses.model import Model, SingleNames
from pricing_core.market.dates import calendar_date
from pricing_core.market.hazard import Unreachable, bootstrap
from pricing_core.market.legs import Legs, name_legs
from pricing_core.market.schedule import isda_schedule
from pricing_core.market.state import MarketState
from pricing_core.products.results import TradeResult
from pricing_core.products.trades import Bond, Cds
from pricing_core.products.valuer import SwapValues, Valuation, Valuer, swap_valuation
from pricing_core.run import Run, Simulation
from pricing_core.values import BP, PCT, Array

_TradeT = TypeVar("_TradeT", bound=Cds | Bond)


class _NameValuer(Valuer[_TradeT]):
    """A name's curve is the one that reprices its own spreads, unless the model has a default law for it."""

    ability = None

    def __init__(self, market: MarketState, trades: Sequence[_TradeT], positions: Sequence[int]) -> None:
        super().__init__(market, trades, positions)
        self._rows = {
            k: market.pool.find(trade.name, f"{self.pointer(k)}/name")
            for k, trade in enumerate(trades)
            if trade.name is not None
        }
        self._knots = market.own_curves.knots if self._rows and market.has_curves else None

    def check(self, model: Model | None) -> None:
        if self._rows and isinstance(model, SingleNames):
            model.check(self.market)
        elif self._rows:
            self.market.own_curves  # noqa: B018 - building them is the check

    def seconds(self, model: Model | None, simulation: Simulation) -> float:
        return len(self.trades) * (5e-3 if isinstance(model, SingleNames) else 2e-4)

    def _curve(self, k: int, model: Model | None, times: Array) -> tuple[Array, float]:
        """The default probabilities and the recovery of trade k's name."""
        row, market = self._rows[k], self.market
        if isinstance(model, SingleNames):
            defaults = np.zeros(len(times))
            defaults[times > 0] = model.name_default_probabilities(market, np.array([row]), times[times > 0])[0]
        else:
            own = market.own_curves
            defaults = own.rows(np.array([row if len(own.hazards) > 1 else 0])).default_probabilities(times)[0]
        return defaults, float(market.pool.recoveries[row])


class CdsValuer(_NameValuer[Cds]):
    def __init__(self, market: MarketState, trades: Sequence[Cds], positions: Sequence[int]) -> None:
        super().__init__(market, trades, positions)
        self._known: dict[tuple[str, str | None], Legs] = {}
        self._legs = [self._legs_of(k, trade.start) for k, trade in enumerate(trades)]
        self._flat = {k: self._quoted_hazard(k) for k, trade in enumerate(trades) if trade.name is None}

    def value(self, model: Model | None, run: Run) -> Valuation:
        rows = []
        for k, (trade, legs) in enumerate(zip(self.trades, self._legs, strict=True)):
            run.report(k / len(self.trades))
            if k in self._flat:
                defaults, recovery = -np.expm1(-self._flat[k] * legs.times), trade.recovery or 0.0
            else:
                defaults, recovery = self._curve(k, model, legs.times)
            loss = (1 - recovery) * (defaults[-1] - defaults[0])
            rows.append((*_leg_values(legs, defaults, recovery), loss, 1 - defaults[-1], recovery))
        protection, annuity, loss, survival, recoveries = np.array(rows).T

        def extras(k: int) -> dict[str, Any]:
            quoted = self._quoted_spread(k, protection[k], annuity[k], recoveries[k])
            return {"survival_probability": survival[k], "quoted_spread_bp": quoted}

        values = SwapValues(protection[None], annuity[None], loss[None], np.ones(len(rows)))
        return swap_valuation(self, self._legs, values, extras)

    def _legs_of(self, k: int, start: str | None) -> Legs:
        key = (self.trades[k].maturity, start)
        if key not in self._known:
            schedule = self.market.convention.schedule(*key, self.pointer(k))
            self._known[key] = name_legs(schedule, self.market.discount, self._knots)
        return self._known[key]

    def _quoted_hazard(self, k: int) -> float:
        """The flat hazard rate of trade k's quote, which is for the spot swap of the same maturity."""
        trade = self.trades[k]
        coupon, upfront, field = trade.running_bp or 0.0, trade.quoted_upfront_pct or 0.0, "quoted_upfront_pct"
        if trade.quoted_spread_bp is not None:
            coupon, field = trade.quoted_spread_bp, "quoted_spread_bp"
        elif trade.quoted_price_pct is not None:
            upfront, field = 100 - trade.quoted_price_pct, "quoted_price_pct"
        try:
            return _flat_hazard(self._legs_of(k, None), BP * coupon, PCT * upfront, trade.recovery or 0.0)
        except Unreachable as failure:
            raise NoSolution(
                f"no hazard rate fits this quote: {failure.reason}", f"{self.pointer(k)}/{field}"
            ) from None

    def _quoted_spread(self, k: int, protection: float, annuity: float, recovery: float) -> float | None:
        trade, legs, hazard = self.trades[k], self._legs_of(k, None), self._flat.get(k)
        if trade.running_bp is None or (hazard is None and trade.start is not None):
            return None
        if hazard is None:
            coupon = BP * trade.running_bp
            try:
                hazard = _flat_hazard(legs, coupon, protection - coupon * annuity, recovery)
            except Unreachable:
                return None
        protection, annuity = _leg_values(legs, -np.expm1(-hazard * legs.times), recovery)
        return protection / annuity / BP if annuity > 0 else None


class BondValuer(_NameValuer[Bond]):
    """A bond's tenor counts from the market date: it has no standard maturity."""

    def __init__(self, market: MarketState, trades: Sequence[Bond], positions: Sequence[int]) -> None:
        super().__init__(market, trades, positions)
        self._legs = []
        for k, trade in enumerate(trades):
            convention = market.convention
            convention.future_time(trade.maturity, f"{self.pointer(k)}/maturity")
            if convention.name == "isda":
                schedule = isda_schedule(convention.today, calendar_date(convention.today, trade.maturity))
            else:
                schedule = convention.schedule(trade.maturity)
            self._legs.append(name_legs(schedule, market.discount, self._knots))

    def value(self, model: Model | None, run: Run) -> Valuation:
        results = []
        for k, (trade, legs) in enumerate(zip(self.trades, self._legs, strict=True)):
            run.report(k / len(self.trades))
            defaults, recovery = self._curve(k, model, legs.times)
            maturity = legs.schedule.maturity
            riskless = float(self.market.discount(maturity))
            price = riskless * (1 - defaults[-1]) + recovery * legs.settlement_factor * (defaults @ legs.protection)
            results.append(
                TradeResult(
                    id=self.result_id(k),
                    maturity_date=legs.schedule.maturity_date,
                    price_pct=price / PCT,
                    pv=price * trade.signed_notional,
                    credit_spread_bp=math.log(riskless / price) / maturity / BP if price > 0 else None,
                    expected_loss_pct=(1 - recovery) * defaults[-1] / PCT,
                    survival_probability=1 - defaults[-1],
                )
            )
        return Valuation(np.array([[result.pv for result in results]]), lambda: results)


def _leg_values(legs: Legs, defaults: Array, recovery: float) -> tuple[float, float]:
    return (1 - recovery) * float(defaults @ legs.protection), float((1 - defaults) @ legs.annuity)


def _flat_hazard(legs: Legs, coupon: float, upfront: float, recovery: float) -> float:
    return float(bootstrap([legs], np.array([[coupon]]), np.array([[upfront]]), np.array([recovery])).hazards[0, 0])
