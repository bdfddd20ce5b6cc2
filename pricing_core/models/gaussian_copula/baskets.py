"""The order of defaults under the Gaussian copula."""

import numpy as np

from pricing_core.losses import mixture
from pricing_core.losses.model import BasketAnswer
from pricing_core.market.state import MarketState
from pricing_core.models.gaussian_copula.pool import CopulaPool, CopulaSettings
from pricing_core.run import Run
from pricing_core.values import Array, Indices

_INSTANT = 1e-5  # as a fraction of the time since today


def basket_defaults(
    market: MarketState,
    correlation: float,
    settings: CopulaSettings,
    rows: Indices,
    ranks: Indices,
    times: Array,
    run: Run,
) -> BasketAnswer:
    """With unequal recoveries, the defaults of each short period pay the mean severity of the instant in its middle."""
    settings = settings.model_copy(update={"large_pool": False})
    if settings.stochastic_recovery or not np.ptp(market.pool.recoveries[rows]):
        return _at_times(CopulaPool(market, times, settings, rows), correlation, ranks, run)

    halves = (times + np.append(0.0, times[:-1])) / 2
    ends = np.unique(np.concatenate([times[0] / 2 ** np.arange(2, 6), halves, times]))
    middles = (ends + np.append(0.0, ends[:-1])) / 2
    before, after = (CopulaPool(market, middles * (1 + side * _INSTANT), settings, rows) for side in (-1, 1))
    nodes, members = after.nodes(correlation, [before.thresholds]), np.arange(len(rows))
    mixture.require_time(2e-8 * nodes.points.size * len(rows) * (5 + ranks[-1]), "a basket of this many unequal names")
    severities = []
    for chunk in after.chunks(nodes, len(rows)):
        run.report(0.8 * chunk.start / len(ends))
        earlier, later = (pool.thresholds.at(chunk).mixture(correlation, nodes.at(chunk)) for pool in (before, after))
        gained = mixture.period_defaults(after.pool, later, members, ranks, earlier.probabilities)
        severities.append(gained.paid[0] / np.maximum(gained.triggered[0], 1e-300))
    # The bounds catch ranks too unlikely for the ratio to mean anything.
    severity = np.clip(np.vstack(severities), 1 - after.pool.recoveries.max(), 1 - after.pool.recoveries.min())

    plain = CopulaPool(market, ends, settings, rows)
    triggered = np.hstack(
        [mixture.ranks_reached(part, members, ranks)[None] for part in plain.mixtures(correlation, run.part(0.8, 1))]
    )
    paid, asked = np.cumsum(severity * np.diff(triggered, axis=1, prepend=0.0), axis=1), np.searchsorted(ends, times)
    return BasketAnswer(triggered[:, asked], paid[:, asked])


def _at_times(basket: CopulaPool, correlation: float, ranks: Indices, run: Run) -> BasketAnswer:
    members = np.arange(basket.pool.size)
    parts = [mixture.basket_defaults(basket.pool, part, members, ranks) for part in basket.mixtures(correlation, run)]
    return BasketAnswer(np.hstack([part.triggered for part in parts]), np.hstack([part.paid for part in parts]))
