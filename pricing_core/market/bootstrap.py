"""The hazard curves that reprice swap quotes, one maturity after another."""

import itertools
import math

import numpy as np

from pricing_core.market.hazard import SMALL, HazardCurves, small_probabilities, to_probabilities
from pricing_core.market.legs import Legs
from pricing_core.numerics.jit import inline, kernel
from pricing_core.numerics.lanes import WIDTH, load, multiply, multiply_add, repeat, sum_of
from pricing_core.values import Array, Indices, dense

MAX_HAZARD = 50.0

_TERMS = 15  # of a series in an integrated hazard that is `SMALL`
_RECIPROCALS = 1 / np.arange(1, _TERMS + 1)


class Unreachable(Exception):
    """No hazard rate reproduces quote `quote` of curve `row`."""

    def __init__(self, row: int, quote: int, too_low: bool) -> None:
        self.row, self.quote, self.too_low = row, quote, too_low

    @property
    def reason(self) -> str:
        if self.too_low:
            return "it is so low, against any earlier maturities, that it needs a negative hazard rate"
        return "it is too high for any hazard rate, given the recovery and any earlier maturities"


def bootstrap(legs: list[Legs], coupons: Array, upfronts: Array, recoveries: Array) -> HazardCurves:
    """A curve for each row of quotes, shaped (rows, swaps) with NaN coupons where a row has no quote.

    `legs` are spot swaps in order of maturity. Each row needs one quote at least.
    """
    curves, failures = bootstrap_each(legs, coupons, upfronts, recoveries)
    if failures:
        raise failures[0]
    return curves


def bootstrap_each(
    legs: list[Legs], coupons: Array, upfronts: Array, recoveries: Array
) -> tuple[HazardCurves, list[Unreachable]]:
    """As `bootstrap`, but a row that has no curve is left as NaN and reported, and does not stop the others."""
    knots = np.array([leg.schedule.maturity for leg in legs])
    hazards, failed = np.zeros(coupons.shape), np.zeros(len(coupons), dtype=np.int64)
    _bootstrap(
        *_laid_out(*_flatten(legs), knots), knots, dense(coupons), dense(upfronts), 1 - recoveries, hazards, failed
    )
    rows = np.flatnonzero(failed).tolist()
    hazards[rows] = np.nan
    return HazardCurves(knots, hazards), [
        Unreachable(row, abs(int(failed[row])) - 1, bool(failed[row] < 0)) for row in rows
    ]


def scale_to_quotes(
    curves: HazardCurves, weights: Array, recoveries: Array, legs: list[Legs], coupons: Array, upfronts: Array
) -> HazardCurves:
    """The piecewise-flat factor on all `curves` at which their index meets each quote, as a curve of one row."""
    knots = np.array([leg.schedule.maturity for leg in legs])
    factors = np.ones(len(legs))
    for quote, leg in enumerate(legs):
        integrals = curves.cumulative(np.concatenate([knots[:quote], leg.times]))
        terms = np.array([leg.times, leg.protection, coupons[quote] * leg.annuity])
        factor = _next_factor(integrals, knots[:quote], factors, dense(weights), 1 - recoveries, terms, upfronts[quote])
        if not 0 <= factor < math.inf:
            raise Unreachable(0, quote, factor < 0)
        factors[quote:] = factor
    return HazardCurves(knots, factors[None])


def _flatten(legs: list[Legs]) -> tuple[Indices, Array]:
    """Where each swap's nodes begin, and their times, protection and annuity in three rows."""
    offsets = np.array([0, *itertools.accumulate(len(leg.times) for leg in legs)])
    parts = [getattr(leg, part) for part in ("times", "protection", "annuity") for leg in legs]
    return offsets, np.concatenate(parts).reshape(3, -1)


