"""`tranchery book`, `value`, `pnl`, `cash-flows` and `var`: storing a book, and following it."""

from pathlib import Path
from typing import Annotated, Any
from urllib.parse import quote

import typer

from app.cli.client import arguments
from app.cli.client.arguments import DEFAULT_URL, AsCsv, AsJson, Measures, Tidy, Timeout, Url, given
from app.cli.client.calculating import report
from app.documents import Document

Book = Annotated[str, typer.Argument(help="The name of a stored book.")]
Date = Annotated[str, typer.Option(help="The date of the markets.")]
Model = Annotated[str | None, typer.Option("--model", "-m", help="A model's type; by default base_correlation.")]
Currency = Annotated[str | None, typer.Option(help="Convert the totals into this currency.")]
Fx = Annotated[list[str] | None, typer.Option(metavar="CCY=RATE", help="The units of --currency that one CCY buys.")]
TotalsOnly = Annotated[bool, typer.Option("--totals-only", help="Leave out the rows of the trades.")]


def book(
    name: Annotated[str, typer.Argument(help="The book's name.")],
    file: Annotated[Path | None, typer.Argument(help="A CSV, xlsx or JSON file of trades to store.")] = None,
    option: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="How to read the sheet, such as date_order=day_first."),
    ] = None,
    url: Url = DEFAULT_URL,
    as_json: AsJson = False,
) -> None:
    """Store a book from a file or, without one, print it as CSV."""
    from app.cli.client import tables
    from app.cli.client.connection import Connection

    service, route = Connection(url, as_json=as_json), f"/v1/books/{quote(name, safe='')}"
    if file is None:
        print(
            service.send("GET", route, headers={"Accept": "application/json" if as_json else "text/csv"}).text, end=""
        )
        return
    content, options = arguments.read_bytes(file, "FILE"), arguments.parameters_of(option, "--option")
    response = service.send("PUT", route, content=content, params=options)
    stored = response.json()
    print(
        response.text if as_json else f"{stored['name']}: {len(stored['trades'])} trades, version {stored['version']}"
    )
    tables.warn(stored.get("warnings", ()))


def value(
    book: Book,
    date: Date = "latest",
    model: Model = None,
    measure: Measures = None,
    group_by: Annotated[list[str] | None, typer.Option(help="index, series, maturity or tag.")] = None,
    scenarios: arguments.Scenarios = None,
    currency: Currency = None,
    fx: Fx = None,
    totals_only: TotalsOnly = False,
    url: Url = DEFAULT_URL,
    timeout: Timeout = None,
    as_json: AsJson = False,
    as_csv: AsCsv = False,
    tidy: Tidy = False,
) -> None:
    """The value of a book, with any measures of risk."""
    body = _body(book, model, currency, fx, date=date, measures=measure, group_by=group_by, totals_only=totals_only)
    body |= given(scenarios=scenarios and arguments.read_json(scenarios, "--scenarios"))
    report("valuations", body, url, timeout, as_json, as_csv, tidy)


def pnl(
    book: Book,
    start: Annotated[str, typer.Option("--from", help="The first day.")],
    end: Annotated[str, typer.Option("--to", help="The second day.")] = "latest",
    model: Model = None,
    currency: Currency = None,
    fx: Fx = None,
    url: Url = DEFAULT_URL,
    timeout: Timeout = None,
    as_json: AsJson = False,
    as_csv: AsCsv = False,
) -> None:
    """A book's P&L between two days, step by step."""
    report("pnl", _body(book, model, currency, fx) | {"from": start, "to": end}, url, timeout, as_json, as_csv)


def cash_flows(
    book: Book,
    date: Date = "latest",
    model: Model = None,
    url: Url = DEFAULT_URL,
    timeout: Timeout = None,
    as_json: AsJson = False,
    as_csv: AsCsv = False,
) -> None:
    """A book's expected payments by date. --csv and --json give each trade's too."""
    body = _body(book, model, None, None, date=date, totals_only=not (as_json or as_csv))
    report("cash-flows", body, url, timeout, as_json, as_csv)


def var(
    book: Book,
    history_from: Annotated[str, typer.Option(help="The first day of the history.")],
    date: Date = "latest",
    confidence: Annotated[list[float] | None, typer.Option(help="0.95 and 0.99 by default.")] = None,
    model: Model = None,
    currency: Currency = None,
    fx: Fx = None,
    url: Url = DEFAULT_URL,
    timeout: Timeout = None,
    as_json: AsJson = False,
    as_csv: AsCsv = False,
) -> None:
    """A book's one-day historical value at risk, and its worst days."""
    body = _body(book, model, currency, fx, date=date, history_from=history_from, confidence_levels=confidence)
    report("value-at-risk", body, url, timeout, as_json, as_csv)


def _body(book: str, model: str | None, currency: str | None, fx: list[str] | None, **fields: Any) -> Document:
    rates = arguments.parameters_of(fx, "--fx")
    return given(book=book, model=model and {"type": model}, currency=currency, fx=rates, **fields)
