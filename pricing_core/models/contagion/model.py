"""The `contagion` model."""

from dataclasses import replace
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field

from pricing_core.cautions import Caution
from pricing_core.errors import InvalidInput, Unsupported
from pricing_core.losses import counts
from pricing_core.losses.default_times import Sampler, generator
from pricing_core.losses.lattice import Lattice
from pricing_core.losses.model import BasketAnswer, Distribution, LossAnswer, LossQuestion, Model
from pricing_core.market.inputs import MAX_NAMES
from pricing_core.market.pool import LivePool
from pricing_core.market.state import MarketState
from pricing_core.models.contagion.chain import Chain
from pricing_core.models.contagion.lattice import ChainLattice
from pricing_core.run import Run, Simulation
from pricing_core.values import Array, Indices, Real, Whole


class Contagion(Model):
    """Equal names, each of which defaults at a rate that rises with the defaults so far.

    After l defaults out of N the rate is λ0 + λ1 (exp(λ2 x) - 1) / λ2. The excess x is l / N less the threshold
    1 - exp(-`threshold_rate` t), floored at zero and capped at `excess_cap`.
    """

    type_name: ClassVar[str] = "contagion"
    summary: ClassVar[str] = (
        "A Markov chain in which defaults raise the survivors' intensity (Eberlein, Frey and von Hammerstein, 2008)."
    )
    needs: ClassVar[str] = (
        f"A pool of at most {MAX_NAMES} names of one weight and one recovery; to calibrate, index and tranche quotes."
    )
    example: ClassVar[dict[str, Any]] = {
        "base_intensity": 0.003,
        "contagion": 0.3,
        "convexity": 8.5,
        "threshold_rate": 0.007,
        "excess_cap": 0.37,
    }
    sensitive_parameters: ClassVar[tuple[str, ...]] = ("base_intensity", "contagion", "convexity", "threshold_rate")

    base_intensity: Annotated[Real, Field(gt=0, le=10)]
    """λ0: a name's default intensity while defaults are below the threshold."""
    contagion: Annotated[Real, Field(ge=0, le=1000)]
    """λ1: the first default above the threshold adds about λ1 / N to each survivor's intensity."""
    convexity: Annotated[Real, Field(ge=0, le=200)] = 0.0
    """λ2: zero is the linear chain, and high values make cascades."""
    threshold_rate: Annotated[Real, Field(ge=0, le=2)] = 0.0
    """Defaults are contagious only beyond those that this hazard rate would have brought."""
    excess_cap: Annotated[Real, Field(gt=0, le=1)] = 1.0
    """The excess share of defaults at which the intensity stops rising. One means no cap."""
    lgd_base: Annotated[Real, Field(ge=0, le=1)] | None = None
    """The k-th default costs min(1, lgd_base + lgd_slope k / N). If absent, one less the pool's recovery."""
    lgd_slope: Annotated[Real, Field(ge=0, le=1000)] | None = None
    """If absent, zero."""
    settled_defaults: Annotated[Whole, Field(ge=0, le=MAX_NAMES)] | None = None
    """How many of the pool's past defaults are no longer contagious. If absent, none."""

    def check(self, market: MarketState) -> None:
        check_pool(market.pool, self.settled_defaults or 0)

    def expected_losses(self, market: MarketState, question: LossQuestion, run: Run) -> LossAnswer:
        pool = market.pool
        answer = counts.expected_losses(pool, self._chain(pool).counts(question.times), question, self._losses(pool))
        return replace(answer, warnings=_warnings(market))

    def basket_defaults(
        self, market: MarketState, rows: Indices, ranks: Indices, times: Array, run: Run
    ) -> BasketAnswer:
        pool = market.pool
        return counts.basket_defaults(pool, self._chain(pool).counts(times), len(rows), ranks, self._losses(pool))

    def loss_distributions(self, market: MarketState, times: Array, run: Run) -> list[Distribution]:
        pool = market.pool
        return counts.loss_distributions(pool, self._chain(pool).counts(times), self._losses(pool))

    def lattice(self, market: MarketState, times: Array) -> Lattice:
        pool = market.pool
        return ChainLattice(pool, times, self._chain(pool), self._losses(pool), _warnings(market))

    def default_transitions(self, market: MarketState, start_time: float, end_time: float) -> Array:
        return self.lattice(market, np.array([start_time, end_time])).default_transitions(0, 1)

    def count_distributions(self, market: MarketState, times: Array) -> tuple[Array, Array]:
        """The distribution of the number of further defaults at each time, and the live pool's loss at each number."""
        return self._chain(market.pool).counts(times), self._losses(market.pool)

    def without_news(self, market: MarketState, row: int) -> Self:
        """The parameters for `market.after_default(row)`, if that default is not contagious."""
        return self.model_copy(update={"settled_defaults": (self.settled_defaults or 0) + 1})

    def default_time_sampler(self, market: MarketState, years: float) -> Sampler:
        chain = self._chain(market.pool)
        return lambda chunk: chain.default_times(years, chunk.paths, generator(chunk))

    def has_own_marginals(self, market: MarketState) -> bool:
        return True

    def with_credit_shift(self, market: MarketState, shift: float) -> Self:
        """The same chain on a faster clock."""
        rates = ("base_intensity", "contagion", "threshold_rate")
        return self.model_copy(update={name: (1 + shift) * getattr(self, name) for name in rates})

    def seconds(self, market: MarketState, question: LossQuestion, simulation: Simulation) -> float:
        payoffs = 1e-9 * market.pool.size * len(question.times) * len(question.loss_strikes)
        return 2e-4 + payoffs + self._chain(market.pool).seconds(question.times)

    def _chain(self, pool: LivePool) -> Chain:
        settled = self.settled_defaults or 0
        check_pool(pool, settled)
        return Chain(
            size=pool.original_size,
            alive=pool.size,
            counted=pool.original_size - pool.size - settled,
            base_intensity=self.base_intensity,
            contagion=self.contagion,
            convexity=self.convexity,
            threshold_rate=self.threshold_rate,
            excess_cap=self.excess_cap,
        )

    def _losses(self, pool: LivePool) -> Array:
        """The live pool's loss after each number of defaults from today."""
        base = 1 - pool.recovery if self.lgd_base is None else self.lgd_base
        places = np.arange(pool.original_size - pool.size, pool.original_size) + 1
        severities = np.minimum(1, base + (self.lgd_slope or 0.0) * places / pool.original_size)
        return np.concatenate([[0.0], np.cumsum(severities)]) / pool.size


def _warnings(market: MarketState) -> tuple[str, ...]:
    if not market.has_name_spreads:
        return ()
    return (
        Caution("names-ignored", "The contagion model treats all names alike, and does not use their own spreads."),
    )


def check_pool(pool: LivePool, settled: int) -> None:
    """Refuse a pool whose loss does not follow from its number of defaults."""
    if pool.original_size > MAX_NAMES:
        raise Unsupported(f"contagion takes a pool of at most {MAX_NAMES} names", "/market/pool/size")
    if not pool.equal_losses:
        raise Unsupported(
            "contagion counts defaults, so it needs live names of one weight and one recovery; "
            "factor_copula takes unequal names",
            "/market/pool/names",
        )
    if settled > (past := pool.original_size - pool.size):
        message = f"settled_defaults is {settled}, but the pool has had {past} default{'s' * (past != 1)}"
        raise InvalidInput(message, "/model/parameters/settled_defaults")
