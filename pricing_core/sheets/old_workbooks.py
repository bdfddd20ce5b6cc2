"""xls workbooks, the format of Excel before 2007."""

import io
from typing import Any

import xlrd

from pricing_core.sheets.cells import MAX_CELLS, Cell, Notes, Sheet, SheetError
from pricing_core.sheets.workbooks import chosen_titles, sheet_name, spelt

OLD_EXCEL_SIGNATURE = b"\xd0\xcf\x11\xe0"


def read_old_workbook(name: str, content: bytes, only: str | None, notes: Notes) -> list[Sheet]:
    try:
        with xlrd.open_workbook(
            file_contents=content, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
        ) as book:
            titles = chosen_titles(name, {sheet.name: not sheet.visibility for sheet in book.sheets()}, only, notes)
            sheets = [book.sheet_by_name(title) for title in titles]
            if sum(sheet.row_len(number) for sheet in sheets for number in range(sheet.nrows)) > MAX_CELLS:
                raise SheetError(name, f"a workbook can span at most {MAX_CELLS:,} cells")
            return [_sheet(sheet_name(name, sheet.name), sheet, book) for sheet in sheets]
    except SheetError:
        raise
    except Exception:  # xlrd raises many unrelated types for a damaged file
        cause = (
            "the file has a password, is damaged, or is another kind of Office file. Save it as plain xlsx or as CSV"
        )
        raise SheetError(name, cause) from None


def _sheet(name: str, sheet: Any, book: Any) -> Sheet:
    rows = (
        [Cell(name, number + 1, column, *_spelt(cell, book)) for column, cell in enumerate(sheet.row(number), start=1)]
        for number in range(sheet.nrows)
    )
    return Sheet(name, [row for row in rows if any(cell.text for cell in row)], title=sheet.name)


def _spelt(cell: Any, book: Any) -> tuple[str, bool]:
    if cell.ctype == xlrd.XL_CELL_DATE:
        return spelt(xlrd.xldate_as_datetime(cell.value, book.datemode), "")
    if cell.ctype == xlrd.XL_CELL_NUMBER:
        style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return spelt(cell.value, (style and style.format_str) or "")
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code[cell.value], False
    return spelt(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value, "")
