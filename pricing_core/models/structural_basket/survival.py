"""One name's default probabilities (section 3.3), by quadrature of the recursion over monitoring dates."""

import math
from typing import Any

import numpy as np
from scipy import fft
from scipy.special import ndtr

from pricing_core.errors import NoSolution
from pricing_core.models.structural_basket.dynamics import CUT_NODES, CUT_WEIGHTS, Dynamics
from pricing_core.numerics.jit import kernel
from pricing_core.values import Array, Indices

_SPACING = 0.33  # of a step's standard deviation: default probabilities come within 1e-6
_BELOW = 14  # nodes under the barrier
_STENCIL = np.arange(-4, 6)
_POLYNOMIALS = np.linalg.inv(np.vander(_STENCIL - 0.5))
_MOST_WORK = 1e8  # nodes times steps


class Survival:
    """A grid of distances, wide enough for names that start no further than `furthest` from default."""

    def __init__(self, dynamics: Dynamics, furthest: float) -> None:
        self._dynamics = dynamics
        self._spacing = _SPACING * math.sqrt(dynamics.step)
        # Names either do not get this far, or do not come back.
        top = min(furthest + dynamics.travel(1), dynamics.travel(-1))
        self._size = _BELOW + math.ceil(top / self._spacing) + 2 * len(_STENCIL)
        if self._size * max(dynamics.steps, 100) > _MOST_WORK:
            raise NoSolution(
                "drift and jumps are too large beside the volatility for single names to be priced; raise volatility "
                "or lower monitoring_per_year",
                "/model/parameters/volatility",
            )
        self._grid = self._spacing * np.arange(-_BELOW, self._size - _BELOW, dtype=float)
        self._alive = (self._grid > 0).astype(float)
        self._alive[_BELOW - CUT_NODES : _BELOW + CUT_NODES + 1] = CUT_WEIGHTS
        # Twice the grid, so that no jump wraps round.
        self._padded = fft.next_fast_len(2 * self._size, real=True)
        self._counts = dynamics.jump_counts(dynamics.step)
        self._last: tuple[float, Any, Array] | None = None
        self.nodes = self._grid[4:-6]
        """The span on which values are given. A name beyond it is as safe as one at its end."""

    def default_probabilities(self, distances: Array, masses: Array) -> Array:
        """By each monitoring date from the first, the expected defaulted mass of names that start at `distances`."""
        cells, offsets = self._places(distances)
        columns, weights = cells[:, None] + _STENCIL, np.vander(offsets, len(_STENCIL)) @ _POLYNOMIALS
        density = np.bincount(columns.ravel(), (weights * masses[:, None]).ravel(), self._size).astype(float)
        defaults = np.empty(self._dynamics.steps)
        for step in range(len(defaults)):
            transform, falls = self._transition(step)
            defaults[step] = density @ falls
            density = self._alive * self._convolve(density, transform)
        return np.clip(np.cumsum(np.maximum(defaults, 0)), 0, masses.sum())

    def values(self, weights: Array) -> Array:
        """For each row of `weights`, its product with a name's default probabilities by date, as a table for `at`."""
        payoffs = np.cumsum(weights[:, ::-1], axis=1)[:, ::-1]
        table = np.zeros((len(weights), self._size))
        for step in reversed(range(weights.shape[1])):
            transform, falls = self._transition(step)
            table = payoffs[:, step, None] * falls + self._convolve(self._alive * table, transform.conj())
        return table

    def at(self, table: Array, distances: Array) -> Array:
        (cells, offsets), rows = self._places(distances), np.array(table, ndmin=2)
        found = np.empty((len(rows), len(cells)))
        _interpolate(rows, cells + _STENCIL[0], offsets, _POLYNOMIALS, found)
        return found.reshape(*table.shape[:-1], len(cells))

    def on_nodes(self, table: Array) -> Array:
        return table[..., 4:-6]

    def _convolve(self, values: Array, transform: Any) -> Array:
        return np.asarray(fft.irfft(fft.rfft(values, self._padded) * transform, self._padded))[..., : self._size]

    def _transition(self, step: int) -> tuple[Any, Array]:
        """The transform of this step's density (3.9), and each node's probability of ending under the barrier."""
        dynamics, drift = self._dynamics, float(self._dynamics.drifts[step])
        if self._last is None or abs(self._last[0] - drift) > 1e-11:
            counts = np.arange(len(self._counts))[:, None]
            means = drift + counts * dynamics.jump_mean
            deviations = np.sqrt(dynamics.step + counts * dynamics.jump_deviation**2)
            scores = (self._spacing * fft.fftfreq(self._padded, 1 / self._padded) - means) / deviations
            density = self._counts @ (np.exp(-0.5 * np.minimum(scores**2, 200)) / deviations)
            transform: Any = fft.rfft(density * (self._spacing / math.sqrt(2 * math.pi)))
            self._last = drift, transform, self._counts @ ndtr(-(self._grid + means) / deviations)
        return self._last[1:]

    def _places(self, distances: Array) -> tuple[Indices, Array]:
        """For Lagrange interpolation: each distance's cell, and its offset from the middle of that."""
        places = np.clip(distances, self.nodes[0], self.nodes[-1]) / self._spacing + _BELOW
        cells = np.maximum(places.astype(np.int64), 4)
        return cells, places - cells - 0.5


@kernel
def _interpolate(table: Array, firsts: Indices, offsets: Array, polynomials: Array, found: Array) -> None:
    """A cell's polynomial is worked out once for a run of distances that fall in it."""
    coefficients = np.zeros(len(polynomials))
    for row in range(len(table)):
        for k in range(len(firsts)):
            if k == 0 or firsts[k] != firsts[k - 1]:
                for power in range(len(polynomials)):
                    total = 0.0
                    for node in range(len(polynomials)):
                        total += polynomials[power, node] * table[row, firsts[k] + node]
                    coefficients[power] = total
            value = 0.0
            for power in range(len(polynomials)):
                value = value * offsets[k] + coefficients[power]
            found[row, k] = value
