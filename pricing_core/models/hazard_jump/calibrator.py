"""The calibration of `hazard_jump`."""

from pricing_core.calibration.calibrator import Calibrator
from pricing_core.calibration.problem import Fitted, Problem
from pricing_core.models.hazard_jump import fitting
from pricing_core.models.hazard_jump.model import HazardJump


class HazardJumpCalibrator(Calibrator):
    model = HazardJump
    options = fitting.HazardJumpOptions

    def check(self, problem: Problem) -> None:
        fitting.check(problem, HazardJump)

    def seconds(self, problem: Problem) -> float:
        return fitting.seconds(problem, HazardJump)

    def fit(self, problem: Problem) -> Fitted:
        return fitting.fit(problem, HazardJump)
