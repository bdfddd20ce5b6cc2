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

_UNITS = {"spread_bp": "bp", "quoted_spread_bp": "bp quoted", "upfront_pct": "% upfront", "price_pct": "price"}
_PRICE_COLUMNS = {
    "par_spread_bp": "Par spread bp",
    "upfront_pct": "Upfront %",
    "price_bp": "Price bp",
    "implied_volatility": "Volatility",
    "risky_annuity": "Annuity",
    "expected_loss_pct": "Exp. loss %",
    "pv": "PV",
}
_STRUCTURE_COLUMNS = {
    "maturity_date": "Ends",
    "running_bp": "Coupon bp",
    "upfront_pct": "Upfront %",
    "price_pct": "Price",
    "par_spread_bp": "Par spread bp",
    "base_correlation": "Base corr.",
    "delta": "Delta",
    "dealer_delta": "Dealer's delta",
}
_POSITION_COLUMNS = {"status": "Status", "currency": "Currency", "pv": "PV", "cs01": "CS01", "delta": "Delta"}
_NOT_MEASURES = (
    *("id", "type", "maturity", "attach_pct", "detach_pct", "name", "side", "index", "series", "tag", "currency"),
    *("quote_risk", "warnings", "warning_codes", "left_out"),
)
_LARGEST_SHOWN = 5


def printable(text: str) -> str:
    """Users' text without the characters that would drive a terminal."""
    return "".join(character if character.isprintable() else "?" for character in text)


def _shown(value: Any) -> str:
    if isinstance(value, float):
        value = round(value, 8) + 0.0  # what is left is rounding error, and a minus sign on zero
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
    parts = [origin.get("book"), _key(origin), origin.get("parameter_set") or origin.get("model")]
    parts += [f"{origin['paths']:,} paths"] if "paths" in origin else []
    print(", ".join(filter(None, parts)))


def _prices(answer: Document) -> None:
    errors = [result.get("standard_error", {}) for result in answer["results"]]
    rows = [
        (result["id"], result | ({"error": error["par_spread_bp"]} if "par_spread_bp" in error else {}))
        for result, error in zip(answer["results"], errors, strict=True)
    ]
    _columns("Trade", rows, _PRICE_COLUMNS | {"error": "Std. error bp"})


def _risk(answer: Document) -> None:
    _measures([*answer["results"], *([answer["totals"] | {"id": "Book"}] if len(answer["results"]) != 1 else [])])


def _measures(columns: Sequence[Document]) -> None:
    """A row for each measure, and a column for each trade or total. Of the figures by name, only the largest."""
    columns = [column | _hedges(column) for column in columns]
    rows: list[Sequence[Any]] = []
    for measure in dict.fromkeys(name for column in columns for name in column if name not in _NOT_MEASURES):
        values = [column.get(measure) for column in columns]
        if not any(isinstance(value, dict) for value in values):
            rows.append((measure, *values))
            continue
        parts = [value or {} for value in values]
        labels = list(dict.fromkeys(label for part in parts for label in part))
        if measure.startswith(("cs01_by_name", "jump_to_default")) and len(labels) > _LARGEST_SHOWN:
            labels = sorted(labels, key=lambda label: -abs(parts[-1].get(label, 0)))[:_LARGEST_SHOWN]
            measure += " (largest)"
        rows += [(f"{measure} {label}", *(part.get(label) for part in parts)) for label in labels]
    table(("Measure", *(column["id"] for column in columns)), rows)


def _hedges(column: Document) -> Document:
    """The risk to quotes as one more measure: the protection to sell in each quoted contract."""
    quotes = column.get("quote_risk", ())
    hedges = {f"{_key(q)} {q['maturity']} {_contract(q)}".strip(): q["hedge_notional"] for q in quotes}
    return {"hedge": {contract: float(round(notional, 4)) for contract, notional in hedges.items()}} if hedges else {}


def _columns(first: str, rows: Sequence[tuple[str, Document]], headings: dict[str, str]) -> None:
    """A table of labelled rows, with those of the columns that any row has."""
    fields = [name for name in headings if any(name in row for _, row in rows)]
    table([first, *map(headings.__getitem__, fields)], ([label, *map(row.get, fields)] for label, row in rows))


def _structure(answer: Document) -> None:
    rows = [(f"{row['maturity']} {_contract(row)}", row) for row in [answer.get("index"), *answer["tranches"]] if row]
    _columns("Contract", rows, _STRUCTURE_COLUMNS)


def _valuation(answer: Document) -> None:
    if answer["results"]:
        _columns("Trade", [(result["id"], result) for result in answer["results"]], _POSITION_COLUMNS)
        print()
    grouping = ("index", "series", "maturity", "tag", "currency")
    groups = [
        group | {"id": " ".join(str(group[name]) for name in grouping if name in group)}
        for group in answer.get("groups", ())
    ]
    _measures([*groups, *(total | {"id": _total(total)} for total in answer["totals"])])


def _total(total: Document) -> str:
    return f"Total {total.get('currency', '')}".strip()


def _pnl(answer: Document) -> None:
    labelled = [*((row["id"], row) for row in answer["results"]), *((_total(row), row) for row in answer["totals"])]
    rows = [
        (label, {name: value for name, value in (row.get("steps", {}) | {"total": row.get("total")}).items() if value})
        for label, row in labelled
    ]
    steps = [*next((row["steps"] for row in answer["totals"]), ()), "total"]
    _columns("Trade", rows, {step: step.replace("_", " ").capitalize() for step in steps})


def _cash_flows(answer: Document) -> None:
    rows = [(total.get("currency", ""), flow) for total in answer["totals"] for flow in total["flows"]]
    _columns("Currency", rows, {"date": "Date", "kind": "Kind", "amount": "Amount", "present_value": "Present value"})


def _value_at_risk(answer: Document) -> None:
    levels = {"confidence_level": "Confidence", "value_at_risk": "Value at risk", "expected_shortfall": "Shortfall"}
    for field, headings in (("levels", levels), ("worst_days", {"date": "Worst days", "pnl": "P&L"})):
        rows = [(total.get("currency", ""), row) for total in answer["totals"] for row in total[field][:_LARGEST_SHOWN]]
        _columns("Currency", rows, headings)


_SHOWN = {
    "prices": _prices,
    "risk": _risk,
    "capital-structures": _structure,
    "valuations": _valuation,
    "pnl": _pnl,
    "cash-flows": _cash_flows,
    "value-at-risk": _value_at_risk,
}


def show(route: str, answer: Document) -> None:
    _show_provenance(answer)
    _SHOWN[route](answer)


def warnings_of(answer: Document) -> list[str]:
    lines = list(answer.get("warnings", ()))
    for result in (*answer.get("results", ()), *answer.get("unpriced", ())):
        lines += [f"{result['id']}: {line}" for line in (*result.get("warnings", ()), result.get("reason")) if line]
    lines += [f"no {measure}: {reason}" for measure, reason in answer.get("omitted", {}).items()]
    return lines
