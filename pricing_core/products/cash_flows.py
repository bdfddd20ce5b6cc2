"""The payments that a trade is expected to make, by date."""

import datetime as dt
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pricing_core.market.dates import DAY, DAYS_PER_YEAR
from pricing_core.market.legs import Legs
from pricing_core.market.state import MarketState
from pricing_core.values import Array, Frozen, Indices

Kind = Literal["premium", "premium_on_default", "protection", "recovery", "redemption", "exercise", "net"]


class CashFlow(Frozen):
    """One expected payment. The present values of a trade's payments add up to its dirty value."""

    date: dt.date
    """When it is paid. What defaults pay in a premium period is dated in that period's middle."""
    kind: Kind
    """A swap has `premium`, `premium_on_default` and `protection`, and a bond `recovery` and `redemption`. An option
    has its expected payoff on `exercise`, and a leveraged super senior one `net` amount at maturity."""
    amount: float
    """The expected amount, positive if the holder receives it."""
    discount_factor: float
    """From `date` to the market date."""
    present_value: float
    """`amount` times `discount_factor`."""


@dataclass(frozen=True, eq=False)
class Profile:
    """A swap's expected course at the times of its legs, per unit of notional."""

    lost: Array
    left: Array
    """The notional that still pays premium."""


def one_flow(market: MarketState, kind: Kind, time: float, present_value: float) -> list[CashFlow]:
    """A payment of this present value, or none if that is zero."""
    return _flows(kind, _Dates(market, np.array([time])), [present_value])


def default_flows(market: MarketState, kind: Kind, legs: Legs, lost: Array) -> list[CashFlow]:
    """The payment, period by period, of a cumulative amount that is `lost` by the times of the legs."""
    periods = _periods(market, legs)
    return _flows(kind, periods.default_dates, periods.protection(lost).tolist())


def swap_flows(
    market: MarketState,
    legs: Legs,
    profile: Profile,
    coupon: float,
    signed_notional: float,
    earlier: tuple[float, float] = (0.0, 0.0),
) -> list[CashFlow]:
    """In order of date. `earlier` adds to the protection leg and to the annuity in the first period."""
    periods = _periods(market, legs)
    protection, premiums = periods.protection(profile.lost), periods.coupons * profile.left[periods.ends]
    protection[0] += earlier[0] * legs.settlement_factor
    premiums[0] += earlier[1] * legs.settlement_factor
    owed = -coupon * signed_notional
    flows = [
        *_flows("protection", periods.default_dates, (signed_notional * protection).tolist()),
        *_flows("premium_on_default", periods.default_dates, (owed * periods.accrual(profile.left)).tolist()),
        *_flows("premium", periods.pay_dates, (owed * premiums).tolist()),
    ]
    return sorted(flows, key=lambda flow: flow.date)


class _Dates:
    """The days nearest to some times, with their discount factors."""

    def __init__(self, market: MarketState, times: Array) -> None:
        days = np.round(times * DAYS_PER_YEAR)
        self.dates = [market.date + int(day) * DAY for day in days]
        self.factors: list[float] = market.discount(days / DAYS_PER_YEAR).tolist()


class _Periods:
    """Splits the weights of some legs by premium period, into today's values."""

    def __init__(self, market: MarketState, legs: Legs) -> None:
        schedule = legs.schedule
        starts, ends = schedule.times[:-1], schedule.times[1:]
        self.pay_dates = _Dates(market, schedule.pay_times)
        self.default_dates = _Dates(market, ends if schedule.default_timing == "end_period" else (starts + ends) / 2)
        self.ends: Indices = np.searchsorted(legs.times, ends)
        self.coupons = schedule.accruals * market.discount(schedule.pay_times)
        on_default = legs.annuity * legs.settlement_factor
        on_default[self.ends] -= self.coupons
        # Summed by parts, weights on a cumulative curve become weights on its steps.
        self._per_loss = from_here_on(legs.protection * legs.settlement_factor)[1:]
        self._per_fall = from_here_on(on_default)[1:]
        self._starts = np.append(0, self.ends[:-1])

    def protection(self, lost: Array) -> Array:
        return np.add.reduceat(np.diff(lost) * self._per_loss, self._starts)

    def accrual(self, left: Array) -> Array:
        return np.add.reduceat(np.diff(left) * self._per_fall, self._starts)


_periods = functools.lru_cache(maxsize=16)(_Periods)


def from_here_on(weights: Array) -> Array:
    """The sum of each weight and all that follow it."""
    return np.cumsum(weights[::-1])[::-1]


def _flows(kind: Kind, when: _Dates, values: Sequence[float]) -> list[CashFlow]:
    scale = max(map(abs, values))
    return [
        CashFlow(date=date, kind=kind, amount=value / factor, discount_factor=factor, present_value=value)
        for date, factor, value in zip(when.dates, when.factors, values, strict=True)
        if abs(value) > 1e-15 * scale
    ]
