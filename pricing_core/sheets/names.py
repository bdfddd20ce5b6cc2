"""Tables of constituents: a row for each name with tenors across the top, or a row for each name and tenor."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from pricing_core.sheets import units
from pricing_core.sheets.cells import Cell, Row, SheetError, listed
from pricing_core.sheets.choices import choose_rows
from pricing_core.sheets.entries import Entry, Hints, Key, Reading, term_order
from pricing_core.sheets.figures import Quote, settle_units, stated_type
from pricing_core.sheets.headings import RATE_MEASURES, read_heading
from pricing_core.sheets.sides import mid_and_width
from pricing_core.sheets.tables import Column, Table

NAME_FORMS = ("spreads_bp", "quoted_spreads_bp", "upfronts_pct", "prices_pct")

_ATTRIBUTES = ("recovery", "weight", "leverage", "sector", "default_date", "default_recovery")
_SMALLEST_LIKELY_POINTS = 3


def read_names(table: Table, reading: Reading) -> list[Entry]:
    label = table.column("ticker") or table.column("name")
    if label is None:
        raise SheetError(table.columns[0].cell, "a table of constituents needs a Name or Ticker column")

    def owner_of(row: Row) -> tuple[tuple[Key, str], str]:
        return (reading.key(table.above, table, row), label.of(row).text), label.of(row).quoted

    choose_rows(table, owner_of, reading)
    owners = _owners(table, label, reading)
    quotes = _quotes(table, owners, reading)
    for role in _ATTRIBUTES:
        if column := table.column(role):
            given = [(owner, column.of(row)) for owner, row in zip(owners, table.rows, strict=True)]
            given = [(owner, cell) for owner, cell in given if cell.has_value]
            values = _attribute(column, [cell for _, cell in given], reading)
            for (owner, cell), value in zip(given, values, strict=True):
                if owner.value.setdefault(role, value) != value:
                    raise SheetError(cell, f"an earlier row gives {owner.cell.quoted} another {role}")
    entries, coupon = list({id(owner): owner for owner in owners}.values()), reading.given_coupon(table)
    hinted = [entry._replace(hints=_add_curve(entry, quotes.get(id(entry), []), coupon, reading)) for entry in entries]
    for entry in hinted:
        _finish(entry, table, reading)
    return hinted


def read_defaults(table: Table, reading: Reading) -> list[Entry]:
    """Past defaults in a pool of equal names, from a table without names."""
    date, recovery = table.column("default_date"), table.column("default_recovery")
    if date is None or recovery is None:
        raise SheetError(table.columns[0].cell, "a default needs a default date and a default recovery")
    dates, recoveries = (_attribute(one, list(map(one.of, table.rows)), reading) for one in (date, recovery))
    return [
        Entry(reading.key(table.above, table, row), "defaults", {"date": day, "recovery": share}, date.of(row))
        for row, day, share in zip(table.rows, dates, recoveries, strict=True)
    ]


def _owners(table: Table, label: Column, reading: Reading) -> list[Entry]:
    """Each row's name. The rows of one name share an entry."""
    is_long = table.column("maturity") is not None
    entries: dict[tuple[Key, str], Entry] = {}
    owners = []
    for row in table.rows:
        cell, key = label.of(row), reading.key(table.above, table, row)
        if not cell.text:
            raise SheetError(cell, "the name is missing")
        meant = read_heading(cell.text)
        if not reading.as_written and (meant.role == "index" or (meant.is_index and meant.is_known and meant.series)):
            raise SheetError(cell, "the index is not a constituent. Put its quotes in a table of their own")
        # `Ace.` beside `ACE` would add a name to the pool.
        letters = "" if reading.as_written else "".join(filter(str.isalnum, cell.text.casefold()))
        identity = key, letters or cell.text
        if (earlier := entries.get(identity)) and not (is_long and earlier.cell.text == cell.text):
            spelling = "" if earlier.cell.text == cell.text else f", as {earlier.cell.quoted}"
            raise SheetError(cell, f"{cell.quoted} is already listed in {earlier.cell.address}{spelling}")
        owners.append(entries.setdefault(identity, Entry(key, "names", {"name": cell.text}, cell)))
    return owners


