"""`calibrate: true`: a calculation that first fits its model, and stores nothing."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

from app.service.tasks import Task
from pricing_core import MODELS, Calculation, Calibration, PricingError, Run
from pricing_core.errors import InvalidInput


class FitFirst:
    """Leaves the fit in `task.fitted`, from where it goes into the answer and the cache."""

    def __init__(self, task: Task[Any], make: Callable[[Task[Any]], Calculation[Any]]) -> None:
        choice = task.spot_choice
        assert choice is not None
        self._task, self._make = task, make
        with self._pointing_at_the_model():
            self._calibration = Calibration(
                task.source_market or task.market,
                choice.type,
                choice.parameters,
                objective=choice.objective,
                maturities=choice.maturities,
                options=choice.options,
            )
        rehearsal = self._rehearsal()
        self._later_seconds = rehearsal.seconds if rehearsal else 0.0
        self.figures: int = getattr(rehearsal, "figures", 0)

    @property
    def seconds(self) -> float:
        return self._calibration.seconds + self._later_seconds

    def run(self, run: Run | None = None) -> Any:
        run, share = run or Run(), self._calibration.seconds / max(self.seconds, 1e-9)
        with self._pointing_at_the_model():
            fitted = self._calibration.run(run.part(0, share))
        self._task.fitted = fitted.model_dump(mode="json", exclude_none=True)
        return self._make(self._task).run(run.part(share, 1))

    def _rehearsal(self) -> Calculation[Any] | None:
        """Set the calculation up with the model's example parameters, to refuse a bad trade now and learn the cost."""
        request = self._task.request
        example = request.model.model_copy(update={"parameters": MODELS[request.model.type].example})
        try:
            task = self._task.model_copy(update={"request": request.model_copy(update={"model": example})})
            return self._make(task)
        except PricingError as refusal:
            pointer = refusal.pointer
            # Which parameters there are, and whether they follow the names' spreads, may differ from the example's.
            is_certain = not (
                pointer.startswith(("/model", "/market")) or pointer.endswith(("parameters", "shifts_bp"))
            )
            if pointer.endswith("/type") or (isinstance(refusal, InvalidInput) and pointer and is_certain):
                raise
            return None

    @contextlib.contextmanager
    def _pointing_at_the_model(self) -> Iterator[None]:
        """What a calibration request has at its top stands under `model` here."""
        try:
            yield
        except PricingError as refusal:
            pointer = refusal.pointer
            if pointer.startswith(("/objective", "/maturities", "/options")):
                pointer = f"/model{pointer}"
            elif pointer.startswith("/market") and self._task.source_market is not None:
                pointer = "/model/from_market"
            raise type(refusal)(refusal.message, pointer) from None
