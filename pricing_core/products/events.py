"""Defaults as trades see them: those that a market lists, and one that happens now."""

from dataclasses import dataclass

from pricing_core.market.moves import DefaultMove
from pricing_core.market.state import MarketState


@dataclass(frozen=True)
class CreditEvent:
    """One name's default. Amounts are shares of the original pool."""

    name: str
    time: float
    """In years from the market date, and so not above zero."""
    weight: float
    recovery: float
    lost_before: float
    recovered_before: float

    @property
    def lost(self) -> float:
        """The pool's loss just after it."""
        return self.lost_before + self.weight * (1 - self.recovery)

    @property
    def recovered(self) -> float:
        """The pool's recovered notional just after it."""
        return self.recovered_before + self.weight * self.recovery


def event_of(move: DefaultMove, market: MarketState) -> CreditEvent:
    """The default that `move` brings about on `market`."""
    pool, row = market.pool, move.row(market)
    weight = pool.factor * float(pool.weights[row])
    return CreditEvent(move.name, 0.0, weight, move.recovered(market), pool.past_loss, pool.past_recovery)


def past_events(market: MarketState) -> list[CreditEvent]:
    """The defaults that have happened, in order of time."""
    if not market.has_pool or market.pool.size == market.pool.original_size:
        return []
    pool, size = market.inputs.pool, market.pool.original_size
    assert pool is not None
    if pool.names is None:
        past = [(default, str(size - k), 1 / size) for k, default in enumerate(pool.defaults or ())]
    else:
        total = sum(name.weight or 1.0 for name in pool.names)
        past = [(name.default, name.name, (name.weight or 1.0) / total) for name in pool.names if name.default]
    events, lost, recovered = [], 0.0, 0.0
    for default, name, weight in sorted(past, key=lambda each: each[0].date):
        events.append(
            CreditEvent(name, market.convention.years(default.date), weight, default.recovery, lost, recovered)
        )
        lost, recovered = events[-1].lost, events[-1].recovered
    return events
