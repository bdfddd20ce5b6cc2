"""Numbers and dates as people write them. How one cell is written may settle how another is read; nothing else does."""

import datetime as dt
import re
from collections.abc import Sequence
from decimal import Decimal
from functools import cached_property, lru_cache
from typing import NamedTuple

from pricing_core.sheets.cells import Cell, SheetError
from pricing_core.sheets.options import ImportOptions, Unit

_NUMBER = re.compile(
    r"(?P<sign>[-+−–]?) ?(?P<digits>\d[\d.,'’ ]{0,40}?|[.,]\d{1,30})(?P<exponent>e\+?\d{1,2}|e-\d{1,3})?"
    r" ?(?P<unit>%|pct|bps?\.?|(?:% ?|pts? |points )?(?:upfront|p?uf)|pts?\.?|points?)?",
    re.IGNORECASE | re.ASCII,
)
_WRITTEN = {
    "point": re.compile(r"(?:\d+|[1-9]\d{0,2}(?:[,'’ ]\d{3})+)(?:\.\d*)?|\.\d+"),
    "comma": re.compile(r"(?:\d+|[1-9]\d{0,2}(?:[.'’ ]\d{3})+)(?:,\d*)?|,\d+"),
}
_TIME = re.compile(r"[ T]\d\d?:\d\d(:\d\d(\.\d+)?)? ?([ap]m)? ?(z|utc|[-+]\d\d:?\d\d)?$", re.IGNORECASE)
_YEAR_FIRST = re.compile(r"(\d{4})([-/.]?)(\d\d?)\2(\d\d?)", re.ASCII)
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)", re.ASCII)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")
_DAY_THEN_MONTH = re.compile(r"(?P<day>\d\d?)(?:st|nd|rd|th)?[-/. ]*(?P<month>[a-z]{3,9})[-/., ]*(?P<year>\d{4}|\d\d)")
_MONTH_THEN_DAY = re.compile(r"(?P<month>[a-z]{3,9})[-/. ]*(?P<day>\d\d?)(?:st|nd|rd|th)?[-/, ]+(?P<year>\d{4}|\d\d)")
_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905


class Number(NamedTuple):
    value: Decimal
    unit: Unit | None
    """The cell's own `%` or `bp`."""
    cell: Cell
    in_points: bool = False
    """Whether the percent is written as `pts` or `upfront`, which no spread is."""


def _number_parts(text: str) -> re.Match[str] | None:
    bracketed = re.fullmatch(r"\((.*)\) ?(%?)", text)
    return _NUMBER.fullmatch(f"-{bracketed[1]}{bracketed[2]}" if bracketed else text)


def _marks(digits: str) -> list[str]:
    """The decimal marks under which these digits make a number."""
    return [mark for mark, pattern in _WRITTEN.items() if pattern.fullmatch(digits.strip())]


@lru_cache(maxsize=8192)
def is_number(text: str) -> bool:
    parts = _number_parts(text)
    return parts is not None and bool(_marks(parts["digits"]))


def month_number(word: str) -> int | None:
    return next((number for number, name in enumerate(_MONTHS, 1) if len(word) > 2 and name.startswith(word)), None)


def is_quote(text: str) -> bool:
    """Whether this is a number, or several as in `41/43` and `10.25 + 500`."""
    return is_number(text) or (not is_date(text) and all(map(is_number, re.split(r"(?<=.) ?[/+] ?", text))))


@lru_cache(maxsize=8192)
def is_date(text: str) -> bool:
    text = _bare_date(text)
    named = _DAY_THEN_MONTH.fullmatch(text) or _MONTH_THEN_DAY.fullmatch(text)
    year_first = _YEAR_FIRST.fullmatch(text)
    if year_first and (year_first[2] or len(text) == 8):
        return True
    return bool(_YEAR_LAST.fullmatch(text) or (named and month_number(named["month"])))


def _bare_date(text: str) -> str:
    return _WEEKDAY.sub("", _TIME.sub("", text).lower())


