"""The calibration of `base_correlation`."""

import json
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pricing_core.calibration.calibrator import Calibrator
from pricing_core.calibration.problem import Fitted, Problem
from pricing_core.errors import MissingData, NoSolution, PricingError
from pricing_core.market.quotes import TrancheQuote
from pricing_core.models.base_correlation.bootstrap import Step, bootstrap
from pricing_core.models.base_correlation.equation import QuoteEquation, equations
from pricing_core.models.base_correlation.model import BaseCorrelation
from pricing_core.models.base_correlation.surface import BasePoint, Skew, on_skew, skews
from pricing_core.models.gaussian_copula.pool import CopulaSettings

_ANSWERS_PER_QUOTE = 6
_MOST_TRIAL_SECONDS = 3.0  # for finding out whether other settings would fit


class BaseCorrelationCalibrator(Calibrator):
    model = BaseCorrelation

    def seconds(self, problem: Problem) -> float:
        return _seconds(_equations(problem, CopulaSettings.model_construct(**problem.fixed)))

    def fit(self, problem: Problem) -> Fitted:
        """Bootstrap a point for each quote. Fixed `points` are kept beside them."""
        settings, time = _settings(problem), problem.market.convention.maturity_time
        steps = _steps(problem, _equations(problem, settings))
        for step in steps:
            if step.failure is not None:
                message = ". ".join([step.failure.message, *_remedies(problem, settings, steps)])
                raise type(step.failure)(message, step.failure.pointer)
        points = _fixed_points(problem) + [
            BasePoint(maturity=step.quote.maturity, detach_pct=step.quote.detach_pct, correlation=step.correlation)
            for step in steps
            if step.correlation is not None
        ]
        notes = [step.note for step in steps if step.note is not None]
        if not points:
            raise MissingData("; ".join(["no quote sets a base correlation", *notes]), "/market/tranche_quotes")
        if problem.fixed.get("interpolation") == "expected_loss":
            points += _loose_attachments(problem, points, steps)
        points.sort(key=lambda point: (time(point.maturity), point.detach_pct))
        model = BaseCorrelation.model_validate(problem.fixed | {"points": tuple(points)})
        return Fitted(model, True, details={"notes": notes} if notes else {})


def _settings(problem: Problem) -> CopulaSettings:
    names = CopulaSettings.model_fields
    return CopulaSettings.model_validate({name: value for name, value in problem.fixed.items() if name in names})


def _fixed_points(problem: Problem) -> list[BasePoint]:
    return [BasePoint.model_validate(point) for point in problem.fixed.get("points", ())]


def _equations(problem: Problem, settings: CopulaSettings) -> list[QuoteEquation]:
    quotes = [quote for quote in problem.quotes.quotes if isinstance(quote, TrancheQuote)]
    return equations(problem.market, quotes, settings)


def _seconds(quotes: list[QuoteEquation]) -> float:
    return sum(_ANSWERS_PER_QUOTE * equation.seconds() for equation in quotes)


def _steps(problem: Problem, quotes: list[QuoteEquation]) -> list[Step]:
    given = skews(_fixed_points(problem), problem.market.convention)
    return list(bootstrap(problem.market, quotes, problem.run, given, _start(problem)))


def _start(problem: Problem) -> dict[float, Skew] | None:
    if not isinstance(problem.start, BaseCorrelation):
        return None
    try:
        return skews(problem.start.points, problem.market.convention)
    except PricingError:  # such as a maturity that has passed
        return None


def _loose_attachments(problem: Problem, points: list[BasePoint], steps: list[Step]) -> list[BasePoint]:
    """A point for each attachment that lies between two, at the correlation that the bootstrap took for it."""
    convention = problem.market.convention
    surface, added = skews(points, convention), []
    for quote in (step.quote for step in steps if step.correlation is not None):
        skew = surface[convention.maturity_time(quote.maturity)]
        if quote.attach_pct > min(skew) and quote.attach_pct not in skew:
            skew[quote.attach_pct] = correlation = float(on_skew(skew, np.array([quote.attach_pct]))[0])
            added.append(BasePoint(maturity=quote.maturity, detach_pct=quote.attach_pct, correlation=correlation))
    return added


def _remedies(problem: Problem, settings: CopulaSettings, steps: list[Step]) -> Iterator[str]:
    """Sentences on what would give a fit."""
    market, time = problem.market, problem.market.convention.maturity_time
    failed = [step.quote for step in steps if step.failure is not None]
    solved = {time(step.quote.maturity): step.quote.maturity for step in steps if step.correlation is not None}
    if any(isinstance(step.failure, NoSolution) for step in steps):
        yield from _recovery_remedy(problem, settings)
    broken = {time(quote.maturity) for quote in failed}
    if whole := [term for maturity, term in solved.items() if maturity not in broken]:
        yield f'To fit the other maturities alone, give "maturities": {json.dumps(whole)}'
    if solved:
        # A tranche that sets no correlation goes too, since it would be priced from those that are left out.
        idle = [step.quote for step in steps if step.note is not None and time(step.quote.maturity) in broken]
        kept = [int(q in problem.quotes.quotes and q not in failed + idle) for q in market.tranche_quotes]
        yield (
            "To leave out only the quotes that cannot be fitted, with a weight of zero, give "
            f'"weights": {json.dumps({"tranche_quotes": kept})}'
        )


def _recovery_remedy(problem: Problem, settings: CopulaSettings) -> Iterator[str]:
    if settings.stochastic_recovery and not settings.recovery_floor:
        return
    change = {"recovery_floor": 0} if settings.stochastic_recovery else {"stochastic_recovery": True}
    advice = f'"parameters": {json.dumps(change)}'
    quotes = _equations(problem, settings.model_copy(update=change))
    if _seconds(quotes) > _MOST_TRIAL_SECONDS:
        yield f"Stochastic recovery, which was not tried, often reaches such a quote: give {advice}"
    elif any(step.failure for step in _steps(replace(problem, run=problem.run.part(1, 1)), quotes)):
        yield "Stochastic recovery does not fit every quote either"
    else:
        yield f"Stochastic recovery fits every quote: give {advice}"
