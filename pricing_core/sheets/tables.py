"""A table: its columns with their meanings, its rows, and the lines such as `Date, 2026-02-18` that stand above it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from pricing_core.sheets.cells import Cell, Row
from pricing_core.sheets.headings import Heading

KEY_ROLES = ("index", "series", "date")


class Column(NamedTuple):
    cell: Cell
    heading: Heading
    position: int | None
    """Where its cells are in a row, from zero. None for a line's value, which is `cell` in every row."""

    def of(self, row: Row) -> Cell:
        if self.position is None:
            return self.cell
        return row[self.position] if self.position < len(row) else Cell(row[0].sheet, row[0].row, self.position + 1, "")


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
        """A row's cell for a role, or else the line's above the table, unless it has no value."""
        if (column := self.column(role)) and column.of(row).has_value:
            return column.of(row)
        return self.above[role].cell if role in self.above else None

    def filled(self, column: Column) -> list[Cell]:
        return [cell for cell in map(column.of, self.rows) if cell.has_value]

    def set_heading(self, column: Column, heading: Heading) -> None:
        self.columns[self.columns.index(column)] = column._replace(heading=heading)


class Layout(NamedTuple):
    tables: list[Table]
    loose: list[dict[str, Line]]
    """Lines that no table follows."""

    @property
    def lines(self) -> list[dict[str, Line]]:
        return [*(table.above for table in self.tables), *self.loose]

    def evidence(self) -> Iterator[Cell]:
        """The cells that may show how numbers and dates are written. Free text shows nothing."""
        for lines in self.lines:
            yield from (line.cell for line in lines.values() if line.role != "source")
        for table in self.tables:
            for column in table.columns:
                if column.heading.role not in (None, "name", "ticker", "sector", "index"):
                    yield from map(column.of, table.rows)
