"""The calculations on a book: their requests, and looking up every market and parameter set that they need."""

import datetime as dt
from typing import Annotated, Any, ClassVar, Self

from pydantic import Discriminator, Field, Tag, model_validator

import pricing_core as core
from app import __version__
from app.documents import Document
from app.errors import InvalidRequest, NotFound, OverLimit
from app.service.answers import MarketUsed, Provenance
from app.service.books import BookBody, find_book, index_of
from app.service.context import Context
from app.service.parameter_sets import find_parameter_set
from app.service.requests import MAX_SCENARIOS, ModelChoice
from app.service.stored import LATEST, DayOrLatest, SetName, Version
from app.service.tasks import Quoted, Task, fit_of, staleness
from app.service.validation import validated
from app.store.keys import KeyFilter, MarketKey, SetKey
from pricing_core.books.options import ConfidenceLevels, Fx, GroupBy
from pricing_core.cautions import prefixed
from pricing_core.market.dates import Date
from pricing_core.market.inputs import Currency
from pricing_core.models.registry import CALIBRATORS
from pricing_core.values import Flag, Frozen

MAX_HISTORY_MARKETS = 5_000
_USUAL_MODEL = ModelChoice(type="base_correlation")

BookChoice = Annotated[
    Annotated[SetName, Tag("stored")] | Annotated[BookBody, Tag("inline")],
    Discriminator(lambda book: "stored" if isinstance(book, str) else "inline"),
]


class OnBook(Frozen):
    _DAYS: ClassVar[dict[str, str]] = {"date": "/date"}
    """The fields that name the days on which the book is valued, with their pointers."""

    book: BookChoice
    """The name of a stored book, or `{trades}`."""
    book_version: Version | None = None
    """A version of the stored book; by default the newest."""
    model: ModelChoice | None = None
    """By default `base_correlation`. Each market's current set is used, or else one is fitted on the spot."""
    simulation: core.Simulation = core.Simulation()
    """Paths and seed, for a model that simulates."""

    @model_validator(mode="after")
    def _for_every_market(self) -> Self:
        if self.model and (self.model.version or self.model.from_market):
            raise ValueError("a book spans markets, so its model takes neither version nor from_market")
        if self.book_version and not isinstance(self.book, str):
            raise ValueError("book_version needs the name of a stored book")
        return self


class _OnOneDay(OnBook):
    date: DayOrLatest
    """The date of the markets, or `latest` for the last date on which any of the book's series has one."""


class _InOneCurrency(Frozen):
    currency: Currency | None = None
    """Convert the totals into this currency. Without it there is a total for each."""
    fx: Fx | None = None
    """For each other currency, the units of `currency` that one unit buys."""


class ValuationRequest(_InOneCurrency, _OnOneDay):
    measures: Annotated[tuple[core.Measure, ...], Field(max_length=50)] = ()
    """The risk to give beside the values. By default there is none."""
    scenarios: Annotated[tuple[core.Scenario, ...], Field(max_length=MAX_SCENARIOS, fail_fast=True)] = ()
    """Moves of every market to revalue the book under."""
    group_by: GroupBy = ()
    """Give subtotals by `index`, `series`, `maturity` or `tag`, or by several of them."""
    totals_only: Flag = False
    """Leave out the row of each trade, which keeps the answer for a large book small."""


class PnlRequest(_InOneCurrency, OnBook):
    _DAYS = {"start": "/from", "end": "/to"}  # noqa: RUF012 - a class variable, as in the base

    start: Date = Field(alias="from")
    """The first day."""
    end: DayOrLatest = Field(alias="to")
    """The second day, or `latest`."""


class CashFlowRequest(_OnOneDay):
    totals_only: Flag = False
    """Leave out the payments of each trade."""


class ValueAtRiskRequest(_InOneCurrency, _OnOneDay):
    history_from: Date
    """The first day of the stored markets whose daily changes are applied."""
    confidence_levels: ConfidenceLevels = (0.95, 0.99)
    """As decimals."""


