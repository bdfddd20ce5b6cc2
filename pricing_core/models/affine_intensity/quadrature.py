"""A quadrature rule for the integrated intensity I, whose distribution is known only through its transform.

That distribution has atoms, spikes and a tail many decades long, so it has no density worth inverting. But anything
that depends on defaults is a smooth function of I, no sharper than the names' Fisher information about I allows. So we
take a death process that resolves I more finely than the pool does, get its exact distribution from the contour
integral, and choose weights on fixed nodes that reproduce that distribution. As in any rule of high order, some weights
are negative.
"""

import functools
from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid

from pricing_core.models.affine_intensity.contour import death_tails, fewer_deaths, hyperbola, probabilities
from pricing_core.models.affine_intensity.factors import Factors, transform
from pricing_core.values import Array

_FEWEST_NAMES = 30  # a smaller basket is resolved as finely as this many of its names
_NODE_STEP = 0.5  # in standard deviations of what the names reveal about I
_SHARPNESS = 2.0  # the death process's information about I, over the names'


@dataclass(frozen=True, eq=False)
class Rule:
    nodes: Array
    """Ascending from zero."""
    rates: Array
    """Of the death process."""
    inverse: tuple[Array, Array]
    """From its distribution to the weights. Multiplied out, the two matrices would lose too many digits."""

    def weights(self, factors: Factors, times: Array) -> Array:
        """For max(I, 0), shaped (times, nodes)."""
        weights = probabilities(death_tails(factors, self.rates, times)) @ self.inverse[0] @ self.inverse[1]
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def rule_for(loadings: Array, names: int) -> Rule:
    """For `names` names with these loadings, or all with the one loading given."""
    # Loadings are rounded so that the rule can be kept while risk or a calibration nudges them.
    positive = loadings[loadings > 0] if loadings.any() else np.ones(1)
    levels, counts = np.unique(np.round(2 * np.log2(positive)), return_counts=True)
    scaled = counts * max(names // len(loadings), _FEWEST_NAMES / len(positive))
    return _rule(tuple(levels.tolist()), tuple(scaled.tolist()))


@functools.lru_cache(maxsize=8)
def _rule(levels: tuple[float, ...], counts: tuple[float, ...]) -> Rule:
    loadings = 2 ** (np.array(levels) / 2)
    total, last = loadings @ counts, 30 / loadings[0]
    x = np.geomspace(1e-6 / total, 5 * last, 1500)
    information = loadings**2 / np.expm1(np.minimum(np.outer(x, loadings), 200)) @ counts
    information += 14 / (x + 14 / total) ** 2  # where the names say little, steps are a small share of x
    nodes = _evenly(x, np.sqrt(information) / _NODE_STEP)
    # A death process gathers the variance 1 / rate for each unit of I.
    waits = np.minimum.accumulate(np.gradient(1 / (_SHARPNESS * information), x)[::-1])[::-1]
    rates = 1 / np.interp(_evenly(x[x < last], 1 / waits[x < last]), x, waits)
    contour = hyperbola(len(rates), rates[-1], 1e3 * rates[0])
    masses = probabilities(1 - fewer_deaths(contour, rates, transform(np.outer(nodes, contour.nodes))))
    left, sizes, right = np.linalg.svd(masses, full_matrices=False)
    kept = sizes > 1e-9
    return Rule(nodes, rates, (right[kept].T / sizes[kept], left[:, kept].T))


def _evenly(x: Array, density: Array) -> Array:
    """Points from zero, with `density` of them in each unit of `x`."""
    count = cumulative_trapezoid(density, x, initial=0)
    return np.interp(np.arange(count[-1]), count, x - x[0])
