"""Tables of options on the index: a row for each, or a grid with strikes or expiries across the top."""

import re
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

from pricing_core.sheets import units
from pricing_core.sheets.cells import Cell, Row, SheetError
from pricing_core.sheets.entries import Entry, Key, Reading
from pricing_core.sheets.headings import Heading, read_heading
from pricing_core.sheets.notation import Number
from pricing_core.sheets.sides import Sides, mid_and_width, read_sides
from pricing_core.sheets.tables import Column, Table

_RIGHTS = {"buyprotection": "buy_protection", "p": "buy_protection"}
_RIGHTS |= {"sellprotection": "sell_protection", "r": "sell_protection", "rec": "sell_protection"}
_PRICE_STRIKES = (60, 135)


@dataclass
class _Option:
    key: Key
    terms: dict[str, Any]
    strike: Number
    sides: dict[str, Sides] = field(default_factory=dict)
    """By `volatility` or `price_bp`."""


def right_of(cell: Cell) -> str:
    """`buy_protection` for a payer. Call and put are refused, since desks use them both ways."""
    if right := read_heading(cell.text).right or _RIGHTS.get(re.sub(r"[ _-]", "", cell.text.lower())):
        return right
    raise SheetError(cell, f"{cell.quoted} does not say which right the option gives. Write payer or receiver")


def read_option_quotes(table: Table, reading: Reading) -> list[Entry]:
    columns = _quote_columns(table, reading)
    options: dict[tuple[object, ...], _Option] = {}
    figures: dict[str, list[tuple[_Option, str, units.Marked]]] = {"volatility": [], "price_bp": []}
    for row in table.rows:
        levels = [(column, kind) for column, kind in columns if column.of(row).has_value and kind]
        if not levels:
            reading.notes.add(row[0], "there is no quote in this row")
        for column, kind in columns if levels else ():
            if column.of(row).has_value:
                option = _option(table, row, column, reading)
                option = options.setdefault((row[0].row, option.strike.value, *option.terms.values()), option)
                for side, number in read_sides(column.of(row), column.heading.side, reading.notation):
                    unit = column.heading.unit or (None if kind else levels[0][0].heading.unit)
                    figures[kind or levels[0][1]].append((option, side, (number, unit)))
    for kind, convert in (("volatility", units.volatilities), ("price_bp", units.premiums_bp)):
        values = convert([marked for _, _, marked in figures[kind]], reading.options)
        for (option, side, (number, _)), value in zip(figures[kind], values, strict=True):
            sides = option.sides.setdefault(kind, {})
            if side in sides:
                raise SheetError(number.cell, f"{sides[side][1].address} already quotes this option", "ignore")
            sides[side] = value, number.cell
    priced = {place[:3] for place, option in options.items() if "price_bp" in option.sides}
    found = [
        one
        for place, one in options.items()
        if one.terms["right"] or "price_bp" in one.sides or place[:3] not in priced
    ]
    if len(found) < len(options):
        reading.notes.add(
            table.columns[0].cell.sheet, "where an option has a premium and a volatility, the volatility was left out"
        )
    strikes = [option.strike.value for option in found]
    like_prices = all(_PRICE_STRIKES[0] <= strike <= _PRICE_STRIKES[1] for strike in strikes)
    return [_entry(option, _strike_field(option, table, like_prices, reading), reading) for option in found]


def _quote_columns(table: Table, reading: Reading) -> list[tuple[Column, str]]:
    """Each column of numbers with what it holds, which for a width is whatever stands beside it."""
    columns = []
    for column in table.columns:
        heading = column.heading
        if heading.role not in ("value", "strike_across") or heading.measure == "running":
            continue
        words = column.cell.text.lower()
        if heading.is_index or heading.measure not in (None, "volatility", "price"):
            reading.notes.add(column.cell, f"the column {column.cell.quoted} is no option's quote, and was left out")
        elif heading.measure == "volatility":
            columns.append((column, "volatility"))
        elif heading.measure == "price" or "prem" in words or heading.unit == "bp" or heading.right:
            columns.append((column, "price_bp"))
        elif heading.side == "width":
            columns.append((column, ""))
        else:
            columns.append((column, _unmarked(table, column, reading)))
    return columns


