"""Fitting a model that is slow to price, by searching a quick surrogate that is corrected onto it."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from pricing_core.calibration.objectives import Objective
from pricing_core.calibration.search import Axis, Effort, Found, Point, fractions_of, point_at, search
from pricing_core.errors import PricingError
from pricing_core.numerics.least_squares import Descents, LevenbergMarquardt
from pricing_core.run import Run
from pricing_core.values import Array

Descend = Callable[[Point, Array, Run], Point]
"""From a point, and a gap to add to the surrogate's errors, to the best point near it."""


def local_search(
    surrogate: Callable[[Point], Array], axes: Sequence[Axis], objective: Objective, steps: int, difference: float
) -> Descend:
    """The usual `descend` of `refine`: at most `steps` steps of the general search, with this finite difference."""
    effort = Effort(final_steps=steps, difference=difference).local()

    def descend(start: Point, gap: Array, run: Run) -> Point:
        return search(lambda point: surrogate(point) + gap, axes, objective, run, [start], effort).point

    return descend


def damped_search(
    surrogate: Callable[[Point], Array],
    axes: Sequence[Axis],
    objective: Objective,
    steps: int,
    difference: float,
    enough: float = 0.0,
) -> Descend:
    """A `descend` by Levenberg-Marquardt, which is the quicker along the valleys that spare parameters leave.

    It stops below a score of `enough`. For a norm other than squares, the general search has the last word.
    """
    scales, finish = objective.smooth_scales, local_search(surrogate, axes, objective, steps, difference)

    def descend(start: Point, gap: Array, run: Run) -> Point:
        def residuals(x: Array) -> Array:
            try:
                return scales * (surrogate(point_at(axes, x)) + gap)
            except PricingError:
                return np.full(len(scales), np.nan)

        squares = objective.norm == "squares"
        solver = LevenbergMarquardt(
            lambda points, _: np.array([residuals(x) for x in points]),
            difference=difference,
            tolerance=1e-3,
            exact=enough if squares else enough**2 / len(scales),
        )
        report = run.part(0, 1 if squares else 0.5).report
        point = point_at(axes, solver.descend(Descents.starting_at(fractions_of(axes, start)), steps, report).points[0])
        if squares:
            return point
        return finish(min(point, start, key=lambda each: objective.score(surrogate(each) + gap)), gap, run.part(0.5, 1))

    return descend


def refine(
    exact: Callable[[Point, Run], Array],
    surrogate: Callable[[Point], Array],
    descend: Descend,
    start: Point,
    objective: Objective,
    run: Run,
    *,
    rounds: int,
    tolerance: float,
    enough: float = 0.0,
) -> Found:
    """Improve a point for the exact model, pricing it at most `rounds + 1` times.

    Each round adds the gap between the model's errors and the surrogate's to the surrogate, descends that, and prices
    the point reached. The rounds go on from a point that turns out worse, since its gap is nearer to the answer's.

    Args:
        exact: The model's errors at a point. A refusal at `start` is raised, and a later one ends the rounds.
        surrogate: The quick approximation of those errors.
        descend: The search on the corrected surrogate.
        start: Usually the best point of the surrogate alone.
        objective: What is minimised.
        run: For progress. `exact` gets parts of it, so its simulation settings apply.
        rounds: The most corrections.
        tolerance: A gain of less than this share of the score is not worth another pricing.
        enough: A score below this leaves nothing to search for.

    Returns:
        The best point that was priced exactly. It has converged if the surrogate promised no gain worth having, or
        the last round moved the score by less than five times the tolerance.
    """

    def part(number: int) -> Run:
        return run.part(number / (2 * rounds + 1), (number + 1) / (2 * rounds + 1))

    def score_of(errors: Array) -> float:
        return objective.score(errors) if np.isfinite(errors).all() else math.inf

    point, errors = start, exact(start, part(0))
    priced, converged = [(score_of(errors), start)], False
    for number in range(rounds):
        if priced[-1][0] < enough:
            break
        score, gap = priced[-1][0], np.nan_to_num(errors - surrogate(point), posinf=0.0, neginf=0.0)
        try:
            point = descend(point, gap, part(2 * number + 1))
            if score_of(surrogate(point) + gap) >= (1 - tolerance) * score:
                converged = True
                break
            errors = exact(point, part(2 * number + 2))
        except PricingError:
            converged = False
            break
        priced.append((score_of(errors), point))
        converged = abs(priced[-1][0] - score) <= 5 * tolerance * score
    score, point = min(priced, key=lambda entry: entry[0])
    return Found(point, score, converged or score < enough, len(priced))
