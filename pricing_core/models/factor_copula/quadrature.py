"""Integration over the market factor M, for names that default when a M + b Z is below their threshold.

The panels are those of M's distribution, cut again wherever Z's distribution has an edge, so neither a sharp factor nor
a correlation near zero or one can slip between the nodes. Thresholds are solved on the very nodes that price, which
keeps each name's default probability whatever the error of the quadrature.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import expit, logit

from pricing_core.models.factor_copula.table import Table, cdf_and_density, panel_of
from pricing_core.numerics.jit import inline, kernel
from pricing_core.values import Array

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_CERTAIN = 1e-12  # a default probability nearer than this to zero or one does not depend on the factor
_MOST_SOLVED = 160  # further quantiles are interpolated, since they only place the nodes
_MOST_STEPS = 250
_LEAST_MASS = 1e-10  # a cut that would leave a panel less probability than this is passed over


@dataclass(frozen=True, eq=False)
class Nodes:
    """Both shaped (times, nodes). Points ascend, and weights add up to one. Rows end in padding of weight zero."""

    points: Array
    weights: Array


class Latent:
    """The distribution of X = a M + b Z, with a² the correlation and a² + b² = 1."""

    def __init__(self, market: Table, name: Table, correlation: float, most_solved: int = _MOST_SOLVED) -> None:
        self.market, self.name, self._most_solved = market, name, most_solved
        self._a, self._b = max(math.sqrt(correlation), 1e-100), math.sqrt(1 - correlation)

    def thresholds(self, probabilities: Array) -> Array:
        """The quantiles of X, for an array of any shape."""
        wanted = np.clip(probabilities, _CERTAIN, 1 - _CERTAIN)
        levels = np.unique(wanted)
        if len(levels) <= self._most_solved:
            return self._solve(levels)[np.searchsorted(levels, wanted)]
        odds = logit(levels)
        even = np.linspace(odds[0] - 1e-3, odds[-1] + 1e-3, self._most_solved // 2)
        grid = np.union1d(even, odds[:: 2 * len(odds) // self._most_solved + 1])
        return np.sinh(PchipInterpolator(grid, np.arcsinh(self._solve(expit(grid))))(logit(wanted)))

    def cumulative_hazards(self, market_uniforms: Array, name_uniforms: Array) -> Array:
        """The cumulative hazard at which each name defaults, from uniforms shaped (paths,) and (paths, names)."""
        latent = self._a * self.market.quantiles(market_uniforms)[:, None] + self._b * self.name.quantiles(
            name_uniforms
        )
        return np.asarray(np.logaddexp(0, np.interp(latent, *self._log_odds)))

    def crossings(self, thresholds: Array, name_points: Array) -> Array:
        """The values of M at which a name with this threshold defaults if Z is below this point."""
        return (thresholds - self._b * name_points) / self._a

    def nodes(self, cuts: Array, parts: int = 1) -> Nodes:
        """With further edges at `cuts`, shaped (times, any), and then every panel in this many equal parts."""
        cuts = np.sort(cuts, axis=1)
        if parts > 1:
            own = np.broadcast_to(self.market.edges, (len(cuts), len(self.market.edges)))
            edges = np.sort(np.hstack([own, np.clip(cuts, own[0, 0], own[0, -1])]), axis=1)
            steps = np.diff(edges)[:, :, None] * np.arange(parts) / parts
            cuts = (edges[:, :-1, None] + steps).reshape(len(cuts), -1)
        points, weights = np.zeros((2, len(cuts), len(_POINTS) * (cuts.shape[1] + len(self.market.edges))))
        used = _lay_rows(self.market, np.ascontiguousarray(cuts), points, weights)
        return Nodes(points[:, :used].copy(), weights[:, :used].copy())

    def conditional(self, nodes: Nodes, probabilities: Array, thresholds: Array) -> Array:
        """Default probabilities given the node, shaped (times, names, nodes), with exactly these means.

        `probabilities` and `thresholds`, which need only be near, are shaped (times, names).
        """
        given_node = np.empty((*probabilities.shape, nodes.points.shape[1]))
        targets, guesses = np.array(probabilities, order="C"), np.ascontiguousarray(thresholds / self._b)
        _conditional(self.name, nodes.points * (self._a / self._b), nodes.weights, targets, guesses, given_node)
        return given_node

    @cached_property
    def _log_odds(self) -> tuple[Array, Array]:
        """A fine table of X's quantiles, and the log odds of each."""
        odds = np.linspace(logit(_CERTAIN), -logit(_CERTAIN), 4001)
        return np.maximum.accumulate(self._solve(expit(odds))), odds

    def _solve(self, levels: Array) -> Array:
        own, other = (table.quantiles(np.append(levels, 0.5)) for table in (self.market, self.name))
        spread = np.hypot(self._a * (own[:-1] - own[-1]), self._b * (other[:-1] - other[-1]))
        points = self._a * own[-1] + self._b * other[-1] + np.sign(levels - 0.5) * spread
        _invert(self.market, self.name, self._a, self._b, levels, points)
        return points


