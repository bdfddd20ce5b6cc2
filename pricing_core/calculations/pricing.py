"""The pricing of a list of trades."""

import math

import numpy as np

from pricing_core.calculations.arguments import (
    MarketLike,
    ModelLike,
    TradesLike,
    as_model,
    as_simulation,
    as_state,
    as_trades,
)
from pricing_core.cautions import Caution
from pricing_core.market.inputs import Market
from pricing_core.market.state import MarketState
from pricing_core.models.registry import MODELS
from pricing_core.models.warrant import Warrant
from pricing_core.products.book import Book
from pricing_core.products.results import IndexBasis, PriceReport, TradeResult
from pricing_core.run import Run, Simulation, TargetError
from pricing_core.values import BP

_PILOT_PATHS = 16_384


class Pricing:
    """The `Calculation` behind `price`."""

    def __init__(
        self,
        market: MarketLike,
        trades: TradesLike,
        model: ModelLike | None = None,
        simulation: Simulation | None = None,
        *,
        from_market: Market | None = None,
    ) -> None:
        self._warrant = Warrant(as_state(market), as_model(model), from_market)
        self._model, self._simulation = self._warrant.model, as_simulation(simulation)
        self._book = Book(self._warrant.market, as_trades(trades))
        self._book.check(self._model, MODELS.values())

    @property
    def seconds(self) -> float:
        return self._book.seconds(self._model, self._simulation)

    def run(self, run: Run | None = None) -> PriceReport:
        run = (run or Run()).simulating(self._simulation)
        target = self._simulation.target_standard_error
        report = self._report(run) if target is None or not self._simulated else self._report_to_target(run, target)
        return self._warrant.signed(report, self._book)

    @property
    def _simulated(self) -> bool:
        return self._model is not None and self._model.simulated and self._book.needs_model

    def _report(self, run: Run) -> PriceReport:
        valuation = self._book.value(self._model, run)
        return PriceReport(
            results=tuple(valuation.results()),
            index_basis=_index_basis(self._book.market) if self._book.uses(self._model) else None,
            paths=run.simulation.paths if self._simulated else None,
            seed=run.simulation.seed if self._simulated else None,
            warnings=valuation.warnings or None,
        )

    def _report_to_target(self, run: Run, target: TargetError) -> PriceReport:
        """Size each run from the errors of the one before. `paths` and `seed` alone reproduce the result."""
        most = self._simulation.paths
        paths, begun = min(_PILOT_PATHS, most), 0.0
        while True:
            ends = 0.05 if begun == 0 else begun + 0.8 * (1 - begun)
            report = self._report(run.part(begun, ends).simulating(Simulation(paths=paths, seed=run.simulation.seed)))
            excess = max(_excess(result, target) for result in report.results)
            if excess <= 1:
                return report
            if paths == most:
                warning = (
                    f"After {most} paths a standard error is still {excess:.2f} times its target. Allow more paths."
                )
                return report.warned(Caution("target-error-missed", warning))
            # The margin covers the noise in the estimate of the error itself.
            paths, begun = min(most, math.ceil(1.3 * paths * excess**2)), ends


def price(
    market: MarketLike,
    trades: TradesLike,
    model: ModelLike | None = None,
    simulation: Simulation | None = None,
    *,
    from_market: Market | None = None,
) -> PriceReport:
    """Value trades on a market.

    Args:
        market: The quotes of one day.
        trades: One trade or several.
        model: A model, or a calibration's result. Indices, single names and their options need none.
        simulation: Paths and seed, for a model that simulates.
        from_market: The market that the model was fitted to, if `market` is a bespoke pool.

    Returns:
        A result for each trade, in order, and any warnings.

    >>> import pricing_core as core
    >>> market = core.samples.load("itraxx-europe-s42-2025-03-28")
    >>> equity = core.Tranche(maturity="5Y", attach_pct=0, detach_pct=3, running_bp=100)
    >>> round(core.price(market, equity, core.calibrate(market, "base_correlation")).results[0].upfront_pct, 3)
    28.438
    """
    return Pricing(market, trades, model, simulation, from_market=from_market).run()


def _excess(result: TradeResult, target: TargetError) -> float:
    """A trade's standard error as a multiple of its target."""
    error = result.standard_error
    if error is not None and error.upfront_pct is not None and target.upfront_pct is not None:
        return error.upfront_pct / target.upfront_pct
    if error is not None and error.par_spread_bp is not None and target.par_spread_bp is not None:
        return error.par_spread_bp / target.par_spread_bp
    return 0.0


def _index_basis(market: MarketState) -> tuple[IndexBasis, ...] | None:
    scale = market.index_scale
    if scale is None:
        return None

    rows = []
    for quote in market.index_quotes:
        legs = market.legs(quote.maturity)
        index = market.index_spread(quote.maturity) / BP
        intrinsic = market.index_spread(quote.maturity, market.own_curves.default_probabilities(legs.times)) / BP
        piece = np.searchsorted(scale.knots, legs.schedule.maturity)
        rows.append(
            IndexBasis(
                maturity=quote.maturity,
                index_spread_bp=index,
                intrinsic_spread_bp=intrinsic,
                basis_bp=index - intrinsic,
                hazard_scale=scale.hazards[0, piece],
            )
        )
    return tuple(rows)
