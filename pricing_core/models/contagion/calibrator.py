"""The calibration of `contagion`."""

from pricing_core.calibration.calibrator import Calibrator
from pricing_core.calibration.problem import Fitted, Problem
from pricing_core.models.contagion import fitting
from pricing_core.models.contagion.model import Contagion, _check_pool


class ContagionCalibrator(Calibrator):
    model = Contagion
    options = fitting.ContagionOptions

    def check(self, problem: Problem) -> None:
        problem.require_tranche_quotes(1)
        _check_pool(problem.market.pool, problem.fixed.get("settled_defaults", 0))
        fitting.check(problem)

    def seconds(self, problem: Problem) -> float:
        return fitting.seconds(problem)

    def fit(self, problem: Problem) -> Fitted:
        return fitting.fit(problem, Contagion)
