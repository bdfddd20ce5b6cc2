"""Nth-to-default swaps."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pricing_core.errors import InvalidInput
from pricing_core.losses.model import Baskets, LossQuestion, Model
from pricing_core.market.inputs import MAX_NAMES
from pricing_core.market.state import MarketState
from pricing_core.products.trades import NthToDefault
from pricing_core.products.valuer import SwapValues, Valuation, Valuer, swap_valuation
from pricing_core.run import Run, Simulation
from pricing_core.values import Array, Indices


@dataclass(frozen=True, eq=False)
class _Basket:
    """The trades on one set of names, and what they ask of the model."""

    trades: list[int]
    rows: Indices
    ranks: Indices
    times: Array


class BasketValuer(Valuer[NthToDefault]):
    ability = Baskets

    def __init__(self, market: MarketState, trades: Sequence[NthToDefault], positions: Sequence[int]) -> None:
        super().__init__(market, trades, positions)
        self._legs = [market.legs(trade.maturity, None, self.pointer(k)) for k, trade in enumerate(trades)]
        self._rows = [self._members(k) for k in range(len(trades))]

    def seconds(self, model: Any, simulation: Simulation) -> float:
        questions = (LossQuestion(basket.times, np.array([0.5]), np.empty(0)) for basket in self._baskets(model))
        once = sum(model.seconds(self.market, question, simulation) for question in questions)
        return float(once if model.simulated or self.market.pool.equal_losses else 5 * once)

    def value(self, model: Any, run: Run) -> Valuation:
        columns: dict[int, Array] = {}
        baskets, warnings = self._baskets(model), dict[str, None]()
        for number, basket in enumerate(baskets):
            part = run.part(number / len(baskets), (number + 1) / len(baskets))
            answer = model.basket_defaults(self.market, basket.rows, basket.ranks, basket.times, part)
            part.report(1)
            warnings |= dict.fromkeys(answer.warnings)
            for k in basket.trades:
                legs, rank = self._legs[k], np.searchsorted(basket.ranks, self.trades[k].rank)
                dates = np.searchsorted(basket.times, legs.times[1:])
                paid, triggered = answer.paid[:, dates, rank], answer.triggered[:, dates, rank]
                annuity = legs.annuity.sum() - triggered @ legs.annuity[1:]
                columns[k] = np.stack([paid @ legs.protection[1:], annuity, paid[:, -1]])
        protection, annuity, loss = np.stack(np.broadcast_arrays(*(columns[k] for k in sorted(columns))), axis=-1)
        values = SwapValues(protection, annuity, loss, np.ones(len(self.trades)), tuple(warnings))
        return swap_valuation(self, self._legs, values)

    def _baskets(self, model: Model) -> list[_Basket]:
        groups: dict[tuple[tuple[int, ...] | None, float], list[int]] = {}
        for k, (rows, legs) in enumerate(zip(self._rows, self._legs, strict=True)):
            groups.setdefault((rows, legs.schedule.maturity if model.per_maturity else 0.0), []).append(k)
        return [
            _Basket(
                group,
                np.arange(self.market.pool.size) if rows is None else np.array(rows),
                np.unique([self.trades[k].rank for k in group]),
                np.unique(np.concatenate([self._legs[k].times[1:] for k in group])),
            )
            for (rows, _), group in groups.items()
        ]

    def _members(self, k: int) -> tuple[int, ...] | None:
        trade, pool, pointer = self.trades[k], self.market.pool, self.pointer(k)
        if pool.size > MAX_NAMES:
            raise InvalidInput(f"nth-to-default swaps need a pool of at most {MAX_NAMES} names", "/market/pool/size")
        rows = [pool.find(name, f"{pointer}/names/{place}") for place, name in enumerate(trade.names or ())]
        if len(set(rows)) < len(rows):
            raise InvalidInput("a name is in the basket twice", f"{pointer}/names")
        size = len(rows) or pool.size
        if trade.rank > size:
            raise InvalidInput(f"rank {trade.rank} is more than the basket's {size} live names", f"{pointer}/rank")
        return tuple(sorted(rows)) or None
