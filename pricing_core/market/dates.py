"""Dates and tenors as users write them, and the dates on which standard contracts roll."""

import calendar
import datetime as dt
import functools
import re
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field

DAY = dt.timedelta(days=1)
DAYS_PER_YEAR = 365.0

_TENOR = re.compile(r"(\d{1,4}(?:\.\d{1,4})?)([DWMY])", re.ASCII)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d", re.ASCII)
_LONGEST_TENOR_YEARS = 100
_HALF_YEARLY_ROLL_BEGAN = dt.date(2015, 12, 20)


def _parse_date(value: object) -> dt.date:
    if isinstance(value, str) and _ISO_DATE.fullmatch(value):
        value = dt.date.fromisoformat(value)
    if not isinstance(value, dt.date) or isinstance(value, dt.datetime):
        raise ValueError("expected an ISO date such as 2007-01-30")
    if not 1970 <= value.year <= 2300:
        raise ValueError("the year must lie between 1970 and 2300")
    return value


def _date_as_text(value: object) -> object:
    return value.isoformat() if isinstance(value, dt.date) else value


@functools.lru_cache(maxsize=1024)  # a pool repeats a few tenors for every name
def _check_term(text: str) -> str:
    if _ISO_DATE.fullmatch(text):
        _parse_date(text)
        return text
    text = text.upper()
    match = _TENOR.fullmatch(text)
    if match is None:
        raise ValueError("expected an ISO date such as 2012-06-20, or a tenor such as 5Y or 57M")
    if not (float(match[1]) * (12 if match[2] == "Y" else 1)).is_integer():
        raise ValueError("a tenor must be a whole number of days, weeks or months")
    if tenor_years(text) > _LONGEST_TENOR_YEARS:
        raise ValueError(f"a tenor can be at most {_LONGEST_TENOR_YEARS} years")
    return text


Date = Annotated[dt.date, BeforeValidator(_parse_date)]
Term = Annotated[
    str,
    Field(max_length=10, description="An ISO date, or a tenor such as 5Y or 57M.", examples=["5Y"]),
    AfterValidator(_check_term),
    BeforeValidator(_date_as_text),
]


def is_tenor(term: str) -> bool:
    return term[-1] in "DWMY"


@functools.lru_cache(maxsize=1024)
def tenor_parts(tenor: str) -> tuple[int, int]:
    """A tenor as (months, days), one of which is zero."""
    count, unit = float(tenor[:-1]), tenor[-1]
    if unit in "MY":
        return round(count * (12 if unit == "Y" else 1)), 0
    return 0, round(count * (7 if unit == "W" else 1))


def tenor_years(tenor: str) -> float:
    months, days = tenor_parts(tenor)
    return months / 12 + (float(tenor[:-1]) if tenor[-1] == "D" else days) / DAYS_PER_YEAR


def add_months(date: dt.date, months: int) -> dt.date:
    year, month = divmod(date.year * 12 + date.month - 1 + months, 12)
    day = date.day if date.day <= 28 else min(date.day, calendar.monthrange(year, month + 1)[1])
    return dt.date(year, month + 1, day)


def calendar_date(today: dt.date, term: str) -> dt.date:
    """The date that a term names, with a tenor counted on the calendar from `today`."""
    if not is_tenor(term):
        return dt.date.fromisoformat(term)
    months, days = tenor_parts(term)
    return add_months(today, months) + days * DAY


@functools.lru_cache(maxsize=1024)
def last_roll(today: dt.date, every_months: int = 6) -> dt.date:
    """The latest 20 March or 20 September on or before `today`, or with 3 the latest quarter's 20th."""
    roll = dt.date(today.year + 1, 3, 20)
    while roll > today:
        roll = add_months(roll, -every_months)
    return roll


def standard_maturity(today: dt.date, months: int) -> dt.date:
    """The maturity of a standard contract, which rolls on 20 March and 20 September."""
    return add_months(last_roll(today), months + 3)


def single_name_maturity(today: dt.date, months: int) -> dt.date:
    """The maturity of a standard contract on one name. Until 20 December 2015 it rolled every quarter."""
    return add_months(last_roll(today, 3 if today < _HALF_YEARLY_ROLL_BEGAN else 6), months + 3)
