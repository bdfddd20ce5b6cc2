"""The index catalogue: each family's terms from `indices.json`, and each series' dates by rule."""

import datetime as dt
import functools
import json
import re
from importlib.resources import files
from typing import Literal, TypeVar

from pricing_core.errors import InvalidInput, suggestion
from pricing_core.market import dates
from pricing_core.market.calendars import WEEKENDS
from pricing_core.values import Frozen

_LAST_SERIES = 400  # two a year: later ones would mature after the last date that is accepted

_T = TypeVar("_T")


class StandardTranche(Frozen):
    """One of the tranches that trade on a series."""

    attach_pct: float
    """Where the tranche begins, in percent of the original pool."""
    detach_pct: float
    """Where the tranche ends, in percent of the original pool."""
    running_bp: float
    """The fixed coupon."""
    quoted_as: Literal["upfront", "spread", "price"] | None = None
    """How dealers quote it. Left out where no source confirms it."""


class IndexFamily(Frozen):
    """An index, with what all its series share."""

    index: str
    """The key of the family, as in URLs."""
    name: str
    """The name that its publisher uses."""
    spellings: tuple[str, ...]
    """Other names that resolve to it. Letter case, spaces and punctuation do not matter."""
    currency: str
    """The ISO code of the currency in which it trades."""
    quoted_as: Literal["spread", "price"]
    """Whether screens show a flat quoted spread or a price."""
    tenors: tuple[str, ...]
    """The tenors that are issued."""
    first_series: int
    """The first series whose dates follow the rule. Earlier ones are not catalogued."""
    sources: tuple[str, ...]
    """Where these terms come from."""


class IndexList(Frozen):
    """The catalogued families."""

    indices: tuple[IndexFamily, ...]
    """One entry for each family."""


class IndexSeries(Frozen):
    """The terms of one series. A term that no source confirms is left out, and a market must then give it."""

    index: str
    """The key of the family."""
    series: int
    """The number of the series."""
    currency: str
    """The ISO code of the currency in which it trades."""
    size: int | None = None
    """The number of equally weighted names at launch."""
    recovery: float | None = None
    """The recovery rate with which screens convert between spread and price, as a decimal."""
    running_bp: float | None = None
    """The index's fixed coupon."""
    quoted_as: Literal["spread", "price"]
    """Whether screens show a flat quoted spread or a price."""
    roll_date: dt.date
    """The first day of trading."""
    maturities: dict[str, dt.date]
    """The date on which each tenor ends."""
    tranches: tuple[StandardTranche, ...]
    """The standard tranches, if any are known."""

    @property
    def start(self) -> dt.date:
        """The 20 March or 20 September from which premium accrues and tenors count."""
        return dates.last_roll(self.roll_date)

    def maturity(self, months: int) -> dt.date:
        """The date on which a tenor of this many months ends."""
        return dates.standard_maturity(self.start, months)


class _Entry(IndexFamily):
    """A family as the data file has it. Each dictionary's keys are the series from which its values hold."""

    first_roll: dt.date
    roll_day: int = 20
    late_rolls: dict[int, dt.date] | None = None
    size: dict[int, int] | None = None
    recovery: dict[int, float] | None = None
    running_bp: dict[int, float] | None = None
    tranches: dict[int, tuple[StandardTranche, ...]] | None = None

    def series(self, number: int) -> IndexSeries:
        start = dates.add_months(self.first_roll, 6 * (number - self.first_series))
        usual_roll = WEEKENDS.following(start.replace(day=self.roll_day))
        return IndexSeries(
            index=self.index,
            series=number,
            currency=self.currency,
            size=_in_force(self.size, number),
            recovery=_in_force(self.recovery, number),
            running_bp=_in_force(self.running_bp, number),
            quoted_as=self.quoted_as,
            roll_date=(self.late_rolls or {}).get(number, usual_roll),
            maturities={tenor: dates.standard_maturity(start, dates.tenor_parts(tenor)[0]) for tenor in self.tenors},
            tranches=_in_force(self.tranches, number) or (),
        )


def list_indices() -> IndexList:
    """Every catalogued family.

    >>> list_indices().indices[0].name
    'CDX.NA.IG'
    """
    return IndexList(indices=tuple(_family(entry.index) for entry in _entries().values()))


def describe_series(index: str, series: int) -> IndexSeries:
    """The terms of `series` of the family that `index` spells. Raises `InvalidInput` if it is not catalogued.

    >>> describe_series("CDX IG", 45).maturities["5Y"]
    datetime.date(2030, 12, 20)
    """
    family = find_family(index)
    if family is None:
        raise InvalidInput(f"The catalogue has no index {index!r}.{suggestion(index.lower(), _entries())}", "/index")
    found = find_series(index, series)
    if found is None:
        message = f"The catalogue has {family.name} from series {family.first_series} to {_LAST_SERIES}, not {series}."
        raise InvalidInput(message, "/series")
    return found


@functools.lru_cache(maxsize=1024)
def find_family(spelling: str | None) -> IndexFamily | None:
    """The family that a desk means by `spelling`, if there is one.

    >>> find_family("xover").index
    'itraxx-crossover'
    """
    key = _keys().get(_letters(spelling or ""))
    return None if key is None else _family(key)


def index_key(spelling: str) -> str:
    """The catalogue's key for `spelling`, or else `spelling` itself.

    >>> index_key("iTraxx Main"), index_key("my-basket")
    ('itraxx-europe', 'my-basket')
    """
    return _keys().get(_letters(spelling), spelling)


@functools.lru_cache(maxsize=1024)
def find_series(index: str | None, series: int | None) -> IndexSeries | None:
    """The terms of a series, or None if it is not catalogued.

    >>> find_series("cdx-na-hy", 45).running_bp
    500.0
    """
    family = find_family(index)
    if family is None or series is None or not family.first_series <= series <= _LAST_SERIES:
        return None
    return _entries()[family.index].series(series)


def _in_force(values: dict[int, _T] | None, series: int) -> _T | None:
    begun = [first for first in values or () if first <= series]
    return values[max(begun)] if values and begun else None


def _letters(spelling: str) -> str:
    return re.sub(r"[ ._-]", "", spelling.lower())


@functools.cache
def _entries() -> dict[str, _Entry]:
    data = json.loads(files(__package__).joinpath("indices.json").read_bytes())
    families = (each | {"sources": [data["sources"][key] for key in each["sources"]]} for each in data["families"])
    return {family["index"]: _Entry.model_validate(family) for family in families}


@functools.cache
def _family(key: str) -> IndexFamily:
    return IndexFamily.model_validate(_entries()[key].model_dump(include=set(IndexFamily.model_fields)))


@functools.cache
def _keys() -> dict[str, str]:
    return {_letters(name): key for key, entry in _entries().items() for name in (key, entry.name, *entry.spellings)}
