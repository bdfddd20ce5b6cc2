"""A market's names under the Gaussian copula, at any correlation."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import ndtri

from pricing_core.errors import Unsupported
from pricing_core.losses import mixture
from pricing_core.losses.mixture import Mixture
from pricing_core.losses.model import LossAnswer, LossQuestion
from pricing_core.market.pool import LivePool
from pricing_core.market.state import MarketState
from pricing_core.models.gaussian_copula.nodes import Nodes, factor_nodes
from pricing_core.models.gaussian_copula.normal import mixed_count_laws, normal_of_differences
from pricing_core.run import Run
from pricing_core.values import Array, Flag, Frozen, Indices, Real, Recovery

Correlation = Annotated[Real, Field(ge=0, le=1)]

_CHUNK_CELLS = 1_000_000  # conditional probabilities held at once, unless one time alone needs more
_MOST_CELLS = 30_000_000
_MOST_COUNTED = 2000  # names, whose probabilities at a few nodes stay in the processor's cache


class CopulaSettings(Frozen):
    """Everything about a Gaussian copula but its correlation."""

    large_pool: Flag = False
    """Take the limit of very many small names, in which the loss given the factor is its mean."""
    stochastic_recovery: Flag = False
    """Let recoveries fall as defaults rise, keeping each name's expected loss (Amraoui and Hitier, 2008)."""
    recovery_floor: Recovery = 0.0
    """What a stochastic recovery falls to in the worst states. A name quoted below it keeps its own recovery."""

    @model_validator(mode="after")
    def _floor_needs_stochastic_recovery(self) -> Self:
        if self.recovery_floor and not self.stochastic_recovery:
            raise ValueError("recovery_floor has no effect unless stochastic_recovery is true")
        return self


class Thresholds:
    """Each name's default threshold at each time and, under stochastic recovery, the lower one that sets its loss.

    Given the factor, a name's expected loss is that of a name which recovers only the floor, and defaults so much less
    often as to lose the same on average.
    """

    def __init__(self, probabilities: Array, recoveries: Array, settings: CopulaSettings) -> None:
        """`probabilities` is shaped (names or 1, times), and `recoveries` has a value for each of its rows."""
        self._recoveries = recoveries[:, None]
        self._floors = np.minimum(self._recoveries, settings.recovery_floor)
        self._default = self.all = np.ascontiguousarray(ndtri(probabilities).T)
        self._loss = None
        if settings.stochastic_recovery and (self._floors < self._recoveries).any():
            self._loss = np.ascontiguousarray(ndtri(probabilities * (1 - self._recoveries) / (1 - self._floors)).T)
            self.all = np.concatenate([self._default, self._loss], axis=1)

    @property
    def stochastic(self) -> bool:
        return self._loss is not None

    def mixture(self, correlation: float, nodes: Nodes, times: slice) -> Mixture:
        points = nodes.points[times]
        chances, recoveries = _given_factor(self._default[times], correlation, points), None
        if self._loss is not None:
            shares = _given_factor(self._loss[times], correlation, points) / np.maximum(chances, 1e-300)
            recoveries = 1 - (1 - self._floors) * np.minimum(shares, 1)
            # A name that is sure to default stands for a default now, whose recovery is the quoted one.
            recoveries = np.where(np.isposinf(self._default[times, :, None]), self._recoveries, recoveries)
        return Mixture(nodes.weights[times], chances, recoveries, continuous=0 < correlation < 1)


