"""What simulated models share: the plan of chunks and batches, and the sums that turn paths into answers.

A model supplies `simulate(chunk) -> Defaults`. Batches are independent, so anything may be done within a chunk to cut
its variance (strata, Sobol points, weights) and the standard errors stay honest.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pricing_core.losses.correlation import default_correlation
from pricing_core.losses.model import BasketAnswer, Distribution, LossAnswer, LossQuestion
from pricing_core.market.pool import LivePool
from pricing_core.numerics.jit import kernel
from pricing_core.numerics.random import MOST_SOBOL_POINTS, stream
from pricing_core.run import Run, Simulation
from pricing_core.values import Array, Indices

BATCHES = 64
_MOST_CELLS = 2**20  # paths by names, or by times, in one chunk
_LOSS_BINS = 2000  # in the distribution of a pool whose names' losses differ


@dataclass(frozen=True)
class Chunk:
    batch: int
    paths: int
    key: np.uint64
    """Its random stream, which follows from the seed and the chunk's number."""


@dataclass(frozen=True, eq=False)
class Defaults:
    """The paths of one chunk."""

    periods: NDArray[np.float32]
    """Contiguous, shaped (paths, names). The whole part is the index of the first asked time by which the name has
    defaulted, and at least the number of times (infinity will do) for a survivor. The fraction, which may be zero,
    orders the defaults within a period."""
    weights: Array
    """Each path's likelihood ratio: ones for plain paths. Sums are divided by their batch's total weight."""


Simulate = Callable[[Chunk], Defaults]