@inline
def _on_default(
    nodes: Array, first: int, end: int, terms: tuple[float, float, float, float], x: float
) -> tuple[float, float]:
    """Σ worth × (1 - exp(-x × (time - begin))) over some nodes, and its slope in x.

    `nodes` has rows of times, protection and annuity. `terms` are the two rows' factors in the worth, `begin`, and the
    largest time after it. The number of nodes is a multiple of `WIDTH`.
    """
    loss, coupon, begin, longest = terms
    if not x * longest < SMALL:
        value = slope = 0.0
        for node in range(first, end):
            worth, exposure = loss * nodes[1, node] + coupon * nodes[2, node], nodes[0, node] - begin
            survives = worth * math.exp(-x * exposure)
            value, slope = value + (worth - survives), slope + survives * exposure
        return value, slope
    values, slopes, row = repeat(0.0), repeat(0.0), nodes.shape[1]
    for at in range(first, end, WIDTH):
        worths = multiply_add(repeat(loss), load(nodes, row + at), multiply(repeat(coupon), load(nodes, 2 * row + at)))
        exposures = multiply_add(repeat(begin), repeat(-1.0), load(nodes, at))
        defaulted = small_probabilities(multiply(exposures, repeat(x)))
        values = multiply_add(worths, defaulted, values)
        slopes = multiply_add(multiply(worths, exposures), multiply_add(defaulted, repeat(-1.0), repeat(1.0)), slopes)
    return sum_of(values), sum_of(slopes)


@kernel
def _solve(
    nodes: Array,
    first: int,
    end: int,
    terms: tuple[float, float, float, float],
    level: float,
    guess: float,
    largest: float,
) -> float:
    """The x in [0, largest] at which `_on_default` is `level`: -1 if it is below, infinity if above.

    The sum rises with x. Newton's method, kept inside a bracket.
    """
    low, high, x = 0.0, largest, min(guess, largest)
    gap = 0.0
    for _ in range(200):
        value, slope = _on_default(nodes, first, end, terms, x)
        gap = value - level
        if abs(gap) < 2e-15:
            return x
        if gap > 0:
            high = x
        else:
            low = x
        step = gap / slope if slope > 0 else math.inf
        if low < x - step < high:
            x -= step
            if abs(step) < 1e-8 * x:
                return x
        elif high - low < 1e-15 * largest:
            break
        else:
            x = (low + high) / 2
    # A distressed name has so little left to lose late in its life that any hazard meets the quote to rounding.
    if abs(gap) < 1e-10:
        return x
    return -1.0 if gap > 0 else math.inf


@kernel
def _next_factor(
    integrals: Array, knots: Array, factors: Array, weights: Array, losses: Array, legs: Array, upfront: float
) -> float:
    """The factor after the last of `knots`, at which an index is worth `upfront`. Otherwise as `_solve`.

    `integrals` are the names' own at `knots` and then at the swap's times. `legs` has rows of those times, of
    protection, and of the annuity times the coupon.
    """
    names, done, count = len(weights), len(knots), legs.shape[1]
    nodes, longest = np.zeros((3, (names * count + WIDTH - 1) & -WIDTH)), 0.0
    for name in range(names):
        piece, own_before, before = 0, 0.0, 0.0
        for node in range(count):
            while piece < done and legs[0, node] > knots[piece]:
                before += factors[piece] * (integrals[name, piece] - own_before)
                piece, own_before = piece + 1, integrals[name, piece]
            at, exposure = name * count + node, integrals[name, done + node] - own_before
            nodes[1, at] = weights[name] * (losses[name] * legs[1, node] + legs[2, node])
            nodes[2, at] = before + (factors[piece] * exposure if piece < done else 0.0)
            if piece == done:
                nodes[0, at], longest = exposure, max(longest, exposure)
    level = upfront
    for node in range(count):
        level += legs[2, node]
    to_probabilities(nodes[2])
    for at in range(names * count):
        level -= nodes[1, at] * nodes[2, at]
        nodes[1, at] *= 1 - nodes[2, at]
    return _solve(nodes, min(done, 0), nodes.shape[1], (1.0, 0.0, 0.0, longest), level, 1.0, 1e4)


