"""What all swaps share: a coupon, perhaps a later start, and the fields of their results."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import PlainValidator, TypeAdapter

from pricing_core.cautions import Caution
from pricing_core.errors import MissingData, NoSolution
from pricing_core.market.dates import DAYS_PER_YEAR, Term
from pricing_core.market.legs import Legs
from pricing_core.market.state import MarketState
from pricing_core.products import slips
from pricing_core.products.events import CreditEvent
from pricing_core.products.results import TradeResult
from pricing_core.products.trade import BaseTrade, Outcome, as_date, has_come
from pricing_core.products.valuer import SwapValues, Valuation, Valuer, batch_mean, standard_error
from pricing_core.values import BP, PCT, Array, SpreadBp

_WIPED_OUT = Caution("wiped-out", "Past defaults have wiped this trade out.")
_NO_ANNUITY = Caution(
    "no-par-spread", "There is no par spread: the trade is all but certain to be gone before it pays any premium."
)
_RARE = Caution(
    "few-paths",
    "Only a few simulated paths reach this trade, so its standard error is itself unreliable. Use more paths.",
)
_SPREAD: TypeAdapter[float] = TypeAdapter(SpreadBp)


def _coupon(given: object) -> object:
    """As a plain union, a bad number would get two errors, at pointers that name no field."""
    if isinstance(given, str) and given != "standard":
        raise ValueError('expected a number of basis points, or "standard"')
    return given if isinstance(given, str) else _SPREAD.validate_python(given)


CouponBp = Annotated[
    float | Literal["standard"], PlainValidator(_coupon, json_schema_input_type=SpreadBp | Literal["standard"])
]


def _standard_coupon(trade: BaseTrade, market: MarketState, pointer: str = "") -> tuple[float, list[str]]:
    """The coupon of the market's quote for the contract, or else the catalogue's, with a sentence that says so."""
    if trade.on_series:
        market.convention.maturity_time(trade.maturity, f"{pointer}/maturity")
        coupon = market.standard_coupon_bp(trade.maturity, trade.strikes_pct)
        quote = market.matching_quote(trade.maturity, trade.strikes_pct)
        quoted = quote is not None and not quote.is_par
        contract = "the index" if trade.strikes_pct is None else "the {:g}-{:g}% tranche".format(*trade.strikes_pct)
    else:
        names = market.pool.listed if len(trade.named) == 1 else None
        coupon = next((name.running_bp for name in names or () if name.name == trade.named[0]), None)
        quoted, contract = coupon is not None, "a swap on the index's names"
        if coupon is None and market.series is not None:
            coupon = market.series.running_bp
    if coupon is None:
        message = "Neither a quote of the market nor the index catalogue gives a standard coupon for this trade."
        raise MissingData(f"{message} Give running_bp as a number.", f"{pointer}/running_bp")
    return coupon, [] if quoted else [f"The standard coupon of {contract} is taken to be {coupon:g} bp."]


class WithCoupon(BaseTrade):
    """A swap, or an option on one, whose coupon may be left to the market."""

    running_bp: CouponBp | None = None
    """The coupon. `"standard"` takes that of the market's matching quote, or else the index catalogue's. Without one
    the result has a par spread, but no upfront and no `pv`."""

    def assumed(self, market: MarketState) -> list[str]:
        return super().assumed(market) + (_standard_coupon(self, market)[1] if self.running_bp == "standard" else [])

    def resolved(self, market: MarketState, pointer: str = "") -> Self:
        if self.running_bp != "standard":
            return self
        return self._with(running_bp=_standard_coupon(self, market, pointer)[0])


class Swap(WithCoupon):
    side: Literal["buy_protection", "sell_protection"] = "buy_protection"
    """The holder's side."""

    @property
    def coupon_bp(self) -> float | None:
        return None if isinstance(coupon := self.running_bp, str) else coupon

    @property
    def is_struck(self) -> bool:
        return self.coupon_bp is not None

    def cautions(self, market: MarketState) -> list[Caution]:
        found = slips.of_strikes(*strikes) if (strikes := self.strikes_pct) else []
        if coupon_bp := self.coupon_bp:
            found += slips.of_coupon(coupon_bp, market.convention.name == "isda")
        return found + slips.of_maturity(self.maturity, market)

    def struck(self, result: TradeResult) -> Self:
        if self.running_bp is not None:
            return self
        return self._with(running_bp=result.par_spread_bp or 0.0)

    def premium(self, market: MarketState, start: float, end: float) -> float:
        years = max(min(end, self.maturity_time(market)) - start, 0.0)
        return BP * (self.coupon_bp or 0.0) * years * (DAYS_PER_YEAR / 360 if market.convention.name == "isda" else 1)


