"""Where the nodes go, for the pool and the question at hand.

Default `probabilities` are shaped (times, names), with one column if all names share a curve.
"""

import math

import numpy as np

from pricing_core.errors import Unsupported
from pricing_core.losses import mixture
from pricing_core.losses.mixture import Mixture
from pricing_core.losses.model import LossAnswer, LossQuestion
from pricing_core.market.pool import LivePool
from pricing_core.market.state import MarketState
from pricing_core.models.factor_copula.quadrature import Latent, Nodes
from pricing_core.values import Array

_FOLLOWED_SHARE = 0.08  # a name with this much of the pool has the panels cut at every edge of its own factor
_GUIDES = 3
_MOST_KINKS = 200
_MOST_BASKET_SECONDS = 300
_GOLDEN = (math.sqrt(5) - 1) / 2


def expected_losses(
    latent: Latent, pool: LivePool, probabilities: Array, question: LossQuestion, large_pool: bool
) -> LossAnswer:
    if large_pool:
        mixed = _for_limit(latent, pool, probabilities, question)
    else:
        mixed = for_names(latent, pool, probabilities)[1]
    return mixture.expected_losses(pool, mixed, question, large_pool)


def for_names(latent: Latent, pool: LivePool, probabilities: Array, spacing: float = 2.5) -> tuple[Nodes, Mixture]:
    """For a finite pool: a panel spans at most `spacing` standard deviations of the number of defaults."""
    steps = math.ceil(math.pi * math.sqrt(pool.size) / spacing)
    levels = np.sin(np.pi / 2 * np.arange(1, steps) / steps) ** 2
    thresholds = latent.thresholds(probabilities)
    nodes = latent.nodes(_cuts(latent, thresholds, pool.weights, levels))
    return nodes, Mixture(nodes.weights, latent.conditional(nodes, probabilities, thresholds))


def for_distribution(latent: Latent, pool: LivePool, probabilities: Array, large_pool: bool) -> Mixture:
    if not large_pool:
        return for_names(latent, pool, probabilities, spacing=1.5)[1]
    thresholds = latent.thresholds(probabilities)
    parts = int(np.clip(4000 // probabilities.shape[1], 2, 64))
    nodes = latent.nodes(_cuts(latent, thresholds, pool.weights, np.linspace(0, 1, 33)[1:-1]), parts)
    return Mixture(nodes.weights, latent.conditional(nodes, probabilities, thresholds), continuous=True)


def conditional_on(latent: Latent, nodes: Nodes, probabilities: Array) -> Array:
    """Conditional default probabilities on nodes that were laid for others."""
    return latent.conditional(nodes, probabilities, latent.thresholds(probabilities))


def seconds(latent: Latent, market: MarketState, question: LossQuestion, large_pool: bool) -> float:
    """Roughly how long `expected_losses` takes on this market."""
    pool, names = market.pool, len(market.curves.hazards)
    kinks = len(question.loss_strikes) + len(question.recovery_strikes)
    cells = len(question.times) * _node_count(latent, names, kinks if large_pool else 1.3 * math.sqrt(pool.size))
    if large_pool:
        return 1e-3 + cells * (1e-7 + 3e-8 * names)
    counting = 5e-10 * math.sqrt(pool.size)
    return 1e-3 + cells * (1.5e-8 * names + counting) + mixture.seconds(pool, cells, market.equal_names)


def check_basket(latent: Latent, basket: LivePool, times: int, highest_rank: int) -> None:
    """Refuse a basket of unequal recoveries whose order of defaults would take too long to follow."""
    cells = times * basket.size * _node_count(latent, basket.size, 1.3 * math.sqrt(basket.size))
    if not basket.equal_losses and 2e-8 * cells * (5 + highest_rank) > _MOST_BASKET_SECONDS:
        message = f"rank {highest_rank} among {basket.size} names of unequal recoveries would take too long to price"
        raise Unsupported(message, "/trades")


def _node_count(latent: Latent, curves: int, further_cuts: float) -> int:
    followed = curves if curves * _FOLLOWED_SHARE <= 1 else _GUIDES
    return int(4 * (len(latent.market.edges) + followed * len(latent.name.edges) + further_cuts))


def _for_limit(latent: Latent, pool: LivePool, probabilities: Array, question: LossQuestion) -> Mixture:
    """For the large pool, whose payoffs have a kink at the value of M that takes the loss to a strike."""
    thresholds = latent.thresholds(probabilities)
    sums = ((pool.losses, question.loss_strikes), (pool.weights - pool.losses, question.recovery_strikes))
    reached = [(amounts, strikes[strikes < amounts.sum()]) for amounts, strikes in sums]
    if probabilities.shape[1] == 1:
        levels = np.concatenate([strikes / amounts.sum() for amounts, strikes in reached])
        cuts = _cuts(latent, thresholds, pool.weights, levels)
    else:
        cuts = _cuts(latent, thresholds, pool.weights, np.empty(0))
        trial = latent.nodes(cuts)
        conditional = latent.conditional(trial, probabilities, thresholds)
        for amounts, strikes in reached:
            kinks = strikes[:: len(strikes) // _MOST_KINKS + 1]
            rows = zip(amounts @ conditional, trial.points, strict=True)
            cuts = np.hstack([cuts, [np.interp(-kinks, -falling, points) for falling, points in rows]])
    nodes = latent.nodes(cuts)
    return Mixture(nodes.weights, latent.conditional(nodes, probabilities, thresholds))


def _cuts(latent: Latent, thresholds: Array, shares: Array, levels: Array) -> Array:
    """Values of M at which a name's own factor reaches an edge of its distribution, or its default probability a level.

    To follow every name of a large pool would square the cost, so each edge is followed for a few, spread over the
    pool. The others' errors are small, of either sign, and nil in the mean.
    """
    edges, marks = latent.name.edges, latent.name.quantiles(levels)
    times, names = thresholds.shape
    if names == 1:
        return latent.crossings(thresholds, np.concatenate([edges, marks]))
    followed = (shares >= _FOLLOWED_SHARE) | (names * _FOLLOWED_SHARE <= 1)
    parts = [latent.crossings(thresholds[:, followed, None], edges).reshape(times, -1)]
    ordered = np.sort(thresholds, axis=1)
    for points, guides in ((marks, 1), (edges, 0 if followed.all() else _GUIDES)):
        for guide in range(guides):
            places = (guide + np.arange(len(points)) * _GOLDEN % 1) / guides
            parts.append(latent.crossings(ordered[:, (places * names).astype(int)], points))
    return np.hstack(parts)
