"""Least squares on the sketch, over the unit cube of a `Space`."""

import math
from collections.abc import Callable

import numpy as np

from pricing_core.calibration.problem import Problem
from pricing_core.models.affine_intensity.sketch import Sketch
from pricing_core.models.affine_intensity.space import Space
from pricing_core.numerics.least_squares import Descents, LevenbergMarquardt, sobol_starts
from pricing_core.run import Run
from pricing_core.values import Array

_SAMPLES = 1024
_ROUNDS = ((48, 12), (20, 25), (8, 50), (3, 150))  # descents, and the steps that each then takes
_MOST_SECONDS = 10.0  # as estimated, so that no result depends on a clock
_EXACT = 1e-8  # a mean squared error, in widths, that leaves nothing to search for


class SketchSearch:
    """The names load on the factors in `direction`. The search takes `share` of the usual effort."""

    def __init__(self, problem: Problem, space: Space, direction: Array, share: float) -> None:
        self._problem, self._space, self._direction = problem, space, direction
        axes, factors = len(space.axes), len(space.factors)
        square_roots = sum(factor.kind == "cir" for factor in space.factors)
        step = 5e-4 + 2e-4 * (factors + 3 * square_roots) + 1.5e-5 * factors * (axes + 3 * factors)
        last = max(float(legs.times[-1]) for legs in problem.quotes.layers.legs)
        in_full = sum(count * steps for count, steps in _ROUNDS) * step * (1 + min(last, 12) / 10) / 1.5
        self._effort = share * min(1.0, _MOST_SECONDS / in_full)
        self.seconds = self._effort * in_full

    def explore(self, sketch: Sketch, earlier: Array | None, prices: Callable[[Array], bool], run: Run) -> list[Array]:
        """Descend from many points, keeping fewer in each round. An `earlier` point is kept to the end.

        The search stops at the first point that fits exactly, if `prices` says that the model can price it.
        """
        solver, axes = self._solver(sketch, np.zeros(1)), len(self._space.axes)
        samples = sobol_starts(axes, 16 * math.ceil(self._effort * _SAMPLES / 16))
        batches = (solver.residuals(x, np.zeros(16, dtype=np.int64)) for x in samples.reshape(-1, 16, axes))
        scores = np.concatenate([np.square(batch).sum(axis=1) for batch in batches])
        # One descent at a time, since the sketch is quickest on points that differ from the first in one factor.
        descents = [Descents.starting_at(samples[k]) for k in np.argsort(scores)[: _ROUNDS[0][0]]]
        kept = [] if earlier is None else [Descents.starting_at(earlier)]
        exact = _EXACT * float(np.sum((self._problem.objective.smooth_scales * self._problem.quotes.widths) ** 2))
        for number, (count, steps) in enumerate(_ROUNDS):
            starts, reached = kept + descents[: math.ceil(count * math.sqrt(self._effort))], list[Descents]()
            for start in starts:
                run.report((number + len(reached) / len(starts)) / len(_ROUNDS))
                reached.append(descent := solver.descend(start, math.ceil(steps * math.sqrt(self._effort))))
                if descent.costs[0] < exact and number < len(_ROUNDS) - 1 and prices(descent.points[0]):
                    return [descent.points[0]]
            kept, descents = reached[: len(kept)], sorted(reached[len(kept) :], key=lambda each: each.costs[0])
        return [descent.points[0] for descent in kept + descents]

    def errors(self, sketch: Sketch, x: Array) -> Array:
        """The sketch's errors at one point."""
        return np.asarray(self._sketched(sketch, x[None])[0][0])

    def descend(self, sketch: Sketch, x: Array, gap: Array) -> Array:
        """The best point near `x`, with `gap` added to the sketch's errors."""
        steps = math.ceil(30 * self._effort)
        return np.asarray(self._solver(sketch, gap).descend(Descents.starting_at(x), steps).points[0])

    def _solver(self, sketch: Sketch, gap: Array) -> LevenbergMarquardt:
        scales = self._problem.objective.smooth_scales

        def residuals(x: Array, _: object) -> Array:
            errors, penalties = self._sketched(sketch, x)
            return np.hstack([scales * (errors + gap), penalties])

        return LevenbergMarquardt(residuals)

    def _sketched(self, sketch: Sketch, x: Array) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            return sketch.errors(self._space.many_factors(x).scaled(self._direction), len(x))