@kernel
def _laid_out(offsets: Indices, given: Array, knots: Array) -> tuple[Array, Indices, Array]:
    """Each swap's nodes by the piece of curve that they lie in, with each piece filled up to a multiple of `WIDTH`.

    Returns the nodes; where each piece begins, shaped (swaps, pieces + 1); and each piece's power series, shaped
    (swaps, pieces, 2, terms). These are of its protection and its annuity on survival, in the piece's hazard rate.
    """
    count = len(knots)
    nodes, at = np.zeros((3, given.shape[1] + WIDTH * count * (count + 1) // 2)), 0
    firsts, series = np.zeros((count, count + 1), np.int64), np.zeros((count, count, 2, _TERMS))
    for quote in range(count):
        node = offsets[quote]
        for piece in range(quote + 1):
            firsts[quote, piece], start = at, knots[piece - 1] if piece else 0.0
            while node < offsets[quote + 1] and (piece == quote or given[0, node] <= knots[piece]):
                nodes[0, at], nodes[1, at], nodes[2, at], power = given[0, node], given[1, node], given[2, node], 1.0
                for term in range(_TERMS):
                    series[quote, piece, 0, term] += power * given[1, node]
                    series[quote, piece, 1, term] += power * given[2, node]
                    power *= (start - given[0, node]) * _RECIPROCALS[term]
                node, at = node + 1, at + 1
            while at % WIDTH:
                nodes[0, at], at = knots[piece], at + 1
        firsts[quote, quote + 1] = at
    return nodes, firsts, series


@inline
def _by_series(series: Array, quote: int, piece: int, loss: float, coupon: float, x: float) -> tuple[float, float]:
    """As `_on_default` for one piece, where x times its length is `SMALL`."""
    value = slope = 0.0
    for term in range(_TERMS - 1, 0, -1):
        slope = slope * x + value
        value = value * x - (loss * series[quote, piece, 0, term] + coupon * series[quote, piece, 1, term])
    return value * x, value + slope * x


@kernel(fastmath={"contract"})
def _bootstrap(
    nodes: Array,
    firsts: Indices,
    series: Array,
    knots: Array,
    coupons: Array,
    upfronts: Array,
    losses: Array,
    hazards: Array,
    failed: Indices,
) -> None:
    """Fill `hazards`. Where a row's quote k (from 1) has no hazard rate, `failed` gets k, or -k if it is too low."""
    starts, defaulted = np.zeros(len(knots) + 1), np.zeros(len(knots) + 1)
    for piece in range(len(knots)):
        starts[piece + 1] = knots[piece]
    for row in range(len(hazards)):
        solved, integral, loss = 0, 0.0, losses[row]
        for quote in range(len(knots)):
            coupon = coupons[row, quote]
            if math.isnan(coupon):
                continue
            level = upfronts[row, quote]  # what defaults in the unsolved pieces must be worth
            for piece in range(quote + 1):
                premium = coupon * series[quote, piece, 1, 0]
                level += premium - defaulted[min(piece, solved)] * (loss * series[quote, piece, 0, 0] + premium)
            for piece in range(solved):
                hazard, length = hazards[row, piece], knots[piece] - starts[piece]
                if hazard * length < SMALL:
                    value, _ = _by_series(series, quote, piece, loss, coupon, hazard)
                else:
                    first, end = firsts[quote, piece], firsts[quote, piece + 1]
                    value, _ = _on_default(nodes, first, end, (loss, coupon, starts[piece], length), hazard)
                level -= (1 - defaulted[piece]) * value
            alive, length, hazard, step = math.exp(-integral), knots[quote] - starts[solved], coupon / loss, math.inf
            for _ in range(6 if solved == quote else 0):  # this settles most quotes
                value, slope = _by_series(series, quote, quote, alive * loss, alive * coupon, hazard)
                step = (value - level) / slope
                hazard -= step
                if abs(step) < 1e-8 * hazard:
                    break
            if not (abs(step) < 1e-8 * hazard and hazard * length < SMALL and hazard < MAX_HAZARD):
                terms, first = (alive * loss, alive * coupon, starts[solved], length), firsts[quote, solved]
                hazard = _solve(nodes, first, firsts[quote, quote + 1], terms, level, coupon / loss, MAX_HAZARD)
            if hazard < 0 or hazard == math.inf:
                failed[row] = -1 - quote if hazard < 0 else 1 + quote
                break
            for piece in range(solved, len(knots)):
                hazards[row, piece] = hazard
            for piece in range(solved, quote + 1):
                integral += hazard * (knots[piece] - starts[piece])
                defaulted[piece + 1] = -math.expm1(-integral)
            solved = quote + 1
