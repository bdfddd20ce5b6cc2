"""What a heading or a row's label means: `5Y bid (bp)` is a tenor, a side and a unit."""

import difflib
import functools
import re
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any

from pricing_core.sheets import vocabulary
from pricing_core.sheets.indices import take_index
from pricing_core.sheets.options import Unit

_DECIMAL = r"\d{1,4}(?:[.,]\d{1,6})?"
TRANCHE = re.compile(
    rf"(?<![\d.,/-])({_DECIMAL}) ?(%?) ?(?:[-‐‑‒–—−_]|to) ?({_DECIMAL}) ?(%?)(?![\d/-]|[.,]\d)", re.ASCII
)
_TENOR = re.compile(
    rf"(?<![\d.,])({_DECIMAL})[ _-]?(y(?:ears?|rs?)?|m(?:onths?|ths?|os?)?|w(?:eeks?|ks?)?|d(?:ays?)?)(?![a-z])", re.A
)
_NEW_WORD = re.compile(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})|(?<=\d[YMym])(?=[A-Z][a-z]{2})")
_LONGEST_HEADING = 120
_SPANS = {"years": "years", "year": "years", "yrs": "years", "yr": "years", "y": "years", "months": "months"}

RATE_MEASURES = ("zero", "ois", "discount_factor", "rate")


@dataclass(frozen=True)
class Heading:
    role: str | None = None
    """`value` for a column of quoted numbers, which the next fields describe; otherwise what the column says."""
    measure: str | None = None
    basis: str | None = None
    """Whether a spread is said to be `par` or `quoted`."""
    side: str | None = None
    unit: Unit | None = None
    tenor: str | None = None
    strikes: tuple[str, str] | None = None
    """As written, each with a `%` if either has one."""
    is_index: bool = False
    index_name: str | None = None
    series: int | None = None
    currency: str | None = None
    right: str | None = None
    from_terminal: bool = False
    """A terminal calls its last quote a price, be it a spread or a rate."""
    tenor_unit: str | None = field(default=None, compare=False)
    unknown: tuple[str, ...] = ()
    """The words that are not in the vocabulary. With any, `role` is None and the other fields say what the rest do."""
    doubt: str | None = None
    """Why numbers under this heading can be neither read nor just left out."""
    is_no_quote: bool = False

    @property
    def is_known(self) -> bool:
        return self.role is not None

    @property
    def is_tenor(self) -> bool:
        return self.tenor is not None and self == Heading("value", tenor=self.tenor)

    @property
    def names_a_form(self) -> bool:
        """Whether this says only what kind of number stands beside it, as `upfront` or `bp` does."""
        return self.is_known and bool(self.measure or self.unit or self.basis) and not (self.tenor or self.strikes)


def read_heading(text: str) -> Heading:
    return _read(text) if 0 < len(text) <= _LONGEST_HEADING else Heading()


def spell_tenor(count: Decimal, unit: str) -> str:
    if unit == "Y" and count % 1:
        count, unit = count * 12, "M"
    return f"{count.normalize():f}{unit}"


def take_tenor(text: str) -> tuple[str | None, str]:
    """The one tenor in lower-case text, and the rest of the text."""
    if text.strip() in ("on", "o/n", "overnight"):
        return "1D", ""
    found = [(Decimal(count.replace(",", ".")), unit[0].upper()) for count, unit in _TENOR.findall(text)]
    if [unit for _, unit in found] == ["Y", "M"]:
        found = [(found[0][0] * 12 + found[1][0], "M")]
    if len(found) != 1:
        return None, text
    return spell_tenor(*found[0]), _TENOR.sub(" ", text)


@functools.lru_cache(maxsize=8192)
def _read(text: str) -> Heading:
    tenor, text = take_tenor(_NEW_WORD.sub(" ", text).lower().replace("€", "e"))
    text = re.sub(r"(?<=[a-z])-(?=\d)|(?<=[\d%])-(?=[a-su-z])", " ", text)
    strikes = None
    if found := list(TRANCHE.finditer(re.sub(r"(?<=[a-z]\d\d)_(?=\d+_\d)", " ", text))):
        match = found[-1]
        sign = match[2] or match[4]
        strikes, text = (match[1] + sign, match[3] + sign), f"{text[: match.start()]} {text[match.end() :]}"
    index_name, series, text = take_index(text)
    words = vocabulary.words_of(text)
    if not strikes and (pair := _spaced_strikes(words)):
        strikes, words = pair, [word for word in words if not word.isdigit()]
    if not (strikes or tenor or index_name) and (keyed := _key_heading(words)):
        return keyed
    heading = Heading("value", tenor=tenor, strikes=strikes, index_name=index_name, series=series)
    return _value_heading(words, heading)


