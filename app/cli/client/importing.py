"""`tranchery import`: spreadsheets go to a running service, and a dump straight to the store."""

from pathlib import Path
from typing import Annotated, Any

import typer

from app.cli.client.arguments import DEFAULT_URL, AsJson, Url, given
from app.documents import Document
from app.settings import load_settings

_NOT_OPTIONS = ("files", "preview", "url", "as_json", "data_dir", "redis_url")
_QUOTE_COLUMNS = {
    "maturity_date": "Ends",
    "spread_bp": "Spread bp",
    "quoted_spread_bp": "Quoted bp",
    "upfront_pct": "Upfront %",
    "price_pct": "Price",
    "running_bp": "Running bp",
    "bid_ask": "Bid-ask",
    "delta": "Delta",
}
_MOST_SHOWN = 5
_MOST_CHANGES = 20


def _fact(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="What the files leave out")


def _answer(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="What the files leave ambiguous")


def _for_dumps(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="For a dump")


def import_(
    context: typer.Context,
    files: Annotated[
        list[Path],
        typer.Argument(
            exists=True, dir_okay=False, help="CSV, xlsx or xls files, pasted runs, or one dump of the store."
        ),
    ],
    preview: Annotated[bool, typer.Option("--preview", help="Show what is understood, and store nothing.")] = False,
    url: Url = DEFAULT_URL,
    as_json: AsJson = False,
    index: Annotated[str | None, _fact("Such as itraxx-europe.")] = None,
    series: Annotated[int | None, _fact("The series number.")] = None,
    date: Annotated[str | None, _fact("Such as 2007-01-30.")] = None,
    rate: Annotated[float | None, _fact("A flat discount rate: 0.05 for 5%.")] = None,
    pool_size: Annotated[int | None, _fact("The number of equal names.")] = None,
    recovery: Annotated[float | None, _fact("0.4 for 40%.")] = None,
    maturity: Annotated[str | None, _fact("Of quotes that give none.")] = None,
    running_bp: Annotated[
        float | None, _fact("The coupon of upfronts, prices and quoted spreads that give none.")
    ] = None,
    convention: Annotated[str | None, _fact("isda, mid_period or end_period.")] = None,
    index_curve: Annotated[str | None, _fact("flat_hazard, linear_spread or nelson_siegel.")] = None,
    source: Annotated[str | None, _fact("Free text, kept with the market.")] = None,
    copy_from: Annotated[str | None, _fact("Take the pool and rates of the market stored for this date.")] = None,
    replace: Annotated[bool, _fact("Keep nothing of the market stored for the same date.")] = False,
    merge: Annotated[bool, _fact("Change the stored market quote by quote, and keep the rest.")] = False,
    encoding: Annotated[str | None, _answer("A code page, such as cp1250.")] = None,
    decimal_mark: Annotated[str | None, _answer("point or comma.")] = None,
    date_order: Annotated[str | None, _answer("day_first or month_first.")] = None,
    tenor_unit: Annotated[str | None, _answer("years or months.")] = None,
    spread_unit: Annotated[str | None, _answer("bp, percent or decimal.")] = None,
    upfront_unit: Annotated[str | None, _answer("percent or decimal.")] = None,
    strike_unit: Annotated[str | None, _answer("percent or decimal.")] = None,
    recovery_unit: Annotated[str | None, _answer("percent or decimal.")] = None,
    rate_unit: Annotated[str | None, _answer("bp, percent or decimal.")] = None,
    rate_type: Annotated[str | None, _answer("zero, ois or discount_factor.")] = None,
    volatility_unit: Annotated[str | None, _answer("percent or decimal.")] = None,
    premium_unit: Annotated[str | None, _answer("bp, percent or decimal.")] = None,
    quoted_as: Annotated[str | None, _answer("price, upfront or spread, for unmarked quotes.")] = None,
    spread_type: Annotated[str | None, _answer("par or quoted, for an index's or a name's Spread.")] = None,
    tier: Annotated[str | None, _answer("Such as SNRFOR, where a name has several.")] = None,
    currency: Annotated[str | None, _answer("Such as USD, where a name or a curve has several.")] = None,
    doc_clause: Annotated[str | None, _answer("Such as XR14, where a name has several.")] = None,
    upfront_tranches: Annotated[str | None, _answer("Such as 0-3,3-6; or none, or all.")] = None,
    kind: Annotated[str | None, _answer("quotes, rates or constituents, where the headings do not say.")] = None,
    sheet: Annotated[str | None, _answer("The only sheet to read.")] = None,
    headings: Annotated[str | None, _answer("Other headings for columns, such as Niveau=Spread.")] = None,
    ignore: Annotated[str | None, _answer("Columns, tables or sheets to leave out, with commas between.")] = None,
    data_dir: Annotated[Path | None, _for_dumps("Where the embedded Valkey keeps its data.")] = None,
    redis_url: Annotated[str | None, _for_dumps("Use this Redis and not the embedded Valkey.")] = None,
) -> None:
    """Store markets from spreadsheets, or add a dump made by `tranchery export` to the store."""
    from app.cli import dumps

    options = given(**{name: value for name, value in context.params.items() if name not in _NOT_OPTIONS})
    options = {name: value for name, value in options.items() if value is not False}
    if any(file.is_file() and dumps.is_dump(file) for file in files):
        source_of_url = context.get_parameter_source("url")
        if len(files) > 1 or options or preview or as_json or (source_of_url and source_of_url.name == "COMMANDLINE"):
            raise typer.BadParameter("a dump goes alone and straight to the store, with --data-dir or --redis-url only")
        dumps.import_dump(load_settings(data_dir=data_dir, redis_url=redis_url), files[0])
    elif data_dir or redis_url:
        raise typer.BadParameter(
            f"{files[0]} was not made by `tranchery export`. Spreadsheets go to a running service, at --url"
        )
    else:
        _send(files, options, url, preview=preview, as_json=as_json)


