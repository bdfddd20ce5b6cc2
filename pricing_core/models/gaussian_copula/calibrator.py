"""The calibration of `gaussian_copula`."""

from pricing_core.calibration.calibrator import Calibrator
from pricing_core.calibration.problem import Fitted, Problem
from pricing_core.calibration.search import Axis, Effort, fit_fields
from pricing_core.models.gaussian_copula.model import GaussianCopula


class GaussianCopulaCalibrator(Calibrator):
    model = GaussianCopula
    default_objective = "equity_first"

    def check(self, problem: Problem) -> None:
        problem.require_tranche_quotes(0 if "correlation" in problem.fixed else 1)
        problem.market.curves  # noqa: B018 - building them is the check

    def seconds(self, problem: Problem) -> float:
        model = GaussianCopula.model_construct(**{"correlation": 0.5, **problem.fixed})
        return 0.05 + 100 * problem.quotes.layers.seconds(model, problem.run.simulation)

    def fit(self, problem: Problem) -> Fitted:
        return fit_fields(
            problem, GaussianCopula, [Axis("correlation", 0.0, 1.0)], Effort(samples=16, starts=4, finalists=2)
        )
