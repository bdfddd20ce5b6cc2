"""Business days: the financial centres' holidays, and those that the ISDA standard model observes."""

import datetime as dt
import functools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from pricing_core.market.dates import DAY

Centre = Literal["new_york", "london", "target", "tokyo"]

_JUNETEENTH = "juneteenth"
_STANDARD_MODEL = {"USD": _JUNETEENTH, "JPY": "tokyo"}


@dataclass(frozen=True)
class Calendar:
    """Closed at weekends, and on a holiday of any of its `centres`."""

    centres: tuple[str, ...] = ()

    def is_business_day(self, date: dt.date) -> bool:
        return date.weekday() < 5 and not any(date in _holidays(centre, date.year) for centre in self.centres)

    def following(self, date: dt.date) -> dt.date:
        """The first business day on or after `date`."""
        return self._first_open(date, DAY)

    def modified_following(self, date: dt.date) -> dt.date:
        """The following business day, unless that is in the next month: then the preceding one."""
        moved = self.following(date)
        return moved if moved.month == date.month else self._first_open(date, -DAY)

    def add_business_days(self, date: dt.date, count: int) -> dt.date:
        for _ in range(count):
            date = self.following(date + DAY)
        return date

    def _first_open(self, date: dt.date, step: dt.timedelta) -> dt.date:
        while not self.is_business_day(date):
            date += step
        return date


WEEKENDS = Calendar()


def calendar_of(currency: str | None, centres: Iterable[Centre] | None = None) -> Calendar:
    """The calendar of `centres` or, if none is given, the one that the ISDA standard model has for `currency`.

    >>> calendar_of("USD").following(dt.date(2022, 6, 20))
    datetime.date(2022, 6, 21)
    """
    if centres is not None:
        return Calendar(tuple(sorted(set(centres))))
    return Calendar((_STANDARD_MODEL[currency],)) if currency in _STANDARD_MODEL else WEEKENDS


@functools.cache
def _holidays(centre: str, year: int) -> frozenset[dt.date]:
    if centre == _JUNETEENTH:
        return _kept_by_the_federal_reserve([dt.date(year, 6, 19)] if year >= 2022 else [])
    import holidays  # slow to import, and most markets need none of its calendars

    if centre == "new_york":
        return _kept_by_the_federal_reserve(
            holidays.country_holidays("US", years=year, observed=False, categories="public")
        )
    if centre == "london":
        return frozenset(holidays.country_holidays("GB", subdiv="ENG", years=year))
    if centre == "target":
        return frozenset(holidays.financial_holidays("XECB", years=year))
    return frozenset(holidays.country_holidays("JP", years=year, categories=("public", "bank")))


def _kept_by_the_federal_reserve(days: Iterable[dt.date]) -> frozenset[dt.date]:
    """A holiday on a Sunday is kept on the Monday. One on a Saturday is lost."""
    return frozenset(day + DAY if day.weekday() == 6 else day for day in days)
