"""`implied_loss` as a model."""

from typing import Any, ClassVar, Self

from pricing_core.cautions import Caution
from pricing_core.errors import InvalidInput, NoSolution, Unsupported
from pricing_core.losses import counts
from pricing_core.losses.model import BasketAnswer, Distribution, LossAnswer, LossQuestion, Model
from pricing_core.market.state import MarketState
from pricing_core.models.implied_loss.process import MAX_SIZE, Process
from pricing_core.run import Run, Simulation
from pricing_core.values import Array, Indices


class ImpliedLoss(Process, Model):
    """A Markov chain on the number of defaults: a frailty prior, tilted as little as possible onto every quote.

    It is a model of the pool, not of its names. Calibration writes these parameters; send them back as they are.
    """

    type_name: ClassVar[str] = "implied_loss"
    summary: ClassVar[str] = "The arbitrage-free loss process that fits all quotes and is nearest to a prior in entropy"
    needs: ClassVar[str] = f"Tranche quotes, and a pool of at most {MAX_SIZE} names. Index quotes are fitted too."
    example: ClassVar[dict[str, Any]] = {
        "pool_size": 125,
        "recovery": 0.4,
        "dispersion": 0.5,
        "tail_dof": 5.0,
        "times": [1.0, 2.0, 3.0, 4.0, 5.0, 7.0, 10.0],
        "prior_hazards": [0.002, 0.002, 0.002, 0.004, 0.005, 0.007, 0.009],
    }

    def check(self, market: MarketState) -> None:
        if market.pool.size != self.pool_size - self.new_defaults:
            message = (
                f"these parameters are for {self.pool_size - self.new_defaults} live names, not {market.pool.size}"
            )
            raise InvalidInput(message, "/model/parameters/pool_size")

    def seconds(self, market: MarketState, question: LossQuestion, simulation: Simulation) -> float:
        return 1e-3 + 5e-8 * self.pool_size**2 * max(len(self.times), 4 * float(question.times[-1]))

    def expected_losses(self, market: MarketState, question: LossQuestion, run: Run) -> LossAnswer:
        answer = counts.expected_losses(market.pool, self.counts(question.times), question, self._levels(market))
        if question.times[-1] <= self.times[-1] + 0.01:
            return answer
        message = f"No quote reaches beyond {self.times[-1]:.2f} years, so later losses follow the prior alone."
        return LossAnswer(answer.losses, answer.recoveries, (Caution("beyond-quotes", message),))

    def loss_distributions(self, market: MarketState, times: Array, run: Run) -> list[Distribution]:
        return counts.loss_distributions(market.pool, self.counts(times), self._levels(market))

    def basket_defaults(
        self, market: MarketState, rows: Indices, ranks: Indices, times: Array, run: Run
    ) -> BasketAnswer:
        if not market.pool.equal_losses or (len(rows) < market.pool.size and not market.equal_names):
            raise Unsupported("implied_loss does not tell names apart, and these names differ", "/model/type")
        return counts.basket_defaults(market.pool, self.counts(times), len(rows), ranks, self._levels(market))

    def count_distributions(self, market: MarketState, times: Array) -> tuple[Array, Array]:
        """The distribution of the number of further defaults at each time, and the live pool's loss at each number."""
        return self.counts(times), self._levels(market)

    def has_own_marginals(self, market: MarketState) -> bool:
        return True

    def with_credit_shift(self, market: MarketState, shift: float) -> Model:
        scale = self.intensity_scale * (1 + shift)
        if not 1e-3 <= scale <= 1e3:
            raise NoSolution("the implied loss process cannot be scaled this far")
        return self.model_copy(update={"intensity_scale": scale})

    def after_default(self, market: MarketState, row: int) -> Self:
        return self.model_copy(update={"new_defaults": self.new_defaults + 1})

    def _levels(self, market: MarketState) -> Array:
        return self.losses(market.pool.recovery)
