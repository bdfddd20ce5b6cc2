"""Finding the tables in a sheet, among its titles, notes and lines such as `Date, 2007-01-30`."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from app.sheets.cells import MAX_COLUMNS, Cell, Notes, Row, Sheet, SheetError
from app.sheets.headings import Heading, read_heading
from app.sheets.notation import is_date, is_number
from app.sheets.options import ImportOptions

KEY_ROLES = ("index", "series", "date")

_LINE_ROLES = (*KEY_ROLES, "maturity", "recovery", "pool_size", "convention", "index_curve")
_REMARK = re.compile(r"#(?!n/a|ref|value|div|name|num)|\*|//|```|(source|notes?|generated|exported)\b", re.IGNORECASE)
_SUMMARY = re.compile(r"(grand |sub)?totals?:?|average|avg|mean|median|sum", re.IGNORECASE)


class Column(NamedTuple):
    cell: Cell
    heading: Heading

    def of(self, row: Row) -> Cell:
        number = self.cell.column
        return row[number - 1] if number <= len(row) else Cell(row[0].sheet, row[0].row, number, "")


class Line(NamedTuple):
    """A label and its value, outside any table."""

    role: str
    heading: Heading
    cell: Cell


@dataclass
class Table:
    columns: list[Column]
    above: dict[str, Line]
    """The lines in force where the table starts, by role."""
    rows: list[Row] = field(default_factory=list)

    def column(self, role: str) -> Column | None:
        return next((column for column in self.columns if column.heading.role == role), None)

    @property
    def values(self) -> list[Column]:
        return [column for column in self.columns if column.heading.role == "value"]

    def cell(self, row: Row, role: str) -> Cell | None:
        """A row's cell for a role, unless it has no value."""
        column = self.column(role)
        return column.of(row) if column and column.of(row).has_value else None


class Layout(NamedTuple):
    tables: list[Table]
    loose: list[dict[str, Line]]
    """Lines that no table follows."""

    def evidence(self) -> Iterator[Cell]:
        """The cells that may show how numbers and dates are written. Free text shows nothing."""
        for lines in (*self.loose, *(table.above for table in self.tables)):
            yield from (line.cell for line in lines.values())
        for table in self.tables:
            for column in table.columns:
                if column.heading.role not in (None, "name", "ticker", "sector", "index"):
                    yield from map(column.of, table.rows)


def find_tables(sheet: Sheet, options: ImportOptions, notes: Notes) -> Layout:
    tables: list[Table] = []
    lines: dict[str, Line] = {}
    fresh: set[str] = set()
    table: Table | None = None
    rows, position, apart = sheet.rows, 0, True
    while position < len(rows):
        row, filled = rows[position], [cell for cell in rows[position] if cell.text.strip("-=")]
        apart = apart or row[0].row > rows[position - 1][0].row + 1
        position += 1
        if not filled or (table and _texts(row) == _texts([column.cell for column in table.columns])):
            continue
        if apart and (found := _lines(filled)):
            for line in found:
                if line.role in fresh and lines[line.role].cell.text != line.cell.text:
                    raise SheetError(line.cell, f"{lines[line.role].cell.address} gives another {line.role}")
                lines[line.role] = line
                fresh.add(line.role)
            table = None
        elif apart and (header := _header(row, rows[position] if position < len(rows) else [])):
            cells, depth = header
            position += depth - 1
            table, fresh, apart = Table(_columns(cells), dict(lines)), set(), False
            tables.append(table)
        elif table is None or _is_remark(filled, table, apart, rows[position : position + 1]):
            if table is None and sum(is_number(cell.text) for cell in filled) and len(filled) > 2 and tables:
                raise SheetError(filled[0], "this row has numbers, and no header above it")
            notes.add(filled[0], f"the line {filled[0].quoted} was left out")
            apart = True
        elif _SUMMARY.fullmatch(filled[0].text):
            notes.add(filled[0], f"the row {filled[0].quoted} was left out")
        else:
            table.rows.append(row)
            apart = False
    if tables and not any(found.rows for found in tables) and sheet.delimiter:
        raise SheetError(tables[0].columns[0].cell, "the header has no rows under it")
    for found_table in tables:
        _settle(found_table, sheet, options, notes)
    return Layout([table for table in tables if table.rows], [lines] if fresh else [])


def _texts(row: Row) -> list[tuple[int, str]]:
    return [(cell.column, cell.text.lower()) for cell in row if cell.text]


