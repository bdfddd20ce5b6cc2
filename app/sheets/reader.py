"""From uploaded files to markets, with an account of what was understood."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from app.sheets import facts
from app.sheets.cells import MAX_CELLS, Notes, Sheet, SheetError
from app.sheets.entries import Entry, Reading
from app.sheets.headings import RATE_MEASURES, Heading, read_heading
from app.sheets.markets import Draft, Lookup, assemble
from app.sheets.names import read_names
from app.sheets.notation import Notation
from app.sheets.options import ImportOptions, Kind
from app.sheets.quotes import read_quotes
from app.sheets.rates import read_rates
from app.sheets.tables import Table, find_tables
from app.sheets.text_files import read_text
from app.sheets.tranches import is_mangled, not_a_tranche
from app.sheets.workbooks import OLD_EXCEL_SIGNATURE, ZIP_SIGNATURE, read_workbook
from pricing_core.values import Frozen

_NO_HEADER = (
    "no header was found. A table needs headings such as Tenor, Tranche, Upfront and Spread; or Name, 5Y and Recovery; "
    "or Tenor and Zero rate, separated by commas, semicolons or tabs"
)


class Upload(NamedTuple):
    name: str
    content: bytes


class ColumnRead(Frozen):
    cell: str
    heading: str
    meaning: str


class TableRead(Frozen):
    """How one table was understood."""

    sheet: str
    kind: Kind
    rows: int
    columns: list[ColumnRead]


@dataclass(frozen=True)
class Understood:
    drafts: list[Draft]
    tables: list[TableRead]
    notes: list[str]


def read_files(uploads: Sequence[Upload], options: ImportOptions, lookup: Lookup = lambda *_: None) -> Understood:
    """Read files as parts of the same markets, or raise `SheetError`."""
    notes = Notes()
    entries: list[Entry] = []
    tables: list[TableRead] = []
    cells = 0
    for upload in uploads:
        before = len(entries), len(tables)
        for sheet in _sheets(upload, options, notes):
            if (cells := cells + sum(map(len, sheet.rows))) > MAX_CELLS:
                raise SheetError(upload.name, f"one import can have at most {MAX_CELLS:,} cells")
            _read_sheet(sheet, options, notes, entries, tables)
        if (len(entries), len(tables)) == before:
            raise SheetError(upload.name, _NO_HEADER)
    return Understood(assemble(entries, options, lookup, notes), tables, notes.lines())


def _sheets(upload: Upload, options: ImportOptions, notes: Notes) -> list[Sheet]:
    name, content = upload
    if not content.strip():
        raise SheetError(name, "the file is empty")
    if content.startswith(OLD_EXCEL_SIGNATURE):
        raise SheetError(name, "this is an xls workbook, or one with a password. Save it as plain xlsx or as CSV")
    if content.startswith(ZIP_SIGNATURE):
        return read_workbook(name, content, options.sheet, notes)
    return [read_text(name, content, options.encoding, notes)]


def _read_sheet(
    sheet: Sheet, options: ImportOptions, notes: Notes, entries: list[Entry], tables: list[TableRead]
) -> None:
    layout = find_tables(sheet, options, notes)
    reading = Reading(Notation(list(layout.evidence()), sheet.delimiter, options), options, notes)
    for lines in (*(table.above for table in layout.tables), *layout.loose):
        entries += facts.read_lines(lines, reading)
    for table in layout.tables:
        kind = _kind(table, options)
        if kind == "quotes":
            entries += read_quotes(table, reading) + facts.read_columns(table, reading)
        else:
            entries += (read_names if kind == "constituents" else read_rates)(table, reading)
        columns = [
            ColumnRead(cell=cell.address, heading=cell.text, meaning=_meaning(heading))
            for cell, heading in table.columns
        ]
        tables.append(TableRead(sheet=sheet.name, kind=kind, rows=len(table.rows), columns=columns))


def _kind(table: Table, options: ImportOptions) -> Kind:
    headings = [column.heading for column in table.values]
    by_strikes = any(heading.strikes for heading in headings)
    if by_strikes and (mangled := next((c.cell for c in table.columns if is_mangled(c.cell)), None)):
        raise not_a_tranche(mangled)
    measures = {heading.measure for heading in headings}
    for role in ("quote_type", "tranche"):
        measures |= {read_heading(cell.text).measure for row in table.rows if (cell := table.cell(row, role))}
    measures.discard(None)
    if measures and measures <= set(RATE_MEASURES) and not (by_strikes or table.column("attach")):
        return "rates"
    if by_strikes or any(map(table.column, ("tranche", "attach", "detach"))):
        return "quotes"
    if label := table.column("ticker") or table.column("name"):
        labels = [label.of(row) for row in table.rows]
        if not any(read_heading(cell.text).strikes for cell in labels):
            return "constituents"
        table.columns[table.columns.index(label)] = label._replace(heading=Heading("tranche"))
        return "quotes"
    if any(heading.is_index for heading in headings):
        return "quotes"
    unknown = next((column for column in table.columns if not column.heading.is_known), None)
    if unknown and not (options.kind or options.ignore or options.rate_type):
        cause = f"the table has no Tranche or Name column, and {unknown.cell.quoted} may be one. Rename it"
        raise SheetError(unknown.cell, f"{cause}, or list it in ignore", "ignore")
    if measures - set(RATE_MEASURES):
        return "quotes"
    if chosen := options.kind or ("rates" if options.rate_type else None):
        return chosen
    raise SheetError(table.columns[0].cell, "the table could hold index spreads or rates", "kind", ("quotes", "rates"))


def _meaning(heading: Heading) -> str:
    if heading.role != "value":
        return (heading.role or "left out").replace("_", " ")
    contract = "index" if heading.is_index else "-".join(heading.strikes or ())
    words = (heading.tenor, contract, heading.measure or "quote", heading.side, heading.unit and f"in {heading.unit}")
    return " ".join(filter(None, words)).replace("_", " ")