class StartingSwap(Swap):
    """A swap that may be a forward."""

    start: Term | None = None
    """For a forward: the day on which protection and premium begin. Earlier defaults are not paid for."""

    def resolved(self, market: MarketState, pointer: str = "") -> Self:
        trade = super().resolved(market, pointer)
        return trade._with(start=None) if self.start and market.convention.time(self.start) == 0 else trade

    def booked(self, market: MarketState, pointer: str = "") -> Self:
        trade = super().booked(market, pointer)
        return trade._with(start=trade.start and as_date(trade.start, market))

    def aged(self, market: MarketState, days: int) -> Outcome[Self]:
        trade = super().aged(market, days).trade
        if trade is None or self.start is None:
            return Outcome(trade)
        begun = has_come(market.convention.time(self.start), days)
        return Outcome(trade._with(start=None if begun else market.convention.seen_after(days, self.start)))

    def premium(self, market: MarketState, start: float, end: float) -> float:
        if self.start is not None:  # a time is the end of its day, and under isda the first day earns premium
            first_day = 1 / DAYS_PER_YEAR if market.convention.name == "isda" else 0.0
            start = max(start, market.convention.time(self.start) - first_day)
        return super().premium(market, start, end)

    def _covers(self, event: CreditEvent, market: MarketState) -> bool:
        return self.start is None or market.convention.time(self.start) <= event.time


class SwapTerms:
    """What the values of some swaps need of their terms, as arrays."""

    def __init__(self, trades: Sequence[Swap]) -> None:
        self.coupons = BP * np.array([trade.coupon_bp for trade in trades], dtype=float)
        """NaN for a swap that has not been struck."""
        self.notionals = np.array([trade.signed_notional for trade in trades])


def swap_valuation(
    valuer: Valuer[Any],
    legs: Sequence[Legs],
    values: SwapValues,
    extras: Callable[[list[dict[str, Any]]], None] | None = None,
    weights: tuple[Array, Array] | None = None,
) -> Valuation:
    """The valuation of a valuer's swaps, given each one's legs. `extras` amends the fields of their results.

    `weights`, if already known, are the coupons and today's values of each holder's unit of upfront.
    """
    if not (np.isfinite(values.protection).all() and np.isfinite(values.annuity).all()):
        raise NoSolution("the model gives no finite value with these parameters", "/model/parameters")
    if weights is None:
        terms = SwapTerms(valuer.trades)
        weights = terms.coupons, terms.notionals * [leg.settlement_factor for leg in legs]
    coupons, today = weights
    pv = (values.protection - coupons * values.annuity) * today

    def results() -> list[TradeResult]:
        rows = _swap_fields(valuer.trades, legs, values, coupons, batch_mean(pv))
        if extras is not None:
            extras(rows)
        return valuer.results(rows)

    return Valuation(pv, results, values.warnings)


def _swap_fields(
    trades: Sequence[Swap], legs: Sequence[Legs], values: SwapValues, coupons: Array, pv: Array
) -> list[dict[str, Any]]:
    simulated = len(values.protection) > 1
    spreads, spread_errors = values.par_spreads()
    upfronts, upfront_errors = values.upfronts(coupons)
    protection = batch_mean(values.protection)
    rare = simulated & (standard_error(values.protection) >= 0.3 * protection)
    columns = (
        *(spreads / BP, protection, batch_mean(values.annuity), batch_mean(values.expected_loss) / PCT),
        *(values.factor, upfronts / PCT, pv, spread_errors / BP, upfront_errors / PCT, rare),
    )
    rows, by_trade = [], zip(*(column.tolist() for column in columns), strict=True)
    for trade, leg, numbers in zip(trades, legs, by_trade, strict=True):
        spread, protection_leg, annuity, loss, factor, upfront, value, spread_error, upfront_error, is_rare = numbers
        has_spread = spread == spread
        row: dict[str, Any] = {
            "maturity_date": leg.schedule.maturity_date,
            "settlement_date": leg.schedule.settlement_date,
            "par_spread_bp": spread if has_spread else None,
            "protection_leg": protection_leg,
            "risky_annuity": annuity,
            "expected_loss_pct": loss,
        }
        if factor < 1:
            row["factor"] = factor
        if (coupon_bp := trade.coupon_bp) is not None:
            outstanding = trade.notional * factor
            accrued = outstanding * coupon_bp * BP * leg.schedule.accrued
            cash = outstanding * upfront * PCT - accrued
            row.update(upfront_pct=upfront, price_pct=100 - upfront, pv=value, accrued=accrued, cash_settlement=cash)
        if simulated:
            row["standard_error"] = {
                "par_spread_bp": spread_error if has_spread else None,
                "upfront_pct": None if coupon_bp is None else upfront_error,
            }
        if not has_spread:
            row["warnings"] = (_NO_ANNUITY if factor > 0 else _WIPED_OUT,)
        elif is_rare:
            row["warnings"] = (_RARE,)
        rows.append(row)
    return rows
