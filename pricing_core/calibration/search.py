"""A bounded search from many starts, for any objective."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from pricing_core.calibration.linear_step import linear_step
from pricing_core.calibration.objectives import Objective
from pricing_core.calibration.problem import Fitted, Problem
from pricing_core.errors import NoSolution, PricingError
from pricing_core.losses.model import Model
from pricing_core.numerics.least_squares import sobol_starts
from pricing_core.run import Run
from pricing_core.values import Array

Point = dict[str, float]

_REFUSED = 1e12  # every scaled error at a point that the model refuses


@dataclass(frozen=True)
class Axis:
    """The range of one free parameter, searched evenly or evenly in its logarithm."""

    name: str
    low: float
    high: float
    log: bool = False

    def at(self, fraction: float) -> float:
        """The value this far along the axis, from 0 to 1."""
        if self.log:
            return min(self.high, float(self.low * (self.high / self.low) ** fraction))
        return min(self.high, float(self.low + (self.high - self.low) * fraction))

    def fraction(self, value: float) -> float:
        """How far along the axis a value lies, or the nearer end if it is outside."""
        value = min(max(value, self.low), self.high)
        if self.log:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)


def point_at(axes: Sequence[Axis], fractions: Array) -> Point:
    """The values at a place in the unit cube."""
    return {axis.name: axis.at(fraction) for axis, fraction in zip(axes, fractions.tolist(), strict=True)}


def fractions_of(axes: Sequence[Axis], point: Mapping[str, float]) -> Array:
    """The place in the unit cube that is nearest to a point."""
    return np.array([axis.fraction(point[axis.name]) for axis in axes])


@dataclass(frozen=True)
class Effort:
    """`samples` Sobol points are tried, the best `starts` descended briefly, and the best `finalists` to the end."""

    samples: int = 128
    starts: int = 12
    finalists: int = 3
    brief_steps: int = 12
    final_steps: int = 100
    difference: float = 1e-6
    """The step of finite differences, as a fraction of an axis. A simulation needs a much larger one."""

    def local(self) -> "Effort":
        """The effort of one descent from the best guess, with no samples."""
        return replace(self, samples=0, starts=0, finalists=1, brief_steps=1)


@dataclass(frozen=True)
class Found:
    """Where a search ended, and whether it had come to rest there."""

    point: Point
    score: float
    converged: bool
    evaluations: int


def nothing_prices() -> NoSolution:
    """The refusal of a search that found no point at which every quote has a finite value."""
    return NoSolution(
        "no parameters in the search range price all of these quotes; hold fewer parameters, or leave out a doubtful "
        "quote with maturities or a weight of zero",
        "/model",
    )


def fit_fields(problem: Problem, model: type[Model], axes: Sequence[Axis], effort: Effort | None = None) -> Fitted:
    """Calibrate a model whose free parameters are plain fields, one to an axis."""
    free = [axis for axis in axes if axis.name not in problem.fixed]
    guesses = [] if problem.start is None else [{axis.name: getattr(problem.start, axis.name) for axis in free}]

    def build(point: Point) -> Model:
        return model.model_validate({**problem.fixed, **point})

    effort = effort or Effort()
    effort = effort.local() if problem.local and guesses else effort
    found = search(lambda point: problem.errors(build(point)), free, problem.objective, problem.run, guesses, effort)
    return Fitted(build(found.point), found.converged, {"evaluations": found.evaluations})


def search(
    errors: Callable[[Point], Array],
    axes: Sequence[Axis],
    objective: Objective,
    run: Run,
    guesses: Sequence[Mapping[str, Any]] = (),
    effort: Effort | None = None,
) -> Found:
    """Minimise the objective of `errors(point)`, which may raise `PricingError` where a point is not feasible.

    Every guess is descended from, beside the best samples.
    """
    effort = effort or Effort()
    if not axes:
        return Found({}, objective.score(errors({})), True, 1)
    landscape = _Landscape(errors, axes, objective, run, effort.difference)
    samples = sobol_starts(len(axes), effort.samples)
    scores = []
    for number, sample in enumerate(samples):
        landscape.done = 0.2 * number / len(samples)
        scores.append(landscape.smooth_score(sample))
    usable = [guess for guess in guesses if all(guess.get(axis.name) is not None for axis in axes)]
    starts = [fractions_of(axes, guess) for guess in usable]
    starts = [start for start in starts if math.isfinite(landscape.smooth_score(start))]
    starts += [samples[k] for k in np.argsort(scores)[: effort.starts] if math.isfinite(scores[k])]
    if not starts:
        raise landscape.refusal or nothing_prices()

    descended = []
    for number, start in enumerate(starts):
        landscape.done = 0.2 + 0.5 * number / len(starts)
        descended.append(landscape.least_squares(start, effort.brief_steps)[0])
    finished = []
    for number, start in enumerate(sorted(descended, key=landscape.smooth_score)[: effort.finalists]):
        landscape.done = 0.7 + 0.3 * number / effort.finalists
        x, converged = landscape.least_squares(start, effort.final_steps)
        if objective.norm != "squares":
            # A local search starts near this norm's best point, which least squares may have led away from.
            x = x if effort.samples else min(x, start, key=landscape.score)
            x, converged = landscape.linear_programmes(x, effort.final_steps)
        finished.append((landscape.score(x), converged, x))
    score, _, x = min(finished, key=lambda entry: entry[0])
    converged = any(entry[1] and entry[0] <= score * (1 + 1e-4) + 1e-12 for entry in finished)
    return Found(point_at(axes, x), score, converged, landscape.evaluations)


class _Landscape:
    """The quotes' errors over the unit cube."""

    def __init__(
        self, errors: Callable[[Point], Array], axes: Sequence[Axis], objective: Objective, run: Run, difference: float
    ) -> None:
        self._errors, self._axes, self._objective = errors, axes, objective
        self._run, self._difference = run, difference
        self._smooth = objective.smooth_scales
        self._seen: dict[bytes, Array | None] = {}
        self.done = 0.0
        self.refusal: PricingError | None = None

    @property
    def evaluations(self) -> int:
        return len(self._seen)

    def score(self, x: Array) -> float:
        errors = self._at(x)
        return math.inf if errors is None else self._objective.score(errors)

    def smooth_score(self, x: Array) -> float:
        errors = self._at(x)
        return math.inf if errors is None else float(np.sum((self._smooth * errors) ** 2))

    def least_squares(self, start: Array, steps: int) -> tuple[Array, bool]:
        def residuals(x: Array) -> Array:
            errors = self._at(x)
            return np.full(len(self._smooth), _REFUSED) if errors is None else self._smooth * errors

        def jacobian(x: Array) -> Array:
            return self._smooth[:, None] * self._jacobian(x)

        with np.errstate(all="ignore"):
            result = least_squares(
                residuals,
                start,
                jac=jacobian,
                bounds=(0, 1),
                max_nfev=steps,
                ftol=1e-9,
                xtol=max(1e-10, self._difference**2),
            )
        return min((result.x, start), key=self.smooth_score), result.status > 0

    def linear_programmes(self, x: Array, steps: int) -> tuple[Array, bool]:
        """Descend a sum or a maximum of absolute errors by its linearisations, within a trust region."""
        radius, score = 0.02, self.score(x)
        for _ in range(steps):
            jacobian = self._jacobian(x)
            errors = self._at(x)
            assert errors is not None
            step, promised = self._best_step(x, errors, jacobian, radius)
            if score - promised <= 1e-7 * score + 1e-12 or radius < max(1e-9, self._difference**2):
                return x, True
            trial = np.clip(x + step, 0, 1)
            reached = self._at(trial)
            if reached is not None and score - self.score(trial) < 0.5 * (score - promised):
                # Curvature has pushed the step off the quotes that it matched; step again with that allowed for.
                corrected = self._best_step(x, reached - jacobian @ step, jacobian, radius)[0]
                trial = min(trial, np.clip(x + corrected, 0, 1), key=self.score)
            gain = (score - self.score(trial)) / (score - promised)
            if gain > 0:
                x, score = trial, self.score(trial)
            radius = min(2 * radius, 0.25) if gain > 0.6 else radius if gain > 0.2 else float(np.abs(step).max()) / 3
        return x, False

    def _best_step(self, x: Array, errors: Array, jacobian: Array, radius: float) -> tuple[Array, float]:
        step = linear_step(self._objective, errors, jacobian, np.maximum(-radius, -x), np.minimum(radius, 1 - x))
        return step, self._objective.score(errors + jacobian @ step)

    def _jacobian(self, x: Array) -> Array:
        """Forward differences, or backward ones at a bound or at the edge of what is feasible."""
        base, jacobian = self._at(x), np.zeros((len(self._smooth), len(x)))
        for axis in range(len(x)):
            for step in (self._difference, -self._difference):
                moved = x.copy()
                moved[axis] += step
                errors = self._at(moved) if 0 <= moved[axis] <= 1 else None
                if base is not None and errors is not None:
                    jacobian[:, axis] = (errors - base) / step
                    break
        return jacobian

    def _at(self, x: Array) -> Array | None:
        key = x.tobytes()
        if key not in self._seen:
            self._run.report(self.done)
            try:
                errors = self._errors(point_at(self._axes, x))
                self._seen[key] = errors if np.isfinite(errors).all() else None
            except PricingError as refusal:
                self._seen[key], self.refusal = None, refusal
        return self._seen[key]
