"""A market's names under the Gaussian copula, at any correlation."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from pricing_core.errors import Unsupported
from pricing_core.losses import mixture
from pricing_core.losses.mixture import Mixture
from pricing_core.losses.model import LossAnswer, LossQuestion
from pricing_core.losses.name_changes import NameChanges
from pricing_core.losses.unequal import recursion_seconds
from pricing_core.market.pool import LivePool
from pricing_core.market.state import MarketState
from pricing_core.models.gaussian_copula.nodes import Nodes, factor_nodes
from pricing_core.models.gaussian_copula.thresholds import Thresholds
from pricing_core.models.gaussian_copula.whole_steps import whole_steps
from pricing_core.models.gaussian_copula.window import Window
from pricing_core.run import Run
from pricing_core.values import NOT_PERCENT, Array, Flag, Frozen, Indices, Recovery

Correlation = Annotated[float, Field(strict=True, ge=0, le=1), NOT_PERCENT]

_CHUNK_CELLS = 1_000_000  # conditional probabilities held at once, unless one time alone needs more
_MOST_CELLS = 30_000_000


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


@dataclass(frozen=True, eq=False)
class Moves:
    """Other default probabilities for every name, to be taken by one name at a time."""

    thresholds: list[Thresholds]
    gains: Array
    """Over the names' own, shaped (moves, live names, times)."""


