"""Tables of tranche and index quotes: a row for each quote, or tenors or tranches across the top."""

from collections.abc import Iterator
from decimal import Decimal
from itertools import pairwise
from typing import Any

from pricing_core.sheets import units
from pricing_core.sheets.cells import Cell, Row, SheetError
from pricing_core.sheets.entries import Entry, Hints, Reading
from pricing_core.sheets.figures import Quote, settle_units, stated_type
from pricing_core.sheets.forms import settle_forms, standard_tranche
from pricing_core.sheets.headings import RATE_MEASURES, Heading, read_heading
from pricing_core.sheets.notation import is_quote
from pricing_core.sheets.sides import mid_and_width
from pricing_core.sheets.tables import Column, Table
from pricing_core.sheets.tranches import Contract, contract_of, not_a_tranche

_STANDARD_COUPONS_BP = (25, 100, 300, 500)
_LARGEST_DELTA = 60

_Group = list[Column]


def read_quotes(table: Table, reading: Reading) -> list[Entry]:
    groups, shared = _groups(table, reading)
    found = [quote for row in table.rows for quote in _row_quotes(table, row, groups, shared, reading)]
    _settle_strikes(found, reading)
    quotes, coupon = [quote for quote, _ in found], reading.given_coupon(table)
    _require_one_reference(table, quotes)
    settle_forms(quotes, coupon, reading)
    for quote in quotes:
        if not (quote.of("upfront") or quote.of("price") or quote.of("spread")):
            _coupon_as_spread(quote)
    for of_tranches in (True, False):
        alike = [quote for quote in quotes if bool(quote.strikes) == of_tranches]
        settle_units(alike, reading)
        _find_coupons_under_spread(alike, reading)
    if not reading.as_written:
        _drop_unlikely_deltas(quotes, reading)
    return [entry for quote in quotes if (entry := _entry(quote, coupon, reading))]


def _groups(table: Table, reading: Reading) -> tuple[list[_Group], _Group]:
    """The columns of each contract in a row, and those that serve all of them."""
    columns = [column for column in table.values if column.heading.measure not in (*RATE_MEASURES, "volatility")]
    if line := table.above.get("reference"):
        heading = Heading("value", measure=line.heading.measure, unit=line.heading.unit, is_index=True)
        columns.append(Column(line.cell, heading, None))
    by_rows = any(map(table.column, ("tranche", "attach")))
    wide = any(column.heading.tenor or column.heading.strikes for column in columns)
    groups: dict[tuple[object, ...], _Group] = {}
    shared: _Group = []
    for column in columns:
        heading = column.heading
        is_plain = not (heading.tenor or heading.strikes or heading.is_index)
        if heading.measure == "delta" and not all(is_quote(c.text.rstrip("xX×")) for c in table.filled(column)):
            reading.notes.add(column.cell, f"the column {column.cell.quoted} was left out")
        elif wide and is_plain and heading.measure in ("running", "delta"):
            shared.append(column)
        else:
            # With nothing but tenors down the side, `Bid` and `Index mid` are the same contract.
            is_index = heading.is_index or not (by_rows or heading.strikes or _follows_a_tranche(column, columns))
            contract = heading.tenor, heading.strikes, is_index, heading.index_name, heading.series
            groups.setdefault((*contract, column.position is None), []).append(column)
    for both in [terms for terms in groups if terms[1] and terms[2]]:
        if (both[0], None, *both[2:]) in groups:  # `Index 0-100` beside the index itself
            cell = groups.pop(both)[0].cell
            reading.notes.add(cell, f"the column {cell.quoted} was left out, since the index has a column of its own")
    return list(groups.values()), shared


def _follows_a_tranche(column: Column, columns: list[Column]) -> bool:
    return any(other.heading.strikes for other in columns[: columns.index(column)])


def _row_quotes(
    table: Table, row: Row, groups: list[_Group], shared: _Group, reading: Reading
) -> Iterator[tuple[Quote, Contract]]:
    stated, kind = stated_type(table, row)
    key = reading.key(table.above, table, row)
    for group in groups:
        first = group[0]
        if not any(column.of(row).has_value for column in group if column.heading.measure != "delta"):
            if (label_cell := table.cell(row, "tranche")) and is_quote(label_cell.text) and _has_a_tenor(row):
                raise not_a_tranche(label_cell)
            if not (first.heading.is_index and table.column("tranche")):
                reading.notes.add(first.of(row), "there is no quote")
            continue
        contract = contract_of(table, row, first, reading.notation, reading.notes)
        label = contract.label
        named = key._replace(index_name=label.index_name or key.index_name, series=label.series or key.series)
        quote = Quote(named, label.tenor or reading.maturity(table, row, first))
        # A reference level beside a tranche takes nothing from the tranche's row.
        is_reference = first.heading.is_index and any(map(table.column, ("tranche", "attach")))
        for column in group if is_reference else (*group, *shared):
            quote.add(column.of(row), column.heading, () if is_reference else (label, stated), reading)
        if not quote.has_level:
            reading.notes.add(quote.cell, "there is a width, but no quote")
            continue
        if not is_reference:
            quote.follow_type(stated if stated.measure or not label.measure else label, kind)
        yield quote, contract