@kernel
def _lay(market: Table, cuts: Array, points: Array, weights: Array) -> int:
    """Fill in Gauss-Legendre nodes between the distribution's edges and the ascending cuts, and return how many."""
    edges, powers = market.edges, market.powers
    count, cut, total = 0, 0, 0.0
    for panel in range(len(edges) - 1):
        left = edges[panel]
        while left < edges[panel + 1]:
            while cut < len(cuts) and cuts[cut] <= left:
                cut += 1
            right = min(cuts[cut], edges[panel + 1]) if cut < len(cuts) else edges[panel + 1]
            half, mass = (right - left) / 2, 0.0
            for k in range(4):
                point = left + half * (1 + _POINTS[k])
                weight = half * _WEIGHTS[k] * cdf_and_density(edges, powers, panel, point)[1]
                points[count + k], weights[count + k] = point, weight
                mass += weight
            if mass < _LEAST_MASS and right < edges[panel + 1]:
                cut += 1
                continue
            if mass > 0:
                count += 4
                total += mass
            left = right
    for k in range(count):
        weights[k] *= 1 / total
    return count


@kernel
def _lay_rows(market: Table, cuts: Array, points: Array, weights: Array) -> int:
    most = 0
    for row in range(len(cuts)):
        count = _lay(market, cuts[row], points[row], weights[row])
        for k in range(count, points.shape[1]):
            points[row, k], weights[row, k] = points[row, count - 1], 0.0
        most = max(most, count)
    return most


@kernel
def _mix(
    name: Table, level: float, shifts: Array, weights: Array, count: int, cdfs: Array, densities: Array
) -> complex:
    """Z's distribution function and density at `level - shifts`. Returns their means, as one complex number."""
    edges, powers = name.edges, name.powers
    panel, mean, slope = len(edges) - 2, 0.0, 0.0
    for k in range(count):
        point = level - shifts[k]
        panel = panel_of(edges, point, panel)
        value, density = cdf_and_density(edges, powers, panel, point)
        cdfs[k], densities[k] = value, density
        mean += weights[k] * value
        slope += weights[k] * density
    return complex(mean, slope)


@inline
def _miss(mean: float, target: float) -> float:
    """In log odds, in which a distribution function is nearly straight."""
    mean = min(max(mean, 1e-300), 1 - 1e-16)
    return math.log(target * (1 - mean) / (mean * (1 - target)))


@inline
def _within(point: float, low: float, high: float, attempt: int) -> float:
    """Newton's point, or else the middle of a bracket that may span many orders of magnitude."""
    if low < point < high and (attempt < 8 or attempt % 2 == 0):
        return point
    middle = math.sinh((math.asinh(low) + math.asinh(high)) / 2)
    return middle if low < middle < high else (low + high) / 2


@kernel
def _invert(market: Table, name: Table, a: float, b: float, levels: Array, points: Array) -> None:
    """Turn guesses at the quantiles of a M + b Z into the quantiles."""
    cuts = np.empty(len(name.edges))
    room = 4 * (len(cuts) + len(market.edges))
    shifts, weights, cdfs, densities = np.empty(room), np.empty(room), np.empty(room), np.empty(room)
    correction = 0.0
    for k in range(len(levels)):
        low, high = a * market.edges[0] + b * name.edges[0], a * market.edges[-1] + b * name.edges[-1]
        point = points[k] + correction
        for attempt in range(_MOST_STEPS):
            point = _within(point, low, high, attempt)
            for cut in range(len(cuts)):
                cuts[cut] = (point - b * name.edges[len(cuts) - 1 - cut]) / a
            count = _lay(market, cuts, shifts, weights)
            for node in range(count):
                shifts[node] *= a / b
            found = _mix(name, point / b, shifts, weights, count, cdfs, densities)
            miss = _miss(found.real, levels[k])
            low, high = (point, high) if miss > 0 else (low, point)
            trial = point + miss * b * found.real * (1 - found.real) / found.imag
            if abs(miss) < 1e-3 or high - low <= 1e-15 * abs(point):
                point = trial if low <= trial <= high else point
                break
            point = trial
        point = point if low <= point <= high else (low + high) / 2
        correction, points[k] = point - points[k], point


@kernel
def _conditional(name: Table, shifts: Array, weights: Array, targets: Array, guesses: Array, given_node: Array) -> None:
    count = shifts.shape[1]
    densities = np.empty(count)
    for t in range(len(targets)):
        for row in range(targets.shape[1]):
            target, level, cdfs = targets[t, row], guesses[t, row], given_node[t, row]
            if not _CERTAIN <= target <= 1 - _CERTAIN:
                for k in range(count):
                    cdfs[k] = target
                continue
            low, high, step = shifts[t, 0] + name.edges[0], shifts[t, count - 1] + name.edges[-1], 0.0
            for attempt in range(_MOST_STEPS):
                level = _within(level, low, high, attempt)
                found = _mix(name, level, shifts[t], weights[t], count, cdfs, densities)
                miss = _miss(found.real, target)
                low, high = (level, high) if miss > 0 else (low, level)
                if abs(miss) < 2e-5 and found.imag > 0:
                    step = (target - found.real) / found.imag
                    break
                if high - low <= 1e-15 * abs(level):
                    break
                level += miss * found.real * (1 - found.real) / found.imag
            # The last Newton step is taken along the tangent, and what then remains is scaled away.
            mean = 0.0
            for k in range(count):
                cdfs[k] = min(max(cdfs[k] + step * densities[k], 0.0), 1.0)
                mean += weights[t, k] * cdfs[k]
            keep = target / mean if mean > target else (1 - target) / (1 - mean)
            add = 0.0 if mean > target else 1 - keep
            for k in range(count):
                cdfs[k] = min(add + keep * cdfs[k], 1.0)
