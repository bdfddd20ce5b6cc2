"""Answers in which every strike has a correlation of its own."""

import functools
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from pricing_core.losses.model import LossAnswer, LossQuestion
from pricing_core.market.pool import LivePool
from pricing_core.values import PCT, Array

Mask = NDArray[np.bool_]
Ask = Callable[[float, LossQuestion], LossAnswer]
"""The Gaussian copula's answer at one correlation."""

MOST_CORRELATIONS = 17
"""Beyond this many, a book's strikes share the loss distributions of a few correlations."""

_TOLERANCE = 2e-8  # of the pool's notional, on the last terms of the interpolating series
# Of a layer's notional. Nearly every market's skew takes senior layers a little below zero in their first quarters.
_NOISE, _USUAL_DIP = 1e-7, 1e-3


def each_at_its_own(ask: Ask, question: LossQuestion, correlations: Array, share: bool = True) -> LossAnswer:
    """`correlations` are for the loss strikes, then the recovery strikes. NaN marks a strike that any will serve."""
    split, free = len(question.loss_strikes), np.isnan(correlations)

    def columns(chosen: Mask, correlation: float) -> Array:
        strikes = question.loss_strikes[chosen[:split]], question.recovery_strikes[chosen[split:]]
        answer = ask(correlation, LossQuestion(question.times, *strikes))
        return np.concatenate([answer.losses, answer.recoveries], axis=2)

    distinct, shared = np.unique(correlations[~free]).tolist() or [0.0], None
    if share and len(distinct) > MOST_CORRELATIONS:
        shared = _interpolated(functools.partial(columns, ~free), correlations[~free], len(distinct))
    if shared is None:
        groups = [(correlations == rho) | (free & (rho == distinct[0])) for rho in distinct]
        parts = [columns(group, rho) for group, rho in zip(groups, distinct, strict=True)]
    else:
        groups, parts = [~free, free], [shared, columns(free, 0.0)]
    places = np.argsort(np.concatenate([np.flatnonzero(group) for group in groups]))
    answers = np.concatenate(parts, axis=2)[:, :, places]
    return LossAnswer(answers[:, :, :split], answers[:, :, split:])


def _interpolated(columns: Callable[[float], Array], correlations: Array, most_calls: int) -> Array | None:
    """Each column at its own correlation, by a Chebyshev series in √(1 - ρ). None if that does not converge in time."""
    noise = np.sqrt(1 - correlations)
    middle, half = (noise.max() + noise.min()) / 2, np.ptp(noise) / 2

    @functools.cache
    def at(place: float) -> Array:
        return columns(min(max(1 - (middle + half * place) ** 2, 0.0), 1.0))

    for degree in (8, 16, 32, 64):
        if degree >= most_calls:
            break
        places = np.cos(np.pi * (np.arange(degree + 1) / degree))
        values = np.stack([at(place) for place in places.tolist()])
        to_series = np.linalg.inv(chebyshev.chebvander(places, degree))
        if np.abs(np.tensordot(to_series[-2:], values, axes=1)).max() < _TOLERANCE:
            shares = to_series.T @ chebyshev.chebvander((noise - middle) / half, degree).T
            return np.einsum("ck,cbtk->btk", shares, values)
    return None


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


def _ranges(edges_pct: Array, chosen: Mask) -> str:
    bounds = edges_pct[np.flatnonzero(np.diff(chosen, prepend=False, append=False))].reshape(-1, 2)
    return ", ".join(f"{low:.6g}-{high:.6g}%" for low, high in bounds[:4]) + (" and more" if len(bounds) > 4 else "")
