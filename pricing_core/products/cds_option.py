"""Options on one name's default swap, by Black's formula on the forward spread."""

import math
from collections.abc import Sequence
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from pricing_core.cautions import Caution
from pricing_core.errors import NoSolution
from pricing_core.losses.model import Model, SingleNames
from pricing_core.market.legs import Legs, name_legs
from pricing_core.market.moves import DefaultMove, Move
from pricing_core.market.option_forward import delivered_swap, expiry_time
from pricing_core.market.option_models import BLACK, implied_deviations, time_values
from pricing_core.market.state import MarketState
from pricing_core.products import slips
from pricing_core.products.events import CreditEvent
from pricing_core.products.option import PREMIUM_ROUNDING, VolatileOption, refuse_premium
from pricing_core.products.single_name import NameValuer, OnOneName, name_model
from pricing_core.products.trade import Outcome
from pricing_core.products.valuer import Valuation
from pricing_core.run import Run
from pricing_core.values import BP, Flag, Label, SpreadBp


class CdsOption(OnOneName, VolatileOption):
    """A European option to enter a swap on one name that pays `strike_bp` running. It needs no model."""

    type: Literal["cds_option"] = "cds_option"
    """The kind of trade."""
    name: Label
    """A live name of the market's pool."""
    strike_bp: SpreadBp
    """The running spread of the swap entered."""
    knock_out: Flag = True
    """Whether the option ends if the name defaults first. If not, a payer then collects the loss at expiry."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.volatility is None) == (self.price_bp is None):
            raise ValueError("give exactly one of volatility and price_bp")
        return self

    @property
    def named(self) -> tuple[str, ...]:
        return (self.name,)

    @property
    def collects_loss(self) -> bool:
        return not self.knock_out and self.right == "buy_protection"

    def cautions(self, market: MarketState) -> list[Caution]:
        return slips.of_spread("strike", self.strike_bp) + slips.of_volatility(self.volatility)

    def marked(self, market: MarketState) -> Self:
        if self.is_struck:
            return self
        return self.struck(CdsOptionValuer(market, [self], [0]).value(None, Run()).results()[0])

    def after(self, move: Move, market: MarketState) -> Outcome[Self]:
        trade, paid = super().after(move, market)
        waiting = float(market.discount(self.expiry_time(market))) if isinstance(move, DefaultMove) else 1.0
        return Outcome(trade, paid * waiting)

    def on_default(self, event: CreditEvent, market: MarketState) -> Outcome[Self]:
        if event.name != self.name:
            return Outcome(self)
        return Outcome(None, 1 - event.recovery if self.collects_loss else 0.0)


class CdsOptionValuer(NameValuer[CdsOption]):
    def __init__(self, market: MarketState, trades: Sequence[CdsOption], positions: Sequence[int]) -> None:
        super().__init__(market, trades, positions)
        self._legs: dict[tuple[str, str], Legs] = {}
        for k, trade in enumerate(trades):
            if (terms := (trade.expiry, trade.maturity)) not in self._legs:
                expiry_time(market.name_convention, *terms, self.pointer(k))
                self._legs[terms] = name_legs(
                    delivered_swap(market.name_convention, *terms), market.discount, self._knots
                )

    def value(self, model: Model | None, run: Run) -> Valuation:
        rows, source = [], name_model(model)
        for k in range(len(self.trades)):
            run.report(k / len(self.trades))
            rows.append(self._fields(k, source))
        pv = np.array([[row["pv"] for row in rows]])
        return Valuation(pv, lambda: [self.result(k, **row) for k, row in enumerate(rows)])

    def _fields(self, k: int, model: SingleNames | None) -> dict[str, Any]:
        trade = self.trades[k]
        legs, years = self._legs[trade.expiry, trade.maturity], trade.expiry_time(self.market)
        defaults, recovery = self._curve(k, model, legs.times)
        protection = legs.settlement_factor * (1 - recovery) * max(float(defaults @ legs.protection), 0.0)
        annuity = legs.settlement_factor * float((1 - defaults) @ legs.annuity)
        if annuity < 1e-10:
            raise NoSolution(
                f"{trade.name} is all but certain to default before this expiry.", f"{self.pointer(k)}/expiry"
            )
        forward, strike = protection / annuity, np.array([BP * trade.strike_bp])
        least = annuity * max(trade.sign * (forward - strike[0]), 0.0)
        if trade.collects_loss:
            least += (1 - recovery) * defaults[0] * float(self.market.discount(years))
        volatility = trade.volatility
        if volatility is None:
            premium = BP * (trade.price_bp or 0.0)
            excess = 0.0 if -PREMIUM_ROUNDING < premium - least < 0 else premium - least
            deviation = implied_deviations(BLACK, forward, strike, np.array([excess / annuity]))[0]
            if np.isnan(deviation) or (years == 0 and excess):
                most = least + bool(years) * annuity * min(forward, strike[0])
                raise refuse_premium(premium, least, most, self.pointer(k))
            volatility = deviation and deviation / math.sqrt(years)
        price = least + annuity * time_values(BLACK, forward, strike, np.array([volatility * math.sqrt(years)]))[0]
        return {
            "maturity_date": legs.schedule.maturity_date,
            "price_bp": price / BP,
            "pv": price * trade.signed_notional,
            "strike_bp": trade.strike_bp,
            "forward_spread_bp": forward / BP,
            "implied_volatility": volatility,
            "protection_leg": protection,
            "risky_annuity": annuity,
        }
