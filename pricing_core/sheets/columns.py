"""Settling a table's columns: a meaning for those whose heading has none, and which to leave out or ask about."""

from dataclasses import replace

from pricing_core.sheets import vocabulary
from pricing_core.sheets.cells import Cell, Notes, Sheet, SheetError, listed
from pricing_core.sheets.headings import RATE_MEASURES, Heading, may_name_a_form, read_heading
from pricing_core.sheets.names_across import ROW_ROLES, turn_names_across
from pricing_core.sheets.notation import is_date, is_number, is_quote
from pricing_core.sheets.options import ImportOptions
from pricing_core.sheets.tables import KEY_ROLES, Column, Table
from pricing_core.sheets.tranches import is_mangled, not_a_tranche

_LEFT_OUT = Heading(is_no_quote=True)
_CONTRACT_ROLES = ("name", "ticker", "tranche", "attach", "strike")
_ABOUT_UNITS = "it may say what unit the quotes are in"
_FLAGS = {"y", "n", "yes", "no", "true", "false", "x"}
_DESCRIPTIVE_ROLES = ("name", "ticker", "sector", "index", "tranche")


def settle_columns(table: Table, sheet: Sheet, options: ImportOptions, notes: Notes) -> None:
    require_shape(table, sheet, notes)
    table.columns = [column for column in table.columns if table.filled(column) or _is_needed(table, column.heading)]
    for column in list(table.columns):
        ignored = options.ignores(column.cell.handle)
        table.set_heading(column, _LEFT_OUT if ignored else _by_content(table, column, notes))
    turn_names_across(table, options, notes)
    _find_maturities_under_date(table)
    doubts = [(column, why) for column in list(table.columns) if (why := _doubt(table, column, notes))]
    doubts += _settle_twins(table)
    if doubts:
        ignore = ",".join(column.cell.handle for column, _ in doubts)
        causes = listed([f"{column.cell.quoted} ({why})" for column, why in doubts], 30)
        cause = (
            f"these headings are not understood: {causes}. Say what each means in headings, or set ignore to {ignore}"
        )
        raise SheetError(doubts[0][0].cell, cause, "ignore", meanwhile=ignore)
    if left_out := [column.cell for column in table.columns if not column.heading.is_known]:
        headings = listed([cell.quoted for cell in left_out], 40)
        notes.add(
            left_out[0],
            f"the column {headings} was left out" if len(left_out) == 1 else f"the columns {headings} were left out",
        )
    _settle_dates(table)
    for role in (*KEY_ROLES, "maturity", "expiry"):
        _fill_groups(table, role)


def _is_needed(table: Table, heading: Heading) -> bool:
    """Whether an empty column must stay, since without it its rows would pass for another kind of table."""
    if heading.role in ("name", "ticker"):
        return not (table.column("name") and table.column("ticker"))
    return heading.role in ("value", "tranche")


def _by_content(table: Table, column: Column, notes: Notes) -> Heading:
    """A column's meaning, where its cells say more than its heading."""
    cell, heading, _ = column
    texts = list({found.text: None for found in table.filled(column)})
    if not texts:
        return heading
    if table.columns[0].heading.role == "expiry" and is_number(cell.text):
        return Heading("strike_across")
    if all(map(is_quote, texts)):
        if heading.role == "index":
            is_beside_quotes = column == table.columns[0] and any(not other.heading.strikes for other in table.values)
            is_counter = all(map(str.isdigit, texts)) and (texts[0] in ("0", "1") or is_beside_quotes)
            return _LEFT_OUT if is_counter else Heading("value", is_index=True)
        if not cell.text and column != table.columns[0]:
            raise _no_heading(table.filled(column)[0])
        return heading
    if heading.role in ("value", *KEY_ROLES, "maturity") and any(map(str.isdigit, "".join(texts))):
        return heading
    labels = [read_heading(text) for text in texts[:2000]]
    if heading.role in ("name", "ticker", "tranche") and all(map(_is_an_index, labels)) and not table.column("index"):
        return Heading("index") if heading.role != "tranche" else heading
    if heading.role == "quote_type" and all(label.right for label in labels):
        return Heading("right")
    if heading.role in (None, "convention", "value") and all(label.names_a_form for label in labels):
        if all(label.currency and not label.measure for label in labels):
            return heading
        notes.add(cell, f"the column {cell.quoted} was read as the type of each quote")
        return Heading("quote_type")
    if heading.measure in ("upfront", "price", "spread") and {text.lower() for text in texts} <= _FLAGS:
        return Heading(doubt=_ABOUT_UNITS)
    if heading.role == "value" and heading.measure is None and not (heading.tenor or heading.strikes or heading.side):
        return Heading("index") if all(label.index_name for label in labels) else Heading(unknown=(cell.text,))
    if heading.is_known:
        return heading
    if not any(other.heading.is_known for other in table.columns[: table.columns.index(column)]):
        role = _labels(table, texts, labels)
        return Heading(role) if role and not table.column(role) else heading
    if not cell.text:
        raise _no_heading(table.filled(column)[0])
    if not (heading.is_no_quote or table.column("tranche") or table.column("attach")) and _are_tranches(labels):
        return Heading("tranche")
    has_tenors = table.column("maturity") or any(other.heading.tenor for other in table.columns)
    return Heading("maturity") if not has_tenors and all(label.is_tenor for label in labels) else heading


