"""Capped means of a sum over unequal names, by the recursion of Andersen, Sidenius and Basu (2003).

Two things make it cheap. A node is skipped where a tail bound shows that the strikes are out of reach, or surely
passed. And the lattice is only as fine as each strike needs: strikes between the same two powers of two share one.
The lattice depends on neither the default probabilities nor the other strikes, so small moves give smooth changes.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pricing_core.errors import Unsupported
from pricing_core.numerics import convolution
from pricing_core.numerics.lanes import WIDTH
from pricing_core.values import Array, dense

# Lattice steps up to the power of two above a strike, on 125 names or more. A smaller pool has heavier atoms, and gets
# more.
_SMOOTH_STEPS = 72  # where the factor smears the atoms
_ATOM_STEPS = 256  # where it does not
_MOST_EXACT_STEPS = 1024  # where the amounts have a common unit
_FEW_DEFAULTS = 10  # up to so many, single counts of defaults stand out in the distribution

_SMOOTH_TOLERANCE, _ATOM_TOLERANCE = 1e-9, 1e-15  # of the pool's notional, on what skipping one node leaves out
_MOST_SECONDS = 120.0
_CHUNK_STATES = 2_000_000


@dataclass(frozen=True, eq=False)
class _Band:
    """Strikes that share a lattice, and the nodes' weights by where their sums lie. Each is shaped (times, nodes)."""

    columns: slice
    units: Array
    """The lattice's step at each time."""
    states: int
    dust: float
    """The weighted probability below which a state is dropped."""
    short: Array
    """The nodes whose sum surely falls short of every strike."""
    near: Array
    """The nodes that need the recursion. The rest surely pass every strike."""


