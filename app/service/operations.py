"""Every calculation that the service offers. An entry in `OPERATIONS` gets a route, the cache and a kind of job."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic

from app.service.requests import CalibrationRequest, PriceRequest
from app.service.tasks import RequestT, Task
from app.service.validation import validated
from pricing_core import MODELS, Calculation, Calibration, CalibrationResult, PriceReport, Pricing
from pricing_core.values import Frozen


@dataclass(frozen=True)
class Operation(Generic[RequestT]):
    kind: str
    """The last part of its route."""
    summary: str
    request: type[RequestT]
    result: type[Frozen]
    build: Callable[[Task[RequestT]], Calculation[Any]]
    with_stored_sets: bool = False

    def load(self, task: bytes) -> Task[RequestT]:
        return Task[self.request].model_validate_json(task)  # type: ignore[name-defined]


def _pricing(task: Task[PriceRequest]) -> Pricing:
    model = None if task.request.model is None else task.model(task.request.model)
    return Pricing(task.market, task.request.trades, model, task.request.simulation)


def _calibration(task: Task[CalibrationRequest]) -> Calibration:
    request = task.request
    return Calibration(
        task.market,
        request.model.type,
        request.model.parameters,
        objective=request.objective,
        weights=request.weights,
        options=request.options,
        start=None if request.start is None else validated(MODELS[request.model.type], request.start, "start"),
        simulation=request.simulation,
    )


PRICES = Operation("prices", "Price trades", PriceRequest, PriceReport, _pricing)
CALIBRATIONS = Operation("calibrations", "Calibrate a model", CalibrationRequest, CalibrationResult, _calibration)

OPERATIONS: tuple[Operation[Any], ...] = (PRICES,)
"""Those that change nothing, and whose answers are therefore cached."""

BY_KIND: dict[str, Operation[Any]] = {operation.kind: operation for operation in (*OPERATIONS, CALIBRATIONS)}
