"""A book's historical value at risk, by full revaluation."""

import datetime as dt
import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from pricing_core.books.history import daily_pairs
from pricing_core.books.holdings import Holding
from pricing_core.books.marks import describe
from pricing_core.books.options import ConfidenceLevels
from pricing_core.books.replay import Replay
from pricing_core.books.results import ValueAtRiskReport
from pricing_core.books.totals import Row, by_currency, summed
from pricing_core.calculations.arguments import ModelLike
from pricing_core.calculations.books import BookCalculation, BookLike, DateLike, MarketsLike, as_date
from pricing_core.calibration.recipe import Recipe
from pricing_core.cautions import Caution
from pricing_core.errors import InvalidInput, MissingData, NoSolution, PricingError
from pricing_core.models.fitted import validated
from pricing_core.run import Run, Simulation
from pricing_core.values import Array, Frozen

USUAL_LEVELS = (0.95, 0.99)

_WORST_DAYS = 10
_LONGEST_GAP_DAYS = 5
_SECONDS_TO_MOVE = 0.015


class _Levels(Frozen):
    confidence_levels: ConfidenceLevels


class ValueAtRisk(BookCalculation):
    """The `Calculation` behind `value_at_risk`. Its days are the chunks of `Run.map_chunks`."""

    def __init__(
        self,
        book: BookLike,
        markets: MarketsLike,
        date: DateLike,
        history_from: DateLike,
        model: str | ModelLike | None = None,
        *,
        recipe: Recipe | None = None,
        confidence_levels: Sequence[float] = USUAL_LEVELS,
        currency: str | None = None,
        fx: Mapping[str, float] | None = None,
        simulation: Simulation | None = None,
    ) -> None:
        self._date, self._from = as_date(date, "date"), as_date(history_from, "history_from")
        if self._from >= self._date:
            raise InvalidInput(f"The history must begin before {self._date}.", "/history_from")
        self._levels = validated(_Levels, {"confidence_levels": confidence_levels}).confidence_levels
        super().__init__(book, markets, self._date, model, recipe, simulation, currency, fx)
        self._pairs = {
            key: daily_pairs(self._marks.history(key[0]), *key, self._from, self._date) for key in self._currencies
        }
        self._days = sorted({day for pairs in self._pairs.values() for day in pairs})
        if not self._days:
            message = (
                f"No series of this book has two markets from {self._from} to {self._date}, so there is no history."
            )
            raise MissingData(message, "/history_from")

    @property
    def seconds(self) -> float:
        days = len(self._days)
        return self._seconds(self._date, days + 2, days + 1) + _SECONDS_TO_MOVE * days * len(self._pairs)

    def run(self, run: Run | None = None) -> ValueAtRiskReport:
        run, rows = run or Run(), self._rows()
        holdings = self._holdings(rows, run.part(0, 0.02))
        replays = [Replay(each, self._pairs[each.key], self._simulation) for each in holdings if each.live]
        if not replays and (unpriced := [row for row in rows if row["status"] == "unpriced"]):
            raise MissingData(
                f"No trade of this book can be valued. The first reason: {unpriced[0]['reason']}", "/book"
            )
        days = sorted({day for replay in replays for day in replay.pairs}) or self._days
        chunks = run.part(0.02, 1).map_chunks(lambda day: _replayed(replays, days[day]), len(days))
        pnl, held = np.array(list(chunks)).reshape(len(days), len(replays), 2).transpose(2, 0, 1)
        usable = ~np.isnan(pnl).any(axis=1)
        warnings = list(self._cautions(replays, days, pnl, held > 0))
        if not usable.any():
            raise NoSolution(warnings[0], "/history_from")
        days = [day for day, kept in zip(days, usable, strict=True) if kept]
        into = [self._conversion.into(self._currencies[replay.holding.key]) for replay in replays]
        totals = []
        for total, counted in by_currency(rows, self._conversion):
            factors = [factor * (currency == total["currency"]) for currency, factor in into]
            totals.append(total | {"pv": 0.0} | summed(counted, ["pv"]) | self._tail(days, pnl[usable] @ factors))
        return ValueAtRiskReport(
            date=self._date,
            history_from=self._from,
            days=len(days),
            totals=totals,
            unpriced=[row for row in rows if row["status"] == "unpriced"],
            **self._notes(rows, holdings, *warnings),
        )

    def _holdings(self, rows: list[Row], run: Run) -> list[Holding]:
        holdings = []
        for key, trades, part in self._each_series(run):
            holding = Holding.valued(key, self._date, self._marks.at(key, self._date), trades, part)
            if not self._pairs[key]:
                reason = f"There is no history for {describe(key)} from {self._from} to {self._date}."
                holding.set_aside(dict.fromkeys(holding.live, reason))
            for place in trades:
                rows[place] |= holding.status(place) | (
                    {"pv": holding.results[place].pv} if place in holding.live else {}
                )
            holdings.append(holding)
        return holdings

    def _tail(self, days: list[dt.date], pnl: Array) -> Row:
        order = np.argsort(pnl, kind="stable")
        levels = []
        for level in self._levels:
            losses = 0.0 - pnl[order[: max(math.ceil(len(days) * (1 - level) - 1e-9), 1)]]
            levels.append({"confidence_level": level, "value_at_risk": losses[-1], "expected_shortfall": losses.mean()})
        daily = [{"date": day, "pnl": value} for day, value in zip(days, pnl.tolist(), strict=True)]
        return {"levels": levels, "worst_days": [daily[day] for day in order[:_WORST_DAYS]], "daily": daily}

    def _cautions(self, replays: list[Replay], days: list[dt.date], pnl: Array, held: Array) -> Iterator[Caution]:
        for column, replay in enumerate(replays):
            name = describe(replay.holding.key)
            if failed := [day for day, value in zip(days, pnl[:, column], strict=True) if np.isnan(value)]:
                message = f"The changes of {_some(failed)} leave {name} with no value, so the figures lack those days"
                yield Caution("days-left-out", f"{message} and may be too low. On the first: {_why(replay, failed[0])}")
            if unfitted := [day for day, flag in zip(days, held[:, column], strict=True) if flag]:
                message = f"The model of {name} could not be refitted under the changes of {_some(unfitted)}"
                yield Caution("correlation-held", f"{message}, so on those days its parameters are held.")
            if missing := [day for day in days if day not in replay.pairs]:
                yield Caution(
                    "history-gaps", f"There are no changes for {name} on {_some(missing)}, so it stays still."
                )
            long = sorted(
                day for day, (before, _) in replay.pairs.items() if (day - before.date).days > _LONGEST_GAP_DAYS
            )
            if long:
                message = f"The changes of {name} on {_some(long)} span more than {_LONGEST_GAP_DAYS} days"
                yield Caution("history-gaps", f"{message}, and are taken as one day's.")
        count, level = int((~np.isnan(pnl).any(axis=1)).sum()), max(self._levels)
        if count < (needed := math.ceil(1 / (1 - level) - 1e-9)):
            yield Caution(
                "history-too-short",
                f"The history is too short: a confidence level of {100 * level:g}% needs at least {needed} daily "
                f"changes, and there are {count}. The figure given for it is the worst day's, and is likely too low.",
            )


