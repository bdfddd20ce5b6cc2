"""The time value of an option on a default swap, by Black's formula and by Pedersen (2003), and its inverse.

A *time value* is the expected payoff at expiry of whichever of the payer and the receiver is out of the money. The
other one is worth its intrinsic value more, so put-call parity is exact. A *deviation* is a volatility times the square
root of the time to expiry.
"""

import math

import numpy as np

from pricing_core.market.legs import Legs
from pricing_core.numerics.jit import inline, kernel
from pricing_core.values import Array

LARGEST_IMPLIED_DEVIATION = 10.0
BLACK = np.empty(0)
"""In place of a `flat_curve`, this asks for Black's formula."""

_TERMS = 24
_ANGLES = np.pi * (np.arange(_TERMS) + 0.5) / _TERMS
_PLACES = np.cos(_ANGLES)
_TO_SERIES = np.cos(np.outer(np.arange(_TERMS), _ANGLES)) * np.append(1, np.full(_TERMS - 1, 2))[:, None] / _TERMS
_COUPON, _SCALE, _WIDEST, _SERIES = range(4)  # the layout of a flat curve
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_TAIL = 7.5  # standard deviations; the upfront is bounded, so what lies beyond is under 1e-13
_LOG_SPREADS = 40.0
_WIDEST_HAZARD = 20.0
_NORMAL = 1 / math.sqrt(2 * math.pi)


def flat_curve(legs: Legs, coupon: float, recovery: float) -> Array:
    """The screen's conversion from a quoted spread to an upfront, for a swap that begins at the first of `legs.times`.

    The annuity on each spread's own flat hazard rate is held as a Chebyshev series in spread / (spread + scale).
    """
    times = legs.times - legs.times[0]
    scale = (1 - recovery) * min(3 / times[-1], 6.0)
    curve = np.empty(_SERIES + _TERMS)
    widest = _WIDEST_HAZARD
    if legs.schedule.default_timing == "mid_period":  # half a period's premium is always paid, which caps the spread
        survival = np.exp(-_WIDEST_HAZARD / 2 * times)
        widest = min(widest, (1 - survival) @ legs.protection / (survival @ legs.annuity))
    curve[:_SERIES] = coupon, scale, widest * (1 - recovery)
    _fit_annuities(times, (1 - recovery) * legs.protection, legs.annuity, 1 - recovery, curve)
    return curve


def upfronts(curve: Array, spreads: Array) -> Array:
    """The upfront of each quoted spread on a `flat_curve`."""
    return _convert(curve, np.array(spreads, dtype=float), False)


def quoted_spreads(curve: Array, amounts: Array) -> Array:
    """The quoted spread of each upfront on a `flat_curve`: almost zero, or huge, where there is none."""
    return _convert(curve, np.array(amounts, dtype=float), True)


def time_values(curve: Array, forward: float, strikes: Array, deviations: Array) -> Array:
    """Pedersen's time values, with `forward` and `strikes` as upfronts on a `flat_curve`, or else `BLACK`'s."""
    return _each(curve, float(forward), np.array(strikes, dtype=float), np.array(deviations, dtype=float), False)


def implied_deviations(curve: Array, forward: float, strikes: Array, values: Array) -> Array:
    """The inverse of `time_values`. NaN where no deviation up to `LARGEST_IMPLIED_DEVIATION` gives the value."""
    return _each(curve, float(forward), np.array(strikes, dtype=float), np.array(values, dtype=float), True)


def warm_up() -> None:
    """Compile the kernels, or load them from the disk cache."""
    curve = np.ones(_SERIES + _TERMS)
    _fit_annuities(np.array([0.0, 1.0]), np.array([-1.0, 1.0]), np.array([0.5, 0.5]), 1.0, curve)
    time_values(BLACK, 1.0, upfronts(curve, np.empty(0)), np.empty(0))


@kernel
def _next_guess(
    x: float, miss: float, before: float, miss_before: float, low: float, high: float
) -> tuple[float, float, float]:
    """One secant step towards the root of a rising function, kept inside a bracket. Returns it and the new bracket."""
    if miss > 0:
        high = x
    elif miss < 0:
        low = x
    else:
        return x, low, high
    guess = x - miss * (x - before) / (miss - miss_before)
    return (guess if low <= guess <= high and math.isfinite(miss_before) else (low + high) / 2), low, high


@kernel(fastmath={"contract"})
def _fit_annuities(times: Array, protection: Array, annuity: Array, loss: float, curve: Array) -> None:
    """Find the flat hazard rate of each Chebyshev point's spread by Newton's method, and fill in the series."""
    scale, widest = curve[_SCALE], curve[_WIDEST]
    for term in range(_TERMS):
        curve[_SERIES + term] = 0.0
    ratio = 1 / loss
    for point in range(_TERMS - 1, -1, -1):
        share = (1 + _PLACES[point]) / 2 * widest / (widest + scale)
        spread = scale * share / (1 - share)
        hazard, risky = ratio * spread, 0.0
        for _ in range(60):
            paid = paid_slope = risky = risky_slope = 0.0
            for node in range(len(times)):
                survival = math.exp(-hazard * times[node])
                paid += protection[node] * (1 - survival)
                paid_slope += protection[node] * survival * times[node]
                risky += annuity[node] * survival
                risky_slope -= annuity[node] * survival * times[node]
            step = (spread * risky - paid) / (paid_slope - spread * risky_slope)
            hazard, risky = max(hazard + step, hazard / 2), risky + risky_slope * step
            if abs(step) < 1e-5 * hazard:  # the error left is of the order of the step's square
                break
        ratio = hazard / spread
        for term in range(_TERMS):
            curve[_SERIES + term] += _TO_SERIES[term, point] * risky * (spread + scale)


