"""Tables of tranche and index quotes: a row for each quote, or tenors or tranches across the top."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

from app.sheets import units
from app.sheets.cells import Cell, Row, SheetError
from app.sheets.entries import Entry, Key, Reading
from app.sheets.headings import RATE_MEASURES, Heading, read_heading
from app.sheets.notation import Number
from app.sheets.options import Unit
from app.sheets.sides import Sides, mid_and_width, read_sides
from app.sheets.tables import Column, Table
from app.sheets.tranches import Contract, contract_of

_STANDARD_COUPONS_BP = (25, 100, 300, 500)
_WITH_COUPON = re.compile(r"(.{0,40}[\d%st]) ?\+ ?(\d.{0,20}?)(?: running)?", re.IGNORECASE)


@dataclass
class _Figure:
    """One number of a quote. `measure` is None until something says what the number is."""

    measure: str | None
    side: str
    number: Number
    unit: Unit | None
    value: Decimal = Decimal(0)
    """In basis points for a spread or a coupon, and otherwise in percent."""


@dataclass
class _Quote:
    key: Key
    maturity: str
    contract: Contract
    figures: list[_Figure] = field(default_factory=list)
    gaps: dict[str | None, Cell] = field(default_factory=dict)
    """The cells without a value, by measure."""
    strikes: tuple[Decimal, Decimal] | None = None

    @property
    def cell(self) -> Cell:
        return next((f for f in self.figures if f.measure != "running"), self.figures[0]).number.cell

    @property
    def is_equity(self) -> bool:
        return self.strikes is not None and self.strikes[0] == 0 and self.strikes[1] < 100

    def of(self, measure: str | None) -> list[_Figure]:
        return [figure for figure in self.figures if figure.measure == measure]

    def sides(self, measure: str) -> Sides:
        sides: Sides = {}
        for figure in self.of(measure):
            if figure.side in sides and sides[figure.side][0] != figure.value:
                other = sides[figure.side][1].address
                raise SheetError(figure.number.cell, f"{other} gives this quote another {measure}", "ignore")
            sides[figure.side] = figure.value, figure.number.cell
        return sides


def read_quotes(table: Table, reading: Reading) -> list[Entry]:
    quotes = [quote for row in table.rows for quote in _row_quotes(table, row, reading)]
    _settle_strikes(quotes, reading)
    _settle_measures(quotes, reading)
    _settle_units(quotes, reading)
    entries = [entry for quote in quotes if (entry := _entry(quote, reading))]
    _require_plausible_equity(entries, reading)
    return entries


def _row_quotes(table: Table, row: Row, reading: Reading) -> Iterator[_Quote]:
    columns = [column for column in table.values if column.heading.measure not in RATE_MEASURES]
    # In a wide table, one column of coupons serves every tenor or tranche.
    wide = [column for column in columns if column.heading.tenor or column.heading.strikes]
    shared = [column for column in columns if wide and column not in wide and column.heading.measure == "running"]
    groups: dict[object, list[Column]] = {}
    for column in columns:
        if column not in shared:
            heading = column.heading
            groups.setdefault((heading.tenor, heading.strikes, heading.is_index), []).append(column)
    kind = table.cell(row, "quote_type")
    stated = read_heading(kind.text) if kind else Heading()
    if kind and not stated.is_known and kind.text.lower() != "tranche":
        raise SheetError(kind, f"{kind.quoted} is not a type of quote. Write upfront, spread or price", "ignore")
    for group in groups.values():
        if not any(column.of(row).has_value for column in group):
            reading.notes.add(group[0].of(row), "there is no quote")
            continue
        contract = contract_of(table, row, group[0], reading)
        maturity = contract.label.tenor or reading.maturity(table, row, group[0])
        quote = _Quote(reading.key(table.above, table, row), maturity, contract)
        for column in (*group, *shared):
            _add_cell(quote, column.of(row), column.heading, (contract.label, stated), reading)
        if all(figure.side == "width" for figure in quote.figures):
            reading.notes.add(quote.cell, "there is a width, but no quote")
            continue
        _require_stated_type(quote, stated, kind)
        yield quote


def _require_stated_type(quote: _Quote, stated: Heading, cell: Cell | None) -> None:
    """A `Type` of upfront makes an upfront of the row's only number, even under `Spread`."""
    measure = stated.measure or quote.contract.label.measure or ("upfront" if stated.unit == "percent" else None)
    if measure in ("upfront", "price") and not (quote.of(measure) or quote.of(None) or measure in quote.gaps):
        if stated.measure is None and cell is not None:
            raise SheetError(cell, f"{cell.quoted} could mean an upfront or a spread in percent. Write which")
        for figure in quote.of("spread"):
            figure.measure, figure.unit = measure, None


