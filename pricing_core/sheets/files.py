"""From a file's bytes to sheets of cells, whatever its kind."""

from collections.abc import Callable
from typing import NamedTuple

from pricing_core.sheets.cells import Notes, Sheet, SheetError
from pricing_core.sheets.old_workbooks import OLD_EXCEL_SIGNATURE, read_old_workbook
from pricing_core.sheets.text_files import read_text
from pricing_core.sheets.workbooks import ZIP_SIGNATURE, read_workbook


class Upload(NamedTuple):
    name: str
    content: bytes


def read_sheets(
    upload: Upload,
    encoding: str | None,
    only: str | None,
    notes: Notes,
    is_heading: Callable[[str], bool] | None = None,
) -> list[Sheet]:
    """`is_heading` knows the headings that show a text file's delimiter, if they are not those of markets."""
    name, content = upload
    if not content.strip():
        raise SheetError(name, "the file is empty")
    if content.startswith(OLD_EXCEL_SIGNATURE):
        return read_old_workbook(name, content, only, notes)
    if content.startswith(ZIP_SIGNATURE):
        return read_workbook(name, content, only, notes)
    return [read_text(name, content, encoding, notes, is_heading)]
