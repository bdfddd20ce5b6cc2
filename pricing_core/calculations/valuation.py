"""A book's values and risk on one day, across its indices."""

from collections.abc import Mapping, Sequence
from typing import Any

from pricing_core.books.holdings import Holding, needing_a_model
from pricing_core.books.marks import describe
from pricing_core.books.options import Grouping
from pricing_core.books.results import ValuationReport
from pricing_core.books.scenarios import check_reach, on_market
from pricing_core.books.totals import Row, valuation_groups, valuation_totals
from pricing_core.books.trades import BookedTrade
from pricing_core.calculations.arguments import ModelLike
from pricing_core.calculations.books import BookCalculation, BookLike, DateLike, MarketsLike, as_date
from pricing_core.calculations.sensitivities import Risk
from pricing_core.calibration.recipe import Recipe
from pricing_core.cautions import Caution, Warned
from pricing_core.errors import PricingError
from pricing_core.market.state import MarketState
from pricing_core.models.fitted import validated
from pricing_core.risk.by_name import NAME_MEASURES
from pricing_core.risk.measures import Measure
from pricing_core.risk.results import Terms
from pricing_core.risk.scenarios import Scenario
from pricing_core.run import Run, Simulation
from pricing_core.values import Frozen

_FIGURES: dict[Measure, int] = {"quotes": 50, "cs01_by_tenor": 8, "parameters": 8, **dict.fromkeys(NAME_MEASURES, 125)}
_PRICINGS: dict[Measure, int] = {"quotes": 6, "cs01_by_tenor": 8, "parameters": 8, **dict.fromkeys(NAME_MEASURES, 15)}


class _Asked(Frozen):
    measures: tuple[Measure, ...]
    scenarios: tuple[Scenario, ...]
    group_by: tuple[Grouping, ...]


class Valuation(BookCalculation):
    """The `Calculation` behind `value_book`."""

    def __init__(
        self,
        book: BookLike,
        markets: MarketsLike,
        date: DateLike,
        model: str | ModelLike | None = None,
        *,
        recipe: Recipe | None = None,
        measures: Sequence[Measure] | None = (),
        scenarios: Sequence[Scenario | Mapping[str, Any]] = (),
        group_by: Grouping | Sequence[Grouping] | None = (),
        currency: str | None = None,
        fx: Mapping[str, float] | None = None,
        totals_only: bool = False,
        simulation: Simulation | None = None,
    ) -> None:
        self._date, self._totals_only = as_date(date, "date"), totals_only
        grouping = [group_by] if isinstance(group_by, str) else group_by or ()
        self._asked = validated(_Asked, {"measures": measures or (), "scenarios": scenarios, "group_by": grouping})
        super().__init__(book, markets, self._date, model, recipe, simulation, currency, fx)
        self._exposures = _exposures(self._book.trades)
        if self._asked.scenarios:
            check_reach(self._asked.scenarios, self._markets())

    @property
    def seconds(self) -> float:
        measures, scenarios = self._asked.measures, self._asked.scenarios
        pricings = 1 + bool(measures or scenarios) + sum(_PRICINGS.get(each, 1) for each in measures) + len(scenarios)
        refits = 7 * ("quotes" in measures) + sum(bool(scenario.quote_shifts) for scenario in scenarios)
        return self._seconds(self._date, pricings, refits)

    @property
    def figures(self) -> int:
        """About how many numbers the answer will hold."""
        each = 15 + sum(_FIGURES.get(measure, 2) for measure in self._asked.measures) + len(self._asked.scenarios)
        return each * (len(self._currencies) if self._totals_only else len(self._book.trades))

    def run(self, run: Run | None = None) -> ValuationReport:
        rows, holdings = self._rows(), []
        omitted: dict[str, list[str]] = {}
        booked, wants_risk = list(self._book.trades), bool(self._asked.measures or self._asked.scenarios)
        for key, trades, part in self._each_series(run):
            pricing = part.part(0, 0.3 if wants_risk else 1)
            holding = Holding.valued(key, self._date, self._marks.at(key, self._date), trades, pricing)
            for place, trade in trades.items():
                result = holding.results.get(place)
                figures = {"pv": 0.0} if place in holding.ended else {} if result is None else _fields(result)
                rows[place] |= holding.status(place) | figures
                booked[place] = trade
            if wants_risk and holding.live:
                for measure, reason in self._add_risk(holding, rows, part.part(0.3, 1)).items():
                    omitted.setdefault(measure, []).append(f"{describe(key)}: {reason}")
            holdings.append(holding)
        for row, trade in zip(rows, booked, strict=True):
            row |= {term: getattr(trade, term, None) for term in (*Terms.model_fields, "tags")}
        group_by = self._asked.group_by
        message = f"Some markets have no {' or '.join(omitted)}, so the totals lack their share."
        return ValuationReport(
            date=self._date,
            results=[row for row in rows if not self._totals_only or row["status"] == "unpriced"],
            totals=valuation_totals(rows, self._conversion),
            groups=valuation_groups(rows, booked, group_by, self._conversion) if group_by else None,
            omitted={measure: "; ".join(reasons) for measure, reasons in omitted.items()} or None,
            **self._notes(rows, holdings, *[Caution("measure-left-out", message)] * bool(omitted)),
        )

    def _markets(self) -> list[MarketState]:
        states = []
        for mark in filter(None, (self._marks.at(key, self._date) for key in self._currencies)):
            try:
                states.append(mark.state)
            except PricingError:  # its trades will be unpriced, with the reason
                continue
        return states

    def _add_risk(self, holding: Holding, rows: list[Row], run: Run) -> Mapping[str, str]:
        """Returns the measures that have no answer. A scenario that has none refuses the request."""
        measures, market = self._asked.measures, holding.market
        scenarios = [on_market(scenario, market, holding.model) for scenario in self._asked.scenarios]
        trades = list(holding.live.values())
        # Where only other markets' trades have a measure, this one's share is zero and nothing is missing.
        elsewhere = self._exposures - _exposures(trades)
        measures = tuple(measure for measure in measures if measure not in elsewhere)
        try:
            report = Risk(market, trades, holding.fit, self._simulation, measures=measures, scenarios=scenarios).run(
                run
            )
        except PricingError as refusal:
            if refusal.pointer.startswith("/scenarios"):
                raise type(refusal)(f"On {describe(holding.key)}: {refusal.message}", refusal.pointer) from None
            return dict.fromkeys([*measures, *["scenarios"] * bool(scenarios)], refusal.message)
        for place, risk in zip(holding.live, report.results, strict=True):
            rows[place] = _fields(risk, rows[place])
        holding.warnings.clear()  # the report has those of the prices too
        holding.warn(report.warnings)
        return report.omitted or {}


