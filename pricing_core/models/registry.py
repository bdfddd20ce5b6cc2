"""Every model with its calibrator, by `type`. A model listed here appears in the API by itself."""

from pricing_core.calibration.calibrator import Calibrator
from pricing_core.errors import InvalidInput, suggestion
from pricing_core.losses.model import Model
from pricing_core.models.affine_intensity.calibrator import AffineIntensityCalibrator
from pricing_core.models.base_correlation.calibrator import BaseCorrelationCalibrator
from pricing_core.models.contagion.calibrator import ContagionCalibrator
from pricing_core.models.factor_copula.calibrator import FactorCopulaCalibrator
from pricing_core.models.gaussian_copula.calibrator import GaussianCopulaCalibrator
from pricing_core.models.hazard_jump.calibrator import HazardJumpCalibrator
from pricing_core.models.implied_factor.calibrator import ImpliedFactorCalibrator
from pricing_core.models.implied_loss.calibrator import ImpliedLossCalibrator
from pricing_core.models.structural_basket.calibrator import StructuralBasketCalibrator
from pricing_core.models.structural_jump.calibrator import StructuralJumpCalibrator

_ALL: tuple[type[Calibrator], ...] = (
    GaussianCopulaCalibrator,
    BaseCorrelationCalibrator,
    FactorCopulaCalibrator,
    HazardJumpCalibrator,
    StructuralJumpCalibrator,
    StructuralBasketCalibrator,
    ContagionCalibrator,
    AffineIntensityCalibrator,
    ImpliedLossCalibrator,
    ImpliedFactorCalibrator,
)

CALIBRATORS: dict[str, type[Calibrator]] = {calibrator.model.type_name: calibrator for calibrator in _ALL}
MODELS: dict[str, type[Model]] = {name: calibrator.model for name, calibrator in CALIBRATORS.items()}


def model_class(type_name: str) -> type[Model]:
    if type_name not in MODELS:
        message = f"there is no model {type_name!r}.{suggestion(type_name, MODELS)} The models: {', '.join(MODELS)}."
        raise InvalidInput(message, "/model/type")
    return MODELS[type_name]


def models_with(ability: type) -> list[str]:
    """The types of the models that implement a protocol."""
    return [name for name, cls in MODELS.items() if issubclass(cls, ability)]
