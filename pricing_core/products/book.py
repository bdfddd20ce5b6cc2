"""A list of trades of any kinds on one market."""

import copy
from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from pricing_core.errors import InvalidInput, MissingData, Unsupported
from pricing_core.losses.model import Model
from pricing_core.market.moves import Move
from pricing_core.market.state import MarketState
from pricing_core.products.cash_flows import CashFlow
from pricing_core.products.catalogue import VALUERS, Trade
from pricing_core.products.pool_swaps import PoolSwapValuer
from pricing_core.products.results import TradeResult
from pricing_core.products.valuer import Valuation, Valuer
from pricing_core.run import Run, Simulation
from pricing_core.values import Array


class Book:
    """None among `trades` stands for one that has ended, and is worth nothing."""

    def __init__(self, market: MarketState, trades: Sequence[Trade | None]) -> None:
        if not trades:
            raise InvalidInput("give at least one trade", "/trades")
        self.market, self._given = market, trades
        families = defaultdict[type[Valuer[Any]], dict[int, Trade]](dict)
        for position, trade in enumerate(trades):
            if trade is not None:
                families[VALUERS[trade.type]][position] = trade
        self.valuers = [valuer(market, list(own.values()), list(own)) for valuer, own in families.items()]

    @property
    def trades(self) -> list[Trade | None]:
        """Each trade, `resolved`."""
        placed = {k: trade for each in self.valuers for k, trade in zip(each.positions, each.trades, strict=True)}
        return [placed.get(position) for position in range(len(self._given))]

    @cached_property
    def assumed(self) -> tuple[str, ...]:
        """What the index catalogue filled in for the trades, as sentences."""
        if self.market.series is None:
            return ()
        return tuple({sentence: None for trade in self._given if trade for sentence in trade.assumed(self.market)})

    @property
    def needs_model(self) -> bool:
        """Whether a model would enter the values. An index takes one, and can also do without."""
        return any(valuer.ability is not None for valuer in self.valuers)

    def uses(self, model: Model | None) -> bool:
        """Whether these trades are valued on `model`'s losses."""
        return model is not None and self.needs_model

    def check(self, model: Model | None, others: Collection[type[Model]] = ()) -> None:
        """Quickly raise a `PricingError` unless the model can value every trade. It names the `others` that can."""
        for valuer in self.valuers:
            k = valuer.first_needing_model()
            if k is None or valuer.ability is None or isinstance(model, valuer.ability):
                continue
            kind = valuer.trades[k].type
            if model is None:
                raise MissingData(f"a trade of type {kind} needs a model", "/model")
            able = ", ".join(other.type_name for other in others if issubclass(other, valuer.ability))
            message = f"{model.type_name} cannot price a {kind}." + (f" The models that can: {able}." if able else "")
            raise Unsupported(message, f"{valuer.pointer(k)}/type")
        for valuer in self.valuers:
            valuer.check(model)

    def seconds(self, model: Model | None, simulation: Simulation) -> float:
        return sum(valuer.seconds(model, simulation) for valuer in self.valuers)

    def value(self, model: Model | None, run: Run) -> Valuation:
        parts = [valuer.value(model, part) for valuer, part in self._with_runs(run)]
        pv = np.zeros((max((len(part.pv) for part in parts), default=1), len(self._given)))
        for valuer, part in zip(self.valuers, parts, strict=True):
            pv[:, valuer.positions] = part.pv if len(part.pv) == len(pv) else part.pv.mean(axis=0)

        def results() -> list[TradeResult]:
            if len(parts) == 1 and len(self.valuers[0].positions) == len(self._given):
                return parts[0].results()
            placed: dict[int, TradeResult] = {}
            for valuer, part in zip(self.valuers, parts, strict=True):
                placed.update(zip(valuer.positions, part.results(), strict=True))
            return [placed.get(k) or TradeResult(id=str(k), pv=0.0) for k in range(len(self._given))]

        return Valuation(pv, results, tuple(dict.fromkeys(warning for part in parts for warning in part.warnings)))

    def cash_flows(self, model: Model | None, run: Run) -> list[list[CashFlow]]:
        """Each trade's expected payments, in order of date. Every swap must have a coupon."""
        flows: dict[int, list[CashFlow]] = {}
        for valuer, part in self._with_runs(run):
            flows.update(zip(valuer.positions, valuer.cash_flows(model, part), strict=True))
        return [flows.get(position, []) for position in range(len(self._given))]

    def linear(self, model: Model | None) -> list[PoolSwapValuer]:
        """The valuers whose trades are linear in the model's expected losses."""
        return [valuer for valuer in self.valuers if model is not None and isinstance(valuer, PoolSwapValuer)]

    def nonlinear(self, model: Model | None) -> list[int]:
        """The positions of all the other trades that have not ended."""
        linear = self.linear(model)
        return sorted(k for valuer in self.valuers if valuer not in linear for k in valuer.positions)

    def on(self, market: MarketState) -> Self:
        """The same trades on another market. Nothing is worked out again for each tranche."""
        return self._with(market, [valuer.on(market) for valuer in self.valuers])

    def after(self, move: Move, moved: MarketState) -> tuple[Self, Array]:
        """The book on `moved`, which `move` has made of its market, and what the move has paid each holder."""
        valuers, paid = [], np.zeros(len(self._given))
        for valuer in self.valuers:
            if not isinstance(move, valuer.responds_to):
                valuers.append(valuer.on(moved))
                continue
            left, changed = {}, False
            for position, trade in zip(valuer.positions, valuer.trades, strict=True):
                outcome = trade.after(move, self.market)
                changed |= outcome.trade is not trade
                if outcome.paid:
                    paid[position] = outcome.paid * trade.signed_notional
                if outcome.trade is not None:
                    left[position] = outcome.trade
            if left:
                valuers.append(type(valuer)(moved, list(left.values()), list(left)) if changed else valuer.on(moved))
        return self._with(moved, valuers), paid

    def _with(self, market: MarketState, valuers: list[Valuer[Any]]) -> Self:
        other = copy.copy(self)
        other.market, other.valuers = market, valuers
        return other

    def _with_runs(self, run: Run) -> list[tuple[Valuer[Any], Run]]:
        count = len(self.valuers)
        return [(valuer, run.part(k / count, (k + 1) / count)) for k, valuer in enumerate(self.valuers)]
