"""Default times from the mimicking Markov chain of Giesecke et al. (2010), simulated by thinning.

In each state the chain's intensity is the model's, averaged over the paths that are in that state, so the two have one
distribution at every date. A state is the number of defaults where the names have one intensity, and otherwise the set
of defaulted names. Rates are tabulated on a fine grid of times, and are linear between its points.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pricing_core.errors import Unsupported
from pricing_core.losses.simulation import Chunk
from pricing_core.models.affine_intensity import contour
from pricing_core.models.affine_intensity.marginals import Marginals
from pricing_core.models.affine_intensity.quadrature import rule_for
from pricing_core.numerics import recursion
from pricing_core.numerics.jit import kernel
from pricing_core.numerics.random import substream, uniform
from pricing_core.values import Array

MOST_EQUAL_NAMES = 1000
MOST_UNEQUAL_NAMES = 10

_STEPS = 400
_UNSEEN = 1e-12  # the probability of a state, below which its rate is rounding noise
_HIGHEST_RATE = 1e8
_MOST_UNDONE = 1e-5  # expected defaults that negative rates may take back, before the parameters are refused


@dataclass(frozen=True, eq=False)
class Chain:
    names: int
    grid: Array
    """Times from zero."""
    common: Array
    """The factors' mean sum in each state, shaped (states, grid)."""
    loadings: Array
    """For each name, or one for all of them, and then the states are counts."""
    own: Array
    """The idiosyncratic intensities within each step, shaped (steps, loadings)."""
    ceilings: Array
    """The integral of a step function that is never below the state's total rate, shaped (states, grid)."""

    def default_times(self, chunk: Chunk, marks: Array | None = None) -> NDArray[np.float32]:
        """Shaped (paths, names), infinite for a survivor. In years, or on a scale that has `marks` on the grid."""
        times = np.full((chunk.paths, self.names), np.inf, dtype=np.float32)
        marks = self.grid if marks is None else marks
        _thin(chunk.key, self.grid, marks, self.common, self.loadings, self.own, self.ceilings, times)
        return times


def check_size(names: int, one_intensity: bool) -> None:
    most, kind = (MOST_EQUAL_NAMES, "equal") if one_intensity else (MOST_UNEQUAL_NAMES, "unequal")
    if names > most:
        message = f"the mimicking chain follows at most {most} names of {kind} spreads, not {names}; use factor_paths"
        raise Unsupported(message, "/model/parameters/method")


def mimicking_chain(marginals: Marginals, names: int, times: Array) -> Chain:
    """The chain of `names` names up to the last of `times`, which its grid includes."""
    check_size(names, len(marginals.loadings) == 1)
    grid = np.union1d(times, times[-1] * np.linspace(0, 1, _STEPS + 1) ** 2)
    if marginals.curves is not None:
        grid = np.union1d(grid, marginals.curves.knots[marginals.curves.knots < times[-1]])
    if (clock := marginals.factors.clock) is not None:  # the rates jump at its knots, so each is bracketed closely
        knots = clock.knots[:-1][clock.knots[:-1] < times[-1]]
        grid = np.union1d(grid, np.minimum(np.outer(knots, [1 - 2e-4, 1 + 2e-4]), times[-1]))
    grid = grid[np.diff(grid, append=np.inf) > 1e-9]
    cumulative = np.vstack([np.zeros(len(marginals.loadings)), marginals.idiosyncratic(grid[1:])[0]])
    own = np.diff(cumulative, axis=0) / np.diff(grid)[:, None]
    if len(marginals.loadings) == 1:
        alive = np.arange(names, -1, -1.0)[:, None]
        masses, flows = _by_count(marginals, names, grid[1:], cumulative[1:, 0])
    else:
        alive = 1.0 - (np.arange(2**names)[:, None] >> np.arange(names) & 1)
        masses, flows = _by_name(marginals, alive, grid[1:], cumulative[1:])
    exposures = alive @ marginals.loadings
    undone = np.cumsum(np.maximum(-flows * exposures, 0) * np.diff(grid)[:, None], axis=0).sum(axis=1)
    if undone[-1] > _MOST_UNDONE:
        raise contour.negative_intensity(float(grid[1 + np.argmax(undone > _MOST_UNDONE)]))
    common = np.clip(flows / np.maximum(masses, _UNSEEN), 0, _HIGHEST_RATE).T
    common = np.hstack([common[:, :1], common])
    highest = exposures[:, None] * np.maximum(common[:, :-1], common[:, 1:]) + alive @ own.T
    ceilings = np.pad(np.cumsum(highest * np.diff(grid), axis=1), ((0, 0), (1, 0)))
    return Chain(names, grid, *map(np.ascontiguousarray, (common, marginals.loadings, own, ceilings)))