def resolve_book(context: Context, kind: str, request: OnBook) -> Task[Any]:
    """The task, with the book inline, dates for `latest`, and the markets of its days with their fits."""
    book, origin = request.book, {}
    if isinstance(book, str):
        record = find_book(context, book, request.book_version, "/book")
        book, origin = BookBody.model_validate(record["book"]), {"book": book, "book_version": record["version"]}
    series = [(index_of(context, book, key), key[1]) for key in book.series]
    days = {field: _day(context, series, str(getattr(request, field)), at) for field, at in request._DAYS.items()}
    choice, markets, used, cautions = request.model or _USUAL_MODEL, [], [], []
    for field, day in days.items():
        keys = [MarketKey(*each, day) for each in series]
        records = {key: found for key, found in zip(keys, context.store.markets.get_many(keys), strict=True) if found}
        if not records:
            message = (
                f"None of the book's series has a market stored for {day}. It needs {', '.join(map(str, keys[:4]))}."
            )
            raise NotFound(message, pointer=request._DAYS[field])
        for (key, record_), stored in zip(records.items(), _sets(context, list(records), choice), strict=True):
            stale = stored and staleness(stored, core.Market.model_validate(record_["market"]), record_["version"])
            named = {"parameter_set": stored["name"], "parameter_set_version": stored["version"]} if stored else {}
            markets.append(Quoted(market=record_["market"], fitted=stored and fit_of(stored)))
            used.append(MarketUsed(**key.document(), market_version=record_["version"], **named, stale=bool(stale)))
            cautions += [(each.code, str(each)) for each in prefixed(str(key), [stale] if stale else [])]
    last = max(days.values())
    if isinstance(request, ValueAtRiskRequest):
        markets += _history(context, {index for index, _ in series}, request.history_from, last, used)
    provenance = Provenance(
        date=last,
        **origin,
        model=choice.type,
        markets=used,
        stale=any(each.stale for each in used),
        software_version=__version__,
        code_digest=core.code_digest(),
    )
    dated = {field: day for field, day in days.items() if getattr(request, field) == LATEST}
    resolved = request.model_copy(update={"book": book, "book_version": None, **dated})
    task: Task[Any] = Task[type(request)](  # type: ignore[misc, operator]
        kind=kind, request=resolved, provenance=provenance, markets=markets, cautions=cautions
    )
    return task


def _day(context: Context, series: list[tuple[str, int]], day: str, pointer: str) -> str:
    if day != LATEST:
        return day
    if dates := [key.date for each in series if (key := context.store.markets.latest_key(*each))]:
        return max(dates)
    raise NotFound("None of the book's series has a stored market.", pointer=pointer)


def _sets(context: Context, keys: list[MarketKey], choice: ModelChoice) -> list[Any]:
    """Each market's stored set, or None where the model is given or is to be fitted. A named set must be there."""
    if choice.calibrate or choice.parameters is not None:
        return [None] * len(keys)
    if choice.name in (None, choice.type):
        return context.store.parameter_sets.get_many([SetKey(key, choice.type) for key in keys])
    found = [find_parameter_set(context, key, choice.name, None, model_type=choice.type) for key in keys]
    if other := next((stored["type"] for stored in found if stored["type"] != choice.type), None):
        raise InvalidRequest(f"the parameter set {choice.name} is of type {other}", pointer="/model/type")
    return list(found)


def _history(context: Context, indices: set[str], first: dt.date, last: str, used: list[MarketUsed]) -> list[Quoted]:
    """The other markets of these indices. Earlier series stand in for the days before a series began."""
    store, known = context.store.markets, {(each.index, each.series, str(each.date)) for each in used}
    selections = [KeyFilter(index=index, date_from=str(first), date_to=last) for index in sorted(indices)]
    keys = [key for selection in selections for key in store.find(selection) if key not in known]
    if len(keys) > MAX_HISTORY_MARKETS:
        message = f"This history holds {len(keys):,} markets, and the limit is {MAX_HISTORY_MARKETS:,}. Start later."
        raise OverLimit(message, pointer="/history_from")
    return [Quoted(market=record["market"]) for record in store.get_many(keys) if record]


def _arguments(task: Task[Any]) -> Document:
    """What all the calculations on a book take."""
    request, choice = task.request, task.request.model or _USUAL_MODEL
    arguments: Document = {
        "book": request.book,
        "markets": [(each.market, each.fitted and core.CalibrationResult(**each.fitted)) for each in task.markets],
        "model": choice.type,
        "simulation": request.simulation,
    }
    if choice.calibrate:
        calibrator = CALIBRATORS[choice.type]
        validated(calibrator.fixable_parameters(), choice.parameters or {}, "model", "parameters")
        validated(calibrator.options, choice.options or {}, "model", "options")
        arguments["recipe"] = core.Recipe(**choice.model_dump(include=set(core.Recipe.model_fields)))
    elif choice.parameters is not None:
        arguments["model"] = validated(core.MODELS[choice.type], choice.parameters, "model", "parameters")
    return arguments


def _own(request: OnBook) -> Document:
    """A request's own fields, which have the names of its calculation's arguments."""
    return {field: value for field, value in request if field not in OnBook.model_fields}


def valuation(task: Task[ValuationRequest]) -> core.Valuation:
    return core.Valuation(**_arguments(task), **_own(task.request))


def pnl(task: Task[PnlRequest]) -> core.ProfitAndLoss:
    return core.ProfitAndLoss(**_arguments(task), **_own(task.request))


def cash_flows(task: Task[CashFlowRequest]) -> core.CashFlows:
    return core.CashFlows(**_arguments(task), **_own(task.request))


def value_at_risk(task: Task[ValueAtRiskRequest]) -> core.ValueAtRisk:
    return core.ValueAtRisk(**_arguments(task), **_own(task.request))
