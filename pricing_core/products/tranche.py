"""Tranches. `pool_swaps` values them, together with indices."""

from typing import Literal, Self

from pricing_core.market.inputs import Strikes
from pricing_core.market.state import MarketState
from pricing_core.products.events import CreditEvent
from pricing_core.products.swap import StartingSwap
from pricing_core.products.trade import BaseTrade, Outcome
from pricing_core.values import PCT


class OnTranche(Strikes, BaseTrade):
    """A trade on the pool's losses between two strikes."""

    @property
    def strikes_pct(self) -> tuple[float, float]:
        return self.attach_pct, self.detach_pct

    def outstanding(self, lost: float, recovered: float, market: MarketState) -> float:
        attach, detach = PCT * self.attach_pct, PCT * self.detach_pct
        top = min(detach, 1 - recovered) if market.convention.amortises else detach
        return round(max(top - max(attach, lost), 0.0) / (detach - attach), 12)

    def _share_lost(self, lost: float) -> float:
        """The share of the tranche that is gone once the pool has lost so much."""
        return min(max(lost / PCT - self.attach_pct, 0.0) / (self.detach_pct - self.attach_pct), 1.0)


class Tranche(OnTranche, StartingSwap):
    """Protection on the pool's losses between two strikes."""

    type: Literal["tranche"] = "tranche"
    """The kind of trade."""

    def on_default(self, event: CreditEvent, market: MarketState) -> Outcome[Self]:
        hit = self._share_lost(event.lost) - self._share_lost(event.lost_before)
        return Outcome(self, hit if self._covers(event, market) else 0.0)
