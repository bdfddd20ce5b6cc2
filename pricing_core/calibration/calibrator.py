"""What fits one type of model. It stands beside the model, which knows nothing of calibration."""

import functools
from abc import ABC, abstractmethod
from typing import Any, ClassVar

from pydantic import Field

from pricing_core.calibration.objectives import ObjectiveName
from pricing_core.calibration.problem import Fitted, Problem
from pricing_core.calibration.recipe import Recipe
from pricing_core.losses.model import Model
from pricing_core.values import Frozen, made_class


class NoOptions(Frozen):
    """This model's calibration has no options."""


class Calibrator(ABC):
    """Checks, times and makes the fit of one `model`."""

    model: ClassVar[type[Model]]
    default_objective: ClassVar[ObjectiveName] = "absolute"
    options: ClassVar[type[Frozen]] = NoOptions
    """The schema of a calibration's `options`."""
    fixable: ClassVar[type[Frozen] | None] = None
    """The schema of the parameters that may be held fixed, if it is not "any of the model's fields"."""

    def check(self, problem: Problem) -> None:
        """Quickly raise a `PricingError` if the market has too little data to calibrate to."""
        problem.require_tranche_quotes(1)
        problem.market.curves  # noqa: B018 - building them is the check

    def seconds(self, problem: Problem) -> float:
        """Roughly how long `fit` takes on one core."""
        return 5.0

    @abstractmethod
    def fit(self, problem: Problem) -> Fitted:
        """Fit the parameters that are not in `problem.fixed`."""

    @classmethod
    def recipe_of(cls, model: Model) -> Recipe:
        """The recipe that refits parameters which came without one.

        By default the parameters that risk moves are free, and the others are settings, which are held.
        """
        free = {path.partition(".")[0] for path in model.sensitive_parameters}
        settings = set(cls.fixable_parameters().model_fields) - free
        return Recipe(parameters=model.model_dump(mode="json", include=settings, exclude_none=True) or None)

    @classmethod
    def fixable_parameters(cls) -> type[Frozen]:
        """The schema of a calibration's `parameters`."""
        return cls.fixable or _all_optional(cls.model)


@functools.cache
def _all_optional(model: type[Model]) -> type[Frozen]:
    fields: dict[str, Any] = {
        name: (info.rebuild_annotation() | None, Field(None, alias=info.alias, description=info.description))
        for name, info in model.model_fields.items()
    }
    return made_class(f"Fixed{model.__name__}", (Frozen,), **fields)
