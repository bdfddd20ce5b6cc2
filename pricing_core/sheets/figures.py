"""The numbers that a row gives for one contract, be it the index, a tranche or a name, and the quote that they make."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Decimal

from pricing_core.sheets import units, vocabulary
from pricing_core.sheets.cells import Cell, Row, SheetError
from pricing_core.sheets.entries import Key, Reading
from pricing_core.sheets.headings import Heading, may_name_a_form, read_heading
from pricing_core.sheets.notation import Number
from pricing_core.sheets.options import Unit
from pricing_core.sheets.sides import Sides, read_sides
from pricing_core.sheets.tables import Table

_WITH_COUPON = re.compile(r"(.{0,40}[\d%stf]) ?\+ ?(\d.{0,20}?)(?: running)?", re.IGNORECASE)
_PLAIN_WIDTH = Decimal("0.02")


@dataclass(slots=True)
class Figure:
    """One number of a quote. `measure` is None until something says what the number is."""

    measure: str | None
    side: str
    number: Number
    unit: Unit | None
    """The unit that its heading or its row gives."""
    basis: str | None = None
    from_terminal: bool = False
    value: Decimal = Decimal(0)
    """In basis points for a spread or a coupon, and otherwise in percent."""


@dataclass(slots=True)
class Quote:
    key: Key
    maturity: str
    figures: list[Figure] = field(default_factory=list)
    gaps: dict[str | None, Cell] = field(default_factory=dict)
    """The cells without a value, by measure."""
    strikes: tuple[Decimal, Decimal] | None = None
    """In percent, for a tranche."""

    @property
    def cell(self) -> Cell:
        return next((f for f in self.figures if f.measure not in ("running", "delta")), self.figures[0]).number.cell

    @property
    def is_equity(self) -> bool:
        return self.strikes is not None and self.strikes[0] == 0 and self.strikes[1] < 100

    @property
    def has_coupon(self) -> bool:
        return any(figure.number.value for figure in self.of("running"))

    @property
    def has_level(self) -> bool:
        return any(figure.side != "width" and figure.measure != "delta" for figure in self.figures)

    def of(self, measure: str | None) -> list[Figure]:
        return [figure for figure in self.figures if figure.measure == measure]

    def sides(self, measure: str, basis: str | None = None) -> Sides:
        """With a `basis`, spreads that are said to have another are passed over."""
        sides: Sides = {}
        for figure in self.of(measure):
            if basis and figure.basis != basis and (figure.basis or figure.side in ("mid", "last")):
                continue
            if figure.side in sides and sides[figure.side][0] != figure.value:
                other = sides[figure.side][1].address
                raise SheetError(figure.number.cell, f"{other} gives this quote another {measure}", "ignore")
            sides[figure.side] = figure.value, figure.number.cell
        return sides

    def spread_basis(self, *, has_coupon: bool) -> str | None:
        """Where a par spread stands beside a quoted one, the quoted one is the screen's, but needs its coupon."""
        said = {figure.basis for figure in self.of("spread")}
        if "quoted" in said and (has_coupon or "par" not in said):
            return "quoted"
        return "par" if "par" in said else None

    def assign(self, measure: str | None) -> None:
        """Say what the numbers are that nothing has described yet."""
        for figure in self.of(None):
            figure.measure = measure
            if measure in ("upfront", "price") and figure.unit == "bp":  # A heading's "bp" speaks of its spreads.
                figure.unit = None

    def join_sides(self) -> None:
        """A bare bid, ask or width goes with the mid beside it."""
        if not any(figure.side in ("mid", "last") for figure in self.of(None)):
            given = [measure for measure in ("upfront", "price", "spread") if self.of(measure)]
            nonzero = [measure for measure in given if any(figure.number.value for figure in self.of(measure))]
            self.assign(next(iter(nonzero or given), None))

    def add(self, cell: Cell, heading: Heading, labels: Sequence[Heading], reading: Reading) -> None:
        """Read a cell. The row's `labels` say what its heading leaves open."""
        measure, unit = heading.measure, heading.unit
        basis = heading.basis or next((label.basis for label in labels if label.basis), None)
        if measure is None:
            measure = next((label.measure for label in labels if label.measure), "spread" if basis else None)
            measure = "spread" if measure == "running" else measure  # As a type of quote, it means all running.
            unit = next((label.unit for label in labels if label.unit), None if measure else unit)
            unit = unit or (heading.unit if measure == "spread" else None)
        elif measure == "spread" and not unit:
            unit = next((label.unit for label in labels if label.measure == "spread" or label.unit == "bp"), None)
        if not cell.has_value:
            self.gaps[measure] = cell
            return
        if measure == "delta":
            cell = cell.holding(cell.text.rstrip("xX×"))
        elif measure != "running" and (both := _WITH_COUPON.fullmatch(cell.text)):
            self.figures.append(Figure("running", "mid", reading.notation.number(cell.holding(both[2])), None))
            cell, measure, unit = cell.holding(both[1]), "upfront", None
        side = heading.side or next((label.side for label in labels if label.side), None)
        for found, number in read_sides(cell, side, reading.notation):
            if number.in_points and measure in (None, "spread"):
                measure, unit = "upfront", None
            self.figures.append(Figure(measure, found, number, unit, basis, heading.from_terminal))

    def follow_type(self, stated: Heading, cell: Cell | None) -> None:
        """A `Type` of upfront makes an upfront of the row's only number, even under `Spread`."""
        measure = stated.measure or ("upfront" if stated.unit == "percent" else None)
        if measure in ("upfront", "price") and not (self.of(measure) or self.of(None) or measure in self.gaps):
            if stated.measure is None and cell is not None and self.of("spread"):
                raise SheetError(cell, f"{cell.quoted} could mean an upfront or a spread in percent. Write which")
            for figure in self.of("spread"):
                figure.measure, figure.unit = measure, None
        elif measure == "spread" and cell and not (self.of(measure) or measure in self.gaps) and self.of("upfront"):
            raise SheetError(cell, f"this says {cell.quoted}, and {self.cell.quoted} is given as an upfront")


