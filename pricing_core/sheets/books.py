"""A sheet of trades, one to a row, as plain trade documents. Whoever uses them validates them."""

import difflib
import re
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from typing import Annotated, Any, Literal

from pydantic import Field

from pricing_core.market.indices import find_family, index_key
from pricing_core.market.inputs import IndexName
from pricing_core.sheets import trade_cells, units, vocabulary
from pricing_core.sheets.cells import Cell, Notes, Row, Sheet, SheetError, listed
from pricing_core.sheets.columns import require_shape
from pricing_core.sheets.entries import Reading, index_and_series, series_number
from pricing_core.sheets.files import Upload, read_sheets
from pricing_core.sheets.headings import Heading, read_heading
from pricing_core.sheets.notation import Notation, is_number
from pricing_core.sheets.option_quotes import right_of
from pricing_core.sheets.options import Encoding, ImportOptions
from pricing_core.sheets.tables import Column, Table
from pricing_core.sheets.trade_cells import HEADINGS, MULTIPLES, SIDES, TYPES, letters, notional
from pricing_core.sheets.tranches import not_a_tranche
from pricing_core.values import Frozen

__all__ = ["TradeSheetOptions", "TradesRead", "notional", "read_trades"]

_HELD_TYPES = ("bond", "index_option", "cds_option", "tranche_option")
_TEXTS = ("id", "name", "names", "tags", "tag_column", "index")
_UNCLEAR = {"spread": "Running or Quoted spread", "price": "Traded price, Quoted price or Premium"}
_MOST_FAULTS = 20


class TradeSheetOptions(Frozen):
    """What a caller can say about a sheet of trades."""

    index: IndexName | None = None
    """The index of trades that name none."""
    series: Annotated[int, Field(ge=0, le=9999)] | None = None
    """The series of trades that give none."""
    long_means: Literal["protection", "risk"] | None = None
    """What a swap is long of, where its side is only `long` or `short`, or the sign of its notional."""
    date_order: Literal["day_first", "month_first"] | None = None
    """How to read a date such as 01/02/2026."""
    decimal_mark: Literal["point", "comma"] | None = None
    """What separates a number's whole part from its fraction."""
    upfront_unit: Literal["percent", "decimal"] | None = None
    """The unit of upfronts and prices that carry no `%`."""
    strike_unit: Literal["percent", "decimal"] | None = None
    """The unit of attachment and detachment points that carry no `%`."""
    encoding: Encoding | None = None
    """The code page of a text file that is not Unicode, such as cp1250."""
    sheet: Annotated[str, Field(min_length=1, max_length=500)] | None = None
    """The only sheet of a workbook to read."""
    ignore: Annotated[str, Field(min_length=1, max_length=4000)] | None = None
    """Headings of columns to leave out, separated by commas."""


@dataclass(frozen=True)
class TradesRead:
    trades: list[dict[str, Any]]
    places: list[str]
    """Where each trade stands, such as `book.csv, row 7`."""
    notes: list[str]
    """What was left out, or taken for granted."""


def read_trades(content: bytes, name: str = "", options: TradeSheetOptions | None = None) -> TradesRead:
    """The trades in a CSV or a workbook. Raises `SheetError`, whose `others` hold the faults of further rows.

    >>> (trade,) = read_trades(b"Tranche,Tenor,Side,Notional\\n3-7%,5Y,long risk,10m").trades
    >>> trade["detach_pct"], trade["side"], trade["notional"]
    (7.0, 'sell_protection', 10000000.0)
    """
    options, notes = options or TradeSheetOptions(), Notes()
    general = ImportOptions(**options.model_dump(exclude={"long_means"}))
    trades, places, faults = [], [], list[SheetError]()
    for sheet in read_sheets(Upload(name, content), options.encoding, options.sheet, notes, _is_heading):
        if (table := _table(sheet, general, notes)) is None:
            continue
        numbers = [
            cell for column in table.columns if column.heading.role not in _TEXTS for cell in table.filled(column)
        ]
        evidence = [cell.holding((trade_cells.split_amount(cell.text[:60]) or (cell.text,))[0]) for cell in numbers]
        reader = _Reader(
            table, Reading(Notation(numbers + evidence, sheet.delimiter, general), general, notes), options
        )
        for row in table.rows:
            try:
                trades.append(reader.trade(row))
                places.append(f"{sheet.name}, row {row[0].row}".removeprefix(", "))
            except SheetError as error:
                if len(faults) < _MOST_FAULTS and not any(error.option and error.option == f.option for f in faults):
                    faults.append(error)
    if faults:
        faults[0].others = faults[1:]
        raise faults[0]
    if not trades:
        raise SheetError(name, "no trades were found. They need a header such as Id, Tranche, Maturity, Side, Notional")
    return TradesRead(trades, places, notes.lines())


