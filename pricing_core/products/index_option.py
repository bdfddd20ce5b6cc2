"""Options on the index, which do not knock out: on exercise the payer also collects the losses since the trade date."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from pydantic import PrivateAttr, model_validator

from pricing_core.cautions import Caution
from pricing_core.errors import InvalidInput
from pricing_core.market.dates import Date
from pricing_core.market.moves import Move
from pricing_core.market.option_forward import IndexForward
from pricing_core.market.option_quotes import Method, OptionStrike
from pricing_core.market.option_surface import no_volatility, option_surface
from pricing_core.market.state import MarketState
from pricing_core.products import slips
from pricing_core.products.events import past_events
from pricing_core.products.option import PREMIUM_ROUNDING, VolatileOption, refuse_premium
from pricing_core.products.results import TradeResult
from pricing_core.products.swap import CouponBp, WithCoupon
from pricing_core.products.trade import Outcome
from pricing_core.products.valuer import Valuation, Valuer
from pricing_core.run import Run, Simulation
from pricing_core.values import BP, PCT, Array

_UNREACHABLE = Caution(
    "strike-out-of-reach",
    "No spread gives this strike's upfront, so the method sees no time value and the option is worth its exercise.",
)


class IndexOption(OptionStrike, VolatileOption, WithCoupon):
    """A European option to enter the index. It needs no model.

    Give `volatility`, or `price_bp` to imply one, or neither to read the market's `option_quotes`.
    """

    type: Literal["index_option"] = "index_option"
    """The kind of trade."""
    running_bp: CouponBp = "standard"
    """The coupon of the index. `"standard"` takes that of the market's index quote, or else the catalogue's."""
    method: Method = "pedersen"
    """The volatility is the spread's under `pedersen` and `black_spread`, and the price's under `black_price`."""
    trade_date: Date | None = None
    """On exercise the payer collects the losses of defaults after this day. By default, the market date."""

    _pool_when_traded: tuple[float, float] | None = PrivateAttr(None)
    """Its factor and past loss, once a move has fixed them: dates cannot tell today's defaults from a scenario's."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.volatility is not None and self.price_bp is not None:
            raise ValueError("give volatility or price_bp, not both")
        return self

    @property
    def reads_surface(self) -> bool:
        return self.volatility is None and self.price_bp is None

    def cautions(self, market: MarketState) -> list[Caution]:
        coupon = None if isinstance(self.running_bp, str) else self.running_bp
        return [
            *slips.of_coupon(coupon, market.convention.name == "isda"),
            *slips.of_spread("strike", self.strike_bp),
            *slips.of_price("strike", self.strike_price_pct),
            *slips.of_volatility(self.volatility, on_price=self.method == "black_price"),
        ]

    def marked(self, market: MarketState) -> Self:
        if self.is_struck:
            return self
        return self.struck(IndexOptionValuer(market, [self], [0]).value(None, Run()).results()[0])

    def as_of(self, market: MarketState, traded_on: dt.date | None = None) -> Self | None:
        trade = super().as_of(market, traded_on)
        return trade and trade._with(trade_date=self.trade_date or traded_on)

    def after(self, move: Move, market: MarketState) -> Outcome[Self]:
        if self._pool_when_traded is not None:
            return super().after(move, market)
        trade = self.model_copy()
        trade._pool_when_traded = self.pool_when_traded(market)
        return trade.after(move, market)

    def pool_when_traded(self, market: MarketState) -> tuple[float, float]:
        """The pool's factor and past loss at the end of the trade date."""
        if self._pool_when_traded is not None:
            return self._pool_when_traded
        if self.trade_date is not None and self.trade_date < market.date:
            for event in past_events(market):
                if event.time > market.convention.years(self.trade_date):
                    return 1 - event.lost_before - event.recovered_before, event.lost_before
        return market.pool.factor, market.pool.past_loss


@dataclass(frozen=True, eq=False)
class _Strip:
    """The options on one forward under one method. Values are per unit of today's live notional."""

    rows: list[int]
    forward: IndexForward
    method: Method
    strikes: Array
    """The exercise amounts that the contracts name."""
    amounts: Array
    """The same on the names now alive, less the losses that exercise collects."""
    intrinsic: Array
    alive: Array
    """The share of each trade-date notional that is still alive."""


