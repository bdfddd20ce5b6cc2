"""The calibration of `affine_intensity`, from no starting point.

Many descents run on a sketch that takes the names as equal. Where the parameters set the default probabilities, the
best few are then corrected onto exact prices and polished on them. Where names follow curves, exact prices are too slow
for that and too unlike the sketch, so a draft stands between the two: the real names and loadings, on a few dates.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from pricing_core.calibration.calibrator import Calibrator
from pricing_core.calibration.few_dates import FewDates
from pricing_core.calibration.problem import Fitted, Problem
from pricing_core.calibration.recipe import Recipe
from pricing_core.calibration.search import Effort, Found, Point, fractions_of, nothing_prices, point_at, search
from pricing_core.calibration.surrogate import damped_search, refine
from pricing_core.cautions import Caution
from pricing_core.errors import InvalidInput, PricingError, Unsupported
from pricing_core.losses import mixture
from pricing_core.losses.model import LossAnswer, LossQuestion, Model
from pricing_core.models.affine_intensity import chain, unequal
from pricing_core.models.affine_intensity.loadings import fitted_loadings, given_loadings, has_one_curve, marginals_of
from pricing_core.models.affine_intensity.marginals import pool_clock, pool_hazard
from pricing_core.models.affine_intensity.model import AffineIntensity
from pricing_core.models.affine_intensity.parameters import DEFAULT_LOADING_HORIZON, AffineSettings
from pricing_core.models.affine_intensity.sketch import Sketch
from pricing_core.models.affine_intensity.sketch_search import SketchSearch
from pricing_core.models.affine_intensity.space import Space
from pricing_core.run import Run
from pricing_core.values import Array, Frozen, Real

# Seconds are as estimated, so that no result depends on a clock.
_POLISH_SECONDS, _DRAFT_SECONDS, _MOST_SECONDS = 6.0, 12.0, 600.0
_CORRECTIONS = 3
_EXTRA_POLISHES = 2  # short ones, while the last has still gained
_NEARLY = 400  # times the score that is enough: errors of a tenth of a width, under squares
_DRAFT_ROUNDS, _DRAFT_STEPS, _DRAFT_DATES = 6, 20, 3
_SETTLED = 0.01  # a gain of this share of the score is not worth searching on for


class AffineOptions(Frozen):
    """Options of an `affine_intensity` calibration."""

    index_weight: Annotated[Real, Field(ge=0, le=1e6)] = 0.15
    """Under `bid_ask`, where tranches have widths of their own: the weight of an index quote that has none."""


class AffineIntensityCalibrator(Calibrator):
    model = AffineIntensity
    default_objective = "bid_ask"
    options = AffineOptions
    fixable = AffineSettings

    def check(self, problem: Problem) -> None:
        problem.require_tranche_quotes(1)
        if (seconds := self.seconds(problem)) > _MOST_SECONDS:
            message = f"this calibration would take about {seconds / 60:.0f} minutes; use fewer names or quotes"
            raise Unsupported(message, "/market")
        fixed, market = AffineSettings.model_validate(problem.fixed), problem.market
        if fixed.method == "mimicking_chain":
            alike = not fixed.loadings and (not fixed.follows_curves(market) or has_one_curve(market))
            chain.check_size(market.pool.size, alike)

    def seconds(self, problem: Problem) -> float:
        return _Fitter(problem).seconds

    def fit(self, problem: Problem) -> Fitted:
        return _Fitter(problem).fit()

    @classmethod
    def recipe_of(cls, model: Model) -> Recipe:
        """The kinds of the factors are held, and all of them in full if some are a sector's."""
        assert isinstance(model, AffineIntensity)
        held = model.model_dump(mode="json", exclude={"factors", "correlation"}, exclude_none=True)
        shared = np.min([(1.0,) * len(model.factors), *(entry.on_factors for entry in model.loadings or ())], axis=0)
        factors = [
            {"kind": f.kind} | ({} if share else f.values) for f, share in zip(model.factors, shared, strict=True)
        ]
        return Recipe(parameters={"clock": [], **held, "factors": factors})


