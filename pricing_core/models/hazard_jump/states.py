"""The lattice of jumps by defaults.

Drift and jumps strike names independently, so their order within a period does not matter: a period is one step of
drift, and then a Poisson number of jumps. For equal names that is exact. For unequal ones each step starts from the
exact distribution of the survivors given the state, so every state's probability is exact, but the lattice forgets
what earlier states said about who has survived.
"""

import functools
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from pricing_core.errors import Unsupported
from pricing_core.losses.lattice import Lattice, capped_levels
from pricing_core.models.hazard_jump.dynamics import Dynamics
from pricing_core.models.hazard_jump.jumps import most_jumps
from pricing_core.models.hazard_jump.steps import Step, capped_given_counts, count_distributions
from pricing_core.numerics.discrete import log_binomial, poisson
from pricing_core.values import Array, Indices

_ONCE = np.array([[0.0, 1.0]])
_MOST_CELLS = 12_000_000


class JumpLattice(Lattice):
    has_factor = True

    def __init__(self, dynamics: Dynamics, times: Array, warnings: tuple[str, ...], degenerate: str | None) -> None:
        super().__init__(dynamics.pool, times, dynamics.levels)
        self._dynamics, self.warnings, self.degenerate = dynamics, warnings, degenerate
        self._alike = len(dynamics.participation) == 1
        self._hit_alike = not np.ptp(dynamics.participation)
        self._expected = np.array([jumps.expected(times) for jumps in dynamics.processes])
        self._levels = np.arange(dynamics.levels)
        self._kept: dict[int, tuple[Array, Array]] = {}
        dynamics.require_room(len(times))
        matrices = sum(len(np.unique(defaults[0])) for defaults in dynamics.next_default)
        if (matrices if self._alike and self.pool.equal_losses else dynamics.levels) * self.shape[1] ** 2 > _MOST_CELLS:
            message = f"a lattice of {dynamics.levels} numbers of jumps by {self.pool.size} names is too large"
            raise Unsupported(message, "/market/pool")

    def probabilities(self, date: int) -> Array:
        if not self._alike:
            return self._weights[date][:, None] * self._count_distributions(date)[0]
        return self._weights[date][:, None] * np.exp(log_binomial(self.pool.size, self._conditional(date)[:, 0]))

    def forward(self, mass: Array, start: int, end: int) -> Array:
        moved = self._drift(start, end).series(_ONCE, mass[None], forward=True)[0]
        for step, expected in zip(self._jumps(end), self._expected, strict=True):
            moved = step.series(_jump_counts(round(float(expected[end] - expected[start]), 14)), moved, forward=True)[0]
        return moved[0]

    def backward(self, values: Array, start: int, end: int) -> Array:
        return self.backward_to_each(values, [start], end)[0]

    def backward_to_each(self, values: Array, starts: Sequence[int], end: int) -> Array:
        means = self._expected[:, end, None] - self._expected[:, starts]
        weights = [poisson(row, most_jumps(row.max())) for row in means]
        steps = self._jumps(end)
        expected = steps[0].series(weights[0], values, forward=False)
        for place, start in enumerate(starts):
            for step, rows in zip(steps[1:], weights[1:], strict=True):
                expected[place] = step.series(rows[place : place + 1], expected[place], forward=False)[0]
            expected[place] = self._drift(start, end).series(_ONCE, expected[place], forward=False)[0]
        return expected

    def expected_sum(self, dates: Sequence[int], amounts: Callable[[int], Array]) -> Array:
        if self._alike:
            return super().expected_sum(dates, amounts)
        # One step to each date forgets nothing.
        return sum((self.backward(amounts(k), dates[0], dates[k]) for k in range(1, len(dates))), amounts(0))

    def capped(self, dates: Indices, loss_strikes: Array, recovery_strikes: Array) -> tuple[Array, Array]:
        pool, dynamics = self.pool, self._dynamics
        recoveries = pool.recoveries[None, :, None]
        if dynamics.recovery_decay:
            recoveries = dynamics.recoveries(self._weights[dates], dynamics.given_drifts(self._drifts[:, dates]))
        if pool.equal_losses:
            losses = (1 - recoveries[:, 0, :, None]) * np.linspace(0, 1, self.shape[1])
            return capped_levels(losses, loss_strikes, recovery_strikes)
        lost, recovered = [], []
        for date, rates in zip(dates, np.broadcast_to(recoveries, (len(dates), pool.size, self.shape[0])), strict=True):
            shares = self._count_distributions(date)[1]
            lost.append(capped_given_counts(shares, pool.weights * (1 - rates.T), loss_strikes))
            recovered.append(capped_given_counts(shares, pool.weights * rates.T, recovery_strikes))
        return np.array(lost), np.array(recovered)

    def seconds(self, columns: int) -> float:
        (levels, counts), dates = self.shape, len(self.times)
        powers = sum(most_jumps(row[-1] / dates if self._alike else row[-1] / 2) for row in self._expected)
        step = 5e-5 + columns * powers * levels * counts * (3e-9 + 3e-11 * counts)
        if not self._alike:
            step += levels * counts**2 * (1.5e-8 + (0 if self._hit_alike else 5e-11 * counts * len(self._expected)))
        if not self.pool.equal_losses:
            step += levels * counts**2 * 1e-7
        return float(1e-3 + dates * step)

    @cached_property
    def _weights(self) -> Array:
        return self._dynamics.probabilities(self.times)

    @cached_property
    def _drifts(self) -> Array:
        drifts = self._dynamics.drifts(self._dynamics.curves.cumulative(self.times), self._weights)
        return np.maximum.accumulate(np.maximum(drifts, 0), axis=1)

    def _conditional(self, date: int) -> Array:
        """The probability of default so far, shaped (levels, rows)."""
        return self._dynamics.given_drifts(self._drifts[:, date, None])[0].T

    def _count_distributions(self, date: int) -> tuple[Array, Array]:
        """Kept for the two dates used last."""
        defaults = np.broadcast_to(self._conditional(date), (self.shape[0], self.pool.size))
        found = self._kept.pop(date, None) or count_distributions(defaults)
        self._kept = dict([*list(self._kept.items())[-1:], (date, found)])
        return found

    def _drift(self, start: int, end: int) -> Step:
        defaults = -np.expm1(self._drifts[:, start] - self._drifts[:, end])
        if self._alike:
            return Step.binomial(self.pool.size, defaults, self._levels)
        return Step.unequal(self._count_distributions(start)[1], np.tile(defaults, (self.shape[0], 1)), self._levels)

    def _jumps(self, date: int) -> list[Step]:
        if self._hit_alike:
            return self._binomial_jumps
        return [Step.unequal(self._count_distributions(date)[1], *move) for move in self._moves]

    @cached_property
    def _binomial_jumps(self) -> list[Step]:
        return [Step.binomial(self.pool.size, defaults[:, 0], successors) for defaults, successors in self._moves]

    @cached_property
    def _moves(self) -> list[tuple[Array, Indices]]:
        """For each process's next jump: the default probabilities, shaped (levels, rows), and the level reached."""
        shape, moves = self._dynamics.shape, []
        so_far = np.unravel_index(self._levels, shape)
        for process, defaults in enumerate(self._dynamics.next_default):
            counted = so_far[process] < shape[process] - 1
            successors = self._levels + counted * int(np.prod(shape[process + 1 :]))
            moves.append((defaults.T[so_far[process]] * counted[:, None], successors))
        return moves


@functools.lru_cache(maxsize=64)
def _jump_counts(mean: float) -> Array:
    return poisson(np.array([mean]), most_jumps(mean))
