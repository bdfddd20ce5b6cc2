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
from pricing_core.models.gaussian_copula.window import Window, has_unit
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
        counts = self.within_reach(correlation, question)
        asked = _lowest(question, counts)
        if not any(counts):
            found = [np.empty((len(question.times), 0))] * 2
        elif self._alike or not self._has_window(correlation, asked):
            parts = [
                mixture.expected_losses(self.pool, part, asked, self._settings.large_pool)
                for part in self.mixtures(correlation, run)
            ]
            found = [np.vstack([p.losses[0] for p in parts]), np.vstack([p.recoveries[0] for p in parts])]
        else:
            found = self._by_window(correlation, asked, run)
        means, sizes = self._means, (len(question.loss_strikes), len(question.recovery_strikes))
        return LossAnswer(*(_completed(*side)[None] for side in zip(found, means, sizes, strict=True)))

    def moves(self, probabilities: Array) -> Moves:
        """For other default probabilities, shaped (moves, live names, times)."""
        return Moves([self._thresholds_of(move) for move in probabilities], probabilities - self._probabilities)

    def name_changes(
        self, correlation: float, question: LossQuestion, moves: Moves, weights: Array, run: Run
    ) -> NameChanges:
        """For `NameMoves`."""
        counts, pool = self.within_reach(correlation, question), self.pool
        asked, gains = _lowest(question, counts), moves.gains @ weights.T
        found = [np.zeros((*gains.shape, count)) for count in counts]
        if any(counts):
            names, moved = self.thresholds.for_each_of(pool.size), moves.thresholds
            windowed = self._has_window(correlation, asked)
            nodes = self.nodes(correlation, moved, skipping=windowed)
            mixture.require_time(self._name_passes(len(moved)) * self.seconds(correlation, asked), "risk by name")
            for times in self.chunks(nodes, pool.size):
                run.report(times.start / len(question.times))
                before, after, part = names.at(times), [move.at(times) for move in moved], nodes.at(times)
                if windowed:
                    for total, largest, strikes in zip(found, self._largest, _sides(asked), strict=True):
                        if len(strikes):
                            window = Window(before, largest, correlation, part, strikes, largest.max())
                            total += window.changes(after, weights[:, times])
                else:
                    base, *others = (each.mixture(correlation, part) for each in (before, *after))
                    changes = mixture.name_changes(pool, base, others, asked, weights[:, times])
                    found = [found[0] + changes.losses, found[1] + changes.recoveries]
        sides = zip(found, (pool.losses, pool.weights - pool.losses), _sides(question), strict=True)
        return NameChanges(*(_filled(part, gains * amounts[:, None], len(strikes)) for part, amounts, strikes in sides))

    def mixtures(self, correlation: float, run: Run) -> Iterator[Mixture]:
        """The mixture, a few times at a time."""
        nodes = self.nodes(correlation)
        mixture.require_time(self._seconds(nodes.points.size), f"the exact recursion on {self.pool.size} names")
        for times in self.chunks(nodes, 1 if self._alike else self.pool.size):
            run.report(times.start / len(nodes.points))
            yield self.thresholds.at(times).mixture(correlation, nodes.at(times))

    def seconds(self, correlation: float, question: LossQuestion) -> float:
        """Roughly how long `expected_losses` takes."""
        asked = _lowest(question, self.within_reach(correlation, question))
        strikes = [side for side in _sides(asked) if len(side)]
        if not strikes:
            return 1e-4
        windowed = self._has_window(correlation, asked) and not self._alike
        cells = self.nodes(correlation, skipping=windowed).points.size
        return self._window_seconds(cells, strikes) if windowed else self._seconds(cells)

    def nodes(self, correlation: float, others: Sequence[Thresholds] = (), skipping: bool = False) -> Nodes:
        """Nodes that serve these names, and `others` too."""
        thresholds, size, large_pool = self.thresholds.all, self.pool.size, self._settings.large_pool
        if others:
            thresholds = np.hstack([thresholds, *(other.all for other in others)])
        cheap = self._alike and not others
        fineness = 2.0 if cheap else 1.0
        if self.thresholds.stochastic and not large_pool:
            # Each count's loss now moves with the factor, and puts a small kink where it crosses a strike. Many unequal
            # names blur those kinks.
            blurred = math.inf if cheap else max(1.4, 1.4 * (125 / size) ** 0.75, 10 * correlation - 8)
            fineness *= min(max(2.0, math.sqrt((8000 if cheap else 500) / size)), blurred)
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

    @property
    def _largest(self) -> tuple[Array, Array]:
        """The most that each name can lose, and what it recovers if that is fixed."""
        return self._largest_losses, self.pool.weights - self.pool.losses

    @cached_property
    def _means(self) -> list[Array]:
        """The expected loss and recovered notional at each time."""
        sides, shared = (self.pool.losses, self.pool.weights - self.pool.losses), len(self._probabilities) == 1
        return [(amounts.sum(keepdims=True) if shared else amounts) @ self._probabilities for amounts in sides]

    def _thresholds_of(self, probabilities: Array) -> Thresholds:
        """For default probabilities shaped (live names or 1, times)."""
        floor = self._settings.recovery_floor if self._settings.stochastic_recovery else 1.0
        return Thresholds.of(probabilities, self.pool.recoveries[: len(probabilities)], floor)

    def _has_window(self, correlation: float, asked: LossQuestion) -> bool:
        """Stochastic recoveries rise and then fall with the factor, so their sum has no one window."""
        turning = self.thresholds.stochastic and len(asked.recovery_strikes) > 0
        return 0 < correlation < 1 and not (self._settings.large_pool or turning)

    def _by_window(self, correlation: float, asked: LossQuestion, run: Run) -> list[Array]:
        names, nodes = self.thresholds.for_each_of(self.pool.size), self.nodes(correlation, skipping=True)
        estimate = self._window_seconds(nodes.points.size, [side for side in _sides(asked) if len(side)])
        mixture.require_time(estimate, f"the exact recursion on {self.pool.size} names")
        chunks = self.chunks(nodes, self.pool.size)

        def capped_means(chunk: int) -> Array:
            part = names.at(chunks[chunk]) if len(chunks) > 1 else names
            return np.concatenate(
                [
                    Window(part, largest, correlation, nodes.at(chunks[chunk]), strikes).capped_means()
                    for largest, strikes in zip(self._largest, _sides(asked), strict=True)
                    if len(strikes)
                ],
                axis=1,
            )

        capped = np.concatenate(list(on_threads(capped_means, len(chunks), run)))
        return [capped[:, : len(asked.loss_strikes)], capped[:, len(asked.loss_strikes) :]]

    def _seconds(self, cells: int) -> float:
        if self._settings.large_pool:
            return 3e-4 + cells * (5e-8 + 3e-9 * self.thresholds.all.shape[1])
        if self._alike or not self.thresholds.stochastic:
            return mixture.seconds(self.pool, cells, self._alike)
        return mixture.seconds(self.pool, cells, False, cells) + 1.5e-8 * cells * self.pool.size

    def _window_seconds(self, cells: int, sides: Sequence[Array]) -> float:
        """About 15 nodes of each time lie near a strike, and a range of strikes also takes all those between."""
        times, size, near = self._probabilities.shape[1], self.pool.size, 0.0
        for strikes in sides:
            doublings = math.log2(strikes[-1] / strikes[0])
            near += 15 * times * min(len(strikes), 1 + doublings) + cells * min(doublings / 20, 0.5)
        effort = 1.0 if self.thresholds.stochastic else 0.3 if has_unit(self._largest_losses) else 1.8
        return 6e-4 + near * recursion_seconds(size) * effort

    def _name_passes(self, moves: int) -> float:
        return 1 + moves + math.log2(self.pool.size)


def on_threads(work: Callable[[int], Array], count: int, run: Run) -> Iterator[Array]:
    """`Run.map_chunks` on this machine alone: these chunks are too brief, or too large, to send to another."""
    return Run(run.simulation, run.report, run.threads).map_chunks(work, count)


def _sides(question: LossQuestion) -> tuple[Array, Array]:
    return question.loss_strikes, question.recovery_strikes


def _lowest(question: LossQuestion, counts: tuple[int, int]) -> LossQuestion:
    return LossQuestion(question.times, question.loss_strikes[: counts[0]], question.recovery_strikes[: counts[1]])


def _completed(capped: Array, means: Array, count: int) -> Array:
    """The bounds keep the small errors of a lattice from giving a remote tranche a negative loss."""
    return _filled(np.minimum(np.maximum.accumulate(capped, axis=1), means[:, None]), means, count)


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