def _is_remark(filled: Row, table: Table, apart: bool, following: list[Row]) -> bool:
    """A lone cell may also be a name whose spreads are missing, and dropping that would shrink the pool."""
    text = filled[0].text
    if text.startswith("# ") or (len(filled) == 1 and _REMARK.match(text)):
        return True
    if len(filled) > 1 or not apart or is_number(text):
        return False
    return bool(following and _header(following[0], [])) or len(text.split()) > 4 or not table.rows


def _lines(filled: Row) -> list[Line]:
    if len(filled) == 1:
        cell = filled[0]
        if (heading := read_heading(cell.text)) == Heading("value", tenor=heading.tenor) and heading.tenor:
            return [Line("maturity", Heading("maturity"), cell)]
        filled = [cell.holding(part) for part in re.split(r"[:=]", cell.text, maxsplit=1)]
    if len(filled) % 2:
        return []
    found = [_line(label, value) for label, value in zip(filled[::2], filled[1::2], strict=True)]
    return [line for line in found if line] if all(found) else []


def _line(label: Cell, value: Cell) -> Line | None:
    heading, text = read_heading(label.text), value.text
    if label.text.lower().rstrip(":") == "names":
        heading = Heading("pool_size")
    role = heading.role
    if role == "value" and heading.measure in ("rate", "running") and not (heading.tenor or heading.strikes):
        role = heading.measure
    elif role not in _LINE_ROLES:
        return None
    own = read_heading(text)
    if role == "index":
        fits = not is_number(text) and not own.is_known and value.has_value
    elif role == "maturity":
        fits = is_date(text) or is_number(text) or (own.tenor is not None and own.measure is None)
    else:
        fits = value.has_value and not own.is_known
    return Line(role, heading, value) if fits and role else None


def _header(row: Row, below: Row) -> tuple[Row, int] | None:
    """The headings that start at this row, and the number of rows that they take."""
    if len(row) > MAX_COLUMNS and any(cell.text for cell in row[MAX_COLUMNS:]):
        return None
    row = row[:MAX_COLUMNS]
    if any(cell.text and (is_number(cell.text) or not cell.has_value) for cell in row[1:]):
        return None
    if (joined := _joined(row, below)) and _is_header(joined):
        return joined, 2
    return (row, 1) if _is_header(row) else None


def _is_header(row: Row) -> bool:
    headings = [read_heading(cell.text) for cell in row if cell.text]
    known = [heading for heading in headings if heading.is_known]
    if not any(heading.role in ("value", "recovery") or heading.doubt for heading in headings):
        return False
    lone_tenor = len(headings) == 1 and not row[0].text and bool(known and known[0].tenor)
    return len(known) >= 2 or lone_tenor or (len(known) == 1 and len(headings) == 2 and known[0].role == "value")


def _joined(upper: Row, lower: Row) -> Row | None:
    """Two rows as one, where `5Y` spans `Bid` and `Ask`, or `Spread` stands over `bp`."""
    under = [read_heading(cell.text) for cell in lower if cell.has_value]
    if not under or not all(heading.is_known and not (heading.tenor or heading.strikes) for heading in under):
        return None
    if not any(heading.role == "value" for heading in under) or not any(
        read_heading(cell.text).role == "value" for cell in upper
    ):
        return None
    joined, span = [], ""
    for number in range(1, min(max(len(upper), len(lower)), MAX_COLUMNS) + 1):
        top, bottom = (row[number - 1].text.strip("-") if number <= len(row) else "" for row in (upper, lower))
        span = top or span
        if read_heading(bottom).role == "value":
            text = f"{span} {bottom}"
        else:
            text, span = bottom or top, top if read_heading(top).role == "value" else ""
        joined.append(Cell(upper[0].sheet, upper[0].row, number, text.strip()))
    return joined


def _columns(cells: Row) -> list[Column]:
    return [Column(cell, read_heading(cell.text)) for cell in cells]