def _quotes(table: Table, owners: list[Entry], reading: Reading) -> dict[int, list[Quote]]:
    """The quotes of each name, by the `id` of its entry."""
    groups: dict[str | None, list[Column]] = {}
    for column in table.values:
        heading = column.heading
        if heading.measure in (*RATE_MEASURES, "delta", "volatility") or heading.strikes or heading.is_index:
            reading.notes.add(column.cell, f"the column {column.cell.quoted} is no name's quote, and was left out")
        else:
            groups.setdefault(heading.tenor, []).append(column)
    shared = groups.pop(None, []) if len(groups) > 1 else []
    if len(groups) > 1 and (stray := next((c.cell for c in shared if c.heading.measure != "running"), None)):
        cause = f"the heading {stray.quoted} names no tenor. Give it one, or list it in ignore"
        raise SheetError(stray, cause, "ignore", meanwhile=stray.handle)
    by_owner: dict[int, dict[str, Quote]] = {}
    gaps: list[Cell] = []
    for owner, row in zip(owners, table.rows, strict=True):
        stated, kind = stated_type(table, row, of_names=True)
        for group in groups.values():
            if not any(column.of(row).has_value for column in (*group, *shared) if column.heading.measure != "running"):
                gaps.append(group[0].of(row))
                continue
            quote = Quote(owner.key, reading.maturity(table, row, group[0]))
            for column in (*group, *shared):
                quote.add(column.of(row), column.heading, (stated,), reading)
            quote.follow_type(stated, kind)
            quote.join_sides()
            if (earlier := by_owner.setdefault(id(owner), {}).setdefault(quote.maturity, quote)) is not quote:
                cause = f"{earlier.cell.address} already gives {owner.cell.quoted} a {quote.maturity} quote"
                raise SheetError(quote.cell, cause)
    if gaps and not reading.as_written:
        reading.notes.add(gaps[0].sheet, f"there is no quote in {listed([cell.address for cell in gaps])}")
    quotes = [quote for own in by_owner.values() for quote in own.values()]
    _settle_spreads(quotes, reading)
    settle_units(quotes, reading)
    return {key: sorted(own.values(), key=lambda quote: term_order(quote.maturity)) for key, own in by_owner.items()}


def _settle_spreads(quotes: list[Quote], reading: Reading) -> None:
    """A name's unmarked number is a spread. One in percent, among others in basis points, may be points upfront."""
    for quote in quotes:
        quote.assign("spread")
    spreads = [figure for quote in quotes for figure in quote.of("spread") if figure.side != "width"]
    in_percent = [figure for figure in spreads if figure.number.unit == "percent" and figure.unit != "percent"]
    odd = [figure for figure in in_percent if abs(figure.number.value) >= _SMALLEST_LIKELY_POINTS]
    if odd and len(in_percent) < len(spreads) and not reading.options.spread_unit:
        cell = odd[0].number.cell
        cause = f"among spreads in basis points, {cell.quoted} could be points upfront. If so, write pts after it"
        raise SheetError(cell, f"{cause}; if it is a spread, say what the others are in", "spread_unit", ("bp",))


def _add_curve(entry: Entry, quotes: list[Quote], given_coupon: float | None, reading: Reading) -> Hints:
    """A name is quoted in one form: of those that cover all its tenors, the closest to what trades."""
    quotes = [quote for quote in quotes if quote.has_level]
    if not quotes:
        return Hints()
    coupons = {float(figure.value) for quote in quotes for figure in quote.of("running")}
    coupon = next(iter(coupons)) if len(coupons) == 1 else None if coupons else given_coupon
    whole = [one for one in ("upfront", "spread", "price") if all(quote.of(one) for quote in quotes)]
    if not whole:
        cause = f"{entry.cell.quoted} has spreads at some tenors and points or prices at others. Give it one form"
        raise SheetError(entry.cell, cause)
    is_padding = not any(figure.value for quote in quotes for figure in quote.of(whole[0]))
    measure = "spread" if "spread" in whole and (coupon is None or is_padding) else whole[0]
    if others := {figure.measure for quote in quotes for figure in quote.figures} - {measure, "running"}:
        reading.notes.add(
            entry.cell.sheet, f"where a name has both, its {measure} was read and its {min(map(str, others))} left out"
        )
    bases = [quote.spread_basis(has_coupon=coupon is not None) if measure == "spread" else None for quote in quotes]
    is_quoted = {(basis or reading.options.spread_type) == "quoted" for basis in bases}
    if len(is_quoted) > 1:
        raise SheetError(entry.cell, f"{entry.cell.quoted} has quoted spreads at some tenors and par spreads at others")
    field = f"{measure}s_pct" if measure != "spread" else "quoted_spreads_bp" if is_quoted.pop() else "spreads_bp"
    entry.value[field] = {
        quote.maturity: float(mid_and_width(quote.sides(measure, basis), reading.notes)[0])
        for quote, basis in zip(quotes, bases, strict=True)
    }
    if field == "spreads_bp":
        return Hints(is_bare_spread=not (any(bases) or reading.options.spread_type))
    if len(coupons) > 1:
        raise SheetError(entry.cell, f"{entry.cell.quoted} has several coupons, and its quotes must share one")
    if coupons:
        entry.value["running_bp"] = coupon
    return Hints(given_coupon)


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


def _finish(entry: Entry, table: Table, reading: Reading) -> None:
    name: dict[str, Any] = entry.value
    date, recovery = name.pop("default_date", None), name.pop("default_recovery", None)
    if (date is None) != (recovery is None):
        raise SheetError(entry.cell, f"the default of {entry.cell.quoted} needs a default date and a default recovery")
    if date is not None:
        name["default"] = {"date": date, "recovery": recovery}
    elif table.values and not name.keys() & NAME_FORMS and not reading.as_written:
        if len(name) == 1:  # It may be a remark, and no name at all.
            raise SheetError(entry.cell, f"{entry.cell.quoted} has no spread at any tenor")
        reading.notes.add(entry.cell, f"{entry.cell.quoted} has no quote, so whatever depends on it cannot be priced")
