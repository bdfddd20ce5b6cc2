"""A simulation of some names: its grid, its lanes, and the draws that matter most, which are made before the kernel.

Those are where the market factor ends and how many good and bad ticks arrive. They take Sobol points, with importance
sampling: some paths draw them shifted towards distress, at a weight, so that senior tranches are reached more often. A
few draw them shifted the other way, which is where the equity tranche of a distressed pool survives.
"""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from pricing_core.losses.simulation import Chunk, Defaults
from pricing_core.models.structural_jump import first_passage as marginal
from pricing_core.models.structural_jump.kernel import BLOCK, DOWN, GONE, LANES, LOCAL, TIME_SCALE, UP, simulate_paths
from pricing_core.models.structural_jump.parameters import Names
from pricing_core.numerics.discrete import poisson, poisson_reach
from pricing_core.numerics.random import lane_seeds, sobol_points
from pricing_core.values import Array, Indices

_LONGEST_STEP = 0.28  # a quarter, with room for dates that holidays have moved
_FEWEST_STEPS = 12
_SHARES = np.array([0.5, 0.375, 0.125])  # of the paths unshifted, shifted down and shifted up: no weight exceeds 2
_STRESSES = (0.0, 2.0, -1.5)  # each shift, in standard deviations
FEWEST_STRESSED_PATHS = 4096  # with fewer, dividing by a batch's total weight would show as a bias


class Paths:
    """Call it with a chunk for its `Defaults`.

    `lanes`, which ascend, say where each name stands in the kernel, and so which random numbers are its own.
    Without `stressed` all weights are one, and without `sobol` too the paths are plain and independent.
    """

    def __init__(
        self,
        names: Names,
        ticker_intensity: float,
        common_sign: bool,
        times: Array,
        lanes: Indices | None = None,
        *,
        stressed: bool = True,
        sobol: bool = True,
        longest_step: float | None = None,
    ) -> None:
        self._lanes = np.arange(len(names)) if lanes is None else lanes
        self._common_sign, self._sobol = common_sign, sobol
        self._grid, self._grid_periods = grid(times, longest_step)
        self._horizon = horizon = float(times[-1])
        self._blocks = _blocks(names, self._lanes)
        self._has_sectors = bool(names.sector_loadings.any())

        local = np.cumsum(names.local_intensities)
        self._local_shares = local / (local[-1] or 1.0)
        good = float(names.marginals[0, marginal.UP_PROBABILITY]) if common_sign else 0.0
        market = ticker_intensity if names.responses.any() else 0.0
        self._means = horizon * np.array([market * (1 - good), market * good, local[-1]])
        stresses = _STRESSES if stressed else _STRESSES[:1]
        tilts = np.array([_tilts(names, common_sign, self._means, horizon, stress) for stress in stresses])
        self._shifts, self._tilts = tilts[:, 0], tilts[:, 1:]
        self._shares = _SHARES if stressed else np.ones(1)
        means = self._means * np.exp(self._tilts)
        self._norms = self._shifts**2 / 2 + (means - self._means).sum(axis=1)
        self._tables = [_poisson_tables(column) for column in means.T]
        # Long paths count as wide ones, so that no chunk outlasts the patience of a cancellation.
        self.width = len(self._blocks) * LANES * math.ceil((len(self._grid) + self._means.sum()) / 200)

    def __call__(self, chunk: Chunk) -> Defaults:
        market_ends, ticks, weights = self._common_draws(chunk)
        periods = np.empty((chunk.paths, self._lanes[-1] + 1), np.float32)
        # Vector loads that straddle cache lines are slow, and numpy does not align that far.
        space = np.empty(self._blocks.nbytes + 64, np.uint8)
        blocks = space[-space.ctypes.data % 64 :][: self._blocks.nbytes]
        blocks[:] = self._blocks.view(np.uint8)
        simulate_paths(
            *(chunk.key, blocks.view(BLOCK), self._grid, self._grid_periods, ticks, market_ends),
            *(self._local_shares, self._common_sign, self._has_sectors, periods),
        )
        return Defaults(periods if periods.shape[1] == len(self._lanes) else periods.take(self._lanes, axis=1), weights)

    def default_times(self, chunk: Chunk) -> Array:
        """In years, shaped (paths, names), and infinite for a survivor. There must be one asked time."""
        return self(chunk).periods.astype(float) * (self._horizon / TIME_SCALE)

    def _common_draws(self, chunk: Chunk) -> tuple[Array, Indices, Array]:
        if self._sobol:
            points = sobol_points(chunk.key, chunk.paths, 5)
        else:
            points = np.random.default_rng(int(chunk.key)).random((5, chunk.paths))
        shifts = self._shares.cumsum().searchsorted(points[0])
        normals = ndtri(points[1]) + self._shifts[shifts]
        ticks = np.zeros((chunk.paths, 3), np.int64)
        for kind in np.flatnonzero(self._means):
            table = self._tables[kind]
            ticks[:, kind] = table.ravel().searchsorted(points[2 + kind] + shifts) - shifts * table.shape[1]
        ratios = np.exp(normals[:, None] * self._shifts + ticks @ self._tilts.T - self._norms)
        return math.sqrt(self._horizon) * normals, ticks, 1 / (ratios @ self._shares)


