"""Cells that remember where they came from, so that every refusal can name one."""

from collections.abc import Sequence
from dataclasses import dataclass, field

MAX_CELLS = 300_000
MAX_COLUMNS = 500

_LONGEST_ECHO = 60
_MAX_NOTES = 50
_INVISIBLE = (0xAD, 0x200B, 0x200E, 0x200F, 0x2060, 0xFEFF)
_PLAIN = dict.fromkeys(_INVISIBLE, "") | {wide: chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)}
_NO_VALUE = {"", "-", "--", "–", "—", ".", "n/a", "na", "n.a.", "n.a", "#n/a", "#n/a n/a", "nan", "null", "none", "nq"}


@dataclass(frozen=True, slots=True)
class Cell:
    sheet: str
    """The file's name and, in a workbook, the sheet's. Empty for a text file sent without a name."""
    row: int
    column: int
    """Both count from one."""
    text: str
    typed: bool = False
    """A workbook's number or date, which `text` spells with a decimal point or in ISO form."""

    @property
    def address(self) -> str:
        letters, column = "", self.column
        while column:
            column, letter = divmod(column - 1, 26)
            letters = chr(ord("A") + letter) + letters
        return f"{letters}{self.row}"

    @property
    def place(self) -> str:
        return f"{self.sheet}, cell {self.address}" if self.sheet else f"cell {self.address}"

    @property
    def quoted(self) -> str:
        return repr(self.text if len(self.text) <= _LONGEST_ECHO else self.text[:_LONGEST_ECHO] + "…")

    @property
    def has_value(self) -> bool:
        """False for an empty cell, `n/a` and the like."""
        return self.text.lower() not in _NO_VALUE

    def holding(self, text: str) -> "Cell":
        """A part of this cell's text, at the same place."""
        return Cell(self.sheet, self.row, self.column, text.strip(), self.typed)


Row = list[Cell]


@dataclass(frozen=True)
class Sheet:
    name: str
    rows: list[Row]
    """Only those with something in them."""
    delimiter: str | None = None
    """None for a workbook's sheet."""


class SheetError(Exception):
    """A file cannot be read without guessing. `option` names the import option that would settle it."""

    def __init__(self, where: Cell | str, cause: str, option: str | None = None, choices: Sequence[str] = ()) -> None:
        place = where.place if isinstance(where, Cell) else where
        fix = f" Set {option} to {' or '.join(choices)}." if choices else ""
        self.message = f"{place}: {cause}.{fix}" if place else f"{cause[0].upper()}{cause[1:]}.{fix}"
        self.cell = where if isinstance(where, Cell) else None
        self.option = option
        self.choices = tuple(choices)
        super().__init__(self.message)


@dataclass
class Notes:
    """What was left out or taken for granted, for the reader of a preview."""

    _lines: dict[str, None] = field(default_factory=dict)

    def add(self, where: Cell | str, remark: str) -> None:
        place = where.place if isinstance(where, Cell) else where
        self._lines[f"{place}: {remark}." if place else f"{remark[0].upper()}{remark[1:]}."] = None

    def lines(self) -> list[str]:
        lines = list(self._lines)
        if len(lines) <= _MAX_NOTES:
            return lines
        # The last ones speak of whole markets, and matter more than one more skipped cell.
        return [*lines[: _MAX_NOTES - 10], f"({len(lines) - _MAX_NOTES} notes are left out here.)", *lines[-10:]]


def tidy(text: str) -> str:
    """Text with one plain space for each run of white space, no invisible marks, and no full-width ASCII."""
    if not text.isascii():
        text = text.translate(_PLAIN)
    return " ".join(text.split())
