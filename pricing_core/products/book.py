"""A list of trades of any kinds on one market."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from pricing_core.errors import InvalidInput, MissingData, Unsupported
from pricing_core.losses.model import Model
from pricing_core.market.state import MarketState
from pricing_core.products.catalogue import VALUERS, Trade
from pricing_core.products.results import TradeResult
from pricing_core.products.valuer import Valuation, Valuer
from pricing_core.run import Run, Simulation


class Book:
    def __init__(self, market: MarketState, trades: Sequence[Trade]) -> None:
        if not trades:
            raise InvalidInput("give at least one trade", "/trades")
        self.market, self.trades = market, trades
        families: dict[type[Valuer[Any]], list[int]] = {}
        for position, trade in enumerate(trades):
            families.setdefault(VALUERS[trade.type], []).append(position)
        self.valuers = [
            valuer(market, [trades[position] for position in positions], positions)
            for valuer, positions in families.items()
        ]

    @property
    def needs_model(self) -> bool:
        return any(valuer.ability is not None for valuer in self.valuers)

    def check(self, model: Model | None, others: Collection[type[Model]] = ()) -> None:
        """Quickly raise a `PricingError` unless the model can value every trade. It names the `others` that can."""
        for valuer in self.valuers:
            kind = self.trades[valuer.positions[0]].type
            if valuer.ability is not None and model is None:
                raise MissingData(f"a trade of type {kind} needs a model", "/model")
            if valuer.ability is not None and model is not None and not isinstance(model, valuer.ability):
                able = ", ".join(other.type_name for other in others if issubclass(other, valuer.ability))
                message = f"{model.type_name} cannot price a {kind}." + (
                    f" The models that can: {able}." if able else ""
                )
                raise Unsupported(message, f"{valuer.pointer(0)}/type")
        if model is not None and self.needs_model:
            model.check(self.market)
        for valuer in self.valuers:
            valuer.check(model)

    def seconds(self, model: Model | None, simulation: Simulation) -> float:
        return sum(valuer.seconds(model, simulation) for valuer in self.valuers)

    def value(self, model: Model | None, run: Run) -> Valuation:
        count = len(self.valuers)
        parts = [valuer.value(model, run.part(k / count, (k + 1) / count)) for k, valuer in enumerate(self.valuers)]
        pv = np.empty((max(len(part.pv) for part in parts), len(self.trades)))
        for valuer, part in zip(self.valuers, parts, strict=True):
            pv[:, valuer.positions] = part.pv if len(part.pv) == len(pv) else part.pv.mean(axis=0)

        def results() -> list[TradeResult]:
            placed: dict[int, TradeResult] = {}
            for valuer, part in zip(self.valuers, parts, strict=True):
                placed.update(zip(valuer.positions, part.results(), strict=True))
            return [placed[position] for position in range(len(self.trades))]

        return Valuation(pv, results, tuple(dict.fromkeys(warning for part in parts for warning in part.warnings)))
