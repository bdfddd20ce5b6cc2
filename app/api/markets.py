"""Store, read, list, withdraw and restore markets."""

from typing import Annotated

from fastapi import Body, Depends, Request, Response

from app.api.parameters import (
    DateOrLatestPath,
    DatePath,
    IndexPath,
    Selection,
    SeriesPath,
    VersionQuery,
    WithdrawnQuery,
    example,
)
from app.api.responses import json_response
from app.api.routing import Page, Window, api_router
from app.api.state import author_of, context_of
from app.service import samples, undoing
from app.service.markets import as_stored, find_key, find_market, keyed, remarks_on, store_market, view_of
from app.service.spellings import selections
from app.service.stored import History, MarketBody, MarketReference, MarketSummary, StoredMarket
from app.store.keys import MarketKey

router = api_router("markets")

_ONE = "/markets/{index}/{series}/{date}"


def _key(request: Request, index: IndexPath, series: SeriesPath, date: DatePath) -> MarketKey:
    return find_key(context_of(request), index, series, date.isoformat())


DatedKey = Annotated[MarketKey, Depends(_key)]
"""A route that undoes something takes no `latest`, so that a request which is sent twice does no more than once."""


@router.get("/markets", response_model=Page[MarketSummary])
def list_markets(request: Request, selection: Selection, window: Window, withdrawn: WithdrawnQuery = False) -> Response:
    """The newest version of each market, by index, series and date."""
    markets = context_of(request).store.markets
    keys = [key for part in selections(selection) for key in markets.find(part, withdrawn=withdrawn)]
    return window.page(keys, markets.summaries)


@router.put(
    _ONE,
    response_model=StoredMarket,
    responses={201: {"model": StoredMarket, "description": "The first version of this market"}},
)
def put_market(
    request: Request,
    index: IndexPath,
    series: SeriesPath,
    date: DatePath,
    body: Annotated[MarketBody, Body(openapi_examples=example(samples.market_document()))],
) -> Response:
    """A changed body makes a new version, and an identical one does not. Either restores a withdrawn market."""
    context = context_of(request)
    market = as_stored(context, keyed(body, MarketKey(index, series, date.isoformat())))
    record, changed = store_market(context, market, author=author_of(request))
    status = 201 if changed and record["version"] == 1 else 200
    return json_response(view_of(record) | remarks_on(context, market), status)


@router.get(_ONE, response_model=StoredMarket)
def get_market(
    request: Request, index: IndexPath, series: SeriesPath, date: DateOrLatestPath, version: VersionQuery = None
) -> Response:
    """One version of a market; by default the newest. The answer can be sent back as it is."""
    reference = MarketReference(index=index, series=series, date=date, version=version)
    return json_response(view_of(find_market(context_of(request), reference)))


@router.delete(_ONE, status_code=204)
def withdraw_market(request: Request, key: DatedKey) -> Response:
    """Take a market and its parameter sets out of lists, `latest` and schedules. Their versions are kept."""
    undoing.withdraw(context_of(request).store.markets, key, author=author_of(request))
    return Response(status_code=204)


@router.post(_ONE + "/restore", response_model=History)
def restore_market(request: Request, key: DatedKey) -> Response:
    """Put a withdrawn market back into use, with the parameter sets that it had."""
    return json_response(undoing.restore(context_of(request).store.markets, key, author=author_of(request)))


@router.get(_ONE + "/history", response_model=History)
def get_market_history(request: Request, key: DatedKey) -> Response:
    """Who has withdrawn or restored a market, and when."""
    return json_response(undoing.history(context_of(request).store.markets, key))
