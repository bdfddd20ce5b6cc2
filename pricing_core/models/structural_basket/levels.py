"""The distribution of the limit's defaulted fraction on a grid, and what follows for a finite pool of equal names."""

import numpy as np

from pricing_core.numerics.discrete import binomial_at_least
from pricing_core.numerics.jit import kernel
from pricing_core.values import Array


def grid(cells: int) -> Array:
    """Fractions from 0 to 1, closest together near 0."""
    return np.linspace(0, 1, cells + 1) ** 2


def histogram(fractions: Array, weights: Array, cells: int) -> Array:
    """The paths' weights on `grid(cells)`, shaped (dates, cells + 1). Each is split so as to keep the mean."""
    counts = np.zeros((fractions.shape[1], cells + 1))
    _split(np.ascontiguousarray(fractions), weights, counts)
    return counts


def capped_means(fractions: Array, size: int | None, severity: float, strikes: Array) -> Array:
    """E[min(severity * share that defaults, strike)] for `size` independent names, shaped (fractions, strikes).

    Each defaults with one of the probabilities in `fractions`. None is an infinite pool.
    """
    each = fractions[:, None]
    if size is None or severity == 0:
        return np.minimum(severity * each, strikes)
    within = np.minimum(np.floor(strikes * size / severity), size)  # the most defaults that stay under the strike
    below, beyond = 1 - binomial_at_least(within, size - 1, each), binomial_at_least(within + 1, size, each)
    return severity * each * below + strikes * beyond


@kernel
def _split(fractions: Array, weights: Array, counts: Array) -> None:
    cells = counts.shape[1] - 1
    for path in range(fractions.shape[0]):
        for date in range(fractions.shape[1]):
            scaled = min(max(0.0, fractions[path, date]), 1.0) * cells**2
            cell = min(int(np.sqrt(scaled)), cells - 1)
            upper = weights[path] * min(max((scaled - cell**2) / (2 * cell + 1), 0.0), 1.0)
            counts[date, cell] += weights[path] - upper
            counts[date, cell + 1] += upper
