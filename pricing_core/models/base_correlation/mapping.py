"""Base correlations carried from an index to a bespoke pool."""

from collections.abc import Sequence

import numpy as np

from pricing_core.errors import NoSolution
from pricing_core.losses.model import LossQuestion
from pricing_core.market.state import MarketState
from pricing_core.models.base_correlation.surface import BasePoint
from pricing_core.models.gaussian_copula.pool import CopulaPool, CopulaSettings
from pricing_core.run import Run
from pricing_core.values import PCT, Array

_POINTER = "/model/from_market"


def mapped_points(
    points: Sequence[BasePoint], settings: CopulaSettings, source: MarketState, target: MarketState
) -> tuple[BasePoint, ...]:
    """Each correlation moves to the strike whose base tranche, at that correlation, takes the same share of its pool's
    expected loss. A point that past defaults have wiped out is dropped.
    """
    mapped: list[BasePoint] = []
    highest: dict[float, float] = {}
    for point in sorted(points, key=lambda p: (source.convention.maturity_time(p.maturity), p.detach_pct)):
        strike = source.pool.live_strikes(np.array([PCT * point.detach_pct]))
        if strike[0] <= 1e-14:
            continue
        share, maturity = _shares(source, point, settings, strike)[0], source.convention.maturity_time(point.maturity)
        if share < 1 - 1e-9:
            detach = (target.pool.past_loss + target.pool.factor * _strike(target, point, settings, share)) / PCT
        elif point.detach_pct > highest.get(maturity, 0.0):  # it takes the whole loss, as would any high strike
            detach = point.detach_pct
        else:
            continue
        if detach <= highest.get(maturity, 0.0):
            raise NoSolution(
                f"on this pool the {point.maturity} {point.detach_pct:g}% point maps to {detach:.4g}%, which is not "
                "above the point before it: the skew is too steep for expected-loss mapping",
                _POINTER,
            )
        highest[maturity] = detach
        mapped.append(point.model_copy(update={"detach_pct": min(detach, 100.0)}))
    if not mapped:
        raise NoSolution("past defaults have wiped out every base tranche that has a correlation", _POINTER)
    return tuple(mapped)


def _strike(market: MarketState, point: BasePoint, settings: CopulaSettings, share: float) -> float:
    """The live strike that takes `share` of the expected loss. One loss distribution answers a whole grid."""
    low, high, at_low, at_high = 0.0, 1.0, 0.0, 1.0
    for _ in range(3):
        strikes = np.linspace(low, high, 201)
        shares = np.concatenate([[at_low], _shares(market, point, settings, strikes[1:-1]), [at_high]])
        above = max(int(np.argmax(shares >= share)), 1)
        (low, high), (at_low, at_high) = strikes[above - 1 : above + 1], shares[above - 1 : above + 1]
    return float(np.interp(share, [at_low, at_high], [low, high]))


def _shares(market: MarketState, point: BasePoint, settings: CopulaSettings, strikes: Array) -> Array:
    times = np.array([market.convention.maturity_time(point.maturity, _POINTER)])
    question = LossQuestion(times, np.append(strikes, 1.0), np.empty(0))
    losses = CopulaPool(market, times, settings).expected_losses(point.correlation, question, Run()).losses[0, 0]
    if losses[-1] < 1e-10:
        raise NoSolution(f"a pool with no expected loss by {point.maturity} cannot be mapped", _POINTER)
    return np.asarray(losses[:-1] / losses[-1])