def grid(times: Array, longest_step: float | None = None) -> tuple[Array, Indices]:
    """The asked times with long gaps filled in, and the period that each step falls in."""
    gaps = np.diff(times, prepend=0.0)
    longest = longest_step or min(_LONGEST_STEP, 1.1 * times[-1] / _FEWEST_STEPS)
    pieces = np.maximum(np.ceil(gaps / longest), 1).astype(np.int64)
    periods = np.repeat(np.arange(len(times)), pieces)
    left = np.cumsum(pieces)[periods] - 1 - np.arange(len(periods))
    return times[periods] - left * (gaps / pieces)[periods], periods


def _blocks(names: Names, lanes: Indices) -> np.ndarray:
    volatility = names.marginals[:, marginal.VOLATILITY]
    market, shared = names.market_loadings**2, np.minimum(names.market_loadings**2 + names.sector_loadings**2, 1)
    columns = {
        "start": 1 / volatility,
        "drift": names.marginals[:, marginal.DRIFT] / volatility,
        "market_loading": names.market_loadings,
        "sector_loading": names.sector_loadings,
        "own_loading": np.sqrt(1 - shared),
        "market_coupling": np.sign(names.market_loadings) * _coupling(market),
        "falling_coupling": (names.market_loadings > 0) * _coupling(market),
        "sector_coupling": _coupling(shared) - _coupling(market),
        "own_coupling": 1 - _coupling(shared),
        "up_probability": names.marginals[:, marginal.UP_PROBABILITY],
        "up_size": 1 / (names.marginals[:, marginal.UP_DECAY] * volatility),
        "down_size": -1 / (names.marginals[:, marginal.DOWN_DECAY] * volatility),
        "log_response": np.log(np.maximum(names.responses, 1e-30)),
        "sector": names.sectors,
        "own": names.sectors.max() + 1 + np.arange(len(names)),
    }
    blocks = np.zeros(lanes.max() // LANES + 1, BLOCK)
    blocks["seed"] = lane_seeds(len(blocks) * LANES).reshape(-1, LANES)
    blocks["start"], blocks["own_coupling"] = GONE, 1
    blocks["up_probability"] = columns["up_probability"][0]  # the kernel reads the common one from the first lane
    for field, column in columns.items():
        blocks[field][lanes // LANES, lanes % LANES] = column
    return blocks


def _coupling(correlation: Array) -> Array:
    """The share of a common exponential that ties two crossings as the lows of two such Brownian bridges are tied.

    It is exact at correlations 0 and 1. The curve between is fitted so that quarterly steps price as weekly ones do.
    """
    of_lows = correlation * (0.65 + 0.35 * correlation**2)
    return np.asarray(2 * of_lows / (1 + of_lows), dtype=float)


def _tilts(names: Names, common_sign: bool, means: Array, horizon: float, stress: float) -> Array:
    """An exponential tilt of the names' average distance to default, each in units of its own standard deviation.

    Returns the shift of the market factor's normal, and then the logs of the factors on the three kinds of tick.
    """
    if stress == 0:
        return np.zeros(4)
    _, volatility, intensity, up, up_decay, down_decay = names.marginals.T
    scale = 1 / np.sqrt(volatility**2 + 2 * intensity * (up / up_decay**2 + (1 - up) / down_decay**2))
    market = float(np.mean(scale * volatility * names.market_loadings)) * math.sqrt(horizon)
    falls, rises = scale * names.responses / down_decay, scale * names.responses / up_decay
    harm = np.zeros(3)
    if common_sign:
        harm[DOWN], harm[UP] = falls.mean(), -rises.mean()
    else:
        harm[DOWN] = np.mean((1 - up) * falls)
    hit = (names.sector_intensities + names.own_intensities) * horizon / (means[LOCAL] or 1.0)
    harm[LOCAL] = np.mean(hit * (1 - up) * scale / down_decay)
    market, harm = np.sign(stress) * market, np.sign(stress) * harm * (means > 0)

    def excess(tilt: float) -> float:
        entropy = (tilt * market) ** 2 / 2 + means @ (np.exp(tilt * harm) * (tilt * harm - 1) + 1)
        return float(entropy - stress**2 / 2)

    largest = min(8 / max(np.abs(harm).max(), 1e-300), 1e3)
    tilt = brentq(excess, 0, largest) if excess(largest) > 0 else largest
    return tilt * np.append(-market, harm)


def _poisson_tables(means: Array) -> Array:
    """Each shift's distribution function, plus its number so that one search serves them all."""
    tables = np.minimum(poisson(means, poisson_reach(float(means.max())) + 1).cumsum(axis=1), 1)
    return np.asarray(tables + np.arange(len(means))[:, None])
