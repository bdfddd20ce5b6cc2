"""One firm's default probabilities: the Laplace transform of Kou and Wang (2003), and its inversion.

A *marginal* is a row of `DRIFT`, `VOLATILITY`, `INTENSITY`, `UP_PROBABILITY`, `UP_DECAY` and `DOWN_DECAY`, with lengths
in units of the firm's distance to default, -log(leverage).
"""

import cmath
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import erfc, log_ndtr, ndtr

from pricing_core.numerics.jit import inline, kernel
from pricing_core.values import Array, Indices

DRIFT, VOLATILITY, INTENSITY, UP_PROBABILITY, UP_DECAY, DOWN_DECAY = range(6)

Complex = NDArray[np.complex128]

_BAND = 3.0
_AT_ONCE = 128  # marginals, and times, in one inversion
_TOLERANCE = 2e-9
_FEWEST_TERMS, _MOST_TERMS = 96, 12_288


@dataclass(frozen=True, eq=False)
class Inversion:
    """Some linear functions of a default curve, as weights on its transform."""

    points: Complex
    weights: Complex
    """Shaped (points, functions)."""

    @classmethod
    def at(cls, times: Array, terms: int, band: float = _BAND, damping: float = 24.0) -> "Inversion":
        """The curve itself at positive `times`, by the Fourier series of Abate and Whitt (1995).

        Times within a factor `band` share one series, which is wrong by exp(-damping) through aliasing. Its terms are
        tapered to nothing by a normal curve, the limit of Euler's binomial averaging.
        """
        k = np.arange(terms)
        taper = erfc((k / terms - 0.55) * math.sqrt(min(terms, 200) / 1.1)) / 2
        taper[0] /= 2
        bands = _bands(times, band)
        points, weights = [], []
        for number in np.unique(bands):
            inside = bands == number
            period = times[inside].max()
            points.append((damping / 2 + 1j * math.pi * k) / period)
            weights.append(np.zeros((terms, len(times)), complex))
            weights[-1][:, inside] = taper[:, None] * np.exp(points[-1][:, None] * times[inside]) / period
        return cls(np.concatenate(points), np.concatenate(weights))

    def then(self, matrix: Array) -> "Inversion":
        """The functions `self(marginals) @ matrix`."""
        return Inversion(self.points, self.weights @ matrix)

    def __call__(self, marginals: Array) -> Array:
        values = np.empty((len(marginals), len(self.points)), complex)
        _transform(np.array(marginals, dtype=float, order="C"), self.points, values)
        return np.asarray((values @ self.weights).real)


def default_probabilities(marginals: Array, times: Array) -> Array:
    """To 1e-8 at positive ascending times, shaped (marginals, times). A row is NaN where that accuracy is out of reach.

    That takes a default time which is all but certain, with a volatility some thousandth of the drift.
    """
    distinct, rows = np.unique(marginals, axis=0, return_inverse=True)
    result = np.full((len(distinct), len(times)), np.nan)
    continuous = distinct[:, INTENSITY] == 0
    result[continuous] = black_cox(distinct[continuous], times)
    bands = _bands(times, _BAND)
    for band in np.unique(bands):
        for columns in _pieces(np.flatnonzero(bands == band)):
            for some in _pieces(np.flatnonzero(~continuous)):
                result[np.ix_(some, columns)] = _inverted(distinct[some], times[columns])
    return np.maximum.accumulate(np.clip(result, 0, 1), axis=1)[rows.ravel()]


def black_cox(marginals: Array, times: Array) -> Array:
    """The closed form without jumps (Black and Cox, 1976)."""
    drift, volatility = marginals[:, DRIFT, None], marginals[:, VOLATILITY, None]
    spread = volatility * np.sqrt(times)
    reflected = np.exp(log_ndtr((drift * times - 1) / spread) - 2 * drift / volatility**2)
    return np.asarray(ndtr(-(drift * times + 1) / spread) + reflected)


def local_default_rates(marginals: Array) -> Array:
    """The hazard rate at time zero: the intensity of jumps that reach the barrier at once."""
    return marginals[:, INTENSITY] * (1 - marginals[:, UP_PROBABILITY]) * np.exp(-marginals[:, DOWN_DECAY])


