"""Leveraged super seniors: Hull and White (2008), section IV.C, on the whole lattice of jumps by defaults.

Unwinding a tranche at its market value changes nothing of its worth today. So the trade is the plain tranche less the
*gap*: whatever the tranche's losses and value, when the trigger is found to have been reached, exceed the cap by.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field

from pricing_core.cautions import Caution
from pricing_core.errors import InvalidInput, Unsupported
from pricing_core.losses.lattice import Lattice, Lattices
from pricing_core.market.dates import Term
from pricing_core.market.inputs import MAX_NAMES
from pricing_core.market.legs import Legs
from pricing_core.market.state import MarketState
from pricing_core.products.cash_flows import from_here_on
from pricing_core.products.events import CreditEvent
from pricing_core.products.slices import Slices, require_agreement
from pricing_core.products.swap import Swap, swap_valuation
from pricing_core.products.trade import Outcome, as_date
from pricing_core.products.tranche import OnTranche
from pricing_core.products.valuer import SwapValues, Valuation, Valuer
from pricing_core.run import Run, Simulation
from pricing_core.values import BP, PCT, Array, Frozen, Indices, Real, Whole

_MOST_CELLS = 6_000_000  # checks by states, of which a few arrays are kept
_TRIGGERED = Caution(
    "trigger-reached", "Past defaults have reached the trigger, so the trade is valued as unwound at its first check."
)
_EXHAUSTED = Caution("cap-reached", "Past losses have reached the cap, so nothing is left of the trade.")

_Defaults = Annotated[Whole, Field(ge=1, le=MAX_NAMES)]


class TriggerChange(Frozen):
    """A step in the trigger of a leveraged super senior."""

    after: Term
    """The new trigger applies at every check later than this."""
    trigger_defaults: _Defaults
    """Counted in the original pool, past defaults included."""


class LeveragedSuperSenior(OnTranche, Swap):
    """A tranche that is unwound at its market value once defaults reach a trigger, and whose seller's loss is capped.

    Spreads are on the whole tranche notional, not on the smaller amount at risk.
    """

    type: Literal["leveraged_super_senior"] = "leveraged_super_senior"
    """The kind of trade."""
    loss_cap: Annotated[Real, Field(ge=1e-4, le=1)]
    """The most that the seller pays in all, as a decimal of the tranche notional: 0.1 is a leverage of ten."""
    trigger_defaults: _Defaults
    """Counted in the original pool, past defaults included."""
    trigger_changes: Annotated[tuple[TriggerChange, ...], Field(max_length=200)] = ()
    """In order of time."""
    checks_per_period: Annotated[Whole, Field(ge=1, le=92)] = 1
    """The trigger is checked at the end of this many equal steps in each premium period."""

    def booked(self, market: MarketState, pointer: str = "") -> Self:
        return super().booked(market, pointer)._with_changes(lambda after: as_date(after, market))

    def aged(self, market: MarketState, days: int) -> Outcome[Self]:
        trade = super().aged(market, days).trade
        return Outcome(trade and trade._with_changes(lambda after: market.convention.seen_after(days, after)))

    def on_default(self, event: CreditEvent, market: MarketState) -> Outcome[Self]:
        before, after = (min(self._share_lost(lost), self.loss_cap) for lost in (event.lost_before, event.lost))
        return Outcome(self, after - before)

    def outstanding(self, lost: float, recovered: float, market: MarketState) -> float:
        return 0.0 if self._share_lost(lost) >= self.loss_cap else super().outstanding(lost, recovered, market)

    def _with_changes(self, moved: Callable[[str], str]) -> Self:
        changes = tuple(change.model_copy(update={"after": moved(change.after)}) for change in self.trigger_changes)
        return self._with(trigger_changes=changes)


class _Deal:
    """The checks of one tranche, which trades with different triggers, caps and spreads can share."""

    def __init__(self, market: MarketState, legs: Legs, strikes: tuple[float, float], checks: int) -> None:
        self.market, self.legs, self.checks = market, legs, checks
        self.slices = Slices(market, legs, [strikes])
        steps = np.linspace(legs.times[:-1], legs.times[1:], checks + 1, axis=1)
        self.times = np.append(0.0, steps[:, 1:])
        self.past_loss = min(max(market.pool.past_loss / PCT - strikes[0], 0) / (strikes[1] - strikes[0]), 1.0)
        schedule = legs.schedule
        self.discounts = from_here_on(legs.protection)[1:]
        """The value, at settlement, of a unit of loss in each period."""
        coupons = schedule.accruals * market.discount(schedule.pay_times) / legs.settlement_factor
        unwound = steps[:, 1:] if schedule.default_timing == "end_period" else (steps[:, :-1] + steps[:, 1:]) / 2
        accrued = schedule.accrual_rate * (unwound - schedule.accrual_origins[:, None])
        self._unearned = from_here_on(coupons - legs.annuity[1:])[:, None] / self.discounts[:, None] - accrued
        """What takes the weights of the period ends to a clean annuity, per unit outstanding at each check."""

    def marks(self, lattice: Lattice, run: Run) -> "_Marks":
        legs, checks = self.legs, self.checks
        losses, claims, annuities = np.empty((3, len(self.times) - 1, *lattice.shape))
        later = np.zeros((2, *lattice.shape))
        for period in reversed(range(len(self.discounts))):
            run.report(1 - (period + 1) / len(self.discounts))
            start, end = period * checks, (period + 1) * checks
            lost, left = (part[:, 0] for part in self.slices.states(lattice, np.arange(start + 1, end + 1)))
            later = later + np.array([legs.protection[period + 1] * lost[-1], legs.annuity[period + 1] * left[-1]])
            earlier = lattice.backward_to_each(later, range(start, end), end)
            values = np.concatenate([earlier[1:], later[None]]) / self.discounts[period]
            losses[start:end], claims[start:end] = self.past_loss + lost, self.past_loss + values[:, 0]
            annuities[start:end] = values[:, 1] + self._unearned[period, :, None, None] * left
            later = earlier[0]
        today = later[:, 0, 0] + [0.0, legs.annuity[0] * self.slices.layers.factor[0]]
        return _Marks(losses, claims, annuities, today)


@dataclass(frozen=True, eq=False)
class _Marks:
    """At each check and in each state, per unit of notional, valued when that period's losses are paid."""

    losses: Array
    claims: Array
    """The losses so far, and the protection still to come."""
    annuities: Array
    """Clean."""
    today: Array
    """The plain tranche's two legs."""


