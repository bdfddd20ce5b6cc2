"""Levenberg-Marquardt within a box, for one search or many at once, and the points to start from."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.stats import qmc

from pricing_core.values import Array, Indices

Residuals = Callable[[Array, Indices], Array]
"""From points shaped (rows, axes), and the search that each row belongs to, to residuals shaped (rows, residuals)."""

Jacobian = Callable[[Array, Indices], tuple[Array, Array]]
"""From the same arguments to the residuals and their slopes, which are shaped (rows, axes, residuals)."""

_ATTEMPTS = 4  # at one step, with ever more damping, before a search counts as at rest
_UNPRICED = 1e9  # stands for a residual that is not a number


def sobol_starts(axes: int, count: int) -> Array:
    """`count` points spread evenly over the unit cube, shaped (count, axes). They are the same on every call.

    >>> sobol_starts(3, 5).shape
    (5, 3)
    """
    if count == 0:
        return np.empty((0, axes))
    return np.asarray(qmc.Sobol(axes, rng=0).random_base2(math.ceil(math.log2(count))), dtype=float)[:count]


@dataclass(frozen=True, eq=False)
class Descents:
    """Where some searches stand. Every field has a row for each search."""

    points: Array
    costs: Array
    """Infinite before the first step."""
    dampings: Array
    """As multiples of the weighted sum of squared residuals."""
    at_rest: np.typing.NDArray[np.bool_]

    @classmethod
    def starting_at(cls, points: Array, damping: float = 1.0) -> "Descents":
        """Searches that start at `points`, shaped (searches, axes), or one search at a point shaped (axes,)."""
        points = np.array(points, dtype=float, ndmin=2)
        count = len(points)
        return cls(points, np.full(count, np.inf), np.full(count, damping), np.zeros(count, dtype=bool))


@dataclass(frozen=True, eq=False)
class LevenbergMarquardt:
    """Minimises the sum of squared residuals. The trial points of all searches are priced together, in batches.

    Each step tries several dampings, and follows each move with a second on the same slopes, which pulls it back into
    a valley that bends.

    >>> solver = LevenbergMarquardt(lambda points, _: points**2 - 0.25)
    >>> solver.descend(Descents.starting_at(np.array([0.9])), steps=20).points.round(5).tolist()
    [[0.5]]
    """

    residuals: Residuals
    jacobian: Jacobian | None = None
    """By default, forward differences, or backward ones at the upper bound."""
    difference: float = 1e-6
    low: Array | float = 0.0
    high: Array | float = 1.0
    """The bounds, which may be infinite. The damping treats all axes alike, so they should be of similar scale."""
    knee: float | None = None
    """If given, the cost is the sum of hypot(residual, knee): squares below the knee, absolute values above it."""
    damping_factors: tuple[float, ...] = (0.1, 1.0, 10.0)
    """A step tries the last damping times each of these, ascending. One factor below one is the cheapest choice."""
    tolerance: float = 1e-6
    """A search is at rest once a step gains less than this share of its cost."""
    exact: float = 1e-12
    """It is also at rest below this cost."""

    def descend(self, start: Descents, steps: int, progress: Callable[[float], None] | None = None) -> Descents:
        """Take up to `steps` more steps in every search that is not at rest, telling `progress` the share done."""
        state = Descents(start.points.copy(), start.costs.copy(), start.dampings.copy(), start.at_rest.copy())
        for step in range(steps):
            searches = np.flatnonzero(~state.at_rest)
            if not len(searches):
                break
            if progress is not None:
                progress(step / steps)
            self._step(state, searches)
        return state

    def _step(self, state: Descents, searches: Indices) -> None:
        points, factors = state.points[searches], np.array(self.damping_factors)
        here, slopes = self._linearised(points, searches)
        state.costs[searches] = self._costs(here)
        weights = np.ones(here.shape) if self.knee is None else np.hypot(here, self.knee) ** -0.5
        here, slopes = weights * here, weights[:, None] * slopes
        gradients = (slopes @ here[:, :, None])[:, :, 0]
        slopes[((points <= self.low) & (gradients > 0)) | ((points >= self.high) & (gradients < 0))] = 0
        left, sizes, right = np.linalg.svd(slopes, full_matrices=False)
        rows = np.arange(len(searches))
        for _ in range(_ATTEMPTS):
            own, origin, level = searches[rows], points[rows, None], here[rows, None]
            dampings = state.dampings[own, None] * np.square(level).sum(axis=2) * factors + 1e-300
            filters = sizes[rows, None] / (sizes[rows, None] ** 2 + dampings[:, :, None])
            into, out = right[rows].transpose(0, 2, 1), left[rows].transpose(0, 2, 1)
            first = np.clip(origin - (filters * (level @ into)) @ out, self.low, self.high)
            reached = self._at(first, own)
            bend = weights[rows, None] * reached - level - (first - origin) @ slopes[rows]
            second = np.clip(first - (filters * (bend @ into)) @ out, self.low, self.high)
            costs = self._costs(np.concatenate([reached, self._at(second, own)], axis=1))
            best, lowest, before = costs.argmin(axis=1), costs.min(axis=1), state.costs[own]
            gained = lowest < before
            moved, best, lowest = own[gained], best[gained], lowest[gained]
            state.points[moved] = np.concatenate([first, second], axis=1)[gained, best]
            state.costs[moved] = lowest
            state.at_rest[moved] = (lowest > before[gained] * (1 - self.tolerance)) | (lowest < self.exact)
            state.dampings[moved] *= factors[best % len(factors)]
            state.dampings[own[~gained]] *= 10 * factors[-1] / factors[0]
            rows = rows[~gained]
            if not len(rows):
                return
        state.at_rest[searches[rows]] = True

    def _linearised(self, points: Array, searches: Indices) -> tuple[Array, Array]:
        if self.jacobian is not None:
            here, slopes = self.jacobian(points, searches)
            return _finite(here), np.nan_to_num(slopes, posinf=0.0, neginf=0.0)
        axes = points.shape[1]
        nudges = np.where(points + self.difference > self.high, -self.difference, self.difference)
        around = self._at(points[:, None] + nudges[:, None] * np.eye(axes + 1, axes, -1), searches)
        return around[:, 0], (around[:, 1:] - around[:, :1]) / nudges[:, :, None]

    def _at(self, points: Array, searches: Indices) -> Array:
        """The residuals at points shaped (searches, trials, axes)."""
        count, trials, axes = points.shape
        return _finite(self.residuals(points.reshape(-1, axes), np.repeat(searches, trials))).reshape(count, trials, -1)

    def _costs(self, residuals: Array) -> Array:
        terms = np.square(residuals) if self.knee is None else np.hypot(residuals, self.knee)
        return np.asarray(terms.sum(axis=-1))


def _finite(residuals: Array) -> Array:
    if np.isfinite(residuals).all():
        return residuals
    return np.nan_to_num(residuals, nan=_UNPRICED, posinf=_UNPRICED, neginf=-_UNPRICED)
