"""The path and query parameters that several routes share."""

import datetime as dt
from typing import Annotated, Any

from fastapi import Depends, Path, Query

from app.errors import InvalidRequest
from app.service import samples
from app.service.stored import DayOrLatest
from app.store.keys import KeyFilter
from pricing_core.market.dates import Date
from pricing_core.market.inputs import IndexName

_SERIES: dict[str, Any] = {"ge": 0, "le": 9999, "description": "The series of the index."}


def example(value: Any) -> dict[str, Any]:
    """The `openapi_examples` of a parameter or body. A test sends each one to a service that has the samples."""
    return {"sample": {"summary": "Works with `tranchery serve --samples`", "value": value}}


_INDEX = "The index, by its key such as `cdx-na-ig` or in a desk's spelling."
_LATEST = "The market's date, or `latest` for the series' last stored date."

IndexPath = Annotated[IndexName, Path(description=_INDEX, openapi_examples=example(samples.MARKET.index_name))]
SeriesPath = Annotated[int, Path(**_SERIES, openapi_examples=example(samples.MARKET.series))]
DatePath = Annotated[Date, Path(description="The market's date.", openapi_examples=example(samples.MARKET.date))]
DateOrLatestPath = Annotated[DayOrLatest, Path(description=_LATEST, openapi_examples=example(samples.MARKET.date))]
VersionQuery = Annotated[int | None, Query(ge=1, le=10**9, description="A version, in place of the one in use.")]
WithdrawnQuery = Annotated[bool, Query(description="List what has been withdrawn, in place of what is in use.")]


async def _selection(
    index: Annotated[IndexName | None, Query(description=_INDEX)] = None,
    series: Annotated[int | None, Query(**_SERIES)] = None,
    date: Annotated[Date | None, Query(description="Only this date.")] = None,
    date_from: Annotated[Date | None, Query(description="Only this date and later ones.")] = None,
    date_to: Annotated[Date | None, Query(description="Only this date and earlier ones.")] = None,
) -> KeyFilter:
    if date and (date_from or date_to):
        raise InvalidRequest("give date, or date_from and date_to", pointer="/query/date")
    return KeyFilter(index=index, series=series, date_from=_text(date or date_from), date_to=_text(date or date_to))


def _text(day: dt.date | None) -> str | None:
    return day.isoformat() if day else None


Selection = Annotated[KeyFilter, Depends(_selection)]