def _add_cell(quote: _Quote, cell: Cell, heading: Heading, labels: tuple[Heading, ...], reading: Reading) -> None:
    """The row's `labels` say what its heading leaves open."""
    measure, unit = heading.measure, heading.unit
    if measure is None:
        measure = next((label.measure for label in labels if label.measure), None)
        measure = "spread" if measure == "running" else measure  # As a type of quote, it means all running.
        unit = next((label.unit for label in labels if label.unit), None if measure else unit)
        unit = unit or (heading.unit if measure == "spread" else None)
    if not cell.has_value:
        quote.gaps[measure] = cell
        return
    if measure != "running" and (both := _WITH_COUPON.fullmatch(cell.text)):
        quote.figures.append(_Figure("running", "mid", reading.notation.number(cell.holding(both[2])), None))
        cell, measure, unit = cell.holding(both[1]), "upfront", None
    side = heading.side or next((label.side for label in labels if label.side), None)
    for found, number in read_sides(cell, side, reading.notation):
        quote.figures.append(_Figure(measure, found, number, unit))


def _settle_strikes(quotes: list[_Quote], reading: Reading) -> None:
    marked = [strike for quote in quotes for strike in quote.contract.strikes or ()]
    values = iter(units.strikes_pct(marked, reading.options))
    for quote in quotes:
        if quote.contract.strikes:
            quote.strikes = next(values), next(values)
            if not 0 <= quote.strikes[0] < quote.strikes[1] <= 100:
                cause = "{:f}-{:f}% is not a tranche: it must rise, within 0 to 100%".format(*quote.strikes)
                raise SheetError(quote.contract.strikes[0][0].cell, cause)


def _listed_upfronts(quotes: list[_Quote], listed: str) -> set[tuple[Decimal, Decimal] | None]:
    if listed.lower() in ("all", "none"):
        return {quote.strikes for quote in quotes if quote.strikes and listed.lower() == "all"}
    found = [read_heading(item.strip()).strikes for item in listed.split(",")]
    if not all(found):
        raise SheetError("", f"upfront_tranches must read like 0-3,3-6, and is {listed!r}", "upfront_tranches")
    return {(Decimal(pair[0].rstrip("%")), Decimal(pair[1].rstrip("%"))) for pair in found if pair}