def value_book(
    book: BookLike,
    markets: MarketsLike,
    date: DateLike,
    model: str | ModelLike | None = None,
    *,
    recipe: Recipe | None = None,
    measures: Sequence[Measure] | None = (),
    scenarios: Sequence[Scenario | Mapping[str, Any]] = (),
    group_by: Grouping | Sequence[Grouping] | None = (),
    currency: str | None = None,
    fx: Mapping[str, float] | None = None,
    totals_only: bool = False,
    simulation: Simulation | None = None,
) -> ValuationReport:
    """The value of each trade of `book` on `date`, with the risk in `measures` and `scenarios`, and their totals.

    `markets` holds a market of that date for each series, alone or as a pair with its fit. One with no fit gets
    `model` fitted on the spot by `recipe`: a type, by default `base_correlation`. A model with its parameters is used
    on every market instead. Totals are by currency, or else in `currency`, with `fx` giving its units for one unit of
    each other. `group_by` adds totals by index, series, maturity or tag. A trade that cannot be priced is reported
    with its reason.

    >>> from pricing_core import samples
    >>> trade = {"type": "tranche", "maturity": "5Y", "attach_pct": 0, "detach_pct": 3, "running_bp": "standard"}
    >>> book = [trade | {"id": "equity", "index": "iTraxx Main", "series": 42, "notional": 1e7}]
    >>> (total,) = value_book(book, [samples.load("itraxx-europe-s42-2025-03-28")], "2025-03-28").totals
    >>> total.currency, round(total.pv, -3)
    ('EUR', 2843000.0)
    """
    return Valuation(
        book,
        markets,
        date,
        model,
        recipe=recipe,
        measures=measures,
        scenarios=scenarios,
        group_by=group_by,
        currency=currency,
        fx=fx,
        totals_only=totals_only,
        simulation=simulation,
    ).run()


def _exposures(trades: Sequence[BookedTrade]) -> set[Measure]:
    """Those of the measures that only some trades have, which these have."""
    found: dict[Measure, bool] = {
        "vega": any(trade.has_volatility for trade in trades),
        "parameters": bool(needing_a_model(dict(enumerate(trades)))),
    }
    return {measure for measure, held in found.items() if held}


def _fields(result: Warned, known: Row | None = None) -> Row:
    """The fields that a result has, added to those that are `known`."""
    known = known or {}
    fields = {name: value for name, value in vars(result).items() if value is not None and name != "warning_codes"}
    errors = dict(known.get("standard_error") or {}) | dict(fields.get("standard_error") or {})
    warnings = [*(known.get("warnings") or ()), *(result.warnings or ())]
    errors = {name: error for name, error in errors.items() if error is not None}
    return known | fields | {"standard_error": errors or None, "warnings": warnings or None}
