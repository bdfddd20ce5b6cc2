"""Every calculation that the service offers. An entry in `OPERATIONS` gets a route, the cache and a kind of job."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Generic, Literal

from pydantic import Field

import pricing_core as core
from app.service import book_tasks, tasks
from app.service.answers import Answer, FittedAnswer
from app.service.comparisons import StoredComparison, StoredComparisonReport
from app.service.context import Context
from app.service.requests import (
    CalibrationRequest,
    CapitalStructureRequest,
    ComparisonRequest,
    DefaultTimeRequest,
    ImpliedCorrelationRequest,
    LossDistributionRequest,
    PriceRequest,
    QuoteCheckRequest,
    RiskRequest,
)
from app.service.spot_fits import FitFirst
from app.service.tasks import RequestT, Task
from app.service.validation import validated
from pricing_core.calculations.implied_correlations import ImpliedCorrelations, ImpliedReport
from pricing_core.calculations.quote_check import QuoteCheckReport
from pricing_core.values import Frozen, made_class


@dataclass(frozen=True)
class Operation(Generic[RequestT]):
    kind: str
    """The last part of its route."""
    summary: str
    request: type[RequestT]
    result: type[Frozen]
    make: Callable[[Task[RequestT]], core.Calculation[Any]]
    resolve: Callable[[Context, str, Any], Task[Any]] = tasks.resolve
    """Looks up whatever a request names."""

    @cached_property
    def answer(self) -> type[Frozen]:
        """The schema of what its route answers: the result, and what the service adds."""
        name = self.request.__name__.removesuffix("Request") + "Answer"
        added = FittedAnswer if {"market", "model"} <= self.request.model_fields.keys() else Answer
        tag: Any = Literal[self.kind], Field(description="Which answer this is. A job has `job` here.")
        return made_class(name, (added, self.result), f"{self.summary}: the answer.", object=tag)

    def build(self, task: Task[RequestT]) -> core.Calculation[Any]:
        """The task's calculation, after a fit on the spot if it needs one."""
        return FitFirst(task, self.make) if task.spot_choice and task.fitted is None else self.make(task)

    def load(self, task: bytes) -> Task[RequestT]:
        return Task[self.request].model_validate_json(task)  # type: ignore[name-defined]


def _pricing(task: Task[PriceRequest]) -> core.Pricing:
    request = task.request
    model = task.model_if_any(request.model)
    return core.Pricing(task.market, request.trades, model, request.simulation, from_market=task.source_market)


def _risk(task: Task[RiskRequest]) -> core.Risk:
    request = task.request
    return core.Risk(
        task.market,
        request.trades,
        task.model_if_any(request.model),
        request.simulation,
        measures=request.measures,
        scenarios=request.scenarios,
        totals_only=request.totals_only,
        from_market=task.source_market,
    )


def _capital_structure(task: Task[CapitalStructureRequest]) -> core.CapitalStructure:
    request = task.request
    return core.CapitalStructure(
        task.market, request.copula, index_level=request.index_level, index_maturity=request.index_maturity
    )


def _loss_distributions(task: Task[LossDistributionRequest]) -> core.LossDistributions:
    request = task.request
    return core.LossDistributions(
        task.market,
        task.model(request.model),
        request.horizons,
        request.simulation,
        confidence_levels=request.confidence_levels,
        transitions=request.transitions,
        from_market=task.source_market,
    )


def _default_times(task: Task[DefaultTimeRequest]) -> core.DefaultTimeSimulation:
    request, simulation = task.request, core.Simulation(**task.request.simulation.model_dump())
    model = task.model(request.model)
    return core.DefaultTimeSimulation(task.market, model, request.horizon, simulation, from_market=task.source_market)


def _calibration(task: Task[CalibrationRequest]) -> core.Calibration | core.JointCalibration:
    request = task.request
    if task.joint_markets:
        markets = [task.market, *(market for market, _ in task.joint_markets)]
        fixed = request.model.parameters
        return core.JointCalibration(markets, fixed, objective=request.objective, options=request.options)
    return core.Calibration(
        task.market,
        request.model.type,
        request.model.parameters,
        objective=request.objective,
        weights=request.weights,
        maturities=request.maturities,
        options=request.options,
        start=None if request.start is None else validated(core.MODELS[request.model.type], request.start, "start"),
        simulation=request.simulation,
    )


PRICES = Operation("prices", "Price trades", PriceRequest, core.PriceReport, _pricing)
CALIBRATIONS = Operation("calibrations", "Calibrate a model", CalibrationRequest, core.CalibrationResult, _calibration)
VALUATIONS = Operation(
    "valuations",
    "A book's value and risk",
    book_tasks.ValuationRequest,
    core.ValuationReport,
    book_tasks.valuation,
    book_tasks.resolve_book,
)
PNL = Operation(
    "pnl",
    "A book's P&L between two days, explained",
    book_tasks.PnlRequest,
    core.PnlReport,
    book_tasks.pnl,
    book_tasks.resolve_book,
)

OPERATIONS: tuple[Operation[Any], ...] = (
    PRICES,
    Operation("risk", "Sensitivities of trades and of the book", RiskRequest, core.RiskReport, _risk),
    Operation(
        "capital-structures",
        "Every quoted tranche in every form, with its base correlation and delta",
        CapitalStructureRequest,
        core.CapitalStructureReport,
        _capital_structure,
    ),
    Operation(
        "loss-distributions",
        "The pool's loss distribution and tail measures",
        LossDistributionRequest,
        core.LossReport,
        _loss_distributions,
    ),
    Operation("default-times", "Simulated default times", DefaultTimeRequest, core.DefaultTimeReport, _default_times),
    Operation(
        "implied-correlations",
        "Base and compound correlations, and implied jump sizes",
        ImpliedCorrelationRequest,
        ImpliedReport,
        lambda task: ImpliedCorrelations(task.market, task.request.copula),
    ),
    Operation(
        "quote-checks",
        "Check quotes for arbitrage and slips",
        QuoteCheckRequest,
        QuoteCheckReport,
        lambda task: core.QuoteCheck(task.market),
    ),
    Operation(
        "comparisons",
        "Price trades under every stored parameter set",
        ComparisonRequest,
        StoredComparisonReport,
        StoredComparison,
        partial(tasks.resolve, with_stored_sets=True),
    ),
    VALUATIONS,
    PNL,
    Operation(
        "cash-flows",
        "A book's expected payments",
        book_tasks.CashFlowRequest,
        core.CashFlowReport,
        book_tasks.cash_flows,
        book_tasks.resolve_book,
    ),
    Operation(
        "value-at-risk",
        "A book's historical value at risk",
        book_tasks.ValueAtRiskRequest,
        core.ValueAtRiskReport,
        book_tasks.value_at_risk,
        book_tasks.resolve_book,
    ),
)
"""Those that change nothing, and whose answers are therefore cached."""

BY_KIND: dict[str, Operation[Any]] = {operation.kind: operation for operation in (*OPERATIONS, CALIBRATIONS)}
