"""Storing and finding books."""

import datetime as dt
import logging
from collections.abc import Sequence

from pydantic import model_validator

from app.documents import Document
from app.errors import Fault, InvalidRequest
from app.logs import fields
from app.service.context import Context
from app.service.imports import refusal_of
from app.service.spellings import stored_index
from app.service.stored import Stamps, without_stamps
from app.service.undoing import not_found
from app.service.validation import validated
from app.store.books import BookRecord
from pricing_core import Market, PricingError, TradeBook
from pricing_core.books.trades import SeriesKey, booked
from pricing_core.cautions import Caution
from pricing_core.sheets.books import TradeSheetOptions, read_trades
from pricing_core.sheets.cells import SheetError

log = logging.getLogger(__name__)


class BookBody(TradeBook):
    """A desk's positions, on any indices and series. A stored book can be sent back as it is."""

    @model_validator(mode="before")
    @classmethod
    def _ignore_stamps(cls, book: object) -> object:
        plain = without_stamps(book)
        return book if plain is book else {field: value for field, value in plain.items() if field != "name"}


class StoredBook(Stamps, TradeBook):
    """One version of a book, with dates for its tenors."""

    name: str
    """The name that it is stored under."""
    warnings: list[str] | None = None
    """In the answer to storing it: what reading a spreadsheet left out or took for granted."""
    warning_codes: list[str] | None = None
    """A stable code for each warning."""


class BookSummary(Stamps):
    """The newest version of a book."""

    name: str
    """The name that it is stored under."""
    trades: int
    """The number of its trades."""


def view_of(record: BookRecord) -> Document:
    """A stored book as the API shows it."""
    stamps = {"version": record["version"], "created_at": record["created_at"], "created_by": record["created_by"]}
    return {"name": record["name"], **stamps, **record["book"]}


def find_book(context: Context, name: str, version: int | None = None, pointer: str | None = None) -> BookRecord:
    if record := context.store.books.get(name, version):
        return record
    raise not_found(context.store.books, name, version, pointer)


def store_book(
    context: Context, name: str, book: TradeBook, *, author: str, notes: Sequence[Caution] = ()
) -> tuple[Document, bool]:
    """Fix a book's tenors to dates, and store it. Returns it as the API shows it, and whether this call changed it."""
    markets, today = context.store.markets, dt.date.today()
    keys = [markets.latest_key(index_of(context, book, key), key[1]) for key in book.series]
    latest = [Market.model_validate(record["market"]) for record in markets.get_many([*filter(None, keys)]) if record]
    document = booked(book, today, latest).model_dump(mode="json", exclude_none=True)
    record, changed = context.store.books.put(name, document, author=author)
    if changed:
        log.info("book stored", extra=fields(book=name, version=record["version"], author=author))
    remarks = {"warnings": list(notes), "warning_codes": [note.code for note in notes]} if notes else {}
    return view_of(record) | remarks, changed


def store_sheet(
    context: Context, name: str, content: bytes, options: TradeSheetOptions, *, author: str
) -> tuple[Document, bool]:
    """Store the trades of a spreadsheet as a book. A refusal names each trade by its row."""
    try:
        read = read_trades(content, options=options)
    except SheetError as error:
        raise refusal_of(error) from None

    def placed(pointer: str, message: str) -> Fault:
        row, _, field = pointer.removeprefix("/trades/").partition("/")
        place = ", ".join(filter(None, [read.places[int(row)], field])) if row.isdigit() else "The book"
        return Fault("", f"{place}: {message}")

    try:
        notes = [Caution("sheet-note", note) for note in read.notes]
        return store_book(context, name, validated(TradeBook, {"trades": read.trades}), author=author, notes=notes)
    except InvalidRequest as refusal:
        raise InvalidRequest.of([placed(*fault) for fault in refusal.faults]) from None
    except PricingError as refusal:
        raise InvalidRequest.of([placed(refusal.pointer, refusal.message)]) from None


def index_of(context: Context, book: TradeBook, key: SeriesKey) -> str:
    """The name under which the markets of one of a book's series are stored."""
    names = [stored_index(context, spelling, key[1]) for spelling in book.spellings(key)]
    return next((name for name in names if name != key[0]), key[0])
