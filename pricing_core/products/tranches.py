"""Tranches and indices, spot and forward."""

from collections.abc import Sequence

from pricing_core.losses.model import Model
from pricing_core.market.state import MarketState
from pricing_core.products.layers import Layers
from pricing_core.products.trades import Index, Tranche
from pricing_core.products.valuer import Valuation, Valuer, swap_valuation
from pricing_core.run import Run, Simulation


class TrancheValuer(Valuer[Tranche | Index]):
    def __init__(self, market: MarketState, trades: Sequence[Tranche | Index], positions: Sequence[int]) -> None:
        super().__init__(market, trades, positions)
        legs = [market.legs(trade.maturity, trade.start, self.pointer(k)) for k, trade in enumerate(trades)]
        strikes = [(trade.attach_pct, trade.detach_pct) if trade.type == "tranche" else None for trade in trades]
        self.layers = Layers(market, legs, strikes)

    def seconds(self, model: Model, simulation: Simulation) -> float:
        return self.layers.seconds(model, simulation) + 1e-5 * len(self.trades)

    def value(self, model: Model, run: Run) -> Valuation:
        return swap_valuation(self, self.layers.legs, self.layers.values(model, run))
