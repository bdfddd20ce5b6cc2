"""Approximate quotes for many parameter sets at once, to steer a calibration.

Quotes' legs are linear in the factors' transform, so all but the transform is worked out beforehand. The names are
taken as equal, the contour is coarse, and losses between a few dates come from a spline.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline

from pricing_core.calibration.quotes import QuoteBook
from pricing_core.losses.model import LossAnswer
from pricing_core.market.hazard import HazardCurves
from pricing_core.market.state import MarketState
from pricing_core.models.affine_intensity.contour import Contour, fewer_deaths, hyperbola
from pricing_core.models.affine_intensity.factors import Factors, transform
from pricing_core.models.affine_intensity.marginals import lowest_hazards
from pricing_core.values import Array

MOST_NAMES = 250  # a larger pool is sketched by this many

_E_FOLDS = 14.0
_REACH = 300  # the contour ends at this many times the highest rate
_PENALTY = 30.0  # in widths, for a factor hazard of twice the pool's


class Sketch:
    """Given a `horizon`, names follow the pool's mean curve, and factors that outrun it before then are penalised.

    The spline runs on the factors' `clock`, on which losses have no kinks.
    """

    def __init__(self, quotes: QuoteBook, horizon: float | None, clock: HazardCurves | None) -> None:
        market = quotes.market
        names = min(market.pool.size, MOST_NAMES)
        last = max(legs.times[-1] for legs in quotes.layers.legs)
        clock = clock or HazardCurves(np.ones(1), np.ones((1, 1)))
        own_last = clock.cumulative(np.array([last])).item()
        knots = own_last * np.linspace(0, 1, 5 + math.ceil(min(last, 12) / 2) + 1) ** 1.5
        self._times, self._quotes = knots[1:, None], quotes
        contour = _short_contour(names)
        self._nodes = contour.nodes
        self._weights, self._constant = _leg_weights(quotes, contour, names, knots, clock)
        self._curve = None if horizon is None else _MeanCurve(market, knots[1:], horizon, clock)

    def errors(self, factors: Factors, rows: int) -> tuple[Array, Array]:
        """Model less market, shaped (rows, quotes), and any penalties, shaped (rows, penalties)."""
        factors = replace(factors, clock=None)  # the times here are already their own
        exponent, penalties = factors.exponent(self._nodes, self._times), np.empty((rows, 0))
        if self._curve is not None:
            own, penalties = self._curve.remainder(factors)
            exponent = exponent + own * self._nodes
        legs = self._constant + transform(exponent).view(float).reshape(rows, -1) @ self._weights
        protection, annuity = legs.reshape(rows, 2, -1).swapaxes(0, 1)
        upfronts = (protection - self._quotes.coupons * annuity) / self._quotes.layers.factor
        spreads = protection / np.maximum(annuity, 1e-3)
        return self._quotes.stated(spreads, upfronts) - self._quotes.quoted, penalties


class _MeanCurve:
    """The pool's mean curve on the factors' clock. `times` are on that clock, and `horizon` on the calendar."""

    def __init__(self, market: MarketState, times: Array, horizon: float, clock: HazardCurves) -> None:
        relative, pool = market.curves.scaled(HazardCurves(clock.knots, 1 / clock.hazards)), market.pool
        curves = HazardCurves(clock.cumulative(relative.knots)[0], relative.hazards)
        horizon = clock.cumulative(np.array([horizon])).item()
        shares = pool.losses / pool.losses.sum() if len(curves.hazards) > 1 else np.ones(1)
        checks = np.union1d(horizon * np.linspace(0.01, 1, 12) ** 2, curves.knots[curves.knots < horizon])
        self._cumulative = -np.log(shares @ np.exp(-curves.cumulative(times)) + 1e-300)[:, None]
        self._hazards = np.maximum(shares @ lowest_hazards(curves, checks), 1e-6)
        self._times = np.concatenate([checks, checks + 1e-3, times])[:, None]

    def remainder(self, factors: Factors) -> tuple[Array, Array]:
        """The idiosyncratic part at the sketch's times, and the penalties for its being negative."""
        common, count = factors.exponent(np.ones(1, dtype=complex), self._times).real, len(self._hazards)
        hazards = (common[:, count : 2 * count, 0] - common[:, :count, 0]) / 1e-3
        excess = np.log(np.maximum(hazards / self._hazards / 0.97, 1))
        return np.maximum(self._cumulative - common[:, 2 * count :], 0), _PENALTY * excess


def _short_contour(names: int) -> Contour:
    """Beyond its last node, the transform is taken as constant."""
    contour = hyperbola(names, 1.0, names, _E_FOLDS)
    count = int(np.searchsorted(np.abs(contour.nodes), _REACH * names))
    nodes, weights = contour.nodes[:count], contour.weights[:count].copy()
    first_death = contour.weights * names / (names - contour.nodes)
    weights[-1] = first_death[count - 1 :].sum() * (names - nodes[-1]) / names
    return Contour(nodes, weights)


def _leg_weights(
    quotes: QuoteBook, contour: Contour, names: int, knots: Array, clock: HazardCurves
) -> tuple[Array, Array]:
    """The protection legs and then the annuities are `constant + transform.view(float).ravel() @ weights`."""
    layers, recovery = quotes.layers, quotes.market.pool.recovery
    spline = CubicSpline(knots, np.eye(len(knots)))
    per_default = np.zeros((len(knots) - 1, names, 2, len(quotes.quotes)))
    for block in layers.blocks():
        question = block.question
        shapes = spline(clock.cumulative(question.times)[0]).T[1:, :, None]
        for default in range(names):
            # What this default adds to each capped sum, if its probability follows each knot's spline.
            lost, recovered = (
                shapes * np.clip(strikes - default * amount, 0, amount)
                for strikes, amount in (
                    (question.loss_strikes, (1 - recovery) / names),
                    (question.recovery_strikes, recovery / names),
                )
            )
            changes = block.changes(LossAnswer(lost, recovered))
            per_default[:, default][..., block.contracts] = changes[:2].transpose(1, 0, 2)
    by_default = per_default.reshape(len(per_default), names, -1)
    basis = np.eye(2 * len(contour.nodes)).view(complex)
    fewer = fewer_deaths(contour, np.arange(names, 0, -1.0), basis)
    riskless = np.concatenate([np.zeros(len(quotes.quotes)), layers.riskless_annuity])
    # With a transform of one, nobody defaults. Measuring from there takes out most of the coarse contour's error.
    constant = riskless + np.einsum("l,klq->q", fewer[::2].sum(axis=0), by_default)
    return -(fewer @ by_default).reshape(-1, len(riskless)), constant