def _heading(text: str) -> Heading:
    """A column's field as its role, its unit, and as its measure any multiple such as `mm`."""
    words = re.findall(r"[^\W_]+|%", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text[:120]).lower())
    known_units = vocabulary.MEANINGS["unit"]
    unit: Any = next((known_units[word].replace("points", "percent") for word in words if word in known_units), None)
    multiple = next((word for word in words[1:] if word in MULTIPLES), None)
    bare = [w for w in words if w not in (*known_units, *vocabulary.MEANINGS["currency"], multiple, "in")]
    role = HEADINGS.get("".join(words).replace("%", "pct")) or HEADINGS.get("".join(bare))
    return Heading(role, unit=unit, measure=multiple if role == "notional" else None)


def _is_heading(text: str) -> bool:
    return _heading(text).is_known


def _table(sheet: Sheet, options: ImportOptions, notes: Notes) -> Table | None:
    roles = ({_heading(cell.text).role for cell in row[:200]} - {None} for row in sheet.rows)
    start = next((k for k, found in enumerate(roles) if len(found) > 1 and found & {"maturity", "notional"}), None)
    if start is None:
        notes.add(sheet.name, "no header of trades was found here")
        return None
    header = sheet.rows[start]
    for row in sheet.rows[:start]:
        first = next(cell for cell in row if cell.text)
        notes.add(first, f"the line {first.quoted} was left out")
    table = Table([Column(cell, _heading(cell.text), position) for position, cell in enumerate(header)], {})
    for row in sheet.rows[start + 1 :]:
        first, *others = [cell for cell in row if cell.text] or row
        if re.fullmatch(r"(grand |sub)?totals?:?", first.text.lower()) or (not others and " " in first.text):
            notes.add(first, f"the row {first.quoted} was left out")
        elif [cell.text for cell in row] != [cell.text for cell in header]:
            table.rows.append(row)
    if not table.rows:
        return None
    require_shape(table, sheet, notes)
    kept: dict[object, Column] = {}
    for column in (one for one in table.columns if table.filled(one) or one.heading.role in ("side", "notional")):
        cell, heading, _ = column
        if not (heading.role or options.ignores(cell.handle)):
            _require_unrelated(cell)
        if not heading.role or options.ignores(cell.handle):
            notes.add(cell, f"the column {cell.quoted} was left out")
        elif (twin := kept.setdefault(cell.text if heading.role == "tag_column" else heading.role, column)) != column:
            if heading.role != "maturity":
                raise SheetError(cell, f"the heading {cell.quoted} means the same as {twin.cell.quoted}", "ignore")
            # Beside the tenor at which a trade was done, its date is what holds.
            kept["maturity"] = min(twin, column, key=lambda one: read_heading(table.filled(one)[0].text).is_tenor)
    table.columns = list(kept.values())
    return table


def _require_unrelated(cell: Cell) -> None:
    """A column that may be a term of the trades cannot just be left out."""
    word = letters(re.sub(r"\(.*\)", "", cell.text))
    if nearest := difflib.get_close_matches(word, HEADINGS, n=1, cutoff=0.85) or (word in _UNCLEAR and [word]):
        meant = _UNCLEAR.get(word) or HEADINGS[nearest[0]].replace("_", " ")
        cause = f"the heading {cell.quoted} is not understood. Head it {meant} if it is that, or list it in ignore"
        raise SheetError(cell, cause, "ignore")


