"""How a family of trades is valued, and the results that all swaps share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from pricing_core.errors import NoSolution
from pricing_core.losses.model import Model
from pricing_core.market.legs import Legs
from pricing_core.market.state import MarketState
from pricing_core.products.results import TradeResult
from pricing_core.products.trades import BaseTrade, Swap
from pricing_core.run import Run, Simulation
from pricing_core.values import BP, PCT, Array

TradeT = TypeVar("TradeT", bound=BaseTrade)

_WIPED_OUT = "past defaults have wiped this trade out"
_NO_ANNUITY = "no par spread: the trade is all but certain to be gone before it pays any premium"
_RARE = "few simulated paths reach this trade, so its standard error is itself unreliable; use more paths"


@dataclass(frozen=True, eq=False)
class Valuation:
    pv: Array
    """To the holders, shaped (batches, trades). NaN for a trade that has not been struck."""
    results: Callable[[], list[TradeResult]]
    """Built on demand, since risk needs only `pv`."""
    warnings: tuple[str, ...] = ()


class Valuer(ABC, Generic[TradeT]):
    """Values trades of one family together. The constructor checks them against the market."""

    ability: ClassVar[type | None] = Model
    """The class or protocol that the model must implement, or None if no model is needed."""

    def __init__(self, market: MarketState, trades: Sequence[TradeT], positions: Sequence[int]) -> None:
        self.market, self.trades, self.positions = market, trades, positions

    def check(self, model: Any) -> None:
        """Quickly raise a `PricingError` if a model that has `ability` still cannot value these trades."""

    @abstractmethod
    def seconds(self, model: Any, simulation: Simulation) -> float: ...

    @abstractmethod
    def value(self, model: Any, run: Run) -> Valuation: ...

    def pointer(self, trade: int) -> str:
        return f"/trades/{self.positions[trade]}"

    def result_id(self, trade: int) -> str:
        return self.trades[trade].id or str(self.positions[trade])


@dataclass(frozen=True, eq=False)
class SwapValues:
    """Per unit of original notional, shaped (batches, trades)."""

    protection: Array
    annuity: Array
    expected_loss: Array
    factor: Array
    """The share of each trade's notional outstanding today, shaped (trades,)."""
    warnings: tuple[str, ...] = ()

    def par_spreads(self) -> tuple[Array, Array]:
        """As decimals, with their standard errors. NaN where there is no annuity."""
        annuity = batch_mean(self.annuity)
        annuity = np.where(annuity > 1e-10, annuity, np.nan)
        spreads = batch_mean(self.protection) / annuity
        return spreads, standard_error(self.protection - spreads * self.annuity) / annuity

    def upfronts(self, coupons: Array) -> tuple[Array, Array]:
        """As decimals of the outstanding notional, with their standard errors."""
        values = (self.protection - coupons * self.annuity) / np.where(self.factor > 0, self.factor, 1.0)
        return batch_mean(values), standard_error(values)


def batch_mean(batches: Array) -> Array:
    return batches[0] if len(batches) == 1 else batches.mean(axis=0)


def standard_error(batches: Array) -> Array:
    """Of the mean over the first axis. Zero for the single batch of an exact method."""
    if len(batches) == 1:
        return np.zeros(batches.shape[1:])
    return np.asarray(batches.std(axis=0, ddof=1) / np.sqrt(len(batches)))


def swap_valuation(
    valuer: Valuer[Any],
    legs: Sequence[Legs],
    values: SwapValues,
    extras: Callable[[int], dict[str, Any]] | None = None,
) -> Valuation:
    """The valuation of a valuer's swaps, given each one's legs. `extras` adds fields to a trade's result."""
    trades: Sequence[Swap] = valuer.trades
    if not (np.isfinite(values.protection).all() and np.isfinite(values.annuity).all()):
        raise NoSolution("the model gives no finite value with these parameters", "/model/parameters")
    coupons = BP * np.array([trade.running_bp for trade in trades], dtype=float)
    today = np.array([trade.signed_notional * leg.settlement_factor for trade, leg in zip(trades, legs, strict=True)])
    pv = (values.protection - coupons * values.annuity) * today

    def results() -> list[TradeResult]:
        rows = _swap_fields(trades, legs, values, coupons, batch_mean(pv))
        for trade, row in enumerate(rows):
            row["id"] = valuer.result_id(trade)
            if extras is not None:
                row.update(extras(trade))
        return [TradeResult.model_validate(row) for row in rows]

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
    rows = []
    for trade, leg, numbers in zip(trades, legs, np.column_stack(columns).tolist(), strict=True):
        spread, protection_leg, annuity, loss, factor, upfront, value, spread_error, upfront_error, is_rare = numbers
        has_spread = spread == spread
        row: dict[str, Any] = {
            "maturity_date": leg.schedule.maturity_date,
            "par_spread_bp": spread if has_spread else None,
            "protection_leg": protection_leg,
            "risky_annuity": annuity,
            "expected_loss_pct": loss,
        }
        if factor < 1:
            row["factor"] = factor
        if trade.running_bp is not None:
            outstanding = trade.notional * factor
            accrued = outstanding * trade.running_bp * BP * leg.schedule.accrued
            cash = outstanding * upfront * PCT - accrued
            row.update(upfront_pct=upfront, price_pct=100 - upfront, pv=value, accrued=accrued, cash_settlement=cash)
        if simulated:
            row["standard_error"] = {
                "par_spread_bp": spread_error if has_spread else None,
                "upfront_pct": None if trade.running_bp is None else upfront_error,
            }
        if not has_spread:
            row["warnings"] = (_NO_ANNUITY if factor > 0 else _WIPED_OUT,)
        elif is_rare:
            row["warnings"] = (_RARE,)
        rows.append(row)
    return rows
