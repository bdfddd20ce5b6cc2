"""Tables of constituents: a row for each name with tenors across the top, or a row for each name and tenor."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from app.sheets import units
from app.sheets.cells import Cell, Row, SheetError
from app.sheets.entries import Entry, Key, Reading, term_order
from app.sheets.headings import RATE_MEASURES, read_heading
from app.sheets.sides import Sides, mid_and_width, read_sides
from app.sheets.tables import Column, Table

_Name = tuple[Key, str]


def read_names(table: Table, reading: Reading) -> list[Entry]:
    label = table.column("ticker") or table.column("name")
    if label is None:
        raise SheetError(table.columns[0].cell, "a table of constituents needs a Name or Ticker column")
    is_long = table.column("maturity") is not None
    entries: dict[_Name, Entry] = {}
    owners: list[Entry] = []
    for row in table.rows:
        cell, key = label.of(row), reading.key(table.above, table, row)
        if not cell.text:
            raise SheetError(cell, "the name is missing")
        if read_heading(cell.text).role == "index":
            raise SheetError(cell, "the index is not a constituent. Put its quotes in a table of their own")
        # `Ace.` beside `ACE` would add a name to the pool.
        letters = key, "".join(filter(str.isalnum, cell.text.casefold())) or cell.text
        if (earlier := entries.get(letters)) and not (is_long and earlier.cell.text == cell.text):
            spelling = "" if earlier.cell.text == cell.text else f", as {earlier.cell.quoted}"
            raise SheetError(cell, f"{cell.quoted} is already listed in {earlier.cell.address}{spelling}")
        owners.append(entries.setdefault(letters, Entry(key, "names", {"name": cell.text}, cell)))
    _add_spreads(table, owners, reading)
    for role in ("recovery", "weight", "leverage", "sector", "default_date", "default_recovery"):
        if column := table.column(role):
            given = [(owner, column.of(row)) for owner, row in zip(owners, table.rows, strict=True)]
            given = [(owner, cell) for owner, cell in given if cell.has_value]
            values = _attribute(column, [cell for _, cell in given], reading)
            for (owner, cell), value in zip(given, values, strict=True):
                if owner.value.setdefault(role, value) != value:
                    raise SheetError(cell, f"an earlier row gives {owner.cell.quoted} another {role}")
    for entry in entries.values():
        _finish(entry, has_spreads=bool(table.values))
    return list(entries.values())


def _spread_columns(table: Table, reading: Reading) -> list[Column]:
    for column in table.values:
        if column.heading.measure == "running":
            reading.notes.add(column.cell, f"the column {column.cell.quoted} was left out")
        elif column.heading.measure in ("upfront", "price", *RATE_MEASURES) or column.heading.strikes:
            cause = f"constituents are quoted as par spreads, so {column.cell.quoted} cannot be read. List it in ignore"
            raise SheetError(column.cell, cause, "ignore")
    return [column for column in table.values if column.heading.measure != "running"]


def _add_spreads(table: Table, owners: list[Entry], reading: Reading) -> None:
    columns = _spread_columns(table, reading)
    places: list[tuple[Entry, str, str]] = []
    numbers: list[units.Marked] = []
    for owner, row in zip(owners, table.rows, strict=True):
        for column in columns:
            if not (cell := column.of(row)).has_value:
                reading.notes.add(cell, f"{owner.cell.quoted} has no spread here")
                continue
            for side, number in read_sides(cell, column.heading.side, reading.notation):
                places.append((owner, reading.maturity(table, row, column), side))
                numbers.append((number, column.heading.unit or _row_unit(table, row)))
    found: dict[tuple[Cell, str], tuple[Entry, Sides]] = {}
    values = units.spreads_bp(numbers, reading.options)
    for (owner, tenor, side), (number, _), value in zip(places, numbers, values, strict=True):
        sides = found.setdefault((owner.cell, tenor), (owner, {}))[1]
        if side in sides:
            raise SheetError(
                number.cell, f"{sides[side][1].address} already gives {owner.cell.quoted} a {tenor} spread"
            )
        sides[side] = value, number.cell
    for (_, tenor), (owner, sides) in sorted(found.items(), key=lambda item: term_order(item[0][1])):
        owner.value.setdefault("spreads_bp", {})[tenor] = float(mid_and_width(sides)[0])


def _row_unit(table: Table, row: Row) -> Any:
    cell = table.cell(row, "quote_type")
    label = read_heading(cell.text) if cell else None
    if cell and label and label.measure in ("upfront", "price"):
        raise SheetError(cell, f"constituents are quoted as par spreads, and this one as {cell.quoted}")
    return label.unit if label else None


def _attribute(column: Column, cells: Sequence[Cell], reading: Reading) -> Sequence[object]:
    role = column.heading.role
    if role == "sector":
        return [cell.text for cell in cells]
    if role == "default_date":
        return [reading.notation.date(cell).isoformat() for cell in cells]
    numbers = [(reading.notation.number(cell), column.heading.unit) for cell in cells]
    if role in ("recovery", "default_recovery"):
        return [float(value) for value in units.recoveries(numbers, reading.options, realised=role != "recovery")]
    if role == "weight" and (odd := next((n for n, _ in numbers if n.unit != numbers[0][0].unit), None)):
        raise SheetError(odd.cell, f"the weight {odd.cell.quoted} is not in the unit of {cells[0].quoted}")
    in_percent = [role == "leverage" and "percent" in (number.unit, unit) for number, unit in numbers]
    return [float(n.value / Decimal(100 if scaled else 1)) for (n, _), scaled in zip(numbers, in_percent, strict=True)]


def _finish(entry: Entry, *, has_spreads: bool) -> None:
    name = entry.value
    date, recovery = name.pop("default_date", None), name.pop("default_recovery", None)
    if (date is None) != (recovery is None):
        raise SheetError(entry.cell, f"the default of {entry.cell.quoted} needs a default date and a default recovery")
    if date is not None:
        name["default"] = {"date": date, "recovery": recovery}
    elif has_spreads and "spreads_bp" not in name:
        raise SheetError(entry.cell, f"{entry.cell.quoted} has no spread at any tenor")
