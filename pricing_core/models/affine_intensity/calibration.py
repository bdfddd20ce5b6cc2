"""Calibration from no starting point: many descents on a sketch of the quotes, then the best few on exact prices."""

import math
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field
from scipy.stats import qmc

from pricing_core.calibration.problem import Fitted, Problem
from pricing_core.calibration.search import Effort, search
from pricing_core.errors import NoSolution, PricingError, Unsupported
from pricing_core.losses.model import Model
from pricing_core.models.affine_intensity.descent import Descent, Landscape
from pricing_core.models.affine_intensity.margins import pool_hazard
from pricing_core.models.affine_intensity.parameters import DEFAULT_LOADING_HORIZON, AffineSettings
from pricing_core.models.affine_intensity.sketch import Sketch
from pricing_core.models.affine_intensity.space import Space
from pricing_core.values import Array, Frozen, Real

_SAMPLES = 1024
_ROUNDS = ((48, 12), (20, 25), (8, 50), (3, 150))  # descents, and the steps that each then takes
_CORRECTIONS = 4
_SKETCH_SECONDS, _POLISH_SECONDS, _MOST_SECONDS = 10.0, 6.0, 600.0  # as estimated, so that no result depends on a clock
_EXACT = 1e-8  # a mean squared error, in widths, that leaves nothing to search for


class AffineOptions(Frozen):
    """Options of an `affine_intensity` calibration."""

    index_weight: Annotated[Real, Field(ge=0, le=1e6)] = 0.15
    """Under `bid_ask`, where tranches have widths of their own: the weight of an index quote that has none."""


def check(model: type[Model], problem: Problem) -> None:
    problem.require_tranche_quotes(1)
    fitter = _Fitter(model, problem)
    if fitter.seconds > _MOST_SECONDS:
        message = f"this calibration would take about {fitter.seconds / 60:.0f} minutes; use fewer names or quotes"
        raise Unsupported(message, "/market")


def seconds(model: type[Model], problem: Problem) -> float:
    return _Fitter(model, problem).seconds


def calibrate(model: type[Model], problem: Problem) -> Fitted:
    return _Fitter(model, problem).fit()


class _Fitter:
    def __init__(self, model: type[Model], problem: Problem) -> None:
        self._model, self._problem = model, _with_index_weight(problem)
        market, fixed = problem.market, AffineSettings.model_validate(problem.fixed)
        last = max(float(legs.times[-1]) for legs in problem.quotes.layers.legs)
        years = max(DEFAULT_LOADING_HORIZON, last)
        self._space = Space(fixed, market.pool.size, years, _rough_hazard(problem))
        self._settings: dict[str, Any] = problem.fixed | {"method": None}
        if fixed.follows_curves(market):
            curves: dict[str, Any] = {
                "margins": "curves",
                "unit_hazard": max(pool_hazard(market), 1e-9),
                "loading_horizon": years,
            }
            self._settings = curves | self._settings
        self._horizon = self._settings["loading_horizon"] if fixed.follows_curves(market) else None
        axes, factors = len(self._space.axes), len(self._space.factors)
        typical = self._build(self._space.point(np.full(axes, 0.5)))
        typical.check(market)
        self._price_seconds = problem.quotes.layers.seconds(typical, problem.run.simulation) + 2e-4
        self._polish_steps = int(min(40, _POLISH_SECONDS / (self._price_seconds * (axes + 1))))
        square_roots = sum(factor.kind == "cir" for factor in self._space.factors)
        step = 5e-4 + 2e-4 * (factors + 3 * square_roots) + 1.5e-5 * factors * (axes + 3 * factors)
        self._sketch_seconds = sum(count * steps for count, steps in _ROUNDS) * step * (1 + min(last, 12) / 10) / 1.5
        self._effort = min(1.0, _SKETCH_SECONDS / self._sketch_seconds)

    @property
    def seconds(self) -> float:
        polish = self._polish_steps * (len(self._space.axes) + 1)
        return self._effort * self._sketch_seconds + self._price_seconds * (polish + _ROUNDS[-1][0] * _CORRECTIONS)

    def fit(self) -> Fitted:
        problem, space = self._problem, self._space
        point, converged = self._search() if space.axes else ({}, True)
        model = self._model.model_validate(self._build(point).model_dump() | {"method": problem.fixed.get("method")})
        errors = problem.errors(self._build(point))
        details = {"weighted_score": problem.objective.score(errors)}
        return Fitted(model, converged, details, tuple(_index_misses(problem, errors)))

    def _search(self) -> tuple[dict[str, float], bool]:
        problem, space = self._problem, self._space
        landscape = Landscape(space, Sketch(problem.quotes, self._horizon), _smooth_scales(problem))
        finalists = self._explore(landscape)
        results, refusal = [], None
        for number, descent in enumerate(finalists):
            problem.run.report(0.7 + 0.1 * number / len(finalists))
            try:
                results.append(self._correct(landscape, descent))
            except PricingError as error:
                refusal = error
        if not results:
            raise refusal or NoSolution("no parameters in the search range price these quotes", "/model")
        score, x, rested = min(results, key=lambda result: result[0])
        if not self._polish_steps:
            return space.point(x), rested
        effort = Effort(samples=0, starts=0, finalists=1, brief_steps=1, final_steps=self._polish_steps)
        found = search(
            lambda point: problem.errors(self._build(point)),
            space.axes,
            problem.objective,
            problem.run.part(0.8, 1),
            [space.point(x)],
            effort,
        )
        # The parameters outnumber the quotes, so a search ends in a flat valley more often than at a point.
        converged = found.converged or found.score > 0.99 * score or found.score < 1e-6
        return (found.point if found.score < score else space.point(x)), converged

    def _explore(self, landscape: Landscape) -> list[Descent]:
        """Descend from many points, keeping fewer in each round. Earlier parameters, if any, go first."""
        start, axes = self._problem.start, len(self._space.axes)
        earlier = self._space.locate(start) if isinstance(start, AffineSettings) else None
        samples = qmc.Sobol(axes, rng=0).random(_SAMPLES)[: 16 * math.ceil(self._effort * _SAMPLES / 16)]
        scores = np.concatenate([np.square(landscape.residuals(x)).sum(axis=1) for x in samples.reshape(-1, 16, axes)])
        descents = [Descent(samples[k]) for k in np.argsort(scores)]
        exact = _EXACT * float(np.sum((landscape.scales * [quote.width for quote in self._problem.quotes.quotes]) ** 2))
        kept: list[Descent] = [] if earlier is None else [Descent(earlier)]
        for number, (count, steps) in enumerate(_ROUNDS):
            descents = descents[: math.ceil(count * math.sqrt(self._effort))]
            for done, descent in enumerate(kept + descents):
                self._problem.run.report(0.7 * (number + done / len(kept + descents)) / len(_ROUNDS))
                landscape.descend(descent, math.ceil(steps * math.sqrt(self._effort)))
                if descent.score < exact and number < len(_ROUNDS) - 1 and self._prices(descent.x):
                    return [descent]
            descents.sort(key=lambda descent: descent.score)
        return kept + descents

    def _correct(self, landscape: Landscape, descent: Descent) -> tuple[float, Array, bool]:
        """Shift the sketch onto the exact quotes and descend again, a few times over."""
        results: list[tuple[float, Array, bool]] = []
        for left in reversed(range(_CORRECTIONS)):
            try:
                errors = self._problem.errors(self._build(self._space.point(descent.x)))
            except PricingError:
                if results:
                    break
                raise
            score = self._problem.objective.score(errors)
            results.append((score if math.isfinite(score) else math.inf, descent.x, descent.rested))
            if left:
                landscape.offset = np.nan_to_num(errors - landscape.errors(descent.x[None])[0][0])
                descent = Descent(descent.x)
                landscape.descend(descent, math.ceil(30 * self._effort))
        return min(results, key=lambda result: result[0])

    def _prices(self, x: Array) -> bool:
        try:
            return bool(np.isfinite(self._problem.errors(self._build(self._space.point(x)))).all())
        except PricingError:
            return False

    def _build(self, point: dict[str, float]) -> Model:
        return self._model.model_validate(self._settings | self._space.parameters(point))


