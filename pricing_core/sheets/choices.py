"""Choosing among a vendor's rows for one name: by tier, currency and restructuring clause."""

from collections.abc import Callable, Hashable

from pricing_core.sheets.cells import Row, SheetError, listed
from pricing_core.sheets.entries import Reading
from pricing_core.sheets.tables import Column, Table

_ROLES = {"tier": "tiers", "currency": "currencies", "doc_clause": "restructuring clauses"}


def choose_rows(table: Table, owner_of: Callable[[Row], tuple[Hashable, str]], reading: Reading) -> None:
    """Keep one row of each name. `owner_of` gives a row's name as an identity, and as messages should call it."""
    for role, plural in _ROLES.items():
        if column := table.column(role):
            _choose(table, column, plural, [owner_of(row) for row in table.rows], reading)


def _choose(table: Table, column: Column, plural: str, owners: list[tuple[Hashable, str]], reading: Reading) -> None:
    role = column.heading.role or ""
    offered: dict[tuple[Hashable, str], dict[str, Row]] = {}
    for owner, row in zip(owners, table.rows, strict=True):
        offered.setdefault(owner, {}).setdefault(column.of(row).text.upper(), row)
    wanted = [text.strip().upper() for text in (getattr(reading.options, role) or "").split(",") if text.strip()]
    chosen = {
        owner: next((one for one in wanted if one in rows), next(iter(rows)) if len(rows) == 1 else None)
        for owner, rows in offered.items()
    }
    if open_owners := [owner for owner, choice in chosen.items() if choice is None]:
        choices = list({choice: None for owner in open_owners for choice in offered[owner] if choice})[:20]
        names = list({name: None for _, name in open_owners})
        cause = f"{listed(names, 3)} {'has' if len(names) == 1 else 'have'} rows for several {plural}"
        cause += f", and none for {listed(wanted)}. A list is read in order of preference" if wanted else ""
        cell = column.of(list(offered[open_owners[0]].values())[1])
        raise SheetError(cell, cause, role, choices, meanwhile=",".join(choices))
    kept = [row for owner, row in zip(owners, table.rows, strict=True) if column.of(row).text.upper() == chosen[owner]]
    if len(kept) < len(table.rows):
        reading.notes.add(column.cell, f"{len(table.rows) - len(kept)} of the rows were left out, for other {plural}")
    if wanted and (others := list({name: None for (_, name), choice in chosen.items() if choice not in wanted})):
        reading.notes.add(
            column.cell, f"there is no row for {listed(wanted)}, so the only one was read of {listed(others)}"
        )
    table.rows = kept
