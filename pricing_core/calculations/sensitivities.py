"""The risk of a list of trades."""

from collections.abc import Sequence
from typing import Any, get_args

import numpy as np

from pricing_core.calculations.pricing import Pricing
from pricing_core.errors import InvalidInput, PricingError
from pricing_core.losses.model import Model
from pricing_core.market.inputs import Market
from pricing_core.market.state import MarketState
from pricing_core.products.catalogue import Trade
from pricing_core.products.results import TradeResult
from pricing_core.products.trades import Bond, Cds, Index
from pricing_core.products.valuer import standard_error
from pricing_core.risk.measures import Figures, Measure, Measures
from pricing_core.risk.position import Position
from pricing_core.risk.results import RiskReport, Sensitivities, TradeRisk
from pricing_core.risk.scenarios import Scenario
from pricing_core.run import Run, Simulation
from pricing_core.values import BP, Array

_UNASKED_SECONDS = 30.0  # a dearer measure by name or by tenor is left out unless it is asked for


class Risk:
    """The `Calculation` behind `sensitivities`. Without `measures`, it takes all that are defined and affordable."""

    def __init__(
        self,
        market: Market | MarketState,
        trades: Sequence[Trade],
        model: Model | None = None,
        simulation: Simulation | None = None,
        *,
        measures: Sequence[Measure] | None = None,
        scenarios: Sequence[Scenario] = (),
    ) -> None:
        self._market, self._model, self._scenarios = MarketState.of(market), model, scenarios
        self._count = len(trades)
        self._trades = [_without_idle_start(trade, self._market) for trade in trades]
        self._pricing = Pricing(self._market, self._trades, model, simulation)
        position = Position(self._market, tuple(self._trades), model)
        for number, scenario in enumerate(scenarios):
            scenario.check(position, f"/scenarios/{number}")
            if any(scenario.name == earlier.name for earlier in scenarios[:number]):
                raise InvalidInput("an earlier scenario has the same name", f"/scenarios/{number}/name")
        self._costs: dict[Measure, float] = {}
        self._omitted: dict[str, str] = {}
        self._choose(Measures(position), measures)
        self._hedges = self._add_hedges() if "delta" in self._costs else {}
        if self._hedges:
            self._pricing = Pricing(self._market, self._trades, model, simulation)

    @property
    def seconds(self) -> float:
        return (2 + sum(self._costs.values()) + len(self._scenarios)) * self._seconds_each

    def run(self, run: Run | None = None) -> RiskReport:
        run = run or Run()
        edges = np.cumsum([0, 1, 1, *self._costs.values(), *[1] * len(self._scenarios)])
        spans = iter(zip(edges[:-1] / edges[-1], edges[1:] / edges[-1], strict=True))
        prices = self._pricing.run(run.part(*next(spans)))
        if prices.paths is not None and prices.seed is not None:
            run = run.simulating(Simulation(paths=prices.paths, seed=prices.seed))
        trades = [trade.struck(result) for trade, result in zip(self._trades, prices.results, strict=True)]
        position = Position(self._market, tuple(trades), self._model)
        measures, omitted = Measures(position), dict(self._omitted)
        figures: Figures = {"pv": measures.base(run.part(*next(spans)))}
        for measure in self._costs:
            try:
                figures |= getattr(measures, measure)(run.part(*next(spans)))
            except PricingError as refusal:
                omitted[measure] = refusal.message
        if self._scenarios:
            figures["scenarios"] = {
                scenario.name: _scenario(scenario, number, position, measures, run.part(*next(spans)))
                for number, scenario in enumerate(self._scenarios)
            }
        if "theta" in figures:
            figures["carry"] = np.array([list(map(self._carry, trades, prices.results))])
        rows, totals = self._tabulate(figures, trades, prices.results)
        return RiskReport(
            results=tuple(TradeRisk.model_validate(row) for row in rows),
            totals=Sensitivities.model_validate(totals),
            omitted=omitted or None,
            paths=prices.paths,
            seed=prices.seed,
            warnings=(*(prices.warnings or ()), *measures.warnings) or None,
        )

    @property
    def _seconds_each(self) -> float:
        names = 0 if self._market.inputs.pool is None else len(self._market.inputs.pool.names or ())
        return self._pricing.seconds + 1e-3 + 4e-5 * names

    def _choose(self, measures: Measures, asked: Sequence[Measure] | None) -> None:
        known, seconds_each = get_args(Measure), self._seconds_each
        for place, measure in enumerate(known if asked is None else asked):
            if measure not in known:
                raise InvalidInput(f"the measures are {', '.join(known)}", f"/measures/{place}")
            obstacle = measures.obstacle(measure)
            cost = 0.0 if obstacle else measures.pricings(measure)
            if asked is None and cost > 8 and cost * seconds_each > _UNASKED_SECONDS:
                obstacle = f"it takes {cost:.0f} pricings, so it runs only when listed in measures"
            if obstacle is None:
                self._costs[measure] = cost
            else:
                self._omitted[measure] = obstacle

    def _add_hedges(self) -> dict[int, int]:
        """Append an index for each maturity, and return the place of each hedged trade's.

        Its coupon is that of the book's own index of that maturity, else that of the market's quote, else par.
        """
        maturity = self._market.convention.maturity_time
        indices = [trade for trade in self._trades if isinstance(trade, Index) and trade.start is None]
        coupons = {maturity(quote.maturity): quote.running_bp for quote in self._market.inputs.index_quotes}
        coupons |= {maturity(index.maturity): index.running_bp for index in reversed(indices)}
        places: dict[float, int] = {}
        hedges = {}
        for k, trade in enumerate(self._trades[: self._count]):
            if isinstance(trade, Bond) or (isinstance(trade, Cds) and trade.name is None):
                continue
            time = maturity(trade.maturity)
            if time not in places:
                places[time] = len(self._trades)
                self._trades.append(Index(maturity=trade.maturity, running_bp=coupons.get(time)))
            hedges[k] = places[time]
        return hedges

    def _carry(self, trade: Trade, result: TradeResult) -> float:
        coupon = 0.0 if getattr(trade, "start", None) else BP * (getattr(trade, "running_bp", None) or 0.0)
        day = 1 / 360 if self._market.convention.name == "isda" else 1 / 365
        return -trade.signed_notional * (1.0 if result.factor is None else result.factor) * coupon * day

    def _tabulate(
        self, figures: Figures, trades: Sequence[Trade], prices: Sequence[TradeResult]
    ) -> tuple[list[dict[str, Any]], dict[str, Any]]:
        """One dictionary of result fields for each trade, and one for their total."""
        count = self._count
        rows: list[dict[str, Any]] = [{} for _ in range(count + 1)]

        def with_total(values: Array) -> Array:
            return np.concatenate([values[..., :count], values[..., :count].sum(axis=-1, keepdims=True)], axis=-1)

        for field, figure in figures.items():
            if isinstance(figure, dict):
                table = with_total(
                    np.array([each.mean(axis=0) if len(each) > 1 else each[0] for each in figure.values()])
                )
                for row, column in zip(rows, table.T.tolist(), strict=True) if figure else ():
                    row[field] = dict(zip(figure, column, strict=True))
                continue
            batches = with_total(figure)
            for row, mean, error in zip(rows, batches.mean(axis=0), standard_error(batches), strict=True):
                row[field] = mean
                if len(batches) > 1:
                    row.setdefault("standard_error", {})[field] = error
        for row, trade, result in zip(rows[:count], trades, prices, strict=False):
            row.update(id=result.id, running_bp=getattr(trade, "running_bp", None))
        if isinstance(cs01 := figures.get("cs01"), np.ndarray):
            self._hedge(rows, cs01.mean(axis=0), trades)
        return rows[:count], rows[count]

    def _hedge(self, rows: list[dict[str, Any]], cs01: Array, trades: Sequence[Trade]) -> None:
        for k, place in self._hedges.items():
            if cs01[place] > 0:
                notional = cs01[k] / cs01[place]
                coupon = getattr(trades[place], "running_bp", None)
                rows[k].update(
                    hedge_notional=notional, delta=notional / trades[k].signed_notional, hedge_running_bp=coupon
                )
                rows[-1]["hedge_notional"] = rows[-1].get("hedge_notional", 0.0) + notional


def sensitivities(
    market: Market,
    trades: Sequence[Trade],
    model: Model | None = None,
    simulation: Simulation | None = None,
    *,
    measures: Sequence[Measure] | None = None,
    scenarios: Sequence[Scenario] = (),
) -> RiskReport:
    """Sensitivities for each trade and for the book."""
    return Risk(market, trades, model, simulation, measures=measures, scenarios=scenarios).run()


def _scenario(scenario: Scenario, number: int, position: Position, measures: Measures, run: Run) -> Array:
    try:
        return measures.change(scenario.applied(position, run), run)
    except PricingError as refusal:
        raise type(refusal)(f"scenario {scenario.name!r}: {refusal.message}", f"/scenarios/{number}") from None


def _without_idle_start(trade: Trade, market: MarketState) -> Trade:
    """A trade that starts on the market date is a spot trade."""
    start = getattr(trade, "start", None)
    return trade.model_copy(update={"start": None}) if start and market.convention.time(start) == 0 else trade
