"""The flags that the client commands share, and the request fields that they stand for."""

import json
import re
import sys
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any

import typer

from app.documents import Document

DEFAULT_URL = "http://127.0.0.1:8000"

Url = Annotated[
    str, typer.Option(envvar="TRANCHERY_URL", help="The service. Its key, if any, is read from TRANCHERY_API_KEY.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print the service's answer, or its error, as JSON.")]
AsCsv = Annotated[bool, typer.Option("--csv", help="Print the answer as CSV.")]
Tidy = Annotated[bool, typer.Option("--tidy", help="Print CSV with a row for each figure.")]
Measures = Annotated[list[str] | None, typer.Option(help="A measure of risk, such as cs01 or quotes. Repeat for more.")]
Scenarios = Annotated[Path | None, typer.Option(help="A JSON list of scenarios.")]
Timeout = Annotated[float | None, typer.Option(min=0, help="Stop waiting after this many seconds; the job goes on.")]
MarketName = Annotated[
    str, typer.Argument(metavar="MARKET", help="INDEX/SERIES/DATE; INDEX/SERIES for the latest; or a JSON file.")
]
SetName = Annotated[str | None, typer.Option("--name", help="The parameter set's name; by default the model's type.")]
Paths = Annotated[int | None, typer.Option(help="Paths of a simulation.")]
Seed = Annotated[int | None, typer.Option(help="Seed of a simulation.")]

SHEET_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls")

_REFERENCE = re.compile(r"([\w. -]+)/(\d{1,4})(?:/([\w-]+))?", re.ASCII)
_MULTIPLES = {"": 1, "k": 10**3, "m": 10**6, "mm": 10**6, "bn": 10**9}
_NOTIONAL = re.compile(
    r"([-+]?(?:(?:\d{1,3}(?:,\d{3})+|\d[\d_]*)(?:\.\d*)?|\.\d+)(?:e[-+]?\d{1,2})?) ?(|k|mm?|bn)", re.ASCII
)
_BOOKING = {"index", "series", "trade_date", "traded_upfront_pct", "tags"}
_TRANCHE = re.compile(r"(\d+(?:\.\d+)?)%?[-–](\d+(?:\.\d+)?)%?", re.ASCII)


def given(**fields: Any) -> Document:
    return {name: value for name, value in fields.items() if value is not None}


def read_bytes(path: Path, flag: str) -> bytes:
    try:
        return sys.stdin.buffer.read() if str(path) == "-" else path.read_bytes()
    except OSError as error:
        raise typer.BadParameter(f"cannot read {path}: {error.strerror}", param_hint=flag) from None


def read_json(path: Path, flag: str) -> Any:
    try:
        return json.loads(read_bytes(path, flag))
    except ValueError as error:
        raise typer.BadParameter(f"{path} is not JSON: {error}", param_hint=flag) from None


def market_of(text: str) -> Any:
    if match := _REFERENCE.fullmatch(text):
        return {"index": match[1], "series": int(match[2]), "date": match[3] or "latest"}
    if text.lower().endswith(SHEET_SUFFIXES):
        advice = f"Store it with `tranchery import {text}`, then name the market that this prints, as INDEX/SERIES/DATE"
        raise typer.BadParameter(f"{text} is a spreadsheet. {advice}", param_hint="MARKET")
    if text == "-" or Path(text).is_file():
        return read_json(Path(text), "MARKET")
    raise typer.BadParameter(f"{text!r} is neither a file nor like itraxx-europe/6/2007-01-30", param_hint="MARKET")


def parameters_of(pairs: list[str] | None, flag: str) -> Document | None:
    """`NAME=VALUE` pairs, where a value is JSON or else text."""
    parameters = {}
    for pair in pairs or ():
        name, equals, text = pair.partition("=")
        if not equals:
            raise typer.BadParameter(f"{pair!r} should read NAME=VALUE", param_hint=flag)
        try:
            parameters[name] = json.loads(text)
        except ValueError:
            parameters[name] = text
    return parameters or None


def notional_of(text: str | None) -> float | None:
    """The sheet reader knows more forms, but would take seconds to load for one flag."""
    if text is None:
        return None
    if match := _NOTIONAL.fullmatch(text.strip().lower()):
        return float(Decimal(re.sub("[,_]", "", match[1])) * _MULTIPLES[match[2]])
    raise typer.BadParameter(f"{text!r} is not a notional such as 10m, 500k or 10,000,000", param_hint="--notional")


def coupon_of(text: str | None) -> float | str | None:
    try:
        return text if text in (None, "standard") else float(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} should be a number, or standard", param_hint="--running-bp") from None


def trades_in(path: Path | None) -> tuple[list[Any], list[str]]:
    """The trades of a JSON list or a spreadsheet, and any notes on reading them."""
    if path is not None and path.suffix.lower() in SHEET_SUFFIXES:
        from pricing_core.sheets.books import read_trades
        from pricing_core.sheets.cells import SheetError

        try:
            read = read_trades(read_bytes(path, "--trades"), path.name)
        except SheetError as error:
            raise typer.BadParameter(error.message, param_hint="--trades") from None
        if len({(trade.get("index"), trade.get("series")) for trade in read.trades}) > 1:
            message = f"{path} has trades on several series. Store it with `tranchery book`, and use `tranchery value`"
            raise typer.BadParameter(message, param_hint="--trades")
        return read.trades, read.notes
    listed = [] if path is None else read_json(path, "--trades")
    if not isinstance(listed, list):
        raise typer.BadParameter(f"{path} should hold a JSON list of trades", param_hint="--trades")
    return listed, []


def on_market(trade: Any, market: Any) -> Any:
    """A book's trade as a plain one, provided that it is on this market."""
    if not isinstance(trade, dict) or not trade.keys() & _BOOKING:
        return trade
    from pricing_core.market.indices import index_key

    for field, same in (("index", lambda name: index_key(str(name))), ("series", str)):
        if field in trade and field in market and same(trade[field]) != same(market[field]):
            message = f"a trade is on {field} {trade[field]}, and the market is on {market[field]}"
            raise typer.BadParameter(message, param_hint="--trades")
    return {field: value for field, value in trade.items() if field not in _BOOKING}


def contract_of(text: str) -> Document:
    if text.lower() == "index":
        return {"type": "index"}
    if match := _TRANCHE.fullmatch(text):
        return {"type": "tranche", "attach_pct": float(match[1]), "detach_pct": float(match[2])}
    raise typer.BadParameter(f"{text!r} should be a tranche in percent, such as 3-6, or index", param_hint="TRANCHES")