def _has_a_tenor(row: Row) -> bool:
    return any(read_heading(cell.text).is_tenor for cell in row)


def _settle_strikes(found: list[tuple[Quote, Contract]], reading: Reading) -> None:
    marked = [strike for _, contract in found for strike in contract.strikes or ()]
    values = iter(units.strikes_pct(marked, reading.options))
    for quote, contract in found:
        if contract.strikes:
            quote.strikes = next(values), next(values)
            if not 0 <= quote.strikes[0] < quote.strikes[1] <= 100:
                cause = "{:f}-{:f}% is not a tranche: it must rise, within 0 to 100%".format(*quote.strikes)
                raise SheetError(contract.strikes[0][0].cell, cause)


def _require_one_reference(table: Table, quotes: list[Quote]) -> None:
    """One reference level, repeated beside several tenors, is the index at only one of them."""
    places = {column.cell.column for column in table.values if column.heading.is_index and not column.heading.tenor}
    line = table.above.get("reference")
    if not line and not any(map(table.column, ("tranche", "attach"))):
        return
    seen: dict[object, str] = {}
    for quote in quotes:
        is_reference = not quote.strikes and (quote.cell.column in places or (line and quote.cell == line.cell))
        if is_reference and seen.setdefault((quote.key, quote.cell.text), quote.maturity) != quote.maturity:
            cause = (
                f"the reference level {quote.cell.quoted} stands beside several tenors. Give the index a row for each"
            )
            raise SheetError(quote.cell, cause)


def _coupon_as_spread(quote: Quote) -> None:
    """Under `Upfront` and `Running`, a running figure alone is a par spread, unless it is a standard coupon."""
    for figure in quote.of("running"):
        is_percent = (figure.number.unit or figure.unit) == "percent"
        if figure.number.value * (100 if is_percent else 1) not in (0, 1, 5, *_STANDARD_COUPONS_BP):
            figure.measure = "spread"
        elif (gap := quote.gaps.get("upfront")) and not gap.text and "spread" not in quote.gaps:
            raise _coupon_or_spread(figure.number.cell)


def _coupon_or_spread(cell: Cell) -> SheetError:
    return SheetError(
        cell,
        f"{cell.quoted} could be a par spread, or the coupon of a missing upfront. "
        "As the upfront, write 0 for a par spread or n/a for no quote",
    )


def _find_coupons_under_spread(quotes: list[Quote], reading: Reading) -> None:
    """A `Spread` beside an upfront is its coupon if all such spreads are standard coupons, and else its par spread."""
    beside = [
        figure
        for quote in quotes
        if not quote.of("running") and any(figure.value for figure in quote.of("upfront") + quote.of("price"))
        for figure in quote.of("spread")
    ]
    if all(figure.value in (0, *_STANDARD_COUPONS_BP) and not figure.basis for figure in beside):
        for figure in beside:
            figure.measure = "running"
    if beside and beside[0].measure == "running":
        reading.notes.add(
            beside[0].number.cell, "a standard coupon beside an upfront or a price was read as its coupon"
        )


def _drop_unlikely_deltas(quotes: list[Quote], reading: Reading) -> None:
    """A column headed `Delta` may hold the day's changes. Hedge ratios are positive, and lowest at the top."""
    structures: dict[object, list[Decimal]] = {}
    having = sorted((quote for quote in quotes if quote.strikes and quote.of("delta")), key=lambda q: q.strikes or ())
    for quote in having:
        structures.setdefault((quote.key, quote.maturity), []).append(quote.of("delta")[0].value)
    is_low = any(quote.is_equity and quote.of("delta")[0].value < 1 for quote in having)
    for deltas in structures.values():
        rises = sum(low < high for low, high in pairwise(deltas))
        if not 0 < min(deltas) <= max(deltas) <= _LARGEST_DELTA or is_low or rises > 1 or deltas[-1] > deltas[0]:
            cell = having[0].of("delta")[0].number.cell
            reading.notes.add(
                cell, "the deltas were left out, since they are not hedge ratios that fall with seniority"
            )
            for quote in having:
                quote.figures = [figure for figure in quote.figures if figure.measure != "delta"]
            return


