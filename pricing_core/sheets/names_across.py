"""Tables with a column for each name, and tenors or dates down the side."""

import re

from pricing_core.sheets import vocabulary
from pricing_core.sheets.cells import Notes, SheetError, listed
from pricing_core.sheets.headings import Heading, read_heading
from pricing_core.sheets.notation import is_quote
from pricing_core.sheets.options import ImportOptions
from pricing_core.sheets.tables import Column, Table

ROW_ROLES = ("recovery", "weight")
"""What a row may hold in place of a tenor's spreads."""

_SUFFIX = re.compile(r"([ _-]\(?(\d{1,2} ?(y|yr|m)|cds|spreads?|bps?)\)?){1,4}$", re.IGNORECASE)


def turn_names_across(table: Table, options: ImportOptions, notes: Notes) -> None:
    """Give such a table a row for each of its numbers. Any other table without a column of quotes is asked about."""
    if table.values or any(map(table.column, ("name", "ticker", "tranche", "attach", "expiry", "default_date"))):
        return
    across = [column for column in table.columns if _may_be_a_name(table, column, options)]
    plain = [column for column in across if _is_plain_name(column.heading)]
    is_told = options.kind == "constituents" and across
    if not is_told and (options.kind or len(plain) < 2 or len(plain) <= len(across) / 2):
        if len(across) == 1 and across[0].heading.measure:
            return
        first = (across or table.columns)[0].cell
        cause = (
            f"nothing says what the column {first.quoted} holds. Head it like Index, 0-3 upfront or Zero rate, in the "
            f"file or with headings, as in {first.text[:40]}=Index. If it is a name's spreads, set kind to constituents"
        )
        raise SheetError(first, cause, "headings")
    notes.add(across[0].cell, f"the columns from {across[0].cell.quoted} on were read as names, with their spreads")
    if left_out := [c.cell for c in table.columns if not c.heading.is_known and c not in across]:
        notes.add(left_out[0], f"left out as no name: {listed([cell.quoted for cell in left_out])}")
    _turn(table, across)


def _may_be_a_name(table: Table, column: Column, options: ImportOptions) -> bool:
    cell, heading, _ = column
    if heading.is_known or not cell.text or options.ignores(cell.handle):
        return False
    is_statistic = set(vocabulary.words_of(cell.text.lower())) <= vocabulary.NOT_QUOTES | vocabulary.KNOWN | {"total"}
    return not is_statistic and any(is_quote(found.text) for found in table.filled(column))


def _is_plain_name(heading: Heading) -> bool:
    says_more = heading.strikes or heading.side or heading.is_index or heading.currency or heading.is_no_quote
    return (
        not says_more and heading.measure in (None, "spread") and not set(heading.unknown) <= vocabulary.TRANCHE_NAMES
    )


def _turn(table: Table, across: list[Column]) -> None:
    suffixes = [read_heading(match[0]) if (match := _SUFFIX.search(c.cell.text)) else Heading() for c in across]
    tenors, units = {suffix.tenor for suffix in suffixes}, {suffix.unit for suffix in suffixes}
    if len(units) > 1 or (len(tenors) > 1 and None in tenors):
        raise SheetError(across[0].cell, "with names across, either every heading gives a tenor and a unit, or none")
    if other := next(
        (c.cell for c in across if c.heading.measure in ("upfront", "price") or c.heading.unit == "percent"), None
    ):
        cause = f"{other.quoted} may not be a spread in basis points. Put the names down the side, or list it in ignore"
        raise SheetError(other, cause, "ignore", meanwhile=other.handle)
    own_tenors, term = None not in tenors, table.column("maturity")
    keys = [column for column in table.columns if column.heading.is_known and not (own_tenors and column == term)]
    rows = []
    for row in table.rows:
        role = read_heading(term.of(row).text).role if term else None
        for column, suffix in zip(across, suffixes, strict=True):
            cell, blank = column.of(row), column.of(row).holding("")
            name, tenor = (
                column.cell.holding(text) for text in (_SUFFIX.sub("", column.cell.text), suffix.tenor or "")
            )
            by_role = (cell if role == one else blank for one in ROW_ROLES)
            rows.append([*(key.of(row) for key in keys), name, blank if role in ROW_ROLES else cell, *by_role, tenor])
    added = [Heading("name"), Heading("value", unit=units.pop()), *map(Heading, ROW_ROLES), Heading("maturity")]
    described = [*((key.cell, key.heading) for key in keys), *((across[0].cell, heading) for heading in added)]
    table.rows = rows
    table.columns = list(filter(table.filled, (Column(*pair, position) for position, pair in enumerate(described))))
