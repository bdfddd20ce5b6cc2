"""A dealer's run, pasted as plain text: a title, then a line for each tranche with its bid, offer and delta.

    iTraxx Main S44 5Y tranches   18-Feb-26   ref 53
    0-3      26.00 / 26.30    7.4x

Each title and the lines under it become an ordinary table.
"""

import re
from dataclasses import dataclass, field

from pricing_core.sheets.cells import Cell, Notes, Sheet, SheetError, tidy
from pricing_core.sheets.columns import settle_columns
from pricing_core.sheets.headings import TRANCHE, read_heading, take_tenor
from pricing_core.sheets.lines import title_lines
from pricing_core.sheets.options import ImportOptions
from pricing_core.sheets.tables import Column, Layout, Line, Table

_NUMBER = r"[-+−]?(?:\d+(?:[.,]\d+)*|\.\d+)"
_LEVEL = rf"{_NUMBER}(?: ?(?:%|bps?\b|pts?\b|points\b))?"
_FIGURE = re.compile(rf"{_LEVEL}(?: ?/ ?{_LEVEL})?")
_DELTA = re.compile(rf"(?<![\d.,/])({_NUMBER}) ?[x×](?![a-z]| ?\d)|(?:\bdelta|\bdlt|δ) ?[:=]? ?({_NUMBER}%?)x?")
_COUPON = re.compile(r"\+ ?(25|100|300|500)(?![\d.,]| ?/)(?: ?bps?\b)?(?: running)?|\b(\d+) ?(?:bps? )?(?:running|cpn)")
_BRACKETED = re.compile(r"(?:^|(?<=/)) ?\((\d[\d.,]*)\)")
_DASHED_PAIR = re.compile(r"(?<=\d)(?:[-–]| [-–] )(?=-?\d)")
_QUOTE_LIKE = re.compile(r"(?<!\S)-?(?:\d[\d.,]* ?/ ?-?\d[\d.,]*|\d+[.,]\d+)(?![\d/.,])")
_MOST_LINES = 2_000
_LONGEST_LINE = 300

_Quote = tuple[Cell, dict[str, str]]
"""A line, and its texts by the heading that they would stand under."""


@dataclass
class _Block:
    facts: dict[str, Line]
    quotes: list[_Quote] = field(default_factory=list)


def is_run(text: str) -> bool:
    """Whether some line is a tranche, or the index, followed by blanks and numbers."""
    return any(_split(tidy(line.replace("|", " "))) for line in text[:20_000].splitlines())


def find_runs(sheet: Sheet, options: ImportOptions, notes: Notes) -> Layout:
    """The tables of a sheet whose cells are whole lines."""
    if len(sheet.rows) > _MOST_LINES:
        raise SheetError(sheet.name, f"a pasted run can have at most {_MOST_LINES:,} lines")
    blocks, headings = [_Block({})], list[str]()
    for (spaced,) in sheet.rows:
        cell = spaced.holding(tidy(spaced.text))
        if options.ignores(cell.address):
            notes.add(cell, "it was left out")
        elif parts := _split(cell.text):
            blocks[-1].quotes.append((cell, _texts(cell, *parts, headings, notes)))
        elif found := _headings(spaced.text):
            headings = found
        elif (facts := title_lines(cell)) and ("reference" in facts or not _QUOTE_LIKE.search(cell.text)):
            _add_title(blocks, facts, cell)
        elif _QUOTE_LIKE.search(cell.text) and len(cell.text.split()) < 8:
            cause = f"{cell.quoted} holds numbers, and names no tranche such as 0-3"
            raise SheetError(
                cell, f"{cause}. Mend it, or list {cell.address!r} in ignore", "ignore", meanwhile=cell.address
            )
        elif any(map(str.isalnum, cell.text)):
            notes.add(cell, f"{cell.quoted} was left out")
    tables = [_table(block, notes) for block in blocks if block.quotes]
    for table in tables:
        settle_columns(table, sheet, options, notes)
    return Layout(tables, [])


def _split(line: str) -> tuple[str | None, str, str] | None:
    """A quote's tenor, its contract and its numbers, if the line is one."""
    tenor, text = take_tenor(re.sub(r"\bd(?![a-z])", "delta", line[:_LONGEST_LINE].lower()))
    text = text.strip()
    strikes = TRANCHE.search(text) or re.match(r"(?:index|idx)\b", text)
    if strikes and read_heading(label := text[: strikes.end()]).is_known and re.search(r"\d", text[strikes.end() :]):
        is_apart = label.endswith(" ") or text[strikes.end()] in " :"
        if is_apart and not re.match(r"[^\d]*[,;]", text[strikes.end() :]):
            return tenor, label.strip(), text[strikes.end() :].lstrip(" :")
    if (level := _QUOTE_LIKE.search(text)) and "ref" not in text and "@" not in text:
        label = text[: level.start()].strip()
        if read_heading(label).is_known and read_heading(label).is_index and _FIGURE.fullmatch(text[level.start() :]):
            return tenor, label, text[level.start() :]
    return (tenor, "index", text) if tenor and _FIGURE.fullmatch(_DASHED_PAIR.sub("/", text)) else None


