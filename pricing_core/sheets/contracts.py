"""Which contract a quote is for, however it is written, and how two markets differ."""

import datetime as dt
from collections.abc import Callable, Hashable, Iterator
from typing import Any

from pricing_core.errors import PricingError
from pricing_core.market.indices import find_series
from pricing_core.market.schedule import convention
from pricing_core.values import Frozen

QUOTE_PARTS = ("index_quotes", "tranche_quotes", "option_quotes")
SETTINGS = ("source", "convention", "currency", "calendar", "index_curve")

_RIGHTS = {"buy_protection": "payer", "sell_protection": "receiver", None: "option"}
_TERMS = ("maturity", "attach_pct", "detach_pct", "expiry", "strike_bp", "strike_price_pct", "right", "name")


class MarketChange(Frozen):
    """One difference from the stored market."""

    what: str
    """The quote, name, rate or setting, such as `5Y 3-6%`."""
    before: Any = None
    """As it is stored. Left out for something new."""
    after: Any = None
    """As it would be stored. Left out for something that would be lost."""


def maturity_dates(market: dict[str, Any]) -> Callable[[str], dt.date | None]:
    """Gives the date on which a quote's maturity falls, or None where the market's terms do not settle it."""
    if "date" not in market or market.get("convention", "isda") != "isda":
        return lambda term: None
    series = find_series(market.get("index"), market.get("series"))
    dates = convention(dt.date.fromisoformat(market["date"]), "isda", series=series)

    def resolve(term: str) -> dt.date | None:
        try:
            return dates.maturity_date(term)
        except (PricingError, ValueError, OverflowError):
            return None

    return resolve


def contract_of(quote: dict[str, Any], resolve: Callable[[str], dt.date | None]) -> Hashable:
    """The same for `5Y` and for the date on which it falls."""
    maturity = quote.get("maturity", "5Y")
    return resolve(maturity) or maturity, *(quote.get(term) for term in _TERMS[1:])


def describe(quote: dict[str, Any]) -> str:
    if "expiry" in quote:
        strike = quote.get("strike_bp", quote.get("strike_price_pct"))
        return f"{quote['expiry']} {_RIGHTS.get(quote.get('right'), 'option')} at {strike:g}"
    strikes = f"{quote['attach_pct']:g}-{quote['detach_pct']:g}%" if "attach_pct" in quote else "index"
    return f"{quote['maturity']} {strikes}"


def differences(before: dict[str, Any], after: dict[str, Any]) -> tuple[list[MarketChange], list[MarketChange]]:
    """What is new or changed, and what is lost."""
    old, new = ({key: (what, value) for key, what, value in _items(market)} for market in (before, after))
    changed = [
        MarketChange(what=what, before=old[key][1] if key in old else None, after=value)
        for key, (what, value) in new.items()
        if key not in old or old[key][1] != value
    ]
    return changed, [MarketChange(what=what, before=value) for key, (what, value) in old.items() if key not in new]


def _items(market: dict[str, Any]) -> Iterator[tuple[Hashable, str, Any]]:
    resolve = maturity_dates(market)
    for part in QUOTE_PARTS:
        for quote in market.get(part) or ():
            yield contract_of(quote, resolve), describe(quote), quote
    pool = market.get("pool", {})
    for name in pool.get("names", ()):
        yield ("name", name["name"]), name["name"], {field: value for field, value in name.items() if value != {}}
    for field in ("size", "recovery", "defaults"):
        if field in pool:
            yield field, f"the pool's {field}", pool[field]
    for curve, points in market.get("discount", {}).items():
        for term, value in points.items() if isinstance(points, dict) else (("flat", points),):
            yield (curve, term), f"the {term} {curve.replace('_', ' ').replace('ois', 'OIS').removesuffix('s')}", value
    defaults = {"convention": "isda", "index_curve": "flat_hazard"}
    for setting in SETTINGS:
        if (value := market.get(setting, defaults.get(setting))) is not None:
            yield setting, f"the {setting.replace('_', ' ')}", value
