"""The distribution of the number of defaults as a contour integral, in float64.

Given I, names die one by one on the clock I, and the l-th death comes at a sum T of exponentials whose rates are n,
n - 1 and so on. So with φ the Laplace transform of I, P(N < l) = P(I < T) = (1 / 2πi) ∫ φ(s) ∏ r / (r - s) ds / s,
up a path that crosses the real axis between zero and the smallest rate. Where a Gaussian factor makes I negative, this
counts no defaults: it is equation 9 of Phetcharat (2014) with I floored at zero, and so always a true distribution.

The path is a hyperbola. It leans right so that φ dies away, but so little that the product stays small.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pricing_core.errors import NoSolution
from pricing_core.models.affine_intensity.factors import ComplexArray, Factors, transform
from pricing_core.numerics.jit import kernel
from pricing_core.values import Array

LARGEST_FALL = 1e-7
"""A probability that should grow with time may fall by this much before the parameters are refused."""

_E_FOLDS = 32.0
_CELLS = 200_000  # times by nodes at once


@dataclass(frozen=True, eq=False)
class Contour:
    """The midpoint rule on the upper half of the path: (1 / 2πi) ∫ f(s) ds / s is Re(weights @ f(nodes))."""

    nodes: ComplexArray
    weights: ComplexArray


def hyperbola(deaths: int, lowest_rate: float, highest_rate: float, e_folds: float = _E_FOLDS) -> Contour:
    """A path for products of up to `deaths` factors with rates in this range, with an error near exp(-e_folds)."""
    # On a ray that leans by an angle a, the product reaches exp(0.27 deaths a²). The rule converges as fast as the
    # integrand stays tame between the imaginary axis and 2.4 times the path's lean; a Gaussian part needs that < π/4.
    lean = min(0.32, math.sqrt(12 / deaths))
    step, radius = 2 * math.pi * lean / e_folds, lowest_rate / math.sin(2.4 * lean)
    u = np.arange(step / 2, math.log(2 * highest_rate / radius) + e_folds, step)
    nodes = np.asarray(radius * np.sin(lean + 1j * u), dtype=np.complex128)
    return Contour(nodes, np.asarray(step / math.pi * radius * np.cos(lean + 1j * u) / nodes, dtype=np.complex128))


def death_tails(factors: Factors, rates: Array, times: Array) -> Array:
    """P(at least l deaths) for l from 1, shaped (times, rates), where the l-th death has the l-th of falling rates."""
    contour = _path(factors, len(rates), rates[-1], rates[0], times)
    parts = [fewer_deaths(contour, rates, block) for block in _transforms(factors, contour, times)]
    return 1 - np.concatenate(parts)


def fewer_deaths(contour: Contour, rates: Array, values: ComplexArray) -> Array:
    """P(fewer than l deaths), shaped (rows, rates), given a transform's `values` shaped (rows, nodes)."""
    real, imaginary = np.ascontiguousarray(values.real.T), np.ascontiguousarray(values.imag.T)
    sums = np.zeros((len(rates), len(values)))
    _add_nodes(contour.nodes, contour.weights, rates, real, imaginary, sums)
    return sums.T


def survival(factors: Factors, loadings: Array, times: Array) -> Array:
    """E[exp(-loading × max(I, 0))], shaped (times, loadings)."""
    positive = loadings > 0
    result = np.ones((len(times), len(loadings)))
    if positive.any():
        rates = loadings[positive]
        contour = _path(factors, 1, rates.min(), rates.max(), times)
        weights = contour.weights[:, None] * rates / (rates - contour.nodes[:, None])
        interleaved = np.stack([weights.real, -weights.imag], axis=1).reshape(-1, len(rates))
        blocks = _transforms(factors, contour, times)
        result[:, positive] = np.concatenate([block.view(float) @ interleaved for block in blocks])
    return np.clip(result, 0, 1)


def slope(curves: Callable[[Array], Array], times: Array) -> Array:
    """The derivative in time of smooth `curves`, which are shaped (times, anything)."""
    earlier, later = np.split(curves(np.concatenate([times * (1 - 1e-4), times * (1 + 1e-4)])), 2)
    return (later - earlier) / (2e-4 * times[:, None])


def count_tails(factors: Factors, names: int, times: Array) -> Array:
    """P(N ≥ l) among `names` equal names, for l from 1, shaped (times, names). Sound, or refused."""
    tails = growing(death_tails(factors, np.arange(names, 0, -1.0), times), times)
    return np.minimum.accumulate(tails, axis=1)


def probabilities(tails: Array) -> Array:
    """P(N = l) for l from 0, from P(N ≥ l) for l from 1."""
    padded = np.zeros((len(tails), tails.shape[1] + 2))
    padded[:, 0], padded[:, 1:-1] = 1, tails
    return padded[:, :-1] - padded[:, 1:]


def growing(values: Array, times: Array, largest_fall: Array | float = LARGEST_FALL) -> Array:
    """Probabilities with time on the first axis, rid of rounding errors. Refused where one really falls with time."""
    values = np.clip(values, 0, 1)
    highest = np.maximum.accumulate(values, axis=0)
    sound = (highest - values <= largest_fall).all(axis=1)
    if not sound.all():
        raise negative_intensity(float(times[np.argmin(sound)]))
    return highest


def negative_intensity(time: float) -> NoSolution:
    return NoSolution(
        "the ou factors are so volatile, for their level and this many names, that the intensity is often negative and "
        f"defaults would be undone by year {time:.3g}; lower their volatility, or use factors of kind cir",
        "/model/parameters/factors",
    )


def _path(factors: Factors, deaths: int, lowest_rate: float, highest_rate: float, times: Array) -> Contour:
    """The hyperbola, cut off where the Gaussian part has made the integrand negligible at every time."""
    mean, variance = factors.gaussian_moments(times[:, None])
    # A wide Gaussian part grows along the real axis, so the path must then cross it nearer to zero.
    contour = hyperbola(deaths, min(lowest_rate, 1 / math.sqrt(variance.max() + 1e-300)), highest_rate)
    s = contour.nodes
    decay = mean.min() * s.real - np.minimum(variance.min() * (s * s).real, 0) / 2
    count = 1 + int(np.count_nonzero(decay + np.log(np.maximum(np.abs(s) / highest_rate, 1)) < _E_FOLDS + 4))
    return Contour(s[:count], contour.weights[:count])


def _transforms(factors: Factors, contour: Contour, times: Array) -> list[ComplexArray]:
    step = max(1, _CELLS // len(contour.nodes))
    blocks = (times[first : first + step, None] for first in range(0, len(times), step))
    return [transform(factors.exponent(contour.nodes, block)) for block in blocks]


@kernel(fastmath={"contract"})
def _add_nodes(
    nodes: ComplexArray, weights: ComplexArray, rates: Array, real: Array, imaginary: Array, sums: Array
) -> None:
    for node in range(len(nodes)):
        x, y = nodes[node].real, nodes[node].imag
        a, b = weights[node].real, weights[node].imag
        for death in range(len(rates)):
            gap = rates[death] - x
            scale = rates[death] / (gap * gap + y * y)
            a, b = (a * gap - b * y) * scale, (a * y + b * gap) * scale
            if abs(a) + abs(b) < 1e-18:  # with falling rates, a product that has shrunk never grows again
                break
            for row in range(sums.shape[1]):
                sums[death, row] += a * real[node, row] - b * imaginary[node, row]
