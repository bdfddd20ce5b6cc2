"""Finding a catalogued index and its series in free text, such as `CDX.NA.IG.45` or `ITRX EUR CDSI S44`."""

import re

from pricing_core.market.indices import find_family
from pricing_core.sheets import vocabulary

_TOKEN = re.compile(r"[a-z]+|\d+")
_SERIES = re.compile(r"[\s._-]*(?:(?:cdsi|index|tranches?) +)?(?:s|ser|series)?[ ._]?(\d{1,3})(?![\d%/])")
_DECIMAL = re.compile(r" +\d+[.,]\d")
_VERSION = re.compile(r"^(?:[ ._-]*(?:version|v) ?\d{1,2}|\.\d)\b")
_LONGEST_NAME = 5


def take_index(text: str) -> tuple[str | None, int | None, str]:
    """The catalogue's key and the series that lower-case text names, and the rest of the text.

    An unknown word joined to the name or following it, as in `demo-hy` or `iTraxx Europe Sub Fin`, makes another index.
    """
    tokens = list(_TOKEN.finditer(text))[:40]
    for first, opening in enumerate(tokens):
        if re.search(r"[a-z][.-]$", text[: opening.start()]):
            continue
        for last in reversed(range(first, min(first + _LONGEST_NAME, len(tokens)))):
            family = find_family("".join(token[0] for token in tokens[first : last + 1]))
            if family is None:
                continue
            before, after = text[: opening.start()], text[tokens[last].end() :]
            if (series := _SERIES.match(after)) and not _DECIMAL.match(after):
                return family.index, int(series[1]), f"{before} {_VERSION.sub('', after[series.end() :])}"
            if last + 1 == len(tokens) or vocabulary.words_of(after)[0] in vocabulary.KNOWN:
                return family.index, None, f"{before} {after}"
    return None, None, text