@kernel(fastmath={"contract"})
def _upfront(curve: Array, spread: float) -> float:
    """Beyond the widest spread of the series, default is so near that the protection is worth no more."""
    scale, widest = curve[_SCALE], curve[_WIDEST]
    capped = min(spread, widest)
    place = 2 * capped / (capped + scale) * (widest + scale) / widest - 1
    last, before = 0.0, 0.0
    for term in range(_TERMS - 1, 0, -1):
        last, before = 2 * place * last + (curve[_SERIES + term] - before), last
    annuity = (curve[_SERIES] + place * last - before) / (capped + scale)
    return (capped - curve[_COUPON] * (1.0 if spread <= widest else widest / spread)) * annuity


@kernel
def _log_spread(curve: Array, amount: float, deviation: float, guess: float) -> float:
    """The log median of a lognormal spread whose expected upfront is `amount`.

    The upfront is analytic in the log spread, so the trapezium rule converges geometrically.
    """
    step = 0.7 / max(1.0, 2 * deviation)
    reach = math.ceil(_TAIL / step) if deviation > 0 else 0
    high = _LOG_SPREADS + _TAIL * deviation
    low, x, before, miss_before = -high, guess, 0.0, 0.0
    for iteration in range(200):
        total = weights = 0.0
        for node in range(-reach, reach + 1):
            weight = math.exp(-0.5 * (step * node) ** 2)
            total += weight * _upfront(curve, math.exp(x + deviation * step * node))
            weights += weight
        miss = total / weights - amount
        if iteration == 0:
            before, miss_before, x = x, miss, x - math.copysign(0.01, miss)
            continue
        following, low, high = _next_guess(x, miss, before, miss_before, low, high)
        if abs(miss) < 1e-15 or high - low < 1e-13:
            break
        if abs(following - x) < 1e-9 and abs(x - before) < 1e-4:  # the secant's error is about their product
            return following
        before, miss_before, x = x, miss, following
    return x


@inline
def _black(forward: float, strike: float, deviation: float) -> float:
    low, high = min(forward, strike), max(forward, strike)  # a put is a call with the two exchanged
    if low <= 0:
        return 0.0
    upper = (math.log(low / high) / deviation + deviation / 2) / math.sqrt(2)
    return max(low * math.erfc(-upper) - high * math.erfc(deviation / math.sqrt(2) - upper), 0.0) / 2


@kernel
def _time_value(curve: Array, forward: float, strike: float, deviation: float, centre: float, edge: float) -> float:
    """`centre` and `edge` are the log spreads whose upfronts are `forward` and `strike`."""
    if deviation <= 0:
        return 0.0
    if len(curve) == 0:
        return _black(forward, strike, deviation)
    median = _log_spread(curve, forward, deviation, centre - min(deviation, 2.0) ** 2 / 2)
    side = 1.0 if strike >= forward else -1.0
    start = max(side * (edge - median) / deviation, -_TAIL)
    length = _TAIL - min(start, 0.0)
    panels = math.ceil(length * max(0.25, deviation / 3))
    half, total = length / panels / 2, 0.0
    for panel in range(panels):
        for node in range(len(_NODES)):
            z = start + half * (2 * panel + 1 + _NODES[node])
            payoff = side * (_upfront(curve, math.exp(median + side * deviation * z)) - strike)
            total += _WEIGHTS[node] * max(payoff, 0.0) * math.exp(-0.5 * z * z)
    return total * half * _NORMAL


@kernel
def _convert(curve: Array, values: Array, to_spreads: bool) -> Array:
    for k in range(len(values)):
        values[k] = math.exp(_log_spread(curve, values[k], 0.0, -4.0)) if to_spreads else _upfront(curve, values[k])
    return values


@kernel
def _each(curve: Array, forward: float, strikes: Array, values: Array, implying: bool) -> Array:
    """Turn `values` from deviations into time values, or back. The search is on logarithms, to reach far wings."""
    centre = _log_spread(curve, forward, 0.0, -4.0) if len(curve) else 0.0
    for k in range(len(strikes)):
        strike, value = strikes[k], values[k]
        edge = _log_spread(curve, strike, 0.0, centre) if len(curve) else 0.0
        if not implying:
            values[k] = _time_value(curve, forward, strike, value, centre, edge)
            continue
        values[k] = 0.0 if value == 0 else math.nan
        low, high = -30.0, math.log(LARGEST_IMPLIED_DEVIATION)
        x, before, miss_before = -1.5, 0.0, 0.0
        for iteration in range(200 if value > 0 else 0):
            miss = math.log(_time_value(curve, forward, strike, math.exp(x), centre, edge) / value)
            if abs(miss) < 1e-11 or high - low < 1e-12:
                values[k] = math.exp(x) if abs(miss) < 1e-4 else math.nan
                break
            if iteration == 0:
                before, miss_before = x - 1, miss - 1
            following, low, high = _next_guess(x, miss, before, miss_before, low, high)
            if abs(miss) < 1e-8 and abs(miss_before) < 1e-4:
                values[k] = math.exp(following)
                break
            before, miss_before, x = x, miss, following
    return values
