"""Markets to try things on.

Real iTraxx and CDX quote sets, as printed in the papers that each one's `source` credits, and four made-up markets of
2026 with listed names.
"""

from importlib.resources import files

from pricing_core.market.inputs import Market

MADE_UP = (
    "cdx-na-ig-s45-2026-02-18",
    "cdx-na-hy-s45-2026-02-18",
    "itraxx-europe-s44-2026-02-18",
    "itraxx-crossover-s44-2026-02-18",
)
"""The samples whose names and quotes are made up."""

PRESENT_DAY = ("itraxx-europe-s42-2025-03-28", *MADE_UP)
"""The samples that follow today's conventions."""


def names() -> list[str]:
    """The names of all the samples.

    >>> "itraxx-europe-s6-2007-01-30" in names()
    True
    """
    return sorted(path.name.removesuffix(".json") for path in files(__name__).iterdir() if path.name.endswith(".json"))


def papers() -> list[str]:
    """The names of the real quote sets from 2004 to 2010.

    >>> len(papers())
    26
    """
    return [name for name in names() if name not in PRESENT_DAY]


def load(name: str) -> Market:
    """The sample called `name`, which is one of `names()`.

    >>> load("itraxx-europe-s42-2025-03-28").index_quotes[0].spread_bp
    58.0
    """
    return Market.model_validate_json(files(__name__).joinpath(f"{name}.json").read_bytes())


def load_all() -> list[Market]:
    """Every sample, in the order of `names()`.

    >>> len(load_all()) == len(names())
    True
    """
    return [load(name) for name in names()]
