"""Finding the tables in a sheet, among its titles, notes and lines such as `Date, 2026-02-18`."""

import re
from collections.abc import Iterator

from pricing_core.market.indices import index_key
from pricing_core.sheets.cells import MAX_COLUMNS, Cell, Notes, Row, Sheet, SheetError, listed
from pricing_core.sheets.columns import settle_columns
from pricing_core.sheets.headings import Heading, read_heading
from pricing_core.sheets.lines import labelled_lines, title_lines
from pricing_core.sheets.notation import is_number, is_quote
from pricing_core.sheets.options import ImportOptions
from pricing_core.sheets.tables import Column, Layout, Line, Table

_LABEL_ROLES = ("maturity", "date", "name", "ticker", "tranche", "attach", "expiry", "strike")
_REMARK = re.compile(r"#(?!n/a|ref|value|div|name|num)|\*|//|```|(source|notes?|generated|exported)\b", re.IGNORECASE)
_SUMMARY = re.compile(r"(grand |sub)?totals?:?|average|avg|mean|median|sum", re.IGNORECASE)
_MOST_SIDE_BY_SIDE = 40


def find_tables(sheet: Sheet, options: ImportOptions, notes: Notes) -> Layout:
    finder = _Finder(options, notes)
    rows = [row for block in _blocks(sheet.rows) for part in finder.side_by_side(block) for row in part]
    finder.scan(rows)
    if finder.tables and not any(table.rows for table in finder.tables) and sheet.delimiter:
        raise SheetError(finder.tables[0].columns[0].cell, "the header has no rows under it")
    for table in finder.tables:
        if table.rows:
            settle_columns(table, sheet, options, notes)
        else:
            notes.add(table.columns[0].cell, "the header has no rows under it")
    if finder.unread and (finder.tables or finder.lines or not sheet.delimiter):
        raise _unread(finder.unread)
    return Layout([table for table in finder.tables if table.rows], [finder.lines] if finder.fresh else [])


def _blocks(rows: list[Row]) -> Iterator[list[Row]]:
    """Runs of rows without an empty one between them."""
    start = 0
    for end in range(1, len(rows) + 1):
        if end == len(rows) or rows[end][0].row != rows[end - 1][0].row + 1:
            yield rows[start:end]
            start = end


def _filled(row: Row) -> Row:
    return [cell for cell in row if cell.text.strip("-=")]


def _texts(row: Row) -> list[tuple[int, str]]:
    return [(cell.column, cell.text.lower()) for cell in row if cell.text]


def _unread(starts: list[Cell]) -> SheetError:
    cause = (
        f"the rows from {starts[0].quoted} hold numbers, and no header that is understood stands above them. Give them "
        f"headings such as Tenor, Tranche, Name and Spread, or list 'table {starts[0].address}' or the sheet in ignore"
    )
    return SheetError(starts[0], cause, "ignore", meanwhile=",".join(f"table {cell.address}" for cell in starts))