def _are_tranches(labels: list[Heading]) -> bool:
    is_contract = (label.is_known and (label.strikes or label.is_index or label.role == "index") for label in labels)
    return any(label.strikes for label in labels) and all(is_contract)


def _is_an_index(label: Heading) -> bool:
    return label.is_known and label.index_name is not None and not label.strikes


def _labels(table: Table, texts: list[str], labels: list[Heading]) -> str | None:
    """The role of a first column with no known heading, from what it holds."""
    if any(label.strikes for label in labels) or all(label.is_index or label.role == "index" for label in labels):
        return "tranche"
    if any(label.tenor for label in labels) and all(label.tenor or label.role in ROW_ROLES for label in labels):
        return "maturity"
    if all(map(is_date, texts)):
        is_history = any(column.heading.tenor for column in table.columns) or table.column("maturity")
        return "date" if is_history else "maturity"
    is_labelled = any(map(table.column, ("tranche", "attach", "ticker", "expiry")))
    return None if is_labelled or any(column.heading.strikes for column in table.columns) else "name"


def _doubt(table: Table, column: Column, notes: Notes) -> str | None:
    """Why a column with an unknown word in its heading must be asked about. One that is plain enough is read."""
    cell, heading, _ = column
    if heading.is_known or heading is _LEFT_OUT:
        return None
    if is_mangled(cell) and any(other.heading.strikes for other in table.columns):
        raise not_a_tranche(cell)
    if not any(is_quote(found.text) for found in table.filled(column)):
        return _ABOUT_UNITS if _may_give_units(table, column) else heading.doubt
    if heading.doubt or {"scale", "multiplier"}.intersection(heading.unknown):
        return heading.doubt or _ABOUT_UNITS
    if heading.unknown and vocabulary.TRANCHE_NAMES.issuperset(heading.unknown) and not table.column("name"):
        return "a tranche needs its strikes, as in 0-3"
    quotes = (
        one.heading for one in table.columns if one.heading.role in ("value", "strike_across") or one.heading.measure
    )
    if heading.unknown and all(one.measure in ("running", "delta") or one.side == "width" for one in quotes):
        return "no other column holds quotes"
    if not (heading.measure or heading.side or heading.tenor or heading.strikes) or heading.measure == "delta":
        return None
    rivals = [
        other.heading
        for other in table.columns
        if other != column
        and (other.heading.role == "value" or (other.heading.unknown and other.heading.measure))
        and (other.heading.tenor, other.heading.strikes) == (heading.tenor, heading.strikes)
    ]
    if heading.measure is None and heading.side is None and any(rival.is_known for rival in rivals):
        return None
    clashes = any(rival.measure in (None, heading.measure) and rival.side == heading.side for rival in rivals)
    # In a table without labels down its side, the unknown word may be what names the contract.
    is_named = heading.strikes or heading.measure in RATE_MEASURES or any(map(table.column, _CONTRACT_ROLES))
    is_plain = is_named and not any(map(str.isdigit, "".join(heading.unknown))) and (heading.measure or heading.side)
    if clashes or not is_plain:
        return f"{heading.unknown[0]!r} is an unknown word"
    notes.add(cell, f"the heading {cell.quoted} was read without the unknown word {heading.unknown[0]!r}")
    table.set_heading(column, replace(heading, role="value", unknown=()))
    return None


def _may_give_units(table: Table, column: Column) -> bool:
    heading, cells = column.heading, table.filled(column)
    texts = {cell.text for cell in cells}
    labels = (read_heading(text) for text in texts) if len(texts) < 10 else ()
    if any(map(may_name_a_form, texts)) or any(one.names_a_form and one.measure not in RATE_MEASURES for one in labels):
        return True
    is_about_units = bool(heading.unknown) and vocabulary.ABOUT_UNITS.issuperset(heading.unknown)
    return is_about_units and (len(texts) > 1 or len(cells) < len(table.rows))


def _find_maturities_under_date(table: Table) -> None:
    """Beside the one date of a curve, a second column of dates that differ from row to row holds its maturities."""
    dates = [column for column in table.columns if column.heading.role == "date"]
    counts = [len({cell.text for cell in table.filled(column)}) for column in dates]
    if sorted(counts) == [1, len(table.rows)] and len(table.rows) > 1 and table.column("maturity"):
        table.set_heading(dates[counts.index(len(table.rows))], Heading("maturity"))


