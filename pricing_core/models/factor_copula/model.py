"""The `factor_copula` model."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from pricing_core.losses import mixture
from pricing_core.losses.default_times import Sampler, crossing_times, generator, time_grid
from pricing_core.losses.model import BasketAnswer, Distribution, LossAnswer, LossQuestion, Model
from pricing_core.losses.simulation import Chunk
from pricing_core.market.state import MarketState
from pricing_core.models.factor_copula import layout
from pricing_core.models.factor_copula.families import Factor, table_of
from pricing_core.models.factor_copula.quadrature import Latent
from pricing_core.models.factor_copula.space import Correlation
from pricing_core.run import Run, Simulation
from pricing_core.values import Array, Flag, Indices

_MOST_ROWS = 1500  # times by names in one pass, which keeps memory flat


class FactorCopula(Model):
    """A name defaults by t if √ρ M + √(1 - ρ) Z is below the quantile of its default probability.

    M is shared and Z is the name's own. Both have unit variance, so ρ is the correlation between names.
    """

    type_name: ClassVar[str] = "factor_copula"
    summary: ClassVar[str] = (
        "One-factor copulas with normal, t or generalised hyperbolic factors "
        "(Eberlein, Frey and von Hammerstein, 2008)."
    )
    needs: ClassVar[str] = "A pool with index quotes or the names' own spreads; to calibrate, tranche quotes too."
    example: ClassVar[dict[str, Any]] = {
        "correlation": 0.321,
        "market_factor": {"family": "vg", "lambda": 0.92, "alpha": 5.553, "beta": 1.157},
        "name_factor": {"family": "vg", "lambda": 2.08, "alpha": 2.306, "beta": -0.753},
    }
    names_stand_alone = True
    sensitive_parameters: ClassVar[tuple[str, ...]] = (
        "correlation",
        *(f"{side}_factor.{field}" for side in ("market", "name") for field in ("dof", "lambda", "alpha", "beta")),
    )

    correlation: Correlation
    market_factor: Factor
    """The distribution of M."""
    name_factor: Factor
    """The distribution of each Z."""
    large_pool: Flag = False
    """Take the limit of infinitely many names, in which the loss follows from M. Baskets never do."""

    def expected_losses(self, market: MarketState, question: LossQuestion, run: Run) -> LossAnswer:
        latent, probabilities = self._latent(), _probabilities(market, question.times)
        answers = [
            layout.expected_losses(
                latent, market.pool, probabilities[part], replace(question, times=question.times[part]), self.large_pool
            )
            for part in _passes(probabilities, run)
        ]
        return _joined(answers)

    def loss_distributions(self, market: MarketState, times: Array, run: Run) -> list[Distribution]:
        latent, probabilities, pool = self._latent(), _probabilities(market, times), market.pool
        distributions = []
        for row in range(len(times)):
            run.report(row / len(times))
            mixed = layout.for_distribution(latent, pool, probabilities[row : row + 1], self.large_pool)
            distributions += mixture.loss_distributions(pool, mixed, self.large_pool)
        return distributions

    def basket_defaults(
        self, market: MarketState, rows: Indices, ranks: Indices, times: Array, run: Run
    ) -> BasketAnswer:
        latent, probabilities = self._latent(), _probabilities(market, times, rows)
        members = np.arange(len(rows))
        basket = replace(
            market.pool, weights=np.full(len(rows), 1 / len(rows)), recoveries=market.pool.recoveries[rows]
        )
        layout.check_basket(latent, basket, len(times), int(ranks[-1]))
        before = np.vstack([np.zeros_like(probabilities[:1]), probabilities[:-1]])
        triggered, paid, so_far = [], [], np.zeros(len(ranks))
        for part in _passes(probabilities, run):
            nodes, mixed = layout.for_names(latent, basket, probabilities[part])
            # With unequal recoveries it matters which name defaults in which period.
            earlier = None if basket.equal_losses else layout.conditional_on(latent, nodes, before[part])
            answer = mixture.basket_defaults(basket, mixed, members, ranks, earlier)
            triggered.append(answer.triggered)
            paid.append(answer.paid + so_far)
            if earlier is not None:
                so_far = paid[-1][0, -1]
        return BasketAnswer(np.concatenate(triggered, axis=1), np.concatenate(paid, axis=1))

    def bumped_losses(self, market: MarketState, question: LossQuestion, probabilities: Array) -> LossAnswer | None:
        if self.large_pool:
            return None
        latent, unmoved, moved = self._latent(), _probabilities(market, question.times), probabilities.T
        answers = []
        for part in _passes(moved, Run()):
            nodes, mixed = layout.for_names(latent, market.pool, unmoved[part])
            conditional = layout.conditional_on(latent, nodes, moved[part])
            asked = replace(question, times=question.times[part])
            answers.append(mixture.bumped_losses(market.pool, mixed, conditional, asked))
        return _joined(answers)

    def default_time_sampler(self, market: MarketState, years: float) -> Sampler:
        """Each name defaults when its latent variable falls below its threshold, so `large_pool` plays no part."""
        latent, names, times = self._latent(), market.pool.size, time_grid(years, market.curves.knots, per_year=1)
        hazards = np.broadcast_to(market.curves.cumulative(times), (names, len(times)))

        def sample(chunk: Chunk) -> Array:
            rng = generator(chunk)
            thresholds = latent.cumulative_hazards(rng.random(chunk.paths), rng.random((chunk.paths, names)))
            return crossing_times(times, lambda step, _, name: hazards[name, step], hazards[:, -1], thresholds)

        return sample

    def seconds(self, market: MarketState, question: LossQuestion, simulation: Simulation) -> float:
        return layout.seconds(self._latent(), market, question, self.large_pool)

    def _latent(self) -> Latent:
        return Latent(table_of(self.market_factor), table_of(self.name_factor), self.correlation)


def _probabilities(market: MarketState, times: Array, rows: Indices | None = None) -> Array:
    """Shaped (times, names), with one column where the names all have the same curve."""
    probabilities = market.curves.default_probabilities(times)
    if rows is not None and len(probabilities) > 1:
        probabilities = probabilities[rows]
    return (probabilities if np.ptp(probabilities, axis=0).any() else probabilities[:1]).T


def _passes(probabilities: Array, run: Run) -> Iterator[slice]:
    times, names = probabilities.shape
    step = max(_MOST_ROWS // max(names, 20), 1)
    for first in range(0, times, step):
        run.report(first / times)
        yield slice(first, first + step)


def _joined(answers: list[LossAnswer]) -> LossAnswer:
    return LossAnswer(
        np.concatenate([answer.losses for answer in answers], axis=1),
        np.concatenate([answer.recoveries for answer in answers], axis=1),
    )
