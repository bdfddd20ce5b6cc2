"""Every answer for names that default independently, given the node of a common factor.

Equal names take the binomial distribution, and names that differ only in their default probabilities a recursion on
the number of defaults. `unequal` serves the rest.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pricing_core.losses.correlation import default_correlation
from pricing_core.losses.model import BasketAnswer, Distribution, LossAnswer, LossQuestion
from pricing_core.losses.name_changes import NameChanges
from pricing_core.losses.unequal import UnequalSum, recursion_seconds
from pricing_core.losses.unequal import require_time as require_time
from pricing_core.market.pool import LivePool
from pricing_core.numerics import recursion
from pricing_core.numerics.discrete import binomial_at_least
from pricing_core.values import Array, Indices, dense

_MOST_COUNTED = 400  # above this many names, following only the likely counts beats taking many nodes at a time
_MOST_LEVELS = 10_000  # in a reported distribution


@dataclass(frozen=True, eq=False)
class Mixture:
    """The nodes may differ from one time to the next. A node of weight zero is padding."""

    weights: Array
    """Shaped (times, nodes), adding up to one at each time."""
    probabilities: Array
    """Of default, shaped (times, live names or 1, nodes)."""
    recoveries: Array | None = None
    """In place of the pool's: shaped (times, live names, nodes), with length one on any axis that does not matter."""
    continuous: bool = False
    """True if the nodes are small, ordered steps along one factor. The large-pool limit then fills in between them,
    and so does the lattice for recoveries that vary by node."""
    fineness: float = 1.0
    """Divides that lattice's step. Raise it where recoveries vary so little by node that the loss keeps its atoms."""

    @cached_property
    def marginals(self) -> Array:
        """The probabilities of default over all nodes, shaped (times, live names or 1)."""
        return _mixed(self.weights, self.probabilities)


def expected_losses(pool: LivePool, mixture: Mixture, question: LossQuestion, large_pool: bool = False) -> LossAnswer:
    """At the mixture's times, for the question's strikes. With `large_pool`, the loss at a node is its mean."""
    lost, recovered = _amounts(pool, mixture.recoveries)
    return LossAnswer(
        _Sum(pool.size, mixture, lost, large_pool).capped_means(question.loss_strikes)[None],
        _Sum(pool.size, mixture, recovered, large_pool).capped_means(question.recovery_strikes)[None],
    )


def loss_distributions(pool: LivePool, mixture: Mixture, large_pool: bool = False) -> list[Distribution]:
    loss = _Sum(pool.size, mixture, _amounts(pool, mixture.recoveries)[0], large_pool)
    levels = loss.levels()
    correlations = _default_correlations(mixture, pool.size, large_pool)
    return [Distribution(levels, row, rho) for row, rho in zip(loss.masses(levels), correlations, strict=True)]


def name_changes(
    pool: LivePool, mixture: Mixture, moves: Sequence[Mixture], question: LossQuestion, weights: Array
) -> NameChanges:
    """For `NameMoves`: the changes when each name alone takes its probabilities and recoveries from each of `moves`.

    Those are on the mixture's own nodes. A move without recoveries keeps the mixture's.
    """
    shape = len(mixture.weights), pool.size, mixture.weights.shape[1]
    moved = np.stack([np.broadcast_to(move.probabilities, shape) for move in moves])
    before = _amounts(pool, mixture.recoveries)
    after = [before if move.recoveries is None else _amounts(pool, move.recoveries) for move in moves]
    changes = []
    for side, strikes in enumerate((question.loss_strikes, question.recovery_strikes)):
        same = all(pair is before for pair in after)
        amounts = None if same else dense(np.stack(np.broadcast_arrays(*(pair[side] for pair in after))))
        changes.append(_Sum(pool.size, mixture, before[side], False).changes(dense(moved), amounts, strikes, weights))
    return NameChanges(*changes)


def bumped_losses(
    pool: LivePool,
    mixture: Mixture,
    moved_probabilities: Array,
    question: LossQuestion,
    moved_recoveries: Array | None = None,
) -> LossAnswer:
    """For `NameBumps`: `name_changes` for one move, at every time."""
    move = Mixture(mixture.weights, moved_probabilities, moved_recoveries)
    changes = name_changes(pool, mixture, [move], question, np.eye(len(mixture.weights)))
    return LossAnswer(changes.losses[0], changes.recoveries[0])


