"""What no loss distribution could give, in an answer of base correlation."""

import itertools
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from pricing_core.cautions import Caution
from pricing_core.losses.model import LossQuestion
from pricing_core.market.pool import LivePool
from pricing_core.values import PCT, Array

Mask = NDArray[np.bool_]

_NOISE = 1e-7  # of the pool's notional, on a base tranche
_USUAL_DIP = 1e-3  # of a layer's notional: nearly every skew takes senior layers below zero in their first quarters
_SAME_STRIKE = 1e-11


def arbitrage_warnings(
    pool: LivePool,
    question: LossQuestion,
    losses: Array,
    points: Array,
    at_maturity: Callable[[Array], Array],
    *,
    quoted: bool,
    advice: str = "",
) -> tuple[Caution, ...]:
    """The findings on the layers between strikes, for `losses` shaped (times, strikes).

    A strike that is not one of the skew's `points` is also compared with them, through `at_maturity`, which answers for
    any live strikes at the last time. Unless the maturity is `quoted`, every strike is. So is the layer above the last
    point, which no point fixes. `advice` follows a finding where the interpolation may be the cause.
    """
    strikes, points = question.loss_strikes, np.append(points, 1.0)
    interpolated, others = ~_among(strikes, points if quoted else points[-1:]), points[~_among(points, strikes)]
    asked = _increments(strikes)
    layers = _increments(losses) / asked
    if not (interpolated.any() or len(others)) and _descends(layers[-1].tolist()):
        return ()
    compared = interpolated | ((strikes == 1) & _among(points[-2:], strikes).all())
    edges, final, own = strikes, losses[-1], np.ones(len(strikes), dtype=bool)
    if compared.any() and len(others):
        order = np.argsort(edges := np.append(strikes, others))
        edges, final = edges[order], np.append(final, at_maturity(others))[order]
        own = _beside(np.isin(edges, strikes[compared])) | _between(np.isin(edges, strikes))
    advice = advice if interpolated.any() else ""
    widths = _increments(edges)
    rates, noise = _increments(final) / widths, _NOISE / widths
    negative = rates < -noise

    # Each layer is compared with the safest of those below it, and counts if either of the two is the request's.
    ceilings = np.append(1.0, np.where(negative, 1.0, rates + noise)[:-1])
    own_ceilings = np.where(np.append(True, own[:-1]), ceilings, np.inf)
    excess = rates - np.where(own, np.minimum.accumulate(ceilings), np.minimum.accumulate(own_ceilings))

    falls = (np.maximum.accumulate(np.maximum(layers, 0), axis=0) - layers).max(axis=0)
    below_zero = layers[-1] < -_NOISE / asked
    falling = _beside(interpolated) & ~below_zero & (falls > _USUAL_DIP + _NOISE / asked)

    negatives: tuple[Array, Mask, Array]
    negatives = (strikes, below_zero, -layers[-1]) if below_zero.any() else (edges, negative & own, -rates)
    findings = (
        ("negative-loss", "negative expected losses on {}", *negatives),
        ("falling-loss", "negative expected losses between some earlier dates on {}", strikes, falling, falls),
        (
            "senior-over-junior",
            "negative probabilities: {} loses more than a tranche below it",
            edges,
            excess > noise,
            excess,
        ),
    )
    return tuple(
        Caution(
            f"arbitrage-{code}",
            f"There is an arbitrage at the maturity in {question.times[-1]:.3g} years. Base correlation implies "
            f"{what.format(_ranges(pool, tops, where))}, by up to {sizes[where].max() / PCT:.2g}% of notional.{advice}",
        )
        for code, what, tops, where, sizes in findings
        if where.any()
    )


def _increments(values: Array) -> Array:
    """Along the last axis, from zero."""
    increments = values.copy()
    increments[..., 1:] -= values[..., :-1]
    return increments


def _descends(rates: list[float]) -> bool:
    return all(below >= above for below, above in itertools.pairwise([1.0, *rates, 0.0]))


def _among(strikes: Array, others: Array) -> Mask:
    return others.searchsorted(strikes - _SAME_STRIKE) < others.searchsorted(strikes + _SAME_STRIKE)


def _beside(tops: Mask) -> Mask:
    """The layers just below and just above the chosen edges."""
    return tops | np.append(False, tops[:-1])


def _between(tops: Mask) -> Mask:
    """The layers with a chosen edge, or zero, at both ends."""
    return tops & np.append(True, tops[:-1])


def _ranges(pool: LivePool, tops: Array, chosen: Mask) -> str:
    edges_pct = (pool.past_loss + pool.factor * np.append(0.0, tops)) / PCT
    bounds = edges_pct[np.flatnonzero(np.diff(chosen, prepend=False, append=False))].reshape(-1, 2)
    return ", ".join(f"{low:.6g}-{high:.6g}%" for low, high in bounds[:4]) + (" and more" if len(bounds) > 4 else "")
