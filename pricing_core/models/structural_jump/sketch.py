"""What the calibration measures at a point: the quotes, from the model or from a quick sketch, and its curve's shape.

The sketch simulates to a few dates, in one batch. Between those dates, a tranche's expected loss is taken to move in
line with the pool's, which is known exactly.
"""

import math

import numpy as np
from scipy.special import exprel

from pricing_core.calibration.objectives import Objective
from pricing_core.calibration.problem import Problem
from pricing_core.losses.model import LossAnswer
from pricing_core.losses.simulation import Chunk, capped_sums, running_totals
from pricing_core.models.structural_jump.first_passage import Inversion
from pricing_core.models.structural_jump.model import StructuralJump
from pricing_core.models.structural_jump.paths import grid
from pricing_core.numerics.random import MOST_SOBOL_POINTS, stream
from pricing_core.run import Run, Simulation
from pricing_core.values import Array, Indices

_STEPS = 5  # about this many to the last maturity
_SPREAD_FLOOR_BP = 0.05
_GUARDS = np.array([[3.0, 3.0, 1.0], [10.0, 3.0, 1.0], [3.0, 1.25, 0.01], [10.0, 1.25, 0.01]])
"""A horizon, the factor by which the firm's default rate may differ there from the index curve's, and the cost of a
further factor of e, in typical tranche quotes. The light guards only choose among fits that are about as close."""


