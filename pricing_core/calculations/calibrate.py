"""The calibration of any model to a market."""

from collections.abc import Mapping, Sequence
from typing import Any

from pricing_core.calculations.arguments import MarketLike, ModelLike, as_model, as_state
from pricing_core.calibration.objectives import ObjectiveName
from pricing_core.calibration.recipe import QuoteWeights, Recipe
from pricing_core.models.fitted import CalibrationResult, Fitting, model_of, validated
from pricing_core.run import Simulation


class Calibration(Fitting):
    """The `Calculation` behind `calibrate`, with the same arguments."""

    def __init__(
        self,
        market: MarketLike,
        model_type: str,
        fixed: Mapping[str, Any] | None = None,
        *,
        objective: ObjectiveName | None = None,
        weights: QuoteWeights | None = None,
        maturities: Sequence[str] | None = None,
        options: Mapping[str, Any] | None = None,
        start: ModelLike | None = None,
        simulation: Simulation | None = None,
    ) -> None:
        first = None if (given := as_model(start)) is None else model_of(given)
        recipe = {
            "parameters": dict(fixed) if fixed else None,
            "objective": objective,
            "weights": weights,
            "maturities": maturities,
            "options": dict(options) if options else None,
            "simulation": simulation,
            "start": first.model_dump(mode="json", exclude_none=True)
            if first and first.type_name == model_type
            else None,
        }
        super().__init__(as_state(market), model_type, validated(Recipe, recipe), first)


def calibrate(
    market: MarketLike, model_type: str, fixed: Mapping[str, Any] | None = None, **settings: Any
) -> CalibrationResult:
    """Fit a model to a market's quotes.

    Args:
        market: The quotes to fit.
        model_type: A key of `MODELS`.
        fixed: Parameters to hold. The rest are fitted.
        settings: `objective`, `weights`, `maturities`, `options`, `start` and `simulation`, as in the API.

    Returns:
        The parameters, a report of the fit, and the recipe that repeats it. It can be passed wherever a model can.

    >>> import pricing_core as core
    >>> fitted = core.calibrate(core.samples.load("itraxx-europe-s42-2025-03-28"), "base_correlation")
    >>> [round(point["correlation"], 2) for point in fitted.parameters["points"]]
    [0.55, 0.65, 0.75]
    """
    return Calibration(market, model_type, fixed, **settings).run()
