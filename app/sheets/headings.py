"""What a heading or a row's label means: `5Y bid (bp)` is a tenor, a side and a unit."""

import difflib
import functools
import re
from dataclasses import dataclass, replace
from decimal import Decimal

from app.sheets.options import Unit

_DECIMAL = r"\d{1,4}(?:[.,]\d{1,6})?"
_TRANCHE = re.compile(rf"(?<![\d.,/-])({_DECIMAL}) ?(%?) ?(?:[-‐‑‒–—−]|to) ?({_DECIMAL}) ?(%?)(?![\d/-]|[.,]\d)", re.A)
_TENOR = re.compile(
    rf"(?<![\d.,])({_DECIMAL})[ -]?(y(?:ears?|rs?)?|m(?:onths?|ths?|os?)?|w(?:eeks?|ks?)?|d(?:ays?)?)(?![a-z])", re.A
)
_LONGEST_HEADING = 120

_ROLES = {
    "maturity": "maturity, maturity date, tenor, term, mat, pillar, end date, years, months",
    "date": "date, trade date, quote date, valuation date, market date, as of, asof, as of date, cob, cob date",
    "tranche": "tranche, tranches, slice, instrument, strikes, contract, product",
    "attach": "attach, attachment, attachment point, att, ap, lower, lower strike, k1, from",
    "detach": "detach, detachment, detachment point, det, dp, upper, upper strike, k2, to, exhaustion",
    "index": "index, index name, family",
    "series": "series, index series",
    "ticker": "ticker, symbol",
    "name": "name, names, entity, reference entity, issuer, constituent, company, obligor, credit, short name",
    "sector": "sector, industry",
    "weight": "weight, weights, weighting, index weight, notional",
    "leverage": "leverage",
    "recovery": "recovery, recovery rate, rec, rec rate, rr",
    "default_date": "default date, defaulted, defaulted on, credit event date",
    "default_recovery": "default recovery, final price, auction recovery, realised recovery, realized recovery",
    "quote_type": "type, unit, units, quote type, quote unit, quoted as, quoted in, rate type, curve",
    "pool_size": "pool size, size of pool, number of names",
    "convention": "convention",
    "index_curve": "index curve",
}
_WORDS = {
    "measure": {
        "spread": "spread spreads sprd",
        "upfront": "upfront upfronts uf puf",
        "price": "price px",
        "running": "running coupon cpn",
        "zero": "zero zeros zeroes",
        "ois": "ois sofr estr sonia eonia",
        "discount_factor": "df",
    },
    "side": {"bid": "bid", "ask": "ask offer ofr", "mid": "mid", "width": "width"},
    "unit": {"bp": "bp bps", "percent": "% pct percent pts points", "decimal": "decimal fraction"},
}
_PHRASES = (
    (r"\bbid (ask|offer)( spread| width)?\b|\bb a\b", "width"),
    (r"\bup front\b", "upfront"),
    (r"\bbasis points?\b|\bb p\b", "bp"),
    (r"\bdiscount factors?\b", "df"),
    (r"\b(running|fixed) (spread|rate|premium)\b|\bcoupon rate\b", "running"),
)
_VALUE_WORDS = {"quote", "quotes", "level", "value", "premium", "last", "close"}
_RATE_WORDS = {"rate", "rates", "yield", "swap"}
_INDEX_WORDS = {"index", "ref"}
_FILLERS = {"in", "par", "cds", "market", "quoted", "fee", "tranche", "discount", "interest", "flat", "x", "clean"}
_TRANCHE_NAMES = {"equity", "junior", "mezz", "mezzanine", "senior", "super", "jr", "sr"}
_UNUSED_WORDS = {"delta", "change", "chg", "corr", "correlation", "prev", "previous", "model", "error", "size", "dv"}

_ROLE_OF = {phrase: role for role, phrases in _ROLES.items() for phrase in phrases.split(", ")}
_MEANING_OF = {
    word: (field, meaning)
    for field, meanings in _WORDS.items()
    for meaning, words in meanings.items()
    for word in words.split()
}
_WORTH_SPELLING = ("upfront", "running", "coupon", "spread", "recovery", "weight", "maturity", "tranche", "default")

RATE_MEASURES = ("zero", "ois", "discount_factor", "rate")


