"""`tranchery import`: spreadsheets go to a running service, and a dump straight to the store."""

from pathlib import Path
from typing import Annotated, Any

import typer

from app.cli.client.arguments import DEFAULT_URL, AsJson, Url, given
from app.settings import load_settings

_NOT_OPTIONS = ("files", "preview", "url", "as_json", "data_dir", "redis_url")


def _fact(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="What the files leave out")


def _answer(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="What the files leave ambiguous")


def _for_dumps(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="For a dump")


def import_(
    context: typer.Context,
    files: Annotated[
        list[Path], typer.Argument(exists=True, dir_okay=False, help="CSV or xlsx files, or one dump of the store.")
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
    running_bp: Annotated[float | None, _fact("The coupon of tranche upfronts that give none.")] = None,
    convention: Annotated[str | None, _fact("isda, mid_period or end_period.")] = None,
    index_curve: Annotated[str | None, _fact("flat_hazard, linear_spread or nelson_siegel.")] = None,
    source: Annotated[str | None, _fact("Free text, kept with the market.")] = None,
    copy_from: Annotated[str | None, _fact("Take the pool and rates of the market stored for this date.")] = None,
    replace: Annotated[bool, _fact("Keep nothing of the market stored for the same date.")] = False,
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
    upfront_tranches: Annotated[str | None, _answer("Such as 0-3,3-6; or none, or all.")] = None,
    kind: Annotated[str | None, _answer("quotes or rates, for bare numbers under tenors.")] = None,
    sheet: Annotated[str | None, _answer("The only sheet to read.")] = None,
    ignore: Annotated[str | None, _answer("Headings of columns to leave out, with commas between.")] = None,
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
        tables.show_import(report, is_preview=preview)
    if missing := {cause: None for found in report["markets"] for cause in found.get("missing", {}).values()}:
        tables.warn(missing)
        raise typer.Exit(ExitCode.REFUSED)
