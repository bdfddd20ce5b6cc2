"""Files to fill in. They describe one market of the index `example`, so importing them replaces nothing real."""

import csv
import io
from typing import Literal

import openpyxl
from openpyxl.styles import Font

TemplateName = Literal["quotes.csv", "constituents.csv", "rates.csv", "market.xlsx"]
XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"

_Rows = list[tuple[object, ...]]
_KEY: _Rows = [("Index", "example"), ("Series", 1), ("Date", "2026-01-15")]
_SECTORS = ("Autos", "Consumer", "Energy", "Financials", "Telecoms")


def _constituent(number: int) -> tuple[object, ...]:
    level = 0.4 + 1.2 * number / 125
    return f"Name {number:03}", _SECTORS[number % 5], "40%", *(round(level * mean, 1) for mean in (36, 55, 73))


_SHEETS: dict[str, _Rows] = {
    "quotes": [
        ("Made-up quotes: replace them with yours",),
        *_KEY,
        ("Pool size", 125),
        ("Recovery", "40%"),
        ("Rate", "2.5%"),
        (),
        ("Tenor", "Tranche", "Upfront (%)", "Spread (bp)", "Running (bp)", "Bid-ask"),
        ("3Y", "Index", None, 36, None, 1),
        ("5Y", "Index", None, 55, None, 0.5),
        ("5Y", "0-3%", 33.5, None, 100, 0.5),
        ("5Y", "3-6%", 6.25, None, 100, 0.25),
        ("5Y", "6-12%", None, 105, None, 4),
        ("5Y", "12-100%", None, 19.5, None, 1),
    ],
    "constituents": [
        ("Made-up names and spreads: replace them with yours",),
        *_KEY,
        (),
        ("Name", "Sector", "Recovery", "3Y (bp)", "5Y (bp)", "7Y (bp)"),
        *map(_constituent, range(1, 126)),
    ],
    "rates": [
        ("Made-up rates: replace them with yours",),
        *_KEY,
        (),
        ("Tenor", "OIS rate (%)"),
        *zip(("6M", "1Y", "2Y", "3Y", "5Y", "7Y", "10Y"), (2.05, 2.1, 2.2, 2.3, 2.45, 2.6, 2.8), strict=True),
    ],
}


def template(name: TemplateName) -> tuple[bytes, str]:
    """A template's content and media type."""
    if name == "market.xlsx":
        return _workbook(), XLSX
    text = io.StringIO()
    csv.writer(text).writerows(_SHEETS[name.removesuffix(".csv")])
    return text.getvalue().encode(), "text/csv"


def _workbook() -> bytes:
    book = openpyxl.Workbook()
    book.remove(book.worksheets[0])
    for title, rows in _SHEETS.items():
        sheet = book.create_sheet(title.capitalize())
        for row in rows:
            sheet.append(row)
        header = rows.index(()) + 2
        for cell in sheet[header]:
            cell.font = Font(bold=True)
        for letter in "ABCDEF":
            sheet.column_dimensions[letter].width = 15
        if title == "quotes":  # Formatted as text, a tranche typed as 3-6 does not become a date.
            for number in range(header + 1, header + 60):
                sheet.cell(number, 2).number_format = "@"
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()
