"""A comparison under a market's stored parameter sets, with each set's fit beside the prices."""

from app.service.requests import ComparisonRequest
from app.service.tasks import Task, fit_of
from pricing_core import CalibrationResult, Comparison, Run
from pricing_core.calculations.comparison import ComparisonReport
from pricing_core.calibration.report import Fit
from pricing_core.cautions import Caution, prefixed
from pricing_core.models.warrant import STALE
from pricing_core.values import Frozen


class ComparedSet(Frozen):
    """A parameter set that the trades were priced with."""

    name: str
    """Its name, which is its key in `prices`."""
    type: str
    """Its model."""
    version: int
    """Its current version."""
    stale: bool
    """True if the market has changed since this set was fitted."""
    fit: Fit
    """How well it meets the quotes."""


class StoredComparisonReport(ComparisonReport):
    models: tuple[ComparedSet, ...]
    """The current parameter sets of the market."""


class StoredComparison:
    def __init__(self, task: Task[ComparisonRequest]) -> None:
        self._sets = task.stored_sets
        models = {stored["name"]: CalibrationResult.model_validate(fit_of(stored)) for stored in self._sets}
        self._comparison = Comparison(task.market, task.request.trades, models, task.request.simulation)

    @property
    def seconds(self) -> float:
        return self._comparison.seconds

    def run(self, run: Run | None = None) -> StoredComparisonReport:
        report = dict(self._comparison.run(run))
        models = tuple(
            ComparedSet(**{name: stored[name] for name in ComparedSet.model_fields}) for stored in self._sets
        )
        cautions = [caution for stored in models if stored.stale for caution in prefixed(stored.name, [STALE])]
        if not models:
            message = "This market has no stored parameter set, so there are only bounds. Calibrate some models first."
            cautions.append(Caution("no-parameter-sets", message))
        return StoredComparisonReport(**report, models=models).warned(*cautions)
