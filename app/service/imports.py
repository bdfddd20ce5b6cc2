"""Previewing and storing the markets in uploaded spreadsheets."""

from collections.abc import Sequence
from typing import Any

from app.errors import Fault, InvalidRequest
from app.service.context import Context
from app.service.markets import store_market
from app.sheets.cells import SheetError
from app.sheets.markets import Draft
from app.sheets.options import ImportOptions
from app.sheets.reader import TableRead, Understood, Upload, read_files
from app.store.keys import MarketKey
from app.store.records import Document
from pricing_core import Market
from pricing_core.values import Frozen


class ImportedMarket(Frozen):
    market: dict[str, Any]
    """As far as it is known. Once nothing is missing, it is a body for `PUT /v1/markets`."""
    missing: dict[str, str] | None = None
    """What must still be given, by the query parameter that would give it."""
    version: int | None = None
    """The stored version that holds this market; in a preview, only if one already does."""
    changed: bool
    """Whether it differs from what was stored under its key."""


class ImportReport(Frozen):
    markets: list[ImportedMarket]
    tables: list[TableRead]
    notes: list[str]
    """What was left out, or taken for granted."""


def preview_import(context: Context, uploads: Sequence[Upload], options: ImportOptions) -> ImportReport:
    understood = _read(context, uploads, options)
    return _report(understood, [_previewed(context, draft) for draft in understood.drafts])


def store_import(context: Context, uploads: Sequence[Upload], options: ImportOptions, *, author: str) -> ImportReport:
    """Store the markets, none of them unless all are whole and sound."""
    understood = _read(context, uploads, options)
    if missing := {option: cause for draft in understood.drafts for option, cause in draft.missing.items()}:
        error = InvalidRequest(" ".join(missing.values()))
        error.faults = [Fault(f"/query/{option}", cause) for option, cause in missing.items()]
        raise error
    stored = []
    for draft in understood.drafts:
        record, is_new = store_market(context, Market.model_validate(draft.document), author=author)
        stored.append(ImportedMarket(market=record["market"], version=record["version"], changed=is_new))
    return _report(understood, stored)


def _read(context: Context, uploads: Sequence[Upload], options: ImportOptions) -> Understood:
    def stored_market(index: str, series: int, date: str) -> Document | None:
        record = context.store.markets.get(MarketKey(index, series, date))
        return record["market"] if record else None

    try:
        return read_files(uploads, options, stored_market)
    except SheetError as error:
        members: Document = {"sheet": error.cell.sheet, "cell": error.cell.address} if error.cell else {}
        members |= {"choices": error.choices} if error.choices else {}
        raise InvalidRequest(
            error.message, pointer=f"/query/{error.option}" if error.option else "", **members
        ) from None


def _previewed(context: Context, draft: Draft) -> ImportedMarket:
    if draft.missing:
        return ImportedMarket(market=draft.document, missing=draft.missing, changed=True)
    record = context.store.markets.get(MarketKey.of(draft.document))
    if record and record["market"] == draft.document:
        return ImportedMarket(market=draft.document, version=record["version"], changed=False)
    return ImportedMarket(market=draft.document, changed=True)


def _report(understood: Understood, markets: list[ImportedMarket]) -> ImportReport:
    return ImportReport(markets=markets, tables=understood.tables, notes=understood.notes)
