"""Every answer, for exchangeable names, from the distribution of the number of defaults.

`counts[t, n]` is the probability of n defaults by time t. `losses[n]` is the live pool's loss after n defaults, where
that is not n times one name's.
"""

import numpy as np

from pricing_core.losses.correlation import default_correlation
from pricing_core.losses.model import BasketAnswer, Distribution, LossAnswer, LossQuestion
from pricing_core.market.pool import LivePool
from pricing_core.numerics.discrete import log_choose
from pricing_core.values import Array, Indices


def expected_losses(pool: LivePool, counts: Array, question: LossQuestion, losses: Array | None = None) -> LossAnswer:
    """The answer to a question whose times are those of `counts`."""
    defaulted, losses = _levels(pool, losses)
    return LossAnswer(
        capped_means(counts, losses, question.loss_strikes)[None],
        capped_means(counts, defaulted - losses, question.recovery_strikes)[None],
    )


def capped_means(probabilities: Array, levels: Array, strikes: Array) -> Array:
    """E[min(X, strike)], for X on `levels` with `probabilities` on the last axis."""
    if len(levels) * len(strikes) < 200_000:
        return probabilities @ np.minimum(levels[:, None], strikes)
    order = np.argsort(levels, kind="stable")
    levels, probabilities = levels[order], probabilities[..., order]
    zero = np.zeros((*probabilities.shape[:-1], 1))
    below = np.concatenate([zero, np.cumsum(probabilities * levels, axis=-1)], axis=-1)
    above = np.concatenate([np.cumsum(probabilities[..., ::-1], axis=-1)[..., ::-1], zero], axis=-1)
    cut = np.searchsorted(levels, strikes)
    return below[..., cut] + strikes * above[..., cut]


def loss_distributions(pool: LivePool, counts: Array, losses: Array | None = None) -> list[Distribution]:
    """One for each time of `counts`."""
    defaulted, losses = _levels(pool, losses)
    means = counts @ defaulted
    variances = (counts * (defaulted - means[:, None]) ** 2).sum(axis=1)
    return [
        Distribution(losses, row, default_correlation(variance, mean, pool.size))
        for row, variance, mean in zip(counts, variances, means[:, None], strict=True)
    ]


def basket_defaults(
    pool: LivePool, counts: Array, members: int, ranks: Indices, losses: Array | None = None
) -> BasketAnswer:
    """For a basket of `members` names, which stand at random places in the pool's order of default."""
    size = pool.size
    place, rank = np.arange(1, size + 1)[:, None], ranks[None, :]
    # The probability that the basket's default of this rank is the pool's default at this place.
    places = np.exp(
        log_choose(place - 1, rank - 1) + log_choose(size - place, members - rank) - log_choose(size, members)
    )
    reached = np.cumsum(counts[:, :0:-1], axis=1)[:, ::-1]
    severity = size * np.diff(_levels(pool, losses)[1])
    return BasketAnswer((reached @ places)[None], ((reached * severity) @ places)[None])


def _levels(pool: LivePool, losses: Array | None) -> tuple[Array, Array]:
    defaulted = np.arange(pool.size + 1) / pool.size
    return defaulted, (1 - pool.recovery) * defaulted if losses is None else losses
