"""The two legs of a default swap, as weights on expected losses. Every linear product is valued with these."""

import math
from dataclasses import dataclass

import numpy as np

from pricing_core.market.discount import DiscountCurve
from pricing_core.market.schedule import Schedule
from pricing_core.numerics.jit import kernel
from pricing_core.values import Array, dense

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
    return _settled(schedule, float(discount(schedule.settlement)), schedule.times, protection, annuity)


def name_legs(schedule: Schedule, discount: DiscountCurve, knots: Array | None = None) -> Legs:
    """Legs for one name, whose survival curve is smooth except at `knots`.

    Under `isda` the integrals over the default time are turned by parts into integrals of the curve itself, and taken
    by Gauss-Legendre between knots. That equals the standard model's closed form to 1e-9 for hazard rates up to 4.
    """
    if schedule.default_timing != "exact":
        return pool_legs(schedule, discount)
    breaks = discount.times if knots is None else np.sort(np.concatenate([discount.times, knots]))
    paid = discount(np.concatenate([schedule.pay_times, [schedule.settlement]]))
    periods = np.array([schedule.times[1:], schedule.accrual_origins, schedule.accruals * paid[:-1]])
    curve = np.array([discount.times, discount.log_factors])
    times, protection, annuity = _integrated(schedule.times[0], periods, dense(breaks), schedule.accrual_rate, curve)
    return _settled(schedule, float(paid[-1]), times, protection, annuity)


@kernel
def _integrated(
    start: float, periods: Array, breaks: Array, accrual_rate: float, curve: Array
) -> tuple[Array, Array, Array]:
    """Times, protection and annuity: at each period's end, at the ascending `breaks`, and at Gauss's nodes between.

    `periods` has rows of ends, origins of accrual and discounted coupons, and `curve` of times and log factors.
    """
    stride = len(_NODES) + 1
    most, first, period, piece, passed = stride * (periods.shape[1] + len(breaks)) + 1, 0, 0, 0, 0
    times, protection, annuity = np.empty(most), np.zeros(most), np.zeros(most)
    while period < periods.shape[1]:
        while breaks[passed] <= start:  # the curve's last time lies beyond any maturity
            passed += 1
        end = min(periods[0, period], breaks[passed])
        while curve[0, piece + 1] < end:
            piece += 1
        rate = (curve[1, piece] - curve[1, piece + 1]) / (curve[0, piece + 1] - curve[0, piece])
        for node in range(stride + 1):
            at = first + node
            times[at] = time = (
                start if node == 0 else end if node == stride else start + (end - start) * _NODES[node - 1]
            )
            factor, accrued = math.exp(curve[1, piece] - rate * (time - curve[0, piece])), time - periods[1, period]
            if 0 < node < stride:
                measure = factor * (end - start) * _WEIGHTS[node - 1]
                protection[at], annuity[at] = rate * measure, accrual_rate * measure * (1 - rate * accrued)
            else:  # the ends of an integral by parts
                protection[at] += factor if node else -factor
                annuity[at] -= accrual_rate * accrued * (factor if node else -factor)
        start, first = end, first + stride
        if end == periods[0, period]:
            annuity[first] += periods[2, period]
            period += 1
    return times[: first + 1], protection[: first + 1], annuity[: first + 1]


def _by_parts(at_start: Array, at_end: Array) -> Array:
    """Weights w with w @ f = the sum over intervals of at_end * f(end) - at_start * f(start)."""
    weights = np.zeros(len(at_end) + 1)
    weights[1:] = at_end
    weights[:-1] -= at_start
    return weights


def _settled(schedule: Schedule, factor: float, times: Array, protection: Array, annuity: Array) -> Legs:
    annuity = annuity / factor
    annuity[0] -= schedule.accrued
    return Legs(schedule, times, protection / factor, annuity, factor)
