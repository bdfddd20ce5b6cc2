"""Paths of what all names share: the drift, the market's Brownian motion and the jumps."""

import math

import numpy as np
from scipy.special import ndtri

from pricing_core.models.structural_basket.dynamics import Dynamics
from pricing_core.numerics.random import sobol_points
from pricing_core.values import Array, Indices

# Sobol coordinates, the earliest and most even ones for what matters most.
_SIZE_ROWS, _TIME_ROWS = [3, 7, 11], [1, 5, 9]  # of the first jumps
_COMPONENT_ROWS = [4, 0, 2, 6, 8, 10, *range(12, 26)]
_CELL_ROW = 26

_TAIL_POWER = 2.0  # within a stratum, cells grow as this power of their number


class Factors:
    """The random numbers of one set of paths. They depend on no parameter, so prices move smoothly with those.

    Unless `plain`, the leading principal components of the Brownian motion and the first jumps take Sobol points, and
    paths are stratified: by the number of jumps, and then by how far the market and the jumps fall together. Bad
    outcomes get more paths and less weight. The weighted mean is unbiased for any number of paths.
    """

    def __init__(self, key: np.uint64, paths: int, steps: int, plain: bool = False) -> None:
        self._plain, self._steps = plain, steps
        self._generator = np.random.default_rng([int(key), 1])
        self._jumps: list[tuple[Array, Array]] = []
        if plain:
            self._normals = self._generator.standard_normal((paths, steps))
            self._cell_draws = self._generator.random(paths)
            return
        points = sobol_points(key, paths, _CELL_ROW + 1)
        self._cell_draws = points[_CELL_ROW]
        self._first_sizes = ndtri(points[_SIZE_ROWS])
        self._jumps = list(zip(self._first_sizes, points[_TIME_ROWS], strict=True))
        components = ndtri(points[_COMPONENT_ROWS[:steps]]).T
        # The orthonormal increments of a random walk's principal components.
        frequencies = (np.arange(components.shape[1]) + 0.5) * np.pi / (steps + 0.5)
        basis = np.cos(np.outer(frequencies, np.arange(steps) + 0.5)) * math.sqrt(2 / (steps + 0.5))
        self._first_component, self._first_shape = components[:, 0], basis[0]
        if steps > len(basis):
            rest = self._generator.standard_normal((paths, steps))
            self._normals = rest + (components - rest @ basis.T) @ basis
        else:
            self._normals = components @ basis

    def paths(self, dynamics: Dynamics, design: Dynamics | None = None) -> tuple[Array, Array]:
        """The common move of each path over each step, and the paths' weights, whose mean is one.

        Strata get the shares of the paths that suit `design`, by default `dynamics` itself.
        """
        bounds = np.append(0, np.cumsum(dynamics.jump_counts(dynamics.horizon)))
        places, weights = self._places(bounds, design or dynamics)
        counts = np.searchsorted(bounds[1:-1], places)
        scale = math.sqrt(dynamics.correlation * dynamics.step)
        if self._plain:
            moves, size_shifts = scale * self._normals, np.zeros(len(places))
        else:
            within = (places - bounds[counts]) / np.diff(bounds)[counts]
            market_shifts, size_shifts = self._stratified(ndtri(np.clip(within, 1e-15, 1 - 1e-15)), counts, dynamics)
            moves = scale * (self._normals + market_shifts[:, None] * self._first_shape)
        moves += dynamics.drifts
        for number in range(int(counts.max())):
            if number == len(self._jumps):
                self._jumps.append((self._generator.standard_normal(len(moves)), self._generator.random(len(moves))))
            (sizes, times), rows = self._jumps[number], np.flatnonzero(counts > number)
            scores = sizes[rows] + (size_shifts[rows] if number < len(_SIZE_ROWS) else 0)
            steps = (times[rows] * self._steps).astype(np.int64)
            moves[rows, steps] += dynamics.jump_mean + dynamics.jump_deviation * scores
        return moves, weights

    def _places(self, bounds: Array, design: Dynamics) -> tuple[Array, Array]:
        """Uniform numbers, which `bounds` turn into counts. Each path has a cell of (0, 1) and weighs as much as it."""
        paths = len(self._cell_draws)
        if self._plain:
            return self._cell_draws, np.ones(paths)
        # Shares that go with the square root of the probability favour the rare counts, which reach senior tranches.
        shares = np.cumsum(np.sqrt(design.jump_counts(design.horizon)))
        ends, counts = np.unique(np.rint(paths * shares / shares[-1])[: len(bounds) - 2], return_index=True)
        inner = (ends > 0) & (ends < paths)
        knots = np.array([0, *bounds[counts[inner] + 1], 1])
        parts, strata = np.modf(np.interp(np.arange(paths + 1), [0, *ends[inner], paths], np.arange(len(knots))))
        edges = np.interp(strata + parts**_TAIL_POWER, np.arange(len(knots)), knots)
        widths = np.diff(edges)
        return edges[:-1] + widths * self._cell_draws, paths * widths

    def _stratified(self, scores: Array, counts: Indices, dynamics: Dynamics) -> tuple[Array, Array]:
        """Shifts of the first component and of the first jumps' sizes that give their joint move these scores.

        This replaces one coordinate of a standard normal vector, along a unit direction, by another standard normal.
        """
        market = math.sqrt(dynamics.correlation * dynamics.horizon) + 1e-9
        jump, jumps = dynamics.jump_deviation, np.minimum(counts, len(_SIZE_ROWS))
        sizes = (self._first_sizes * (np.arange(len(_SIZE_ROWS))[:, None] < jumps)).sum(axis=0)
        length = np.sqrt(market**2 + jumps * jump**2)
        change = (scores - (market * self._first_component + jump * sizes) / length) / length
        return market * change, jump * change
