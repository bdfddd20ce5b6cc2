"""The one-factor Gaussian copula as a model."""

import math
from typing import Any, ClassVar

import numpy as np
from scipy.special import log_ndtr

from pricing_core.errors import Unsupported
from pricing_core.losses import mixture
from pricing_core.losses.default_times import Sampler, crossing_times, generator
from pricing_core.losses.model import BasketAnswer, Distribution, LossAnswer, LossQuestion, Model
from pricing_core.losses.name_changes import NameChanges
from pricing_core.losses.simulation import Chunk
from pricing_core.market.state import MarketState
from pricing_core.models.gaussian_copula.baskets import basket_defaults
from pricing_core.models.gaussian_copula.nodes import Nodes
from pricing_core.models.gaussian_copula.pool import CopulaPool, CopulaSettings, Correlation
from pricing_core.models.gaussian_copula.thresholds import Thresholds
from pricing_core.models.gaussian_copula.window import Window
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

    def name_changes(
        self, market: MarketState, question: LossQuestion, moves: Array, weights: Array, run: Run
    ) -> NameChanges | None:
        if self.large_pool or not market.has_name_spreads:
            return None
        pool = CopulaPool(market, question.times, self)
        return pool.name_changes(self.correlation, question, pool.moves(moves), weights, run)

    def loss_distributions(self, market: MarketState, times: Array, run: Run) -> list[Distribution]:
        parts = CopulaPool(market, times, self).mixtures(self.correlation, run)
        return [each for part in parts for each in mixture.loss_distributions(market.pool, part, self.large_pool)]

    def basket_defaults(
        self, market: MarketState, rows: Indices, ranks: Indices, times: Array, run: Run
    ) -> BasketAnswer:
        return basket_defaults(market, self.correlation, self, rows, ranks, times, run)

    def default_time_sampler(self, market: MarketState, years: float) -> Sampler:
        if self.large_pool:
            raise Unsupported(
                "the large-pool limit has no names, and so no default times", "/model/parameters/large_pool"
            )
        knots = market.curves.knots
        times = np.append(knots[(knots > 0) & (knots < years)], years)
        hazards = np.broadcast_to(market.curves.cumulative(times), (market.pool.size, len(times)))

        def sample(chunk: Chunk) -> Array:
            normals = generator(chunk).standard_normal((chunk.paths, 1 + market.pool.size))
            latent = math.sqrt(self.correlation) * normals[:, :1] + math.sqrt(1 - self.correlation) * normals[:, 1:]
            return crossing_times(
                times, lambda steps, _, names: hazards[names, steps], hazards[:, -1], -log_ndtr(-latent)
            )

        return sample

    def seconds(self, market: MarketState, question: LossQuestion, simulation: Simulation) -> float:
        return CopulaPool(market, question.times, self).seconds(self.correlation, question)

    @classmethod
    def warm_up(cls) -> None:
        mixture.warm_up()
        nodes = Nodes(np.zeros((1, WIDTH)), np.full((1, WIDTH), 1 / WIDTH))
        for floor in (0.0, 1.0):
            names = Thresholds.of(np.full((2, 1), 0.1), np.full(2, 0.4), floor)
            window = Window(names, np.full(2, 0.3), 0.5, nodes, np.full(1, 0.1))
            window.capped_means()
            window.changes([names], np.ones((1, 1)))
