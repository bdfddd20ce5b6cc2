"""The path and query parameters that several routes share."""

import datetime as dt
from typing import Annotated, Any

from fastapi import Depends, Path, Query

from app.errors import InvalidRequest
from app.service import samples
from app.service.requests import DayOrLatest
from app.store.keys import KeyFilter
from pricing_core.market.dates import Date
from pricing_core.market.inputs import IndexName

_SERIES: dict[str, Any] = {"ge": 0, "le": 9999}


def example(value: Any) -> dict[str, Any]:
    """The `openapi_examples` of a parameter or body. A test sends each one to a service that has the samples."""
    return {"sample": {"summary": "Works with `tranchery serve --samples`", "value": value}}


IndexPath = Annotated[IndexName, Path(openapi_examples=example(samples.MARKET.index_name))]
SeriesPath = Annotated[int, Path(**_SERIES, openapi_examples=example(samples.MARKET.series))]
DatePath = Annotated[Date, Path(openapi_examples=example(samples.MARKET.date))]
DateOrLatestPath = Annotated[DayOrLatest, Path(openapi_examples=example(samples.MARKET.date))]
VersionQuery = Annotated[int | None, Query(ge=1, le=10**9)]


async def _selection(
    index: IndexName | None = None,
    series: Annotated[int | None, Query(**_SERIES)] = None,
    date: Date | None = None,
    date_from: Date | None = None,
    date_to: Date | None = None,
) -> KeyFilter:
    if date and (date_from or date_to):
        raise InvalidRequest("give date, or date_from and date_to", pointer="/query/date")
    return KeyFilter(index=index, series=series, date_from=_text(date or date_from), date_to=_text(date or date_to))


def _text(day: dt.date | None) -> str | None:
    return day.isoformat() if day else None


Selection = Annotated[KeyFilter, Depends(_selection)]