def stated_type(table: Table, row: Row, *, of_names: bool = False) -> tuple[Heading, Cell | None]:
    """What a row's `Type`, or a line such as `Units, bp`, says of its numbers."""
    cell = table.cell(row, "quote_type")
    stated = read_heading(cell.text) if cell else Heading()
    is_tranche = cell and vocabulary.TRANCHE_NAMES | {"tranche"} >= set(cell.text.lower().split())
    if cell and not stated.is_known and (may_name_a_form(cell.text) or not (of_names or is_tranche)):
        cause = f"{cell.quoted} is not a type of quote. Write upfront, spread or price, or list the column in ignore"
        column = table.column("quote_type")
        raise SheetError(cell, cause, "ignore", meanwhile=column.cell.handle if column else None)
    return stated, cell


def settle_units(quotes: Sequence[Quote], reading: Reading) -> None:
    """Give each figure its `value`. The sizes of like numbers are judged together."""
    options = reading.options
    by_measure: dict[str | None, list[Figure]] = {}
    for quote in quotes:
        for figure in quote.figures:
            if figure.side == "width" and not figure.unit:
                mid = next((other for other in quote.of(figure.measure) if other.side != "width"), None)
                figure.unit = (mid.unit or mid.number.unit) if mid else None
                if mid and mid.number.unit == "percent" and figure.measure == "spread" and not figure.number.unit:
                    _require_unit_of_width(figure, mid)
            by_measure.setdefault(figure.measure, []).append(figure)
    for measure, figures in by_measure.items():
        marked = [(figure.number, figure.unit) for figure in figures]
        if measure == "spread":
            values = units.spreads_bp(marked, options, of_tranches=any(quote.strikes for quote in quotes))
        elif measure == "upfront":
            equity = [f for quote in quotes if quote.is_equity for f in quote.of(measure) if f.side != "width"]
            widths = [f for f in figures if f.side == "width" and 0 < f.number.value < _PLAIN_WIDTH]
            with_equity = any(not figure.number.unit for figure in equity + widths)
            values = units.upfronts_pct(marked, options, with_equity=with_equity)
        elif measure == "running":
            values = units.coupons_bp(marked)
        elif measure == "price":
            values = units.prices_pct(marked, options)
        else:
            values = [number.value.scaleb(-2 if "percent" in (number.unit, unit) else 0) for number, unit in marked]
        for figure, value in zip(figures, values, strict=True):
            figure.value = value


def _require_unit_of_width(width: Figure, mid: Figure) -> None:
    if width.number.value > abs(mid.number.value) / 2:
        cause = f"beside {mid.number.cell.quoted}, the width {width.number.cell.quoted} needs its unit, % or bp"
        raise SheetError(width.number.cell, cause)