def _with_index_weight(problem: Problem) -> Problem:
    """A width that was only assumed for the index should not pull tranches outside widths that were quoted.

    With a fixed recovery, the model often cannot hold as much loss above the quoted tranches as the index asks for.
    """
    objective, quotes = problem.objective, problem.quotes
    quoted = np.array([quote.bid_ask is not None for quote in quotes.quotes])
    if objective.name != "bid_ask" or not objective.scales[quoted & quotes.is_tranche].any():
        return problem
    factors = np.where(quoted | quotes.is_tranche, 1.0, math.sqrt(problem.options.index_weight))
    return replace(problem, objective=replace(objective, scales=objective.scales * factors))


def _smooth_scales(problem: Problem) -> Array:
    """For least squares to lead the way to any objective. It would crawl along the valley that a huge scale cuts."""
    scales = problem.objective.scales
    return scales if problem.objective.norm == "squares" else np.minimum(scales, 30 * np.median(scales[scales > 0]))


def _rough_hazard(problem: Problem) -> float:
    """The pool's hazard rate to within a factor of two or so: the premiums that its quotes pay, as a yearly loss."""
    quotes, losses = problem.quotes, dict[tuple[float, bool], float]()
    for quote, legs, width, is_tranche in zip(
        quotes.quotes, quotes.layers.legs, quotes.layers.widths, quotes.is_tranche, strict=True
    ):
        years = legs.schedule.maturity
        lost = width * min(max(quote.upfront + quote.coupon * years, 0.0), 1.0)
        losses[years, is_tranche] = losses.get((years, is_tranche), 0.0) + lost / years
    return max(losses.values()) / (1 - problem.market.pool.recovery)


def _index_misses(problem: Problem, errors: Array) -> list[str]:
    """`bid_ask_rmse` is over the tranches alone, so a miss on the index could pass unseen."""
    return [
        f"the model's {quote.maturity} index is {quote.value + error:.2f} against the market's {quote.value:g} "
        f"({quote.unit}), {abs(error) / quote.width:.1f} bid-ask widths away; bid_ask_rmse does not count it"
        for quote, error, is_tranche in zip(problem.quotes.quotes, errors, problem.quotes.is_tranche, strict=True)
        if not is_tranche and abs(error) > quote.width
    ]
