"""Piecewise-flat hazard curves."""

import math
from dataclasses import dataclass

import numpy as np

from pricing_core.numerics.jit import inline, kernel
from pricing_core.numerics.lanes import WIDTH, load, multiply, multiply_add, repeat, store
from pricing_core.values import Array, Indices, dense, union

SMALL = 0.4  # most integrated hazards are below this, where a series is as exact as exp, and several times faster
_SERIES = np.array([1 / math.factorial(power) for power in range(1, 15)])


@dataclass(frozen=True, eq=False)
class HazardCurves:
    """One curve to a row. `hazards[:, k]` holds up to `knots[k]`, and the last column for ever."""

    knots: Array
    hazards: Array

    def cumulative(self, times: Array) -> Array:
        """The integrated hazard, shaped (rows, times)."""
        return _integrals(dense(self.knots), dense(self.hazards), dense(times), self._pieces(times), False)

    def default_probabilities(self, times: Array) -> Array:
        """Shaped (rows, times)."""
        return _integrals(dense(self.knots), dense(self.hazards), dense(times), self._pieces(times), True)

    def rates(self, times: Array) -> Array:
        """The hazard rates just before `times`, shaped (rows, times)."""
        return self.hazards.take(self._pieces(times), axis=1)

    def rows(self, rows: Indices) -> "HazardCurves":
        return HazardCurves(self.knots, self.hazards[rows])

    def scaled(self, scale: "HazardCurves") -> "HazardCurves":
        """Every curve times the one curve of `scale`."""
        knots = union(self.knots, scale.knots)
        return HazardCurves(knots, self.rates(knots) * scale.rates(knots))

    def _pieces(self, times: Array) -> Indices:
        return self.knots[:-1].searchsorted(times)


@inline
def small_probabilities(integrals: Array) -> Array:
    """1 - exp(-integrals), for a vector of small ones."""
    square, even, odd = multiply(integrals, integrals), repeat(_SERIES[12]), repeat(-_SERIES[13])
    for pair in range(6):
        even = multiply_add(even, square, repeat(_SERIES[10 - 2 * pair]))
        odd = multiply_add(odd, square, repeat(-_SERIES[11 - 2 * pair]))
    return multiply(multiply_add(odd, integrals, even), integrals)


@kernel
def to_probabilities(values: Array) -> None:
    """Turn integrated hazards into default probabilities, in place. Their number is a multiple of `WIDTH`."""
    integrals = np.empty(WIDTH)
    for at in range(0, len(values), WIDTH):
        store(integrals, 0, load(values, at))
        store(values, at, small_probabilities(load(values, at)))
        for lane in range(WIDTH):
            if not abs(integrals[lane]) < SMALL:
                values[at + lane] = -math.expm1(-integrals[lane])


@kernel
def _integrals(knots: Array, hazards: Array, times: Array, pieces: Indices, as_probabilities: bool) -> Array:
    rows, count = len(hazards), len(times)
    values, into = np.zeros((rows * count + WIDTH - 1) & -WIDTH), times.copy()
    for at in range(count):
        into[at] -= knots[pieces[at] - 1] if pieces[at] else 0.0
    at_starts = np.zeros(len(knots))
    for row in range(rows):
        for piece in range(len(knots) - 1):
            width = knots[piece] - (knots[piece - 1] if piece else 0.0)
            at_starts[piece + 1] = at_starts[piece] + hazards[row, piece] * width
        for at in range(count):
            own = np.uint64(pieces[at])
            values[np.uint64(row * count + at)] = at_starts[own] + hazards[row, own] * into[at]
    if as_probabilities:
        to_probabilities(values)
    return values[: rows * count].reshape(rows, count)