class _Fitter:
    def __init__(self, problem: Problem) -> None:
        self._problem, market = _with_index_weight(problem), problem.market
        self._settings = _settings(problem)
        self._held = held = AffineSettings.model_validate(self._settings)
        self._follows_curves = held.follows_curves(market)
        last = max(float(legs.times[-1]) for legs in problem.quotes.layers.legs)
        self._space = Space(held, market.pool.size, max(DEFAULT_LOADING_HORIZON, last), _rough_hazard(problem))
        typical = self._build(point_at(self._space.axes, np.full(len(self._space.axes), 0.5)))
        typical.check(market)
        self._shared = self._shared_direction()
        self._sketching = SketchSearch(self._problem, self._space, self._shared, 1.0)
        self._price_seconds = problem.quotes.layers.seconds(typical, problem.run.simulation) + 2e-4
        self._polish_steps = int(min(40, _POLISH_SECONDS / (self._price_seconds * (len(self._space.axes) + 1))))
        self._draft_step_seconds = (len(self._space.axes) + 8) * (2e-3 + 1.3e-7 * market.pool.size**2)
        self._draft_steps = math.ceil(min(_DRAFT_STEPS, _DRAFT_SECONDS / _DRAFT_ROUNDS / self._draft_step_seconds))

    @property
    def seconds(self) -> float:
        sketching = 0.0 if self._problem.local else self._sketching.seconds
        if self._follows_curves:
            return sketching + _DRAFT_ROUNDS * (self._price_seconds + self._draft_steps * self._draft_step_seconds / 2)
        return sketching + self._price_seconds * (self._polish_steps * (len(self._space.axes) + 1) + 12)

    def fit(self) -> Fitted:
        problem = self._problem
        found = self._search() if self._space.axes else Found({}, 0.0, True, 0)
        model = self._build(found.point)
        errors = problem.errors(model)
        details = {"weighted_score": problem.objective.score(errors)}
        model = AffineIntensity.model_validate(model.model_dump() | {"method": problem.fixed.get("method")})
        return Fitted(model, found.converged, details, _index_misses(problem, errors))

    def _search(self) -> Found:
        problem, run = self._problem, self._problem.run
        earlier = self._space.locate(problem.start) if isinstance(problem.start, AffineSettings) else None
        draft = self._draft() if self._follows_curves else None
        if problem.local and earlier is not None:
            best = Found(point_at(self._space.axes, earlier), math.inf, False, 0)
        else:
            target = self._errors if draft is None else self._shifted(draft)
            best = self._best_sketched(target, earlier, run.part(0, 0.8 if draft is None else 0.4))
        if draft is None:
            return self._polished(best, run.part(0.8, 1))
        # The parameters outnumber the quotes, so the search often ends where every error is next to nothing.
        enough = problem.objective.score(problem.quotes.widths * (1e-4 if problem.local else 0.005))
        descend = damped_search(draft, self._space.axes, problem.objective, self._draft_steps, 1e-5, enough / 4)
        settings: dict[str, Any] = {"rounds": _DRAFT_ROUNDS, "tolerance": _SETTLED, "enough": enough}
        found = refine(self._errors, draft, descend, best.point, problem.objective, run.part(0.4, 0.8), **settings)
        if found.converged or problem.local or self._polish_steps < 2 or found.score > _NEARLY * enough:
            return found
        # So near, the draft's own errors are as large as what is left, and only the model can go on.
        exact = partial(self._errors, run=run.part(0.8, 0.8))
        descend = damped_search(exact, self._space.axes, problem.objective, self._polish_steps, 1e-5, enough / 4)
        settings["rounds"] = 2
        return refine(self._errors, exact, descend, found.point, problem.objective, run.part(0.8, 1), **settings)

    def _shifted(self, draft: Callable[[Point], Array]) -> Callable[[Point, Run], Array]:
        """The draft, moved onto the model at the first point that is asked for.

        Its one recovery can put it further from the model than the sketch is, and so lead into the wrong valley.
        """
        gaps: list[Array] = []

        def errors(point: Point, run: Run) -> Array:
            drafted = draft(point)
            if not gaps:
                gaps.append(np.nan_to_num(self._errors(point, run) - drafted, posinf=0.0, neginf=0.0))
            return np.asarray(drafted + gaps[0])

        return errors

    def _best_sketched(self, target: Callable[[Point, Run], Array], earlier: Array | None, run: Run) -> Found:
        """The sketch's finalists, each corrected onto `target`, and the best of them."""
        problem, axes, sketching = self._problem, self._space.axes, self._sketching
        sketch = Sketch(problem.quotes, self._held.loading_horizon if self._follows_curves else None, self._space.clock)

        def prices(x: Array) -> bool:
            try:
                return bool(np.isfinite(target(point_at(axes, x), Run(run.simulation))).all())
            except PricingError:
                return False

        def surrogate(point: Point) -> Array:
            return sketching.errors(sketch, fractions_of(axes, point))

        def descend(point: Point, gap: Array, _: Run) -> Point:
            return point_at(axes, sketching.descend(sketch, fractions_of(axes, point), gap))

        finalists, results = sketching.explore(sketch, earlier, prices, run.part(0, 0.85)), []
        refusal: PricingError = nothing_prices()
        # Under curves the target is only the draft, so a small gain on it is not worth having.
        settings: dict[str, Any] = {"rounds": _CORRECTIONS, "tolerance": 1e-3 if self._follows_curves else 1e-6}
        for number, x in enumerate(finalists):
            part = run.part(0.85, 1).part(number / len(finalists), (number + 1) / len(finalists))
            try:
                results.append(
                    refine(target, surrogate, descend, point_at(axes, x), problem.objective, part, **settings)
                )
            except PricingError as error:
                refusal = error
        if not results:
            raise refusal
        return min(results, key=lambda found: found.score)

    def _polished(self, start: Found, run: Run) -> Found:
        if not self._polish_steps or self._held.has_uneven_loadings:
            return start
        problem, axes, best = self._problem, self._space.axes, start
        rounds = [self._polish_steps, *[math.ceil(self._polish_steps / 4)] * _EXTRA_POLISHES]
        for number, steps in enumerate(rounds):
            part = run.part(sum(rounds[:number]) / sum(rounds), sum(rounds[: number + 1]) / sum(rounds))
            errors, effort = partial(self._errors, run=Run(run.simulation)), Effort(final_steps=steps).local()
            found = search(errors, axes, problem.objective, part, [best.point], effort)
            # The parameters outnumber the quotes, so a search ends in a flat valley more often than at a point.
            converged = found.converged or found.score > (1 - _SETTLED) * best.score or found.score < 1e-6
            best = replace(found if found.score < best.score else best, converged=converged)
            if converged or problem.local:
                break
        return best

    def _draft(self) -> Callable[[Point], Array]:
        """The errors of the real names on a few dates, under the factors that all of them share."""
        market, dates = self._problem.market, FewDates(self._problem.quotes, _DRAFT_DATES)

        def errors(point: Point) -> Array:
            factors = self._space.factors_at(point)
            sizes = fitted_loadings(self._held, factors, market, rough=True).sizes
            marginals = marginals_of(self._held, factors.scaled(self._shared), market, sizes)
            marginals = replace(marginals, held_until=math.inf, rough=True)

            def answer(question: LossQuestion) -> LossAnswer:
                blocks = unequal.mixtures(dates.pool, marginals, question.times, Run())
                parts = [mixture.expected_losses(dates.pool, each, replace(question, times=t)) for t, each in blocks]
                return unequal.joined(parts)

            return dates.errors(answer)

        return errors

    def _shared_direction(self) -> Array:
        """The least that any name loads on each factor, against its largest loading."""
        given = given_loadings(self._held, self._problem.market, len(self._space.factors))[0]
        given = given[given.any(axis=1)]
        shared = np.asarray((given / given.max(axis=1, keepdims=True)).min(axis=0, initial=1.0))
        for place in np.flatnonzero(shared == 0).tolist():
            if any(
                axis.name.startswith(f"{place}.") and axis.name != f"{place}.correlation" for axis in self._space.axes
            ):
                raise InvalidInput(
                    "some names have no loading on this factor, and the pool's tranches say too little about such a "
                    "factor to fit it; give all of its parameters",
                    f"/model/parameters/factors/{place}",
                )
        return shared

    def _errors(self, point: Point, run: Run) -> Array:
        return self._problem.errors(self._build(point), run)

    def _build(self, point: Point) -> AffineIntensity:
        return AffineIntensity.model_validate(self._settings | self._space.parameters(point))