class CopulaPool:
    """The live pool at some times, or only the names in `rows`."""

    def __init__(
        self, market: MarketState, times: Array, settings: CopulaSettings, rows: Indices | None = None
    ) -> None:
        self.pool, self._settings = market.pool if rows is None else _some_names(market.pool, rows), settings
        curves = market.curves
        if market.equal_names or len(curves.hazards) == 1:
            curves = curves.rows(np.zeros(1, dtype=np.int64))
        elif rows is not None:
            curves = curves.rows(rows)
        self._rows = len(curves.hazards)
        self.thresholds = Thresholds(curves.default_probabilities(times), self.pool.recoveries[: self._rows], settings)

    @property
    def largest_loss(self) -> float:
        """No strike at or above this depends on the correlation."""
        recoveries = self.pool.recoveries
        if self._settings.stochastic_recovery:
            recoveries = np.minimum(recoveries, self._settings.recovery_floor)
        return float(self.pool.weights @ (1 - recoveries)) * (1 - 1e-12)

    @property
    def largest_recovery(self) -> float:
        """The same for strikes on the recovered notional."""
        return 1.0 if self.thresholds.stochastic else self.pool.recovery

    def expected_losses(self, correlation: float, question: LossQuestion, run: Run) -> LossAnswer:
        if self._only_spreads_differ and 0 < correlation < 1:
            return self._by_count(correlation, question)
        return joined(
            [
                mixture.expected_losses(self.pool, part, question, self._settings.large_pool)
                for part in self.mixtures(correlation, run)
            ]
        )

    def bumped_losses(self, correlation: float, question: LossQuestion, probabilities: Array) -> LossAnswer:
        moved = Thresholds(probabilities, self.pool.recoveries, self._settings)
        nodes, answers = self.nodes(correlation, moved), []
        for times in self.chunks(nodes, self.pool.size):
            before, after = (names.mixture(correlation, nodes, times) for names in (self.thresholds, moved))
            answers.append(mixture.bumped_losses(self.pool, before, after.probabilities, question, after.recoveries))
        return joined(answers)

    def mixtures(self, correlation: float, run: Run) -> Iterator[Mixture]:
        """The mixture, a few times at a time."""
        nodes = self.nodes(correlation)
        mixture.require_time(self._seconds(nodes), f"the exact recursion on {self.pool.size} names")
        for times in self.chunks(nodes, 1 if self._alike else self.pool.size):
            run.report(times.start / len(nodes.points))
            yield self.thresholds.mixture(correlation, nodes, times)

    def seconds(self, correlation: float) -> float:
        return self._seconds(self.nodes(correlation))

    def nodes(self, correlation: float, others: Thresholds | None = None) -> Nodes:
        """Nodes that serve these names, and `others` too."""
        thresholds = self.thresholds.all if others is None else np.hstack([self.thresholds.all, others.all])
        cheap = self._alike and others is None
        fineness = 2.0 if cheap else 1.0
        if self.thresholds.stochastic and not self._settings.large_pool:
            # Each count's loss now moves with the factor, and puts a small kink where it crosses a strike.
            fineness *= max(2.0, math.sqrt((8000 if cheap else 500) / self.pool.size))
        return factor_nodes(thresholds, correlation, self.pool.size, fineness, self._settings.large_pool)

    def chunks(self, nodes: Nodes, rows: int) -> list[slice]:
        times, count = nodes.points.shape
        if rows * count > _MOST_CELLS:
            raise Unsupported(
                f"{rows} unequal names are too many for a correlation this near to 1; give a lower one", "/market/pool"
            )
        step = max(1, _CHUNK_CELLS // (rows * count))
        return [slice(first, first + step) for first in range(0, times, step)]

    @property
    def _alike(self) -> bool:
        return self._rows == 1 and self.pool.equal_losses

    @property
    def _only_spreads_differ(self) -> bool:
        plain = not (self._settings.large_pool or self.thresholds.stochastic)
        return plain and 1 < self._rows <= _MOST_COUNTED and self.pool.equal_losses

    def _by_count(self, correlation: float, question: LossQuestion) -> LossAnswer:
        """The desk's usual case, in one pass that serves losses and recoveries alike."""
        nodes, noise, size = self.nodes(correlation), math.sqrt(1 - correlation), self.pool.size
        sides = [
            (share / size, strikes[: strikes.searchsorted(share * (1 - 1e-13))], len(strikes))
            for share, strikes in (
                (1 - self.pool.recovery, question.loss_strikes),
                (self.pool.recovery, question.recovery_strikes),
            )
        ]
        states = max((int(inside[-1] / unit) + 1 for unit, inside, _ in sides if len(inside)), default=1)
        shifts = nodes.points * (math.sqrt(correlation) / noise)
        laws, defaults = mixed_count_laws(self.thresholds.all / noise, shifts, nodes.weights, states)
        beyond, answers = 1 - np.cumsum(laws, axis=1), []
        for unit, inside, count in sides:
            answers.append(np.repeat(unit * defaults[:, None], count, axis=1))
            if len(inside):
                answers[-1][:, : len(inside)] = mixture.capped_counts(beyond, unit, inside)
        return LossAnswer(answers[0][None], answers[1][None])

    def _seconds(self, nodes: Nodes) -> float:
        cells = nodes.points.size
        if self._settings.large_pool:
            return 3e-4 + cells * (5e-8 + 3e-9 * self.thresholds.all.shape[1])
        return mixture.seconds(self.pool, cells, self._alike, self.pool.equal_losses and not self.thresholds.stochastic)


def joined(answers: list[LossAnswer]) -> LossAnswer:
    """Answers for consecutive times, as one."""
    if len(answers) == 1:
        return answers[0]
    return LossAnswer(np.hstack([a.losses for a in answers]), np.hstack([a.recoveries for a in answers]))


def _given_factor(thresholds: Array, correlation: float, points: Array) -> Array:
    if correlation == 1:
        return (points[:, None, :] < thresholds[:, :, None]).astype(float)
    noise = math.sqrt(1 - correlation)
    return normal_of_differences(thresholds / noise, points * (math.sqrt(correlation) / noise))


def _some_names(pool: LivePool, rows: Indices) -> LivePool:
    weights = pool.weights[rows]
    return replace(
        pool, weights=weights / weights.sum(), recoveries=pool.recoveries[rows], positions=pool.positions[rows]
    )
