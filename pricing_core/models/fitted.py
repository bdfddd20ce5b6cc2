"""A fit of any model: making one from its recipe, and what it leaves behind."""

import re
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

from pydantic import ValidationError

from pricing_core.calibration.problem import Fitted, Problem, counted_quotes
from pricing_core.calibration.recipe import Recipe
from pricing_core.calibration.report import Fit, fit_report
from pricing_core.errors import InvalidInput, pointer_to, suggestion
from pricing_core.losses.model import Model
from pricing_core.market.state import MarketState
from pricing_core.models.registry import CALIBRATORS, model_class
from pricing_core.reports import Tabular
from pricing_core.run import Run, Simulation
from pricing_core.values import Frozen

FrozenT = TypeVar("FrozenT", bound=Frozen)


class CalibrationResult(Tabular):
    """Fitted parameters. Given in place of a model, it lets an answer warn of a poor fit, and risk refit it."""

    route = "calibrations"

    type: str
    """The model's type."""
    parameters: dict[str, Any]
    """Every parameter of the model, fitted or fixed."""
    fit: Fit
    """How well the parameters meet the quotes."""
    recipe: Recipe | None = None
    """How to repeat the fit. Sets stored before recipes were kept have none."""
    assumed: tuple[str, ...] | None = None
    """What the market left out and the index catalogue filled in, as sentences."""

    @cached_property
    def model(self) -> Model:
        return model_class(self.type).model_validate(self.parameters)

    def _warnings(self) -> tuple[str, ...]:
        return self.fit.warnings or ()


ModelOrFit = Model | CalibrationResult


def model_of(given: ModelOrFit) -> Model:
    return given.model if isinstance(given, CalibrationResult) else given


class Fitting:
    """A `Calculation` that fits a model by a recipe. `start` replaces the recipe's own."""

    def __init__(
        self, market: MarketState, model_type: str, recipe: Recipe, start: Model | None = None, *, local: bool = False
    ) -> None:
        model = model_class(model_type)
        self.calibrator, self._recipe = CALIBRATORS[model_type](), recipe
        weights = recipe.quote_weights(market)
        if recipe.simulation is not None and recipe.simulation.target_standard_error is not None:
            raise InvalidInput("a calibration takes a number of paths", "/simulation/target_standard_error")
        held = validated(self.calibrator.fixable_parameters(), recipe.parameters or {}, "model", "parameters")
        name = recipe.objective or self.calibrator.default_objective
        tranches = zip(market.inputs.tranche_quotes, weights[len(market.inputs.index_quotes) :], strict=True)
        if recipe.objective is None and name == "equity_first" and all(q.attach_pct or not w for q, w in tranches):
            name = "absolute"
        if start is None and recipe.start is not None:
            start = validated(model, recipe.start, "start")
        quotes, objective = counted_quotes(market, name, weights)
        self.problem = Problem(
            market=market,
            quotes=quotes,
            objective=objective,
            fixed=held.model_dump(exclude_unset=True, exclude_none=True),
            options=validated(self.calibrator.options, recipe.options or {}, "options"),
            start=start if isinstance(start, model) else None,
            run=Run(recipe.simulation),
            local=local,
        )
        self.calibrator.check(self.problem)

    @property
    def seconds(self) -> float:
        return self.calibrator.seconds(self.problem)

    def fit(self, run: Run | None = None) -> Fitted:
        """The fit without its report."""
        run = (run or Run()).simulating(self.problem.run.simulation)
        try:
            return self.calibrator.fit(replace(self.problem, run=run))
        except ValidationError as error:  # fixed parameters that are valid alone, but not together
            raise _refusal(self.calibrator.model, error, "model", "parameters") from None

    def run(self, run: Run | None = None) -> CalibrationResult:
        run, simulation, market = run or Run(), self.problem.run.simulation, self.problem.market
        fitted = self.fit(run.part(0, 0.95))
        fresh = run.part(0.95, 1).simulating(Simulation(paths=simulation.paths, seed=simulation.seed ^ 0x5EED))
        return CalibrationResult(
            type=fitted.model.type_name,
            parameters=fitted.model.model_dump(mode="json", exclude_none=True),
            fit=fit_report(self.problem.quotes, fitted, self.problem.objective, fresh).warned(*market.warnings),
            assumed=market.assumed or None,
            recipe=self._recipe.model_copy(update={"objective": self.problem.objective.name}),
        )


def validated(schema: type[FrozenT], data: Any, *place: str) -> FrozenT:
    try:
        return schema.model_validate(data)
    except ValidationError as error:
        raise _refusal(schema, error, *place) from None


def _refusal(schema: type[Frozen], error: ValidationError, *place: str) -> InvalidInput:
    first = error.errors()[0]
    message = first["msg"].removeprefix("Value error, ")
    if first["type"] == "extra_forbidden":
        message = f"unknown field {first['loc'][-1]!r}.{suggestion(str(first['loc'][-1]), schema.model_fields)}"
    elif first["type"] == "missing":
        message = f"{first['loc'][-1]} is required"
    elif first["type"] == "literal_error":
        choices = re.findall(r"'(\w+)'", message)
        message = f"{first['loc'][-1]}: {message}.{suggestion(str(first['input']), choices)}"
    return InvalidInput(message, pointer_to(*place, *first["loc"]))
