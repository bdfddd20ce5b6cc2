"""Swaps on the index. `pool_swaps` values them, together with tranches."""

from typing import Literal, Self

from pricing_core.market.state import MarketState
from pricing_core.products.events import CreditEvent
from pricing_core.products.swap import StartingSwap
from pricing_core.products.trade import Outcome


class Index(StartingSwap):
    """Protection on the whole pool, with premium on the surviving names. It needs no model."""

    type: Literal["index"] = "index"
    """The kind of trade."""

    @property
    def is_hedge(self) -> bool:
        return self.start is None

    def on_default(self, event: CreditEvent, market: MarketState) -> Outcome[Self]:
        return Outcome(self, event.lost - event.lost_before if self._covers(event, market) else 0.0)

    def outstanding(self, lost: float, recovered: float, market: MarketState) -> float:
        return 1 - lost - recovered