def _settle_twins(table: Table) -> list[tuple[Column, str]]:
    """Of two columns that mean the same, leave one out where that loses nothing, and otherwise ask."""
    first: dict[Heading, Column] = {}
    doubts = []
    for column in [column for column in table.columns if column.heading.is_known]:
        role = column.heading.role
        twin = first.setdefault(column.heading if role in ("value", "strike") else Heading(role), column)
        if twin == column or role == "strike_across":
            continue
        texts = [[one.of(row).text for row in table.rows] for one in (twin, column)]
        if role == "maturity":
            kept, dropped = sorted((twin, column), key=lambda one: _precision(table, one), reverse=True)
            if _precision(table, kept) != _precision(table, dropped):
                first[Heading(role)] = kept
                table.set_heading(dropped, _LEFT_OUT)
                continue
        if role in _DESCRIPTIVE_ROLES or texts[0] == texts[1]:
            table.set_heading(column, _LEFT_OUT)
        else:
            doubts.append((column, f"it means the same as {twin.cell.quoted} in {twin.cell.address}"))
    return doubts


def _precision(table: Table, column: Column) -> int:
    """A date names a contract better than its tenor. A swap of the rate curve is named by its tenor."""
    cells = table.filled(column)
    if len(cells) < len(table.rows):
        return 0
    if all(is_date(cell.text) for cell in cells):
        return 2 if any(value.heading.measure in ("ois", "rate") for value in table.values) else 4
    return 1 if any(is_number(cell.text) for cell in cells) else 3


def _settle_dates(table: Table) -> None:
    """In a curve, a column headed `Date` often holds the maturities."""
    date, term = table.column("date"), table.column("maturity")
    measures = {column.heading.measure for column in table.values if not column.heading.tenor}
    if date is None or not measures.intersection(RATE_MEASURES) or not measures <= {None, *RATE_MEASURES}:
        return
    if term is None:
        if "discount_factor" in measures:
            table.set_heading(date, Heading("maturity"))
    elif all(len({cell.text for cell in table.filled(column)}) == len(table.rows) > 1 for column in (date, term)):
        kept, dropped = (date, term) if "discount_factor" in measures and "ois" not in measures else (term, date)
        table.set_heading(dropped, _LEFT_OUT)
        table.set_heading(kept, replace(kept.heading, role="maturity"))


def _no_heading(cell: Cell) -> SheetError:
    return SheetError(
        cell, f"{cell.quoted} stands under no heading. A comma inside a number or a name needs quotation marks"
    )


def require_shape(table: Table, sheet: Sheet, notes: Notes) -> None:
    """Refuse rows that do not fit the header. Cells beyond an empty column belong to something else."""
    width = max(position for position, column in enumerate(table.columns, start=1) if column.cell.text)
    if stray := next((cell for row in table.rows for cell in row[width:] if cell.has_value), None):
        if any(cell.text for row in table.rows for cell in row[width : width + 1]):
            raise _no_heading(stray)
        if says := next((cell for row in table.rows for cell in row[width:] if may_name_a_form(cell.text)), None):
            raise SheetError(says, f"{says.quoted} stands under no heading, and may say what unit its row is in")
        notes.add(stray, f"the cells from {stray.quoted} on, beyond an empty column, were left out")
        padded = (row + [row[0].holding("")] * width for row in table.rows)
        table.rows = [row[:width] for row in padded if any(cell.text for cell in row[:width])]
        del table.columns[width:]
        if not table.rows:
            raise SheetError(table.columns[0].cell, "the header has no rows under it")
    if sheet.delimiter is None:
        return
    if sheet.delimiter == " " and (short := next((row for row in table.rows if len(row) < width), None)):
        raise SheetError(short[-1], f"row {short[0].row} has too few cells, and blanks do not show which is missing")
    # Among rows of one length, a row of another has lost or gained a delimiter, and its cells may have shifted.
    lengths = [len(row) for row in table.rows]
    usual = max(set(lengths), key=lengths.count)
    odd = [row for row in table.rows if len(row) != usual]
    if len(odd) == 1 and len(lengths) > 2 and usual >= width:
        row = odd[0]
        raise SheetError(row[-1], f"row {row[0].row} has {len(row)} cells, and every other row has {usual}")


def _fill_groups(table: Table, role: str) -> None:
    """Where each value is written once, at the top of its group of rows (or merged over them), repeat it."""
    column = table.column(role)
    if column is None or column.position is None:
        return
    starts = [position for position, row in enumerate(table.rows) if column.of(row).text]
    groups = list(zip(starts, [*starts[1:], len(table.rows)], strict=True))
    if starts[0] != 0 or any(end - start < 2 for start, end in groups):
        return
    for start, end in groups:
        for position in range(start + 1, end):
            row = table.rows[position]
            row = row + [row[0].holding("")] * (column.position + 1 - len(row))
            row[column.position] = column.of(table.rows[start])
            table.rows[position] = row
