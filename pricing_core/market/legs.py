"""The two legs of a default swap, as weights on expected losses. Every linear product is valued with these."""

from dataclasses import dataclass

import numpy as np

from pricing_core.market.discount import DiscountCurve
from pricing_core.market.schedule import Schedule
from pricing_core.values import Array

_nodes, _weights = np.polynomial.legendre.leggauss(4)
_NODES, _WEIGHTS = (_nodes + 1) / 2, _weights / 2


@dataclass(frozen=True, eq=False)
class Legs:
    """With curves sampled at `times` on their last axis, and valued at the schedule's settlement:

    protection leg = cumulative loss @ protection
    clean risky annuity = outstanding notional @ annuity
    """

    schedule: Schedule
    times: Array
    protection: Array
    annuity: Array
    settlement_factor: float
    """The discount factor that takes those values back to today."""


def pool_legs(schedule: Schedule, discount: DiscountCurve, decay: Array | None = None) -> Legs:
    """Legs that need the losses only at period ends.

    Under `isda` a period's losses are spread evenly over it, or else die away within it at that period's `decay` rate.
    """
    start, end = schedule.times[:-1], schedule.times[1:]
    if schedule.default_timing == "end_period":
        per_loss, accrual = discount(end), np.zeros(len(end))
    else:
        nodes, weights = (_NODES, _WEIGHTS) if schedule.default_timing == "exact" else (np.full(1, 0.5), np.ones(1))
        when = start[:, None] + (end - start)[:, None] * nodes
        factors = discount(when)
        if decay is not None:
            density = np.exp(-decay[:, None] * (when - start[:, None]))
            factors *= density / (density @ weights)[:, None]
        per_loss = factors @ weights
        accrual = schedule.accrual_rate * (factors * (when - schedule.accrual_origins[:, None])) @ weights
    protection = _by_parts(per_loss, per_loss)
    annuity = -_by_parts(accrual, accrual)
    annuity[1:] += schedule.accruals * discount(schedule.pay_times)
    return _settled(schedule, discount, schedule.times, protection, annuity)


def name_legs(schedule: Schedule, discount: DiscountCurve, knots: Array | None = None) -> Legs:
    """Legs for one name, whose survival curve is smooth except at `knots`.

    Under `isda` the integrals over the default time are turned by parts into integrals of the curve itself, and taken
    by Gauss-Legendre between knots. That equals the standard model's closed form to 1e-9 for hazard rates up to 4.
    """
    if schedule.default_timing != "exact":
        return pool_legs(schedule, discount)
    breaks = discount.times if knots is None else np.concatenate([discount.times, knots])
    edges = np.union1d(schedule.times, breaks[(breaks > schedule.times[0]) & (breaks < schedule.maturity)])
    widths = np.diff(edges)[:, None]
    inner = edges[:-1, None] + widths * _NODES
    origins = schedule.accrual_origins[np.searchsorted(schedule.times, edges[1:]) - 1]
    rates = discount.forward_rates(edges[1:])[:, None]
    measure = discount(inner) * widths * _WEIGHTS
    at_edges = discount(edges)

    protection = _by_parts(at_edges[:-1], at_edges[1:])
    annuity = -schedule.accrual_rate * _by_parts(
        at_edges[:-1] * (edges[:-1] - origins), at_edges[1:] * (edges[1:] - origins)
    )
    annuity[np.searchsorted(edges, schedule.times[1:])] += schedule.accruals * discount(schedule.pay_times)
    inner_annuity = schedule.accrual_rate * measure * (1 - rates * (inner - origins[:, None]))
    return _settled(
        schedule,
        discount,
        _interleave(edges, inner),
        _interleave(protection, rates * measure),
        _interleave(annuity, inner_annuity),
    )


def _by_parts(at_start: Array, at_end: Array) -> Array:
    """Weights w with w @ f = the sum over intervals of at_end * f(end) - at_start * f(start)."""
    weights = np.zeros(len(at_end) + 1)
    weights[1:] = at_end
    weights[:-1] -= at_start
    return weights


def _interleave(edges: Array, inner: Array) -> Array:
    merged = np.empty(len(edges) + inner.size)
    rows = merged[:-1].reshape(len(inner), -1)
    rows[:, 0], rows[:, 1:], merged[-1] = edges[:-1], inner, edges[-1]
    return merged


def _settled(schedule: Schedule, discount: DiscountCurve, times: Array, protection: Array, annuity: Array) -> Legs:
    factor = float(discount(schedule.settlement))
    annuity = annuity / factor
    annuity[0] -= schedule.accrued
    return Legs(schedule, times, protection / factor, annuity, factor)
