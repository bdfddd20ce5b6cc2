"""Tables of zero rates, overnight index swap rates or discount factors, down a column or across a row."""

from app.sheets import units
from app.sheets.cells import Cell, Row, SheetError
from app.sheets.entries import Entry, Key, Reading
from app.sheets.headings import Heading, read_heading
from app.sheets.sides import Sides, mid_and_width, read_sides
from app.sheets.tables import Column, Table

CURVES = {"zero": "zero_rates", "ois": "ois_rates", "discount_factor": "discount_factors"}


def read_rates(table: Table, reading: Reading) -> list[Entry]:
    places: list[tuple[Key, str, str, str]] = []
    numbers: list[units.Marked] = []
    for row in table.rows:
        for column in table.values:
            if not (cell := column.of(row)).has_value:
                reading.notes.add(cell, "there is no rate")
                continue
            label = _label(table, row)
            measure = _measure(column, label, reading)
            if reading.options.rate_type not in (None, measure):
                continue
            key, maturity = reading.key(table.above, table, row), reading.maturity(table, row, column)
            for side, number in read_sides(cell, column.heading.side, reading.notation):
                places.append((key, measure, maturity, side))
                numbers.append((number, column.heading.unit or label.unit))
    measures = list(dict.fromkeys(measure for _, measure, _, _ in places))
    if len(measures) > 1:
        raise SheetError(table.values[0].cell, "the table has more than one kind of curve", "rate_type", measures)
    if measures == ["discount_factor"]:
        values = [number.value.scaleb(-2 if "percent" in (number.unit, unit) else 0) for number, unit in numbers]
    else:
        values = units.rates(numbers, reading.options)
    points: dict[tuple[Key, str, str], Sides] = {}
    for (key, measure, maturity, side), (number, _), value in zip(places, numbers, values, strict=True):
        sides = points.setdefault((key, measure, maturity), {})
        if side in sides:
            raise SheetError(number.cell, f"{sides[side][1].address} already gives a rate for {maturity}")
        sides[side] = value, number.cell
    return [
        Entry(key, CURVES[measure], (maturity, float(mid_and_width(sides)[0])), _first_cell(sides))
        for (key, measure, maturity), sides in points.items()
    ]


def _first_cell(sides: Sides) -> Cell:
    return next(iter(sides.values()))[1]


def _label(table: Table, row: Row) -> Heading:
    cell = table.cell(row, "quote_type") or table.cell(row, "tranche")
    return read_heading(cell.text) if cell else Heading()


def _measure(column: Column, label: Heading, reading: Reading) -> str:
    if column.heading.measure not in (None, "rate", *CURVES):
        raise SheetError(column.cell, f"{column.cell.quoted} has no place among rates. List it in ignore", "ignore")
    for measure in (column.heading.measure, label.measure, reading.options.rate_type):
        if measure in CURVES:
            return measure
    raise SheetError(
        column.cell,
        f"the numbers under {column.cell.quoted} could be continuously compounded zero rates or par swap rates",
        "rate_type",
        ("zero", "ois"),
    )
