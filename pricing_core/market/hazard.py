"""Piecewise-flat hazard curves, and the bootstrap that fits them to swap quotes."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pricing_core.market.legs import Legs
from pricing_core.numerics.jit import inline, kernel
from pricing_core.values import Array, Indices

MAX_HAZARD = 50.0

_SERIES = np.array([1 / math.factorial(power) for power in range(14)])


@dataclass(frozen=True, eq=False)
class HazardCurves:
    """One curve to a row. `hazards[:, k]` holds up to `knots[k]`, and the last column for ever."""

    knots: Array
    hazards: Array

    @cached_property
    def _starts(self) -> Array:
        return np.concatenate([[0.0], self.knots[:-1]])

    @cached_property
    def _at_starts(self) -> Array:
        steps = self.hazards * (self.knots - self._starts)
        return np.cumsum(steps, axis=1) - steps

    def cumulative(self, times: Array) -> Array:
        """The integrated hazard, shaped (rows, times)."""
        piece = self._piece(times)
        return self._at_starts[:, piece] + self.hazards[:, piece] * (times - self._starts[piece])

    def default_probabilities(self, times: Array) -> Array:
        """Shaped (rows, times)."""
        return -np.expm1(-self.cumulative(times))

    def rates(self, times: Array) -> Array:
        """The hazard rates just before `times`, shaped (rows, times)."""
        return self.hazards[:, self._piece(times)]

    def rows(self, rows: Indices) -> "HazardCurves":
        return HazardCurves(self.knots, self.hazards[rows])

    def scaled(self, scale: "HazardCurves") -> "HazardCurves":
        """Every curve times the one curve of `scale`."""
        knots = np.union1d(self.knots, scale.knots)
        return HazardCurves(knots, self.rates(knots) * scale.rates(knots))

    def _piece(self, times: Array) -> Indices:
        return np.minimum(np.searchsorted(self.knots, times), len(self.knots) - 1)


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
    coupons, upfronts = np.ascontiguousarray(coupons), np.ascontiguousarray(upfronts)
    _bootstrap(*_flatten(legs), knots, coupons, upfronts, 1 - recoveries, hazards, failed)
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
    factors = np.ones((1, len(legs)))
    for quote, leg in enumerate(legs):
        begin = knots[quote - 1] if quote else 0.0
        known = curves.scaled(HazardCurves(knots, factors)).cumulative(np.minimum(leg.times, begin))
        exposure = curves.cumulative(np.maximum(leg.times, begin)) - curves.cumulative(np.array([begin]))
        worth = weights[:, None] * (np.outer(1 - recoveries, leg.protection) + coupons[quote] * leg.annuity)
        owed = upfronts[quote] + coupons[quote] * leg.annuity.sum()
        survivors = (worth * np.exp(-known)).ravel()
        factor = _solve(survivors, exposure.ravel(), worth.sum() - owed, 1.0, 1e4)
        if not 0 <= factor < math.inf:
            raise Unreachable(0, quote, factor < 0)
        factors[0, quote:] = factor
    return HazardCurves(knots, factors)


def _flatten(legs: list[Legs]) -> tuple[Indices, Array, Array, Array]:
    offsets = np.cumsum([0, *(len(leg.times) for leg in legs)])
    times, protection, annuity = (
        np.concatenate([getattr(leg, part) for leg in legs]) for part in ("times", "protection", "annuity")
    )
    return offsets, times, protection, annuity


@inline
def _survival(integral: float) -> float:
    """exp(-integral). Most integrals are small, and there the series is as exact and several times faster."""
    if not 0 <= integral < 0.4:
        return math.exp(-integral)
    square, even, odd = integral * integral, 0.0, 0.0
    for pair in range(7):
        even, odd = even * square + _SERIES[12 - 2 * pair], odd * square + _SERIES[13 - 2 * pair]
    return even - odd * integral


@kernel(fastmath={"contract"})
def _solve(amounts: Array, exposures: Array, level: float, guess: float, largest: float) -> float:
    """The x in [0, largest] with sum(amounts * exp(-x * exposures)) = level: -1 if it is below, infinity if above.

    The sum falls with x. Newton's method, kept inside a bracket.
    """
    low, high, x = 0.0, largest, min(guess, largest)
    gap = 0.0
    for _ in range(200):
        gap, slope = level, 0.0
        for node in range(len(amounts)):
            term = amounts[node] * _survival(x * exposures[node])
            gap -= term
            slope += term * exposures[node]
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


@kernel(fastmath={"contract"})
def _bootstrap(
    offsets: Indices,
    times: Array,
    protection: Array,
    annuity: Array,
    knots: Array,
    coupons: Array,
    upfronts: Array,
    losses: Array,
    hazards: Array,
    failed: Indices,
) -> None:
    """Fill `hazards`. Where a row's quote k (from 1) has no hazard rate, `failed` gets k, or -k if it is too low."""
    amounts, exposures = np.empty(len(times)), np.empty(len(times))
    for row in range(len(hazards)):
        solved, begin, integral, hazard = 0, 0.0, 0.0, 0.0
        for quote in range(len(knots)):
            coupon = coupons[row, quote]
            if math.isnan(coupon):
                continue
            level, count = -upfronts[row, quote], 0
            piece, piece_start, piece_integral, survival = 0, 0.0, 0.0, math.exp(-integral)
            for node in range(offsets[quote], offsets[quote + 1]):
                time = times[node]
                worth = losses[row] * protection[node] + coupon * annuity[node]
                level += losses[row] * protection[node]
                if time > begin:
                    amounts[count], exposures[count] = worth * survival, time - begin
                    count += 1
                    continue
                while time > knots[piece]:
                    piece_integral += hazards[row, piece] * (knots[piece] - piece_start)
                    piece_start = knots[piece]
                    piece += 1
                level -= worth * _survival(piece_integral + hazards[row, piece] * (time - piece_start))
            hazard = _solve(amounts[:count], exposures[:count], level, coupon / losses[row], MAX_HAZARD)
            if hazard < 0 or hazard == math.inf:
                failed[row] = -1 - quote if hazard < 0 else 1 + quote
                break
            for piece in range(solved, len(knots)):
                hazards[row, piece] = hazard
            integral += hazard * (knots[quote] - begin)
            solved, begin = quote + 1, knots[quote]
