"""A market as a sheet that imports again unchanged, and rows as CSV or as a workbook."""

import csv
import io
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import Any, Literal

import openpyxl
from openpyxl.styles import Font

from pricing_core.sheets.cells import SheetError, listed, tidy
from pricing_core.sheets.contracts import differences
from pricing_core.sheets.entries import term_order
from pricing_core.sheets.headings import read_heading
from pricing_core.sheets.options import ImportOptions
from pricing_core.sheets.reader import Upload, read_files

XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"

Rows = list[Sequence[object]]
SheetFormat = Literal["csv", "xlsx"]

_LINES = {"index": "Index", "series": "Series", "date": "Date", "source": "Market source", "convention": "Convention"}
_LINES |= {"currency": "Currency", "calendar": "Calendar", "index_curve": "Index curve"}
_QUOTES = {
    "maturity": "Tenor",
    "attach_pct": "Attach (%)",
    "detach_pct": "Detach (%)",
    "upfront_pct": "Upfront (%)",
    "price_pct": "Price (%)",
    "spread_bp": "Par spread (bp)",
    "quoted_spread_bp": "Quoted spread (bp)",
    "running_bp": "Running (bp)",
    "bid_ask": "Bid-ask",
    "delta": "Delta",
}
_OPTIONS = {
    "expiry": "Expiry",
    "maturity": "Maturity",
    "strike_bp": "Strike (bp)",
    "strike_price_pct": "Strike price (%)",
    "right": "Right",
    "volatility": "Volatility (decimal)",
    "price_bp": "Premium (bp)",
    "bid_ask": "Bid-ask",
    "method": "Method",
    "running_bp": "Running (bp)",
}
_CURVES = {"zero_rates": "Zero rate (%)", "ois_rates": "OIS rate (%)", "discount_factors": "Discount factor"}
_NAME_FORMS = {
    "spreads_bp": "par spread (bp)",
    "quoted_spreads_bp": "quoted spread (bp)",
    "upfronts_pct": "upfront (%)",
    "prices_pct": "price (%)",
}
_DEFAULT = ("Default date", "Default recovery (%)")


def market_sheet(market: dict[str, Any], form: SheetFormat = "csv") -> tuple[bytes, str]:
    """The content and media type of a stored market's sheet.

    The sheet is read back before it is given out. Raises `SheetError` if that changes more than the source's blanks.
    """
    rows = [row for block in _blocks(market) if block for row in (*block, ())]
    content = as_csv(rows) if form == "csv" else as_workbook({"Market": rows})
    changed, lost = differences(market, read_files([Upload("", content)], ImportOptions()).drafts[0].document)
    if altered := [change.what for change in (*lost, *changed) if change.what != "the source"]:
        raise SheetError("", f"a sheet cannot hold {listed(altered, 3)} exactly. Download the market as JSON")
    return content, "text/csv" if form == "csv" else XLSX


def as_csv(rows: Rows) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(map(_text, row) for row in rows)
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")  # Excel needs the mark.


def as_workbook(sheets: dict[str, Rows]) -> bytes:
    book = openpyxl.Workbook()
    book.remove(book.worksheets[0])
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for number, row in enumerate(rows, start=1):
            for column, value in enumerate(row, start=1):
                # A workbook keeps 15 digits, so a longer number goes in as text.
                is_long = isinstance(value, float | Decimal) and Decimal(f"{float(value):.15g}") != Decimal(str(value))
                cell = sheet.cell(number, column, _text(value) if is_long else value)
                if isinstance(value, str):  # As text, it becomes neither a formula nor, when retyped, a date.
                    cell.data_type, cell.number_format = "s", "@"
                if number > 1 and not rows[number - 2]:
                    cell.font = Font(bold=True)
        for letter in "ABCDEFGHIJKL":
            sheet.column_dimensions[letter].width = 18
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def _text(value: object) -> str:
    if isinstance(value, float | Decimal):
        number = Decimal(str(value)).normalize()
        return f"{number:f}" if number.adjusted() > -10 else f"{number:e}"
    text = "" if value is None else str(value)
    return f"'{text}" if isinstance(value, str) and text.startswith(("=", "+", "-", "@")) else text


def _percent(share: float) -> Decimal:
    return Decimal(repr(share)).scaleb(2)


def _table(headings: dict[str, str], records: Sequence[dict[str, Any]]) -> Rows:
    fields = [field for field in headings if any(record.get(field) is not None for record in records)]
    return (
        [[headings[field] for field in fields], *([record.get(field) for field in fields] for record in records)]
        if records
        else []
    )


def _blocks(market: dict[str, Any]) -> Iterator[Rows]:
    pool, discount = market.get("pool", {}), market["discount"]
    facts = market | ({"calendar": "; ".join(market["calendar"]) or "weekends"} if "calendar" in market else {})
    facts |= {"source": "".join(filter(str.isprintable, tidy(market.get("source", "")))) or None}
    lines: Rows = [("Read as written", "yes")]
    lines += [(label, facts[field]) for field, label in _LINES.items() if facts.get(field) is not None]
    lines += [("Pool size", pool["size"])] if "size" in pool else []
    lines += [("Recovery (%)", _percent(pool["recovery"]))] if "recovery" in pool else []
    lines += [("Rate (%)", _percent(discount["rate"]))] if "rate" in discount else []
    yield lines
    index = [quote | {"attach_pct": "Index"} for quote in market.get("index_quotes", ())]
    tranches = market.get("tranche_quotes", ())
    yield _table(_QUOTES | ({} if tranches else {"attach_pct": "Tranche"}), [*index, *tranches])
    yield _table(_OPTIONS, market.get("option_quotes", ()))
    for curve, heading in _CURVES.items():
        points = sorted(discount.get(curve, {}).items(), key=lambda point: term_order(point[0]))
        scaled = [(term, value if curve == "discount_factors" else _percent(value)) for term, value in points]
        yield [("Maturity", heading), *scaled] if points else []
    defaults = [(default["date"], _percent(default["recovery"])) for default in pool.get("defaults", ())]
    yield [_DEFAULT, *defaults] if defaults else []
    yield _names(pool.get("names", []))


def _names(names: list[dict[str, Any]]) -> Rows:
    """With tenors across, unless some quote is for a date, which cannot be part of a heading."""
    terms = sorted({term for name in names for form in _NAME_FORMS for term in name.get(form, ())}, key=term_order)
    is_wide = all(read_heading(term).tenor == term for term in terms)
    headings = {"name": "Name", "recovery": "Recovery (%)", "weight": "Weight", "sector": "Sector"}
    headings |= {"leverage": "Leverage", "date": _DEFAULT[0], "realised": _DEFAULT[1], "running_bp": "Running (bp)"}
    if is_wide:
        headings |= {f"{term} {form}": f"{term} {words}" for form, words in _NAME_FORMS.items() for term in terms}
    else:
        headings |= {"term": "Maturity"} | {form: words.capitalize() for form, words in _NAME_FORMS.items()}
    records = []
    for name in names:
        record = {field: value for field, value in name.items() if field not in _NAME_FORMS}
        record["recovery"] = _percent(name["recovery"])
        if default := name.get("default"):
            record |= {"date": default["date"], "realised": _percent(default["recovery"])}
        quotes = [(form, term, value) for form in _NAME_FORMS for term, value in name.get(form, {}).items()]
        if is_wide or not quotes:
            records.append(record | {f"{term} {form}": value for form, term, value in quotes})
        else:
            records += [record | {"term": term, form: value} for form, term, value in quotes]
    return _table(headings, records)