def basket_defaults(
    pool: LivePool, mixture: Mixture, rows: Indices, ranks: Indices, earlier: Array | None = None
) -> BasketAnswer:
    """For `Baskets`. The probability that each rank has defaulted is exact, as is its payment if recoveries are equal.

    Otherwise the order of defaults matters, which a mixture does not fix. Given the node, the names' cumulative hazards
    are taken to have grown in proportion since today, so that names which default at one instant rank at random. A
    model whose nodes do not change with time can give `earlier`: the probabilities one time before (zero before the
    first), on each time's own nodes. Hazards are then in proportion only within each period.
    """
    triggered = ranks_reached(mixture, rows, ranks)
    if earlier is None or not np.ptp(_severities(pool, mixture, rows), axis=1).any():
        return BasketAnswer(triggered[None], period_defaults(pool, mixture, rows, ranks, np.zeros((1, 1, 1))).paid)
    return BasketAnswer(triggered[None], np.cumsum(period_defaults(pool, mixture, rows, ranks, earlier).paid, axis=1))


def ranks_reached(mixture: Mixture, rows: Indices, ranks: Indices) -> Array:
    """The probability that at least each rank's number of the names in `rows` have defaulted: (times, ranks)."""
    return _mixed(mixture.weights, _reached(_rows(mixture.probabilities, rows), len(rows), ranks))


def period_defaults(pool: LivePool, mixture: Mixture, rows: Indices, ranks: Indices, earlier: Array) -> BasketAnswer:
    """What `basket_defaults` gains, at each time, while the probabilities rise from `earlier` to the mixture's."""
    weights, start, severities = mixture.weights, _rows(earlier, rows), _severities(pool, mixture, rows)
    end = np.maximum(start, _rows(mixture.probabilities, rows))
    gained, means = _reached(end, len(rows), ranks) - _reached(start, len(rows), ranks), severities[:, :1]
    if np.ptp(severities, axis=1).any():
        shape = (len(weights), len(rows), weights.shape[1])
        require_time(2e-8 * math.prod(shape) * (5 + ranks[-1]), "nth-to-default swaps on this many unequal names")
        before, after = (dense(-np.log1p(-np.minimum(p, 1 - 1e-16)), shape) for p in (start, end))
        means = recursion.rank_severities(before, after, dense(severities, shape), int(ranks[-1]))[:, ranks - 1]
    return BasketAnswer(_mixed(weights, gained)[None], _mixed(weights, gained * means)[None])


def capped_counts(beyond: Array, unit: float, strikes: Array) -> Array:
    """E[min(unit × count, strike)], from the probabilities of more than 0, 1, 2... defaults: (times, counts)."""
    whole = (strikes / unit).astype(np.int64)
    return (unit * np.cumsum(beyond, axis=1))[:, whole] - beyond[:, whole] * (unit * (whole + 1) - strikes)


def warm_up() -> None:
    """Call every kernel."""
    question, rows = LossQuestion(np.ones(1), np.array([0.1]), np.empty(0)), np.arange(2)
    for recoveries, names in (([0.4, 0.4], 1), ([0.4, 0.4], 2), ([0.2, 0.4], 2)):
        pool = LivePool(np.full(2, 0.5), np.array(recoveries), rows, 2, 0.0, 0.0, None)
        mixture = Mixture(np.ones((1, 1)), np.full((1, names, 1), 0.1))
        for large_pool in (False, True):
            expected_losses(pool, mixture, question, large_pool)
        bumped_losses(pool, mixture, mixture.probabilities, question)
        basket_defaults(pool, mixture, rows, rows + 1)


def seconds(pool: LivePool, cells: int, equal_names: bool, near: float | None = None) -> float:
    """Roughly how long `expected_losses` takes for `cells` times by nodes.

    `near` is how many of those are near a strike, and so need the recursion on unequal losses. By default it is a half
    of them, or none where the pool's losses are equal.
    """
    if equal_names:
        return 2e-4 + 3e-7 * cells
    if near is None and pool.equal_losses and pool.size <= _MOST_COUNTED:
        return 2e-4 + cells * pool.size * (3e-9 + 5e-11 * pool.size)
    each = recursion_seconds(pool.size)
    return 4e-4 + 3e-9 * cells * pool.size + (cells / 2 if near is None else near) * each


