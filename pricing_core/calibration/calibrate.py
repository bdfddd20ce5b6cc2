"""The calibration of any model to a market."""

import functools
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field, ValidationError, create_model

from pricing_core.calibration import objectives
from pricing_core.calibration.objectives import ObjectiveName
from pricing_core.calibration.problem import Problem
from pricing_core.calibration.quotes import QuoteBook
from pricing_core.calibration.report import Fit, fit_report
from pricing_core.errors import InvalidInput, pointer_to, suggestion
from pricing_core.market.inputs import Market
from pricing_core.market.state import MarketState
from pricing_core.models.base import Model
from pricing_core.models.registry import model_class
from pricing_core.run import Run, Simulation
from pricing_core.values import Array, Frozen, Real

_Weight = Annotated[Real, Field(ge=0, le=1e9)]


class QuoteWeights(Frozen):
    """Factors on each quote's term in the objective, in the market's order. Zero leaves a quote out."""

    index_quotes: tuple[_Weight, ...] | None = None
    tranche_quotes: tuple[_Weight, ...] | None = None


class CalibrationResult(Frozen):
    type: str
    parameters: dict[str, Any]
    fit: Fit

    @property
    def model(self) -> Model:
        return model_class(self.type).model_validate(self.parameters)


class Calibration:
    """The `Calculation` behind `calibrate`."""

    def __init__(
        self,
        market: Market | MarketState,
        model_type: str,
        fixed: Mapping[str, Any] | None = None,
        *,
        objective: ObjectiveName | None = None,
        weights: QuoteWeights | None = None,
        options: Mapping[str, Any] | None = None,
        start: Model | None = None,
        simulation: Simulation | None = None,
    ) -> None:
        self._model = model = model_class(model_type)
        state = MarketState.of(market)
        quotes = QuoteBook(state)
        if simulation is not None and simulation.target_standard_error is not None:
            raise InvalidInput("a calibration takes a number of paths", "/simulation/target_standard_error")
        held = _validated(fixable_parameters(model), fixed or {}, "model", "parameters")
        name = objective or model.default_objective
        if objective is None and name == "equity_first" and all(q.attach_pct for q in state.inputs.tranche_quotes):
            name = "absolute"
        self._problem = Problem(
            market=state,
            quotes=quotes,
            objective=objectives.objective(name, quotes.quotes, _weights(state.inputs, weights or QuoteWeights())),
            fixed=held.model_dump(exclude_unset=True, exclude_none=True),
            options=_validated(model.calibration_options, options or {}, "options"),
            start=start if isinstance(start, model) else None,
            run=Run(simulation),
        )
        model.check_calibration(self._problem)

    @property
    def seconds(self) -> float:
        return self._model.calibration_seconds(self._problem)

    def run(self, run: Run | None = None) -> CalibrationResult:
        simulation = self._problem.run.simulation
        run = (run or Run()).simulating(simulation)
        try:
            fitted = self._model.calibrate(replace(self._problem, run=run.part(0, 0.95)))
        except ValidationError as error:  # fixed parameters that are valid alone, but not together
            raise _refusal(self._model, error, "model", "parameters") from None
        fresh = run.part(0.95, 1).simulating(Simulation(paths=simulation.paths, seed=simulation.seed ^ 0x5EED))
        return CalibrationResult(
            type=self._model.type_name,
            parameters=fitted.model.model_dump(mode="json", exclude_none=True),
            fit=fit_report(self._problem.quotes, fitted, self._problem.objective, fresh),
        )


def calibrate(
    market: Market, model_type: str, fixed: Mapping[str, Any] | None = None, **settings: Any
) -> CalibrationResult:
    """Fit the parameters that are not `fixed`. `settings` are the keywords of `Calibration`."""
    return Calibration(market, model_type, fixed, **settings).run()


@functools.cache
def fixable_parameters(model: type[Model]) -> type[Frozen]:
    """The schema of a calibration's `parameters`: by default the model's own, with every field optional."""
    fields: dict[str, Any] = {
        name: (info.rebuild_annotation() | None, Field(None, alias=info.alias, description=info.description))
        for name, info in model.model_fields.items()
    }
    return model.fixable() or create_model(f"Fixed{model.__name__}", __base__=Frozen, **fields)


def _validated(schema: type[Frozen], data: Mapping[str, Any], *place: str) -> Frozen:
    try:
        return schema.model_validate(data)
    except ValidationError as error:
        raise _refusal(schema, error, *place) from None


def _refusal(schema: type[Frozen], error: ValidationError, *place: str) -> InvalidInput:
    first = error.errors()[0]
    message = first["msg"].removeprefix("Value error, ")
    if first["type"] == "extra_forbidden":
        message = f"unknown field {first['loc'][-1]!r}.{suggestion(str(first['loc'][-1]), schema.model_fields)}"
    return InvalidInput(message, pointer_to(*place, *first["loc"]))


def _weights(market: Market, weights: QuoteWeights) -> Array:
    merged: list[float] = []
    for field in ("index_quotes", "tranche_quotes"):
        given, count = getattr(weights, field), len(getattr(market, field))
        if given is not None and len(given) != count:
            raise InvalidInput(f"there are {len(given)} weights for {count} quotes", f"/weights/{field}")
        merged += given or [1.0] * count
    if merged and not any(merged):
        raise InvalidInput("every weight is zero", "/weights")
    return np.array(merged)