def _send(files: list[Path], options: dict[str, Any], url: str, *, preview: bool, as_json: bool) -> None:
    from app.cli.client import tables
    from app.cli.client.connection import Connection, ExitCode

    parts = [("file", (tables.printable(file.name), file.read_bytes())) for file in files]
    route = "/v1/imports/preview" if preview else "/v1/imports"
    response = Connection(url, as_json=as_json).send("POST", route, params=options, files=parts)
    report = response.json()
    if as_json:
        print(response.text)
    else:
        _show(report, is_preview=preview)
    for found in report["markets"]:
        tables.warn(f"{_key(found['market'])}: {warning}" for warning in found.get("warnings", ()))
    if missing := {cause: None for found in report["markets"] for cause in found.get("missing", {}).values()}:
        tables.warn(missing)
        raise typer.Exit(ExitCode.REFUSED)


def _key(market: Document) -> str:
    return "/".join(str(market[name]) for name in ("index", "series", "date") if name in market) or "Market"


def _show(report: Document, *, is_preview: bool) -> None:
    from app.cli.client.tables import printable

    for table in report["tables"]:
        meanings = (f"{column['heading'] or column['cell']} = {column['meaning']}" for column in table["columns"])
        print(printable(f"{table['sheet']}: {table['rows']} rows of {table['kind']} ({', '.join(meanings)})"))
    for number, found in enumerate(report["markets"]):
        market, pool = found["market"], found["market"].get("pool", {})
        count = sum(len(market.get(part, ())) for part in ("index_quotes", "tranche_quotes", "option_quotes"))
        names = len(pool["names"]) if "names" in pool else pool.get("size", "no listed")
        outcome = "not stored" if is_preview else f"stored as version {found['version']}"
        outcome = outcome if found["changed"] else f"unchanged at version {found['version']}"
        print(f"{_key(market)}: {count} quotes, {names} names; {outcome}")
        if is_preview and number >= len(report["markets"]) - _MOST_SHOWN:
            _show_quotes(found)
            for label, changes in (("changes", found.get("changes", [])), ("loses", found.get("lost", []))):
                for change in changes[:_MOST_CHANGES]:
                    print(printable(f"{label} {change['what']}{_difference(change)}"))
                if len(changes) > _MOST_CHANGES:
                    print(f"{label} {len(changes) - _MOST_CHANGES} more, which --json lists")
    for note in report["notes"]:
        print(f"note: {printable(note)}")


def _show_quotes(found: Document) -> None:
    from app.cli.client.tables import table

    dates = {resolved["pointer"]: resolved["maturity_date"] for resolved in found.get("resolved", ())}
    quotes = [
        quote | {"maturity_date": dates.get(f"/{part}/{position}")}
        for part in ("index_quotes", "tranche_quotes")
        for position, quote in enumerate(found["market"].get(part, ()))
    ]
    fields = [field for field in _QUOTE_COLUMNS if any(quote.get(field) is not None for quote in quotes)]
    contracts = (
        "{attach_pct:g}-{detach_pct:g}%".format(**quote) if "attach_pct" in quote else "Index" for quote in quotes
    )
    if quotes:
        rows = (
            (contract, quote["maturity"], *map(quote.get, fields))
            for contract, quote in zip(contracts, quotes, strict=True)
        )
        table(("Contract", "Maturity", *(_QUOTE_COLUMNS[field] for field in fields)), rows)


def _difference(change: Document) -> str:
    before, after = change.get("before"), change.get("after")
    if before is None or after is None:
        return " (new)" if before is None else ""
    if not (isinstance(before, dict) and isinstance(after, dict)):
        return f": {before} to {after}"
    fields = [field for field in before | after if before.get(field) != after.get(field)]
    return ": " + ", ".join(f"{field} {before.get(field, 'none')} to {after.get(field, 'none')}" for field in fields)