class _Sum:
    """The sum of `amounts` over the names that have defaulted: the pool's loss, or its recovered notional."""

    def __init__(self, names: int, mixture: Mixture, amounts: Array, large_pool: bool) -> None:
        self.names, self.mixture, self.amounts, self.large_pool = names, mixture, amounts, large_pool
        self.weights, self.probabilities = dense(mixture.weights), mixture.probabilities
        self._alike = self.probabilities.shape[1] == amounts.shape[1] == 1

    def capped_means(self, strikes: Array) -> Array:
        """E[min(sum, strike)], shaped (times, strikes)."""
        capped = np.empty((len(self.weights), len(strikes)))
        if not len(strikes):
            return capped
        inside, mean = int(np.searchsorted(strikes, self._most * (1 - 1e-13))), self._mean()[:, None]
        capped[:, inside:] = mean
        if not inside:
            return capped
        if self.large_pool or self._alike:
            grid = np.append(0.0, strikes[:inside])
            capped[:, :inside] = _capped(self.masses(grid), grid)
        elif self.amounts.size == 1 and self.names <= _MOST_COUNTED:
            capped[:, :inside] = self._counted(strikes[:inside])
        else:  # the bounds keep the lattice's small errors from giving a remote tranche a negative loss
            capped[:, :inside] = np.maximum.accumulate(self._unequal.capped_means(strikes[:inside]), axis=1)
            np.minimum(capped, mean, out=capped)
        return capped

    def levels(self) -> Array:
        """A grid for the whole distribution: the lattice itself, where there is one of a reasonable size."""
        top = self._most
        if not self.large_pool:
            unit = float(self.amounts.max() if self.amounts.shape[1] == 1 else self._unequal.distribution_units[0])
            if self.amounts.size == self.amounts.shape[1]:
                unit = max(unit, 1e-100)
                steps = int(np.ceil(self.amounts / unit - 1e-9).sum()) * (self.names // self.amounts.size)
                if steps <= _MOST_LEVELS:
                    return unit * np.arange(max(steps, 1) + 1, dtype=np.float64)
            if self.amounts.shape[1] > 1:  # splitting can round every name up
                top += self.names * unit
        return min(max(top, 1e-12), 1.0) * np.linspace(0, 1, _MOST_LEVELS // 2 + 1) ** 2

    def masses(self, grid: Array) -> Array:
        """The distribution on `grid`, shaped (times, grid), with whatever lies above it on the last point."""
        shape = self.weights.shape
        if self.large_pool:
            centres = dense(self._node_means(), shape)
            widths = np.zeros(shape)
            if self.mixture.continuous and shape[1] > 2:
                steps = np.abs(np.diff(centres, axis=1))
                # The smaller step keeps a jump sharp, and every node's range within its neighbours'.
                smaller = np.minimum(steps[:, 1:], steps[:, :-1])
                widths[:, 1:-1] = np.minimum((steps[:, 1:] + steps[:, :-1]) / 2, 2 * smaller)
            masses = recursion.spread_masses(self.weights, centres, widths, grid)
        elif self._alike:
            probabilities, amounts = dense(self.probabilities[:, 0], shape), dense(self.amounts[:, 0], shape)
            masses = recursion.binomial_masses(self.weights, probabilities, amounts, self.names, grid)
        else:
            masses = self._unequal.masses(grid)
        masses[:, -1] += np.maximum(self.weights.sum(axis=1) - masses.sum(axis=1), 0)
        return masses

    def changes(self, moved: Array, moved_amounts: Array | None, strikes: Array, legs: Array) -> Array:
        """As `UnequalSum.changes`."""
        if not len(strikes):
            return np.empty((len(moved), self.names, len(legs), 0))
        return self._unequal.changes(moved, moved_amounts, strikes, legs)

    @cached_property
    def _unequal(self) -> UnequalSum:
        shape = len(self.weights), self.names, self.weights.shape[1]
        require_time(4e-8 * math.prod(shape), f"the exact recursion on {self.names} unequal names")
        probabilities, mixture = dense(self.probabilities, shape), self.mixture
        return UnequalSum(self.weights, probabilities, dense(self.amounts), mixture.continuous, mixture.fineness)

    @property
    def _by_name_and_node(self) -> bool:
        return min(self.amounts.shape[1:]) > 1 and not self.large_pool

    @cached_property
    def _most(self) -> float:
        if self._by_name_and_node:
            return self._unequal.most
        return float(self.amounts.sum(axis=1).max()) * (self.names // self.amounts.shape[1])

    def _mean(self) -> Array:
        if self.amounts.shape[2] > 1:
            return np.einsum("tm,tm->t", self.weights, self._node_means())
        by_name = self.mixture.marginals * self.amounts[:, :, 0]
        return by_name.sum(axis=1) * (self.names // by_name.shape[1])

    def _node_means(self) -> Array:
        if self._by_name_and_node:
            return self._unequal.means
        probabilities, amounts = self.probabilities, self.amounts
        if 1 in (probabilities.shape[1], amounts.shape[1]):
            scale = self.names / probabilities.shape[1] / amounts.shape[1]
            return probabilities.sum(axis=1) * amounts.sum(axis=1) * scale
        return np.einsum("tnm,tnm->tm", probabilities, np.broadcast_to(amounts, probabilities.shape))

    def _counted(self, strikes: Array) -> Array:
        unit = self.amounts.item()
        at_nodes = recursion.count_distributions(dense(self.probabilities), int(strikes[-1] / unit) + 1)
        beyond = self.weights.sum(axis=1)[:, None] - np.cumsum(_mixed(self.weights, at_nodes), axis=1)
        return capped_counts(beyond, unit, strikes)


def _amounts(pool: LivePool, recoveries: Array | None) -> tuple[Array, Array]:
    """What each default adds to the loss and to the recovered notional, with one row where the names are alike."""
    if recoveries is None:
        recoveries = pool.recoveries[None, : 1 if pool.equal_losses else None, None]
    equal_weights = pool.equal_losses or np.ptp(pool.weights) <= 1e-12 * pool.weights[0]
    weights = pool.weights[None, : 1 if equal_weights else None, None]
    return weights * (1 - recoveries), weights * recoveries


def _severities(pool: LivePool, mixture: Mixture, rows: Indices) -> Array:
    return 1 - _rows(pool.recoveries[None, :, None] if mixture.recoveries is None else mixture.recoveries, rows)


def _capped(masses: Array, grid: Array) -> Array:
    beyond = np.cumsum(masses[:, :0:-1], axis=1)[:, ::-1]
    return np.cumsum(beyond * np.diff(grid), axis=1)


def _reached(probabilities: Array, members: int, ranks: Indices) -> Array:
    """The probability of at least each rank's number of defaults, shaped (times, ranks, nodes)."""
    if probabilities.shape[1] == 1:
        return binomial_at_least(ranks[:, None], members, probabilities)
    require_time(1e-10 * probabilities.size * ranks[-1], "nth-to-default swaps on this many unequal names")
    fewer = np.cumsum(recursion.count_distributions(dense(probabilities), int(ranks[-1])), axis=1)
    return np.maximum(1 - fewer[:, ranks - 1], 0)


def _default_correlations(mixture: Mixture, names: int, large_pool: bool) -> list[float | None]:
    """The variance of the defaulted share is that of its mean at a node, and the names' own noise."""
    probabilities, marginals = mixture.probabilities, mixture.marginals
    variances = (probabilities.mean(axis=1) - marginals.mean(axis=1, keepdims=True)) ** 2
    count = None if large_pool and probabilities.shape[1] == 1 else names
    if count is not None:
        variances = variances + (probabilities * (1 - probabilities)).mean(axis=1) / count
    totals = (variances * mixture.weights).sum(axis=1)
    return [default_correlation(total, each, count) for total, each in zip(totals, marginals, strict=True)]


def _mixed(weights: Array, values: Array) -> Array:
    """The mean over nodes of values shaped (times, anything, nodes)."""
    return (values @ weights[:, :, None])[:, :, 0]


def _rows(values: Array, rows: Indices) -> Array:
    return values if values.shape[1] == 1 else values[:, rows]
