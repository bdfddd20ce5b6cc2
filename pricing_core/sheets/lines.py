"""Facts outside tables: a label with its value, or a title such as `iTraxx Main S44 5Y 18-Feb-26 ref 53`."""

import re

from pricing_core.market.indices import find_series
from pricing_core.sheets.cells import Cell, Row
from pricing_core.sheets.headings import Heading, read_heading, take_tenor
from pricing_core.sheets.indices import take_index
from pricing_core.sheets.notation import is_date, is_number, is_quote
from pricing_core.sheets.tables import KEY_ROLES, Line

_FACT_ROLES = (*KEY_ROLES, "recovery", "pool_size", "convention", "index_curve", "calendar", "as_written")
_NUMBER = r"\d+(?:[.,]\d+)?"
_LEVEL = rf"({_NUMBER}(?: ?/ ?{_NUMBER})?(?: ?(?:bps?|%))?)"
_LABELLED = {
    "reference": re.compile(rf"(?:\bref(?:erence)?\b\.?(?: level| px| price| spread)?|\bvs\b\.?|@) ?[:=@]? ?{_LEVEL}"),
    "running": re.compile(rf"\b(?:coupon|cpn|running)\b ?[:=] ?{_LEVEL}"),
}
_RUNNING = (re.compile(rf"{_LEVEL} (?:coupon|cpn|running)\b"), re.compile(rf"\b(?:coupon|cpn|running) {_LEVEL}"))


def labelled_lines(filled: Row) -> list[Line]:
    """The facts in a row that holds nothing but labels and their values."""
    if len(filled) == 1:
        cell = filled[0]
        if read_heading(cell.text).is_tenor:
            return [Line("maturity", Heading("maturity"), cell)]
        filled = [cell.holding(part) for part in re.split(r"[:=]", cell.text, maxsplit=1)]
    if len(filled) == 3:
        return _annotated(*filled)
    if len(filled) % 2:
        return []
    if (
        len(filled) == 2
        and read_heading(filled[0].text).role in (None, "value")
        and not read_heading(filled[0].text).tenor
    ):
        turned = _line(filled[1], filled[0])
        if turned and turned.role in (*KEY_ROLES, "rate", "running", "recovery", "pool_size") and not _line(*filled):
            return [turned]
    found = [_line(label, value) for label, value in zip(filled[::2], filled[1::2], strict=True)]
    return [line for line in found if line] if all(found) else []


def _annotated(label: Cell, value: Cell, remark: Cell) -> list[Line]:
    """A label and its value, with their unit or a remark after them."""
    meant = read_heading(remark.text)
    if meant.unit in ("bp", "percent") and meant.is_known and is_number(value.text + remark.text):
        value = value.holding(value.text + remark.text)
    elif meant.is_known or any(map(str.isdigit, remark.text)) or not remark.has_value:
        return []
    line = _line(label, value)
    return (
        [line]
        if line and (line.role == "index" or any(map(str.isdigit, value.text))) and line.role != "maturity"
        else []
    )


def _line(label: Cell, value: Cell) -> Line | None:
    heading, own, text = read_heading(label.text), read_heading(value.text), value.text
    role, word = heading.role, label.text.lower().rstrip(": ")
    if word == "names":
        role, fits = "pool_size", is_number(text)
    elif word == "market source":
        role, fits = "source", True
    elif word == "end date" or (role == "value" and (heading.tenor or heading.strikes)):  # A report's, not a swap's.
        return None
    elif role == "value" and heading.measure in ("rate", "running"):
        role, fits = heading.measure, value.has_value and not own.is_known
    elif role == "value" or (role == "index" and is_quote(text)):
        role, fits = "reference", (heading.is_index or role == "index") and is_quote(text)
    elif role in ("index", "name", "ticker", "tranche"):
        is_named = own.is_known and own.index_name is not None and not (own.measure or own.side or own.strikes)
        role, fits = "index", is_named or (role == "index" and not own.is_known and value.has_value)
    elif role in ("maturity", "expiry"):
        fits = is_date(text) or is_number(text) or own.is_tenor
    elif role in ("quote_type", "convention") and own.names_a_form:
        role, fits = "quote_type", True
    elif role == "currency":
        fits = bool(re.fullmatch("[A-Za-z]{3}", text)) and (own.currency is not None or not own.is_known)
    elif role == "date":
        fits = any(map(str.isdigit, text)) and not own.is_known
    else:
        fits = role in _FACT_ROLES and value.has_value and not own.is_known
    return Line(role, heading, value) if fits and role else None


def title_lines(cell: Cell) -> dict[str, Line]:
    """The index, series, tenor, date, reference level and coupon that a line of free text mentions."""
    found: dict[str, str] = {}
    words, dates = cell.text[:300].lower().split(), []
    for length in (1, 3):
        for start in range(len(words)):
            if is_date(date := " ".join(words[start : start + length]).strip("()[],; ")):
                dates.append(date)
                words[start : start + length] = [""] * len(words[start : start + length])
    text = " ".join(filter(None, words))
    for role, pattern in (*_LABELLED.items(), *(("running", pattern) for pattern in _RUNNING)):
        if role not in found and (match := pattern.search(text)):
            found[role], text = match[1], text.replace(match[0], " ")
    tenor, text = take_tenor(re.sub(r"\b\d\d?:\d\d\S*", " ", text))
    index, series, text = take_index(text)
    if series is None and (match := re.search(r"\bs(?:eries)? ?(\d{1,3})\b", text)):
        series = int(match[1])
    listing = find_series(index, series)
    for end in listing.maturities.values() if listing else ():
        spellings = rf"\b(?:20[ -]?)?{end:%b}-?{end:%y}\b|{end.isoformat()}|\b20 {end:%b %Y}".lower()
        if not tenor and re.search(spellings, cell.text[:300].lower()):
            tenor = end.isoformat()
        dates = [date for date in dates if not re.search(spellings, date)]
    facts = {"index": index, "series": series, "date": next(iter(dates), None), "maturity": tenor} | found
    return {role: Line(role, Heading(role), cell.holding(str(fact))) for role, fact in facts.items() if fact}
