"""The risk-free curve, from any form of `Discount`."""

import datetime as dt
import functools
import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from pricing_core.errors import InvalidInput, NoSolution, pointer_to
from pricing_core.market import dates
from pricing_core.market.calendars import WEEKENDS, Calendar, calendar_of
from pricing_core.market.inputs import Discount
from pricing_core.market.schedule import Convention
from pricing_core.values import Array

_FAR = 1000.0
_LARGEST_FORWARD = 1.0


@dataclass(frozen=True, eq=False)
class DiscountCurve:
    """Discount factors with flat forward rates between `times`, which run from 0 to beyond any maturity."""

    times: Array
    log_factors: Array

    @classmethod
    def through(cls, times: list[float], log_factors: list[float]) -> "DiscountCurve":
        """The curve through points that begin at (0, 0), with its last forward rate continued."""
        slope = (log_factors[-1] - log_factors[-2]) / (times[-1] - times[-2])
        return cls(np.array([*times, _FAR]), np.array([*log_factors, log_factors[-1] + slope * (_FAR - times[-1])]))

    def __call__(self, times: ArrayLike) -> Array:
        return np.exp(np.interp(np.asarray(times, dtype=float), self.times, self.log_factors))

    def forward_rates(self, times: Array) -> Array:
        """The instantaneous forward rate just before each time.

        >>> DiscountCurve.through([0, 1, 2], [0, -0.02, -0.05]).forward_rates(np.array([1, 1.5])).round(9).tolist()
        [0.02, 0.03]
        """
        rates = -np.diff(self.log_factors) / np.diff(self.times)
        return rates[np.maximum(np.searchsorted(self.times, times) - 1, 0)]


@dataclass(frozen=True)
class OvernightSwaps:
    """The terms of a currency's overnight index swaps, whose fixed leg is annual and modified following."""

    spot_days: int = 2
    days_per_year: int = 360
    calendar: Calendar = WEEKENDS


USUAL_SWAPS = OvernightSwaps()
SWAPS = {
    "USD": USUAL_SWAPS,
    "EUR": USUAL_SWAPS,
    "CHF": USUAL_SWAPS,
    "GBP": OvernightSwaps(spot_days=0, days_per_year=365),
    "JPY": OvernightSwaps(days_per_year=365, calendar=calendar_of("JPY")),
}


@dataclass(frozen=True, eq=False)
class Rates:
    """Rates in the form in which they were given, and the curve that they make."""

    given: Discount
    convention: Convention
    """Of the day on which they were given. The curve is kept, by time to maturity, when days pass."""
    swaps: OvernightSwaps
    curve: DiscountCurve

    @classmethod
    def of(cls, given: Discount, convention: Convention, currency: str | None) -> "Rates":
        swaps = SWAPS.get(currency or "", USUAL_SWAPS)
        return cls(given, convention, swaps, _discount_curve(given, convention, swaps))

    def shifted(self, shift: float) -> "Rates":
        """Every rate moved in its own form, and discount factors by their zero rates."""
        ((form, given),) = self.given.model_dump(exclude_none=True).items()
        if form == "rate":
            moved = given + shift
        elif form == "discount_factors":
            moved = {date: factor * math.exp(-shift * self.convention.years(date)) for date, factor in given.items()}
        else:
            moved = {term: rate + shift for term, rate in given.items()}
        discount = self.given.model_copy(update={form: moved})
        return replace(self, given=discount, curve=_discount_curve(discount, self.convention, self.swaps))

    def as_given_on(self, date: dt.date) -> Discount:
        """The same curve, by time to maturity, as the input of a market of that date."""
        if date == self.convention.today or self.given.rate is not None:
            return self.given
        return _as_factors(self.curve, date)

    def with_curve(self, curve: DiscountCurve) -> "Rates":
        """Another curve, as if it had been given by its discount factors."""
        return replace(self, given=_as_factors(curve, self.convention.today), curve=curve)


def _as_factors(curve: DiscountCurve, today: dt.date) -> Discount:
    days = np.maximum(np.round(curve.times[1:-1] * dates.DAYS_PER_YEAR), 1)
    factors = curve(days / dates.DAYS_PER_YEAR).tolist()
    return Discount(discount_factors={today + day * dates.DAY: f for day, f in zip(days, factors, strict=True)})


