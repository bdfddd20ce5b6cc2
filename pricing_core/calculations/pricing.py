"""The pricing of a list of trades."""

import math
from collections.abc import Sequence

import numpy as np

from pricing_core.cautions import Caution
from pricing_core.losses.model import OwnMargins
from pricing_core.market.inputs import Market
from pricing_core.market.state import MarketState
from pricing_core.models.fitted import ModelOrFit, model_of
from pricing_core.models.registry import MODELS
from pricing_core.products.book import Book
from pricing_core.products.catalogue import Trade
from pricing_core.products.results import IndexBasis, PriceReport, TradeResult
from pricing_core.run import Run, Simulation, TargetError
from pricing_core.values import BP

_PILOT_PATHS = 16_384


class Pricing:
    """The `Calculation` behind `price`."""

    def __init__(
        self,
        market: Market | MarketState,
        trades: Sequence[Trade],
        model: ModelOrFit | None = None,
        simulation: Simulation | None = None,
    ) -> None:
        self._model, self._simulation = None if model is None else model_of(model), simulation or Simulation()
        self._book = Book(MarketState.of(market), trades)
        self._book.check(self._model, MODELS.values())

    @property
    def seconds(self) -> float:
        return self._book.seconds(self._model, self._simulation)

    def run(self, run: Run | None = None) -> PriceReport:
        run = (run or Run()).simulating(self._simulation)
        target = self._simulation.target_standard_error
        if target is None or not self._simulated:
            return self._report(run)
        return self._report_to_target(run, target)

    @property
    def _simulated(self) -> bool:
        return self._model is not None and self._model.simulated and self._book.needs_model

    def _report(self, run: Run) -> PriceReport:
        valuation = self._book.value(self._model, run)
        warnings = (*valuation.warnings, *self._curve_warnings())
        return PriceReport(
            results=tuple(valuation.results()),
            index_basis=_index_basis(self._book.market) if self._book.needs_model else None,
            paths=run.simulation.paths if self._simulated else None,
            seed=run.simulation.seed if self._simulated else None,
            warnings=warnings or None,
        )

    def _curve_warnings(self) -> list[str]:
        market, model = self._book.market, self._model
        if market.inputs.index_curve != "nelson_siegel" or not market.inputs.index_quotes or not self._book.needs_model:
            return []
        if isinstance(model, OwnMargins) and model.has_own_margins(market):
            return []
        message = "the nelson_siegel curve does not reprice the index quotes; flat_hazard and linear_spread do"
        return [Caution("index-not-repriced", message)]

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
                    f"after {most} paths a standard error is still {excess:.2f} times its target; allow more paths"
                )
                return report.warned(Caution("target-error-missed", warning))
            # The margin covers the noise in the estimate of the error itself.
            paths, begun = min(most, math.ceil(1.3 * paths * excess**2)), ends


def price(
    market: Market, trades: Sequence[Trade], model: ModelOrFit | None = None, simulation: Simulation | None = None
) -> PriceReport:
    """Value `trades` on `market`. Only `cds` and `bond` trades can do without a model."""
    return Pricing(market, trades, model, simulation).run()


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
    for quote in market.inputs.index_quotes:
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
