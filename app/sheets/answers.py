"""Answers as CSV: one header, one row for each result, and what it was computed from on every row."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

Document = dict[str, Any]

# A spreadsheet set to semicolons starts a cell after each one, whatever the quotation marks say.
_FORMULA_START = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])")
_PROVENANCE = ("index", "series", "date", "market_version", "model", "parameter_set", "parameter_set_version", "stale")
_SET = ("index", "series", "date", "name", "version", "current")


def to_csv(rows: Sequence[Document], common: Document | None = None) -> str:
    """Nested fields become columns such as `cs01_by_tenor.5Y`. `common` is repeated at the end of every row."""
    flat = [dict(_flattened(row)) for row in rows]
    shared = dict(_flattened(common or {}))
    names = list(dict.fromkeys(name for row in flat for name in row))
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_inert, [*names, *shared]))
    writer.writerows([_inert(value) for value in (*map(row.get, names), *shared.values())] for row in flat)
    return text.getvalue()


def _flattened(document: Document, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in document.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, " | ".join(map(str, value)) if isinstance(value, list) else value


def _inert(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets an apostrophe. Numbers stay numbers."""
    if isinstance(value, bool):
        return str(value).lower()
    return _FORMULA_START.sub(r"\1'", value) if isinstance(value, str) else value


def _picked(document: Document, names: Sequence[str]) -> Document:
    return {name: document[name] for name in names if name in document}


def _common(answer: Document) -> Document:
    remarks = _picked(answer, ("warnings", "omitted"))
    return {"provenance": _picked(answer["provenance"], (*_PROVENANCE, "paths", "seed")), "book": remarks}


def _prices(answer: Document) -> str:
    return to_csv(answer["results"], _common(answer))


def _risk(answer: Document) -> str:
    rows = [{"scope": "trade", **result} for result in answer["results"]]
    return to_csv([*rows, {"scope": "book", **answer["totals"]}], _common(answer))


def _fit(parameter_set: Document) -> str:
    fit = parameter_set["fit"]
    order = dict.fromkeys(("type", "maturity", "attach_pct", "detach_pct", "unit", "running_bp"))
    summary = _picked(fit, ("converged", "objective", "sse", "arpe", "bid_ask_rmse", "warnings"))
    return to_csv([order | quote for quote in fit["quotes"]], {"set": _picked(parameter_set, _SET), "fit": summary})


def _loss_distributions(answer: Document) -> str:
    rows = [
        {"horizon": result["horizon"], "loss_pct": loss, "probability": probability}
        for result in answer["results"]
        for loss, probability in zip(result["loss_pct"], result["probability"], strict=True)
    ]
    return to_csv(rows, _common(answer))


CSV_FORMS: dict[str, Callable[[Document], str]] = {
    "prices": _prices,
    "risk": _risk,
    "calibrations": _fit,
    "loss-distributions": _loss_distributions,
}
"""By the kind of answer."""
