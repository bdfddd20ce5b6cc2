"""The calibration of `factor_copula`."""

from pricing_core.calibration.calibrator import Calibrator
from pricing_core.calibration.problem import Fitted, Problem
from pricing_core.models.factor_copula import fitting
from pricing_core.models.factor_copula.model import FactorCopula
from pricing_core.models.factor_copula.space import FixedParameters


class FactorCopulaCalibrator(Calibrator):
    model = FactorCopula
    default_objective = "worst_error"
    options = fitting.FactorCopulaOptions
    fixable = FixedParameters

    def check(self, problem: Problem) -> None:
        super().check(problem)
        fitting.check(problem)

    def seconds(self, problem: Problem) -> float:
        return fitting.seconds(problem, FactorCopula)

    def fit(self, problem: Problem) -> Fitted:
        return fitting.fit(problem, FactorCopula)
