"""The calibration of `affine_intensity`."""

from pricing_core.calibration.calibrator import Calibrator
from pricing_core.calibration.problem import Fitted, Problem
from pricing_core.models.affine_intensity import calibration, chain
from pricing_core.models.affine_intensity.model import AffineIntensity, _one_curve
from pricing_core.models.affine_intensity.parameters import AffineSettings


class AffineIntensityCalibrator(Calibrator):
    model = AffineIntensity
    default_objective = "bid_ask"
    options = calibration.AffineOptions
    fixable = AffineSettings

    def check(self, problem: Problem) -> None:
        calibration.check(AffineIntensity, problem)
        fixed, market = AffineSettings.model_validate(problem.fixed), problem.market
        if fixed.method == "mimicking_chain":
            chain.check_size(market.pool.size, not fixed.follows_curves(market) or _one_curve(market))

    def seconds(self, problem: Problem) -> float:
        return calibration.seconds(AffineIntensity, problem)

    def fit(self, problem: Problem) -> Fitted:
        return calibration.calibrate(AffineIntensity, problem)
