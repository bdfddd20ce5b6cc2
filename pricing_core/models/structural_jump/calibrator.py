"""The calibration of `structural_jump`."""

from pricing_core.calibration.calibrator import Calibrator
from pricing_core.calibration.problem import Fitted, Problem
from pricing_core.models.structural_jump.calibration import TwoStages
from pricing_core.models.structural_jump.model import StructuralJump
from pricing_core.models.structural_jump.settings import HeldParameters, StructuralJumpOptions


class StructuralJumpCalibrator(Calibrator):
    model = StructuralJump
    default_objective = "equity_first"
    options = StructuralJumpOptions
    fixable = HeldParameters

    def check(self, problem: Problem) -> None:
        TwoStages(StructuralJump, problem)

    def seconds(self, problem: Problem) -> float:
        return TwoStages(StructuralJump, problem).seconds

    def fit(self, problem: Problem) -> Fitted:
        return TwoStages(StructuralJump, problem).run()