def _settle(table: Table, sheet: Sheet, options: ImportOptions, notes: Notes) -> None:
    """Give a meaning to the columns whose heading alone has none, and refuse rows that don't fit the header."""
    if not table.rows:
        notes.add(table.columns[0].cell, "the header has no rows under it")
        return
    _require_shape(table, sheet)
    ignored = {text.strip().lower() for text in (options.ignore or "").split(",")} - {""}
    columns: list[Column] = []
    for column in table.columns:
        cell, heading = column
        texts = [found.text for found in map(column.of, table.rows) if found.has_value]
        if cell.text.lower() in ignored:
            heading = Heading()
        elif not texts and not _is_needed(table, heading):
            continue
        elif not heading.is_known and not any(other.heading.is_known for other in columns) and _labels(table, texts):
            heading = Heading(_labels(table, texts))
        elif heading.role == "index" and all(is_number(text.split("/")[0].strip()) for text in texts):
            is_counter = not any(other.heading.strikes for other in table.columns) and cell.column == 1
            heading = Heading() if is_counter else Heading("value", is_index=True)
        elif heading.doubt:
            cause = f"the heading {cell.quoted} is not understood: {heading.doubt}. Rename it, or list it in ignore"
            raise SheetError(cell, cause, "ignore")
        elif not cell.text and any(other.heading.is_known for other in columns):
            raise _no_heading(next(found for found in map(column.of, table.rows) if found.has_value))
        twin = next((other for other in columns if heading.is_known and other.heading == heading), None)
        if twin:
            raise SheetError(cell, f"the heading {cell.quoted} means the same as that in {twin.cell.address}", "ignore")
        if not heading.is_known:
            notes.add(cell, f"the column {cell.quoted} was left out")
        columns.append(Column(cell, heading))
    table.columns = columns
    if table.column("maturity") is None and table.column("date") and _is_curve_by_date(table):
        table.columns = [
            Column(cell, replace(heading, role="maturity") if heading.role == "date" else heading)
            for cell, heading in columns
        ]
    for role in (*KEY_ROLES, "maturity"):
        _fill_groups(table, role)


def _is_needed(table: Table, heading: Heading) -> bool:
    """Whether an empty column must stay, since without it its rows would pass for another kind of table."""
    if heading.role in ("name", "ticker"):
        return not (table.column("name") and table.column("ticker"))
    return heading.role in ("value", "tranche")


def _is_curve_by_date(table: Table) -> bool:
    return any(column.heading.measure == "discount_factor" and not column.heading.tenor for column in table.values)


def _no_heading(cell: Cell) -> SheetError:
    return SheetError(
        cell, f"{cell.quoted} stands under no heading. A comma inside a number or a name needs quotation marks"
    )


def _require_shape(table: Table, sheet: Sheet) -> None:
    width = max(column.cell.column for column in table.columns if column.cell.text)
    for row in table.rows:
        if stray := next((cell for cell in row[width:] if cell.has_value), None):
            raise _no_heading(stray)
    if sheet.delimiter is None:
        return
    # Among rows of one length, a row of another has lost or gained a delimiter, and its cells may have shifted.
    lengths = [len(row) for row in table.rows]
    usual = max(set(lengths), key=lengths.count)
    odd = [row for row in table.rows if len(row) != usual]
    if len(odd) == 1 and len(lengths) > 2 and usual >= width:
        row = odd[0]
        raise SheetError(row[-1], f"row {row[0].row} has {len(row)} cells, and every other row has {usual}")


def _labels(table: Table, texts: list[str]) -> str | None:
    """The role of a first column with no known heading, from what it holds. Row numbers have none."""
    if all(map(is_number, texts)):
        return None
    labels = [read_heading(text) for text in texts]
    by_tenor = any(column.heading.tenor for column in table.columns)
    if any(label.strikes for label in labels) or all(label.is_index or label.role == "index" for label in labels):
        role = "tranche"
    elif all(label.tenor for label in labels):
        role = "maturity"
    elif all(map(is_date, texts)):
        role = "date" if by_tenor or table.column("maturity") else "maturity"
    elif all(label.measure and not label.tenor for label in labels):
        role = "quote_type"
    elif any(map(table.column, ("tranche", "attach", "ticker"))) or any(c.heading.strikes for c in table.columns):
        return None
    else:
        role = "name"
    return None if table.column(role) else role


def _fill_groups(table: Table, role: str) -> None:
    """Where each value is written once, at the top of its group of rows (or merged over them), repeat it."""
    column = table.column(role)
    if column is None:
        return
    texts = [column.of(row).text for row in table.rows]
    starts = [position for position, text in enumerate(texts) if text]
    groups = list(zip(starts, [*starts[1:], len(texts)], strict=True))
    if starts[0] != 0 or any(end - start < 2 for start, end in groups):
        return
    number = column.cell.column
    for start, end in groups:
        for row in table.rows[start + 1 : end]:
            row.extend(Cell(row[0].sheet, row[0].row, extra, "") for extra in range(len(row) + 1, number + 1))
            row[number - 1] = column.of(table.rows[start])
