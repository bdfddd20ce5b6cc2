"""The risk of a list of trades."""

from collections.abc import Sequence
from typing import cast

from pricing_core.calculations.arguments import (
    MarketLike,
    ModelLike,
    TradesLike,
    as_model,
    as_simulation,
    as_state,
    as_trades,
)
from pricing_core.calculations.pricing import Pricing
from pricing_core.market.inputs import Market
from pricing_core.market.state import MarketState
from pricing_core.models.fitted import model_of, validated
from pricing_core.models.warrant import Warrant
from pricing_core.risk.measures import Measure
from pricing_core.risk.refits import Origin
from pricing_core.risk.report import RiskRun
from pricing_core.risk.results import RiskReport
from pricing_core.risk.scenarios import Scenario
from pricing_core.run import Run, Simulation

_SIZING_SHARE = 0.05


class Risk:
    """The `Calculation` behind `sensitivities`."""

    def __init__(
        self,
        market: MarketLike,
        trades: TradesLike,
        model: ModelLike | None = None,
        simulation: Simulation | None = None,
        *,
        measures: Sequence[Measure] | None = None,
        scenarios: Sequence[Scenario] = (),
        totals_only: bool = False,
        from_market: Market | None = None,
    ) -> None:
        state, listed, given, simulation = (
            as_state(market),
            as_trades(trades),
            as_model(model),
            as_simulation(simulation),
        )
        self._warrant = warrant = Warrant(state, given, from_market)
        origin = None
        if given is not None:
            source, fitted = state if from_market is None else MarketState(from_market), warrant.fitted
            origin = Origin(source, model_of(given), None if fitted is None else fitted.recipe, fitted is not None)
        self._risk = RiskRun(
            state,
            listed,
            warrant.model,
            simulation,
            measures=[cast(Measure, measures)] if isinstance(measures, str) else measures,
            scenarios=[validated(Scenario, each, "scenarios", str(k)) for k, each in enumerate(scenarios)],
            origin=origin,
            totals_only=totals_only,
        )
        sized = simulation.target_standard_error is not None and warrant.model is not None and warrant.model.simulated
        self._sizing = Pricing(state, listed, warrant.model, simulation) if sized else None

    @property
    def seconds(self) -> float:
        return self._risk.seconds

    @property
    def figures(self) -> int:
        """How many numbers the answer will hold, at most."""
        return self._risk.figures

    def run(self, run: Run | None = None) -> RiskReport:
        run, risk = run or Run(), self._risk
        warnings: tuple[str, ...] = ()
        if self._sizing is not None:  # every move is then priced on the paths that the prices needed
            prices, run = self._sizing.run(run.part(0, _SIZING_SHARE)), run.part(_SIZING_SHARE, 1)
            if prices.paths is not None and prices.seed is not None:
                risk, warnings = (
                    risk.simulating(Simulation(paths=prices.paths, seed=prices.seed)),
                    prices.warnings or (),
                )
        return self._warrant.signed(risk.run(run).warned(*warnings), risk.book)


def sensitivities(
    market: MarketLike,
    trades: TradesLike,
    model: ModelLike | None = None,
    simulation: Simulation | None = None,
    *,
    measures: Sequence[Measure] | None = None,
    scenarios: Sequence[Scenario] = (),
    totals_only: bool = False,
    from_market: Market | None = None,
) -> RiskReport:
    """The risk of each trade and of the book.

    Args:
        market: The market, or its dictionary.
        trades: One trade or many.
        model: A model, or a calibration's result, whose recipe the measure `quotes` then follows. Indices, single
            names and their options need none.
        simulation: The paths and seed, for a model that simulates.
        measures: What to measure. By default, all that apply and are not too dear, except `quotes`.
        scenarios: Further moves, each of which gives a change in value.
        totals_only: Whether to leave out the row of each trade.
        from_market: For a bespoke pool, the market that the model was fitted to.

    Returns:
        The changes in value to the holder, the hedges, and the measures that have no answer.

    >>> from pricing_core import Index, samples
    >>> index = Index(maturity="5Y", notional=10e6)
    >>> report = sensitivities(samples.load("itraxx-europe-s42-2025-03-28"), index, measures=["jump_to_default"])
    >>> round(report.totals.jump_to_default["1"])
    48000
    """
    return Risk(
        market,
        trades,
        model,
        simulation,
        measures=measures,
        scenarios=scenarios,
        totals_only=totals_only,
        from_market=from_market,
    ).run()
