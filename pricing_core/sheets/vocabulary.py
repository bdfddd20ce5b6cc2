"""The word lists of `vocabulary.toml`, as tables to look words up in."""

import functools
import re
import tomllib
from importlib import resources
from typing import Any


def load(name: str) -> dict[str, Any]:
    return tomllib.loads(resources.files("pricing_core.sheets").joinpath(name).read_text(encoding="utf-8"))


def by_phrase(meanings: dict[str, str]) -> dict[str, str]:
    """From lists of phrases by meaning, the meaning of each phrase written without its spaces."""
    return {"".join(phrase.split()): meaning for meaning, listed in meanings.items() for phrase in listed.split(",")}


_DATA = load("vocabulary.toml")

FILLERS, QUOTES, RATES, INDEX, TRANCHE_NAMES, NOT_QUOTES, ABOUT_UNITS, WORTH_SPELLING = (
    frozenset(_DATA[name].split())
    for name in ("fillers", "quotes", "rates", "index", "tranche_names", "not_quotes", "about_units", "worth_spelling")
)
ROLES = by_phrase(_DATA["roles"])
MEANINGS: dict[str, dict[str, str]] = {
    field: {word: meaning for meaning, words in meanings.items() for word in words.split()}
    for field, meanings in _DATA["words"].items()
}
"""For each field of a heading, what each word makes of it."""
KNOWN = frozenset().union(FILLERS, QUOTES, RATES, INDEX, *MEANINGS.values(), ("terminal", "premium", "prem"))

_PHRASES = [(re.compile(pattern), word) for pattern, word in _DATA["phrases"]]
_WHOLE = KNOWN | NOT_QUOTES | TRANCHE_NAMES | ROLES.keys()
_PARTS = {word for word in _WHOLE if len(word) > 2} | {"px", "bp", "uf"}


def words_of(text: str) -> list[str]:
    """The words of lower-case text, with run-together ones split and phrases replaced."""
    found = re.findall(r"[^\W_]+|%", text)
    phrase = " ".join(part for word in found for part in (word in _WHOLE and (word,)) or _split(word) or (word,))
    for pattern, word in _PHRASES:
        phrase = pattern.sub(word, phrase)
    return phrase.split()


@functools.lru_cache(maxsize=4096)
def _split(word: str) -> tuple[str, ...]:
    """`parspread` as `par` and `spread`; nothing unless every part is known."""
    if word in _PARTS:
        return (word,)
    for end in range(len(word) - 2, 1, -1):
        if word[:end] in _PARTS and (rest := _split(word[end:])):
            return word[:end], *rest
    return ()
