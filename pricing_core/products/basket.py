"""Nth-to-default swaps."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from pricing_core.errors import InvalidInput, PricingError
from pricing_core.losses.model import Baskets, LossQuestion, Model
from pricing_core.market.inputs import MAX_NAMES
from pricing_core.market.legs import Legs, name_legs
from pricing_core.market.state import MarketState
from pricing_core.products.cash_flows import CashFlow, Profile, swap_flows
from pricing_core.products.events import CreditEvent
from pricing_core.products.swap import Swap, swap_valuation
from pricing_core.products.trade import Outcome
from pricing_core.products.valuer import SwapValues, Valuation, Valuer, batch_mean
from pricing_core.run import Run, Simulation
from pricing_core.values import BP, Array, Indices, Label, Whole

_EARLY_KNOTS = np.array([0.004, 0.016, 0.06, 0.18])  # in years: the first of many wide names defaults within days


class NthToDefault(Swap):
    """Protection, on the whole notional, against the default of one rank among some names."""

    on_series: ClassVar[bool] = False

    type: Literal["nth_to_default"] = "nth_to_default"
    """The kind of trade."""
    rank: Annotated[Whole, Field(ge=1, le=MAX_NAMES)]
    """Which default it pays for, counted from the market date. In a book it counts from the trade date."""
    names: Annotated[tuple[Label, ...], Field(min_length=1, max_length=MAX_NAMES)] | None = None
    """By default, every live name of the pool."""

    @property
    def named(self) -> tuple[str, ...]:
        return self.names or ()

    def on_default(self, event: CreditEvent, market: MarketState) -> Outcome[Self]:
        if self.names is not None and event.name not in self.names:
            return Outcome(self)
        if self.rank == 1:
            return Outcome(None, 1 - event.recovery)
        names = self.names and tuple(name for name in self.names if name != event.name)
        return Outcome(None if names == () else self._with(rank=self.rank - 1, names=names))


@dataclass(frozen=True, eq=False)
class _Basket:
    """The trades on one set of names, and what they ask of the model."""

    trades: list[int]
    market: MarketState
    rows: Indices
    ranks: Indices
    times: Array


class BasketValuer(Valuer[NthToDefault]):
    """A basket's defaults can come far faster than any name's, so its legs follow them within each quarter."""

    ability = Baskets

    def __init__(self, market: MarketState, trades: Sequence[NthToDefault], positions: Sequence[int]) -> None:
        super().__init__(market, trades, positions)
        self._known: dict[str, Legs] = {}
        self._legs = [self._legs_of(k) for k in range(len(trades))]
        self._rows = [self._members(k) for k in range(len(trades))]

    def check(self, model: Any) -> None:
        for market in {basket.market for basket in self._baskets(model)}:
            model.check(market)

    def seconds(self, model: Any, simulation: Simulation) -> float:
        once = sum(
            model.seconds(basket.market, LossQuestion(basket.times, np.array([0.5]), np.empty(0)), simulation)
            for basket in self._baskets(model)
        )
        return float(once if model.simulated or self.market.pool.equal_losses else 5 * once)

    def value(self, model: Any, run: Run) -> Valuation:
        courses, warnings = self._courses(model, run)
        columns = [
            np.stack([paid @ legs.protection, (1 - triggered) @ legs.annuity, paid[:, -1]])
            for legs, (paid, triggered) in zip(self._legs, courses, strict=True)
        ]
        protection, annuity, loss = np.stack(np.broadcast_arrays(*columns), axis=-1)
        return swap_valuation(self, self._legs, SwapValues(protection, annuity, loss, np.ones(len(columns)), warnings))

    def cash_flows(self, model: Any, run: Run) -> list[list[CashFlow]]:
        flows = []
        for trade, legs, (paid, triggered) in zip(self.trades, self._legs, self._courses(model, run)[0], strict=True):
            profile, coupon = Profile(batch_mean(paid), 1 - batch_mean(triggered)), BP * (trade.coupon_bp or 0.0)
            flows.append(swap_flows(self.market, legs, profile, coupon, trade.signed_notional))
        return flows

    def _courses(self, model: Any, run: Run) -> tuple[list[Array], tuple[str, ...]]:
        """For each trade, the expected payment and the probability of its default by the times of its legs."""
        courses: dict[int, Array] = {}
        baskets, warnings = self._baskets(model), dict[str, None]()
        for number, basket in enumerate(baskets):
            part = run.part(number / len(baskets), (number + 1) / len(baskets))
            answer = model.basket_defaults(basket.market, basket.rows, basket.ranks, basket.times, part)
            part.report(1)
            warnings |= dict.fromkeys(answer.warnings)
            for k in basket.trades:
                dates = np.searchsorted(basket.times, self._legs[k].times[1:])
                rank = np.searchsorted(basket.ranks, self.trades[k].rank)
                courses[k] = np.zeros((2, len(answer.paid), 1 + len(dates)))
                courses[k][:, :, 1:] = answer.paid[:, dates, rank], answer.triggered[:, dates, rank]
        return [courses[k] for k in range(len(courses))], tuple(warnings)

    def _baskets(self, model: Model) -> list[_Basket]:
        groups: dict[tuple[tuple[int, ...] | None, float], list[int]] = {}
        for k, (rows, legs) in enumerate(zip(self._rows, self._legs, strict=True)):
            groups.setdefault((rows, legs.schedule.maturity if model.per_maturity else 0.0), []).append(k)
        apart, baskets = self._apart(model), []
        for (rows, _), group in groups.items():
            market, members = self.market, np.arange(self.market.pool.size) if rows is None else np.array(rows)
            if apart and rows is not None:
                market, members = market.only(members), np.arange(len(rows))
            ranks = np.unique([self.trades[k].rank for k in group])
            times = np.unique(np.concatenate([self._legs[k].times[1:] for k in group]))
            baskets.append(_Basket(group, market, members, ranks, times))
        return baskets

    def _apart(self, model: Model) -> bool:
        """Whether some name has no curve, and a basket can do without it. An index quote ties all names together."""
        if not model.names_stand_alone or self.market.index_quotes or not self.market.has_name_spreads:
            return False
        try:
            self.market.own_curves  # noqa: B018 - building them is the check
        except PricingError:
            return True
        return False

    def _legs_of(self, k: int) -> Legs:
        maturity, market = self.trades[k].maturity, self.market
        if maturity not in self._known:
            schedule = market.name_convention.schedule(maturity, None, self.pointer(k))
            self._known[maturity] = name_legs(schedule, market.discount, _EARLY_KNOTS)
        return self._known[maturity]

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