def _settle_measures(quotes: list[_Quote], reading: Reading) -> None:
    """Say of each number under a heading such as `5Y` or `Bid` whether it is an upfront or a spread."""
    listed = reading.options.upfront_tranches
    upfronts = _listed_upfronts(quotes, listed) if listed else set()
    tranches = [quote for quote in quotes if quote.strikes]
    coupons_tell = not all(_has_coupon(quote) for quote in tranches)
    for quote in quotes:
        if quote.strikes in upfronts and not (quote.of("upfront") or quote.of("price") or "upfront" in quote.gaps):
            for figure in quote.of("spread"):
                if (figure.number.unit or figure.unit) != "bp":
                    figure.measure = "upfront"
        _assign(quote, _plain_measure(quote, quote.strikes in upfronts, coupons_tell, reading))
    any_upfront = any(quote.of("upfront") or quote.of("price") for quote in tranches)
    for quote in quotes:
        if not quote.of(None):
            continue
        cell = quote.of(None)[0].number.cell
        if quote.strikes is None and _has_coupon(quote):
            cause = (
                f"beside a coupon, {cell.quoted} could be a spread, an upfront or a price. Say which in a Type column"
            )
            raise SheetError(cell, cause)
        if quote.strikes and not listed and (quote.is_equity or not any_upfront or _has_coupon(quote)):
            raise SheetError(
                cell,
                f"{cell.quoted} could be an upfront in percent or a spread in basis points. "
                "Write % or bp after it, or set upfront_tranches to a list such as 0-3, or to none",
                "upfront_tranches",
            )
        _assign(quote, "spread")
    for quote in tranches:
        for figure in quote.of("spread"):
            in_percent = figure.number.unit == "percent" and "percent" not in (figure.unit, reading.options.spread_unit)
            if in_percent and not (listed or quote.of("upfront")):
                raise SheetError(
                    figure.number.cell,
                    f"{figure.number.cell.quoted} stands among spreads, and could be an upfront. "
                    "Set upfront_tranches to a list such as 0-3, or to none",
                    "upfront_tranches",
                )


def _has_coupon(quote: _Quote) -> bool:
    return any(figure.number.value for figure in quote.of("running"))


def _assign(quote: _Quote, measure: str | None) -> None:
    for figure in quote.of(None):
        figure.measure = measure
        if (measure, figure.unit) == ("upfront", "bp"):  # A heading's "bp" speaks of the spreads under it.
            figure.unit = None


def _plain_measure(quote: _Quote, is_listed: bool, coupons_tell: bool, reading: Reading) -> str | None:
    open_figures = quote.of(None)
    if not any(figure.side == "mid" for figure in open_figures):
        # A bare bid, ask or width goes with the mid beside it.
        for measure in ("upfront", "price", "spread"):
            if any(figure.number.value for figure in quote.of(measure)):
                return measure
    own = {figure.number.unit for figure in open_figures} - {None}
    stated = {figure.unit for figure in open_figures} - {None}
    if own == {"bp"}:
        return "spread"
    if is_listed:
        return "upfront"
    if "percent" in (own or stated):
        return "spread" if reading.options.spread_unit == "percent" and not _has_coupon(quote) else "upfront"
    if quote.strikes and coupons_tell and _has_coupon(quote):
        return "upfront"
    return "spread" if stated == {"bp"} else None


def _settle_units(quotes: list[_Quote], reading: Reading) -> None:
    options = reading.options
    for quote in quotes:
        if not (quote.of("upfront") or quote.of("price") or quote.of("spread")):
            _coupon_as_spread(quote)
        for width in (figure for figure in quote.figures if figure.side == "width" and not figure.unit):
            mid = next((figure for figure in quote.of(width.measure) if figure.side == "mid"), None)
            width.unit = (mid.number.unit or mid.unit) if mid else None
    for of_tranches in (True, False):
        chosen = [quote for quote in quotes if bool(quote.strikes) == of_tranches]
        for measure in ("spread", "upfront", "running", "price"):
            figures = [figure for quote in chosen for figure in quote.of(measure)]
            marked = [(figure.number, figure.unit) for figure in figures]
            if measure == "spread":
                values = units.spreads_bp(marked, options, of_tranches=of_tranches)
            elif measure == "upfront":
                with_equity = any(quote.is_equity and quote.of("upfront") for quote in chosen)
                values = units.upfronts_pct(marked, options, with_equity=with_equity)
            elif measure == "running":
                values = units.coupons_bp(marked)
            else:
                values = [_price(number) for number, _ in marked]
            for figure, value in zip(figures, values, strict=True):
                figure.value = value


