"""The `affine_intensity` model."""

import math
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field

from pricing_core.errors import Unsupported
from pricing_core.losses import counts, mixture, simulation
from pricing_core.losses.model import BasketAnswer, Distribution, LossAnswer, LossQuestion, Model
from pricing_core.market.state import MarketState
from pricing_core.models.affine_intensity import chain, contour, unequal
from pricing_core.models.affine_intensity.factors import Factor, Factors
from pricing_core.models.affine_intensity.margins import Margins, fitted_margins, pool_hazard
from pricing_core.models.affine_intensity.parameters import DEFAULT_LOADING_HORIZON, MOST_FACTORS, AffineSettings
from pricing_core.run import Run, Simulation
from pricing_core.values import Array, Indices

MOST_COUNTED_NAMES = 20_000
MOST_RECURSION_NAMES = 2_000


class AffineIntensity(AffineSettings, Model):
    """Each name defaults at an intensity that loads on a sum of market factors, whose jumps make defaults cluster."""

    type_name: ClassVar[str] = "affine_intensity"
    summary: ClassVar[str] = "Default intensities on correlated factors with Gamma-Poisson jumps (Phetcharat, 2014)."
    needs: ClassVar[str] = "A pool; names that have spreads are fitted to them. To calibrate: tranche quotes."
    example: ClassVar[dict[str, Any]] = {
        "factors": [
            {
                "mean_reversion": 0.6,
                "long_run_mean": 0.002,
                "initial": 0.0005,
                "volatility": 0.0005,
                "jump_mean": 1.0,
                "arrival_shape": 0.001,
                "arrival_scale": 2.0,
            },
            {
                "mean_reversion": 2.0,
                "long_run_mean": 0.0015,
                "initial": 0.0005,
                "volatility": 0.001,
                "jump_mean": 0.02,
                "arrival_shape": 0.1,
                "arrival_scale": 0.6,
            },
        ],
        "correlation": [[1.0, -0.5], [-0.5, 1.0]],
    }
    sensitive_parameters: ClassVar[tuple[str, ...]] = tuple(
        f"factors.*.{name}" for name in Factor.model_fields if name != "kind"
    )

    factors: Annotated[tuple[Factor, ...], Field(min_length=1, max_length=MOST_FACTORS)]

    @property
    def simulated(self) -> bool:
        return self.method == "mimicking_chain"

    def loadings(self, market: MarketState) -> Array:
        """Each live name's loading on the sum of the factors."""
        return np.broadcast_to(self._margins(market).loadings, market.pool.size)

    def default_times(self, market: MarketState, years: float, settings: Simulation) -> Array:
        """From the mimicking chain, in years, shaped (paths, live names). Infinite for a name that outlives `years`."""
        self.model_validate(self.model_dump() | {"method": "mimicking_chain"})
        paths = chain.mimicking_chain(self._margins(market), market.pool.size, np.array([years]))
        plan = simulation.Plan(settings, market.pool.size)
        return np.concatenate([paths.default_times(plan.chunk(number)) for number in range(plan.chunks)], dtype=float)

    def check(self, market: MarketState) -> None:
        if self.follows_curves(market):
            market.curves  # noqa: B018 - building them is the check
        counted = self._counts_suffice(market)
        most = MOST_COUNTED_NAMES if counted else MOST_RECURSION_NAMES
        if market.pool.size > most:
            kind = "equal names" if counted else "names that are unequal or fitted to curves"
            raise Unsupported(f"affine_intensity takes at most {most} {kind}, not {market.pool.size}", "/market/pool")

    def expected_losses(self, market: MarketState, question: LossQuestion, run: Run) -> LossAnswer:
        pool, margins = market.pool, self._margins(market)
        if self.simulated:
            return simulation.loss_answer(pool, question, chain.simulator(margins, pool.size, question.times), run)
        if self._counts_suffice(market):
            return counts.expected_losses(pool, _counts(margins, pool.size, question.times), question)
        return unequal.expected_losses(pool, margins, question, run)

    def loss_distributions(self, market: MarketState, times: Array, run: Run) -> list[Distribution]:
        pool, margins = market.pool, self._margins(market)
        if self.simulated:
            return simulation.loss_distributions(pool, len(times), chain.simulator(margins, pool.size, times), run)
        if self._counts_suffice(market):
            return counts.loss_distributions(pool, _counts(margins, pool.size, times))
        return unequal.loss_distributions(pool, margins, times, run)

    def basket_defaults(
        self, market: MarketState, rows: Indices, ranks: Indices, times: Array, run: Run
    ) -> BasketAnswer:
        margins, recoveries = self._margins(market).rows(rows), market.pool.recoveries[rows]
        if self.simulated:
            simulate = chain.simulator(margins, len(rows), times)
            return simulation.basket_answer(recoveries, ranks, len(times), simulate, run)
        if margins.curves is not None:
            return unequal.basket_defaults(margins, recoveries, ranks, times, run)
        triggered = contour.count_tails(margins.factors, len(rows), times)[None, :, ranks - 1]
        return BasketAnswer(triggered, triggered * (1 - recoveries.mean()))

    def name_default_probabilities(self, market: MarketState, rows: Indices, times: Array) -> Array:
        if self.follows_curves(market):
            own = market.own_curves.default_probabilities(times)
            return np.broadcast_to(own, (market.pool.size, len(times)))[rows]
        return np.tile(contour.count_tails(self._law(), 1, times).T, (len(rows), 1))

    def has_own_margins(self, market: MarketState) -> bool:
        return not self.follows_curves(market)

    def with_credit_shift(self, market: MarketState, shift: float) -> Self:
        """Raises the factors' transform to the power 1 + shift: jumps come more often, and keep their size."""

        def shifted(factor: Factor) -> Factor:
            scales = dict.fromkeys(("long_run_mean", "initial", "arrival_shape", "arrival_rate"), 1 + shift)
            scales["volatility"] = math.sqrt(1 + shift) if factor.kind == "ou" else 1
            return factor.model_copy(update={name: v * scales.get(name, 1) for name, v in factor.values.items()})

        return self.model_copy(update={"factors": tuple(map(shifted, self.factors))})

    def seconds(self, market: MarketState, question: LossQuestion, simulation: Simulation) -> float:
        names, dates = market.pool.size, len(question.times)
        nodes = 200 * max(1.0, math.sqrt(names / 125))
        per_date = nodes * (4e-8 * len(self.factors) + 1.5e-10 * names) + 2e-8 * names
        curves = self.follows_curves(market)
        fitting = 2e-3 + 3e-3 * len(self.factors) if curves else 2e-4 * len(self.factors)
        if self.simulated:
            return 0.03 + fitting + 2500 * per_date + simulation.paths * (3e-7 + 1.2e-8 * names + 8e-9 * dates)
        if self._counts_suffice(market):
            return fitting + dates * per_date
        one_law = market.pool.equal_losses and (not curves or market.equal_names)
        rule = 5e-3 + 1e-7 * names**2
        return fitting + rule + dates * 4 * per_date + mixture.seconds(market.pool, int(dates * nodes * 0.6), one_law)

    @classmethod
    def warm_up(cls) -> None:
        factors = cls.model_validate(cls.example)._law()
        chain.mimicking_chain(Margins(factors, np.ones(1)), 2, np.ones(1)).default_times(
            simulation.Plan(Simulation(paths=100), 2).chunk(0)
        )

    def _law(self) -> Factors:
        correlation = self.correlation or np.eye(len(self.factors))
        return Factors(
            [factor.kind for factor in self.factors], [factor.values for factor in self.factors], correlation
        )

    def _margins(self, market: MarketState) -> Margins:
        self.check(market)
        if not self.follows_curves(market):
            return Margins(self._law(), np.ones(1))
        curves = market.curves.rows(np.arange(1)) if _one_curve(market) else market.curves
        unit_hazard = self.unit_hazard or max(pool_hazard(market), 1e-9)
        return fitted_margins(self._law(), curves, unit_hazard, self.loading_horizon or DEFAULT_LOADING_HORIZON)

    def _counts_suffice(self, market: MarketState) -> bool:
        return market.pool.equal_losses and not self.follows_curves(market)


def _one_curve(market: MarketState) -> bool:
    return not np.ptp(market.curves.hazards, axis=0).any()


def _counts(margins: Margins, names: int, times: Array) -> Array:
    return contour.probabilities(contour.count_tails(margins.factors, names, times))