class Notation:
    """Reads the numbers and dates of one sheet, with `cells` as the evidence of how they are written."""

    def __init__(self, cells: Sequence[Cell], delimiter: str | None, options: ImportOptions) -> None:
        distinct = {cell.text: cell for cell in reversed(cells) if not cell.typed}
        written = (cell for cell in distinct.values() if any(map(str.isdigit, cell.text)))
        self._cells = sorted(written, key=lambda cell: (cell.row, cell.column))
        self._delimiter = delimiter
        self._options = options
        self._dates: dict[str, dt.date] = {}

    def number(self, cell: Cell) -> Number:
        parts = _number_parts(cell.text)
        marks = _marks(parts["digits"]) if parts else []
        if parts is None or not marks:
            what = "an error left by the spreadsheet" if cell.text.startswith("#") else "not a number"
            raise SheetError(cell, f"{cell.quoted} is {what}" if cell.text else "a number is missing")
        digits = parts["digits"]
        mark = self._decimal_mark(cell, marks) if re.search("[.,]", digits) and not cell.typed else "point"
        plain = re.sub(r"[^\d.]", "", digits) if mark == "point" else re.sub(r"[^\d,]", "", digits).replace(",", ".")
        value = Decimal(plain + (parts["exponent"] or ""))
        suffix = (parts["unit"] or "").lower()
        unit: Unit | None = None if not suffix else "bp" if suffix.startswith("bp") else "percent"
        in_points = unit == "percent" and suffix not in ("%", "pct")
        return Number(value if parts["sign"] in ("", "+") else -value, unit, cell, in_points)

    def date(self, cell: Cell) -> dt.date:
        if cell.text not in self._dates:
            self._dates[cell.text] = self._date(cell)
        return self._dates[cell.text]

    def _date(self, cell: Cell) -> dt.date:
        text = _bare_date(cell.text)
        if not is_date(text):
            cause = f"{cell.quoted} is not a date" if text else "the date is missing"
            if re.fullmatch(r"[2-7]\d{4}([.,]\d+)?", text):
                cause = f"{cell.quoted} looks like a spreadsheet's day count, which depends on its date system"
            raise SheetError(cell, f"{cause}. Write it like 2007-01-30")
        if match := _YEAR_FIRST.fullmatch(text):
            year, month, day = int(match[1]), int(match[3]), int(match[4])
        elif match := _YEAR_LAST.fullmatch(text):
            day, month, year = int(match[1]), int(match[3]), int(match[4])
            if day != month and self._date_order(cell, day, month) == "month_first":
                day, month = month, day
        else:
            match = _DAY_THEN_MONTH.fullmatch(text) or _MONTH_THEN_DAY.fullmatch(text)
            assert match is not None
            year, month, day = int(match["year"]), month_number(match["month"]) or 0, int(match["day"])
        try:
            return dt.date(year if year > 99 else year + (1900 if year >= 90 else 2000), month, day)
        except ValueError:
            raise SheetError(cell, f"{cell.quoted} is not a day of the calendar") from None

    def _decimal_mark(self, cell: Cell, possible: list[str]) -> str:
        if chosen := self._options.decimal_mark:
            if chosen not in possible:
                raise SheetError(cell, f"{cell.quoted} is not a number with a decimal {chosen}", "decimal_mark")
            return chosen
        shown = self._marks_shown
        if len(shown) > 1:
            point, comma = shown["point"], shown["comma"]
            raise SheetError(
                comma, f"{comma.quoted} has a decimal comma, but {point.quoted} in {point.address} has a decimal point"
            )
        if len(possible) == 1:
            return possible[0]
        if shown:
            return next(iter(shown))
        if self._delimiter == "," and "," not in cell.text:
            return "point"
        cause = f"in {cell.quoted} the mark could be a decimal mark or a thousands separator"
        raise SheetError(cell, cause, "decimal_mark", ("point", "comma"))

    @cached_property
    def _marks_shown(self) -> dict[str, Cell]:
        shown: dict[str, Cell] = {}
        for cell in self._cells:
            for piece in re.split(r" ?[/+] ?", cell.text):
                if (parts := _number_parts(piece)) and len(marks := _marks(parts["digits"])) == 1:
                    shown.setdefault(marks[0], cell)
        return shown

    def _date_order(self, cell: Cell, first: int, second: int) -> str:
        if self._options.date_order:
            return self._options.date_order
        shown = self._orders_shown
        if len(shown) > 1:
            day, month = shown["day_first"], shown["month_first"]
            raise SheetError(
                month, f"{month.quoted} has the month first, but {day.quoted} in {day.address} has the day first"
            )
        if max(first, second) > 12:
            return "day_first" if first > 12 else "month_first"
        if shown:
            return next(iter(shown))
        cause = f"{cell.quoted} could have the day or the month first"
        raise SheetError(cell, cause, "date_order", ("day_first", "month_first"))

    @cached_property
    def _orders_shown(self) -> dict[str, Cell]:
        shown: dict[str, Cell] = {}
        for cell in self._cells:
            match = _YEAR_LAST.fullmatch(_bare_date(cell.text))
            if match and (int(match[1]) > 12) != (int(match[3]) > 12):
                shown.setdefault("day_first" if int(match[1]) > 12 else "month_first", cell)
        return shown
