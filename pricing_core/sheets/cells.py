"""Cells that remember where they came from, so that every refusal can name one."""

from collections.abc import Sequence
from dataclasses import dataclass, field

MAX_CELLS = 600_000
MAX_COLUMNS = 500

_LONGEST_ECHO = 60
_MAX_NOTES = 50
_INVISIBLE = (0xAD, 0x200B, 0x200E, 0x200F, 0x2060, 0xFEFF)
_PLAIN = dict.fromkeys(_INVISIBLE, "") | {wide: chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)}
_NO_VALUE = {"", "-", "--", "–", "—", ".", "n/a", "na", "n.a.", "n.a", "#n/a", "#n/a n/a", "nan", "null", "none", "nq"}
_NO_VALUE |= {"#n/a field not applicable", "#n/a invalid security", "#n/a review", "<na>", "nat"}


@dataclass(frozen=True, slots=True)
class Cell:
    sheet: str
    """The file's name and, in a workbook, the sheet's. Empty for a text file sent without a name."""
    row: int
    column: int
    """Both count from one. A whole line of a pasted run has column zero."""
    text: str
    typed: bool = False
    """A workbook's number or date, which `text` spells with a decimal point or in ISO form."""

    @property
    def address(self) -> str:
        letters, column = "", self.column
        while column:
            column, letter = divmod(column - 1, 26)
            letters = chr(ord("A") + letter) + letters
        return f"{letters or 'line '}{self.row}"

    @property
    def place(self) -> str:
        place = f"cell {self.address}" if self.column else self.address
        return f"{self.sheet}, {place}" if self.sheet else place

    @property
    def quoted(self) -> str:
        return repr(self.text if len(self.text) <= _LONGEST_ECHO else self.text[:_LONGEST_ECHO] + "…")

    @property
    def handle(self) -> str:
        """What names this heading in a list with commas."""
        return self.text if self.text and "," not in self.text else f"column {self.address}"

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
    """None for a workbook's sheet, and a space for text that is aligned with blanks."""
    title: str | None = None
    """A workbook's own name for it."""
    is_run: bool = False
    """Whether it is a dealer's run, with one cell for each line."""


class SheetError(Exception):
    """A file cannot be read without guessing. `option` names the import option that would settle it.

    `meanwhile` is an answer, by default the first choice, under which reading can go on to find the other questions.
    """

    def __init__(
        self,
        where: Cell | str,
        cause: str,
        option: str | None = None,
        choices: Sequence[str] = (),
        *,
        meanwhile: str | None = None,
    ) -> None:
        place = where.place if isinstance(where, Cell) else where
        fix = f" Set {option} to {' or '.join(choices)}." if choices else ""
        self.message = f"{place}: {cause}.{fix}" if place else f"{cause[0].upper()}{cause[1:]}.{fix}"
        self.cell = where if isinstance(where, Cell) else None
        self.option = option
        self.choices = tuple(choices)
        self.meanwhile = meanwhile or next(iter(choices), None)
        self.others: list[SheetError] = []
        """The further questions about the same files."""
        self.missing: dict[str, str] = {}
        """What the files would still lack once every question is answered."""
        super().__init__(self.message)

    def __str__(self) -> str:
        return " ".join(error.message for error in (self, *self.others))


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


def listed(items: Sequence[object], most: int = 8) -> str:
    """Items for a message, as `a, b and c`."""
    texts = [*map(str, items[:most]), *([f"{len(items) - most} more"] if len(items) > most else [])]
    return " and ".join(filter(None, (", ".join(texts[:-1]), texts[-1])))