class Sketch:
    """A point's *levels* are nearly linear in the parameters: the quotes, with spreads by their logarithms.

    With `guard_curve`, they go on with the logs of the firm's cumulative hazard over the index curve's, at those of
    `_GUARDS` that no index quote is near. Beyond their allowances these count as errors, so `objective` covers them.
    With `long_steps` the paths step straight from date to date, which is quicker but misjudges the dependence a little.
    """

    def __init__(self, problem: Problem, guard_curve: bool, long_steps: bool) -> None:
        self._market, self._quotes = market, quotes = problem.market, problem.quotes
        maturities = np.array([legs.schedule.maturity for legs in quotes.layers.legs])
        self._times = np.unique(np.concatenate([block.question.times for block in quotes.layers.blocks()]))
        self.years, self.steps = float(self._times[-1]), len(grid(self._times)[0])
        """The span of the model's own grid, and its size."""
        self._dates = _long_steps(self._times, maturities[quotes.is_tranche])
        self._longest_step = math.inf if long_steps else None
        quoted = maturities[~quotes.is_tranche & (problem.objective.scales > 0)]
        far = np.abs(_GUARDS[:, :1] - quoted).min(axis=1, initial=np.inf) > 1
        guarded, factors, self._costs = _GUARDS[far & guard_curve].T
        self._allowances = np.log(factors)
        self._hazards = market.curves.cumulative(guarded)[0] + 1e-9 if len(guarded) else guarded
        self._curve = Inversion.at(np.concatenate([self._times, guarded]), terms=96)

        objective = problem.objective
        sizes = np.abs(objective.scales * quotes.quoted)[quotes.is_tranche]
        guards = self._costs * np.median(sizes)
        self.objective = Objective(objective.name, np.append(objective.scales, guards), objective.norm)

    def rough(self, model: StructuralJump, simulation: Simulation) -> Array:
        """The levels by the sketch."""
        pool, dates = self._market.pool, self._times[self._dates]
        defaults = self._default_probabilities(model)
        lost, recovered = np.stack([pool.losses, pool.weights - pool.losses]) @ defaults[:, : len(self._times)]
        paths = model.paths(self._market, dates, longest_step=self._longest_step)
        count = math.ceil(simulation.paths / MOST_SOBOL_POINTS)
        chunks = [paths(Chunk(0, simulation.paths // count, stream(simulation.seed, k))) for k in range(count)]
        losses = np.concatenate([running_totals(chunk, pool.losses, len(dates)) for chunk in chunks])
        weights = _controlled(np.concatenate([chunk.weights for chunk in chunks]), losses, lost[self._dates])
        answers, growing = [], np.append(0.0, np.maximum.accumulate(lost) + 1e-12 * self._times)
        for block in self._quotes.layers.blocks():
            rows, question = self._times.searchsorted(block.question.times), block.question
            capped = np.pad(capped_sums(losses, weights, question.loss_strikes), ((1, 0), (0, 0)))
            between = [np.interp(growing[rows + 1], growing[np.append(0, self._dates + 1)], each) for each in capped.T]
            recoveries = np.minimum(recovered[rows, None], question.recovery_strikes)
            answers.append(LossAnswer(np.column_stack(between)[None], recoveries[None]))
        return self._levels(self._quotes.errors(answers) + self._quotes.quoted, defaults)

    def exact(self, model: StructuralJump, run: Run) -> tuple[Array, Array]:
        """The levels by the model itself, and the standard errors of their `errors`."""
        quotes, noise = self._quotes.model_quotes(model, run)
        return self._levels(quotes, self._default_probabilities(model)), np.pad(noise, (0, len(self._hazards)))

    def errors(self, levels: Array) -> Array:
        """Model less market in each quote's own unit, and then how far the curve lies beyond its guards."""
        own, curve = np.split(levels, [len(self._quotes.quoted)])
        quotes = np.where(self._quotes.in_bp, np.exp(np.minimum(own, 20)) - _SPREAD_FLOOR_BP, own)
        return np.append(quotes - self._quotes.quoted, np.maximum(np.abs(curve) - self._allowances, 0))

    def linearised(self, levels: Array) -> tuple[Array, Array, Array]:
        """`errors` as straight lines: their values before the guards' allowances, their rates, and those allowances.

        A spread's line is the chord to its quote, so a step that matches the quote on the line matches it in truth.
        """
        count, quoted = len(self._quotes.quoted), self._quotes.quoted
        size = np.abs(quoted) + _SPREAD_FLOOR_BP
        rates = np.where(self._quotes.in_bp, size * exprel(np.minimum(levels[:count], 20) - np.log(size)), 1)
        misses = np.append(self.errors(levels)[:count], levels[count:])
        return misses, np.append(rates, np.ones(len(self._costs))), np.append(np.zeros(count), self._allowances)

    def distance(self, levels: Array) -> float:
        """By relative errors, which say more about the shape of the losses than the objective does far from a fit."""
        quoted, misses = self._quotes.quoted, self.errors(levels)
        relative = levels[: len(quoted)] - np.log(np.abs(quoted) + _SPREAD_FLOOR_BP)
        misses[: len(quoted)] = np.where(self._quotes.in_bp, relative, misses[: len(quoted)] / 5)
        misses[len(quoted) :] *= self._costs
        return float(np.abs(misses[self.objective.scales > 0]).sum())

    def _default_probabilities(self, model: StructuralJump) -> Array:
        distinct, rows = np.unique(model.marginals(self._market), axis=0, return_inverse=True)
        return np.clip(self._curve(distinct), 0, 1 - 1e-12)[rows.ravel()]

    def _levels(self, quotes: Array, defaults: Array) -> Array:
        curve = np.log(1e-9 - np.log1p(-defaults[0, len(self._times) :])) - np.log(self._hazards)
        return np.append(np.where(self._quotes.in_bp, np.log(np.abs(quotes) + _SPREAD_FLOOR_BP), quotes), curve)


def _long_steps(times: Array, maturities: Array) -> Indices:
    """Places among `times`: the maturities, the last time, and even steps between them."""
    ends = np.unique(np.append(maturities, times[-1]))
    steps = [
        np.linspace(start, end, max(1, round(_STEPS * (end - start) / ends[-1])) + 1)[1:]
        for start, end in zip(np.append(0.0, ends[:-1]), ends, strict=True)
    ]
    return np.unique(np.abs(times[:, None] - np.concatenate(steps)).argmin(axis=0))


def _controlled(weights: Array, losses: Array, means: Array) -> Array:
    """Weights that add up to one, and are moved as little as will give the pool's losses their exact `means`."""
    weights = weights / weights.sum()
    centred = losses - weights @ losses
    slopes = np.linalg.lstsq((centred.T * weights) @ centred, means - weights @ losses, rcond=1e-6)[0]
    return np.asarray(weights * np.maximum(1 + centred @ slopes, 0))
