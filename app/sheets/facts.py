"""Single facts about a market, such as its recovery, from lines above a table or from columns beside its quotes."""

import re

from app.sheets import units
from app.sheets.cells import SheetError
from app.sheets.entries import Entry, Key, Reading
from app.sheets.tables import KEY_ROLES, Line, Table

_COLUMN_ROLES = ("recovery", "pool_size", "convention", "index_curve")


def read_lines(lines: dict[str, Line], reading: Reading) -> list[Entry]:
    key = reading.key(lines)
    given = [_fact(key, line, reading) for role, line in lines.items() if role not in (*KEY_ROLES, "maturity")]
    return given + [Entry(key, "key", None, line.cell) for role, line in lines.items() if role in KEY_ROLES]


def read_columns(table: Table, reading: Reading) -> list[Entry]:
    """The facts in a table of quotes."""
    entries = []
    for column in table.columns:
        heading = column.heading
        if heading.role in _COLUMN_ROLES or heading.measure == "rate":
            for row in table.rows:
                if column.of(row).has_value:
                    line = Line(heading.measure or heading.role or "", heading, column.of(row))
                    entries.append(_fact(reading.key(table.above, table, row), line, reading))
        elif heading.role in ("weight", "sector", "name", "ticker") or heading.measure in ("zero", "ois"):
            reading.notes.add(column.cell, f"the column {column.cell.quoted} was left out")
    return entries


def _fact(key: Key, line: Line, reading: Reading) -> Entry:
    role, heading, cell = line
    if role in ("convention", "index_curve"):
        return Entry(key, role, re.sub(r"[ -]", "_", cell.text.lower()), cell)
    number = reading.notation.number(cell)
    marked = [(number, heading.unit)]
    if role == "pool_size":
        if number.value % 1 or number.unit:
            raise SheetError(cell, f"{cell.quoted} is not a number of names")
        return Entry(key, role, int(number.value), cell)
    if role == "running":
        return Entry(key, "running_bp", float(units.coupons_bp(marked)[0]), cell)
    convert = units.rates if role == "rate" else units.recoveries
    return Entry(key, role, float(convert(marked, reading.options)[0]), cell)
