"""From uploaded files to markets, with an account of what was understood."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from pricing_core.sheets import facts
from pricing_core.sheets.cells import MAX_CELLS, Notes, Sheet, SheetError
from pricing_core.sheets.entries import Entry, Key, Reading, index_and_series, series_number
from pricing_core.sheets.files import Upload, read_sheets
from pricing_core.sheets.headings import RATE_MEASURES, Heading, read_heading
from pricing_core.sheets.layout import find_tables
from pricing_core.sheets.markets import Draft, NothingStored, Stored, assemble
from pricing_core.sheets.names import read_defaults, read_names
from pricing_core.sheets.notation import Notation
from pricing_core.sheets.option_quotes import read_option_quotes
from pricing_core.sheets.options import ImportOptions, Kind
from pricing_core.sheets.quotes import read_quotes
from pricing_core.sheets.rates import label_of, read_rates
from pricing_core.sheets.runs import find_runs
from pricing_core.sheets.tables import Layout, Table
from pricing_core.values import Frozen

__all__ = ["TableRead", "Understood", "Upload", "read_files"]

_NO_HEADER = (
    "no header was found. A table needs headings such as Tenor, Tranche, Upfront and Spread; or Name, 5Y and Recovery; "
    "or Tenor and Zero rate, separated by commas, semicolons or tabs"
)
_MOST_QUESTIONS = 10
_MOST_CELLS_READ_AGAIN = 1_000_000
_DOWNLOADED_UNITS = dict.fromkeys(("upfront_unit", "strike_unit", "recovery_unit"), "percent")


class ColumnRead(Frozen):
    """How one column was understood."""

    cell: str
    """Where its heading is."""
    heading: str
    """As the file has it."""
    meaning: str
    """What was made of it, or `left out`."""


class TableRead(Frozen):
    """How one table was understood."""

    sheet: str
    """The file and, in a workbook, the sheet."""
    kind: Kind
    """What it holds."""
    rows: int
    """The number of rows that were read."""
    columns: list[ColumnRead]
    """Those with something in them."""


@dataclass(frozen=True)
class Understood:
    drafts: list[Draft]
    tables: list[TableRead]
    notes: list[str]


def read_files(uploads: Sequence[Upload], options: ImportOptions, stored: Stored | None = None) -> Understood:
    """Read files as parts of the same markets, or raise a `SheetError` that holds every open question."""
    notes, files, cells = Notes(), [], 0
    for upload in uploads:
        files.append((upload.name, read_sheets(upload, options.encoding, options.sheet, notes)))
        if (cells := cells + sum(len(row) for sheet in files[-1][1] for row in sheet.rows)) > MAX_CELLS:
            raise SheetError(upload.name, f"one import can have at most {MAX_CELLS:,} cells")
    try:
        return _read(files, options, stored or NothingStored(), notes)
    except SheetError as first:
        tries = min(_MOST_QUESTIONS, _MOST_CELLS_READ_AGAIN // max(cells, 1))
        _ask_the_rest(first, options, lambda tried: _read(files, tried, stored or NothingStored(), Notes()), tries)
        raise


def _ask_the_rest(
    first: SheetError, options: ImportOptions, read: Callable[[ImportOptions], Understood], tries: int
) -> None:
    """Answer each question provisionally and read again, to find the next. Nothing of these readings is kept."""
    question = first
    for _ in range(tries):
        if not (question.option and question.meanwhile) or question.option == "kind":
            return
        earlier = getattr(options, question.option)
        is_list = earlier and question.option in ("ignore", "tier", "currency", "doc_clause")
        options = options.model_copy(
            update={question.option: f"{earlier},{question.meanwhile}" if is_list else question.meanwhile}
        )
        try:
            drafts = read(options).drafts
        except SheetError as error:
            # An error without an option may come of a wrong provisional answer, and so may the same question again.
            asked = (first, *first.others)
            if not error.option or any(
                error.option == one.option != "ignore" or error.message == one.message for one in asked
            ):
                return
            first.others.append(question := error)
        else:
            first.missing = {option: cause for draft in drafts for option, cause in draft.missing.items()}
            return


def _read(files: list[tuple[str, list[Sheet]]], options: ImportOptions, stored: Stored, notes: Notes) -> Understood:
    laid_out: list[tuple[Sheet, Layout]] = []
    for name, sheets in files:
        found = []
        for sheet in sheets:
            if sheet.title and options.ignores(sheet.title):
                notes.add(sheet.name, "it was left out")
            else:
                found.append((sheet, (find_runs if sheet.is_run else find_tables)(sheet, options, notes)))
        if not any(layout.tables or layout.loose for _, layout in found):
            raise SheetError(name, _NO_HEADER)
        laid_out += found
    usual = _usual_key([layout for _, layout in laid_out], options)
    entries: list[Entry] = []
    tables: list[TableRead] = []
    for sheet, layout in laid_out:
        reading = Reading(Notation(list(layout.evidence()), sheet.delimiter, options), options, notes, usual=usual)
        if any("as_written" in lines for lines in layout.lines):
            reading = replace(reading, as_written=True, options=options.model_copy(update=_DOWNLOADED_UNITS))
        for lines in layout.lines:
            entries += facts.read_lines(lines, reading)
        for table in layout.tables:
            kind = _kind(table, reading)
            entries += _READERS[kind](table, reading)
            columns = [
                ColumnRead(cell=c.address, heading=c.text, meaning=_meaning(heading)) for c, heading, _ in table.columns
            ]
            tables.append(TableRead(sheet=sheet.name, kind=kind, rows=len(table.rows), columns=columns))
    return Understood(assemble(entries, options, stored, notes), tables, notes.lines())


def _usual_key(layouts: list[Layout], options: ImportOptions) -> Key:
    """The index and the series that the options give, or the only ones that lines above the tables do."""
    lines = [lines for layout in layouts for lines in layout.lines]
    named = [index_and_series(found["index"].cell) for found in lines if "index" in found]
    indices = {index for index, _ in named}
    numbers = {series_number(found["series"].cell) for found in lines if "series" in found}
    numbers |= {series for _, series in named if series is not None}
    series = options.series if options.series is not None or len(numbers) != 1 else numbers.pop()
    return Key(options.index or (indices.pop() if len(indices) == 1 else None), series)


def _read_pool(table: Table, reading: Reading) -> list[Entry]:
    is_named = table.column("name") or table.column("ticker") or not table.column("default_date")
    return (read_names if is_named else read_defaults)(table, reading)


_READERS: dict[Kind, Callable[[Table, Reading], list[Entry]]] = {
    "quotes": lambda table, reading: read_quotes(table, reading) + facts.read_columns(table, reading),
    "constituents": _read_pool,
    "rates": read_rates,
    "options": read_option_quotes,
}


def _kind(table: Table, reading: Reading) -> Kind:
    options, headings = reading.options, [column.heading for column in table.values]
    label = table.column("ticker") or table.column("name")
    if table.column("strike") or table.column("strike_across"):
        return "options"
    if expiry := table.column("expiry"):
        if any(heading.measure == "volatility" or heading.right for heading in headings):
            raise SheetError(expiry.cell, "options need their strikes: add a Strike column, or put strikes across")
        if table.column("maturity") or any(heading.tenor for heading in headings):
            reading.notes.add(expiry.cell, f"the column {expiry.cell.quoted} was left out")
            table.set_heading(expiry, Heading(is_no_quote=True))
        else:
            table.set_heading(expiry, Heading("maturity"))
    by_strikes = any(heading.strikes for heading in headings) or table.column("attach") or table.column("detach")
    measures = {heading.measure for heading in headings} - {"delta", "volatility"}
    if not (label and measures - {None, *RATE_MEASURES}) and not (label and any(heading.tenor for heading in headings)):
        said = {label_of(table, row).measure for row in table.rows}
        measures |= said if not label or said <= set(RATE_MEASURES) else set()
    measures.discard(None)
    if measures and measures <= set(RATE_MEASURES) and not by_strikes:
        return "rates"
    if by_strikes or table.column("tranche"):
        return "quotes"
    if label:
        if reading.as_written or not any(read_heading(label.of(row).text).strikes for row in table.rows):
            return "rates" if options.kind == "rates" and not table.column("recovery") else "constituents"
        table.set_heading(label, Heading("tranche"))
        return "quotes"
    if table.column("default_date") and not headings:
        return "constituents"
    if any(heading.is_index for heading in headings) or table.column("index"):
        return "quotes"
    unknown = next((c for c in table.columns if not (c.heading.is_known or c.heading.is_no_quote)), None)
    if unknown and not (options.kind or options.rate_type):
        cause = f"the table has no Tranche or Name column, and {unknown.cell.quoted} may be one. Rename it"
        raise SheetError(unknown.cell, f"{cause}, or list it in ignore", "ignore", meanwhile=unknown.cell.handle)
    is_one_series = not (table.column("maturity") or any(heading.tenor for heading in headings))
    if measures - set(RATE_MEASURES) or (is_one_series and not (options.kind or options.rate_type)):
        return "quotes"
    if chosen := options.kind or ("rates" if options.rate_type else None):
        return chosen
    raise SheetError(table.columns[0].cell, "the table could hold index spreads or rates", "kind", ("quotes", "rates"))


def _meaning(heading: Heading) -> str:
    if heading.role != "value":
        return (heading.role or "left out").replace("_across", "").replace("_", " ")
    contract = "-".join(heading.strikes or ()) or ("index" if heading.is_index else None)
    unit = heading.unit and f"in {heading.unit}"
    words = (heading.tenor, contract, heading.currency, heading.basis, heading.measure or "quote", heading.side, unit)
    return " ".join(filter(None, words)).replace("_", " ")
