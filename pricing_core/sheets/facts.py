"""Single facts about a market, such as its recovery, from lines above a table or from columns beside its quotes."""

import re

from pricing_core.sheets import units
from pricing_core.sheets.cells import SheetError
from pricing_core.sheets.entries import Entry, Key, Reading
from pricing_core.sheets.tables import KEY_ROLES, Line, Table

_COLUMN_ROLES = ("recovery", "pool_size", "convention", "index_curve", "currency")
_LINE_ROLES = (*_COLUMN_ROLES, "rate", "running", "calendar", "source", "as_written")
_UNUSED_ROLES = ("weight", "sector", "name", "ticker", "tier", "doc_clause", "method", "right", "leverage", "calendar")


def read_lines(lines: dict[str, Line], reading: Reading) -> list[Entry]:
    key = reading.key(lines)
    given = [_fact(key, line, reading) for role, line in lines.items() if role in _LINE_ROLES]
    return given + [Entry(key, "key", None, line.cell) for role, line in lines.items() if role in KEY_ROLES]


def read_columns(table: Table, reading: Reading) -> list[Entry]:
    """The facts in a table of quotes."""
    entries = []
    for column in table.columns:
        heading = column.heading
        if heading.role in _COLUMN_ROLES or heading.measure == "rate":
            for row in table.rows:
                if heading.role == "currency" and len(column.of(row).text) not in (0, 3):
                    reading.notes.add(column.cell, "what is no ISO code of a currency was left out")
                elif column.of(row).has_value:
                    line = Line(heading.measure or heading.role or "", heading, column.of(row))
                    entries.append(_fact(reading.key(table.above, table, row), line, reading))
        elif heading.role in _UNUSED_ROLES or heading.measure in ("zero", "ois", "discount_factor", "volatility"):
            reading.notes.add(column.cell, f"the column {column.cell.quoted} was left out")
    return entries


def _fact(key: Key, line: Line, reading: Reading) -> Entry:
    role, heading, cell = line
    if role in ("convention", "index_curve"):
        return Entry(key, role, re.sub(r"[ -]", "_", cell.text.lower()), cell)
    if role == "currency":
        return Entry(key, role, cell.text.upper(), cell)
    if role == "calendar":
        centres = [re.sub(r"[ -]", "_", name.strip()) for name in re.split(r"[,;+&]| and ", cell.text.lower())]
        return Entry(key, role, [name for name in centres if name not in ("", "weekends", "weekends_only")], cell)
    if role in ("source", "as_written"):
        return Entry(key, role, cell.text, cell)
    number = reading.notation.number(cell)
    marked = [(number, heading.unit)]
    if role == "pool_size":
        if number.value != number.value.to_integral_value() or number.unit:
            raise SheetError(cell, f"the pool's size {cell.quoted} is not a whole number of names")
        return Entry(key, role, int(number.value), cell)
    if role == "running":
        return Entry(key, "running_bp", float(units.coupons_bp(marked)[0]), cell)
    convert = units.rates if role == "rate" else units.recoveries
    return Entry(key, role, float(convert(marked, reading.options)[0]), cell)