class _Reader:
    """Reads the rows of one table."""

    def __init__(self, table: Table, reading: Reading, options: TradeSheetOptions) -> None:
        self._table, self._reading, self._options = table, reading, options
        self._columns = {column.heading.role or "": column for column in table.columns}
        self._has_signs = "notional" in self._columns and any(
            re.match(r"[-(]", cell.text) for cell in table.filled(self._columns["notional"])
        )
        self._numbers: dict[Cell, float] = {}
        general = reading.options
        converters: dict[tuple[str, ...], Callable[[list[units.Marked]], list[Decimal]]] = {
            ("attach_pct", "detach_pct"): lambda marked: units.strikes_pct(marked, general),
            ("running_bp",): units.coupons_bp,
            ("traded_upfront_pct", "quoted_upfront_pct"): lambda m: units.upfronts_pct(m, general, with_equity=False),
            ("traded_price", "quoted_price_pct", "strike_price_pct"): lambda marked: units.prices_pct(marked, general),
            ("quoted_spread_bp", "strike_bp"): lambda marked: _in_bp(marked, 5),
            ("price_bp",): lambda marked: _in_bp(marked, 2),
            ("volatility", "recovery", "loss_cap"): _shares,
        }
        for roles, convert in converters.items():  # The sizes of like numbers are judged together.
            given = [
                (c, one.heading.unit) for role in roles if (one := self._columns.get(role)) for c in table.filled(one)
            ]
            marked = [(reading.notation.number(cell), unit) for cell, unit in given if is_number(cell.text)]
            self._numbers |= {
                number.cell: float(value) for (number, _), value in zip(marked, convert(marked), strict=True)
            }

    def trade(self, row: Row) -> dict[str, Any]:
        cells = {role: one.of(row) for role, one in self._columns.items() if one.of(row).has_value}
        kind = self._type(cells, row)
        trade: dict[str, Any] = {"id": cells["id"].text} if "id" in cells else {}
        trade |= {"type": kind} | self._series(cells)
        for role, cell in cells.items():
            trade |= self._terms(role, cell, trade)
        if "maturity" not in trade:
            raise SheetError(row[0], "this trade has no maturity")
        if (
            "right" not in trade
            and kind.endswith("_option")
            and "type" in cells
            and read_heading(cells["type"].text).right
        ):
            trade["right"] = right_of(cells["type"])
        if kind == "nth_to_default" and "type" in cells and letters(cells["type"].text) in ("ftd", "firsttodefault"):
            trade.setdefault("rank", 1)
        if kind == "index" and (trade.get("attach_pct"), trade.get("detach_pct")) == (0, 100):
            del trade["attach_pct"], trade["detach_pct"]
        tags = trade_cells.items(cells["tags"]) if "tags" in cells else []
        tag_columns = [one for one in self._table.columns if one.heading.role == "tag_column" and one.of(row).has_value]
        tags += [f"{one.cell.text.lower()}={one.of(row).text}" for one in tag_columns]
        return trade | self._position(cells, kind, row) | ({"tags": tags} if tags else {})

    def _type(self, cells: dict[str, Cell], row: Row) -> str:
        given = cells.get("type")
        if given and (label := read_heading(given.text)).strikes:  # `Product` holds the tranche.
            cells.setdefault("tranche", cells.pop("type"))
            given = None
        elif given and label.is_known and label.index_name:
            cells.setdefault("index", cells.pop("type"))
            given = None
        said = given and trade_cells.word_in(
            given, TYPES, f"a type of trade. Write {listed(sorted(set(TYPES.values())), 12)}"
        )
        if said and said != "option":
            return said
        is_index = "tranche" in cells and read_heading(cells["tranche"].text).role == "index"
        is_tranche = "attach_pct" in cells or ("tranche" in cells and not is_index)
        if "rank" in cells and not said:
            return "nth_to_default"
        kind = "tranche" if is_tranche else "cds" if "name" in cells else "index"
        is_option = bool(said or cells.keys() & {"expiry", "right"})
        if kind == "index" and not (is_index or is_option):
            if "index" not in cells and self._columns.keys() & {"type", "tranche", "attach_pct", "name"}:
                raise SheetError(row[0], "nothing says what this trade is. Give it a type, or a tranche such as Index")
            self._reading.notes.add(row[0].sheet, "rows with neither a tranche nor a name were read as the index")
        return f"{kind}_option" if is_option else kind

    def _series(self, cells: dict[str, Cell]) -> dict[str, Any]:
        index, series = self._options.index, None
        if cell := cells.get("index"):
            index, series = index_and_series(cell)
            # A name of one's own stays as it is written, since it must match that of its markets.
            index = (
                cell.text
                if not find_family(index) and re.fullmatch(r"[\w.-]+", cell.text, re.ASCII)
                else index_key(index)
            )
        if "series" in cells:
            named, series = series, series_number(cells["series"])
            if named not in (None, series):
                raise SheetError(cells["series"], f"the series is {series}, and {cells['index'].quoted} names another")
        found = {"index": index, "series": self._options.series if series is None else series}
        return {name: value for name, value in found.items() if value is not None}

    def _terms(self, role: str, cell: Cell, trade: dict[str, Any]) -> dict[str, Any]:
        """The fields that one cell gives."""
        reading = self._reading
        match role:
            case "id" | "type" | "index" | "series" | "notional" | "side" | "tags" | "tag_column":
                return {}
            case "maturity" | "start" | "expiry":
                if is_number(cell.text) and not re.fullmatch(r"\d{5}|\d{8}", cell.text):
                    raise SheetError(cell, f"the {role} {cell.quoted} has no unit. Write a tenor such as 5Y, or a date")
                return {role: reading.term(cell, Heading(role))}
            case "trade_date":
                return {role: reading.notation.date(cell).isoformat()}
            case "tranche":
                return self._strikes(cell)
            case "strike":
                return self._strike(cell, trade)
            case "name":
                return {role: cell.text}
            case "names":
                return {role: trade_cells.items(cell)}
            case "right":
                return {role: right_of(cell)}
            case "method" | "exercise_on":
                return {role: re.sub(r"[ -]", "_", cell.text.lower())}
            case "knock_out":
                return {role: trade_cells.flag(cell)}
            case "rank" | "trigger_defaults" | "checks_per_period":
                return {role: self._whole(cell)}
            case "trigger_changes":
                pairs = (map(cell.holding, item.partition(":")[::2]) for item in trade_cells.items(cell))
                return {
                    role: [{"after": reading.term(a, Heading()), "trigger_defaults": self._whole(b)} for a, b in pairs]
                }
            case "running_bp" if cell.text.lower() in ("standard", "std"):
                return {role: "standard"}
        if cell not in self._numbers:
            raise SheetError(cell, f"{cell.quoted} is not a number")
        if role == "traded_price":
            return {"traded_upfront_pct": trade.get("traded_upfront_pct", round(100 - self._numbers[cell], 12))}
        return {role: self._numbers[cell]}

    def _whole(self, cell: Cell) -> int:
        number = self._reading.notation.number(cell)
        if number.unit or number.value != number.value.to_integral_value():
            raise SheetError(cell, f"{cell.quoted} is not a whole number")
        return int(number.value)

    def _strikes(self, cell: Cell) -> dict[str, Any]:
        label = read_heading(cell.text)
        if label.role == "index" or (label.is_index and not label.strikes):
            return {}
        if not label.strikes:
            raise not_a_tranche(cell)
        parts = (Cell(cell.sheet, cell.row, cell.column, text.replace(",", "."), typed=True) for text in label.strikes)
        low, high = units.strikes_pct(
            [(self._reading.notation.number(part), None) for part in parts], self._reading.options
        )
        return {"attach_pct": float(low), "detach_pct": float(high)}

    def _strike(self, cell: Cell, trade: dict[str, Any]) -> dict[str, Any]:
        """An index option's bare strike is in the form in which its index trades."""
        number, family = self._reading.notation.number(cell), find_family(trade.get("index"))
        unit = number.unit or self._columns["strike"].heading.unit
        by_price = trade["type"] == "index_option" and unit != "bp" and (family is None or family.quoted_as == "price")
        if by_price and family and 60 <= number.value <= 135:
            return {"strike_price_pct": float(number.value)}
        if unit == "percent" or (by_price and (family or 60 <= number.value <= 135)):
            raise SheetError(
                cell,
                f"the strike {cell.quoted} could be a spread or a price. "
                "Write bp after a spread, and put a price under Strike price",
            )
        return {"strike_bp": float(_in_bp([(number, unit)], 5)[0])}

    def _position(self, cells: dict[str, Cell], kind: str, row: Row) -> dict[str, Any]:
        for role in ("notional", "side"):
            if role in self._columns and role not in cells:
                raise SheetError(self._columns[role].of(row), f"the {role} is missing")
        size = self._notional(cells["notional"]) if "notional" in cells else None
        position: dict[str, Any] = {} if size is None else {"notional": abs(size)}
        cell = cells.get("side") or (cells.get("notional") if self._has_signs else None)
        if cell is None:
            self._reading.notes.add(row[0].sheet, "there is no Side column, so every trade buys protection, or is long")
            return position
        if "side" not in cells:
            word = "short" if (size or 0) < 0 else "long"
        elif (size or 0) < 0:
            raise SheetError(
                cells["notional"], "a negative notional beside a side could reverse it. Write it without its sign"
            )
        else:
            word = trade_cells.word_in(cell, SIDES, "a side. Write buy protection or sell protection")
        return position | {"side": self._side(word, kind, cell)}

    def _notional(self, cell: Cell) -> float:
        digits, multiple = trade_cells.split_amount(cell.text[:60]) or ("", None)
        if not is_number(digits) or (number := self._reading.notation.number(cell.holding(digits))).unit:
            raise SheetError(cell, f"{cell.quoted} is not a notional such as 10m, 500k or 10,000,000")
        return float(number.value * (multiple or MULTIPLES.get(self._columns["notional"].heading.measure or "") or 1))

    def _side(self, word: str, kind: str, cell: Cell) -> str:
        is_first = word in ("buy", "long", "buy_protection")
        if kind in _HELD_TYPES:
            if word.endswith("_protection") and letters(cell.text) != letters(word):
                raise SheetError(cell, f"a bond or an option is held long or short, and this is {cell.quoted}")
            return word if word.endswith("_protection") else "long" if is_first else "short"
        of_protection = "side" in self._columns and "protection" in self._columns["side"].cell.text.lower()
        if word in ("long", "short") and not of_protection:
            if self._options.long_means is None:
                cause = f"{cell.quoted} does not say whether long means long protection or long risk"
                raise SheetError(cell, cause, "long_means", ("protection", "risk"))
            is_first = is_first == (self._options.long_means == "protection")
        elif word in ("buy", "sell") and not of_protection:
            self._reading.notes.add(cell.sheet, "buy and sell were read as buying and selling protection, not risk")
        return "buy_protection" if is_first else "sell_protection"


def _in_bp(marked: list[units.Marked], least: int) -> list[Decimal]:
    for number, stated in marked:
        if 0 < number.value < least and not (number.unit or stated):
            raise SheetError(number.cell, f"{number.cell.quoted} is small for basis points. Write bp or % after it")
    return [n.value.scaleb({"percent": 2, "decimal": 4}.get(n.unit or s or "", 0)) for n, s in marked]


def _shares(marked: list[units.Marked]) -> list[Decimal]:
    """As decimals. Up to 3, as in the API, a bare number is one; above that it can only be percent."""
    return [n.value.scaleb(-2 if "percent" in (n.unit, stated) or n.value > 3 else 0) for n, stated in marked]
