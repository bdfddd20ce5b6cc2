"""A book's expected payments, by date."""

import math
from collections.abc import Iterable

from pricing_core.books.holdings import Holding, each_that_works
from pricing_core.books.results import CashFlowReport
from pricing_core.books.totals import by_currency, gathered
from pricing_core.calculations.arguments import ModelLike
from pricing_core.calculations.books import BookCalculation, BookLike, DateLike, MarketsLike, as_date
from pricing_core.calibration.recipe import Recipe
from pricing_core.products.book import Book
from pricing_core.products.cash_flows import CashFlow
from pricing_core.run import Run, Simulation

_FIGURES_PER_TRADE = 300


class CashFlows(BookCalculation):
    """The `Calculation` behind `cash_flows`."""

    def __init__(
        self,
        book: BookLike,
        markets: MarketsLike,
        date: DateLike,
        model: str | ModelLike | None = None,
        *,
        recipe: Recipe | None = None,
        totals_only: bool = False,
        simulation: Simulation | None = None,
    ) -> None:
        self._date, self._totals_only = as_date(date, "date"), totals_only
        super().__init__(book, markets, self._date, model, recipe, simulation)

    @property
    def seconds(self) -> float:
        return self._seconds(self._date, 2) + 5e-4 * len(self._book.trades)

    @property
    def figures(self) -> int:
        """About how many numbers the answer will hold."""
        return _FIGURES_PER_TRADE * (len(self._currencies) if self._totals_only else len(self._book.trades))

    def run(self, run: Run | None = None) -> CashFlowReport:
        rows, holdings = self._rows(), []
        for key, trades, part in self._each_series(run):
            holding = Holding.valued(key, self._date, self._marks.at(key, self._date), trades, part.part(0, 0.5))
            flows = _flows(holding, part.part(0.5, 1))
            for place in trades:
                rows[place] |= holding.status(place)
                if place not in holding.reasons:
                    rows[place] |= _with_value(flows.get(place, []))
            holdings.append(holding)
        totals = [
            total | _with_value(_merged(flow for row, _ in counted for flow in row["flows"]))
            for total, counted in by_currency(rows, self._conversion)
        ]
        results = [row for row in rows if not self._totals_only or row["status"] == "unpriced"]
        return CashFlowReport(date=self._date, results=results, totals=totals, **self._notes(rows, holdings))


def cash_flows(
    book: BookLike,
    markets: MarketsLike,
    date: DateLike,
    model: str | ModelLike | None = None,
    *,
    recipe: Recipe | None = None,
    totals_only: bool = False,
    simulation: Simulation | None = None,
) -> CashFlowReport:
    """A book's dated premiums and expected protection payments, whose present values add up to its dirty value.

    The arguments are those of `value_book`.

    >>> from pricing_core import samples
    >>> trade = {"id": "a", "index": "iTraxx Main", "series": 42, "type": "index", "maturity": "5Y", "running_bp": 100}
    >>> report = cash_flows([trade], [samples.load("itraxx-europe-s42-2025-03-28")], "2025-03-28")
    >>> next(str(flow.date) for flow in report.results[0].flows if flow.kind == "premium")
    '2025-06-20'
    """
    return CashFlows(book, markets, date, model, recipe=recipe, totals_only=totals_only, simulation=simulation).run()


def _flows(holding: Holding, run: Run) -> dict[int, list[CashFlow]]:
    flows, reasons = each_that_works(
        holding.live, lambda some: Book(holding.market, some).cash_flows(holding.model, run)
    )
    holding.set_aside(reasons)
    return flows


def _with_value(flows: list[CashFlow]) -> dict[str, object]:
    return {"flows": flows, "present_value": math.fsum(flow.present_value for flow in flows)}


def _merged(flows: Iterable[CashFlow]) -> list[CashFlow]:
    """One payment for each date and kind. Those of markets with different rates are kept apart."""
    alike = gathered(((flow.date, flow.kind, flow.discount_factor), flow) for flow in flows)
    merged = []
    for (date, kind, factor), parts in sorted(alike.items()):
        value = math.fsum(flow.present_value for flow in parts)
        merged.append(
            CashFlow(date=date, kind=kind, amount=value / factor, discount_factor=factor, present_value=value)
        )
    return merged
