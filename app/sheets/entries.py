"""What the readers of tables produce, and what they share."""

import math
import re
from dataclasses import dataclass
from typing import Any, NamedTuple

from app.sheets.cells import Cell, Notes, Row, SheetError
from app.sheets.headings import Heading, read_heading, spell_tenor
from app.sheets.notation import Notation, is_date, is_number
from app.sheets.options import ImportOptions
from app.sheets.tables import KEY_ROLES, Column, Line, Table
from pricing_core.market.dates import is_tenor, tenor_years


class Key(NamedTuple):
    """As much of a market's key as a row gives."""

    index_name: str | None = None
    series: int | None = None
    date: str | None = None


class Entry(NamedTuple):
    """One quote, name, point of a curve or fact."""

    key: Key
    part: str
    """Where it goes in a market: `tranche_quotes`, `names`, `zero_rates`, `recovery` and so on."""
    value: Any
    cell: Cell


@dataclass(frozen=True)
class Reading:
    """The means of reading one sheet's cells."""

    notation: Notation
    options: ImportOptions
    notes: Notes

    def key(self, lines: dict[str, Line], table: Table | None = None, row: Row | None = None) -> Key:
        cells = {role: lines[role].cell for role in KEY_ROLES if role in lines}
        for role in KEY_ROLES:
            if table and row and (column := table.column(role)):
                cells[role] = column.of(row)
                if not cells[role].has_value:
                    raise SheetError(cells[role], f"the {role} is missing")
        return Key(
            _index_name(cells["index"]) if "index" in cells else None,
            _series(cells["series"]) if "series" in cells else None,
            self.notation.date(cells["date"]).isoformat() if "date" in cells else None,
        )

    def maturity(self, table: Table, row: Row, value: Column) -> str:
        """The maturity of the number that a row has in a column."""
        if value.heading.tenor:
            return value.heading.tenor
        if column := table.column("maturity"):
            return self._term(column.of(row), column.heading)
        if line := table.above.get("maturity"):
            return self._term(line.cell, line.heading)
        if self.options.maturity:
            return self.options.maturity
        raise SheetError(value.of(row), "this number has no maturity. Add a Tenor column, or set maturity", "maturity")

    def _term(self, cell: Cell, heading: Heading) -> str:
        label = read_heading(cell.text)
        if label.tenor and label == Heading("value", tenor=label.tenor):
            return label.tenor
        if is_date(cell.text) or re.fullmatch(r"\d{5}", cell.text):
            return self.notation.date(cell).isoformat()
        if not is_number(cell.text):
            cause = f"{cell.quoted} is not a maturity" if cell.text else "the maturity is missing"
            raise SheetError(cell, f"{cause}. Write a tenor such as 5Y, or a whole date such as 2011-12-20")
        unit = heading.tenor_unit or self.options.tenor_unit
        if unit is None:
            raise SheetError(cell, f"the maturity {cell.quoted} has no unit", "tenor_unit", ("years", "months"))
        return spell_tenor(self.notation.number(cell).value, unit[0].upper())


def term_order(term: str) -> tuple[float, str]:
    """Sorts tenors by length, and then dates."""
    return (tenor_years(term) if is_tenor(term) else math.inf), term


def _index_name(cell: Cell) -> str:
    """`iTraxx Europe` is stored as `itraxx-europe`."""
    name = "-".join(re.findall(r"[a-z0-9]+", cell.text.lower()))
    if not name:
        raise SheetError(cell, f"{cell.quoted} is not the name of an index, which needs Latin letters or digits")
    return name


def _series(cell: Cell) -> int:
    match = re.fullmatch(r"(?:s|series )?(\d{1,4})(?:[.,]0+)?", cell.text.lower(), re.ASCII)
    if match is None:
        raise SheetError(cell, f"{cell.quoted} is not a series number")
    return int(match[1])
