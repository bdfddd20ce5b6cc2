"""The simulations behind each answer: direct, in the limit, and multilevel."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pricing_core.losses import simulation
from pricing_core.losses.correlation import default_correlation
from pricing_core.losses.default_times import Sampler
from pricing_core.losses.model import BasketAnswer, Distribution, LossAnswer, LossQuestion
from pricing_core.losses.simulation import Chunk, Defaults
from pricing_core.market.pool import LivePool
from pricing_core.models.structural_basket import levels
from pricing_core.models.structural_basket.direct import Names
from pricing_core.models.structural_basket.distances import Distances
from pricing_core.models.structural_basket.dynamics import Dynamics, Monitoring
from pricing_core.models.structural_basket.factors import Factors
from pricing_core.models.structural_basket.limit import Solver
from pricing_core.models.structural_basket.survival import Survival
from pricing_core.numerics.random import stream
from pricing_core.run import Run
from pricing_core.values import Array, Indices

_NAMES_PER_PATH = 125  # the upper level simulates about this many names for each path of the limit
_CELLS = 2000  # in a loss distribution


def upper_level_paths(pool: LivePool, paths: float) -> int:
    """The paths on which the whole pool is simulated, beside `paths` of the limit."""
    return math.ceil(paths * min(1.0, _NAMES_PER_PATH * float(pool.weights @ pool.weights)))


@dataclass(frozen=True, eq=False)
class Engine:
    """One pool under one set of parameters, up to the last of some times."""

    pool: LivePool
    dynamics: Dynamics
    distances: Distances
    times: Array
    monitoring: Monitoring
    plain: bool
    make_solver: Callable[[Array, Array, Dynamics], Solver]
    path_width: int
    """The work of one path of the limit, in the unit of `Plan`."""

    @cached_property
    def expected_loss(self) -> Array:
        """The pool's, on the needed dates, from one name's default probabilities."""
        distances, masses = self.distances.spread_out(self.pool.losses)
        survival = Survival(self.dynamics, float(distances.max()))
        return survival.default_probabilities(distances, masses)[self.monitoring.dates - 1]

    def direct_losses(self, question: LossQuestion, run: Run) -> LossAnswer:
        on_dates = replace(question, times=self.monitoring.dates.astype(float) * self.dynamics.step)
        simulate, control = self._direct(np.arange(self.pool.size)), None if self.plain else self.expected_loss
        answer = simulation.loss_answer(self.pool, on_dates, simulate, run, self._width(self.pool.size), control)
        return LossAnswer(self.monitoring.weights @ answer.losses, self.monitoring.weights @ answer.recoveries)

    def limit_losses(self, question: LossQuestion, run: Run, multilevel: bool) -> LossAnswer:
        """With `multilevel`, the answer for the finite pool: see `_upper_level`."""
        strikes = question.loss_strikes, question.recovery_strikes
        amounts = [self.pool.losses, self.pool.weights - self.pool.losses][: 2 if len(strikes[1]) else 1]
        limit = self._limit(amounts)
        names = self._names(np.arange(self.pool.size)) if multilevel else None

        def sums(chunk: Chunk) -> tuple[float, list[Array]]:
            moves, weights = self._paths(chunk.key, chunk.paths)
            parts = [simulation.capped_sums(x, weights, caps) for x, caps in zip(limit(moves), strikes, strict=False)]
            if names is not None:
                corrections = self._upper_level(chunk, names, limit, amounts, strikes)
                parts = [part + chunk.paths * change for part, change in zip(parts, corrections, strict=True)]
            return chunk.paths, parts

        means = [self.monitoring.weights @ mean for mean in simulation.batch_means(run, self.path_width, sums)]
        return LossAnswer(means[0], means[-1][:, :, : len(strikes[1])])

    def basket_defaults(self, rows: Indices, ranks: Indices, run: Run) -> BasketAnswer:
        dates, simulate = len(self.monitoring.dates), self._direct(rows)
        recoveries = self.pool.recoveries[rows]
        answer = simulation.basket_answer(recoveries, ranks, dates, simulate, run, self._width(len(rows)))
        return BasketAnswer(self.monitoring.weights @ answer.triggered, self.monitoring.weights @ answer.paid)

    def direct_distributions(self, run: Run) -> list[Distribution]:
        names, places = self._names(np.arange(self.pool.size)), np.round(self.times / self.dynamics.step, 8)

        def simulate(chunk: Chunk) -> Defaults:
            moves, weights = self._paths(chunk.key, chunk.paths)
            labels = np.searchsorted(places, self._places(chunk))
            return Defaults(names.periods(chunk.key, moves, labels.astype(float)), weights)

        return simulation.loss_distributions(self.pool, len(self.times), simulate, run, self._width(self.pool.size))

    def limit_distributions(self, run: Run, finite: bool) -> list[Distribution]:
        """If `finite`, the names must be alike. Given the common moves, their number of defaults is then binomial."""
        pool, severity = self.pool, float(self.pool.losses.sum())
        limit = self._limit([pool.losses / severity, np.full(pool.size, 1 / pool.size)])

        def sums(chunk: Chunk) -> tuple[float, list[Array]]:
            moves, weights = self._paths(chunk.key, chunk.paths)
            lost, share = limit(moves)
            if finite:
                lost = np.random.default_rng([int(chunk.key), 2]).binomial(pool.size, np.minimum(lost, 1)) / pool.size
            return chunk.paths, [levels.histogram(lost, weights, _CELLS), weights @ share, weights @ share**2]

        by_date = simulation.batch_means(run, self.path_width, sums, pooled=True)
        masses, means, squares = (self.monitoring.weights @ mean[0] for mean in by_date)
        masses[:, 0] += np.maximum(1 - self.monitoring.weights.sum(axis=1), 0)
        by_name, losses = means[:, None] if self.distances.shared else self._by_name(), severity * levels.grid(_CELLS)
        return [
            Distribution(losses[row > 0], row[row > 0], default_correlation(variance, probabilities, None))
            for row, variance, probabilities in zip(masses, squares - means**2, by_name, strict=True)
        ]

    def default_time_sampler(self) -> Sampler:
        """The engine must be `plain`, so that its paths are equally likely."""
        names = self._names(np.arange(self.pool.size))

        def sample(chunk: Chunk) -> Array:
            moves, _ = self._paths(chunk.key, chunk.paths)
            times = names.periods(chunk.key, moves, self._places(chunk) * self.dynamics.step).astype(float)
            return np.where(times <= self.times[-1], times, np.inf)

        return sample

    def _places(self, chunk: Chunk) -> Array:
        """When a name that survives 0, 1, 2... monitoring dates defaults, counted in steps, on each path.

        A path's defaults fall at one uniform offset into the period at whose end they are found.
        """
        offsets = 1 - np.random.default_rng([int(chunk.key), 2]).random((chunk.paths, 1))
        return np.asarray(np.arange(self.dynamics.steps + 1) + offsets)

    def _upper_level(
        self,
        chunk: Chunk,
        names: Names,
        limit: Callable[[Array], list[Array]],
        amounts: list[Array],
        strikes: tuple[Array, Array],
    ) -> list[Array]:
        """The mean of what the finite pool adds to the limit, on a few paths that both levels share (equation 4.22).

        Given the common moves, the pool's loss has the limit as its mean. So the part of a payoff that is linear round
        the limit is left out, and what remains is zero unless a strike lies between the two.
        """
        key = stream(int(chunk.key), 0)
        moves, weights = self._paths(key, upper_level_paths(self.pool, chunk.paths))
        defaults = Defaults(names.periods(key, moves, self._labels()), weights)
        corrections = []
        for amount, coarse, caps in zip(amounts, limit(moves), strikes, strict=False):
            fine = simulation.running_totals(defaults, amount, len(self.monitoring.dates))
            rows = [
                weights @ (np.abs(pool - caps) * ((pool < caps) != (infinite < caps)))
                for pool, infinite in zip(fine.T[:, :, None], coarse.T[:, :, None], strict=True)
            ]
            corrections.append(-np.array(rows) / len(weights))
        return corrections

    def _limit(self, amounts: list[Array]) -> Callable[[Array], list[Array]]:
        """From common moves to the defaulted part of each of the names' `amounts`, on the dates that are needed."""
        # Amounts in proportion to the first, as under one recovery, need no solution of their own.
        shapes = [
            None if k and (self.distances.shared or _in_proportion(amounts[0], amount)) else amount
            for k, amount in enumerate(amounts)
        ]
        solvers = [x if x is None else self.make_solver(*self.distances.spread_out(x), self.dynamics) for x in shapes]
        ratios = [amount.sum() / amounts[0].sum() for amount in amounts]

        def defaulted(moves: Array) -> list[Array]:
            found: list[Array] = []
            for solver, ratio in zip(solvers, ratios, strict=True):
                found.append(ratio * found[0] if solver is None else self._on_dates(solver.defaulted(moves)))
            return found

        return defaulted

    def _on_dates(self, by_step: Array) -> Array:
        return by_step.take(self.monitoring.dates - 1, axis=1)

    def _by_name(self) -> Array:
        """Each name's default probability, shaped (times, names)."""
        survival = Survival(self.dynamics, float(self.distances.medians.max()))
        weights = np.zeros((len(self.times), self.dynamics.steps))
        weights[:, self.monitoring.dates - 1] = self.monitoring.weights
        return np.clip(survival.at(survival.values(weights), self.distances.medians), 0, 1)

    def _direct(self, rows: Indices) -> simulation.Simulate:
        names, labels = self._names(rows), self._labels()

        def simulate(chunk: Chunk) -> Defaults:
            moves, weights = self._paths(chunk.key, chunk.paths)
            return Defaults(names.periods(chunk.key, moves, labels), weights)

        return simulate

    def _labels(self) -> Array:
        """By the number of dates survived: the first needed date with the name in default, and the order within it."""
        found = np.arange(1, self.dynamics.steps + 2)
        periods = np.searchsorted(self.monitoring.dates, found)
        since = found - np.append(0, self.monitoring.dates)[periods]
        return periods + (since - 1) / np.append(np.diff(self.monitoring.dates, prepend=0), 1)[periods]

    def _names(self, rows: Indices) -> Names:
        return Names(self.distances, rows, self.pool.positions, self.dynamics.own_deviation)

    def _paths(self, key: np.uint64, paths: int) -> tuple[Array, Array]:
        return Factors(key, paths, self.dynamics.steps, self.plain).paths(self.dynamics)

    def _width(self, names: int) -> int:
        return max(names * math.ceil(self.dynamics.steps / 200), self.dynamics.steps)


def _in_proportion(first: Array, second: Array) -> bool:
    return bool(np.allclose(first * second.sum(), second * first.sum(), rtol=1e-12, atol=0))