@dataclass(frozen=True)
class Heading:
    role: str | None = None
    """`value` for a column of quoted numbers, which the next fields describe; otherwise what the column says."""
    measure: str | None = None
    side: str | None = None
    unit: Unit | None = None
    tenor: str | None = None
    strikes: tuple[str, str] | None = None
    """As written, each with a `%` if either has one."""
    is_index: bool = False
    tenor_unit: str | None = None
    doubt: str | None = None
    """Why an unknown heading cannot just be left out."""

    @property
    def is_known(self) -> bool:
        return self.role is not None


@functools.lru_cache(maxsize=4096)
def _read(text: str) -> Heading:
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", text).lower().replace("_", " ").replace("€", "e")
    strikes = None
    if match := _TRANCHE.search(text):
        sign = match[2] or match[4]
        strikes, text = (match[1] + sign, match[3] + sign), f"{text[: match.start()]} {text[match.end() :]}"
    tenor, text = _take_tenor(text)
    phrase = " ".join(re.findall(r"[^\W_]+|%", text))
    for pattern, word in _PHRASES:
        phrase = re.sub(pattern, word, phrase)
    words = phrase.split()
    if not (strikes or tenor) and (keyed := _key_heading(words)):
        return keyed
    return _value_heading(words, Heading("value", tenor=tenor, strikes=strikes))


def read_heading(text: str) -> Heading:
    return _read(text) if 0 < len(text) <= _LONGEST_HEADING else Heading()


def spell_tenor(count: Decimal, unit: str) -> str:
    if unit == "Y" and count % 1:
        count, unit = count * 12, "M"
    return f"{count.normalize():f}{unit}"


def _take_tenor(text: str) -> tuple[str | None, str]:
    if text.strip() in ("on", "o/n", "overnight"):
        return "1D", ""
    found = [(Decimal(count.replace(",", ".")), unit[0].upper()) for count, unit in _TENOR.findall(text)]
    if [unit for _, unit in found] == ["Y", "M"]:
        found = [(found[0][0] * 12 + found[1][0], "M")]
    if len(found) != 1:
        return None, text
    return spell_tenor(*found[0]), _TENOR.sub(" ", text)


def _key_heading(words: list[str]) -> Heading | None:
    units = [_MEANING_OF[word][1] for word in words if _MEANING_OF.get(word, ("",))[0] == "unit"]
    rest = [word for word in words if _MEANING_OF.get(word, ("",))[0] != "unit" and word != "in"]
    span = {"years": "years", "yrs": "years", "y": "years", "months": "months"}.get(rest[-1]) if rest else None
    role = _ROLE_OF.get(" ".join(rest[:-1] if span and len(rest) > 1 else rest))
    if role is None or (role == "index" and units):
        return None
    return Heading(role, unit=units[0] if units else None, tenor_unit=span)  # type: ignore[arg-type]


def _value_heading(words: list[str], heading: Heading) -> Heading:
    meanings: dict[str, set[str]] = {field: set() for field in _WORDS}
    for word in words:
        if word in _MEANING_OF:
            field, meaning = _MEANING_OF[word]
            meanings[field].add(meaning)
    if "zero" in meanings["measure"]:
        meanings["measure"] -= {"running", "ois"}  # "zero coupon rate", "SOFR zero rate"
    if not meanings["measure"] and _RATE_WORDS.intersection(words):
        meanings["measure"].add("rate")
    known = _MEANING_OF.keys() | _VALUE_WORDS | _RATE_WORDS | _INDEX_WORDS | _FILLERS
    unknown = [word for word in words if word not in known and not (heading.strikes and word in _TRANCHE_NAMES)]
    is_index = bool(_INDEX_WORDS.intersection(words))
    says = bool(any(meanings.values()) or heading.tenor or heading.strikes or _VALUE_WORDS.intersection(words))
    if _UNUSED_WORDS.intersection(re.sub(r"\d", "", word) for word in words):
        return Heading()
    if unknown:
        for word in unknown:
            if nearest := difflib.get_close_matches(word, _WORTH_SPELLING, n=1, cutoff=0.8):
                return Heading(doubt=f"it resembles {nearest[0]!r}")
        matters = meanings["measure"] or meanings["side"] or heading.tenor or heading.strikes
        return Heading(doubt=f"{unknown[0]!r} is an unknown word" if matters else None)
    if any(len(found) > 1 for found in meanings.values()):
        return Heading(doubt="it says two things at once")
    if not (says or is_index):
        return Heading()
    return replace(heading, is_index=is_index, **{field: found.pop() for field, found in meanings.items() if found})  # type: ignore[arg-type]
