"""`tranchery markets`, `sets`, `books` and `jobs`: what the service holds."""

import json
from typing import Annotated, Any

import typer

from app.cli.client.arguments import DEFAULT_URL, AsJson, Url, given
from app.documents import Document

Index = Annotated[str | None, typer.Argument(help="Only this index.")]
Series = Annotated[int | None, typer.Argument(help="Only this series.")]
Date = Annotated[str | None, typer.Option(help="Only this date.")]

_PAGE = 1000


def markets(
    index: Index = None, series: Series = None, date: Date = None, url: Url = DEFAULT_URL, as_json: AsJson = False
) -> None:
    """List the stored markets."""
    query = given(index=index, series=series, date=date)
    _show("markets", query, ("index", "series", "date", "version", "created_by", "source"), url, as_json)


def sets(
    index: Index = None,
    series: Series = None,
    date: Date = None,
    every_version: Annotated[bool, typer.Option("--all", help="Also the versions that are not current.")] = False,
    url: Url = DEFAULT_URL,
    as_json: AsJson = False,
) -> None:
    """List the current parameter sets."""
    query = given(index=index, series=series, date=date, current=None if every_version else True)
    fields = ("index", "series", "date", "name", "type", "version", "current", "created_by")
    _show("parameter-sets", query, fields, url, as_json)


def books(url: Url = DEFAULT_URL, as_json: AsJson = False) -> None:
    """List the stored books."""
    _show("books", {}, ("name", "trades", "version", "created_at", "created_by"), url, as_json)


def jobs(
    status: Annotated[str | None, typer.Option(help="Such as running or failed.")] = None,
    limit: Annotated[int, typer.Option(min=1, max=_PAGE, help="How many to show.")] = 20,
    url: Url = DEFAULT_URL,
    as_json: AsJson = False,
) -> None:
    """List the newest jobs."""
    fields = ("id", "kind", "status", "progress", "created_at", "created_by")
    _show("jobs", given(status=status, limit=limit), fields, url, as_json)


def _show(route: str, query: Document, fields: tuple[str, ...], url: str, as_json: bool) -> None:
    """Print a list: all its pages, unless `query` has a limit."""
    from app.cli.client.connection import Connection
    from app.cli.client.tables import table

    service = Connection(url, as_json=as_json)
    offset: int | None = 0
    items: list[Any] = []
    while offset is not None:
        page = service.send("GET", f"/v1/{route}", params={"limit": _PAGE, "offset": offset, **query}).json()
        items += page["items"]
        offset = None if "limit" in query else page.get("next_offset")
    if as_json:
        print(json.dumps({"items": items, "total": page["total"]}))
    else:
        headings = [field.replace("_", " ").capitalize() for field in fields]
        table(headings, ([_short(item.get(field)) for field in fields] for item in items))


def _short(value: Any) -> Any:
    return value[:57] + "..." if isinstance(value, str) and len(value) > 64 else value
