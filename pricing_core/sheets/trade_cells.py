"""The cells of a sheet of trades: notionals, sides, types and the other terms as desks write them."""

import re
from decimal import Decimal

from pricing_core.sheets import vocabulary
from pricing_core.sheets.cells import Cell, SheetError

_WORDS = vocabulary.load("vocabulary.toml")["trades"]
_AMOUNT = re.compile(r"(?:[$€£¥]|usd|eur|gbp|jpy)? ?(.*?\d.*?) ?([a-z]*?) ?(?:[$€£¥]|usd|eur|gbp|jpy)?")
_YES, _NO = ("yes", "y", "true", "1"), ("no", "n", "false", "0")


def _meanings(name: str) -> dict[str, str]:
    own = {meaning: f"{meaning.replace('_', '')},{phrases}".rstrip(",") for meaning, phrases in _WORDS[name].items()}
    return vocabulary.by_phrase(own)


HEADINGS, TYPES, SIDES = map(_meanings, ("headings", "types", "sides"))
MULTIPLES = {word: Decimal(size) for word, size in vocabulary.by_phrase(_WORDS["multiples"]).items()}


def letters(text: str) -> str:
    return re.sub(r"[\W_]", "", text.lower())


def split_amount(text: str) -> tuple[str, Decimal | None] | None:
    """`$2.5mm` as `2.5` and a million. None where the text is no amount."""
    bracketed = re.fullmatch(r"\((.*)\)|-(.*)", text.strip().lower())
    match = _AMOUNT.fullmatch((bracketed[1] or bracketed[2] or "") if bracketed else text.strip().lower())
    if match is None or (match[2] and match[2] not in MULTIPLES):
        return None
    return "-" * bool(bracketed) + match[1], MULTIPLES.get(match[2])


def notional(text: str) -> float:
    """A notional typed with a decimal point. Raises `ValueError` for anything else.

    >>> notional("2.5m"), notional("10,000,000"), notional("1e7")
    (2500000.0, 10000000.0, 10000000.0)
    """
    digits, multiple = split_amount(text[:60]) or ("", None)
    if not re.fullmatch(r"-?(?:\d+|\d{1,3}(?:[,_]\d{3})+)(?:\.\d*)?(?:e\+?\d{1,2})?", digits):
        raise ValueError(f"{text!r} is not a notional such as 10m, 500k or 10,000,000")
    return float(Decimal(re.sub("[,_]", "", digits)) * (multiple or 1))


def word_in(cell: Cell, meanings: dict[str, str], what: str) -> str:
    if found := meanings.get(letters(cell.text)):
        return found
    raise SheetError(cell, f"{cell.quoted} is not {what}")


def flag(cell: Cell) -> bool:
    if cell.text.lower() not in (*_YES, *_NO):
        raise SheetError(cell, f"{cell.quoted} is neither yes nor no")
    return cell.text.lower() in _YES


def items(cell: Cell) -> list[str]:
    """Commas separate them only where no semicolon does, since a name may have one."""
    parts = re.split(r"[;|]" if re.search(r"[;|]", cell.text) else ",", cell.text)
    return [part.strip() for part in parts if part.strip()]
