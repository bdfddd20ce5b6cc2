"""What a person should see of a market before it is stored: its dates, likely slips, and what it would replace."""

import datetime as dt
from collections.abc import Iterator
from typing import Any

from pricing_core.calculations.quote_check import QuoteCheck, QuoteCheckReport
from pricing_core.cautions import Caution, Warned
from pricing_core.errors import PricingError
from pricing_core.market.inputs import Market
from pricing_core.market.state import MarketState
from pricing_core.sheets.cells import listed
from pricing_core.sheets.contracts import QUOTE_PARTS, MarketChange, describe, differences, maturity_dates
from pricing_core.sheets.markets import Draft
from pricing_core.values import Frozen

_CHECK_SECONDS = 3.0
_MOST_OPTION_FINDINGS = 5
_LEAST_CHECK_SECONDS = 0.15


class ResolvedQuote(Frozen):
    """The date on which a quote's contract ends."""

    pointer: str
    """Where the quote is in `market`."""
    what: str
    """The quote, such as `5Y 3-6%`."""
    maturity_date: dt.date
    """In a catalogued series, a tenor is the series' own."""


class Review(Warned):
    """What the quotes of one market come to, beside what is stored."""

    resolved: list[ResolvedQuote] | None = None
    """The date of each index and tranche quote, under `isda`."""
    assumed: list[str] | None = None
    """What the index catalogue fills in."""
    check: QuoteCheckReport | None = None
    """The check for arbitrage and slips. Left out while something is missing, and for the older dates of a history."""
    changes: list[MarketChange] | None = None
    """What is new or different, where a market is already stored under the key."""
    lost: list[MarketChange] | None = None
    """What the stored market has and this one has not. The option `merge` keeps it."""


class Reviewer:
    """Reviews the markets of one import, and checks their quotes until its allowance of time is spent."""

    def __init__(self) -> None:
        self._seconds = _CHECK_SECONDS
        self.unchecked = 0
        """How many markets there was no time to check."""

    def fields(self, draft: Draft, stored: dict[str, Any] | None) -> dict[str, Any]:
        """The fields of a `Review`."""
        market, resolve = draft.document, maturity_dates(draft.document)
        quotes = {f"/{part}/{k}": quote for part in QUOTE_PARTS[:2] for k, quote in enumerate(market.get(part, ()))}
        dates = ((pointer, quote, resolve(quote["maturity"])) for pointer, quote in quotes.items())
        resolved = [
            ResolvedQuote(pointer=at, what=describe(quote), maturity_date=day) for at, quote, day in dates if day
        ]
        found: dict[str, Any] = {"resolved": resolved, "warnings": list(_negative_bids(draft, quotes))}
        if not draft.missing.keys() - {"index", "series"}:
            state = MarketState(Market.model_validate(market))
            found["assumed"] = list(state.assumed)
            found["warnings"] += state.warnings
            try:
                found["check"] = self._check(state) if quotes or market.get("option_quotes") else None
            except PricingError as error:
                found["warnings"].append(
                    Caution("quotes-not-checked", f"The quotes cannot be checked: {error.message}")
                )
            found["warnings"] += _findings(found["check"], draft, quotes) if found.get("check") else ()
        if stored is not None:
            found["changes"], found["lost"] = differences(stored, market)
            if lost := [change.what for change in found["lost"] if change.what != "the source"]:
                message = (
                    f"Of the stored market, this import drops {listed(lost)}. To keep what the files omit, set merge."
                )
                found["warnings"].append(Caution("import-drops-stored", message))
        return {name: value for name, value in found.items() if value}

    def _check(self, state: MarketState) -> QuoteCheckReport | None:
        check = QuoteCheck(state) if self._seconds > _LEAST_CHECK_SECONDS / 2 else None
        if check is None or check.seconds > _CHECK_SECONDS:
            self.unchecked += 1
            return None
        report = check.run()
        # Looking for the slip behind an arbitrage costs many times the check itself.
        self._seconds -= max(check.seconds, _LEAST_CHECK_SECONDS) * (1 if report.arbitrage_free else 10)
        return report


def _about(pointer: str, draft: Draft, quotes: dict[str, dict[str, Any]]) -> str:
    pointer = pointer.removeprefix("/market")
    cell, quote = draft.origin(pointer)[0], quotes.get(pointer)
    return (describe(quote) if quote else "The quotes") + (f" ({cell.place})" if cell else "")


def _negative_bids(draft: Draft, quotes: dict[str, dict[str, Any]]) -> Iterator[Caution]:
    for pointer, quote in quotes.items():
        spread, width = quote.get("spread_bp", quote.get("quoted_spread_bp")), quote.get("bid_ask", 0)
        if spread is not None and spread < width / 2:
            message = f"a spread of {spread:g} bp with a width of {width:g} has a negative bid."
            yield Caution("negative-bid", f"{_about(pointer, draft, quotes)}: {message}")


def _findings(report: QuoteCheckReport, draft: Draft, quotes: dict[str, dict[str, Any]]) -> Iterator[Caution]:
    for slip in report.slips:
        yield Caution("quote-slip", f"{_about(slip.pointer, draft, quotes)}: {slip.message.rstrip('.')}.")
    for found in (report.option_arbitrages or ())[:_MOST_OPTION_FINDINGS]:
        cell = draft.origin(f"/option_quotes/{found.quotes[0]}")[0]
        yield Caution("quote-arbitrage", f"The options{f' ({cell.place})' if cell else ''}: {found.message}")
    if report.conflicts:
        moved = [_about(conflict.pointer, draft, quotes) for conflict in report.conflicts if conflict.move]
        cause = f" The least repair moves {listed(moved, 4)}." if moved else ""
        yield Caution("quote-arbitrage", f"The quotes admit an arbitrage, so no model can fit them all.{cause}")
