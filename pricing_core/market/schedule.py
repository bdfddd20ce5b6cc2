"""The three conventions: what a term means, and when a swap's premium falls due.

Time is in years from the market date: ACT/365F for dates, and the end of the day throughout.
"""

import datetime as dt
import functools
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from pricing_core.errors import InvalidInput
from pricing_core.market import dates
from pricing_core.market.calendars import WEEKENDS, Calendar
from pricing_core.market.dates import DAY, DAYS_PER_YEAR
from pricing_core.market.indices import IndexSeries
from pricing_core.values import Array

MAX_MATURITY_YEARS = 40

ConventionName = Literal["isda", "mid_period", "end_period"]


@dataclass(frozen=True, eq=False)
class Schedule:
    """The premium periods of one swap. Period k protects from `times[k]` to `times[k + 1]`."""

    times: Array
    pay_times: Array
    accruals: Array
    """The year fraction that each coupon pays."""
    default_timing: Literal["exact", "mid_period", "end_period"]
    """When a default is paid for. At `end_period` no premium accrues to it."""
    accrual_origins: Array
    """A default at time t in period k owes premium for `accrual_rate * (t - accrual_origins[k])` years."""
    accrual_rate: float = 1.0
    accrued: float = 0.0
    """The year fraction of the first coupon that the seller hands back at settlement."""
    settlement: float = 0.0
    """When the upfront is paid. The legs are valued at this time."""
    maturity_date: dt.date | None = None
    """This and the dates below are known only under `isda`."""
    settlement_date: dt.date | None = None
    """The date of `settlement`."""
    pay_dates: tuple[dt.date, ...] = ()

    @property
    def maturity(self) -> float:
        return float(self.times[-1])


@dataclass(frozen=True)
class Convention(ABC):
    """Turns terms into times and schedules. A `pointer` names the term, or the object that holds it, in errors."""

    today: dt.date
    name: ConventionName
    calendar: Calendar = WEEKENDS
    series_start: dt.date | None = None
    """The roll date from which the maturity tenors of a catalogued series count."""
    single_names: bool = False
    """Whether maturity tenors follow the roll of single names, and not that of indices."""

    def on(self, date: dt.date) -> Self:
        """The same convention on another day."""
        return replace(self, today=date)

    def for_names(self) -> Self:
        """The convention of swaps on single names."""
        return replace(self, series_start=None, single_names=True)

    def maturity_date(self, maturity: str, pointer: str = "") -> dt.date | None:
        """The date on which a swap of this maturity ends, or None under the papers' conventions."""
        return None

    def is_running(self, maturity: str) -> bool:
        """Whether a swap of this maturity ends after today."""
        date = self.maturity_date(maturity)
        return self.time(maturity) > 0 if date is None else date > self.today

    def quoted_after(self, days: int, maturity: str) -> str:
        """A quote's term `days` from now. Under `isda` it stays on its contract, and otherwise on its tenor."""
        date = self.maturity_date(maturity)
        later = self.on(self.today + days * DAY)
        return maturity if date == later.maturity_date(maturity) else str(date)

    def dated_schedule(self, maturity: dt.date, start: dt.date | None = None) -> Schedule:
        """The standard model's schedule between two dates, on this calendar."""
        return isda_schedule(self.today, maturity, start, self.calendar)

    @property
    def amortises(self) -> bool:
        """Whether recoveries write tranches down from the top."""
        return self.name == "isda"

    def years(self, date: dt.date) -> float:
        return (date - self.today).days / DAYS_PER_YEAR

    @abstractmethod
    def time(self, term: str) -> float:
        """The time of a start, an expiry, a horizon or a point on a rate curve."""

    def future_time(self, term: str, pointer: str) -> float:
        """`time`, refused unless it lies after the market date and within the longest maturity."""
        return self._check_horizon(self.time(term), term, pointer)

    def schedule(self, maturity: str, start: str | None = None, pointer: str = "") -> Schedule:
        """A swap from today, or from `start` if that is later, to `maturity`."""
        end = self.maturity_time(maturity, f"{pointer}/maturity")
        if start is not None and self.time(start) < 0:
            message = f"start {start} is before the market date {self.today}; leave it out for a running trade"
            raise InvalidInput(message, f"{pointer}/start")
        if start is not None and self.time(start) >= end:
            raise InvalidInput(f"start {start} must be before maturity {maturity}", f"{pointer}/start")
        return self._schedule(maturity, start if start is not None and self.time(start) > 0 else None)

    def maturity_time(self, maturity: str, pointer: str = "") -> float:
        """The time at which a swap of this maturity ends."""
        return self.future_time(maturity, pointer)

    @abstractmethod
    def seen_after(self, days: int, term: str, *, maturity: bool = False) -> str:
        """A term that, `days` from now, names the moment that `term` names today. `maturity` marks a swap's end."""

    @abstractmethod
    def shortened(self, schedule: Schedule, periods: int) -> Schedule:
        """The spot swap that ends with the first `periods` periods of a spot `schedule`."""

    @abstractmethod
    def _schedule(self, maturity: str, start: str | None) -> Schedule: ...

    def _check_horizon(self, time: float, term: str, pointer: str) -> float:
        if time <= 0:
            raise InvalidInput(f"{term} is in the past: it must fall after the market date {self.today}", pointer)
        if time > MAX_MATURITY_YEARS + 0.6:  # room for leap days, and for a standard maturity's extra quarter
            raise InvalidInput(f"{term} is more than {MAX_MATURITY_YEARS} years after the market date", pointer)
        return time


