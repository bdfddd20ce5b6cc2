"""Delimited text, in whatever encoding and with whatever delimiter a spreadsheet saved it."""

import codecs
import csv
import io
import itertools
import re
import unicodedata
from collections.abc import Callable

from pricing_core.sheets.cells import MAX_CELLS, Cell, Notes, Row, Sheet, SheetError, tidy
from pricing_core.sheets.headings import read_heading
from pricing_core.sheets.runs import is_run

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = ",;\t|"
_DECLARED_DELIMITER = re.compile(r'"?sep=([,;\t|])"?[,;\t]*(?=[\r\n])', re.IGNORECASE)
_KEPT_AS_TEXT = re.compile(r'="(.*)"')
_CONTROLS = re.compile(r"[\x00-\x08\x0e-\x1f\ud800-\udfff]")
# What other code pages look like when read as Western European: runs of accents, or signs inside words.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f\xa0]{3}|[ƒ„…†‡ˆ‰‹›˜¡¢¤¥¦§¨¬¯±³¶¸¹¼½¾¿×÷ÐðÞþ]|[A-Za-z][‚£”“][a-z]|£[a-zó]")
_LINES_TO_SNIFF = 60


def read_text(
    name: str, content: bytes, encoding: str | None, notes: Notes, is_heading: Callable[[str], bool] | None
) -> Sheet:
    text = unicodedata.normalize("NFC", _decode(name, content, encoding, notes)).rstrip("\x1a\x00")
    if control := _CONTROLS.search(text):
        line = len(text[: control.end()].splitlines())
        raise SheetError(name, f"line {line} has a control character, so this is neither a text file nor a workbook")
    if text.lstrip().startswith(("{", "[{", "<")):
        raise SheetError(
            name, "this looks like JSON, XML or HTML, and only CSV, xlsx, xls and pasted runs are read here"
        )
    if declared := _DECLARED_DELIMITER.match(text):
        delimiter, text = declared[1], text[declared.end() :]
    else:
        found = {
            candidate: _headings_found(text, candidate, is_heading or _is_market_heading) for candidate in _DELIMITERS
        }
        delimiter = max(found, key=found.__getitem__)
        if found[delimiter] < 2 and not is_heading and is_run(text):
            return Sheet(name, _whole_lines(name, text), " ", is_run=True)
        if not any(candidate in text for candidate in _DELIMITERS) and (rows := _aligned_rows(name, text)):
            return Sheet(name, rows, " ")
    return Sheet(name, _rows(name, text, delimiter), delimiter)


def _decode(name: str, content: bytes, encoding: str | None, notes: Notes) -> str:
    marked = next((codec for mark, codec in _MARKS if content.startswith(mark)), None) or _unmarked_utf16(content)
    try:
        return content.decode(marked or "utf-8")
    except UnicodeError:
        if marked:
            raise SheetError(name, f"the file starts as {marked.removesuffix('-sig')} and is damaged later") from None
    try:
        text = content.decode(encoding or "cp1252", errors="strict" if encoding else "replace")
    except (LookupError, UnicodeError):
        raise SheetError(name, f"the file cannot be read in the encoding {encoding}", "encoding") from None
    if encoding or _CONTROLS.search(text):
        return text
    if odd := _NOT_WESTERN.search(text) or re.search("\ufffd|Ã[\x80-\xbf]|â€", text):
        line = len(text[: odd.end()].splitlines())
        raise SheetError(
            name,
            f"line {line} is neither UTF-8 nor Western European text. Save the file as UTF-8, "
            "or set encoding to its code page, such as cp1250, cp1251, cp932 or mac-roman",
            "encoding",
        )
    example = re.search(r"\w*[^\x00-\x7f]\w*", text)
    shown = f", which gives {example[0][:40]!r}" if example else ""
    notes.add(name, f"the file is not UTF-8, and was read as Windows-1252{shown}. If that is wrong, set encoding")
    return text


def _unmarked_utf16(content: bytes) -> str | None:
    head = content[:400]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) <= len(head) // 4:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _records(text: str, delimiter: str, *, strict: bool = False) -> "csv.Reader":  # type: ignore[name-defined]
    return csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True, strict=strict)


def _is_market_heading(text: str) -> bool:
    heading = read_heading(text)
    return heading.is_known and not heading.series  # With a series it is a title.


def _headings_found(text: str, delimiter: str, is_heading: Callable[[str], bool]) -> float:
    """The most headings that any early line splits into, and a half if it splits at all.

    Counting delimiters instead is fooled by decimal commas.
    """
    try:
        lines = list(itertools.islice(_records(text[:50_000], delimiter), _LINES_TO_SNIFF))
    except csv.Error:
        return 0
    return max(
        (sum(is_heading(tidy(field)) for field in line[:200]) + (len(line) > 1) / 2 for line in lines), default=0
    )


def _whole_lines(name: str, text: str) -> list[Row]:
    lines = enumerate(text.replace("|", "  ").splitlines()[:MAX_CELLS], start=1)
    return [[Cell(name, number, 0, line.strip())] for number, line in lines if line.strip()]


def _aligned_rows(name: str, text: str) -> list[Row]:
    """A table that is laid out with blanks: two or more between its columns, or else one."""
    gap = r"\s{2,}" if re.search(r"\S {2,}\S", text) else r"\s+"
    lines = [(number, re.split(gap, line.strip())) for number, line in enumerate(text.splitlines(), 1) if line.strip()]
    if sum(len(fields) for _, fields in lines) > MAX_CELLS:
        raise SheetError(name, f"a file can have at most {MAX_CELLS:,} cells")
    return [[Cell(name, number, k, _plain(field)) for k, field in enumerate(fields, 1)] for number, fields in lines]


def _rows(name: str, text: str, delimiter: str) -> list[Row]:
    if text.count(delimiter) + text.count("\n") + text.count("\r") > 4 * MAX_CELLS:
        raise SheetError(name, f"a file can have at most {MAX_CELLS:,} cells")
    rows: list[Row] = []
    count = number = 0
    try:
        # Blanks after a closing quote are harmless, and the strict reader would refuse them.
        padded = re.sub(rf'" +(?={re.escape(delimiter)}|\r|\n|$)', '"', text)
        for number, fields in enumerate(_records(padded, delimiter, strict=True), start=1):
            if not any(map(str.strip, fields)):
                continue
            if (count := count + len(fields)) > MAX_CELLS:
                raise SheetError(name, f"a file can have at most {MAX_CELLS:,} cells")
            rows.append([Cell(name, number, column, _plain(field)) for column, field in enumerate(fields, start=1)])
    except csv.Error:
        raise SheetError(name, f"row {number + 1} has a quotation mark out of place, or one never closed") from None
    return rows


def _plain(field: str) -> str:
    """Undo the two ways of stopping Excel from turning `3-6` into a date: `="3-6"` and `'3-6`."""
    text = tidy(field)
    if guarded := _KEPT_AS_TEXT.fullmatch(text):
        return guarded[1]
    return text[1:] if re.match(r"'[\d=+@-]", text) else text
