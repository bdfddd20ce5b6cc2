"""Every answer for names that default independently, given the node of a common factor.

Equal names take the binomial law. Unequal names take the recursion of Andersen, Sidenius and Basu (2003), on an exact
lattice where their losses have a common unit. Otherwise the lattice is fine, and each loss is split between the two
points beside it so as to keep its mean.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import bdtrc

from pricing_core.errors import Unsupported
from pricing_core.losses.model import BasketAnswer, Distribution, LossAnswer, LossQuestion
from pricing_core.market.pool import LivePool
from pricing_core.numerics import recursion
from pricing_core.values import Array, Indices

_MOST_COUNTED = 400  # above this many names, following only the likely counts beats taking many nodes at a time
_MOST_SECONDS = 120.0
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
    """True if the nodes are small, ordered steps along one factor. The large-pool limit then fills in between them."""

    @cached_property
    def margins(self) -> Array:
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
    correlations = _default_correlations(mixture, 2 if large_pool else pool.size)
    return [Distribution(levels, row, rho) for row, rho in zip(loss.masses(levels), correlations, strict=True)]


def bumped_losses(
    pool: LivePool,
    mixture: Mixture,
    moved_probabilities: Array,
    question: LossQuestion,
    moved_recoveries: Array | None = None,
) -> LossAnswer:
    """For `NameBumps`: batch i is the change when name i alone takes its row of `moved_probabilities`.

    Those are shaped (times, live names, nodes), on the mixture's nodes. Recoveries stay as they are unless given.
    """
    before = _amounts(pool, mixture.recoveries)
    after = before if moved_recoveries is None else _amounts(pool, moved_recoveries)
    losses, recoveries = (
        _Sum(pool.size, mixture, old, False).changes(moved_probabilities, new, strikes)
        for old, new, strikes in zip(before, after, (question.loss_strikes, question.recovery_strikes), strict=True)
    )
    return LossAnswer(losses, recoveries)


def basket_defaults(
    pool: LivePool, mixture: Mixture, rows: Indices, ranks: Indices, earlier: Array | None = None
) -> BasketAnswer:
    """For `Baskets`. The chance that each rank has defaulted is exact, and so is its payment if recoveries are equal.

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
    """The chance that at least each rank's number of the names in `rows` have defaulted, shaped (times, ranks)."""
    return _mixed(mixture.weights, _reached(_rows(mixture.probabilities, rows), len(rows), ranks))


def period_defaults(pool: LivePool, mixture: Mixture, rows: Indices, ranks: Indices, earlier: Array) -> BasketAnswer:
    """What `basket_defaults` gains, at each time, while the probabilities rise from `earlier` to the mixture's."""
    weights, start, severities = mixture.weights, _rows(earlier, rows), _severities(pool, mixture, rows)
    end = np.maximum(start, _rows(mixture.probabilities, rows))
    gained, means = _reached(end, len(rows), ranks) - _reached(start, len(rows), ranks), severities[:, :1]
    if np.ptp(severities, axis=1).any():
        shape = (len(weights), len(rows), weights.shape[1])
        require_time(2e-8 * math.prod(shape) * (5 + ranks[-1]), "nth-to-default swaps on this many unequal names")
        before, after = (_dense(-np.log1p(-np.minimum(p, 1 - 1e-16)), shape) for p in (start, end))
        means = recursion.rank_severities(before, after, _dense(severities, shape), int(ranks[-1]))[:, ranks - 1]
    return BasketAnswer(_mixed(weights, gained)[None], _mixed(weights, gained * means)[None])


def capped_counts(beyond: Array, unit: float, strikes: Array) -> Array:
    """E[min(unit × count, strike)], from the chances of more than 0, 1, 2... defaults, shaped (times, counts)."""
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


