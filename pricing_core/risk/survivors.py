"""The survivors of a default, as they stood before it was known."""

from typing import ClassVar

import numpy as np
from pydantic import ConfigDict
from scipy.stats import hypergeom

from pricing_core.errors import Unsupported
from pricing_core.losses.counts import capped_means
from pricing_core.losses.lattice import Lattice, Lattices
from pricing_core.losses.model import BasketAnswer, Baskets, LossAnswer, LossQuestion, Model
from pricing_core.losses.news import News, SettledNews
from pricing_core.market.state import MarketState
from pricing_core.run import Run
from pricing_core.values import Array, Indices


def without_news(model: Model, market: MarketState, row: int) -> Model:
    """The model for `market.after_default(row)`, in which no survivor's default probability has moved."""
    if isinstance(model, News):
        model = Survivors(model=model, before=market, settled=model)
    return model.after_default(market, row)


class Survivors(Model):
    """Some names of a model of `News`, with the joint distribution that they have in the whole pool.

    The names are alike, so of k defaults in the whole pool the number among these is hypergeometric.
    """

    model_config = ConfigDict(arbitrary_types_allowed=True)
    type_name: ClassVar[str] = "survivors"

    model: Model
    before: MarketState
    """The market with the whole pool."""
    settled: Model
    """The nearest parameters for the survivors alone. They price options, which need more than a distribution."""

    def check(self, market: MarketState) -> None:
        self.model.check(self.before)

    def expected_losses(self, market: MarketState, question: LossQuestion, run: Run) -> LossAnswer:
        assert isinstance(self.model, News)
        probabilities, losses = self.model.count_distributions(self.before, question.times)
        size, left = self.before.pool.size, market.pool.size
        counts, gone = np.arange(size + 1)[:, None], np.arange(size - left + 1)
        shares = np.asarray(hypergeom.pmf(gone, size, counts, size - left))
        defaulted = np.maximum(counts - gone, 0) / left
        lost = defaulted * (losses[:, None] * size / np.maximum(counts, 1))

        def capped(levels: Array, strikes: Array) -> Array:
            columns = zip(shares.T, levels.T, strict=True)
            return np.sum([capped_means(probabilities * share, level, strikes) for share, level in columns], axis=0)

        return LossAnswer(
            capped(lost, question.loss_strikes)[None], capped(defaulted - lost, question.recovery_strikes)[None]
        )

    def basket_defaults(
        self, market: MarketState, rows: Indices, ranks: Indices, times: Array, run: Run
    ) -> BasketAnswer:
        assert isinstance(self.model, Baskets)
        rows_before = np.searchsorted(self.before.pool.positions, market.pool.positions[rows])
        return self.model.basket_defaults(self.before, rows_before, ranks, times, run)

    def lattice(self, market: MarketState, times: Array) -> Lattice:
        if not isinstance(self.settled, SettledNews) or not isinstance(self.settled, Lattices):
            raise Unsupported(f"{self.model.type_name} cannot hold an option's pool still through a default.")
        return self.settled.lattice(market, times)

    def after_default(self, market: MarketState, row: int) -> "Survivors":
        if not isinstance(self.settled, SettledNews):
            return self
        return self.model_copy(update={"settled": self.settled.without_news(market, row)})
