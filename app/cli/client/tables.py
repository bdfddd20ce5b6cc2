"""Answers as tables for a terminal. Results go to standard output and warnings to standard error."""

import json
import sys
from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from app.documents import Document

_UNITS = {"spread_bp": "bp", "upfront_pct": "% upfront", "price_pct": "price"}
_PRICE_COLUMNS = {
    "par_spread_bp": "Par spread bp",
    "upfront_pct": "Upfront %",
    "price_bp": "Price bp",
    "implied_volatility": "Volatility",
    "risky_annuity": "Annuity",
    "expected_loss_pct": "Exp. loss %",
    "pv": "PV",
}
_LARGEST_SHOWN = 5


def printable(text: str) -> str:
    """Users' text without the characters that would drive a terminal."""
    return "".join(character if character.isprintable() else "?" for character in text)


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1e5 else f"{value:,.2f}" if abs(value) >= 100 else f"{value:.5g}"
    return "" if value is None else printable(str(value))


def table(headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    rows = list(rows)
    shown = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for position, heading in enumerate(headings):
        is_figures = any(isinstance(row[position], int | float) for row in rows)
        shown.add_column(Text(printable(heading)), justify="right" if is_figures else "left", no_wrap=True)
    for row in rows:
        shown.add_row(*(Text(_shown(value)) for value in row))
    # A line may be wider than the terminal, since a figure cut short would be a wrong figure.
    Console(width=100_000).print(shown)


def warn(lines: Iterable[str]) -> None:
    for line in lines:
        print(f"warning: {printable(line)}", file=sys.stderr)


def _key(document: Document) -> str:
    return "/".join(str(document[name]) for name in ("index", "series", "date") if name in document)


def _contract(quote: Document) -> str:
    return f"{quote['attach_pct']:g}-{quote['detach_pct']:g}%" if "attach_pct" in quote else "Index"


def show_import(report: Document, *, is_preview: bool) -> None:
    for found in report["tables"]:
        meanings = ", ".join(
            f"{column['heading'] or column['cell']} = {column['meaning']}" for column in found["columns"]
        )
        print(printable(f"{found['sheet']}: {found['rows']} rows of {found['kind']} ({meanings})"))
    for found in report["markets"]:
        market = found["market"]
        pool = market.get("pool", {})
        quotes = [*market.get("index_quotes", ()), *market.get("tranche_quotes", ())]
        outcome = "not stored" if is_preview else f"stored as version {found['version']}"
        outcome = outcome if found["changed"] else f"unchanged at version {found['version']}"
        names = len(pool["names"]) if "names" in pool else pool.get("size", "no")
        print(f"{_key(market) or 'Market'}: {len(quotes)} quotes, {names} names; {outcome}")
        if is_preview and quotes:
            fields = ("spread_bp", "upfront_pct", "price_pct", "running_bp", "bid_ask")
            table(
                ("Maturity", "Contract", "Spread bp", "Upfront %", "Price", "Running bp", "Bid-ask"),
                ((quote["maturity"], _contract(quote), *map(quote.get, fields)) for quote in quotes),
            )
    for note in report["notes"]:
        print(f"note: {printable(note)}")


def show_fit(parameter_set: Document) -> None:
    fit = parameter_set["fit"]
    stored = f", version {parameter_set['version']}" if "version" in parameter_set else ""
    print(
        f"{_key(parameter_set)}: {parameter_set['name']}{stored}{'' if parameter_set['current'] else ' (not current)'}"
    )
    table(
        ("Maturity", "Contract", "Unit", "Market", "Model", "Error"),
        (
            (
                quote["maturity"],
                _contract(quote),
                _UNITS[quote["unit"]],
                quote["market"],
                quote["model"],
                quote["error"],
            )
            for quote in fit["quotes"]
        ),
    )
    print(", ".join(f"{name} {_shown(fit[name])}" for name in ("sse", "arpe", "bid_ask_rmse") if name in fit))
    for name, value in parameter_set["parameters"].items():
        text = _shown(value) if isinstance(value, float) else json.dumps(value)
        print(f"{name} = {text if len(text) <= 300 else '(long: see --json)'}")


def _show_provenance(answer: Document) -> None:
    origin = answer["provenance"]
    parts = [_key(origin), origin.get("parameter_set") or origin.get("model")]
    parts += [f"{origin['paths']:,} paths"] if "paths" in origin else []
    print(", ".join(filter(None, parts)))


def show_prices(answer: Document) -> None:
    _show_provenance(answer)
    results = answer["results"]
    fields = [name for name in _PRICE_COLUMNS if any(name in result for result in results)]
    headings = ["Trade", *(_PRICE_COLUMNS[name] for name in fields)]
    rows = [[result["id"], *map(result.get, fields)] for result in results]
    if any("standard_error" in result for result in results):
        headings.append("Std. error bp")
        for row, result in zip(rows, results, strict=True):
            row.append(result.get("standard_error", {}).get("par_spread_bp"))
    table(headings, rows)


def show_risk(answer: Document) -> None:
    """A row for each measure. Of those by name, only the largest."""
    _show_provenance(answer)
    columns = [*answer["results"], *([answer["totals"] | {"id": "Book"}] if len(answer["results"]) > 1 else [])]
    rows: list[Sequence[Any]] = []
    for measure in dict.fromkeys(name for column in columns for name in column if name != "id"):
        values = [column.get(measure) for column in columns]
        if not any(isinstance(value, dict) for value in values):
            rows.append((measure, *values))
            continue
        parts = [value or {} for value in values]
        labels = list(dict.fromkeys(label for part in parts for label in part))
        if measure in ("cs01_by_name", "jump_to_default") and len(labels) > _LARGEST_SHOWN:
            labels = sorted(labels, key=lambda label: -abs(parts[-1].get(label, 0)))[:_LARGEST_SHOWN]
            measure += " (largest)"
        rows += [(f"{measure} {label}", *(part.get(label) for part in parts)) for label in labels]
    table(("Measure", *(column["id"] for column in columns)), rows)


def warnings_of(answer: Document) -> list[str]:
    lines = list(answer.get("warnings", ()))
    lines += [f"{result['id']}: {line}" for result in answer["results"] for line in result.get("warnings", ())]
    lines += [f"no {measure}: {reason}" for measure, reason in answer.get("omitted", {}).items()]
    if answer["provenance"].get("stale"):
        lines.append("the market has changed since this parameter set was fitted")
    return lines
