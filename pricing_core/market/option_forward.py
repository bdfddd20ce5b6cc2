"""What an option delivers at its expiry, and the prices and volatilities of options on the index."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pricing_core.errors import InvalidInput, NoSolution
from pricing_core.market import dates, option_models
from pricing_core.market.discount import DiscountCurve
from pricing_core.market.legs import name_legs
from pricing_core.market.option_quotes import Method, OptionStrike
from pricing_core.market.schedule import Convention, Schedule
from pricing_core.market.state import MarketState
from pricing_core.values import BP, PCT, Array

_LARGEST_DEVIATION = 100.0


def expiry_time(convention: Convention, expiry: str, maturity: str, pointer: str) -> float:
    """The time of an expiry, refused unless it lies from the market date to before `maturity`."""
    end, time = convention.maturity_time(maturity, f"{pointer}/maturity"), convention.time(expiry)
    if time < 0:
        message = f"{expiry} is in the past: it must not fall before the market date {convention.today}"
        raise InvalidInput(message, f"{pointer}/expiry")
    if time >= end:
        raise InvalidInput(f"expiry {expiry} must be before maturity {maturity}", f"{pointer}/expiry")
    return time


@functools.lru_cache(maxsize=1024)
def delivered_swap(convention: Convention, expiry: str, maturity: str) -> Schedule:
    """The standard swap traded on the day of expiry, with its full first coupon and rebate, on today's clock."""
    time, end = convention.time(expiry), convention.maturity_date(maturity)
    if end is None:
        return replace(convention.schedule(maturity, expiry), settlement=time)
    then = convention.on(dates.calendar_date(convention.today, expiry)).dated_schedule(end)

    def shifted(times: Array) -> Array:
        """By whole days, so that a date has the same time as in any other schedule."""
        return np.round((times + time) * dates.DAYS_PER_YEAR, 1) / dates.DAYS_PER_YEAR

    return replace(
        then,
        times=shifted(then.times),
        pay_times=shifted(then.pay_times),
        accrual_origins=shifted(then.accrual_origins),
        settlement=then.settlement + time,
    )


@functools.lru_cache(maxsize=256)  # most moves of a market leave it as it is
def _flat_curve(schedule: Schedule, discount: DiscountCurve, coupon: float, recovery: float) -> Array:
    return option_models.flat_curve(name_legs(schedule, discount), coupon, recovery)


