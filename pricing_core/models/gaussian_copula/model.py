"""The one-factor Gaussian copula as a model."""

from typing import Any, ClassVar

import numpy as np

from pricing_core.losses import mixture
from pricing_core.losses.model import BasketAnswer, Distribution, LossAnswer, LossQuestion, Model
from pricing_core.market.state import MarketState
from pricing_core.models.gaussian_copula.baskets import basket_defaults
from pricing_core.models.gaussian_copula.normal import mixed_count_laws
from pricing_core.models.gaussian_copula.pool import CopulaPool, CopulaSettings, Correlation
from pricing_core.numerics.lanes import WIDTH
from pricing_core.run import Run, Simulation
from pricing_core.values import Array, Indices


class GaussianCopula(CopulaSettings, Model):
    """Name i has defaulted by t if √ρ·Z + √(1 - ρ)·ε_i is below Φ⁻¹ of its default probability to t (Li, 2000)."""

    type_name: ClassVar[str] = "gaussian_copula"
    summary: ClassVar[str] = "The one-factor Gaussian copula (Li, 2000), by exact recursion or in the large-pool limit."
    needs: ClassVar[str] = "Index quotes or names with spreads; to calibrate, a tranche quote too."
    example: ClassVar[dict[str, Any]] = {"correlation": 0.15}
    names_stand_alone = True
    sensitive_parameters: ClassVar[tuple[str, ...]] = ("correlation",)

    correlation: Correlation
    """Between any two names' latent variables."""

    def expected_losses(self, market: MarketState, question: LossQuestion, run: Run) -> LossAnswer:
        return CopulaPool(market, question.times, self).expected_losses(self.correlation, question, run)

    def bumped_losses(self, market: MarketState, question: LossQuestion, probabilities: Array) -> LossAnswer | None:
        if self.large_pool or not market.has_name_spreads:
            return None
        return CopulaPool(market, question.times, self).bumped_losses(self.correlation, question, probabilities)

    def loss_distributions(self, market: MarketState, times: Array, run: Run) -> list[Distribution]:
        parts = CopulaPool(market, times, self).mixtures(self.correlation, run)
        return [law for part in parts for law in mixture.loss_distributions(market.pool, part, self.large_pool)]

    def basket_defaults(
        self, market: MarketState, rows: Indices, ranks: Indices, times: Array, run: Run
    ) -> BasketAnswer:
        return basket_defaults(market, self.correlation, self, rows, ranks, times, run)

    def seconds(self, market: MarketState, question: LossQuestion, simulation: Simulation) -> float:
        return CopulaPool(market, question.times, self).seconds(self.correlation)

    @classmethod
    def warm_up(cls) -> None:
        mixture.warm_up()
        mixed_count_laws(np.zeros((1, 2)), np.zeros((1, WIDTH)), np.zeros((1, WIDTH)), 1)
