"""Small helpers for the tests of spreadsheets."""

import io
import textwrap
from pathlib import Path

import openpyxl
import pytest

from pricing_core.sheets.cells import SheetError
from pricing_core.sheets.options import ImportOptions
from pricing_core.sheets.reader import Upload, read_files

FILES = Path(__file__).parents[1] / "data" / "sheets"
DEFAULTS = {"index": "test", "series": 1, "date": "2007-01-30", "rate": 0.05, "pool_size": 125, "recovery": 0.4}


def understand(*files, **options):
    """Read text or bytes. Options not given take `DEFAULTS`, and None removes one."""
    contents = [textwrap.dedent(file).lstrip("\n").encode() if isinstance(file, str) else file for file in files]
    return read_files([Upload("", content) for content in contents], ImportOptions(**DEFAULTS | options))


def market(*files, **options):
    (draft,) = understand(*files, **options).drafts
    assert draft.missing == {}
    return draft.document


def refusal(*files, **options):
    with pytest.raises(SheetError) as caught:
        understand(*files, **options)
    return caught.value


def workbook(**sheets):
    """An xlsx file. A cell is a value, or a value and its number format."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for number, row in enumerate(rows, start=1):
            for column, cell in enumerate(row, start=1):
                value, style = cell if isinstance(cell, tuple) else (cell, None)
                written = sheet.cell(number, column, value)
                if style:
                    written.number_format = style
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()