class _Finder:
    """Sorts a sheet's rows into lines, headers, the rows of tables and remarks."""

    def __init__(self, options: ImportOptions, notes: Notes) -> None:
        self._options, self._notes = options, notes
        self.tables: list[Table] = []
        self.lines: dict[str, Line] = {}
        self.fresh: set[str] = set()
        """The roles of the lines since the last table."""
        self.unread: list[Cell] = []
        """Where the runs of numbers start that belong to no table."""

    def side_by_side(self, block: list[Row], depth: int = 0) -> list[list[Row]]:
        """A block, cut at each empty column that has something able to stand alone on either side."""
        used = {cell.column for row in block for cell in row if cell.text}
        gaps = [number for number in range(min(used) + 1, max(used)) if number not in used and number - 1 in used]
        if len(gaps) + depth > _MOST_SIDE_BY_SIDE:
            return [block]
        for gap in gaps:
            left, right = _cut(block, 1, gap), _cut(block, gap, max(used) + 1)
            header = self._first_header(left)
            if header is None and not _all_lines(left):
                continue
            if header and _all_lines(right) and not (len(block) == 1 or self._is_two_rows(block)):
                return [right, left]
            if self._first_header(right):
                return [left, *self.side_by_side(right, depth + 1)]
        return [block]

    def _is_two_rows(self, block: list[Row]) -> bool:
        return len(block) > 1 and (header := self._header(block[0], block[1])) is not None and header[1] == 2

    def _first_header(self, rows: list[Row]) -> int | None:
        """The number of the first row that heads a table with labels of its own."""
        for row, below in zip(rows[:15], [*rows[1:16], []], strict=False):
            if not labelled_lines(_filled(row)) and (header := self._header(row, below)):
                labelled = any(self._heading(cell).role in _LABEL_ROLES for cell in header[0])
                return row[0].row if labelled else None
        return None

    def scan(self, rows: list[Row]) -> None:
        table: Table | None = None
        header_texts: list[tuple[int, str]] = []
        strays: list[Row] = []
        position, apart = 0, True
        while position < len(rows):
            row, filled = rows[position], _filled(rows[position])
            apart = apart or row[0].row != rows[position - 1][0].row + 1 or _moved_aside(row, rows[position - 1])
            position += 1
            below = rows[position] if position < len(rows) else []
            if not filled or (table and not apart and _texts(row) == header_texts):
                continue
            if apart and (found := labelled_lines(filled)) and not (table and found[0].role == "reference"):
                self._add_lines(found)
                table = None
            elif apart and (header := self._header(row, below)):
                position += header[1] - 1
                table, header_texts, apart = self._start(header[0]), _texts(row), False
            elif table is None or self._is_remark(filled, table, apart, below):
                if not self._add_title(filled):
                    self._notes.add(filled[0], f"the line {filled[0].quoted} was left out")
                    strays.append(row)
                apart = True
            elif apart and table.rows and _heads_another_table(row, below):
                table = None
                position -= 1
            elif _SUMMARY.fullmatch(filled[0].text):
                self._notes.add(filled[0], f"the row {filled[0].quoted} was left out")
            else:
                table.rows.append(row)
                apart = False
        starts = (_filled(block[0])[0] for block in _blocks(strays) if _looks_like_a_table(block))
        self.unread = [cell for cell in starts if not self._options.ignores(f"table {cell.address}")]

    def _start(self, header: Row) -> Table:
        columns = [Column(cell, self._heading(cell), position) for position, cell in enumerate(header)]
        self.tables.append(Table(columns, dict(self.lines)))
        self.fresh = set()
        self.lines.pop("reference", None)
        return self.tables[-1]

    def _add_lines(self, found: list[Line]) -> None:
        for line in found:
            if line.role in self.fresh and self.lines[line.role].cell.text != line.cell.text:
                raise SheetError(line.cell, f"{self.lines[line.role].cell.address} gives another {line.role}")
            self.lines[line.role] = line
            self.fresh.add(line.role)

    def _add_title(self, filled: Row) -> bool:
        """A title that names an index and its series speaks for the table under it, where nothing else does."""
        options, found = self._options, title_lines(filled[0].holding(" ".join(cell.text for cell in filled)))
        if not {"index", "series"} <= found.keys() or any(is_quote(cell.text) for cell in filled[2:]):
            return False
        index, series = found["index"].cell.text, int(found["series"].cell.text)
        if index_key(options.index or index) != index or options.series not in (None, series):
            return False
        given = self.fresh | {role for role in ("date", "maturity") if getattr(options, role)}
        if taken := [role for role in found if role not in given]:
            self.lines |= {role: found[role] for role in taken}
            self._notes.add(filled[0], f"the title was read for its {listed(taken)}")
        return bool(taken)

    def _is_remark(self, filled: Row, table: Table, apart: bool, below: Row) -> bool:
        """A lone cell may also be a name whose spreads are missing, and dropping that would shrink the pool."""
        text = filled[0].text
        if text.startswith("# ") or (len(filled) == 1 and _REMARK.match(text)):
            return True
        if len(filled) > 1 or not apart or is_number(text):
            return False
        starts_anew = bool(below and (self._header(below, []) or labelled_lines(_filled(below))))
        return starts_anew or len(text.split()) > 4 or not table.rows

    def _heading(self, cell: Cell) -> Heading:
        return read_heading(self._options.renamed(cell.text))

    def _header(self, row: Row, below: Row) -> tuple[Row, int] | None:
        """The headings that start at this row, and the number of rows that they take."""
        if len(row) > MAX_COLUMNS and any(cell.text for cell in row[MAX_COLUMNS:]):
            return None
        row = row[:MAX_COLUMNS]
        first, *others = _filled(row) or row
        if self._heading(first).role == "expiry" and others and all(is_number(cell.text) for cell in others):
            return row, 1  # Strikes across.
        if any(cell.text and (is_number(cell.text) or not cell.has_value) for cell in row[1:]):
            return None
        if (joined := _joined(row, below)) and self._is_header(joined, []):
            return joined, 2
        return (row, 1) if self._is_header(row, below) else None

    def _is_header(self, row: Row, below: Row) -> bool:
        headings = [self._heading(cell) for cell in row if cell.text]
        roles = [heading.role for heading in headings if heading.is_known]
        if len(headings) == 1:
            return not row[0].text and headings[0].is_known and headings[0].tenor is not None
        if any(role in ("value", "recovery", "default_recovery", "strike") for role in roles):
            return len(roles) >= 2 or (roles == ["value"] and len(headings) == 2 and not headings[0].series)
        if len(roles) >= 2 and {"name", "ticker"}.intersection(roles):
            return True
        has_numbers = any(is_quote(cell.text) for cell in below) and not labelled_lines(_filled(below))
        is_grid = not row[0].text and bool(below) and read_heading(below[0].text).is_tenor
        return (is_grid or any(role in _LABEL_ROLES for role in roles)) and (
            has_numbers or any(h.doubt for h in headings)
        )