class Plan:
    """A simulation's paths as batches of equal size (to within a path), each cut into the same number of chunks.

    `width` is the number of cells that one path takes in memory, or a larger number to make chunks shorter.
    """

    def __init__(self, simulation: Simulation, width: int) -> None:
        self._simulation = simulation
        self.batches = min(BATCHES, simulation.paths // 4)
        most = min(MOST_SOBOL_POINTS, max(2, _MOST_CELLS // width))
        self.chunks = self.batches * math.ceil(math.ceil(simulation.paths / self.batches) / most)

    def chunk(self, number: int) -> Chunk:
        paths, spare = divmod(self._simulation.paths, self.chunks)
        return Chunk(number % self.batches, paths + (number < spare), stream(self._simulation.seed, number))


def batch_means(
    run: Run, width: int, sums: Callable[[Chunk], tuple[float, list[Array]]], pooled: bool = False
) -> list[Array]:
    """The means of whatever `sums` adds up over a chunk's paths, after their total weight.

    Each mean gains a leading axis of batches, of length one if `pooled`.
    """
    plan = Plan(run.simulation, width)

    def work(number: int) -> Array:
        weight, parts = sums(plan.chunk(number))
        # The shapes travel with the numbers, since a chunk may be worked on another machine.
        header = [weight, len(parts), *(size for part in parts for size in (part.ndim, *part.shape))]
        return np.concatenate([header, *(part.ravel() for part in parts)])

    rows = 1 if pooled else plan.batches
    weights, totals = np.zeros(rows), list[Array]()
    for number, result in enumerate(run.map_chunks(work, plan.chunks)):
        parts = _unpacked(result)
        totals = totals or [np.zeros((rows, *part.shape)) for part in parts]
        weights[number % rows] += result[0]
        for total, part in zip(totals, parts, strict=True):
            total[number % rows] += part
    for total in totals:
        total /= weights.reshape(-1, *[1] * (total.ndim - 1))
    return totals


def loss_answer(
    pool: LivePool,
    question: LossQuestion,
    simulate: Simulate,
    run: Run,
    width: int | None = None,
    expected_loss: Array | None = None,
) -> LossAnswer:
    """`expected_loss`, the pool's exact expected loss at the question's times, serves as a control variate."""
    times = len(question.times)
    strikes = np.append(question.loss_strikes, 1.0)
    recovered = pool.weights - pool.losses

    def sums(chunk: Chunk) -> tuple[float, list[Array]]:
        defaults = simulate(chunk)
        losses = running_totals(defaults, pool.losses, times)
        if not len(question.recovery_strikes):
            recoveries = losses[:0]
        elif np.ptp(pool.recoveries) == 0:
            recoveries = losses * (pool.recovery / (1 - pool.recovery))
        else:
            recoveries = running_totals(defaults, recovered, times)
        return defaults.weights.sum(), [
            capped_sums(losses, defaults.weights, strikes),
            capped_sums(recoveries, defaults.weights, question.recovery_strikes),
        ]

    losses, recoveries = batch_means(run, max(width or pool.size, times), sums)
    if expected_loss is not None:
        dates = np.unique([times // 3, 2 * times // 3, times - 1])
        apply_controls([losses, recoveries], losses[:, dates, -1], expected_loss[dates])
    return LossAnswer(losses[:, :, :-1], recoveries)


def basket_answer(
    recoveries: Array, ranks: Indices, times: int, simulate: Simulate, run: Run, width: int | None = None
) -> BasketAnswer:
    """`simulate` yields the basket's names alone. Names that default at once share their average recovery."""
    severities, places = 1 - recoveries, np.array(ranks, dtype=np.int64) - 1

    def sums(chunk: Chunk) -> tuple[float, list[Array]]:
        defaults = simulate(chunk)
        order = np.argsort(defaults.periods, axis=1)
        events = np.zeros((2, times, len(places)))
        _rank_events(defaults.periods, order, defaults.weights, severities, places, events)
        return defaults.weights.sum(), list(events.cumsum(axis=1))

    triggered, paid = batch_means(run, max(width or len(recoveries), 1), sums)
    return BasketAnswer(triggered, paid)


def loss_distributions(
    pool: LivePool, times: int, simulate: Simulate, run: Run, width: int | None = None
) -> list[Distribution]:
    """Losses are exact where names are equal, and otherwise the mean of each of many narrow bins."""
    bins = min(pool.size, 10 * _LOSS_BINS) if pool.equal_losses else _LOSS_BINS
    edges = (np.arange(bins) + 0.5) * pool.losses.sum() / bins
    if not pool.equal_losses:
        edges[0] = min(edges[0], pool.losses.min() / 2)

    def sums(chunk: Chunk) -> tuple[float, list[Array]]:
        defaults = simulate(chunk)
        histogram = _histogram(running_totals(defaults, pool.losses, times), defaults.weights, edges)
        squares = defaults.weights @ running_totals(defaults, np.ones(pool.size), times) ** 2
        paths, names = np.nonzero(defaults.periods < times)
        cells = defaults.periods[paths, names].astype(np.int64) * pool.size + names
        by_name = np.bincount(cells, defaults.weights[paths], times * pool.size).reshape(times, pool.size)
        return defaults.weights.sum(), [histogram, squares, by_name.cumsum(axis=0)]

    histograms, squares, by_name = (means[0] for means in batch_means(run, max(width or pool.size, times), sums, True))
    distributions = []
    for histogram, square, probabilities in zip(histograms, squares, by_name, strict=True):
        mass, moment = histogram[histogram[:, 0] > 0].T
        variance = square / pool.size**2 - probabilities.mean() ** 2
        distributions.append(Distribution(moment / mass, mass, default_correlation(variance, probabilities, pool.size)))
    return distributions


def running_totals(defaults: Defaults, amounts: Array, times: int) -> Array:
    """The sum of the defaulted names' `amounts`, shaped (paths, times)."""
    totals = np.zeros((len(defaults.periods), times))
    _accumulate(defaults.periods, np.array(amounts, dtype=float), totals)
    return totals


def capped_sums(levels: Array, weights: Array, strikes: Array) -> Array:
    """The weighted sum over paths of min(level, strike), shaped (times, strikes), at a cost that adds the two sizes.

    `levels` is shaped (paths, times) and never negative, and `strikes` ascend.
    """
    histogram = _histogram(levels, weights, strikes)
    above = np.cumsum(histogram[:, :0:-1, 0], axis=1)[:, ::-1]
    return np.cumsum(histogram[:, :-1, 1], axis=1) + strikes * above


def apply_controls(estimates: list[Array], controls: Array, means: Array) -> None:
    """Regress batches of `estimates`, in place, on `controls` (batches, count) whose true `means` are known.

    The new mean is an average of the old batches with weights that are never negative, and the same for every cell. So
    whatever holds on each path (losses grow, tranches add up) still holds. Controls that some batch has not seen at
    all are too far from normal to regress on, and are left out.
    """
    batches = len(controls)
    usable = (controls.min(axis=0) > 0) & (controls.std(axis=0) > 1e-7 * means)
    if batches < BATCHES or not usable.any():
        return
    scale = controls[:, usable].std(axis=0)
    errors = (controls[:, usable] - means[usable]) / scale
    centred = errors - errors.mean(axis=0)
    slopes = np.linalg.pinv(centred, rcond=1e-3)
    shifts = errors.mean(axis=0) @ slopes
    strength = 1 / max(1.0, batches * shifts.max())
    # The residuals have lost degrees of freedom, and the slopes' own error adds to that of the mean.
    widening = math.sqrt((batches - 1) / (batches - 1 - len(slopes)) * (1 + batches * strength**2 * shifts @ shifts))
    for estimate in estimates:
        cells = estimate.reshape(batches, -1)
        mean = cells.mean(axis=0)
        cells -= mean
        adjusted = mean - strength * (shifts @ cells)
        cells -= strength * centred @ (slopes @ cells)
        cells *= widening
        cells += adjusted


def _unpacked(result: Array) -> list[Array]:
    shapes, at = [], 2
    for _ in range(int(result[1])):
        end = at + 1 + int(result[at])
        shapes.append(tuple(int(size) for size in result[at + 1 : end]))
        at = end
    parts = []
    for shape in shapes:
        parts.append(result[at : at + math.prod(shape)].reshape(shape))
        at += math.prod(shape)
    return parts


def _histogram(levels: Array, weights: Array, edges: Array) -> Array:
    """The weight, and the weighted level, between edges: shaped (times, edges + 1, 2)."""
    histogram = np.zeros((levels.shape[1], len(edges) + 1, 2))
    _fill_histogram(np.ascontiguousarray(levels), weights, np.array(edges, dtype=float), histogram)
    return histogram


@kernel
def _accumulate(periods: NDArray[np.float32], amounts: Array, totals: Array) -> None:
    times, defaulted = totals.shape[1], np.empty(periods.shape[1] + 1, np.uint32)
    for path in range(periods.shape[0]):
        # The defaults are listed first, with no branch for the processor to guess.
        row, count = periods[path], np.uint64(0)
        for name in range(len(row)):
            defaulted[count] = name
            count += np.uint64(row[name] < np.float32(times))
        for name in defaulted[:count]:
            totals[path, np.uint32(row[name])] += amounts[name]
        total = 0.0
        for time in range(times):
            total += totals[path, time]
            totals[path, time] = total


@kernel
def _fill_histogram(levels: Array, weights: Array, edges: Array, histogram: Array) -> None:
    for path in range(levels.shape[0]):
        weight, last, low = weights[path], -1.0, 0
        for time in range(levels.shape[1]):
            level = levels[path, time]
            if level != last:
                low, high, last = 0, len(edges), level
                while low < high:
                    middle = (low + high) >> 1
                    if edges[middle] < level:
                        low = middle + 1
                    else:
                        high = middle
            histogram[time, low, 0] += weight
            histogram[time, low, 1] += weight * level


@kernel
def _rank_events(
    periods: NDArray[np.float32], order: Indices, weights: Array, severities: Array, places: Indices, events: Array
) -> None:
    names = periods.shape[1]
    for path in range(periods.shape[0]):
        end, severity = 0, 0.0
        for column in range(len(places)):
            first = places[column]
            when = periods[path, order[path, first]]
            if not when < events.shape[1]:
                break
            if first >= end:
                while first > 0 and periods[path, order[path, first - 1]] == when:
                    first -= 1
                end, severity = first, 0.0
                while end < names and periods[path, order[path, end]] == when:
                    severity += severities[order[path, end]]
                    end += 1
                severity /= end - first
            events[0, int(when), column] += weights[path]
            events[1, int(when), column] += weights[path] * severity
