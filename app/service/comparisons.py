"""A comparison under a market's stored parameter sets, with each set's fit beside the prices."""

from app.service.requests import ComparisonRequest
from app.service.tasks import Task
from app.service.validation import validated
from pricing_core import MODELS, Comparison, Run
from pricing_core.calculations.comparison import ComparisonReport
from pricing_core.calibration.report import Fit
from pricing_core.values import Frozen


class ComparedSet(Frozen):
    name: str
    type: str
    version: int
    stale: bool
    """True if the market has changed since this set was fitted."""
    fit: Fit


class StoredComparisonReport(ComparisonReport):
    models: tuple[ComparedSet, ...]
    """The current parameter sets of the market."""


class StoredComparison:
    def __init__(self, task: Task[ComparisonRequest]) -> None:
        self._sets = task.stored_sets
        models = {stored["name"]: validated(MODELS[stored["type"]], stored["parameters"]) for stored in self._sets}
        self._comparison = Comparison(task.market, task.request.trades, models, task.request.simulation)

    @property
    def seconds(self) -> float:
        return self._comparison.seconds

    def run(self, run: Run | None = None) -> StoredComparisonReport:
        report = dict(self._comparison.run(run))
        models = tuple(
            ComparedSet(**{name: stored[name] for name in ComparedSet.model_fields}) for stored in self._sets
        )
        if not models:
            warning = "this market has no stored parameter set, so there are only bounds; calibrate some models first"
            report["warnings"] = (*(report["warnings"] or ()), warning)
        return StoredComparisonReport(**report, models=models)