@dataclass(frozen=True, eq=False)
class UnequalSum:
    """The sum of `amounts` over the names that default. The arrays are shaped as `numerics.convolution` takes them."""

    weights: Array
    probabilities: Array
    amounts: Array
    continuous: bool
    """Whether the nodes are small steps along one factor."""
    fineness: float
    """Divides the step of a lattice that is not exact."""

    def capped_means(self, strikes: Array) -> Array:
        """E[min(sum, strike)], shaped (times, strikes)."""
        if self._has_unit_for_each_node:
            return self._each_node_alone().capped_means(strikes).reshape(*self.weights.shape, -1).sum(axis=1)
        capped = np.empty((len(self.weights), len(strikes)))
        for band in self._bands(strikes, 0.0, passes=1):
            own = dense(strikes[band.columns])
            capped[:, band.columns] = (band.short * self._moments[0]).sum(axis=1, keepdims=True)
            capped[:, band.columns] += (self.weights - band.short).sum(axis=1, keepdims=True) * own
            if band.near.any():
                masses = convolution.mixed_masses(
                    band.near, self.probabilities, self.amounts, band.units, band.states, True, band.dust
                )
                capped[:, band.columns] -= convolution.shortfalls(masses[:, None], band.units, own, self._smooth)[:, 0]
        return capped

    def changes(self, moved: Array, moved_amounts: Array | None, strikes: Array, legs: Array) -> Array:
        """`legs` times the change in `capped_means` when each name alone is moved: (moves, names, rows, strikes).

        `moved` and `moved_amounts` have a leading axis of moves, and `legs` is shaped (rows, times).
        """
        if moved_amounts is None and self._has_unit_for_each_node:
            each_alone, nodes = np.stack([_nodes_as_times(move) for move in moved]), self.weights.shape[1]
            return self._each_node_alone().changes(each_alone, None, strikes, np.repeat(legs, nodes, axis=1))
        after = np.stack([self.amounts] * len(moved)) if moved_amounts is None else moved_amounts
        gains = moved * after - self.probabilities * self.amounts
        changes = np.empty((len(moved), self._names, len(legs), len(strikes)))
        reach, passes = max(self.amounts.max(), after.max()), 1 + len(moved) + math.log2(self._names)
        for band in self._bands(strikes, reach, passes, same_amounts=moved_amounts is None):
            in_full = (gains @ band.short[:, :, None])[..., 0].transpose(0, 2, 1) @ legs.T
            changes[..., band.columns] = in_full[..., None]
            if band.near.any():
                shortfalls = self._changed_shortfalls(band, moved, after, dense(strikes[band.columns]), legs)
                changes[..., band.columns] -= np.moveaxis(shortfalls.reshape(len(legs), *changes.shape[:2], -1), 0, 2)
        return changes

    def masses(self, grid: Array) -> Array:
        """The distribution on `grid`, shaped (times, grid). Mass between two points is split so as to keep its mean."""
        if self._has_unit_for_each_node:
            return self._each_node_alone().masses(grid).reshape(*self.weights.shape, -1).sum(axis=1)
        units = self.distribution_units
        steps = math.ceil((self._moments[3].max(axis=1) / units).max()) + self._names  # every name may be rounded up
        states, masses = _states(steps), np.empty((len(units), len(grid)))
        self._require_time(int(np.count_nonzero(self.weights)), states)
        lattice = convolution.mixed_masses(self.weights, self.probabilities, self.amounts, units, states, False, 1e-17)
        for t, (unit, row) in enumerate(zip(units, lattice[:, convolution.ORIGIN :], strict=True)):
            places = np.interp(unit * np.arange(len(row)), grid, np.arange(len(grid))).round(9)
            below = np.minimum(places.astype(np.int64), len(grid) - 2)
            upper = row * (places - below)
            masses[t] = np.bincount(below, row - upper, len(grid)) + np.bincount(below + 1, upper, len(grid))
        return masses

    @property
    def distribution_units(self) -> Array:
        """The step of the lattice under `masses`, at each time. The linear split's error goes with names / steps²."""
        if self.amounts.shape[1:] == (1, 1):
            return self._units_of_equal_names
        size = max(self._names / 125, 1 if self._fixed else self._smallness**2 / 4, 1)
        step = max(self.most / round(4096 * math.sqrt(size)), 1e-100)
        return np.full(len(self.weights), (self._fixed and common_unit(self.amounts.tobytes(), step / 3)) or step)

    @property
    def means(self) -> Array:
        """The sum's mean at each node."""
        return np.asarray(self._moments[0])

    @cached_property
    def most(self) -> float:
        """The largest sum at any node."""
        return float(self._moments[3].max())

    @cached_property
    def _moments(self) -> Array:
        return convolution.node_moments(self.probabilities, self.amounts)

    @property
    def _names(self) -> int:
        return int(self.probabilities.shape[1])

    @property
    def _smallness(self) -> float:
        return min(math.pow(max(125 / self._names, 1), 1.2), 16)

    @property
    def _fixed(self) -> bool:
        return self.amounts.size == self.amounts.shape[1]

    @property
    def _smooth(self) -> bool:
        return self.continuous and self.amounts.shape[2] > 1

    @property
    def _tolerance(self) -> float:
        return _SMOOTH_TOLERANCE / self._smallness**2 if self._smooth else _ATOM_TOLERANCE

    @property
    def _has_unit_for_each_node(self) -> bool:
        return self.amounts.shape[1] == 1 and self.amounts.shape[2] > 1 and not self.continuous

    @property
    def _units_of_equal_names(self) -> Array:
        return dense(np.maximum(self.amounts[:, 0, 0], 1e-100), (len(self.weights),))

    def _each_node_alone(self) -> "UnequalSum":
        amounts = dense(self.amounts[:, 0], self.weights.shape).reshape(-1, 1, 1)
        probabilities = _nodes_as_times(self.probabilities)
        return replace(self, weights=self.weights.reshape(-1, 1), probabilities=probabilities, amounts=amounts)

    def _bands(self, strikes: Array, reach: float, passes: float, same_amounts: bool = True) -> Iterator[_Band]:
        """`reach` is the most that a move adds to a sum or takes from it."""
        tops = [2.0**power for power in range(math.ceil(math.log2(strikes[0])), math.ceil(math.log2(strikes[-1])) + 1)]
        ends = [0, *strikes.searchsorted(tops[:-1], side="right").tolist(), len(strikes)]
        spans = [(top, pair) for top, pair in zip(tops, itertools.pairwise(ends), strict=True) if pair[0] < pair[1]]
        equal = same_amounts and self.amounts.shape[1:] == (1, 1)
        for unit, group in itertools.groupby(spans, lambda span: equal or self._unit(span[0], same_amounts)):
            edges = [edge for _, pair in group for edge in pair]
            lowest, highest = strikes[edges[0]], strikes[edges[-1] - 1]
            tolerance = self._tolerance * thinness(lowest)
            short, near = convolution.sorted_nodes(
                self.weights, self._moments, lowest - reach, highest + reach, tolerance
            )
            units = self._units_of_equal_names if equal else np.full(len(near), unit)
            states = _states(min(highest / units.min(), self._names if equal else math.inf))
            self._require_time(passes * np.count_nonzero(near), states)
            yield _Band(slice(edges[0], edges[-1]), units, states, tolerance / 1000, short, near)

    def _unit(self, top: float, same_amounts: bool) -> float:
        """The lattice's step for strikes from half of `top` to `top`."""
        scale, few_defaults = top / self._smallness, top * self._names <= _FEW_DEFAULTS * self.fineness**2
        if self._smooth:
            step = min(scale / _SMOOTH_STEPS, 0.5 / self._names)
            if few_defaults:  # each count is still a bump of its own, which takes some ten steps to draw
                step = min(step, max(0.06 / self._names, step / 1.5))
            return step / self.fineness
        step = scale / _ATOM_STEPS / self.fineness / (2.5 if few_defaults else 1)
        if not (self._fixed and same_amounts):
            return min(step / 2, 0.125 / self._names)
        amounts = self.amounts.tobytes()
        usual = _usual_amount(amounts)
        return common_unit(amounts, scale / _MOST_EXACT_STEPS) or usual / math.ceil(usual / step)

    def _changed_shortfalls(self, band: _Band, moved: Array, amounts: Array, strikes: Array, legs: Array) -> Array:
        """Shaped (rows, moves × names, strikes). On a lattice that all times share, the legs are applied first."""
        shared, total = not np.ptp(band.units), np.zeros(())
        step = max(1, _CHUNK_STATES // (len(moved) * self._names * max(band.states, 0 if shared else len(strikes))))
        for first in range(0, len(band.units), step):
            times = slice(first, first + step)
            own = times if len(self.amounts) > 1 else slice(None), times if amounts.shape[1] > 1 else slice(None)
            masses = convolution.moved_masses(
                *(band.near[times], self.probabilities[times], self.amounts[own[0]], band.units[times], band.states),
                *(True, band.dust, dense(moved[:, times]), dense(amounts[:, own[1]])),
            )
            part = (masses[:, 1:] - masses[:, :1]).reshape(len(masses), -1, band.states)
            if not shared:
                part = convolution.shortfalls(part, band.units[times], strikes, self._smooth)
            total = total + np.tensordot(legs[:, times], part, axes=1)
        if shared:
            return convolution.shortfalls(total, np.full(len(legs), band.units[0]), strikes, self._smooth)
        return total

    def _require_time(self, recursions: float, states: int) -> None:
        estimate = recursions * recursion_seconds(self._names, states)
        require_time(estimate, f"the exact recursion on {self._names} unequal names")


def thinness(strike: float) -> float:
    """What a tolerance on the pool's notional is multiplied by, to serve a base tranche thinner than the usual 3%."""
    return min(float(strike) / 0.03, 1.0)


def recursion_seconds(names: int, states: float = math.inf) -> float:
    """Roughly how long one node's recursion takes. A large pool's distribution fills few of its states."""
    return names * (1.2e-8 + 3.5e-10 * min(states, max(9 * math.sqrt(names), 12_500 / max(names, 8))))


def require_time(estimate: float, work: str) -> None:
    """Refuse `work` if its `estimate` in seconds is beyond reason."""
    if estimate > _MOST_SECONDS:
        raise Unsupported(
            f"{work} would take about {estimate / 60:.0f} minutes; for tranches, set large_pool to true", "/market/pool"
        )


def _states(steps: float) -> int:
    return WIDTH * math.ceil((convolution.ORIGIN + steps + 4) / WIDTH)


def _nodes_as_times(probabilities: Array) -> Array:
    return dense(probabilities.transpose(0, 2, 1)).reshape(-1, probabilities.shape[1], 1)


@functools.lru_cache(maxsize=256)
def common_unit(amounts: bytes, smallest: float) -> float | None:
    """The largest unit, not below `smallest`, of which every amount is a multiple."""
    distinct = np.unique(np.frombuffer(amounts))
    distinct = distinct[distinct > 0]
    if not len(distinct):
        return None
    units = distinct[0] / np.arange(1, min(int(distinct[0] / smallest), 4096) + 1)
    for amount in distinct[1:].tolist():
        units = units[np.abs(amount / units - np.round(amount / units)) < 1e-10]
    return float(units[0]) if len(units) else None


@functools.lru_cache(maxsize=64)
def _usual_amount(amounts: bytes) -> float:
    """The amount of a third or more of the names, which a lattice should hold exactly, or else the mean."""
    distinct, counts = np.unique(np.frombuffer(amounts), return_counts=True)
    usual, mean = distinct[counts.argmax()], distinct @ counts / counts.sum()
    return max(float(usual if 3 * counts.max() >= counts.sum() and usual > mean / 4 else mean), 1e-100)
