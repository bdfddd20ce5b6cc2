"""Answers as CSV: one header, one row for each result, and what it was computed from on every row."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from typing import Any

from app.documents import Document
from pricing_core.tables import Layout, flattened, rows_of

# A spreadsheet set to semicolons starts a cell after each one, whatever the quotation marks say.
_FORMULA_START = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])")
_PROVENANCE = (
    *("index", "series", "date", "market_version", "model", "parameter_set", "parameter_set_version", "stale"),
    *("paths", "seed", "book", "book_version"),
)
_SET = ("index", "series", "date", "name", "version", "current")
_FIT = ("converged", "objective", "sse", "arpe", "bid_ask_rmse", "warnings")


def answer_as_csv(kind: str, answer: Document, layout: Layout = "wide") -> str:
    """An answer of the route `kind`, where `calibrations` stands for any one parameter set."""
    common: Document = {}
    if kind == "calibrations":
        common = {"set": _picked(answer, _SET), "fit": _picked(answer["fit"], _FIT)}
        common |= _picked(answer, ["parameters"] if layout == "wide" else [])
    elif "provenance" in answer:
        remarks = _picked(answer, ("warnings", "omitted"))
        common = {"provenance": _picked(answer["provenance"], _PROVENANCE), "book": remarks}
    return _written(rows_of(kind, answer, layout), flattened(common))


def to_csv(rows: Sequence[Document], common: Document | None = None) -> str:
    """Nested fields become columns such as `cs01_by_tenor.5Y`. `common` is repeated at the end of every row."""
    return _written(list(map(flattened, rows)), flattened(common or {}))


def _written(rows: Sequence[Document], shared: Document) -> str:
    names = list(dict.fromkeys(name for row in rows for name in row))
    ending, text = list(map(_inert, shared.values())), io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_inert, [*names, *shared]))
    writer.writerows([*map(_inert, map(row.get, names)), *ending] for row in rows)
    return text.getvalue()


def _inert(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets an apostrophe. Numbers stay numbers."""
    if isinstance(value, bool):
        return str(value).lower()
    return _FORMULA_START.sub(r"\1'", value) if isinstance(value, str) else value


def _picked(document: Mapping[str, Any], names: Sequence[str]) -> Document:
    return {name: document[name] for name in names if name in document}
