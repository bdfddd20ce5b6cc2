"""What the readers of tables produce, and what they share."""

import math
import re
from dataclasses import dataclass
from typing import Any, NamedTuple

from pricing_core.market.dates import is_tenor, tenor_years
from pricing_core.market.indices import IndexSeries, find_family, find_series
from pricing_core.sheets import units
from pricing_core.sheets.cells import Cell, Notes, Row, SheetError
from pricing_core.sheets.headings import Heading, read_heading, spell_tenor
from pricing_core.sheets.notation import Notation, is_date, is_number
from pricing_core.sheets.options import ImportOptions
from pricing_core.sheets.tables import KEY_ROLES, Column, Line, Table


class Key(NamedTuple):
    """As much of a market's key as a row gives."""

    index_name: str | None = None
    series: int | None = None
    date: str | None = None


class Hints(NamedTuple):
    """What a table knows of a quote or a name, for choices that need the whole market."""

    given_coupon: float | None = None
    """From the caller, or from a line above the table."""
    standard_coupon: float | None = None
    is_bare_spread: bool = False
    """Whether it is a par spread only for want of a word that says otherwise."""


class Entry(NamedTuple):
    """One quote, name, point of a curve or fact."""

    key: Key
    part: str
    """Where it goes in a market: `tranche_quotes`, `names`, `zero_rates`, `recovery` and so on."""
    value: Any
    cell: Cell
    hints: Hints = Hints()


@dataclass(frozen=True)
class Reading:
    """The means of reading one sheet's cells."""

    notation: Notation
    options: ImportOptions
    notes: Notes
    as_written: bool = False
    """Set for a downloaded market, whose headings are trusted and to which nothing is added."""
    usual: Key = Key()  # noqa: RUF009 - a tuple
    """The index and series of rows that name none, as far as the options and the other sheets show them."""

    def key(self, lines: dict[str, Line], table: Table | None = None, row: Row | None = None) -> Key:
        cells = {role: lines[role].cell for role in KEY_ROLES if role in lines}
        for role in KEY_ROLES:
            if table and row and (column := table.column(role)):
                cells[role] = column.of(row)
                if not cells[role].has_value:
                    raise SheetError(cells[role], f"the {role} is missing")
        index, series = index_and_series(cells["index"]) if "index" in cells else (None, None)
        if self.as_written and "index" in cells:
            index, series = cells["index"].text, None
        if "series" in cells:
            named, series = series, series_number(cells["series"])
            if named not in (None, series):
                raise SheetError(cells["series"], f"the series is {series}, and {cells['index'].quoted} names another")
        return Key(index, series, self.notation.date(cells["date"]).isoformat() if "date" in cells else None)

    def listing(self, key: Key) -> IndexSeries | None:
        """What the catalogue knows of a row's series."""
        index = key.index_name if find_family(key.index_name) else self.options.index or key.index_name
        series = self.usual.series if key.series is None else key.series
        return None if self.as_written else find_series(index or self.usual.index_name, series)

    def given_coupon(self, table: Table) -> float | None:
        """The coupon that the caller, or a line above the table, gives to quotes without one of their own."""
        line = table.above.get("running")
        if self.options.running_bp is not None or line is None:
            return self.options.running_bp
        return float(units.coupons_bp([(self.notation.number(line.cell), line.heading.unit)])[0])

    def maturity(self, table: Table, row: Row, value: Column) -> str:
        """The maturity of the number that a row has in a column."""
        if found := value.heading.tenor or self.row_maturity(table, row):
            return found
        cause = "this number has no maturity. Add a Tenor column, or set maturity"
        raise SheetError(value.of(row), cause, "maturity", meanwhile="5Y")

    def row_maturity(self, table: Table, row: Row) -> str | None:
        if column := table.column("maturity"):
            return self.term(column.of(row), column.heading)
        if line := table.above.get("maturity"):
            return self.term(line.cell, line.heading)
        index = table.cell(row, "index")
        return (read_heading(index.text).tenor if index else None) or self.options.maturity

    def term(self, cell: Cell, heading: Heading) -> str:
        """A tenor or an ISO date."""
        label, what = read_heading(cell.text), heading.role or "maturity"
        if label.tenor and label.is_tenor:
            return cell.text if self.as_written else label.tenor
        if is_date(cell.text) or re.fullmatch(r"\d{5}", cell.text):
            return self.notation.date(cell).isoformat()
        if not is_number(cell.text) or not 0 < self.notation.number(cell).value < 10_000:
            cause = f"{cell.quoted} is neither a tenor nor a date" if cell.text else f"the {what} is missing"
            raise SheetError(cell, f"{cause}. Write a tenor such as 5Y, or a whole date such as 2030-12-20")
        unit = heading.tenor_unit or self.options.tenor_unit
        if unit is None:
            raise SheetError(cell, f"the {what} {cell.quoted} has no unit", "tenor_unit", ("years", "months"))
        return spell_tenor(self.notation.number(cell).value, unit[0].upper())


def term_order(term: str) -> tuple[float, str]:
    """Sorts tenors by length, and then dates."""
    return (tenor_years(term) if is_tenor(term) else math.inf), term


def index_and_series(cell: Cell) -> tuple[str, int | None]:
    """`My Basket` is stored as `my-basket`, and `CDX.NA.IG.45` is series 45 of `cdx-na-ig`."""
    name, label = "-".join(re.findall(r"[a-z0-9]+", cell.text.lower())), read_heading(cell.text)
    if not name:
        raise SheetError(cell, f"{cell.quoted} is not the name of an index, which needs Latin letters or digits")
    if label.is_known and label.index_name and not find_family(name):
        return label.index_name, label.series
    return name, None


def series_number(cell: Cell) -> int:
    match = re.fullmatch(r"(?:s|series )?(\d{1,4})(?:[.,]0+)?(?: ?v\d)?", cell.text.lower(), re.ASCII)
    if match is None:
        raise SheetError(cell, f"{cell.quoted} is not a series number")
    return int(match[1])