def _cut(block: list[Row], start: int, end: int) -> list[Row]:
    """The rows' cells in the columns from `start` to before `end`."""
    rows = []
    for row in block:
        cells = {cell.column: cell for cell in row if start <= cell.column < end}
        if any(cell.text for cell in cells.values()):
            rows.append(
                [cells.get(number) or Cell(row[0].sheet, row[0].row, number, "") for number in range(start, end)]
            )
    return rows


def _moved_aside(row: Row, previous: Row) -> bool:
    return row[0].column != previous[0].column


def _all_lines(rows: list[Row]) -> bool:
    return all(labelled_lines(_filled(row)) for row in rows)


def _heads_another_table(row: Row, below: Row) -> bool:
    """Whether a row of unknown words stands directly over numbers."""
    filled = _filled(row)
    is_words = len(filled) > 1 and all(cell.has_value and not any(map(str.isdigit, cell.text)) for cell in filled)
    return is_words and bool(below) and below[0].row == row[0].row + 1 and any(is_quote(cell.text) for cell in below)


def _looks_like_a_table(block: list[Row]) -> bool:
    """Whether rows outside any table may hold quotes. A report's `Page, 1` and `Version, 2` do not."""
    with_numbers = 0
    for filled in map(_filled, block):
        numbers = sum(is_quote(cell.text) for cell in filled[1:])
        if numbers and not _REMARK.match(filled[0].text):
            labels = (read_heading(cell.text) for cell in filled if not is_quote(cell.text))
            with_numbers += 1
            if numbers > 2 or any(label.is_tenor or label.strikes or label.measure for label in labels):
                return True
    has_header = len(block) > with_numbers and len(_filled(block[-with_numbers - 1])) > 1
    return with_numbers > 4 or (with_numbers > 1 and has_header)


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
    for position in range(min(max(len(upper), len(lower)), MAX_COLUMNS)):
        top, bottom = (row[position].text.strip("-") if position < len(row) else "" for row in (upper, lower))
        span = top or span
        if read_heading(bottom).role == "value":
            text = f"{span} {bottom}"
        else:
            text, span = bottom or top, top if read_heading(top).role == "value" else ""
        joined.append(Cell(upper[0].sheet, upper[0].row, upper[0].column + position, text.strip()))
    return joined
