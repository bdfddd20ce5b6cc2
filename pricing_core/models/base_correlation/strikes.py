"""Answers in which every strike has a correlation of its own."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from pricing_core.market.pool import LivePool
from pricing_core.models.base import LossAnswer, LossQuestion
from pricing_core.values import PCT, Array

Ask = Callable[[float, LossQuestion], LossAnswer]
"""The Gaussian copula's answer at one correlation."""

MOST_CORRELATIONS = 17
"""Beyond this many, a book's strikes share the loss distributions of a few correlations."""

_TOLERANCE = 2e-8  # of the pool's notional, on the last terms of the interpolating series
# Of a layer's notional. Nearly every market's skew takes senior layers a little below zero in their first quarters.
_NOISE, _USUAL_DIP = 1e-7, 1e-3


def each_at_its_own(ask: Ask, question: LossQuestion, correlations: Array, share: bool = True) -> LossAnswer:
    """`correlations` are for the loss strikes, then the recovery strikes. NaN marks a strike that any will serve."""
    free = np.isnan(correlations)
    correlations = np.where(free, 0.0 if free.all() else np.nanmax(correlations), correlations)
    distinct, split = np.unique(correlations), len(question.loss_strikes)
    answer = _interpolated(ask, question, correlations) if share and len(distinct) > MOST_CORRELATIONS else None
    if answer is None:
        parts, places = [], []
        for correlation in distinct.tolist():
            own = correlations == correlation
            strikes = question.loss_strikes[own[:split]], question.recovery_strikes[own[split:]]
            parts.append(_side_by_side(ask(correlation, LossQuestion(question.times, *strikes))))
            places.append(np.flatnonzero(own))
        answer = np.concatenate(parts, axis=2)[:, :, np.argsort(np.concatenate(places))]
    return LossAnswer(answer[:, :, :split], answer[:, :, split:])


def _interpolated(ask: Ask, question: LossQuestion, correlations: Array) -> Array | None:
    """By a Chebyshev series in √(1 - ρ), in which the answers are smooth. None if that does not converge in time."""
    noise = np.sqrt(1 - correlations)
    middle, half = (noise.max() + noise.min()) / 2, np.ptp(noise) / 2
    known: dict[float, Array] = {}
    for degree in (8, 16, 32, 64):
        if degree >= len(np.unique(correlations)):
            break
        places = np.cos(np.pi * (np.arange(degree + 1) / degree))
        for place in places.tolist():
            if place not in known:
                known[place] = _side_by_side(ask(min(max(1 - (middle + half * place) ** 2, 0.0), 1.0), question))
        values = np.stack([known[place] for place in places.tolist()])
        to_series = np.linalg.inv(chebyshev.chebvander(places, degree))
        if np.abs(np.tensordot(to_series[-2:], values, axes=1)).max() < _TOLERANCE:
            return np.einsum("kc,cbtk->btk", chebyshev.chebvander((noise - middle) / half, degree) @ to_series, values)
    return None


def _side_by_side(answer: LossAnswer) -> Array:
    return np.concatenate([answer.losses, answer.recoveries], axis=2)


def arbitrage_warnings(pool: LivePool, question: LossQuestion, losses: Array) -> tuple[str, ...]:
    """What no loss distribution could give, on the layers between strikes. `losses` is shaped (times, strikes)."""
    edges = np.append(0.0, question.loss_strikes)
    widths = np.diff(edges)
    layers = np.diff(losses, axis=1, prepend=0.0) / widths
    final, noise = layers[-1], _NOISE + 1e-9 / widths
    negative = final < -noise
    falls = (np.maximum.accumulate(np.maximum(layers, 0), axis=0) - layers).max(axis=0)
    excess = final - np.append(1.0, np.where(negative, 1.0, final + noise)[:-1])
    findings = (
        ("negative expected losses", negative, -final),
        ("negative expected losses between some earlier dates", ~negative & (falls > _USUAL_DIP + noise), falls),
        ("negative probabilities, since the expected loss is higher than just below,", excess > noise, excess),
    )
    edges_pct = (pool.past_loss + pool.factor * edges) / PCT
    return tuple(
        f"an arbitrage: for the maturity in {question.times[-1]:.3g} years, base correlation implies {what} on "
        f"{_ranges(edges_pct, where)}, by up to {sizes[where].max() / PCT:.2g}% of notional"
        for what, where, sizes in findings
        if where.any()
    )


def _ranges(edges_pct: Array, chosen: Array) -> str:
    bounds = edges_pct[np.flatnonzero(np.diff(chosen, prepend=False, append=False))].reshape(-1, 2)
    return ", ".join(f"{low:.6g}-{high:.6g}%" for low, high in bounds[:4]) + (" and more" if len(bounds) > 4 else "")