def value_at_risk(
    book: BookLike,
    markets: MarketsLike,
    date: DateLike,
    history_from: DateLike,
    model: str | ModelLike | None = None,
    *,
    recipe: Recipe | None = None,
    confidence_levels: Sequence[float] = USUAL_LEVELS,
    currency: str | None = None,
    fx: Mapping[str, float] | None = None,
    simulation: Simulation | None = None,
) -> ValueAtRiskReport:
    """A book's one-day value at risk and expected shortfall on `date`, at each of `confidence_levels`.

    Each daily change in `markets` since `history_from` is applied to those of `date`, the models are refitted and the
    book is valued again. The other arguments are those of `value_book`.

    >>> from pricing_core.books.made_up import sample_book, sample_history
    >>> history = sample_history(days=3, indices=["itraxx-crossover"])
    >>> book = [trade for trade in sample_book().trades if trade.id == "xover-index"]
    >>> value_at_risk(book, history, "2026-02-18", "2026-01-01").days
    3
    """
    return ValueAtRisk(
        book,
        markets,
        date,
        history_from,
        model,
        recipe=recipe,
        confidence_levels=confidence_levels,
        currency=currency,
        fx=fx,
        simulation=simulation,
    ).run()


def _replayed(replays: Sequence[Replay], day: dt.date) -> Array:
    """Each series' P&L, or NaN where it has none, and whether its model was held."""
    outcomes = np.zeros((len(replays), 2))
    for column, replay in enumerate(replays):
        try:
            outcomes[column] = replay.pnl(day)
        except PricingError:
            outcomes[column, 0] = np.nan
    return outcomes.ravel()


def _why(replay: Replay, day: dt.date) -> str:
    """The refusal of a day that another worker may have tried."""
    try:
        replay.pnl(day)
    except PricingError as refusal:
        return refusal.message
    return "a value is not finite"


def _some(days: Sequence[dt.date]) -> str:
    return ", ".join(map(str, days[:3])) + (f" and {len(days) - 3} more days" if len(days) > 3 else "")