def _spaced_strikes(words: list[str]) -> tuple[str, str] | None:
    """The two numbers of `0/3 upfront` or `Mezz 3 7`."""
    numbers = [word for word in words if word.isascii() and word.isdigit()]
    others = set(words) - {*numbers, "%"}
    is_pair = len(numbers) == 2 and int(numbers[0]) < int(numbers[1]) <= 100 and " ".join(numbers) in " ".join(words)
    is_label = others and others <= vocabulary.KNOWN | vocabulary.TRANCHE_NAMES and not others & vocabulary.INDEX
    is_quote = others <= vocabulary.MEANINGS["unit"].keys()  # `27/29 pts`
    return (numbers[0], numbers[1]) if is_pair and is_label and not is_quote else None


def may_name_a_form(text: str) -> bool:
    """Whether free text, or a code such as `U`, could mean that the quote beside it is not a spread."""
    return bool(re.search(r"(?i)\b(up ?front|pts|points|puf)\b|^(u|uf|px)$", text))


def _key_heading(words: list[str]) -> Heading | None:
    units = vocabulary.MEANINGS["unit"]
    unit: Any = next((units[word].replace("points", "percent") for word in words if word in units), None)
    rest = [word for word in words if word not in units and word != "in"]
    span = _SPANS.get(rest[-1]) if rest else None
    rest = rest[:-1] if span and len(rest) > 1 else rest
    bare = [word for word in rest if word not in vocabulary.FILLERS and word != "index"]
    if "tranche" in rest and set(bare) <= {"type"}:
        bare = ["tranche"]
    role = next(filter(None, (vocabulary.ROLES.get("".join(tried)) for tried in (words, rest, bare))), None)
    if role is None or (role == "index" and unit):
        return None
    if role == "strike":
        measure = next((word for word in ("spread", "price") if word in rest), None)
        return Heading(role, measure=measure, unit=unit)
    return Heading(role, unit=unit, tenor_unit=span)


def _value_heading(words: list[str], heading: Heading) -> Heading:
    if vocabulary.NOT_QUOTES.intersection(word.rstrip("0123456789") for word in words):
        return Heading(is_no_quote=True)
    meanings = {name: {by[word] for word in words if word in by} for name, by in vocabulary.MEANINGS.items()}
    measures, units = meanings["measure"], meanings["unit"]
    if "zero" in measures:
        measures -= {"running", "ois"}  # "zero coupon rate", "SOFR zero rate"
    if "discount_factor" in measures:
        measures -= {"ois"}
    if "volatility" in measures:
        measures -= {"spread", "price"}
    if not measures and vocabulary.RATES.intersection(words):
        measures.add("rate")
    if "points" in units:
        units.symmetric_difference_update({"points"} if "percent" in units else {"points", "percent"})
        if measures <= {"spread"}:
            meanings["measure"] = measures = {"upfront"} if not measures else {"spread", "upfront"}
    if len(meanings["side"]) > 1:
        meanings["side"] -= {"last"}  # "Closing bid"
    if "delta" in measures and (len(measures) > 1 or meanings["side"] - {"mid"} or units - {"percent"}):
        return Heading(is_no_quote=True)
    if any(len(found) > 1 for found in meanings.values()):
        return Heading(doubt="it says two things at once")
    is_index = bool(heading.index_name or vocabulary.INDEX.intersection(words))
    said: dict[str, Any] = {name: next(iter(found)) for name, found in meanings.items() if found}
    heading = replace(heading, is_index=is_index, from_terminal="terminal" in words, **said)
    if heading.index_name and heading.strikes:
        heading = replace(heading, is_index=False)
    if heading.basis and heading.measure not in (None, "spread"):
        heading = replace(heading, basis=None)
    known = vocabulary.KNOWN | vocabulary.TRANCHE_NAMES if heading.strikes else vocabulary.KNOWN
    if unknown := tuple(word for word in words if word not in known):
        nearest = (difflib.get_close_matches(word, vocabulary.WORTH_SPELLING, n=1, cutoff=0.8) for word in unknown)
        doubt = next((f"it resembles {near[0]!r}" for near in nearest if near), None)
        return replace(heading, role=None, unknown=unknown, doubt=doubt)
    says = heading != Heading("value") or {"premium", "prem", *vocabulary.QUOTES}.intersection(words)
    return heading if says else Heading()