class IndexOptionValuer(Valuer[IndexOption]):
    ability = None

    def __init__(self, market: MarketState, trades: Sequence[IndexOption], positions: Sequence[int]) -> None:
        super().__init__(market, trades, positions)
        groups: dict[tuple[str, str, Any, Method], list[int]] = {}
        for k, trade in enumerate(self.trades):
            if trade.trade_date is not None and trade.trade_date > market.date:
                message = f"The trade date cannot be after the market date {market.date}."
                raise InvalidInput(message, f"{self.pointer(k)}/trade_date")
            groups.setdefault((trade.expiry, trade.maturity, trade.running_bp, trade.method), []).append(k)
        self._strips = [
            self._strip(rows, IndexForward.of(market, expiry, maturity, BP * coupon, self.pointer(rows[0])), method)
            for (expiry, maturity, coupon, method), rows in groups.items()
        ]

    def check(self, model: object) -> None:
        for k, trade in enumerate(self.trades):
            if trade.reads_surface and trade.expiry_time(self.market) > 0 and not self.market.option_quotes:
                raise no_volatility(self.pointer(k))

    def seconds(self, model: object, simulation: Simulation) -> float:
        read = any(trade.reads_surface for trade in self.trades)
        return 1e-4 * (len(self.trades) + read * len(self.market.option_quotes or ()))

    def value(self, model: object, run: Run) -> Valuation:
        prices, volatilities, factors = np.empty((3, len(self.trades)))
        cautions: dict[int, list[Caution]] = {}
        for number, strip in enumerate(self._strips):
            run.report(number / len(self._strips))
            rows, own = np.array(strip.rows), self._volatilities(strip, cautions)
            pointer = f"{self.pointer(strip.rows[own.argmax()])}/volatility"
            values = strip.forward.time_values(strip.method, strip.amounts, own, pointer)
            prices[rows] = strip.alive * (values + strip.intrinsic)
            volatilities[rows], factors[rows] = own, self.market.pool.factor / strip.alive
        pv = prices * factors * [trade.signed_notional for trade in self.trades]

        def results() -> list[TradeResult]:
            placed = {}
            for strip in self._strips:
                for place, k in enumerate(strip.rows):
                    fields = self._fields(strip, place)
                    fields["factor"] = round(factors[k], 12) if factors[k] < 1 - 1e-12 else None
                    fields["warnings"] = (*fields["warnings"], *cautions.get(k, ()))
                    placed[k] = self.result(
                        k, price_bp=prices[k] / BP, pv=pv[k], implied_volatility=volatilities[k], **fields
                    )
            return [placed[k] for k in range(len(placed))]

        return Valuation(pv[None], results)

    def _strip(self, rows: list[int], forward: IndexForward, method: Method) -> _Strip:
        trades, pool = [self.trades[k] for k in rows], self.market.pool
        strikes = forward.exercise_amounts(trades)
        factors, losses = np.array([trade.pool_when_traded(self.market) for trade in trades]).T
        amounts = (strikes * factors - (pool.past_loss - losses)) / pool.factor
        intrinsic = forward.intrinsic_values(amounts, np.array([trade.sign for trade in trades]))
        return _Strip(rows, forward, method, strikes, amounts, intrinsic, pool.factor / factors)

    def _volatilities(self, strip: _Strip, cautions: dict[int, list[Caution]]) -> Array:
        """As given, implied from a premium, or read from the market's surface, which may add to `cautions`."""
        trades = [self.trades[k] for k in strip.rows]
        volatilities = np.array([trade.volatility for trade in trades], dtype=float)
        priced = [place for place, trade in enumerate(trades) if trade.price_bp is not None]
        read = [place for place, trade in enumerate(trades) if trade.reads_surface]
        if priced:
            volatilities[priced] = self._implied(strip, priced, BP * np.array([trades[p].price_bp for p in priced]))
        if read and strip.forward.years == 0:
            volatilities[read] = 0.0
        elif read:
            surface = option_surface(self.market, round(strip.forward.coupon / BP, 9))
            pointer = self.pointer(strip.rows[read[0]])
            volatilities[read], found = surface.read(strip.forward, strip.method, strip.amounts[read], pointer)
            cautions.update(zip((strip.rows[place] for place in read), found, strict=True))
        return volatilities

    def _implied(self, strip: _Strip, places: list[int], premiums: Array) -> Array:
        forward, amounts, alive = strip.forward, strip.amounts[places], strip.alive[places]
        intrinsic = strip.intrinsic[places]
        values = premiums / alive - intrinsic
        values[(values < 0) & (values > -PREMIUM_ROUNDING)] = 0.0
        volatilities = forward.volatilities(strip.method, amounts, values)
        for bad in np.flatnonzero(np.isnan(volatilities))[:1]:
            most = forward.largest_time_values(strip.method, amounts[bad : bad + 1])[0] if forward.years else 0.0
            bounds = alive[bad] * intrinsic[bad], alive[bad] * (intrinsic[bad] + most)
            raise refuse_premium(premiums[bad], *bounds, self.pointer(strip.rows[places[bad]]))
        return volatilities

    def _fields(self, strip: _Strip, place: int) -> dict[str, Any]:
        forward, trade = strip.forward, self.trades[strip.rows[place]]
        low, high = forward.reach(strip.method)
        warnings = [] if low < strip.amounts[place] < high else [_UNREACHABLE]
        return {
            "maturity_date": forward.schedule.maturity_date,
            "strike_bp": trade.strike_bp,
            "strike_price_pct": 100 - strip.strikes[place] / PCT,
            "forward_spread_bp": forward.spread / BP,
            "forward_price_pct": 100 - forward.upfront / PCT,
            "protection_leg": forward.protection,
            "risky_annuity": forward.annuity,
            "warnings": warnings + _slips_against(forward, trade),
        }


def _slips_against(forward: IndexForward, trade: IndexOption) -> list[Caution]:
    """A price typed as a spread strike or the reverse, and a price's volatility given to a model of the spread."""
    spread_bp, price = forward.spread / BP, 100 - forward.upfront / PCT
    if trade.strike_bp is not None and abs(trade.strike_bp - price) < 12 and trade.strike_bp < 0.45 * spread_bp:
        text = f"The strike of {trade.strike_bp:g} bp is far below the forward spread of {spread_bp:.0f} bp."
        return [Caution("strike-unit", f"{text} If it is a price, give it as strike_price_pct.")]
    if trade.strike_price_pct is not None and trade.strike_price_pct > 2 and abs(trade.strike_price_pct - price) > 30:
        text = f"The strike price of {trade.strike_price_pct:g} is far from the forward price of {price:.1f}."
        return [Caution("strike-unit", f"{text} If it is a spread, give it as strike_bp.")]
    if trade.strike_bp is None and trade.method != "black_price" and 0 < (trade.volatility or 0.0) < 0.15:
        text = f"{trade.method} takes the spread's volatility, and {trade.volatility:.1%} looks like the price's."
        return [Caution("volatility-unit", f"{text} For a price volatility, use black_price.")]
    return []
