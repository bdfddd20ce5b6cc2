"""How a family of trades is valued."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np
from pydantic import TypeAdapter

from pricing_core.losses.model import Model
from pricing_core.market.state import MarketState
from pricing_core.products.cash_flows import CashFlow, one_flow
from pricing_core.products.results import TradeResult
from pricing_core.products.trade import BaseTrade
from pricing_core.run import Run, Simulation
from pricing_core.values import Array

_RESULTS = TypeAdapter(list[TradeResult])

TradeT = TypeVar("TradeT", bound=BaseTrade)


@dataclass(frozen=True, eq=False)
class Valuation:
    pv: Array
    """To the holders, shaped (batches, trades). NaN for a trade that has not been struck."""
    results: Callable[[], list[TradeResult]]
    """Built on demand, since risk needs only `pv`."""
    warnings: tuple[str, ...] = ()


class Valuer(ABC, Generic[TradeT]):
    """Values trades of one family together. The constructor checks them against the market.

    `positions` are the trades' places in the request, for the pointers of errors and the ids of results.
    """

    ability: ClassVar[type | None] = Model
    """The class or protocol that a model must implement to be used, or None if none is needed."""

    def __init__(self, market: MarketState, trades: Sequence[TradeT], positions: Sequence[int]) -> None:
        self.market, self.positions = market, positions
        self.trades = [trade.resolved(market, self.pointer(k)) for k, trade in enumerate(trades)]
        self.responds_to = tuple({move for moves in {trade.responds_to for trade in trades} for move in moves})

    def on(self, market: MarketState) -> Self:
        """The same trades on another market."""
        return type(self)(market, self.trades, self.positions)

    def first_needing_model(self) -> int | None:
        """The first trade that cannot be valued without a model, if there is one."""
        return None if self.ability is None else 0

    def check(self, model: Any) -> None:
        """Quickly raise a `PricingError` if a model that has `ability` still cannot value these trades."""
        if self.ability is not None and model is not None:
            model.check(self.market)

    @abstractmethod
    def seconds(self, model: Any, simulation: Simulation) -> float: ...

    @abstractmethod
    def value(self, model: Any, run: Run) -> Valuation: ...

    def cash_flows(self, model: Any, run: Run) -> list[list[CashFlow]]:
        """For trades whose payments depend on the path, one amount at expiry or maturity that is worth them all."""
        flows = []
        for trade, result in zip(self.trades, self.value(model, run).results(), strict=True):
            expiry = trade.expiry_time(self.market)
            rebate = (result.accrued or 0.0) * np.sign(trade.signed_notional)
            if rebate:
                rebate *= self.market.legs(trade.maturity).settlement_factor
            time = trade.maturity_time(self.market) if expiry is None else expiry
            flows.append(
                one_flow(self.market, "net" if expiry is None else "exercise", time, (result.pv or 0) - rebate)
            )
        return flows

    def pointer(self, trade: int) -> str:
        return f"/trades/{self.positions[trade]}"

    def result(self, k: int, **fields: Any) -> TradeResult:
        """Trade k's result, with its id, and its own cautions before any `warnings`."""
        fields["id"] = self.trades[k].id or str(self.positions[k])
        return TradeResult.model_validate(self._cautioned(k, fields))

    def results(self, rows: list[dict[str, Any]]) -> list[TradeResult]:
        """`result` for every trade at once, which is quicker."""
        for fields, trade, position in zip(rows, self.trades, self.positions, strict=True):
            fields["id"] = trade.id or str(position)
        for k in self._suspects():
            self._cautioned(k, rows[k])
        return _RESULTS.validate_python(rows)

    def _suspects(self) -> Iterable[int]:
        """The trades that may have cautions."""
        return range(len(self.trades))

    def _cautioned(self, k: int, fields: dict[str, Any]) -> dict[str, Any]:
        if warnings := (*self.trades[k].cautions(self.market), *fields.pop("warnings", ())):
            fields["warnings"] = warnings
        return fields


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