def _settings(problem: Problem) -> dict[str, Any]:
    """The fixed parameters, and those that follow from the market's curves. The fit simulates only if it must."""
    market, fixed, held = problem.market, AffineSettings.model_validate(problem.fixed), problem.fixed | {"method": None}
    if not fixed.follows_curves(market):
        return held
    last = max(float(legs.times[-1]) for legs in problem.quotes.layers.legs)
    derived: dict[str, Any] = {
        "margins": "curves",
        "unit_hazard": pool_hazard(market),
        "loading_horizon": max(DEFAULT_LOADING_HORIZON, last),
    }
    clock = pool_clock(market)
    # A value that is held keeps the meaning that it has on the calendar.
    if np.ptp(clock.hazards) > 1e-3 and (fixed.loadings or not any(factor.values for factor in fixed.factors or ())):
        pieces = zip(clock.knots.tolist(), clock.hazards[0].tolist(), strict=True)
        derived["clock"] = [{"until": until, "speed": speed} for until, speed in pieces]
    if problem.local and problem.start is not None:
        derived = {"margins": "curves"} | problem.start.model_dump(include={*derived, "clock"}, exclude_none=True)
        derived.setdefault("loading_horizon", DEFAULT_LOADING_HORIZON)
    return derived | held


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


def _rough_hazard(problem: Problem) -> float:
    """The pool's hazard rate to within a factor of two or so: the premiums that its quotes pay, as a yearly loss."""
    quotes, losses = problem.quotes, dict[tuple[float, bool], float]()
    for row in np.flatnonzero(problem.objective.weights).tolist():
        quote, years = quotes.quotes[row], quotes.layers.legs[row].schedule.maturity
        lost = quotes.layers.widths[row] * min(max(quote.upfront + quote.coupon * years, 0.0), 1.0)
        losses[years, quotes.is_tranche[row]] = losses.get((years, quotes.is_tranche[row]), 0.0) + lost / years
    return max(losses.values()) / (1 - problem.market.pool.recovery)


def _index_misses(problem: Problem, errors: Array) -> tuple[str, ...]:
    """`bid_ask_rmse` is over the tranches alone, so a miss on the index could pass unseen."""
    counted = ~problem.quotes.is_tranche & (problem.objective.weights > 0)
    return tuple(
        Caution(
            "fit-note-index-missed",
            f"The model's {quote.maturity} index is {quote.form.describe(round(quote.value + error, 2))} against the "
            f"market's {quote.form.describe(quote.value)}, {abs(error) / quote.width:.1f} bid-ask widths away. The "
            "fit's bid-ask RMSE does not count it.",
        )
        for quote, error, is_counted in zip(problem.quotes.quotes, errors, counted, strict=True)
        if is_counted and abs(error) > quote.width
    )