def _standard_coupon(quote: Quote, reading: Reading) -> float | None:
    listing = reading.listing(quote.key)
    standard = standard_tranche(listing, quote) if quote.strikes else listing
    return standard.running_bp if standard else None


def _measure(quote: Quote, coupon: float | None, reading: Reading) -> str:
    """Which of a row's forms is the quote."""
    measure = next((name for name in ("upfront", "price") if quote.of(name)), "spread")
    if (
        measure == "upfront"
        and not reading.as_written
        and not any(f.value for f in quote.of(measure) if f.side != "width")
    ):
        if not quote.of("spread") and any(f.value not in _STANDARD_COUPONS_BP for f in quote.of("running")):
            for figure in quote.of("running"):
                figure.measure = "spread"
        return "spread" if quote.of("spread") else measure
    if measure == "spread" or not quote.of("spread"):
        return measure
    listing = reading.listing(quote.key)
    if not quote.strikes and (coupon is None or (listing and listing.quoted_as == "spread")):
        reading.notes.add(quote.cell.sheet, f"the index was read from its spread, and its {measure} was left out")
        return "spread"
    what = "{:f}-{:f}%".format(*quote.strikes) if quote.strikes else "the index"
    reading.notes.add(quote.cell.sheet, f"the par spread of {what} was left out, since its {measure} stands beside it")
    return measure


def _entry(quote: Quote, given_coupon: float | None, reading: Reading) -> Entry | None:
    running, standard = quote.sides("running"), _standard_coupon(quote, reading)
    own = float(mid_and_width(running, reading.notes)[0]) if running else None
    coupon = next((one for one in (own, given_coupon, standard) if one is not None), None)
    measure = _measure(quote, coupon, reading)
    basis = quote.spread_basis(has_coupon=coupon is not None) if measure == "spread" else None
    sides = quote.sides(measure, basis)
    if not sides:
        reading.notes.add(quote.cell, "there is a coupon, but no quote")
        return None
    mid, width = mid_and_width(sides, reading.notes)
    cell = next(iter(sides.values()))[1]
    fields: dict[str, Any] = {"maturity": quote.maturity}
    if quote.strikes:
        fields["attach_pct"], fields["detach_pct"] = map(float, quote.strikes)
    if measure != "spread":
        field = f"{measure}_pct"
    elif not quote.strikes and (basis or reading.options.spread_type) == "quoted":
        field = "quoted_spread_bp"
    elif _is_a_spread(quote, mid, reading):
        field = "spread_bp"
    else:
        return None
    fields[field] = float(mid)
    if field != "spread_bp" and own is not None:
        fields["running_bp"] = own
    if width:
        fields["bid_ask"] = float(width)
    if quote.strikes and quote.of("delta"):
        fields["delta"] = float(quote.of("delta")[0].value)
    is_bare = field == "spread_bp" and not (quote.strikes or basis or reading.options.spread_type)
    if is_bare and own:
        remark = "the index's spread was read as a par spread, and its coupon left out"
        reading.notes.add("", f"{remark}. For a screen's quoted spread, set spread_type to quoted")
    part = "tranche_quotes" if quote.strikes else "index_quotes"
    return Entry(quote.key, part, fields, cell, Hints(given_coupon, standard, is_bare))


def _is_a_spread(quote: Quote, mid: Decimal, reading: Reading) -> bool:
    """An equity's 500 may be the coupon of a missing upfront, and under 100 bp it is likely the upfront itself."""
    if not quote.is_equity or reading.as_written:
        return True
    if mid == 500 and (gap := quote.gaps.get("upfront")):
        if not gap.text:
            raise _coupon_or_spread(quote.cell)
        reading.notes.add(gap, "there is a coupon, but no quote")
        return False
    if mid < 100 and quote.strikes and quote.strikes[1] <= 15 and not reading.options.upfront_tranches:
        raise SheetError(
            quote.cell,
            f"{quote.cell.quoted} is very low for an equity spread, and could be an upfront. "
            "Set upfront_tranches to a list such as 0-3, or to none",
            "upfront_tranches",
            meanwhile="{:f}-{:f}".format(*quote.strikes),
        )
    return True