class _Side:
    """The pool's loss, or its recovered notional, and the strikes that are asked of it."""

    def __init__(self, recovered: bool, strikes: Array, reached: int, quoted: Array, largest: Array | None) -> None:
        self.recovered, self.count = recovered, len(strikes)
        self.strikes = strikes[:reached]
        """Those within reach. The others take the sum's mean."""
        self.quoted = quoted
        """What each default adds at its quoted recovery."""
        self.largest = largest
        """The most that each can add, or None if no `Window` serves."""

    def question(self) -> LossQuestion:
        """For a mixture, which has its own times."""
        none = np.empty(0)
        return LossQuestion(none, none, self.strikes) if self.recovered else LossQuestion(none, self.strikes, none)

    def of(self, answer: LossAnswer | NameChanges) -> Array:
        return answer.recoveries if self.recovered else answer.losses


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
        self._probabilities = curves.default_probabilities(times)
        self.thresholds = self._thresholds_of(self._probabilities)
        self._known_means: dict[bool, Array] = {}

    @cached_property
    def largest_loss(self) -> float:
        """No strike at or above this depends on the correlation."""
        return float(self._largest_losses.sum()) * (1 - 1e-12)

    def within_reach(self, correlation: float, question: LossQuestion) -> tuple[int, int]:
        """How many loss strikes, and how many recovery strikes, can be passed at this correlation or a lower one."""
        losses, strikes = int(question.loss_strikes.searchsorted(self.largest_loss)), question.recovery_strikes
        if self.thresholds.stochastic and len(strikes):
            return losses, int(self.thresholds.recoveries_reach(self.pool.weights, correlation, strikes).sum())
        return losses, int(strikes.searchsorted(self.pool.recovery * (1 - 1e-12)))

    def expected_losses(self, correlation: float, question: LossQuestion, run: Run) -> LossAnswer:
        answers = []
        # Recoveries first: they are the dearer side, so a pool that is too large is refused before any work.
        for side in reversed(self._sides(correlation, question)):
            if not side.count:
                answers.append(np.empty((1, self._probabilities.shape[1], 0)))
                continue
            means = self._means(side)
            capped = np.empty((len(means), 0))
            if len(side.strikes):
                # These bounds keep the small errors of a lattice from giving a remote tranche a negative loss.
                capped = np.maximum.accumulate(self._capped_means(correlation, side, run), axis=1)
                capped = np.minimum(capped, means[:, None])
            answers.append(_filled(capped, means, side.count)[None])
        return LossAnswer(answers[1], answers[0])

    def moves(self, probabilities: Array) -> Moves:
        """For other default probabilities, shaped (moves, live names, times)."""
        return Moves([self._thresholds_of(move) for move in probabilities], probabilities - self._probabilities)

    def name_changes(
        self, correlation: float, question: LossQuestion, moves: Moves, weights: Array, run: Run
    ) -> NameChanges:
        """For `NameMoves`."""
        gains, found = moves.gains @ weights.T, []
        for side in self._sides(correlation, question):
            changes = np.zeros((*gains.shape, len(side.strikes)))
            if len(side.strikes):
                for part in self._changes(correlation, side, moves.thresholds, weights, run):
                    changes += part
            found.append(_filled(changes, gains * side.quoted[:, None], side.count))
        return NameChanges(*found)

    def mixtures(self, correlation: float, run: Run) -> Iterator[Mixture]:
        """The mixture, a few times at a time."""
        nodes = self.nodes(correlation)
        mixture.require_time(self._seconds(nodes.points.size), f"the exact recursion on {self.pool.size} names")
        for times in self.chunks(nodes, 1 if self._alike else self.pool.size):
            run.report(times.start / len(nodes.points))
            yield self.thresholds.at(times).mixture(correlation, nodes.at(times))

    def seconds(self, correlation: float, question: LossQuestion) -> float:
        """Roughly how long `expected_losses` takes."""
        total = 1e-4
        for side in self._sides(correlation, question):
            if len(side.strikes):
                windowed = side.largest is not None and not self._alike
                cells = self.nodes(correlation, skipping=windowed).points.size
                total += self._window_seconds(cells, side) if windowed else self._seconds(cells)
        return total

    def nodes(self, correlation: float, others: Sequence[Thresholds] = (), skipping: bool = False) -> Nodes:
        """Nodes that serve these names, and `others` too."""
        thresholds, size, large_pool = self.thresholds.all, self.pool.size, self._settings.large_pool
        if others:
            thresholds = np.hstack([thresholds, *(other.all for other in others)])
        cheap = self._alike and not others
        fineness = 2.0 if cheap else 1.0
        if self.thresholds.stochastic and not large_pool:
            # Each count's loss now moves with the factor, and puts a small kink where it crosses a strike. Many unequal
            # names blur those kinks, unless the losses move fast.
            pace = self.thresholds.pace(correlation)
            blurred = math.inf if cheap else 1.4 * max(1, (125 / size) ** 2, pace)
            fineness *= min(max(3.0, math.sqrt((8000 if cheap else 500) / size)), blurred)
        return factor_nodes(thresholds, correlation, size, fineness, large_pool, skipping)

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
        return len(self._probabilities) == 1 and self.pool.equal_losses

    @cached_property
    def _largest_losses(self) -> Array:
        return self.pool.weights * (1 - self.thresholds.floors)

    def _thresholds_of(self, probabilities: Array) -> Thresholds:
        """For default probabilities shaped (live names or 1, times)."""
        floor = self._settings.recovery_floor if self._settings.stochastic_recovery else 1.0
        return Thresholds.of(probabilities, self.pool.recoveries[: len(probabilities)], floor)

    def _sides(self, correlation: float, question: LossQuestion) -> tuple[_Side, _Side]:
        (losses, recoveries), pool = self.within_reach(correlation, question), self.pool
        smooth, recovered = 0 < correlation < 1 and not self._settings.large_pool, pool.weights - pool.losses
        fixed = smooth and not self.thresholds.stochastic
        return (
            _Side(False, question.loss_strikes, losses, pool.losses, self._largest_losses if smooth else None),
            # Stochastic recoveries rise and then fall with the factor, so their sum has no one window.
            _Side(True, question.recovery_strikes, recoveries, recovered, recovered if fixed else None),
        )

    def _means(self, side: _Side) -> Array:
        if side.recovered not in self._known_means:
            shared = len(self._probabilities) == 1
            amounts = side.quoted.sum(keepdims=True) if shared else side.quoted
            self._known_means[side.recovered] = amounts @ self._probabilities
        return self._known_means[side.recovered]

    def _capped_means(self, correlation: float, side: _Side, run: Run) -> Array:
        largest = side.largest
        if largest is None or self._alike:
            large_pool, asked = self._settings.large_pool, side.question()
            answers = (
                mixture.expected_losses(self.pool, m, asked, large_pool) for m in self.mixtures(correlation, run)
            )
            return np.concatenate([side.of(answer)[0] for answer in answers])
        names, nodes = self.thresholds.for_each_of(self.pool.size), self.nodes(correlation, skipping=True)
        work = f"the exact recursion on {self.pool.size} names"
        mixture.require_time(self._window_seconds(nodes.points.size, side), work)
        chunks = self.chunks(nodes, self.pool.size)
        if len(chunks) == 1:
            return Window(names, largest, correlation, nodes, side.strikes).capped_means()

        def part(chunk: int) -> Array:
            times = chunks[chunk]
            return Window(names.at(times), largest, correlation, nodes.at(times), side.strikes).capped_means()

        return np.concatenate(list(on_threads(part, len(chunks), run)))

    def _changes(
        self, correlation: float, side: _Side, moves: list[Thresholds], weights: Array, run: Run
    ) -> Iterator[Array]:
        """For a few times at a time."""
        size, largest = self.pool.size, side.largest
        names, nodes = self.thresholds.for_each_of(size), self.nodes(correlation, moves, skipping=largest is not None)
        cells, passes = nodes.points.size, 1 + len(moves) + math.log2(size)
        each = self._seconds(cells) if largest is None else self._window_seconds(cells, side)
        mixture.require_time(passes * each, f"risk by name on {size} names")
        chunks = self.chunks(nodes, size)

        def part(chunk: int) -> Array:
            times = chunks[chunk]
            before, after, legs = names.at(times), [move.at(times) for move in moves], weights[:, times]
            if largest is not None:
                window = Window(before, largest, correlation, nodes.at(times), side.strikes, largest.max())
                return window.changes(after, legs)
            base, *others = (each.mixture(correlation, nodes.at(times)) for each in (before, *after))
            return side.of(mixture.name_changes(self.pool, base, others, side.question(), legs))

        return on_threads(part, len(chunks), run)

    def _seconds(self, cells: int) -> float:
        if self._settings.large_pool:
            return 3e-4 + cells * (5e-8 + 3e-9 * self.thresholds.all.shape[1])
        if self._alike or not self.thresholds.stochastic:
            return mixture.seconds(self.pool, cells, self._alike)
        return mixture.seconds(self.pool, cells, False, cells / 2) + 1.5e-8 * cells * self.pool.size

    def _window_seconds(self, cells: int, side: _Side) -> float:
        """About 15 nodes of each time lie near a strike, and a range of strikes also takes all those between."""
        times, doublings = self._probabilities.shape[1], math.log2(side.strikes[-1] / side.strikes[0])
        near = 15 * times * min(len(side.strikes), 1 + doublings) + cells * min(doublings / 20, 0.5)
        effort = 1.0 if self.thresholds.stochastic else 0.3 if whole_steps(side.quoted) else 1.8
        return 6e-4 + near * recursion_seconds(self.pool.size) * effort


def on_threads(work: Callable[[int], Array], count: int, run: Run) -> Iterator[Array]:
    """`Run.map_chunks` on this machine alone: these chunks are too brief, or too large, to send to another."""
    return Run(run.simulation, run.report, run.threads).map_chunks(work, count)


def _filled(capped: Array, means: Array, count: int) -> Array:
    """`capped`, followed by `means` for the strikes that are out of reach."""
    if capped.shape[-1] == count:
        return capped
    filled = np.empty((*means.shape, count))
    filled[..., : capped.shape[-1]], filled[..., capped.shape[-1] :] = capped, means[..., None]
    return filled


def _some_names(pool: LivePool, rows: Indices) -> LivePool:
    weights = pool.weights[rows]
    return replace(
        pool, weights=weights / weights.sum(), recoveries=pool.recoveries[rows], positions=pool.positions[rows]
    )