def _headings(line: str) -> list[str]:
    """The headings of the numbers, if the line is a header."""
    line = re.sub(r" ?/ ?", "/", line.strip())
    words = re.split(r"\s{2,}|\t", line)
    words = words if len(words) > 1 else line.split()
    headings = [read_heading(word) for word in words]
    if not any(heading.is_known and (heading.side or heading.measure) for heading in headings):
        return []
    if sum(heading.is_known for heading in headings) * 2 <= len(words) or any(h.index_name for h in headings):
        return []
    return [word for word, heading in zip(words, headings, strict=True) if heading.role not in ("tranche", "maturity")]


def _texts(cell: Cell, tenor: str | None, label: str, rest: str, headings: list[str], notes: Notes) -> dict[str, str]:
    texts = {"Tenor": tenor or ""}
    rest = _DASHED_PAIR.sub("/", _BRACKETED.sub(r"-\1", rest))
    for heading, pattern in (("Delta", _DELTA), ("Coupon", _COUPON)):
        if match := pattern.search(rest):
            texts[heading], rest = match[1] or match[2], rest.replace(match[0], " ")
    figures, words = _FIGURE.findall(rest), re.findall(r"[a-z]+", _FIGURE.sub(" ", rest))
    texts["Tranche"] = " ".join([label, *(word for word in words if read_heading(word).names_a_form)])
    taken = {read_heading(heading).measure for heading in texts} - {None}
    headings = [heading for heading in headings if read_heading(heading).measure not in taken]
    if "ask" in {read_heading(heading).side for heading in headings}:
        figures = [part for figure in figures for part in re.split(r" ?/ ?", figure)]
    if headings and len(headings) == len(figures):
        return texts | dict(zip(headings, figures, strict=True))
    if headings and read_heading(label).strikes:
        raise SheetError(cell, f"the header names {len(headings)} numbers, and {cell.quoted} has {len(figures)}")
    if not figures:
        raise SheetError(cell, f"{cell.quoted} has no quote")
    if len(figures) > 1 and "/" not in figures[0]:
        if not _is_two_way(*figures[:2]):
            cause = f"nothing says what the numbers of {cell.quoted} are. Write a bid and an offer as 26/26.3, a delta"
            raise SheetError(cell, f"{cause} as 7.4x, or put a header such as Tranche Mid Delta above them")
        figures[:2] = ["/".join(figures[:2])]
    texts["Quote"], *others = figures
    if len(others) == 1 and "Delta" not in texts and others[0][0].isdigit() and others[0][-1].isdigit():
        notes.add(cell.sheet, "the unmarked number after each quote was taken for its delta")
        texts["Delta"] = others[0]
    elif any("/" in other for other in others):
        raise SheetError(cell, f"{cell.quoted} has several quotes. Put a header above them that says what each is")
    elif others:
        notes.add(cell, f"the numbers after the quote were left out: {', '.join(others)}")
    return texts


def _is_two_way(first: str, second: str) -> bool:
    try:
        bid, ask = (float(re.sub(r"[^-\d.]", "", text.replace(",", ".").replace("−", "-"))) for text in (first, second))
    except ValueError:
        return False
    return 0 <= ask - bid <= max(1.0, abs(bid) / 5)


def _add_title(blocks: list[_Block], facts: dict[str, Line], cell: Cell) -> None:
    """A title under quotes starts another table, which keeps of the last title what it does not say anew."""
    kept = blocks[-1].facts
    if "series" in facts and "index" not in facts and "index" in kept and blocks[-1].quotes:
        raise SheetError(
            cell, f"{cell.quoted} names a series, and no index of the catalogue. Import this run by itself"
        )
    if not blocks[-1].quotes:
        kept |= facts
    elif facts.keys() & {"index", "series"}:
        blocks.append(_Block({role: kept[role] for role in kept.keys() & {"date"}} | facts))
    elif "maturity" in facts:
        blocks.append(_Block({role: line for role, line in kept.items() if role != "reference"} | facts))
    else:  # A footer with the reference level or the date.
        kept |= facts | kept


def _table(block: _Block, notes: Notes) -> Table:
    above, quotes = dict(block.facts), block.quotes
    tenor = above.pop("maturity").cell.text if "maturity" in above else ""
    for _, texts in quotes:
        texts["Tenor"] = texts["Tenor"] or tenor
    if reference := above.pop("reference", None):
        tenors = {texts["Tenor"] for _, texts in quotes}
        if not tenor and len(tenors) > 1:
            raise SheetError(reference.cell, "the run has several tenors, so its title must give the reference level's")
        own = {"Tenor": tenor or tenors.pop(), "Tranche": "index", "Quote": reference.cell.text}
        live = [
            quote
            for quote in quotes
            if quote[1]["Tenor"] == own["Tenor"] and not read_heading(quote[1]["Tranche"]).strikes
        ]
        for cell, _ in live:
            notes.add(cell, "the index's own line was left out, since the tranches are quoted at the reference level")
        quotes = [*(quote for quote in quotes if quote not in live), (reference.cell, own)]
    headings = list({heading: None for _, texts in quotes for heading, text in texts.items() if text})
    columns = [Column(quotes[0][0].holding(text), read_heading(text), k) for k, text in enumerate(headings)]
    return Table(columns, above, [[cell.holding(texts.get(text, "")) for text in headings] for cell, texts in quotes])
