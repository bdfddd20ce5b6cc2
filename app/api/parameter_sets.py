"""Read and list parameter sets."""

from typing import Annotated

from anyio import to_thread
from fastapi import Path, Query, Request, Response

from app.api.parameters import DateOrLatestPath, IndexPath, Selection, SeriesPath, VersionQuery, example
from app.api.responses import answer_response
from app.api.routing import Page, Window, api_router
from app.api.state import context_of
from app.service import samples
from app.service.answers import ParameterSet
from app.service.markets import find_key
from app.service.operations import CALIBRATIONS
from app.service.parameter_sets import find_parameter_set
from app.service.requests import ModelType, SetName
from app.store.records import encode

router = api_router("parameter sets")


@router.get("/parameter-sets", response_model=Page[ParameterSet])
def list_parameter_sets(
    request: Request,
    selection: Selection,
    window: Window,
    name: SetName | None = None,
    model_type: Annotated[ModelType | None, Query(alias="type")] = None,
    current: bool | None = None,
) -> Response:
    """Every version, by index, series, date, name and version. `current=true` leaves those that pricing uses."""
    sets = context_of(request).store.parameter_sets
    entries = [
        entry
        for entry in sets.find(selection)
        if name in (None, entry.name) and model_type in (None, entry.type) and current in (None, entry.current)
    ]
    return window.page(entries, sets.read)


@router.get("/parameter-sets/{index}/{series}/{date}/{name}", response_model=ParameterSet)
async def get_parameter_set(
    request: Request,
    index: IndexPath,
    series: SeriesPath,
    date: DateOrLatestPath,
    name: Annotated[SetName, Path(openapi_examples=example(samples.MODEL))],
    version: VersionQuery = None,
) -> Response:
    """One version of a set; by default the current one. `latest` is the date of the series' latest market."""
    context = context_of(request)

    def read() -> bytes:
        return encode(find_parameter_set(context, find_key(context, index, series, date), name, version))

    return await answer_response(request, CALIBRATIONS.kind, await to_thread.run_sync(read))
