"""Read, list, withdraw and restore parameter sets, and choose the current one."""

from typing import Annotated

from anyio import to_thread
from fastapi import Body, Depends, Path, Query, Request, Response

from app.api.markets import DatedKey
from app.api.parameters import (
    DateOrLatestPath,
    IndexPath,
    Selection,
    SeriesPath,
    VersionQuery,
    WithdrawnQuery,
    example,
)
from app.api.responses import answer_response, json_response
from app.api.routing import Page, Window, api_router
from app.api.state import author_of, context_of
from app.documents import Document
from app.service import samples, undoing
from app.service.markets import find_key
from app.service.operations import CALIBRATIONS
from app.service.parameter_sets import find_parameter_set, make_current, require_market_in_use, view_of
from app.service.requests import ModelType
from app.service.spellings import selections
from app.service.stored import History, ParameterSet, SetName, VersionChoice
from app.store.keys import SetKey
from app.store.records import encode

router = api_router("parameter sets")

_ONE = "/parameter-sets/{index}/{series}/{date}/{name}"
_COLUMNS = (
    "index",
    "series",
    "date",
    "name",
    "type",
    "version",
    "current",
    "market_version",
    "created_at",
    "created_by",
)
_FIT_COLUMNS = ("converged", "objective", "sse", "arpe", "bid_ask_rmse", "warnings")

NamePath = Annotated[SetName, Path(description="The set's name.", openapi_examples=example(samples.MODEL))]


async def _key(market: DatedKey, name: NamePath) -> SetKey:
    return SetKey(market, name)


Key = Annotated[SetKey, Depends(_key)]


@router.get("/parameter-sets", response_model=Page[ParameterSet])
def list_parameter_sets(
    request: Request,
    selection: Selection,
    window: Window,
    name: Annotated[SetName | None, Query(description="Only the sets of this name.")] = None,
    model_type: Annotated[ModelType | None, Query(alias="type", description="Only the sets of this model.")] = None,
    current: Annotated[bool | None, Query(description="Only the versions that pricing uses, or the others.")] = None,
    withdrawn: WithdrawnQuery = False,
) -> Response:
    """Every version, by index, series, date, name and version."""
    sets = context_of(request).store.parameter_sets
    entries = [
        entry
        for part in selections(selection)
        for entry in sets.find(part, withdrawn=withdrawn)
        if name in (None, entry.name) and model_type in (None, entry.type) and current in (None, entry.current)
    ]
    return window.page(entries, lambda shown: list(map(view_of, sets.read(shown))), _row)


def _row(found: Document) -> Document:
    """Of the parameters, those that are single values. One set's own CSV has them all."""
    single = {name: value for name, value in found["parameters"].items() if not isinstance(value, list | dict)}
    fit = {name: found["fit"].get(name) for name in _FIT_COLUMNS}
    return {name: found[name] for name in _COLUMNS} | {"fit": fit, "parameters": single}


@router.get(_ONE, response_model=ParameterSet)
async def get_parameter_set(
    request: Request,
    index: IndexPath,
    series: SeriesPath,
    date: DateOrLatestPath,
    name: NamePath,
    version: VersionQuery = None,
) -> Response:
    """One version of a set; by default the current one. `latest` is the date of the series' latest market."""
    context = context_of(request)

    def read() -> bytes:
        return encode(view_of(find_parameter_set(context, find_key(context, index, series, date), name, version)))

    return await answer_response(request, CALIBRATIONS.kind, await to_thread.run_sync(read))


@router.delete(_ONE, status_code=204)
def withdraw_parameter_set(request: Request, key: Key) -> Response:
    """Take a set out of lists and pricing. Its versions are kept, and a new calibration brings it back."""
    undoing.withdraw(context_of(request).store.parameter_sets, key, author=author_of(request))
    return Response(status_code=204)


@router.post(_ONE + "/restore", response_model=History)
def restore_parameter_set(request: Request, key: Key) -> Response:
    """Put a withdrawn set back into use, with the version that was current."""
    context = context_of(request)
    require_market_in_use(context, key)
    return json_response(undoing.restore(context.store.parameter_sets, key, author=author_of(request)))


@router.post(_ONE + "/current", response_model=ParameterSet)
def make_parameter_set_current(
    request: Request, key: Key, body: Annotated[VersionChoice, Body(openapi_examples=example({"version": 1}))]
) -> Response:
    """Let pricing use any version of a set. No calibration that is already under way will replace it."""
    return json_response(view_of(make_current(context_of(request), key, body.version, author=author_of(request))))


@router.get(_ONE + "/history", response_model=History)
def get_parameter_set_history(request: Request, key: Key) -> Response:
    """Who has withdrawn or restored a set, or chosen its current version, and when."""
    return json_response(undoing.history(context_of(request).store.parameter_sets, key))