def rescaled(marginals: Array, factors: Array | float) -> Array:
    """The marginals of the same firms at `factors` times their distance to default."""
    return marginals * np.asarray(factors)[..., None] ** np.array([-1.0, -1, 0, 0, 1, 1])


def _bands(times: Array, band: float) -> Array:
    return np.asarray(np.floor(np.log(times.max(initial=0) / times) / math.log(band)))


def _pieces(rows: Indices) -> list[Indices]:
    return [rows[first : first + _AT_ONCE] for first in range(0, len(rows), _AT_ONCE)]


def _inverted(marginals: Array, times: Array) -> Array:
    """Double the series until two lengths agree."""
    result = np.full((len(marginals), len(times)), np.nan)
    waiting, before, terms = np.arange(len(marginals)), result.copy(), _FEWEST_TERMS
    while len(waiting) and terms <= _MOST_TERMS:
        found = Inversion.at(times, terms)(marginals[waiting])
        settled = np.abs(found - before).max(axis=1) < _TOLERANCE
        result[waiting[settled]] = found[settled]
        waiting, before, terms = waiting[~settled], found[~settled], 2 * terms
    return result


@kernel
def _transform(marginals: Array, points: Complex, values: Complex) -> None:
    """The transform of P(default by t), from the two roots of G(z) = point that lie in the right half-plane."""
    roots = np.empty(4, np.complex128)
    for row in range(len(marginals)):
        drift, half, rate = marginals[row, DRIFT], marginals[row, VOLATILITY] ** 2 / 2, marginals[row, INTENSITY]
        up, down = marginals[row, UP_DECAY], marginals[row, DOWN_DECAY]
        ups = rate * marginals[row, UP_PROBABILITY]
        for k in range(len(points)):
            point = points[k]
            if k == 0 or point.imag == 0:
                # A new series starts from the roots that the diffusion and each pole have apart.
                root = math.sqrt(drift**2 + 4 * half * (rate + point.real))
                roots[0], roots[1] = (drift + root) / (2 * half) * (1 + 0.1j), down * (0.9 - 0.05j)
                roots[2], roots[3] = (drift - root) / (2 * half) * (1 + 0.1j), -up * (0.9 - 0.05j)
            # (G(z) - point)(z - down)(z + up), by falling powers of z.
            c3 = half * (up - down) - drift
            c2 = -half * up * down - drift * (up - down) - rate - point
            c1 = drift * up * down - point * (up - down) + ups * down - (rate - ups) * up
            values[row, k] = np.nan
            if _refine(roots, half, c3, c2, c1, point * up * down):
                values[row, k] = _from_roots(roots, down) / point


@inline
def _refine(roots: Any, c4: Any, c3: Any, c2: Any, c1: Any, c0: Any) -> bool:
    """Move all four roots of a quartic at once, by the iteration of Weierstrass, and say whether they came to rest."""
    for attempt in range(200):
        worst = 0.0
        for i in range(4):
            z = roots[i]
            slope = c4 * (z - roots[(i + 1) & 3]) * (z - roots[(i + 2) & 3]) * (z - roots[(i + 3) & 3])
            step = ((((c4 * z + c3) * z + c2) * z + c1) * z + c0) * slope.conjugate() * (1 / _square(slope))
            roots[i] = z - step
            worst += _square(step) / _square(z)
        # Convergence is quadratic, so the step after this one would be lost in rounding.
        if worst < (1e-20 if attempt < 50 else 1e-15):
            return True
    return False


@inline
def _from_roots(roots: Any, down: Any) -> Any:
    first, second, found = 0j, 0j, 0
    for i in range(4):
        if roots[i].real > 0:
            first, second, found = roots[i], first, found + 1
    if found != 2:
        return complex(np.nan)
    if first.real > second.real:
        first, second = second, first
    gap = first - second
    quotient = -(1 + gap / 2 + gap * gap / 6) if _square(gap) < 1e-9 else (1 - cmath.exp(gap)) / gap
    return cmath.exp(-first) * (1 + (second - down) * first / down * quotient)


@inline
def _square(z: Any) -> Any:
    return z.real * z.real + z.imag * z.imag
