"""Base correlation as a model."""

from dataclasses import replace
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field

from pricing_core.losses.model import LossAnswer, LossQuestion, Model
from pricing_core.market.inputs import Market
from pricing_core.market.schedule import Convention
from pricing_core.market.state import MarketState
from pricing_core.models.base_correlation.mapping import mapped_points
from pricing_core.models.base_correlation.strikes import MOST_CORRELATIONS, arbitrage_warnings, each_at_its_own
from pricing_core.models.base_correlation.surface import BasePoint, on_surface, skews
from pricing_core.models.gaussian_copula.pool import CopulaPool, CopulaSettings
from pricing_core.run import Run, Simulation
from pricing_core.values import PCT, Array


class BaseCorrelation(CopulaSettings, Model):
    """A tranche is the difference of two that start at zero, each priced by the Gaussian copula at its own correlation.

    The correlation is that of the trade's maturity, on all of its dates. The model has no loss distribution.
    """

    type_name: ClassVar[str] = "base_correlation"
    summary: ClassVar[str] = "A Gaussian copula correlation for each detachment and maturity (McGinty et al., 2004)."
    needs: ClassVar[str] = "Index quotes or names with spreads; to calibrate, tranche quotes with no gap from 0% up."
    example: ClassVar[dict[str, Any]] = {
        "points": [
            {"maturity": "5Y", "detach_pct": 3.0, "correlation": 0.15},
            {"maturity": "5Y", "detach_pct": 6.0, "correlation": 0.25},
            {"maturity": "5Y", "detach_pct": 9.0, "correlation": 0.32},
            {"maturity": "5Y", "detach_pct": 12.0, "correlation": 0.38},
            {"maturity": "5Y", "detach_pct": 22.0, "correlation": 0.53},
        ]
    }
    per_maturity: ClassVar[bool] = True
    sensitive_parameters: ClassVar[tuple[str, ...]] = ("points.*.correlation",)

    points: Annotated[tuple[BasePoint, ...], Field(min_length=1, max_length=400)]
    """Correlations are linear between points, in detachment and then in maturity, and flat beyond them."""

    def expected_losses(self, market: MarketState, question: LossQuestion, run: Run) -> LossAnswer:
        pool = CopulaPool(market, question.times, self)
        answer = each_at_its_own(
            lambda correlation, part: pool.expected_losses(correlation, part, run.part(0, 0)),
            question,
            self._correlations(market, pool, question),
        )
        return replace(answer, warnings=arbitrage_warnings(market.pool, question, answer.losses[0]))

    def bumped_losses(self, market: MarketState, question: LossQuestion, probabilities: Array) -> LossAnswer | None:
        if self.large_pool or not market.has_name_spreads:
            return None
        pool = CopulaPool(market, question.times, self)
        return each_at_its_own(
            lambda correlation, part: pool.bumped_losses(correlation, part, probabilities),
            question,
            self._correlations(market, pool, question),
            share=False,
        )

    def check(self, market: MarketState) -> None:
        super().check(market)
        skews(self.points, market.convention)

    def seconds(self, market: MarketState, question: LossQuestion, simulation: Simulation) -> float:
        each = CopulaPool(market, question.times, self).seconds(min(max(p.correlation for p in self.points), 0.95))
        return each * min(len(question.loss_strikes), 2 * MOST_CORRELATIONS)

    def for_pool(self, source: Market, target: Market) -> "BaseCorrelation":
        index = MarketState(source)
        self.check(index)
        return self.model_copy(update={"points": mapped_points(self.points, self, index, MarketState(target))})

    def aged(self, convention: Convention, days: int) -> Self:
        points = tuple(
            point.model_copy(update={"maturity": convention.seen_after(days, point.maturity, maturity=True)})
            for point in self.points
        )
        return self.model_copy(update={"points": points})

    def _correlations(self, market: MarketState, pool: CopulaPool, question: LossQuestion) -> Array:
        """For each loss strike and each recovery strike, which counts from the top. NaN where it does not matter."""
        live = np.concatenate([question.loss_strikes, 1 - question.recovery_strikes])
        strikes_pct = np.round((market.pool.past_loss + market.pool.factor * live) / PCT, 10)
        correlations = on_surface(skews(self.points, market.convention), float(question.times[-1]), strikes_pct)
        beyond = question.loss_strikes >= pool.largest_loss, question.recovery_strikes >= pool.largest_recovery
        return np.where(np.concatenate(beyond), np.nan, correlations)
