"""The search for the smoothest factor that has every quote between bid and ask.

A point holds the logs of each period's slopes, `stress_growth`, `recovery_fall`, and the logs of any adjustments to the
index's curve. Its cost is the sum of the squared errors in widths, its roughness, and a wall just inside each band.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from pricing_core.calibration.problem import Problem
from pricing_core.market.hazard import HazardCurves
from pricing_core.models.implied_factor.factor import KNOTS, Factor
from pricing_core.models.implied_factor.model import CurveAdjustment, FactorPeriod, ImpliedFactor
from pricing_core.models.implied_factor.sketch import Candidate, Sketch
from pricing_core.numerics.least_squares import Descents, LevenbergMarquardt
from pricing_core.run import Run
from pricing_core.values import Array, Indices

_USUAL_SLOPE, _USUAL_GROWTH, _USUAL_FALL = 0.7, 0.3, 0.25
_LOG_SLOPES = (-4.0, 3.8)
# What a unit of each kind of roughness costs, as an error in widths.
_BEND, _TILT, _LEVEL, _BETWEEN_PERIODS = 0.2, 0.1, 0.04, 0.2
_GROWTH, _FALL, _ADJUSTMENT = 6.0, 1.5, 0.5
_INDEX_WEIGHT = 2.0  # keeps an adjusted curve near the index's mid
_WALL_AT, _WALL_SLOPE = 0.49, 80.0
_REACH = 1.5  # from an error of more widths than this, the wall would contort a fit and still not bring it in

_DIFFERENCE = 1e-6
_ROUNDS, _STEPS, _TOLERANCE = 8, 40, 1e-4
_AGREED, _LINEAR = 1e-3, 0.05  # in widths: how near the model must come to the sketch, and to one step's promise


@dataclass(frozen=True, eq=False)
class Outcome:
    model: ImpliedFactor
    errors: Array
    """In widths, and zero for the quotes that the search could not or need not move."""
    converged: bool = True

    @property
    def worst(self) -> float:
        return float(np.abs(self.errors).max())


class Search:
    """With `adjusting`, the index's hazard rate moves too: in each third of its first maturity, then between quotes."""

    def __init__(self, problem: Problem, adjusting: bool) -> None:
        self._quotes = quotes = problem.quotes
        years = np.array([legs.schedule.maturity for legs in quotes.layers.legs])
        self._weights = np.sqrt(problem.objective.weights) * np.where(quotes.is_tranche, 1, _INDEX_WEIGHT * adjusting)
        self._ends = np.unique(years[quotes.is_tranche])
        self._adjusted = np.unique(years[~quotes.is_tranche & adjusting])
        self._adjusted = np.union1d(np.outer(self._adjusted[:1], [1 / 3, 2 / 3]), self._adjusted)
        self._sketch = Sketch(quotes, self._ends)

        growth, fall = (problem.fixed.get(name) for name in ("stress_growth", "recovery_fall"))
        self._low = self._point(_LOG_SLOPES[0], growth or 0, fall or 0, -5)
        self._high = self._point(_LOG_SLOPES[1], 1 if growth is None else growth, 1 if fall is None else fall, 5)
        usual = self._point(math.log(_USUAL_SLOPE), _USUAL_GROWTH, _USUAL_FALL, 0)
        self._usual, self._roughness = np.clip(usual, self._low, self._high), self._roughness_matrix()

    def run(self, start: ImpliedFactor | None, run: Run) -> Outcome:
        """From `start`, or else from the smoothest factor of all."""
        point = self._usual if start is None else self._point_of(start)
        outcome = self._priced(point)
        if start is None or outcome.worst > _REACH:
            point, outcome = self._settle(point, 0.0, run.part(0, 0.6))
            if not _WALL_AT < outcome.worst <= _REACH:
                return outcome
        return self._settle(point, _WALL_SLOPE, run.part(0.6, 1))[1]

    def step(self, start: ImpliedFactor) -> Outcome | None:
        """One Gauss-Newton step, or None if the market has moved too far for that.

        It is linear in a small move of the quotes, where a search that stops at a tolerance would add noise to risk.
        """
        point = self._point_of(start)
        wall = _WALL_SLOPE * (self._priced(point).worst <= _REACH)
        errors, slopes = self._linearised(point)

        def residuals(points: Array, _: Indices) -> Array:
            return self._residuals(points, errors + (points - point) @ slopes, wall)

        solver = LevenbergMarquardt(residuals, difference=1e-8, low=self._low, high=self._high, tolerance=1e-12)
        reached = solver.descend(Descents.starting_at(point, 1e-4), _STEPS).points[0]
        outcome = self._priced(reached)
        return outcome if self._gap(outcome, errors + (reached - point) @ slopes) < _LINEAR else None

    def _settle(self, point: Array, wall: float, run: Run) -> tuple[Array, Outcome]:
        """Descend the sketch and match it to the model, in turns, until the two agree where the descent ends.

        That point moves smoothly with the quotes. The best point priced on the way would not.
        """

        def residuals(points: Array, _: Indices) -> Array:
            errors = np.vstack([self._sketch.errors([self._candidate(each)]) for each in points])
            return self._residuals(points, errors, wall)

        def jacobian(points: Array, _: Indices) -> tuple[Array, Array]:
            errors, slopes = self._linearised(points[0])
            walled = wall * np.sign(errors) * (np.abs(errors) > _WALL_AT) * (self._weights > 0)
            stacked = np.hstack([slopes * self._weights, slopes * walled, self._roughness.T])
            return self._residuals(points, errors[None], wall), stacked[None]

        solver = LevenbergMarquardt(residuals, jacobian, low=self._low, high=self._high, tolerance=_TOLERANCE)
        damping = 0.1
        for number in range(_ROUNDS):
            progress = run.part(1 - 0.5**number, 1 - 0.5 ** (number + 1)).report
            descent = solver.descend(Descents.starting_at(point, damping), _STEPS, progress)
            point, damping = descent.points[0], min(float(descent.dampings[0]), damping)
            promised = self._sketch.errors([self._candidate(point)])[0]
            outcome = self._priced(point)
            if descent.at_rest[0] and self._gap(outcome, promised) < _AGREED:
                return point, outcome
        return point, replace(outcome, converged=False)

    def _residuals(self, points: Array, errors: Array, wall: float) -> Array:
        beyond = wall * np.maximum(np.abs(errors) - _WALL_AT, 0) * (self._weights > 0)
        return np.hstack([errors * self._weights, beyond, (points - self._usual) @ self._roughness.T])

    def _linearised(self, point: Array) -> tuple[Array, Array]:
        """The sketch's errors, and their slopes with a row for each axis."""
        near = point + _DIFFERENCE * np.eye(len(point) + 1, len(point), -1)
        errors = self._sketch.errors([self._candidate(each) for each in near])
        return errors[0], (errors[1:] - errors[0]) / _DIFFERENCE

    def _gap(self, outcome: Outcome, promised: Array) -> float:
        return float(np.abs(outcome.errors - promised)[self._weights > 0].max()) / max(1, outcome.worst)

    def _priced(self, point: Array) -> Outcome:
        factor, adjustment = candidate = self._candidate(point)
        periods = zip(self._ends.tolist(), np.exp(factor.log_slopes).tolist(), strict=True)
        pieces = [] if adjustment is None else np.column_stack([adjustment.knots, adjustment.hazards[0]]).tolist()
        model = ImpliedFactor(
            periods=tuple(FactorPeriod(until_years=end, slopes=tuple(slopes)) for end, slopes in periods),
            stress_growth=factor.growth,
            recovery_fall=factor.recovery_fall,
            curve_adjustments=tuple(CurveAdjustment(until_years=end, factor=by) for end, by in pieces) or None,
        )
        errors = self._sketch.match(self._quotes.layers.values(model, Run()), candidate)
        return Outcome(model, errors * (self._weights > 0))

    def _candidate(self, point: Array) -> Candidate:
        count = len(self._ends) * len(KNOTS)
        factor = Factor(point[:count].reshape(-1, len(KNOTS)), float(point[count]), float(point[count + 1]))
        return factor, HazardCurves(self._adjusted, np.exp(point[None, count + 2 :])) if len(self._adjusted) else None

    def _point(self, log_slopes: Array | float, growth: float, fall: float, log_factors: Array | float) -> Array:
        slopes = np.broadcast_to(log_slopes, (len(self._ends), len(KNOTS))).ravel()
        return np.concatenate([slopes, [growth, fall], np.broadcast_to(log_factors, len(self._adjusted))])

    def _point_of(self, model: ImpliedFactor) -> Array:
        """Each of this search's periods takes what the model has in its middle."""

        def nearest(ends: list[float], own: Array) -> Indices:
            return np.searchsorted(ends[:-1], own - np.diff(own, prepend=0) / 2)

        slopes = model.factor.log_slopes[nearest([period.until_years for period in model.periods], self._ends)]
        pieces = model.curve_adjustments or (CurveAdjustment(until_years=1, factor=1),)
        factors = np.log([p.factor for p in pieces])[nearest([p.until_years for p in pieces], self._adjusted)]
        return np.clip(self._point(slopes, model.stress_growth, model.recovery_fall, factors), self._low, self._high)

    def _roughness_matrix(self) -> Array:
        """A square matrix that takes a point's distance from the usual one to residuals."""
        axes, count = np.eye(len(self._low)), len(self._ends) * len(KNOTS)
        slopes, adjustments = axes[:count].reshape(len(self._ends), len(KNOTS), -1), axes[count + 2 :]
        each = slopes / math.sqrt(len(self._ends))
        terms = (
            *(_BEND * np.diff(each, 2, axis=1), _TILT * np.diff(each, axis=1), _LEVEL * each),
            *(_BETWEEN_PERIODS * np.diff(slopes, axis=0), _GROWTH * axes[count], _FALL * axes[count + 1]),
            *(_ADJUSTMENT * adjustments, _ADJUSTMENT * np.diff(adjustments, axis=0)),
        )
        return np.asarray(np.linalg.qr(np.vstack([term.reshape(-1, len(axes)) for term in terms]), mode="r"))
