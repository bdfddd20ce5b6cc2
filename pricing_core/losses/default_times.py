"""Models that can simulate when each name defaults."""

import math
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from pricing_core.losses.simulation import Chunk
from pricing_core.market.state import MarketState
from pricing_core.numerics.random import stream
from pricing_core.run import Run
from pricing_core.values import Array, Indices

_CHUNK_CELLS = 2**20  # paths by names
_LEAST_WIDTH = 1024  # a sampler may hold a fine grid for each path, so its chunks are kept short

Sampler = Callable[[Chunk], NDArray[np.floating[Any]]]
"""From a chunk to its default times in years, shaped (paths, live names). A survivor's is infinite.

The paths are equally likely, and depend on nothing but the chunk.
"""


@runtime_checkable
class DefaultTimes(Protocol):
    """A model with a joint distribution of the names' default times."""

    def default_time_sampler(self, market: MarketState, years: float) -> Sampler:
        """For defaults up to `years` from now. Raises `Unsupported` for settings that have no default times."""


def generator(chunk: Chunk) -> np.random.Generator:
    """The random numbers of one chunk, for a sampler that needs no kernel."""
    return np.random.default_rng(int(chunk.key))


def sampled(sampler: Sampler, names: int, run: Run) -> Iterator[Array]:
    """The default times of `run.simulation`'s paths, a chunk at a time."""
    paths, size = run.simulation.paths, max(2, _CHUNK_CELLS // max(names, _LEAST_WIDTH))
    for number, first in enumerate(range(0, paths, size)):
        run.report(first / paths)
        chunk = Chunk(0, min(size, paths - first), stream(run.simulation.seed, number))
        yield np.asarray(sampler(chunk), dtype=float)


def time_grid(years: float, knots: Array | None = None, per_year: int = 16) -> Array:
    """Ascending times up to `years`, at least `per_year` to a year, with any `knots` among them.

    >>> time_grid(1.0, np.array([0.25, 3.0]), per_year=2).tolist()
    [0.25, 0.625, 1.0]
    """
    inner = np.empty(0) if knots is None else np.unique(knots[(knots > 0) & (knots < years - 1e-9)])
    edges = [0.0, *inner.tolist(), years]
    return np.concatenate(
        [np.linspace(start, end, math.ceil((end - start) * per_year) + 1)[1:] for start, end in pairwise(edges)]
    )


def first_crossings(times: Array, probabilities: Array, nodes: Indices, uniforms: Array) -> Array:
    """Default times for names that are independent given a factor, with a flat hazard rate between `times`.

    Args:
        times: Positive and ascending.
        probabilities: Of default by each time given the factor's node, shaped (times, names or 1, nodes).
        nodes: Each path's node.
        uniforms: Shaped (paths, names). A name defaults when its probability reaches its number.

    >>> first_crossings(np.array([2.0]), np.full((1, 1, 1), 0.75), np.array([0]), np.array([[0.5, 0.9]])).tolist()
    [[1.0, inf]]
    """
    hazards = -np.log1p(-np.minimum(probabilities, 1 - 1e-16))

    def cumulative(steps: Indices, paths: Indices, names: Indices) -> Array:
        return np.asarray(hazards[steps, np.minimum(names, hazards.shape[1] - 1), nodes[paths]])

    return crossing_times(times, cumulative, hazards[-1].T[nodes], -np.log1p(-uniforms))


def crossing_times(
    times: Array, cumulative: Callable[[Indices, Indices, Indices], Array], final: Array, thresholds: Array
) -> Array:
    """When each name's cumulative hazard, linear between `times` and zero today, reaches its threshold.

    Args:
        times: Positive and ascending.
        cumulative: From matching lists of places in `times`, paths and names, to the cumulative hazards there.
        final: The cumulative hazards at the last time, shaped (paths, names or 1).
        thresholds: Shaped (paths, names).

    Returns:
        The times, shaped like `thresholds`, and infinite where the threshold is not reached.
    """
    paths, names = np.nonzero(final > thresholds)
    levels = thresholds[paths, names]
    below, above = np.full(len(paths), -1), np.full(len(paths), len(times) - 1)
    for _ in range(len(times).bit_length()):
        middle = (below + above + 1) // 2
        reached = cumulative(middle, paths, names) > levels
        below, above = np.where(reached | (middle == above), below, middle), np.where(reached, middle, above)
    start = np.where(below < 0, 0.0, cumulative(np.maximum(below, 0), paths, names))
    share = (levels - start) / np.maximum(cumulative(above, paths, names) - start, 1e-300)
    edges = np.append(0.0, times)
    crossings = np.full(thresholds.shape, np.inf)
    crossings[paths, names] = edges[above] + np.clip(share, 0, 1) * np.diff(edges)[above]
    return crossings
