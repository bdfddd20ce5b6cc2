"""Which contract a row or a column of a table of quotes is about."""

import re
from typing import NamedTuple

from pricing_core.sheets.cells import Cell, Notes, Row, SheetError
from pricing_core.sheets.headings import Heading, read_heading
from pricing_core.sheets.notation import Notation, is_date, month_number
from pricing_core.sheets.tables import Column, Table
from pricing_core.sheets.units import Marked

_DAY_AND_MONTH = re.compile(
    r"\d\d?[-./ ]+([^\W\d]{3,9})\.?|([^\W\d]{3,9})[-./ ]+\d\d(?:\d\d)?|\d\d?\.\d\d?\.|[3-5]\d{4}"
)


class Contract(NamedTuple):
    strikes: tuple[Marked, Marked] | None
    """None for the index."""
    label: Heading
    """What else the label says, as `0-3% upfront` does."""


def contract_of(table: Table, row: Row, value: Column, notation: Notation, notes: Notes) -> Contract:
    if value.heading.strikes or value.heading.is_index:
        return _labelled(value.cell, value.heading, None, notation)
    attach, detach = table.column("attach"), table.column("detach")
    if attach and detach and (attach.of(row).has_value or detach.of(row).has_value):
        if _names_the_index(attach.of(row)):
            return Contract(None, Heading())
        low, high = ((notation.number(column.of(row)), column.heading.unit) for column in (attach, detach))
        return Contract((low, high), Heading())
    if column := table.column("tranche"):
        cell = column.of(row)
        if _names_the_index(cell):
            return Contract(None, read_heading(cell.text) if read_heading(cell.text).is_index else Heading())
        if not read_heading(cell.text).strikes:
            raise not_a_tranche(cell)
        return _labelled(cell, read_heading(cell.text), column, notation)
    if (kind := table.cell(row, "quote_type")) and _names_the_index(kind):
        return Contract(None, Heading())
    if attach and detach:
        notes.add(attach.of(row), "the row has no strikes, and was read as the index")
    elif given := attach or detach:
        raise SheetError(given.of(row), "a tranche needs both an attachment and a detachment point")
    elif first := next((column for column in table.values if column.heading.strikes), None):
        if value.cell.column > first.cell.column:
            cause = (
                f"the heading {value.cell.quoted} names neither a tranche nor the index. "
                f"Head it Index {value.cell.text}, in the file or with headings, or list it in ignore"
            )
            raise SheetError(value.cell, cause, "ignore", meanwhile=value.cell.handle)
        notes.add(value.cell, f"{value.cell.quoted} stands before the tranches, and was read as the index")
    return Contract(None, Heading())


def is_mangled(cell: Cell) -> bool:
    """Whether this is what a spreadsheet makes of `3-6` or `12-22`."""
    match = _DAY_AND_MONTH.fullmatch(cell.text.lower())
    word = match and (match[1] or match[2])
    return is_date(cell.text) or bool(match and (not word or month_number(word) or len(word) <= 4))


def not_a_tranche(cell: Cell) -> SheetError:
    if is_mangled(cell):
        return SheetError(
            cell,
            f"{cell.quoted} is a date, which the spreadsheet has probably made of a tranche such as 3-6. "
            "Type the tranche again with a percent sign, as 3-6%",
        )
    cause = f"{cell.quoted} is not a tranche" if cell.text else "the tranche is missing"
    return SheetError(cell, f"{cause}. Write it like 3-6%, or Index")


def _names_the_index(cell: Cell) -> bool:
    label = read_heading(cell.text)
    return label.role == "index" or (label.is_index and not label.strikes)


def _labelled(cell: Cell, label: Heading, column: Column | None, notation: Notation) -> Contract:
    if label.strikes is None or label.is_index:
        return Contract(None, label)
    unit = column.heading.unit if column else None
    # A strike has no thousands, so either mark in it is a decimal one.
    parts = (Cell(cell.sheet, cell.row, cell.column, text.replace(",", "."), typed=True) for text in label.strikes)
    low, high = ((notation.number(part), unit) for part in parts)
    return Contract((low, high), label)
