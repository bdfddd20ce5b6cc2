"""Previewing and storing the markets in uploaded spreadsheets, and downloading one as a sheet."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from app.documents import Document
from app.errors import Conflict, Fault, InvalidRequest
from app.service.context import Context
from app.service.markets import store_markets, stored_markets
from app.service.spellings import stored_index
from app.store.keys import MarketKey
from pricing_core import Market
from pricing_core.sheets.cells import SheetError
from pricing_core.sheets.markets import Draft
from pricing_core.sheets.options import ImportOptions
from pricing_core.sheets.reader import TableRead, Understood, Upload, read_files
from pricing_core.sheets.review import Review, Reviewer
from pricing_core.sheets.writer import SheetFormat, market_sheet
from pricing_core.values import Frozen


class ImportedMarket(Review):
    """One market of an import."""

    market: dict[str, Any]
    """As far as it is known. Once nothing is missing, it serves `PUT /v1/markets` or any calculation."""
    missing: dict[str, str] | None = None
    """What must still be given, by the query parameter that would give it."""
    version: int | None = None
    """The stored version that holds this market; in a preview, only if one already does."""
    changed: bool
    """Whether it differs from what was stored under its key."""


class ImportReport(Frozen):
    """What was made of the files."""

    markets: list[ImportedMarket]
    """By index, series and date."""
    tables: list[TableRead]
    """How each table was understood."""
    notes: list[str]
    """What was left out, or taken for granted."""


@dataclass(frozen=True)
class _Stored:
    context: Context

    def spelling(self, index: str, series: int) -> str:
        return stored_index(self.context, index, series)

    def get(self, keys: Sequence[tuple[str, int, str]]) -> list[Document | None]:
        records = stored_markets(self.context, [MarketKey(*key) for key in keys])
        return [record["market"] if record else None for record in records]


def preview_import(context: Context, uploads: Sequence[Upload], options: ImportOptions) -> ImportReport:
    return _report(context, _read(context, uploads, options))


def store_import(context: Context, uploads: Sequence[Upload], options: ImportOptions, *, author: str) -> ImportReport:
    """Store all the markets, or none."""
    understood = _read(context, uploads, options)
    if missing := {option: cause for draft in understood.drafts for option, cause in draft.missing.items()}:
        error = InvalidRequest(" ".join(missing.values()))
        error.faults = [Fault(f"/query/{option}", cause) for option, cause in missing.items()]
        raise error
    report = _report(context, understood)
    stored = store_markets(
        context, [Market.model_validate(draft.document) for draft in understood.drafts], author=author
    )
    markets = [
        found.model_copy(update={"market": record["market"], "version": record["version"], "changed": changed})
        for found, (record, changed) in zip(report.markets, stored, strict=True)
    ]
    return report.model_copy(update={"markets": markets})


def sheet_of(market: Document, form: SheetFormat) -> tuple[bytes, str]:
    """The content and media type of a stored market's sheet."""
    try:
        return market_sheet(market, form)
    except SheetError as error:
        raise Conflict(f"This market cannot be written as a sheet that imports unchanged. {error.message}") from None


def refusal_of(error: SheetError) -> InvalidRequest:
    """A refusal with a fault for each question. Its own `sheet`, `cell` and `choices` are the first question's."""
    errors = [error, *error.others]
    questions = [{"message": one.message, "option": one.option} | _whereabouts(one) for one in errors if one.option]
    members: Document = _whereabouts(error) | ({"questions": questions} if questions else {})
    members |= {"missing": error.missing} if error.missing else {}
    refusal = InvalidRequest(str(error), **members)
    refusal.faults = [Fault(f"/query/{one.option}" if one.option else "", one.message) for one in errors]
    return refusal


def _whereabouts(error: SheetError) -> Document:
    members: Document = {"sheet": error.cell.sheet, "cell": error.cell.address} if error.cell else {}
    return members | ({"choices": error.choices} if error.choices else {})


def _read(context: Context, uploads: Sequence[Upload], options: ImportOptions) -> Understood:
    try:
        return read_files(uploads, options, _Stored(context))
    except SheetError as error:
        raise refusal_of(error) from None


def _report(context: Context, understood: Understood) -> ImportReport:
    keys = [MarketKey.of(draft.document) if _has_key(draft) else None for draft in understood.drafts]
    whole = [key for key in keys if key]
    records = dict(zip(whole, stored_markets(context, whole), strict=True))
    reviewer, markets = Reviewer(), []
    for draft, key in reversed(list(zip(understood.drafts, keys, strict=True))):  # The newest are checked first.
        record = records[key] if key else None
        stored = record["market"] if record else None
        version = record["version"] if record and stored == draft.document else None
        own = {"market": draft.document, "missing": draft.missing or None, "version": version, "changed": not version}
        markets.append(ImportedMarket(**own | reviewer.fields(draft, stored)))
    notes = list(understood.notes)
    if reviewer.unchecked:
        notes.append(
            f"The quotes of {reviewer.unchecked} of the {len(markets)} markets were not checked for arbitrage, which "
            "would take too long here. POST /v1/quote-checks checks any one of them."
        )
    return ImportReport(markets=markets[::-1], tables=understood.tables, notes=notes)


def _has_key(draft: Draft) -> bool:
    return not draft.missing.keys() & {"index", "series", "date"}
