"""The fitted process: its parameters, and the distributions of the default count that they define."""

import functools
import itertools
import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from pricing_core.models.implied_loss import entropy, prior
from pricing_core.values import Array, Frozen, Real, Recovery, Whole

MAX_SIZE = 400
MAX_PERIODS = 220

Dispersion = Annotated[Real, Field(ge=0.1, le=4, description="The scale of the prior's log frailty.")]
TailDof = Annotated[Real, Field(ge=1, le=100, description="The degrees of freedom of the prior's log frailty.")]
Skew = Annotated[
    Real, Field(ge=0.1, le=10, description="The width of the lower half of the prior's log frailty, over the upper.")
]
RecoveryDecay = Annotated[
    Real, Field(ge=0, le=1000, description="With a share d of the pool in default, recovery is R exp(-decay d).")
]


class Process(Frozen):
    """A prior chain on the number of defaults, and its tilt."""

    pool_size: Annotated[Whole, Field(ge=1, le=MAX_SIZE)]
    """The number of live names at the fit."""
    recovery: Recovery
    """Their average recovery at the fit."""
    recovery_decay: RecoveryDecay = 0.0
    dispersion: Dispersion
    tail_dof: TailDof
    skew: Skew = 1.0
    times: Annotated[tuple[Annotated[Real, Field(ge=1e-4, le=41)], ...], Field(min_length=1, max_length=MAX_PERIODS)]
    """The ends of the chain's periods, in years."""
    prior_hazards: tuple[Annotated[Real, Field(ge=0, le=1e4)], ...]
    """The prior's hazard rate in each period, before the frailty."""
    catastrophe_rates: tuple[Annotated[Real, Field(ge=0, le=100)], ...] = ()
    """The prior's rate, in each period, of all names defaulting at once."""
    strikes: Annotated[tuple[Annotated[Real, Field(gt=0, le=1)], ...], Field(max_length=401)] = ()
    """The strikes that `tilts` refers to, as shares of the live pool."""
    tilts: tuple[tuple[Annotated[Real, Field(ge=-1e15, le=1e15)], ...], ...] = ()
    """A row for each period: the log weight of min(loss, strike) for each strike, then of min(recovered, 1 - strike)
    for a strike of zero and each strike. No rows leave the prior as it is."""
    intensity_scale: Annotated[Real, Field(ge=1e-3, le=1e3)] = 1.0
    """Multiplies the odds of further defaults in each period. Risk moves it."""
    new_defaults: Annotated[Whole, Field(ge=0, le=MAX_SIZE)] = 0
    """Defaults since the fit, from which the chain starts."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if any(later <= earlier for earlier, later in itertools.pairwise(self.times)):
            raise ValueError("times must ascend")
        given = (self.prior_hazards, self.catastrophe_rates or self.times, self.tilts or self.times)
        if any(len(entries) != len(self.times) for entries in given):
            raise ValueError("prior_hazards, catastrophe_rates and tilts need an entry for each of times")
        if any(len(row) != 2 * len(self.strikes) + 1 for row in self.tilts):
            raise ValueError("each row of tilts needs twice as many entries as there are strikes, and one more")
        if self.new_defaults >= self.pool_size:
            raise ValueError("new_defaults must be less than pool_size")
        return self

    def counts(self, times: Array) -> Array:
        """The distribution of further defaults at each time. A period's defaults come at a random moment in it."""
        extra = max(0, math.ceil(4 * (times[-1] - self.times[-1]) - 1e-9))
        grid = np.concatenate([[0], self.times, self.times[-1] + 0.25 * np.arange(1, extra + 1)])
        counts = _distributions(self, extra)
        return interpolation(times, grid) @ counts

    def log_prior(self, extra: int = 0) -> Array:
        """The prior's log transition probabilities, in each period and in `extra` quarters after the last."""
        lengths = np.append(np.diff(self.times, prepend=0), [0.25] * extra)
        hazards, catastrophes = (
            np.cumsum(lengths * np.pad(rates or [0.0] * len(self.times), (0, extra), mode="edge"))
            for rates in (self.prior_hazards, self.catastrophe_rates)
        )
        frailty = prior.frailty_weights(self.dispersion, self.tail_dof, self.skew)
        return prior.log_transitions(self.pool_size, frailty, hazards, catastrophes)

    def losses(self, recovery: float) -> Array:
        """The live pool's loss after each number of further defaults."""
        levels = loss_levels(self.pool_size, recovery, self.recovery_decay)[self.new_defaults :]
        return (levels - levels[0]) * self.pool_size / (self.pool_size - self.new_defaults)


def loss_levels(size: int, recovery: float, decay: float) -> Array:
    return np.concatenate([[0], np.cumsum(1 - recovery * np.exp(-decay * np.arange(size) / size))]) / size


def features(levels: Array, strikes: Array) -> Array:
    """What `tilts` weights, shaped (features, counts)."""
    recovered = np.linspace(0, 1, len(levels)) - levels
    return np.vstack([np.minimum(levels, strikes[:, None]), np.minimum(recovered, 1 - np.append(0, strikes)[:, None])])


def interpolation(times: Array, grid: Array) -> Array:
    """The matrix that interpolates linearly from `grid` to `times`."""
    return np.column_stack([np.interp(times, grid, unit) for unit in np.eye(len(grid))])


@functools.lru_cache(maxsize=32)
def _distributions(process: Process, extra: int) -> Array:
    """At time zero, the end of each period, and `extra` quarters more in which the prior runs on."""
    size, start = process.pool_size, process.new_defaults
    log_prior = process.log_prior(extra)
    potentials = np.zeros((len(log_prior), size + 1))
    if process.tilts:
        levels = loss_levels(size, process.recovery, process.recovery_decay)
        potentials[: len(process.times)] = np.array(process.tilts) @ features(levels, np.array(process.strikes))
    transitions = entropy.tilted(log_prior, potentials)[0]
    # Scaling a burst's odds by a power of its full size, as for independent defaults, would let the tail take over.
    bursts = np.maximum(np.arange(size + 1) - np.arange(size + 1)[:, None], 0)
    transitions *= process.intensity_scale ** np.log2(1 + bursts)
    transitions /= transitions.sum(axis=2, keepdims=True)
    return np.vstack([np.eye(size + 1)[start], entropy.marginals(transitions, start)])[:, start:]