class _YearFractions(Convention):
    """The papers' conventions: exact quarters counted back from maturity, with a short first period."""

    def time(self, term: str) -> float:
        return dates.tenor_years(term) if dates.is_tenor(term) else self.years(dt.date.fromisoformat(term))

    def seen_after(self, days: int, term: str, *, maturity: bool = False) -> str:
        return f"{self.time(term) * DAYS_PER_YEAR - days:.9f}D" if dates.is_tenor(term) else term

    def shortened(self, schedule: Schedule, periods: int) -> Schedule:
        return _quarters(0.0, float(schedule.times[periods]), self.name)

    def _schedule(self, maturity: str, start: str | None) -> Schedule:
        return _quarters(0.0 if start is None else self.time(start), self.time(maturity), self.name)


@functools.lru_cache(maxsize=4096)
def _quarters(start: float, end: float, name: ConventionName) -> Schedule:
    periods = max(1, math.ceil((end - start) * 4 - 1e-9))
    # Rounded, so that swaps of different maturities name their common dates by the same number.
    times: Array = (end - 0.25 * np.arange(periods, -1, -1, dtype=np.float64)).round(12)
    times[0] = round(start, 12)
    timing: Literal["mid_period", "end_period"] = "mid_period" if name == "mid_period" else "end_period"
    return Schedule(times, times[1:], np.diff(times), timing, accrual_origins=times[:-1])


class _Isda(Convention):
    """The ISDA standard model's dates."""

    def time(self, term: str) -> float:
        return self.years(dates.calendar_date(self.today, term))

    def maturity_time(self, maturity: str, pointer: str = "") -> float:
        date = self.maturity_date(maturity, pointer)
        if date <= self.today and self.series_start is not None and dates.is_tenor(maturity):
            message = (
                f"the {maturity} contract of this series ended on {date}, and the market date is {self.today}; "
                "check the series, or give the maturity as a date"
            )
            raise InvalidInput(message, pointer)
        return self._check_horizon(self.years(date), maturity, pointer)

    def seen_after(self, days: int, term: str, *, maturity: bool = False) -> str:
        return str(self.maturity_date(term) if maturity else dates.calendar_date(self.today, term))

    def shortened(self, schedule: Schedule, periods: int) -> Schedule:
        assert schedule.maturity_date is not None
        return self.dated_schedule(dates.add_months(schedule.maturity_date, 3 * (periods - len(schedule.accruals))))

    def _schedule(self, maturity: str, start: str | None) -> Schedule:
        first = None if start is None else dates.calendar_date(self.today, start)
        return self.dated_schedule(self.maturity_date(maturity), first)

    def maturity_date(self, maturity: str, pointer: str = "") -> dt.date:
        if not dates.is_tenor(maturity):
            return dt.date.fromisoformat(maturity)
        months, days = dates.tenor_parts(maturity)
        if days or months % 3:
            message = f"under isda a maturity tenor is a whole number of quarters, unlike {maturity}; give a date"
            raise InvalidInput(message, pointer)
        if self.single_names:
            return dates.single_name_maturity(self.today, months)
        return dates.standard_maturity(self.series_start or self.today, months)


@functools.lru_cache(maxsize=4096)
def isda_schedule(
    today: dt.date, maturity: dt.date, start: dt.date | None = None, calendar: Calendar = WEEKENDS
) -> Schedule:
    """Quarters counted back from `maturity`, paid on the following business day, ACT/360.

    Protection begins with the step-in day, which is tomorrow or `start`. A spot trade pays a full first coupon and is
    rebated what accrued before step-in; a forward has a short first period and is valued today.
    """
    step_in = start or today + DAY
    boundaries = [maturity + DAY]  # the last period includes its end date
    while boundaries[-1] > step_in:
        boundaries.append(calendar.following(dates.add_months(maturity, -3 * len(boundaries))))
    if start is not None:
        boundaries[-1] = start
    days = np.array([(boundary - today).days for boundary in reversed(boundaries)], dtype=float)
    step_in_days = (step_in - today).days
    last_payment = calendar.following(maturity)
    settlement = today if start else calendar.add_business_days(today, 3)
    pay_days = np.append(days[1:-1], (last_payment - today).days)
    return Schedule(
        times=(np.maximum(days, step_in_days) - 1) / DAYS_PER_YEAR,
        pay_times=pay_days / DAYS_PER_YEAR,
        accruals=np.diff(days) / 360,
        default_timing="exact",
        accrual_origins=(days[:-1] - 1.5) / DAYS_PER_YEAR,  # with the standard model's extra half day
        accrual_rate=DAYS_PER_YEAR / 360,
        accrued=float(step_in_days - days[0]) / 360,
        settlement=(settlement - today).days / DAYS_PER_YEAR,
        maturity_date=maturity,
        settlement_date=settlement,
        pay_dates=(*boundaries[-2:0:-1], last_payment),
    )


def convention(
    today: dt.date, name: ConventionName, calendar: Calendar = WEEKENDS, series: IndexSeries | None = None
) -> Convention:
    """The convention of an index and its tranches. Only `isda` has use for a `calendar` or a catalogued `series`.

    >>> convention(dt.date(2026, 5, 13), "isda").maturity_date("5Y")
    datetime.date(2031, 6, 20)
    """
    if name != "isda":
        return _YearFractions(today, name)
    return _Isda(today, name, calendar, None if series is None else series.start)