def seconds(pool: LivePool, cells: int, equal_names: bool, equal_losses: bool | None = None) -> float:
    """Roughly how long `expected_losses` takes for `cells` times by nodes. `equal_losses` defaults to the pool's."""
    if equal_names:
        return 2e-4 + 3e-7 * cells
    equal = pool.equal_losses if equal_losses is None else equal_losses
    return 2e-4 + _recursion_seconds(cells, pool.size, pool.size if equal else _fine_steps(pool.size))


def require_time(estimate: float, work: str) -> None:
    """Refuse `work` if its `estimate` in seconds is beyond reason."""
    if estimate > _MOST_SECONDS:
        raise Unsupported(
            f"{work} would take about {estimate / 60:.0f} minutes; for tranches, set large_pool to true", "/market/pool"
        )


class _Sum:
    """The sum of `amounts` over the names that have defaulted: the pool's loss, or its recovered notional."""

    def __init__(self, names: int, mixture: Mixture, amounts: Array, large_pool: bool) -> None:
        self.names, self.mixture, self.amounts, self.large_pool = names, mixture, amounts, large_pool
        self.weights, self.probabilities = _dense(mixture.weights), mixture.probabilities
        self.most = self._most(amounts)

    def capped_means(self, strikes: Array) -> Array:
        """E[min(sum, strike)], shaped (times, strikes)."""
        capped = np.empty((len(self.weights), len(strikes)))
        inside = int(np.searchsorted(strikes, self.most * (1 - 1e-13)))
        if inside < len(strikes):
            capped[:, inside:] = self._mean()[:, None]
        if inside:
            grid = np.concatenate([[0.0], strikes[:inside]])
            capped[:, :inside] = self._counted(grid[1:]) if self._can_count else _capped(self.masses(grid), grid)
        return capped

    def levels(self) -> Array:
        """A grid for the whole law: the lattice itself, where there is one of a reasonable size."""
        if not self.large_pool and self.amounts.size == self.amounts.shape[1]:
            unit = float(self._units()[0, 0])
            steps = math.ceil(self._most(np.ceil(self.amounts / unit - 1e-9)))
            if steps <= _MOST_LEVELS:
                return unit * np.arange(steps + 1, dtype=np.float64)
        # Splitting can round every name up.
        top = (
            self.most if self.large_pool or self.amounts.shape[1] == 1 else self.most + self.names * self._units().max()
        )
        return min(max(top, 1e-12), 1.0) * np.linspace(0, 1, _MOST_LEVELS // 2 + 1) ** 2

    def masses(self, grid: Array) -> Array:
        """The law on `grid`, shaped (times, grid), with whatever lies above it on the last point."""
        shape = self.weights.shape
        if self.large_pool:
            centres = _dense(self._node_means(), shape)
            widths = np.zeros(shape)
            if self.mixture.continuous and shape[1] > 2:
                steps = np.abs(np.diff(centres, axis=1))
                # The smaller step keeps a jump sharp, and every node's range within its neighbours'.
                smaller = np.minimum(steps[:, 1:], steps[:, :-1])
                widths[:, 1:-1] = np.minimum((steps[:, 1:] + steps[:, :-1]) / 2, 2 * smaller)
            masses = recursion.spread_masses(self.weights, centres, widths, grid)
        elif self.probabilities.shape[1] == self.amounts.shape[1] == 1:
            chances, amounts = _dense(self.probabilities[:, 0], shape), _dense(self.amounts[:, 0], shape)
            masses = recursion.binomial_masses(self.weights, chances, amounts, self.names, grid)
        else:
            masses = recursion.lattice_masses(*self._lattice(grid[-1]), grid)
        masses[:, -1] += np.maximum(self.weights.sum(axis=1) - masses.sum(axis=1), 0)
        return masses

    def changes(self, moved: Array, moved_amounts: Array, strikes: Array) -> Array:
        """In `capped_means`, when each name alone is moved, shaped (names, times, strikes)."""
        moved = _dense(moved, self._shape)
        changes = np.empty((self.names, len(self.weights), len(strikes)))
        inside = int(np.searchsorted(strikes, self._most(np.maximum(self.amounts, moved_amounts)) * (1 - 1e-13)))
        if inside < len(strikes):
            after, before = (
                self._name_means(*pair) for pair in ((moved, moved_amounts), (self.probabilities, self.amounts))
            )
            changes[:, :, inside:] = (after - before).T[:, :, None]
        if not inside:
            return changes
        if moved_amounts is self.amounts and self.amounts.size == 1 and self.names <= _MOST_COUNTED:
            changes[:, :, :inside] = self._counted_changes(moved, strikes[:inside])
        else:
            lattice = self._lattice(strikes[inside - 1], passes=2 + math.log2(self.names))
            changes[:, :, :inside] = recursion.lattice_changes(
                *lattice, moved, _dense(moved_amounts), _dense(strikes[:inside])
            )
        return changes

    @property
    def _shape(self) -> tuple[int, int, int]:
        return len(self.weights), self.names, self.weights.shape[1]

    @property
    def _can_count(self) -> bool:
        unequal_chances = 1 < self.probabilities.shape[1] <= _MOST_COUNTED
        return unequal_chances and self.amounts.size == 1 and not self.large_pool

    def _most(self, amounts: Array) -> float:
        return float(amounts.sum(axis=1).max()) * (self.names // amounts.shape[1])

    def _mean(self) -> Array:
        if self.amounts.shape[2] > 1:
            return np.einsum("tm,tm->t", self.weights, self._node_means())
        by_name = self.mixture.margins * self.amounts[:, :, 0]
        return by_name.sum(axis=1) * (self.names // by_name.shape[1])

    def _node_means(self) -> Array:
        chances, amounts = self.probabilities, self.amounts
        if 1 in (chances.shape[1], amounts.shape[1]):
            return chances.sum(axis=1) * amounts.sum(axis=1) * (self.names / chances.shape[1] / amounts.shape[1])
        return np.einsum("tnm,tnm->tm", chances, np.broadcast_to(amounts, chances.shape))

    def _name_means(self, chances: Array, amounts: Array) -> Array:
        if amounts.shape[2] == 1:
            return _mixed(self.weights, chances) * amounts[:, :, 0]
        return _mixed(self.weights, chances * amounts)

    def _counted(self, strikes: Array) -> Array:
        unit = self.amounts.item()
        laws = _mixed(self.weights, recursion.count_laws(_dense(self.probabilities), int(strikes[-1] / unit) + 1))
        return capped_counts(self.weights.sum(axis=1)[:, None] - np.cumsum(laws, axis=1), unit, strikes)

    def _counted_changes(self, moved: Array, strikes: Array) -> Array:
        unit, chances = self.amounts.item(), _dense(self.probabilities, self._shape)
        states = min(int(strikes[-1] / unit) + 1, self.names)
        cumulative = np.cumsum(recursion.count_laws(chances, self.names + 1), axis=1)
        sums = recursion.counts_without_each(cumulative, chances, (moved - chances) * self.weights[:, None], states)
        # One more default, on top of n others, adds to the capped sum whatever of a unit still fits under the strike.
        fits = np.clip(strikes - unit * np.arange(states + 1)[:, None], 0, unit)
        return sums.transpose(2, 0, 1) @ (fits[:-1] - fits[1:])

    def _units(self) -> Array:
        """The lattice's step at each time and node."""
        amounts = self.amounts
        if amounts.shape[1] == 1:
            units = amounts[:, 0]
        else:
            units = amounts.sum(axis=1) / _fine_steps(self.names)
            if units.size == 1:
                units = np.full((1, 1), _common_unit(amounts.ravel(), units.item() / 3) or units.item())
        return _dense(np.maximum(units, 1e-100), self.weights.shape)

    def _lattice(self, highest: float, passes: float = 1) -> tuple[Array, Array, Array, Array, int]:
        units = self._units()
        steps = float((self.amounts.sum(axis=1) * (self.names // self.amounts.shape[1]) / units).max())
        work = _recursion_seconds(int(np.count_nonzero(self.weights)), self.names, steps)
        require_time(passes * work, f"the exact recursion on {self.names} unequal names")
        room = int(min(highest / units.min(), steps + self.names)) + 3
        return self.weights, _dense(self.probabilities, self._shape), _dense(self.amounts), units, room


def _amounts(pool: LivePool, recoveries: Array | None) -> tuple[Array, Array]:
    """What each default adds to the loss and to the recovered notional, with one row where the names are alike."""
    if recoveries is None:
        recoveries = pool.recoveries[None, : 1 if pool.equal_losses else None, None]
    equal_weights = pool.equal_losses or np.ptp(pool.weights) <= 1e-12 * pool.weights[0]
    weights = pool.weights[None, : 1 if equal_weights else None, None]
    return weights * (1 - recoveries), weights * recoveries


def _severities(pool: LivePool, mixture: Mixture, rows: Indices) -> Array:
    return 1 - _rows(pool.recoveries[None, :, None] if mixture.recoveries is None else mixture.recoveries, rows)


def _fine_steps(names: int) -> int:
    """Steps in the loss of the whole pool. The error of splitting goes with names / steps², which this bounds."""
    return round(4096 * math.sqrt(max(names / 125, 1)))


def _common_unit(amounts: Array, smallest: float) -> float | None:
    """The largest unit, not below `smallest`, of which every amount is a multiple."""
    distinct = np.unique(amounts[amounts > 0])
    if not len(distinct):
        return None
    units = distinct[0] / np.arange(1, int(distinct[0] / smallest) + 1)
    multiples = distinct[:, None] / units
    exact = np.flatnonzero((np.abs(multiples - np.round(multiples)) < 1e-10).all(axis=0))
    return float(units[exact[0]]) if len(exact) else None


def _recursion_seconds(cells: int, names: int, steps: float) -> float:
    likely_states = steps * min(1, 3.5 / math.sqrt(names))
    return cells * names * (5e-9 + 1.5e-10 * likely_states)


def _capped(masses: Array, grid: Array) -> Array:
    beyond = np.cumsum(masses[:, :0:-1], axis=1)[:, ::-1]
    return np.cumsum(beyond * np.diff(grid), axis=1)


def _reached(probabilities: Array, members: int, ranks: Indices) -> Array:
    """The chance of at least each rank's number of defaults, shaped (times, ranks, nodes)."""
    if probabilities.shape[1] == 1:
        return np.asarray(bdtrc(ranks[:, None] - 1, members, probabilities))
    require_time(1e-10 * probabilities.size * ranks[-1], "nth-to-default swaps on this many unequal names")
    fewer = np.cumsum(recursion.count_laws(_dense(probabilities), int(ranks[-1])), axis=1)
    return np.maximum(1 - fewer[:, ranks - 1], 0)


def _default_correlations(mixture: Mixture, names: int) -> list[float | None]:
    chances, means = mixture.probabilities, mixture.margins
    centred, deviations = chances - means[:, :, None], np.sqrt(np.maximum(means * (1 - means), 0))
    own = int(chances.shape[1] > 1)  # among equal names, one pair stands for all
    covariances = ((centred.sum(axis=1) ** 2 - own * (centred**2).sum(axis=1)) * mixture.weights).sum(axis=1)
    scales = deviations.sum(axis=1) ** 2 - own * (deviations**2).sum(axis=1)
    return [float(c / s) if names > 1 and s > 1e-12 else None for c, s in zip(covariances, scales, strict=True)]


def _mixed(weights: Array, values: Array) -> Array:
    """The mean over nodes of values shaped (times, anything, nodes)."""
    return (values @ weights[:, :, None])[:, :, 0]


def _rows(values: Array, rows: Indices) -> Array:
    return values if values.shape[1] == 1 else values[:, rows]


def _dense(values: Array, shape: tuple[int, ...] | None = None) -> Array:
    """The one array type that the kernels are compiled for."""
    if shape is not None and values.shape != shape:
        values = np.broadcast_to(values, shape)
    return np.array(values, float, copy=None if values.flags.writeable else True, order="C")
