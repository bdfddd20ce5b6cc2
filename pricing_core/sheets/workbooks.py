"""xlsx workbooks. A cell keeps what its number format says about its unit."""

import contextlib
import datetime as dt
import io
import itertools
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

import openpyxl

from pricing_core.sheets.cells import MAX_CELLS, MAX_COLUMNS, Cell, Notes, Row, Sheet, SheetError, tidy

ZIP_SIGNATURE = b"PK\x03\x04"

# A small file can unpack to gigabytes, and each XML element then costs a few hundred bytes.
_MAX_UNPACKED_BYTES = 32 << 20
_MAX_MARKUP = 1_200_000
_MAX_STYLE_MARKUP = 150_000
_MAX_SHEETS = 100
_MAX_VISITS = 3_000_000
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_LITERALS = re.compile(r'"[^"]*"|\\.')


def read_workbook(name: str, content: bytes, only: str | None, notes: Notes) -> list[Sheet]:
    try:
        has_formulas = _inspect(name, content)
        with warnings.catch_warnings(action="ignore"), _opened(content, values=True) as book:
            visible = {sheet.title: sheet.sheet_state == "visible" for sheet in book.worksheets}
            titles = chosen_titles(name, visible, only, notes)
            budget = _Budget(name)
            sheets = [_sheet(name, book[title], budget) for title in titles]
            if has_formulas:
                with _opened(content, values=False) as formulas:
                    for title, sheet in zip(titles, sheets, strict=True):
                        _require_results(sheet.name, book[title], formulas[title])
            return sheets
    except SheetError:
        raise
    except Exception:  # openpyxl and zipfile raise a dozen unrelated types for a damaged file
        raise SheetError(name, "the file is a zip archive, but not a readable xlsx workbook") from None


class _Budget:
    """Bounds the cells kept, and the empty ones walked over on the way to a distant one."""

    def __init__(self, name: str) -> None:
        self._name, self._kept, self._visited = name, 0, 0

    def spend(self, kept: int, visited: int) -> None:
        self._kept += kept
        self._visited += visited + 1
        if self._kept > MAX_CELLS or self._visited > _MAX_VISITS:
            raise SheetError(self._name, f"a workbook can span at most {MAX_CELLS:,} cells")


def _inspect(name: str, content: bytes) -> bool:
    """Refuse a workbook that is too large once unpacked. Returns whether it has formulas."""
    too_large = SheetError(name, "the workbook is too large once unpacked. Copy the quotes into a new one")
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
        if sum(member.file_size for member in members) > _MAX_UNPACKED_BYTES or len(members) > 2_000:
            raise too_large
        markup, has_formulas = 0, False
        for member in members:
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise zipfile.BadZipFile
            with archive.open(member) as stream:
                part = stream.read(member.file_size)
            count = part.count(b"<") + part.count(b"/>") + part.count(b"=") // 4
            is_cells = re.search(rb"<(\w+:)?(worksheet|sst)\b", part[:500]) is not None
            is_xml = part.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \r\n\t").startswith(b"<")
            markup += count if is_xml else 0
            if markup > _MAX_MARKUP or (is_xml and not is_cells and count > _MAX_STYLE_MARKUP):
                raise too_large
            if b"<!ENTITY" in part.replace(b"\0", b""):
                raise zipfile.BadZipFile
            has_formulas |= is_cells and _FORMULA.search(part) is not None
    return has_formulas


@contextlib.contextmanager
def _opened(content: bytes, *, values: bool) -> Iterator[Any]:
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values, keep_links=False)
    with contextlib.closing(book):
        yield book


def chosen_titles(name: str, visible: dict[str, bool], only: str | None, notes: Notes) -> list[str]:
    """The sheets to read, of those that a workbook has and shows or hides."""
    if len(visible) > _MAX_SHEETS:
        raise SheetError(name, f"a workbook can have at most {_MAX_SHEETS} sheets")
    if only is not None:
        if chosen := [title for title in visible if title.casefold() == only.casefold()]:
            return chosen
        raise SheetError(name, f"there is no sheet {only!r}", "sheet", list(visible))
    for title in visible:
        if not visible[title]:
            notes.add(name, f"the hidden sheet {title!r} was left out")
    return [title for title in visible if visible[title]]


def sheet_name(file: str, title: str) -> str:
    return f"{file}, sheet {title}" if file else f"sheet {title}"


def _lines(worksheet: Any) -> Any:
    worksheet.reset_dimensions()  # Some programs declare a smaller range than they fill.
    return worksheet.iter_rows()


def _sheet(file: str, worksheet: Any, budget: _Budget) -> Sheet:
    name = sheet_name(file, worksheet.title)
    rows: list[Row] = []
    for number, line in enumerate(_lines(worksheet), start=1):
        width = max((column for column, cell in enumerate(line, start=1) if cell.value is not None), default=0)
        if width > MAX_COLUMNS:
            raise SheetError(Cell(name, number, width, ""), f"a sheet can have at most {MAX_COLUMNS} columns")
        budget.spend(width, len(line))
        row = [
            Cell(name, number, column, *spelt(cell.value, cell.number_format or ""))
            for column, cell in enumerate(line[:width], start=1)
        ]
        if any(cell.text for cell in row):
            rows.append(row)
    return Sheet(name, rows, title=worksheet.title)


def spelt(value: object, style: str) -> tuple[str, bool]:
    """The text of a value in a number format, and whether the workbook holds it as a number or date."""
    if isinstance(value, dt.date):
        return value.strftime("%Y-%m-%d"), True
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else unicodedata.normalize("NFC", tidy(str(value))), False
    number = Decimal(f"{value:.15g}")
    if "%" in _LITERALS.sub("", style):
        return f"{number.scaleb(2):f}%", True
    shown = "".join(_LITERALS.findall(style)).replace("\\", "").lower()
    return f"{number:f}{next((unit for unit in ('%', 'bp', 'pt') if unit in shown), '')}", True


def _require_results(name: str, values: Any, formulas: Any) -> None:
    """A formula that was never calculated reads as an empty cell, which would pass for a missing quote."""
    for number, lines in enumerate(zip(_lines(values), _lines(formulas), strict=False), start=1):
        for column, value, formula in zip(itertools.count(1), *lines, strict=False):
            if formula.data_type == "f" and value.value is None and value.data_type == "n":
                raise SheetError(
                    Cell(name, number, column, ""),
                    "the formula has no saved result. Open the workbook in a spreadsheet program and save it again",
                )