def _unmarked(table: Table, column: Column, reading: Reading) -> str:
    """A premium is a payer's or a receiver's, so numbers without a right are volatilities."""
    stated = read_heading(table.above["quote_type"].cell.text).measure if "quote_type" in table.above else None
    if stated == "price" or (reading.options.premium_unit and not reading.options.volatility_unit):
        return "price_bp"
    if table.column("right") and stated != "volatility" and not reading.options.volatility_unit:
        cause = (
            f"the numbers under {column.cell.quoted} could be volatilities or premiums. Head them Vol or Premium, "
            "or set volatility_unit or premium_unit"
        )
        raise SheetError(column.cell, cause, "volatility_unit", meanwhile="percent")
    reading.notes.add(column.cell.sheet, "the options' unmarked numbers were read as volatilities")
    return "volatility"


def _option(table: Table, row: Row, column: Column, reading: Reading) -> _Option:
    heading = column.heading
    expiry = table.cell(row, "expiry")
    if expiry is None and not heading.tenor:
        raise SheetError(column.of(row), "this option has no expiry. Add an Expiry column")
    terms: dict[str, Any] = {"expiry": reading.term(expiry, Heading("expiry")) if expiry else heading.tenor}
    has_own = table.column("maturity") is None or table.cell(row, "maturity")
    terms["maturity"] = (heading.tenor if expiry else None) or (reading.row_maturity(table, row) if has_own else None)
    right, method = table.cell(row, "right"), table.cell(row, "method")
    terms["right"] = heading.right or (right_of(right) if right else None)
    terms["method"] = re.sub(r"[ -]", "_", method.text.lower()) if method else None
    coupons = [one for one in table.values if one.heading.measure == "running" and one.of(row).has_value]
    if coupons:
        marked = reading.notation.number(coupons[0].of(row)), coupons[0].heading.unit
        terms["running_bp"] = float(units.coupons_bp([marked])[0])
    strike = column.cell if heading.role == "strike_across" else _strike_cell(table, row, column)
    return _Option(reading.key(table.above, table, row), terms, reading.notation.number(strike))


def _strike_cell(table: Table, row: Row, column: Column) -> Cell:
    given = [one.of(row) for one in table.columns if one.heading.role == "strike" and one.of(row).has_value]
    if len(given) != 1:
        raise SheetError(column.of(row), "an option needs exactly one strike")
    return given[0]


def _strike_field(option: _Option, table: Table, like_prices: bool, reading: Reading) -> str:
    strike, listing = option.strike, reading.listing(option.key)
    heading = next(one.heading for one in table.columns if one.cell.column == strike.cell.column)
    unit = strike.unit or heading.unit
    if unit == "bp" or heading.measure == "spread":
        return "strike_bp"
    if heading.measure == "price" and unit == "percent":
        return "strike_price_pct"
    if unit == "percent" and not reading.options.quoted_as:
        cause = f"the strike {strike.cell.quoted} could be a price or a share of the forward. Give spreads in bp"
        raise SheetError(strike.cell, cause, "quoted_as", ("price",))
    form = reading.options.quoted_as or (listing.quoted_as if listing else None if like_prices else "spread")
    if form not in ("price", "spread") or (form == "price" and not like_prices and not reading.options.quoted_as):
        cause = f"the strike {strike.cell.quoted} could be a price or a spread"
        raise SheetError(strike.cell, cause, "quoted_as", ("price", "spread"))
    if form == "spread" and strike.value < Decimal(5):
        raise SheetError(strike.cell, f"the strike {strike.cell.quoted} is too low for a spread in basis points")
    reading.notes.add(strike.cell.sheet, f"the options' strikes were read as {form}s")
    return "strike_bp" if form == "spread" else "strike_price_pct"


def _entry(option: _Option, strike_field: str, reading: Reading) -> Entry:
    """A premium is what trades, and a volatility depends on its model, so the premium is read where both are given."""
    kind = (
        "price_bp" if "price_bp" in option.sides and (option.terms["right"] or len(option.sides) == 1) else "volatility"
    )
    sides = option.sides[kind]
    cell = next(iter(sides.values()))[1]
    if len(option.sides) > 1:
        left_out = "volatility" if kind == "price_bp" else "premium"
        reading.notes.add(cell.sheet, f"where an option has a premium and a volatility, the {left_out} was left out")
    if kind == "price_bp" and not option.terms["right"]:
        raise SheetError(cell, f"the premium {cell.quoted} needs a Right column that says payer or receiver")
    mid, width = mid_and_width(sides, reading.notes)
    fields = option.terms | {
        strike_field: float(option.strike.value),
        kind: float(mid),
        "bid_ask": width and float(width),
    }
    return Entry(
        option.key, "option_quotes", {name: value for name, value in fields.items() if value is not None}, cell
    )
