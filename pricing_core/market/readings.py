"""Whether a market's tenors mean what they meant before: on an earlier day, or in the first release."""

import datetime as dt
from collections.abc import Iterable, Iterator

from pricing_core.cautions import Caution
from pricing_core.market import dates
from pricing_core.market.discount import SWAPS, USUAL_SWAPS
from pricing_core.market.indices import find_family, find_series
from pricing_core.market.inputs import Market
from pricing_core.market.schedule import Convention, convention


def tenor_drift(market: Market, earlier: dt.date) -> Caution | None:
    """A warning if an uncatalogued series' tenors end on other dates in `market` than they did on `earlier`.

    >>> quotes = [{"maturity": "5Y", "spread_bp": 60}]
    >>> market = Market(index="mine", series=1, date="2026-05-13", discount={"rate": 0.03}, index_quotes=quotes)
    >>> tenor_drift(market, dt.date(2026, 2, 18)).code
    'rolling-tenor'
    """
    if market.convention != "isda" or None in (market.index, market.series) or find_series(market.index, market.series):
        return None
    for term, then, now in _moved(_quoted_terms(market), convention(earlier, "isda"), convention(market.date, "isda")):
        return Caution(
            "rolling-tenor",
            f"Series {market.series} of {market.index} is not in the index catalogue, so its {term} rolls with the "
            f"calendar: it ends on {now} here, and on {then} in a market of {earlier}. A series' maturity does not "
            "move, so give it as a date.",
        )
    return None


def changed_reading(market: Market) -> Caution | None:
    """A warning if the first release read `market` otherwise, so that what it fitted to it no longer applies.

    That release rolled every tenor twice a year with the calendar, and read all overnight swaps as dollar ones.

    >>> quotes = [{"maturity": "5Y", "spread_bp": 48}]
    >>> market = Market(index="cdx-na-ig", series=45, date="2026-05-13", discount={"rate": 0.03}, index_quotes=quotes)
    >>> changed_reading(market).code
    'reading-changed'
    """
    change = next(_changes(market), None)
    if change is None:
        return None
    return Caution("reading-changed", f"This fit was made when {change}. Calibrate again before pricing with it.")


def _changes(market: Market) -> Iterator[str]:
    family = find_family(market.index)
    currency = market.currency or (family.currency if family else "")
    if market.discount.ois_rates and SWAPS.get(currency, USUAL_SWAPS) != USUAL_SWAPS:
        yield f"the market's {currency} overnight swaps were read on the terms of dollar ones"
    if market.convention != "isda":
        return
    first, now = (
        convention(market.date, "isda"),
        convention(market.date, "isda", series=find_series(market.index, market.series)),
    )
    for term, before, after in _moved(_quoted_terms(market), first, now):
        yield f"the market's {term} was read as ending on {before}; in its series it ends on {after}"
    names = (market.pool and market.pool.names) or ()
    terms = dict.fromkeys(term for name in names if not name.default for term in name.quotes)
    for term, before, after in _moved(terms, first, now.for_names()):
        yield f"the names' {term} was read as ending on {before}; under the quarterly roll it ends on {after}"


def _quoted_terms(market: Market) -> list[str]:
    return [quote.maturity for quote in (*market.index_quotes, *market.tranche_quotes)]


def _moved(terms: Iterable[str], one: Convention, other: Convention) -> Iterator[tuple[str, object, object]]:
    """The standard tenors that end on different dates under two conventions, with both dates."""
    for term in filter(dates.is_tenor, terms):
        months, days = dates.tenor_parts(term)
        if not days and not months % 3 and one.maturity_date(term) != other.maturity_date(term):
            yield term, one.maturity_date(term), other.maturity_date(term)