@dataclass(frozen=True, eq=False)
class IndexForward:
    """The index as delivered at one expiry, per unit of today's live notional.

    Amounts are upfronts that the protection buyer pays on the cash date. A *payer* has the sign +1 and a *receiver* -1.
    """

    market: MarketState
    schedule: Schedule
    years: float
    """To the expiry."""
    coupon: float
    recovery: float
    discount: float
    """From the cash date."""
    protection: float
    annuity: float
    """Today's values of the two legs, both on the names that survive to the expiry."""
    upfront: float
    """The forward upfront, with the losses up to the expiry."""

    @classmethod
    def of(cls, market: MarketState, expiry: str, maturity: str, coupon: float, pointer: str) -> "IndexForward":
        years = expiry_time(market.convention, expiry, maturity, pointer)
        schedule = delivered_swap(market.convention, expiry, maturity)
        legs = market.pool_legs(schedule)
        lost, recovered = market.index_expected_loss(legs.times)
        protection, annuity = float(lost @ legs.protection), float((1 - lost - recovered) @ legs.annuity)
        if annuity < 1e-9:
            raise NoSolution("The index is all but certain to be gone by this expiry.", f"{pointer}/expiry")
        discount, upfront = legs.settlement_factor, protection - coupon * annuity + float(lost[0])
        recovery = market.flat_quotes(maturity).recovery
        return cls(
            market, schedule, years, coupon, recovery, discount, discount * protection, discount * annuity, upfront
        )

    @property
    def spread(self) -> float:
        """The forward spread, adjusted for the losses up to the expiry."""
        return self.coupon + self.upfront * self.discount / self.annuity

    def exercise_amounts(self, options: Sequence[OptionStrike]) -> Array:
        """What the payer pays: the upfront of a spread strike on its own flat hazard rate, or par less a price."""
        strikes = np.array([option.strike for option in options])
        spreads = [k for k, option in enumerate(options) if option.strike_bp is not None]
        amounts = 1 - PCT * strikes
        if spreads:
            amounts[spreads] = option_models.upfronts(self._flat, BP * strikes[spreads])
        return amounts

    def strikes(self, amounts: Array, on_spread: bool) -> Array:
        """The inverse of `exercise_amounts`, in basis points of spread or in points of price."""
        return option_models.quoted_spreads(self._flat, amounts) / BP if on_spread else (1 - amounts) / PCT

    def at_the_money(self, on_spread: bool) -> float:
        """The strike at which a payer and a receiver cost the same."""
        return float(self.strikes(np.array([self.upfront]), on_spread)[0])

    def reach(self, method: Method) -> tuple[float, float]:
        """The least and the greatest upfront that the index can have at expiry under `method`."""
        if method == "black_price":
            return -math.inf, 1.0
        if method == "black_spread":
            return -self.coupon * self.annuity / self.discount, math.inf
        return self._flat_reach

    def intrinsic_values(self, amounts: Array, signs: Array | float) -> Array:
        """Today's values at a volatility of zero."""
        return self.discount * np.maximum(signs * (self.upfront - amounts), 0.0)

    def time_values(self, method: Method, amounts: Array, volatilities: Array, pointer: str = "") -> Array:
        """What payers and receivers alike are worth today above their intrinsic values."""
        deviations = volatilities * math.sqrt(self.years)
        if len(deviations) and deviations[deviations.argmax()] > _LARGEST_DEVIATION:
            raise InvalidInput("A volatility is a decimal: write 0.45 for 45%.", pointer)
        curve, forward, strikes, scale = self._terms(method, amounts)
        return scale * option_models.time_values(curve, forward, strikes, deviations)

    def largest_time_values(self, method: Method, amounts: Array) -> Array:
        """The most from which a volatility is implied."""
        curve, forward, strikes, scale = self._terms(method, amounts)
        deviations = np.full(len(amounts), option_models.LARGEST_IMPLIED_DEVIATION)
        return scale * option_models.time_values(curve, forward, strikes, deviations)

    def volatilities(self, method: Method, amounts: Array, time_values: Array) -> Array:
        """The inverse of `time_values`, and NaN where there is none."""
        if self.years == 0:
            return np.where(time_values == 0, 0.0, np.nan)
        curve, forward, strikes, scale = self._terms(method, amounts)
        return option_models.implied_deviations(curve, forward, strikes, time_values / scale) / math.sqrt(self.years)

    def _terms(self, method: Method, amounts: Array) -> tuple[Array, float, Array, float]:
        """The model, with its forward and strikes, and today's value of one unit of its payoff."""
        if method == "black_price":
            return option_models.BLACK, 1 - self.upfront, 1 - amounts, self.discount
        if method == "black_spread":
            return option_models.BLACK, self.spread, self.coupon + amounts * self.discount / self.annuity, self.annuity
        if self.upfront >= self._flat_reach[1]:
            message = "The forward upfront is more than any quoted spread gives, so pedersen has no answer."
            raise NoSolution(f"{message} Use black_price.", "/market/index_quotes")
        return self._flat, self.upfront, amounts, self.discount

    @cached_property
    def _flat(self) -> Array:
        return _flat_curve(self.schedule, self.market.discount, self.coupon, self.recovery)

    @cached_property
    def _flat_reach(self) -> tuple[float, float]:
        """The upfronts of a spread of zero and of an immediate default."""
        low, high = option_models.upfronts(self._flat, np.array([0.0, 1e12])).tolist()
        return low, high
