"""A book's P&L between two days, explained in steps."""

import math
from collections.abc import Mapping

from pricing_core.books.explain import STEPS, Explained, Explanation
from pricing_core.books.holdings import Holding
from pricing_core.books.results import PnlReport
from pricing_core.books.totals import Row, by_currency, gathered, summed
from pricing_core.calculations.arguments import ModelLike
from pricing_core.calculations.books import BookCalculation, BookLike, DateLike, MarketsLike, as_date
from pricing_core.calibration.recipe import Recipe
from pricing_core.cautions import Caution, code_of
from pricing_core.errors import InvalidInput
from pricing_core.run import Run, Simulation


class ProfitAndLoss(BookCalculation):
    """The `Calculation` behind `explain_pnl`."""

    def __init__(
        self,
        book: BookLike,
        markets: MarketsLike,
        start: DateLike,
        end: DateLike,
        model: str | ModelLike | None = None,
        *,
        recipe: Recipe | None = None,
        currency: str | None = None,
        fx: Mapping[str, float] | None = None,
        simulation: Simulation | None = None,
    ) -> None:
        self._start, self._end = as_date(start, "from"), as_date(end, "to")
        if self._end < self._start:
            raise InvalidInput(f"The second day, {self._end}, is before the first, {self._start}.", "/to")
        super().__init__(book, markets, self._start, model, recipe, simulation, currency, fx)

    @property
    def seconds(self) -> float:
        return self._seconds(self._start, 5, 1) + self._seconds(self._end, 1)

    def run(self, run: Run | None = None) -> PnlReport:
        rows = self._rows()
        holdings: list[Holding] = []
        for key, trades, part in self._each_series(run):
            first, last = (
                Holding.valued(key, date, self._marks.at(key, date), trades, part.part(*span), since=self._start)
                for date, span in ((self._start, (0, 0.2)), (self._end, (0.2, 0.4)))
            )
            explanation = Explanation(trades, first, last, self._clerks[key].on(self._start))
            explanation.run(part.part(0.4, 1))
            last.set_aside(explanation.reasons)
            for place in trades:
                rows[place] |= last.status(place)
                if place not in explanation.reasons:
                    each = explanation.explained.get(place) or Explained(0.0, 0.0)
                    rows[place] |= vars(each) | {
                        "total": math.fsum(each.steps.values()),
                        "warnings": each.warnings or None,
                    }
            holdings += first, last
        totals = [
            total | {"total": 0.0, "steps": dict.fromkeys(STEPS, 0.0)} | summed(counted, ["total", "steps"])
            for total, counted in by_currency(rows, self._conversion)
        ]
        notes = self._notes(rows, holdings, *_of_trades(rows))
        return PnlReport.model_validate(
            {"from": self._start, "to": self._end, "results": rows, "totals": totals} | notes
        )


def _of_trades(rows: list[Row]) -> list[Caution]:
    """One warning for each kind that some trades have, since the totals share it."""
    kinds = gathered((code_of(warning), (row["id"], warning)) for row in rows for warning in row.get("warnings") or ())
    return [
        Caution(code, f"Trade {found[0][0]}{' and others' * (len(dict(found)) > 1)}: {found[0][1]}")
        for code, found in kinds.items()
    ]


def explain_pnl(
    book: BookLike,
    markets: MarketsLike,
    start: DateLike,
    end: DateLike,
    model: str | ModelLike | None = None,
    *,
    recipe: Recipe | None = None,
    currency: str | None = None,
    fx: Mapping[str, float] | None = None,
    simulation: Simulation | None = None,
) -> PnlReport:
    """Why a book made or lost money from the day `start` to the day `end`.

    `markets` must hold both days. The other arguments are those of `value_book`. Each trade's `total` is split into
    `steps` that add up to it.

    >>> from pricing_core import samples
    >>> before = samples.load("itraxx-europe-s42-2025-03-28")
    >>> after = before.model_dump() | {"date": "2025-03-31"}
    >>> trade = {"type": "index", "maturity": "5Y", "running_bp": 100, "notional": 36e6, "side": "sell_protection"}
    >>> book = [trade | {"id": "a", "index": "iTraxx Main", "series": 42}]
    >>> round(explain_pnl(book, [before, after], "2025-03-28", "2025-03-31").totals[0].steps.carry)
    3000
    """
    return ProfitAndLoss(
        book, markets, start, end, model, recipe=recipe, currency=currency, fx=fx, simulation=simulation
    ).run()
