"""Whether a market's quotes are free of arbitrage."""

from collections.abc import Sequence
from typing import Literal

from pricing_core.arbitrage.bands import Bands, Repair, free_recoveries
from pricing_core.arbitrage.programme import LossProgramme
from pricing_core.arbitrage.slips import Slip, explaining_slips, structural_slips
from pricing_core.calculations.arguments import MarketLike, as_state
from pricing_core.calibration.quotes import QuoteBook
from pricing_core.errors import MissingData
from pricing_core.market.inputs import Quote, TrancheQuote
from pricing_core.market.option_arbitrage import OptionArbitrage, option_arbitrages
from pricing_core.market.quote_forms import QuoteUnit
from pricing_core.models.warrant import Warrant
from pricing_core.reports import Report
from pricing_core.run import Run
from pricing_core.values import Frozen


class Conflict(Frozen):
    """One of the quotes that cannot all be right."""

    pointer: str
    """A JSON pointer to the quote."""
    type: Literal["index", "tranche"]
    """What is quoted."""
    maturity: str
    """As the market gives it."""
    attach_pct: float | None = None
    """A tranche's attachment."""
    detach_pct: float | None = None
    """A tranche's detachment."""
    unit: QuoteUnit
    """The unit of `market`, `bid_ask` and the moves."""
    market: float
    """The quote."""
    bid_ask: float
    """The width that was allowed."""
    move: float
    """Its part, often zero, in the least total move that removes the arbitrage."""
    move_alone: float | None = None
    """The least move that would do so with all other quotes as they are, where one exists."""


class QuoteCheckReport(Report):
    """Whether the quotes can all be right, and what may have been mistyped."""

    route = "quote-checks"

    arbitrage_free: bool
    """Whether some increasing loss process puts every index and tranche quote between its bid and its ask, and the
    option quotes admit no arbitrage."""
    fits_quoted_recovery: bool
    """Whether one does so with the pool's own recoveries, as a model with fixed recovery must."""
    conflicts: tuple[Conflict, ...]
    """The largest moves first."""
    slips: tuple[Slip, ...]
    """Likely mistakes in typing."""
    option_arbitrages: tuple[OptionArbitrage, ...] | None = None
    """The option quotes that cannot all be right. Left out for a market without option quotes."""


class QuoteCheck:
    """The `Calculation` behind `check_quotes`."""

    def __init__(self, market: MarketLike) -> None:
        self._market = as_state(market)
        if not (self._market.quotes or self._market.option_quotes):
            raise MissingData("the market has no index or tranche quotes to check", "/market/tranche_quotes")
        self._book = QuoteBook(self._market)
        self._unknowns = LossProgramme.unknowns(self._book.layers) if self._book.quotes else 0

    @property
    def seconds(self) -> float:
        return float(0.1 * (self._unknowns / 300) ** 1.5) + 3e-4 * len(self._market.option_quotes)

    def run(self, run: Run | None = None) -> QuoteCheckReport:
        report = QuoteCheckReport(arbitrage_free=True, fits_quoted_recovery=True, conflicts=(), slips=())
        if self._market.quotes:
            report = self._check_swaps(run or Run())
        if self._market.option_quotes:
            found = option_arbitrages(self._market)
            is_free = report.arbitrage_free and not found
            report = report.model_copy(update={"arbitrage_free": is_free, "option_arbitrages": found})
        return Warrant(self._market, None).signed(report)

    def _check_swaps(self, run: Run) -> QuoteCheckReport:
        market, book = self._market, self._book
        bands = Bands(market, book.quotes, free_recoveries(market))
        repair = bands.repair()
        if not repair.involved:
            quoted = float(market.pool.recoveries.min()), float(market.pool.recoveries.max())
            fits = not Bands(market, book.quotes, quoted).repair().involved
            return QuoteCheckReport(
                arbitrage_free=True, fits_quoted_recovery=fits, conflicts=(), slips=tuple(structural_slips(book))
            )

        def conflict_of(quotes: Sequence[Quote]) -> float:
            run.report(0.6)
            return Bands(market, quotes, free_recoveries(market)).repair().widths

        conflicts = []
        for number, k in enumerate(repair.involved):
            run.report(0.6 * number / len(repair.involved))
            conflicts.append(self._conflict(k, repair, bands))
        slips = [*structural_slips(book), *explaining_slips(book, repair, conflict_of)]
        return QuoteCheckReport(
            arbitrage_free=False,
            fits_quoted_recovery=False,
            conflicts=tuple(sorted(conflicts, key=lambda conflict: -abs(conflict.move) / conflict.bid_ask)),
            slips=tuple({(slip.kind, slip.pointer): slip for slip in slips}.values()),
        )

    def _conflict(self, k: int, repair: Repair, bands: Bands) -> Conflict:
        quote = self._book.quotes[k]
        return Conflict(
            pointer=self._book.pointer(quote),
            type="tranche" if isinstance(quote, TrancheQuote) else "index",
            **quote.model_dump(include={"maturity", "attach_pct", "detach_pct"}),
            unit=quote.unit,
            market=quote.value,
            bid_ask=quote.width,
            move=repair.moves[k],
            move_alone=bands.move_alone(k),
        )


def check_quotes(market: MarketLike) -> QuoteCheckReport:
    """Decide whether a market's quotes admit an arbitrage, and look for slips in them.

    Args:
        market: A market with index, tranche or option quotes.

    Returns:
        `arbitrage_free`, the quotes that conflict, and likely mistakes in typing.

    >>> import pricing_core as core
    >>> core.check_quotes(core.samples.load("itraxx-europe-s42-2025-03-28")).arbitrage_free
    True
    """
    return QuoteCheck(market).run()
