"""Every model, by its `type`. A model listed here appears in the API by itself."""

from importlib import import_module

from pricing_core.errors import InvalidInput, suggestion
from pricing_core.models.base import Model

# The module in this package, which is named after the type, and the class in it.
_CLASSES = {
    "gaussian_copula": "GaussianCopula",
    "base_correlation": "BaseCorrelation",
    "factor_copula": "FactorCopula",
    "hazard_jump": "HazardJump",
    "structural_jump": "StructuralJump",
    "structural_basket": "StructuralBasket",
    "contagion": "Contagion",
    "affine_intensity": "AffineIntensity",
    "implied_loss": "ImpliedLoss",
}

MODELS: dict[str, type[Model]] = {
    name: getattr(import_module(f"pricing_core.models.{name}"), cls) for name, cls in _CLASSES.items()
}


def model_class(type_name: str) -> type[Model]:
    if type_name not in MODELS:
        message = f"there is no model {type_name!r}.{suggestion(type_name, MODELS)} The models: {', '.join(MODELS)}."
        raise InvalidInput(message, "/model/type")
    return MODELS[type_name]


def models_with(ability: type) -> list[str]:
    """The types of the models that implement a protocol."""
    return [name for name, cls in MODELS.items() if issubclass(cls, ability)]
