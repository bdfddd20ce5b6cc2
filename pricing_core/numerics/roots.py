"""Every root of a function of one variable."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from pricing_core.values import Array


@dataclass(frozen=True)
class Roots:
    roots: tuple[float, ...]
    """Ascending."""
    lowest: float
    highest: float
    """The least and greatest values met. Where there is no root, the one nearer to zero is the true extreme."""


def all_roots(
    function: Callable[[float], float], grid: Array, values: Array | None = None, tolerance: float = 1e-10
) -> Roots:
    """The roots from `grid[0]` to `grid[-1]`, for a function that turns at most once in any two steps of the grid.

    `values` are the function's on the grid, if already known. Wherever they come nearest to zero without crossing it,
    the turning point is found, so a pair of roots within one step is not missed.
    """
    known = [function(x) for x in grid.tolist()] if values is None else values.tolist()
    points = dict(zip(grid.tolist(), known, strict=True))
    for k, value in enumerate(known):
        left, right, sign = max(k - 1, 0), min(k + 1, len(known) - 1), float(np.sign(value))
        beside = sign * known[left], sign * known[right]
        if abs(value) <= min(beside) and max(beside) > abs(value) * (1 + 1e-9):
            turn = minimize_scalar(
                lambda x, sign=sign: sign * function(x),
                bounds=(grid[left], grid[right]),
                method="bounded",
                options={"xatol": 1e-4 * (grid[right] - grid[left])},
            )
            points[float(turn.x)] = sign * float(turn.fun)

    def remembered(x: float) -> float:
        return points[x] if x in points else function(x)

    places = sorted(points)
    roots = [x for x in places if points[x] == 0]
    for low, high in pairwise(places):
        if np.sign(points[low]) * np.sign(points[high]) < 0:
            roots.append(float(brentq(remembered, low, high, xtol=tolerance)))
    return Roots(tuple(sorted(roots)), min(points.values()), max(points.values()))