def _discount_curve(discount: Discount, convention: Convention, swaps: OvernightSwaps) -> DiscountCurve:
    if discount.rate is not None:
        return _flat(discount.rate)
    if discount.ois_rates is not None:
        return _from_swaps(tuple(discount.ois_rates.items()), convention.today, swaps)
    if discount.zero_rates is not None:
        points = [
            (convention.time(term), -rate * convention.time(term), _pointer("zero_rates", term))
            for term, rate in discount.zero_rates.items()
        ]
    else:
        assert discount.discount_factors is not None
        points = [
            (convention.years(date), math.log(factor), _pointer("discount_factors", str(date)))
            for date, factor in discount.discount_factors.items()
        ]
    times, logs = [0.0], [0.0]
    for time, log_factor, pointer in sorted(points):
        if time == 0 and abs(log_factor) < 1e-12:
            continue
        if time == 0:
            raise InvalidInput("the discount factor on the market date must be 1", pointer)
        _check_order(time, times[-1], pointer)
        forward = (logs[-1] - log_factor) / (time - times[-1])
        if abs(forward) > _LARGEST_FORWARD:
            raise InvalidInput(f"this point implies a forward rate of {forward:.0%} since the one before", pointer)
        times.append(time)
        logs.append(log_factor)
    if len(times) == 1:
        raise InvalidInput("the discount curve needs a point after the market date", "/market/discount")
    return DiscountCurve.through(times, logs)


@functools.lru_cache(maxsize=1024)
def _flat(rate: float) -> DiscountCurve:
    return DiscountCurve.through([0.0, 1.0], [0.0, -rate])


@functools.lru_cache(maxsize=1024)  # the markets of one day and currency share their rates
def _from_swaps(rates: tuple[tuple[str, float], ...], today: dt.date, swaps: OvernightSwaps) -> DiscountCurve:
    times, logs, given = [0.0], [0.0], dict(rates)
    for term, when, accruals in _swap_dates(tuple(given), today, swaps):
        flows = [-1.0, *(given[term] * accrual for accrual in accruals)]
        flows[-1] += 1
        forward = _par_forward(np.interp(when, times, logs).tolist(), [time - times[-1] for time in when], flows)
        if forward is None:
            raise NoSolution(
                "no forward rate between -100% and 100% puts this swap at par", _pointer("ois_rates", term)
            )
        logs.append(logs[-1] - forward * (when[-1] - times[-1]))
        times.append(when[-1])
    return DiscountCurve.through(times, logs)


@functools.lru_cache(maxsize=1024)
def _swap_dates(
    terms: tuple[str, ...], today: dt.date, swaps: OvernightSwaps
) -> list[tuple[str, list[float], list[float]]]:
    """Each swap in order of maturity: its term, the times of its start and its payments, and their accruals."""
    calendar, found = swaps.calendar, list[tuple[str, list[float], list[float]]]()
    spot = calendar.add_business_days(today, swaps.spot_days)
    for end, term in sorted((dates.calendar_date(spot, term), term) for term in terms):
        if calendar.modified_following(end) <= spot:
            raise InvalidInput(f"the swap must end after its spot date {spot}", _pointer("ois_rates", term))
        anniversaries = (dates.add_months(end, -12 * years) for years in range(end.year - spot.year, -1, -1))
        payments = [calendar.modified_following(date) for date in anniversaries if date > spot]
        days = np.array([(date - today).days for date in (spot, *payments)])
        _check_order(days[-1] / dates.DAYS_PER_YEAR, found[-1][1][-1] if found else 0.0, _pointer("ois_rates", term))
        found.append((term, (days / dates.DAYS_PER_YEAR).tolist(), (np.diff(days) / swaps.days_per_year).tolist()))
    return found


def _par_forward(logs: list[float], beyond: list[float], flows: list[float]) -> float | None:
    """The forward rate after the curve's end at which `flows` are worth nothing together, if there is one.

    `logs` are their log discount factors as far as that end, and `beyond` their times after it.
    """
    worths = [flow * math.exp(log) for flow, log in zip(flows, logs, strict=True)]
    later = [(worth, time) for worth, time in zip(worths, beyond, strict=True) if time > 0]
    known = sum(worths[: len(worths) - len(later)])

    def value(forward: float) -> float:
        total = known
        for worth, time in later:
            total += worth * math.exp(-forward * time)
        return total

    if value(-_LARGEST_FORWARD) * value(_LARGEST_FORWARD) > 0:
        return None
    return float(brentq(value, -_LARGEST_FORWARD, _LARGEST_FORWARD, xtol=1e-16))


def _check_order(time: float, previous: float, pointer: str) -> None:
    if time < 0:
        raise InvalidInput("this point is before the market date", pointer)
    if time <= previous:
        raise InvalidInput("another point of the discount curve falls on the same day", pointer)


def _pointer(form: str, key: str) -> str:
    return pointer_to("market", "discount", form, key)
