"""A continuous distribution as a table of polynomials, from its log density alone.

Positions are offsets from the distribution's sharpest point, which keeps a narrow peak resolved in floating point.
Panels shrink geometrically towards that point and are about even in the normal score elsewhere, so they also serve as
quadrature panels for anything that depends smoothly on the distribution.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.special import exprel, ndtri

from pricing_core.errors import NoSolution
from pricing_core.numerics.jit import inline, kernel
from pricing_core.values import Array

_TERMS = 8
_PANEL = 2.2  # the most that a panel spans, in normal score plus log distance from the peak
_SMALLEST_TAIL = 1e-14
# Bounds on a panel's last two Legendre terms, as a probability and as a share of the panel's. The error is far smaller.
_ROUGHNESS, _RELATIVE_ROUGHNESS = 3e-8, 3e-5

_POINTS = legendre.leggauss(_TERMS)[0]
_TO_POWERS = np.linalg.inv(np.vander(_POINTS, increasing=True)).T
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(_POINTS, _TERMS - 1)).T
_BULK = np.sinh(np.linspace(-3.1, 3.1, 28))


class Table(NamedTuple):
    edges: Array
    """Of the panels, ascending."""
    below: Array
    """The distribution function at each edge, from exactly 0 to exactly 1."""
    powers: Array
    """For each panel: the distribution function's coefficients in a coordinate from -1 to 1, then 2 / width."""

    def quantiles(self, probabilities: Array) -> Array:
        points = np.empty(probabilities.size)
        _quantiles(self, np.array(probabilities, dtype=float).ravel(), points)
        return points.reshape(probabilities.shape)


def tabulate(log_density: Callable[[Array], Array], peak_width: float, mean: float, reach: float) -> Table:
    """The distribution of unit variance with this log density, up to a constant.

    Within `peak_width` of zero the density is smooth or holds next to no probability, and beyond `reach` there is none.
    """
    edges = _edges(log_density, peak_width, mean, reach)
    for _ in range(12):
        half = np.diff(edges)[:, None] / 2
        logs = log_density(edges[:-1, None] + half * (1 + _POINTS)) + np.log(half)
        values = np.exp(logs - logs.max())
        terms = values @ _TO_LEGENDRE
        rough = np.abs(terms[:, -2:]).sum(axis=1) > _ROUGHNESS * terms[:, 0].sum() + _RELATIVE_ROUGHNESS * terms[:, 0]
        if not rough.any() and np.isfinite(values).all():
            break
        edges = np.sort(np.concatenate([edges, (edges[:-1] + half[:, 0])[rough]]))
    else:
        raise NoSolution("this factor's density cannot be tabulated accurately", "/model/parameters")
    below = np.concatenate([[0.0], np.cumsum(2 * terms[:, 0])])
    powers = np.empty((len(half), _TERMS + 2))
    powers[:, 1:-1] = values @ _TO_POWERS / (below[-1] * np.arange(1, _TERMS + 1))
    below /= below[-1]
    powers[:, 0] = below[:-1] - powers[:, 1:-1] @ (-1.0) ** np.arange(1, _TERMS + 1)
    powers[:, -1] = 1 / half[:, 0]
    return Table(edges, below, powers)


def _edges(log_density: Callable[[Array], Array], peak_width: float, mean: float, reach: float) -> Array:
    """A first set of panels, from a rough distribution function."""
    side = np.arange(0.25, np.arcsinh(reach / peak_width) + 0.5, 0.5)
    distance = np.sort(np.concatenate([-side, side, np.arcsinh((mean + _BULK) / peak_width)]))
    logs = log_density(peak_width * np.sinh(distance)) + np.log(np.cosh(distance))
    logs -= logs.max()
    masses = np.diff(distance) * np.exp(np.maximum(logs[1:], logs[:-1])) * exprel(-np.abs(np.diff(logs)))
    masses /= masses.sum()
    lower, upper = np.append(0, np.cumsum(masses)), np.append(np.cumsum(masses[::-1])[::-1], 0)
    score = np.where(lower < upper, 1, -1) * ndtri(np.maximum(np.minimum(lower, upper), 1e-300))
    length = (score + distance) / _PANEL
    first, last = np.interp(ndtri(_SMALLEST_TAIL) * np.array([1, -1]), score, length)
    origin = np.interp(0, distance, length)
    steps = origin + np.arange(np.floor(first - origin), np.ceil(last - origin) + 1)
    return np.unique(peak_width * np.sinh(np.interp(steps, length, distance)))


@inline
def panel_of(edges: Array, point: float, panel: int) -> int:
    """The panel that holds a point, or the nearest one, by walking from `panel`."""
    while panel > 0 and point < edges[panel]:
        panel -= 1
    while panel < len(edges) - 2 and point >= edges[panel + 1]:
        panel += 1
    return panel


@inline
def cdf_and_density(edges: Array, powers: Array, panel: int, point: float) -> tuple[float, float]:
    scale = powers[panel, _TERMS + 1]
    place = (point - edges[panel]) * scale - 1.0
    if not -1.0 <= place <= 1.0 + 1e-12:
        return (0.0 if place < 0 else 1.0), 0.0
    value, slope = powers[panel, _TERMS], 0.0
    for term in range(_TERMS - 1, -1, -1):
        slope = slope * place + value
        value = value * place + powers[panel, term]
    return min(max(value, 0.0), 1.0), max(slope * scale, 0.0)


@kernel
def _quantiles(table: Table, probabilities: Array, points: Array) -> None:
    panel = 0
    for k in range(len(points)):
        panel = panel_of(table.below, probabilities[k], panel)
        low, high = table.edges[panel], table.edges[panel + 1]
        point, close = (low + high) / 2, 1e-13 * (high - low)
        for _ in range(60):
            value, density = cdf_and_density(table.edges, table.powers, panel, point)
            step = (probabilities[k] - value) / density
            if abs(step) < close or high - low < close:
                break
            low, high = (point, high) if value < probabilities[k] else (low, point)
            point = point + step if low < point + step < high else (low + high) / 2
        points[k] = point
