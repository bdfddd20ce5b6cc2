"""Tables of zero rates, overnight index swap rates or discount factors, down a column or across a row."""

from pricing_core.sheets import units
from pricing_core.sheets.cells import Cell, Row, SheetError
from pricing_core.sheets.entries import Entry, Key, Reading
from pricing_core.sheets.headings import Heading, read_heading
from pricing_core.sheets.sides import Sides, mid_and_width, read_sides
from pricing_core.sheets.tables import Column, Table

CURVES = {"zero": "zero_rates", "ois": "ois_rates", "discount_factor": "discount_factors"}

_Point = tuple[Key, str, str | None, str]
"""A market, a kind of curve, a currency and a maturity."""


def read_rates(table: Table, reading: Reading) -> list[Entry]:
    columns = _columns(table, reading)
    places: list[tuple[_Point, str]] = []
    numbers: list[units.Marked] = []
    for row in table.rows:
        key, label = reading.key(table.above, table, row), label_of(table, row)
        for column in columns:
            if not (cell := column.of(row)).has_value:
                reading.notes.add(cell, "there is no rate")
                continue
            measure = _measure(column, label, reading)
            if reading.options.rate_type not in (None, measure):
                continue
            given = table.cell(row, "currency")
            currency = (
                column.heading.currency
                or label.currency
                or (given.text.upper() if given and len(given.text) == 3 else None)
            )
            for side, number in read_sides(cell, column.heading.side, reading.notation):
                places.append(((key, measure, currency, reading.maturity(table, row, column)), side))
                numbers.append((number, column.heading.unit or label.unit))
    if not places and reading.options.rate_type and any(map(table.filled, columns)):
        reading.notes.add(columns[0].cell, f"the curve was left out, since rate_type is {reading.options.rate_type}")
    measures = list({point[1]: None for point, _ in places})
    if len(measures) > 1:
        raise SheetError(columns[0].cell, "the table has more than one kind of curve", "rate_type", measures)
    if measures == ["discount_factor"]:
        values = [number.value.scaleb(-2 if "percent" in (number.unit, unit) else 0) for number, unit in numbers]
    else:
        values = units.rates(numbers, reading.options)
    points: dict[_Point, Sides] = {}
    for (point, side), (number, _), value in zip(places, numbers, values, strict=True):
        sides = points.setdefault(point, {})
        if side in sides:
            raise SheetError(number.cell, f"{sides[side][1].address} already gives a rate for {point[3]}")
        sides[side] = value, number.cell
    return [
        Entry(key, CURVES[measure], (term, float(mid_and_width(sides, reading.notes)[0]), currency), _first_cell(sides))
        for (key, measure, currency, term), sides in points.items()
    ]


def label_of(table: Table, row: Row) -> Heading:
    """What a row's type or ticker says of its rate."""
    cells = filter(None, (table.cell(row, role) for role in ("quote_type", "tranche", "ticker", "name")))
    labels = [read_heading(cell.text) for cell in cells]
    return next((label for label in labels if label.measure in (*CURVES, "rate")), next(iter(labels), Heading()))


def _columns(table: Table, reading: Reading) -> list[Column]:
    """Beside the kind of curve that is asked for, a column headed only `Rate` is another one."""
    chosen = reading.options.rate_type
    has_chosen = chosen and any(column.heading.measure == chosen for column in table.values)
    columns = []
    for column in table.values:
        measure = column.heading.measure
        if measure in ("delta", "volatility") or (has_chosen and measure not in (None, chosen)):
            reading.notes.add(column.cell, f"the column {column.cell.quoted} was left out")
        else:
            columns.append(column)
    return columns


def _first_cell(sides: Sides) -> Cell:
    return next(iter(sides.values()))[1]


def _measure(column: Column, label: Heading, reading: Reading) -> str:
    if column.heading.measure not in (None, "rate", *CURVES):
        cause = f"{column.cell.quoted} has no place among rates. List it in ignore"
        raise SheetError(column.cell, cause, "ignore", meanwhile=column.cell.handle)
    for measure in (column.heading.measure, label.measure, reading.options.rate_type):
        if measure in CURVES:
            return measure
    raise SheetError(
        column.cell,
        f"the numbers under {column.cell.quoted} could be continuously compounded zero rates or par swap rates",
        "rate_type",
        ("zero", "ois"),
    )
