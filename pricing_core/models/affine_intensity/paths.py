"""Default times from simulated paths of the factors themselves, for any loadings and any number of names.

Each factor's integral is drawn on a grid of times. An `ou` factor's Gaussian part, a `polya` factor and a lone jump
in a step are exact there. Several jumps in one step share a moment, and a `cir` factor's integral over a step is
estimated from its exact values at the two ends.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pricing_core.losses.default_times import crossing_times, generator
from pricing_core.losses.simulation import Chunk
from pricing_core.market.pool import LivePool
from pricing_core.models.affine_intensity.factors import Kind, decayed_time
from pricing_core.models.affine_intensity.loadings import Loadings
from pricing_core.models.affine_intensity.marginals import Marginals
from pricing_core.values import Array, Indices

_MOST_POISSON = 1e9  # above this mean, a square-root step has no scatter worth drawing


class FactorPaths:
    """The live names in `rows`, up to the last of `times`. `marginals` and `loadings` are the whole pool's."""

    def __init__(self, pool: LivePool, marginals: Marginals, loadings: Loadings, rows: Indices, times: Array) -> None:
        factors, self._times = marginals.factors, times
        self._factors, self._steps = factors, np.diff(factors.own_time(times), prepend=0)
        self._original_size, self._positions = pool.original_size, pool.positions[rows]
        directions = np.broadcast_to(loadings.directions, (pool.size, len(factors.kinds)))[rows]
        marginals = marginals.rows(rows)
        self._loadings = marginals.loadings[:, None] * directions
        self._own, self._exposures = np.empty((2, len(times), len(rows)))
        for some, direction in replace(loadings, directions=directions).groups():
            group = replace(marginals.rows(some), factors=factors.scaled(direction))
            self._own[:, some], self._exposures[:, some] = group.idiosyncratic(times)
        self._gaussian = [place for place, kind in enumerate(factors.kinds) if kind == "ou"]
        self._roots = [self._gaussian_root(step) for step in self._steps] if self._gaussian else []

    @property
    def width(self) -> int:
        """The numbers that one path holds in memory."""
        return max(self._original_size, len(self._times) * len(self._factors.kinds))

    def default_times(self, chunk: Chunk) -> Array:
        """In years, shaped (paths, names), and infinite for a survivor."""
        # A stream for each purpose, and a threshold for each place in the original pool, keep risk's draws aligned.
        for_names, for_noise, *for_factors = generator(chunk).spawn(2 + len(self._factors.kinds))
        thresholds = for_names.standard_exponential((chunk.paths, self._original_size))[:, self._positions]
        integrals = np.zeros((len(self._times), chunk.paths, len(for_factors)))
        for place, (kind, values) in enumerate(zip(self._factors.kinds, self._factors.values, strict=True)):
            integrals[:, :, place] = _increments(kind, values, self._steps, chunk.paths, for_factors[place])
        if self._gaussian:
            integrals[:, :, self._gaussian] += self._gaussian_increments(chunk.paths, for_noise)
        integrals = np.cumsum(integrals, axis=0)

        def cumulative(steps: Indices, paths: Indices, names: Indices) -> Array:
            common = np.einsum("kf,kf->k", integrals[steps, paths], self._loadings[names])
            return _hazards(common, self._own[steps, names], self._exposures[steps, names])

        final = _hazards(integrals[-1] @ self._loadings.T, self._own[-1], self._exposures[-1])
        return crossing_times(self._times, cumulative, final, thresholds)

    def _gaussian_root(self, step: float) -> Array:
        """A square root of the covariance, over one step, of the Brownian moves and their decayed sums."""
        rates = np.array([self._factors.values[place]["mean_reversion"] for place in self._gaussian])
        correlation = np.asarray(self._factors.correlation)[np.ix_(self._gaussian, self._gaussian)]
        decays = np.concatenate([np.full(len(rates), 1e-150), rates])
        sizes, axes = np.linalg.eigh(np.tile(correlation, (2, 2)) * decayed_time(decays[:, None] + decays, step))
        return np.asarray((axes * np.sqrt(np.maximum(sizes, 0))) @ axes.T)

    def _gaussian_increments(self, paths: int, rng: np.random.Generator) -> Array:
        """What the `ou` factors' noise adds to their integrals in each step, shaped (steps, paths, factors)."""
        values = [self._factors.values[place] for place in self._gaussian]
        rates, volatilities = (np.array([each[name] for each in values]) for name in ("mean_reversion", "volatility"))
        levels, increments = np.zeros((paths, len(rates))), np.empty((len(self._steps), paths, len(rates)))
        for step, (length, root) in enumerate(zip(self._steps, self._roots, strict=True)):
            moves, decayed = np.split(rng.standard_normal((paths, len(root))) @ root, 2, axis=1)
            increments[step] = levels * decayed_time(rates, length) + volatilities * (moves - decayed) / rates
            levels = levels * np.exp(-rates * length) + volatilities * decayed
        return increments


def _hazards(common: Array, own: Array, exposures: Array) -> Array:
    hazards = np.maximum(common, 0) + own
    if (exposures == 1).all():
        return hazards
    return np.asarray(-np.log1p(np.maximum(exposures * np.expm1(-hazards), -1 + 1e-16)))


def _increments(kind: Kind, factor: Mapping[str, Any], steps: Array, paths: int, rng: np.random.Generator) -> Array:
    """A factor's integral over each step, shaped (steps, paths), without an `ou` factor's noise."""
    rates = (
        factor["arrival_rate"] if kind == "cir" else rng.gamma(factor["arrival_shape"], factor["arrival_scale"], paths)
    )
    arrivals = rng.poisson(steps[:, None] * rates, (len(steps), paths))
    if kind == "polya":
        return np.asarray(factor["jump_size"] * arrivals, dtype=float)
    k, mean = factor["mean_reversion"], factor["long_run_mean"]
    levels, increments = np.full(paths, float(factor["initial"])), np.empty(arrivals.shape)
    for step, length in enumerate(steps.tolist()):
        increments[step] = mean * length + (levels - mean) * decayed_time(k, length)
        expected = mean + (levels - mean) * np.exp(-k * length)
        levels = _square_root_step(factor, levels, expected, length, rng) if kind == "cir" else expected
        increments[step] += (levels - expected) * np.tanh(k * length / 2) / k
        hit = np.flatnonzero(arrivals[step])
        sizes, ages = rng.gamma(arrivals[step, hit], factor["jump_mean"]), length * rng.random(len(hit))
        increments[step, hit] += sizes * decayed_time(k, ages)
        levels[hit] += sizes * np.exp(-k * ages)
    return increments


def _square_root_step(
    factor: Mapping[str, Any], levels: Array, expected: Array, length: float, rng: np.random.Generator
) -> Array:
    """The noncentral chi-square of Cox, Ingersoll and Ross, as a Gamma variable with a Poisson part in its shape."""
    k, variance = factor["mean_reversion"], factor["volatility"] ** 2
    if variance < 1e-12:
        return expected
    scale = variance * decayed_time(k, length) / 2
    means = levels * np.exp(-k * length) / scale
    shapes = 2 * k * factor["long_run_mean"] / variance + rng.poisson(np.minimum(means, _MOST_POISSON))
    return np.where(means < _MOST_POISSON, rng.gamma(shapes, scale), expected)
