"""Scheduled recalibration and valuation."""

from typing import Annotated

from fastapi import Body, Path, Query, Request, Response

from app.api.parameters import example
from app.api.responses import json_response
from app.api.routing import Page, Window, api_router
from app.api.state import caller_of, context_of
from app.documents import Document
from app.service import samples
from app.service.schedules import manage, sample
from app.service.schedules.values import RunRequest, Schedule, StoredSchedule
from app.service.stored import SetName
from app.store.run_records import RunStatus, ScheduleRun
from app.store.schedules import ScheduleRecord

router = api_router("schedules")

Name = Annotated[SetName, Path(description="The schedule's name.", openapi_examples=example(sample.NAME))]
NewName = Annotated[SetName, Path(description="The schedule's name.", openapi_examples=example("nightly"))]


def _find(request: Request, name: str) -> ScheduleRecord:
    return manage.find_schedule(context_of(request), name, caller_of(request))


def _view(request: Request, record: ScheduleRecord) -> Document:
    return manage.view_of(context_of(request), record, caller_of(request))


@router.get("/schedules", response_model=Page[StoredSchedule])
def list_schedules(request: Request, window: Window) -> Response:
    """Every schedule, by name."""
    stored = context_of(request).store.schedules.records()
    records = [record for record in stored if manage.may_use(caller_of(request), record)]
    return window.page(records, lambda shown: [_view(request, record) for record in shown])


@router.put(
    "/schedules/{name}",
    response_model=StoredSchedule,
    responses={201: {"model": StoredSchedule, "description": "A new schedule"}},
)
def put_schedule(
    request: Request, name: NewName, body: Annotated[Schedule, Body(openapi_examples=example(sample.BODY))]
) -> Response:
    """Create or replace a schedule. Its past runs are kept."""
    context, caller = context_of(request), caller_of(request)
    for position, book in enumerate(body.books or ()):
        caller.require_book(book.name, f"/books/{position}/name")
    if context.store.schedules.get(name):
        _find(request, name)
    is_new = manage.put_schedule(context, name, body, author=caller.name)
    return json_response(_view(request, _find(request, name)), 201 if is_new else 200)


@router.get("/schedules/{name}", response_model=StoredSchedule)
def get_schedule(request: Request, name: Name) -> Response:
    """A schedule, with its next firing, its last run and its last failure. The answer can be sent back as it is."""
    return json_response(_view(request, _find(request, name)))


@router.delete("/schedules/{name}", status_code=204)
def delete_schedule(request: Request, name: NewName) -> Response:
    """Stop and forget a schedule and its runs. The parameter sets that it made stay."""
    manage.delete_schedule(context_of(request), _find(request, name)["name"])
    return Response(status_code=204)


@router.post("/schedules/{name}/runs", response_model=ScheduleRun, status_code=202)
def start_schedule_run(
    request: Request,
    name: Name,
    body: Annotated[RunRequest, Body(openapi_examples=example({"date_from": samples.MARKET.date}))],
) -> Response:
    """Run a schedule now: on the latest market for `{}`, or as a backfill of a range of dates."""
    run = manage.start_run(context_of(request), _find(request, name), body)
    return json_response(run.document(), 202, {"Location": f"/v1/schedules/{name}/runs?id={run.id}"})


@router.get("/schedules/{name}/runs", response_model=Page[ScheduleRun])
def list_schedule_runs(
    request: Request,
    name: Name,
    window: Window,
    status: Annotated[RunStatus | None, Query(description="Only the runs with this status.")] = None,
    run_id: Annotated[str | None, Query(alias="id", max_length=64, description="Only this run.")] = None,
) -> Response:
    """A schedule's runs from the newest on, with the outcome of each fit."""
    _find(request, name)
    runs, caller = context_of(request).store.runs, caller_of(request)
    ids = [found for found in runs.ids(name) if run_id in (None, found)]
    if status is not None:
        ids = [run.id for run in runs.summaries(name, ids) if run.status == status]
    return window.page(ids, lambda shown: [manage.view_of_run(run, caller) for run in runs.read(name, shown)])


@router.post("/schedules/{name}/cancel", response_model=StoredSchedule)
def cancel_schedule_runs(request: Request, name: Name) -> Response:
    """Stop the runs in progress, such as a backfill. The schedule itself goes on."""
    manage.cancel_runs(context_of(request), _find(request, name)["name"])
    return get_schedule(request, name)
