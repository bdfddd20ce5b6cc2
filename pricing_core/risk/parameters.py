"""Small moves of a model's parameters."""

from typing import Any

from pricing_core.losses.model import Model


def moved_parameters(model: Model, path: str, direction: float) -> dict[str, Any]:
    """All parameters, with those at `path` moved: correlations and loadings by 0.01, the rest by 1%."""
    absolute = is_correlation(path) or path.endswith("loading")

    def move(value: Any, keys: list[str]) -> Any:
        if not keys:
            return value + 0.01 * direction * (1 if absolute else abs(value)) if isinstance(value, float) else value
        if isinstance(value, dict):
            return {key: move(item, keys[1:]) if keys[0] in (key, "*") else item for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [move(item, keys[1:]) if keys[0] in (str(k), "*") else item for k, item in enumerate(value)]
        return value

    moved: dict[str, Any] = move(model.model_dump(mode="json"), path.split("."))
    return moved


def movable_paths(model: Model) -> list[str]:
    """The model's sensitive parameters that are set, and not zero where the move is relative."""
    unmoved = model.model_dump(mode="json")
    return [path for path in model.sensitive_parameters if moved_parameters(model, path, 1) != unmoved]


def is_correlation(path: str) -> bool:
    return path.split(".")[-1] == "correlation"
