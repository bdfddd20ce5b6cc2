"""What the valuers of trades on one name share."""

from collections.abc import Sequence
from typing import ClassVar, TypeVar

import numpy as np

from pricing_core.losses.model import Model, SingleNames
from pricing_core.market.state import MarketState
from pricing_core.products.trade import BaseTrade
from pricing_core.products.valuer import Valuer
from pricing_core.run import Simulation
from pricing_core.values import Array

_TradeT = TypeVar("_TradeT", bound=BaseTrade)


class OnOneName(BaseTrade):
    """A trade that depends on no other name of the pool."""

    on_whole_pool: ClassVar[bool] = False
    on_series: ClassVar[bool] = False


class NameValuer(Valuer[_TradeT]):
    """A name's curve is the one that reprices its own quotes, unless the model has default probabilities for it.

    Only the curves of the names that are traded need exist.
    """

    ability = None

    def __init__(self, market: MarketState, trades: Sequence[_TradeT], positions: Sequence[int]) -> None:
        super().__init__(market, trades, positions)
        self._rows = {
            k: market.pool.find(name, f"{self.pointer(k)}/name")
            for k, trade in enumerate(trades)
            for name in trade.named
        }
        self._knots = market.name_knots if self._rows and market.has_curves else None

    def check(self, model: Model | None) -> None:
        if self._rows and isinstance(model, SingleNames):
            model.check(self.market)
            return
        for row in set(self._rows.values()):
            self.market.own_curve(row)

    def seconds(self, model: Model | None, simulation: Simulation) -> float:
        return len(self.trades) * (5e-3 if isinstance(model, SingleNames) else 2e-4)

    def _curve(self, k: int, model: SingleNames | None, times: Array) -> tuple[Array, float]:
        """The default probabilities and the recovery of trade k's name."""
        row, market = self._rows[k], self.market
        if model is None:
            defaults = market.own_curve(row).default_probabilities(times)[0]
        else:
            defaults = np.zeros(len(times))
            defaults[times > 0] = model.name_default_probabilities(market, np.array([row]), times[times > 0])[0]
        return defaults, float(market.pool.recoveries[row])


def name_model(model: Model | None) -> SingleNames | None:
    """The model, if it has default probabilities of its own for each name."""
    return model if isinstance(model, SingleNames) else None
