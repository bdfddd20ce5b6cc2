"""The calibration of `base_correlation`."""

from pricing_core.calibration.calibrator import Calibrator
from pricing_core.calibration.problem import Fitted, Problem
from pricing_core.errors import MissingData
from pricing_core.market.inputs import TrancheQuote
from pricing_core.models.base_correlation.bootstrap import QuoteEquation, bootstrap
from pricing_core.models.base_correlation.model import BaseCorrelation
from pricing_core.models.base_correlation.surface import BasePoint, skews
from pricing_core.models.gaussian_copula.pool import CopulaSettings


class BaseCorrelationCalibrator(Calibrator):
    model = BaseCorrelation

    def seconds(self, problem: Problem) -> float:
        settings = CopulaSettings.model_construct(**problem.fixed)
        return sum(10 * QuoteEquation(problem.market, quote, settings).seconds() for quote in _quotes(problem))

    def fit(self, problem: Problem) -> Fitted:
        """Bootstrap a point for each quote whose weight is not zero. Fixed `points` are kept beside them."""
        market, settings = problem.market, _settings(problem)
        points, notes = [BasePoint.model_validate(point) for point in problem.fixed.get("points", ())], []
        for step in bootstrap(market, _quotes(problem), settings, skews(points, market.convention), problem.run):
            if step.failure is not None:
                raise step.failure
            if step.correlation is not None:
                place = step.quote.model_dump(include={"maturity", "detach_pct"})
                points.append(BasePoint(**place, correlation=step.correlation))
            if step.note is not None:
                notes.append(step.note)
        if not points:
            raise MissingData(". ".join(["no quote sets a base correlation", *notes]), "/market/tranche_quotes")
        points.sort(key=lambda point: (market.convention.maturity_time(point.maturity), point.detach_pct))
        return Fitted(BaseCorrelation(points=tuple(points), **settings.model_dump()), True, warnings=tuple(notes))


def _settings(problem: Problem) -> CopulaSettings:
    return CopulaSettings.model_validate({name: value for name, value in problem.fixed.items() if name != "points"})


def _quotes(problem: Problem) -> list[TrancheQuote]:
    weighted = zip(problem.quotes.quotes, problem.objective.scales, strict=True)
    return [quote for quote, scale in weighted if isinstance(quote, TrancheQuote) and scale > 0]