def _price(number: Number) -> Decimal:
    if number.unit == "bp":
        raise SheetError(number.cell, f"a price is in percent of par, and this is {number.cell.quoted}")
    return number.value


def _coupon_as_spread(quote: _Quote) -> None:
    """Under `Upfront` and `Running`, a running figure alone is a par spread, unless it is a standard coupon."""
    for figure in quote.of("running"):
        is_percent = (figure.number.unit or figure.unit) == "percent"
        if figure.number.value * (100 if is_percent else 1) not in (0, *_STANDARD_COUPONS_BP):
            figure.measure = "spread"
        elif (gap := quote.gaps.get("upfront")) and not gap.text and "spread" not in quote.gaps:
            raise _coupon_or_spread(figure.number.cell)


def _coupon_or_spread(cell: Cell) -> SheetError:
    return SheetError(
        cell,
        f"{cell.quoted} could be a par spread, or the coupon of a missing upfront. "
        "As the upfront, write 0 for a par spread or n/a for no quote",
    )


def _entry(quote: _Quote, reading: Reading) -> Entry | None:
    spread, running = quote.sides("spread"), quote.sides("running")
    measure = next((name for name in ("upfront", "price") if quote.of(name)), "spread")
    sides = quote.sides(measure)
    if not sides:
        reading.notes.add(quote.cell, "there is a coupon, but no quote")
        return None
    if measure == "upfront" and not any(value for value, _ in sides.values()):
        all_running = spread or running
        if all_running and (spread or mid_and_width(running)[0] not in _STANDARD_COUPONS_BP):
            measure, sides = "spread", all_running
    mid, width = mid_and_width(sides)
    fields: dict[str, Any] = {"maturity": quote.maturity}
    if quote.strikes:
        fields["attach_pct"], fields["detach_pct"] = map(float, quote.strikes)
    if measure == "spread":
        if quote.is_equity and mid == 500 and (gap := quote.gaps.get("upfront")):
            if not gap.text:
                raise _coupon_or_spread(quote.cell)
            reading.notes.add(gap, "there is a coupon, but no quote")
            return None
        fields["spread_bp"] = float(mid)
    else:
        if measure == "price" and mid <= 2:
            raise SheetError(quote.cell, f"the price {quote.cell.quoted} must be in percent of par, such as 101.25")
        fields[f"{measure}_pct"] = float(mid)
        if coupon := running or spread:
            fields["running_bp"] = float(_coupon(coupon, from_spread=not running, of_index=not quote.strikes))
    if width:
        fields["bid_ask"] = float(width)
    return Entry(quote.key, "tranche_quotes" if quote.strikes else "index_quotes", fields, quote.cell)


def _coupon(sides: Sides, *, from_spread: bool, of_index: bool) -> Decimal:
    """A `Spread` beside an upfront is its coupon only if it looks like one; it may be the equivalent par spread."""
    coupon, cell = mid_and_width(sides)[0], next(iter(sides.values()))[1]
    if from_spread and (coupon not in _STANDARD_COUPONS_BP and (coupon or of_index)):
        raise SheetError(
            cell,
            f"beside an upfront or a price, {cell.quoted} could be its coupon or the equivalent par spread. "
            "Put coupons in a column headed Running",
        )
    return coupon


def _require_plausible_equity(entries: list[Entry], reading: Reading) -> None:
    """An equity upfront typed into a column of spreads shows as a spread of under 100 bp."""
    for entry in entries:
        quote = entry.value
        is_equity = quote.get("attach_pct") == 0 and quote["detach_pct"] <= 15
        if is_equity and quote.get("spread_bp", 100) < 100 and not reading.options.upfront_tranches:
            raise SheetError(
                entry.cell,
                f"{entry.cell.quoted} is very low for an equity spread, and could be an upfront. "
                "Set upfront_tranches to a list such as 0-3, or to none",
                "upfront_tranches",
            )
