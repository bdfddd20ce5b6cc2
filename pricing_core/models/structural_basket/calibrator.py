"""The calibration of `structural_basket`."""

from pricing_core.calibration.calibrator import Calibrator
from pricing_core.calibration.problem import Fitted, Problem
from pricing_core.models.structural_basket import calibration
from pricing_core.models.structural_basket.model import StructuralBasket


class StructuralBasketCalibrator(Calibrator):
    model = StructuralBasket
    default_objective = "relative"

    def check(self, problem: Problem) -> None:
        calibration.check(StructuralBasket, problem)

    def seconds(self, problem: Problem) -> float:
        return calibration.seconds(StructuralBasket, problem)

    def fit(self, problem: Problem) -> Fitted:
        return calibration.calibrate(StructuralBasket, problem)