def _by_count(marginals: Marginals, names: int, times: Array, own: Array) -> tuple[Array, Array]:
    """Each count's probability, and the mean of the factors' sum on that event, shaped (times, counts)."""
    factors, loading, counts = marginals.factors, marginals.loadings[0], np.arange(names + 1.0)
    if marginals.curves is None:
        rates = loading * counts[:0:-1]
        masses = contour.probabilities(contour.death_tails(factors, rates, times))
        onward = contour.slope(lambda t: contour.death_tails(factors, rates, t), times)
    else:
        rule = rule_for(marginals.loadings, names)
        defaulted = -np.expm1(-loading * rule.nodes - own[:, None])
        masses, changes = (
            recursion.binomial_masses(weights, defaulted, np.ones(defaulted.shape), names, counts)
            for weights in (rule.weights(factors, times), contour.slope(lambda t: rule.weights(factors, t), times))
        )
        onward = np.cumsum(changes[:, :0:-1], axis=1)[:, ::-1]
    return masses, np.pad(onward / (counts[:0:-1] * (loading or math.inf)), ((0, 0), (0, 1)))


def _by_name(marginals: Marginals, alive: Array, times: Array, own: Array) -> tuple[Array, Array]:
    """The same for each set of defaulted names: equations 12 and 13 of the thesis, summed one name at a time."""
    exposures, spared = alive @ marginals.loadings, np.exp(-own @ alive.T)
    falls = -contour.slope(lambda t: contour.survival(marginals.factors, exposures, t), times)
    masses = spared * contour.survival(marginals.factors, exposures, times)
    flows = spared * falls / np.where(exposures > 0, exposures, np.inf)
    for name in range(alive.shape[1]):
        for table in (masses, flows):
            halves = table.reshape(len(times), -1, 2, 2**name)
            halves[:, :, 1] -= halves[:, :, 0]
    return masses, flows


@kernel
def _thin(
    key: np.uint64,
    grid: Array,
    marks: Array,
    common: Array,
    loadings: Array,
    own: Array,
    ceilings: Array,
    times: NDArray[np.float32],
) -> None:
    """Propose times at the ceiling's rate, and keep each with the probability rate / ceiling."""
    names, last = times.shape[1], len(grid) - 1
    for path in range(len(times)):
        stream, draws, state, step, fraction = substream(key, path), 0, 0, 0, 0.0
        while True:
            level = (1 - fraction) * ceilings[state, step] + fraction * ceilings[state, step + 1]
            level -= math.log(uniform(stream, draws))
            if level >= ceilings[state, last]:
                break
            end = last
            while end - step > 1:
                middle = (step + end) >> 1
                if ceilings[state, middle] <= level:
                    step = middle
                else:
                    end = middle
            height = ceilings[state, end] - ceilings[state, step]
            fraction = (level - ceilings[state, step]) / height
            factor = (1 - fraction) * common[state, step] + fraction * common[state, end]
            # One uniform both accepts the time and, within the rate, picks the name.
            pick, chosen = uniform(stream, draws + 1) * height / (grid[end] - grid[step]), -1
            draws += 2
            if len(loadings) > 1:
                for name in range(names):
                    if not state >> name & 1:
                        pick -= loadings[name] * factor + own[step, name]
                        if pick < 0:
                            chosen, state = name, state | 1 << name
                            break
            elif pick < (names - state) * (loadings[0] * factor + own[step, 0]):
                state += 1
                while chosen < 0 or times[path, chosen] < math.inf:
                    chosen = int(uniform(stream, draws) * names)
                    draws += 1
            if chosen >= 0:
                times[path, chosen] = (1 - fraction) * marks[step] + fraction * marks[end]