@dataclass(frozen=True, eq=False)
class _Gap:
    """The unwinds in which the cap may bite."""

    probabilities: Array
    discounts: Array
    excesses: Array
    """Of the claim over the cap, at a spread of zero."""
    annuities: Array

    def at(self, spread: float) -> Array:
        return self.probabilities * np.maximum(self.excesses - spread * self.annuities, 0)

    def par_spread(self, protection: float, annuity: float) -> float:
        """The trade's value is concave and piecewise linear in its spread, so Newton's method ends exactly."""
        spread, weights = protection / annuity, self.probabilities * self.discounts
        for _ in range(100):
            biting = weights * (self.excesses > spread * self.annuities)
            slope = max(annuity - float(biting @ self.annuities), 1e-300)
            spread, previous = max(protection - float(biting @ self.excesses), 0.0) / slope, spread
            if abs(spread - previous) <= 1e-14 * spread:
                break
        return spread


class LeveragedValuer(Valuer[LeveragedSuperSenior]):
    ability = Lattices

    def __init__(self, market: MarketState, trades: Sequence[LeveragedSuperSenior], positions: Sequence[int]) -> None:
        super().__init__(market, trades, positions)
        self._legs = [market.legs(trade.maturity, None, self.pointer(k)) for k, trade in enumerate(trades)]
        shared: dict[tuple[Legs, tuple[float, float], int], list[int]] = {}
        for k, trade in enumerate(trades):
            key = (self._legs[k], (trade.attach_pct, trade.detach_pct), trade.checks_per_period)
            shared.setdefault(key, []).append(k)
        self._deals = {_Deal(market, *key): group for key, group in shared.items()}
        self._triggers = {k: self._future_triggers(k, deal.times[1:]) for deal, ks in self._deals.items() for k in ks}

    def check(self, model: Any) -> None:
        super().check(model)
        for deal, group in self._deals.items():
            if len(deal.times) * np.prod(model.lattice(self.market, deal.times).shape) > _MOST_CELLS:
                message = "these are too many checks for a lattice of this many states; take fewer"
                raise Unsupported(message, f"{self.pointer(group[0])}/checks_per_period")

    def seconds(self, model: Any, simulation: Simulation) -> float:
        return sum(
            (1 + len(group)) * model.lattice(self.market, deal.times).seconds(1)
            + deal.slices.layers.seconds(model, simulation)
            for deal, group in self._deals.items()
        )

    def value(self, model: Any, run: Run) -> Valuation:
        values, factor = np.empty((3, 1, len(self.trades))), np.empty(len(self.trades))
        extras: dict[int, dict[str, Any]] = {}
        warnings: list[str] = []
        passes, done = len(self.trades) + len(self._deals), 0
        for deal, group in self._deals.items():
            parts = [run.part((done + k) / passes, (done + k + 1) / passes) for k in range(len(group) + 1)]
            done += len(parts)
            plain, lattice = deal.slices.layers.values(model, Run()), model.lattice(self.market, deal.times)
            marks = deal.marks(lattice, parts[0])
            require_agreement(marks.today, np.append(plain.protection, plain.annuity))
            for k, part in zip(group, parts[1:], strict=True):
                if deal.past_loss >= self.trades[k].loss_cap:
                    values[:, 0, k], factor[k], extras[k] = 0.0, 0.0, {"warnings": (_EXHAUSTED,)}
                    continue
                gap, forgone = self._unwinds(k, deal, lattice, marks, part)
                values[:, 0, k], extras[k] = self._less_gap(k, plain, marks.today, gap, forgone)
                factor[k] = plain.factor[0]
            warnings += [*plain.warnings, *lattice.warnings]
        swaps = SwapValues(values[0], values[1], values[2], factor, tuple(dict.fromkeys(warnings)))

        def amend(rows: list[dict[str, Any]]) -> None:
            for k, row in enumerate(rows):
                row.update(extras[k])

        return swap_valuation(self, self._legs, swaps, amend)

    def _future_triggers(self, k: int, times: Array) -> Indices:
        """The number of defaults from today that unwinds the trade at each check."""
        trade, pool = self.trades[k], self.market.pool
        triggers, previous = np.full(len(times), trade.trigger_defaults), -np.inf
        for place, change in enumerate(trade.trigger_changes):
            time = self.market.convention.time(change.after)
            if time <= previous:
                message = "trigger changes must be in order of time"
                raise InvalidInput(message, f"{self.pointer(k)}/trigger_changes/{place}/after")
            triggers[times > time + 1e-9], previous = change.trigger_defaults, time
        return triggers - (pool.original_size - pool.size)

    def _unwinds(self, k: int, deal: _Deal, lattice: Lattice, marks: _Marks, run: Run) -> tuple[_Gap, float]:
        """The gap, and the annuity that unwinding forgoes. Losses that reach the cap unwind the trade too."""
        cap, counts = self.trades[k].loss_cap, np.arange(lattice.shape[1])
        unwound = (counts >= self._triggers[k][:, None, None]) | (marks.losses >= cap)
        masses, alive = np.empty(unwound.shape), lattice.today()
        for check, ends in enumerate(unwound):
            run.report(check / len(unwound))
            moved = lattice.forward(alive, check, check + 1)
            masses[check] = moved * ends
            alive = moved - masses[check]
        discounts = np.repeat(deal.discounts, deal.checks)
        forgone = float(np.einsum("tlc,tlc->t", masses, marks.annuities) @ discounts)
        biting = np.flatnonzero((masses > 1e-20) & (marks.claims > cap))
        # A convention that pays no accrual on default would give a doomed tranche a clean annuity below zero.
        annuities = np.maximum(marks.annuities.take(biting), 0)
        excesses = marks.claims.take(biting) - cap
        return _Gap(masses.take(biting), discounts[biting // masses[0].size], excesses, annuities), forgone

    def _less_gap(
        self, k: int, plain: SwapValues, on_lattice: Array, gap: _Gap, forgone: float
    ) -> tuple[tuple[float, float, float], dict[str, Any]]:
        """The protection leg, annuity and expected payments, and the par spread.

        The protection leg holds the unwind payment, which depends on the spread. So the par spread is a fixed point,
        and equals the ratio of the legs only for a trade at par.
        """
        protection, annuity = plain.protection.item(), plain.annuity.item()
        # Where the lattice has a grid, the gap is taken as the same share of the protection leg as it is there.
        scale = protection / on_lattice[0] if on_lattice[0] > 1e-6 else 1.0
        gap = _Gap(scale * gap.probabilities, gap.discounts, gap.excesses, gap.annuities)
        earned = annuity - forgone
        par = gap.par_spread(protection, annuity) if earned > 1e-10 else None
        running_bp = self.trades[k].coupon_bp
        spread = (par or 0.0) if running_bp is None else BP * running_bp
        shortfalls = gap.at(spread)
        extras: dict[str, Any] = {"par_spread_bp": None if par is None else par / BP}
        if self._triggers[k][0] <= 0:
            extras["warnings"] = (_TRIGGERED,)
        paid = protection - spread * forgone - float(shortfalls @ gap.discounts)
        return (paid, earned, max(plain.expected_loss.item() - float(shortfalls.sum()), 0.0)), extras
