"""The risk of a list of trades: which measures to take, what they cost, and the answer."""

import copy
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Self, get_args

import numpy as np

from pricing_core.errors import InvalidInput, PricingError
from pricing_core.losses.model import Model
from pricing_core.market.state import MarketState
from pricing_core.models.registry import MODELS
from pricing_core.products.catalogue import Trade
from pricing_core.risk.answer import PRICE_FIELDS, Answer
from pricing_core.risk.by_name import NAME_MEASURES, ByName
from pricing_core.risk.hedges import IndexHedges
from pricing_core.risk.market_deltas import far_deltas
from pricing_core.risk.measures import Measure, Measures
from pricing_core.risk.position import Position
from pricing_core.risk.quotes import ToQuotes
from pricing_core.risk.refits import Origin, Refits
from pricing_core.risk.results import QuoteRisk, RiskReport, Terms
from pricing_core.risk.scenarios import Scenario
from pricing_core.run import Run, Simulation

_UNASKED_SECONDS = 30.0  # a dearer measure by name or by tenor is left out unless it is asked for
_MOST_BY_NAME, _MOST_BY_NAME_FOR_TOTALS = 2_000_000, 10_000_000
_ONLY_WHERE_THEY_APPLY = ("jump_to_default_with_news", "vega")


class RiskRun:
    """A `Calculation`. Without `measures`, it takes all that are defined and affordable, bar `quotes`.

    `origin` says how to refit the model. By default that is by its type's default recipe, on `market`.
    """

    def __init__(
        self,
        market: MarketState,
        trades: Sequence[Trade],
        model: Model | None = None,
        simulation: Simulation | None = None,
        *,
        measures: Sequence[Measure] | None = None,
        scenarios: Sequence[Scenario] = (),
        origin: Origin | None = None,
        totals_only: bool = False,
    ) -> None:
        self._position = position = Position(market, trades, model)
        self.book = position.book
        self.book.check(model, MODELS.values())
        self._trades = [trade for trade in self.book.trades if trade is not None]
        self._simulation, self._scenarios, self._totals_only = simulation or Simulation(), scenarios, totals_only
        self._refits = None
        if model is not None and self.book.needs_model:
            self._refits = Refits(origin or Origin(market, model), market)
        self._check_scenarios()
        self._costs: dict[Measure, float] = {}
        self._omitted: dict[str, str] = {}
        self._choose(measures)

    @property
    def seconds(self) -> float:
        seconds = (2 + sum(self._costs.values()) + len(self._scenarios)) * self._seconds_each
        if "quotes" in self._costs:
            seconds += self._to_quotes.refit_seconds()
        if self._refits is not None and (refitted := sum(bool(each.quote_shifts) for each in self._scenarios)):
            seconds += (1 + refitted) * self._refits.seconds
        return seconds

    @property
    def figures(self) -> int:
        """How many numbers the answer will hold, at most."""
        columns = len(Terms.model_fields) + len(PRICE_FIELDS) + 2 + len(self._scenarios)
        for measure in self._costs:
            if measure in NAME_MEASURES:
                columns += self._position.market.pool.size
            elif measure == "quotes":
                columns += 1 + self._to_quotes.rows * len(QuoteRisk.model_fields)
            else:
                others = {"delta": 3, "parameters": 1, "theta": 1}.get(measure, 0)
                columns += (len(self._measures.bumps(measure)) + others) * (2 if self._position.simulated else 1)
        return columns * (1 if self._totals_only else 1 + len(self._trades))

    def simulating(self, simulation: Simulation) -> Self:
        """The same calculation on other paths."""
        other = copy.copy(self)
        other._simulation = simulation
        return other

    def run(self, run: Run | None = None) -> RiskReport:
        simulation = Simulation(paths=self._simulation.paths, seed=self._simulation.seed)
        by_name = [measure for measure in NAME_MEASURES if measure in self._costs]
        bumped = [measure for measure in self._costs if measure not in by_name and measure != "quotes"]
        costs = [sum(self._costs[measure] for measure in group) for group in (bumped, by_name)]
        costs.append(self._costs.get("quotes", 0))
        parts = _parts((run or Run()).simulating(simulation), [1, *costs, len(self._scenarios), 1])
        market, model, count = self._position.market, self._position.model, len(self._trades)
        position, valuation = (self._hedged if "delta" in self._costs else self._position).struck(next(parts))
        answer = Answer(position, valuation.pv, count, self._totals_only)
        answer.omitted |= self._omitted
        answer.warnings += valuation.warnings
        answer.add_prices(valuation.results()[:count])
        cs01 = answer.add_bumps(bumped, next(parts))
        answer.add_names(by_name, next(parts))
        part = next(parts)
        if "quotes" in self._costs:
            answer.add_quotes(ToQuotes(position, self._trades, self._refits), part)
        answer.add_scenarios(self._scenarios, self._refits, next(parts))
        if "delta" in self._costs and cs01 is not None:
            answer.add_hedges(self._hedges, cs01)
            if model is not None and self.book.needs_model:
                answer.warnings += far_deltas(market, self._trades, model, next(parts))
        return answer.report(simulation if position.simulated else None)

    @cached_property
    def _seconds_each(self) -> float:
        market, model = self._position.market, self._position.model
        names = len(market.pool.names or ()) if market.has_pool else 0
        book = self._hedged.book if "delta" in self._costs else self.book
        return book.seconds(model, self._simulation) + 1e-3 + 2e-5 * names

    @cached_property
    def _hedges(self) -> IndexHedges:
        return IndexHedges(self._position.market, self._trades)

    @cached_property
    def _hedged(self) -> Position:
        return Position(self._position.market, [*self._trades, *self._hedges.indices], self._position.model)

    @cached_property
    def _measures(self) -> Measures:
        return Measures(self._position)

    @cached_property
    def _by_name(self) -> ByName:
        return ByName(self._position, len(self._trades))

    @cached_property
    def _to_quotes(self) -> ToQuotes:
        return ToQuotes(self._position, self._trades, self._refits)

    def _check_scenarios(self) -> None:
        names = set()
        for number, scenario in enumerate(self._scenarios):
            scenario.check(self._position, self._refits, f"/scenarios/{number}")
            if scenario.name in names:
                raise InvalidInput("an earlier scenario has the same name", f"/scenarios/{number}/name")
            names.add(scenario.name)
            try:
                if scenario.quote_shifts and self._refits is not None:
                    self._refits.seconds  # noqa: B018 - setting up the refit is the check
            except PricingError as refusal:
                message = f"The model cannot be refitted to shifted quotes: {refusal.message}"
                raise type(refusal)(message, f"/scenarios/{number}/quote_shifts") from None

    def _choose(self, asked: Sequence[Measure] | None) -> None:
        known: tuple[Measure, ...] = get_args(Measure)
        for place, measure in enumerate(asked or ()):
            if measure not in known:
                raise InvalidInput(f"the measures are {', '.join(known)}", f"/measures/{place}")
        chosen = [measure for measure in known if (measure != "quotes" if asked is None else measure in asked)]
        for measure in sorted(chosen, key=lambda measure: measure != "delta"):  # its hedges add to every pricing
            obstacle = self._obstacle(measure)
            cost = 0.0 if obstacle else self._pricings(measure)
            if asked is None and cost > 8 and cost * self._seconds_each > _UNASKED_SECONDS:
                obstacle = f"it takes {cost:.0f} pricings, so it runs only when listed in measures"
            elif asked is None and obstacle and measure in _ONLY_WHERE_THEY_APPLY:
                continue
            if obstacle is None:
                self._costs[measure] = cost
            else:
                self._omitted[measure] = obstacle

    def _obstacle(self, measure: Measure) -> str | None:
        if measure in NAME_MEASURES:
            return self._by_name.obstacle(measure, _MOST_BY_NAME_FOR_TOTALS if self._totals_only else _MOST_BY_NAME)
        if measure == "quotes":
            return self._to_quotes.obstacle()
        if measure != "delta":
            return self._measures.obstacle(measure)
        try:
            if not self._hedges.indices:
                return "the index hedges none of these trades"
            self._hedged.book.check(self._position.model)
        except PricingError as refusal:
            return f"the hedging index cannot be priced: {refusal.message}"
        return None

    def _pricings(self, measure: Measure) -> float:
        if measure in NAME_MEASURES:
            return self._by_name.pricings(measure)
        return self._to_quotes.pricings() if measure == "quotes" else self._measures.pricings(measure)


def _parts(run: Run, costs: Sequence[float]) -> Iterator[Run]:
    edges = np.cumsum([0, *costs]) / sum(costs)
    return map(run.part, edges[:-1].tolist(), edges[1:].tolist())
