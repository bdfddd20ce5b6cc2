"""Store, read and list markets."""

from typing import Annotated

from fastapi import Body, Request, Response

from app.api.parameters import DateOrLatestPath, DatePath, IndexPath, Selection, SeriesPath, VersionQuery, example
from app.api.responses import json_response
from app.api.routing import Page, Window, api_router
from app.api.state import author_of, context_of
from app.service import samples
from app.service.answers import MarketSummary, StoredMarket
from app.service.markets import find_market, keyed, store_market, view_of
from app.service.requests import MarketBody, MarketReference
from app.store.keys import MarketKey

router = api_router("markets")


@router.get("/markets", response_model=Page[MarketSummary])
def list_markets(request: Request, selection: Selection, window: Window) -> Response:
    """The newest version of each market, by index, series and date."""
    markets = context_of(request).store.markets
    return window.page(markets.find(selection), markets.summaries)


@router.put(
    "/markets/{index}/{series}/{date}",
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
    """A changed body makes a new version, and an identical one does not."""
    market = keyed(body, MarketKey(index, series, date.isoformat()))
    record, is_new = store_market(context_of(request), market, author=author_of(request))
    return json_response(view_of(record), 201 if is_new and record["version"] == 1 else 200)


@router.get("/markets/{index}/{series}/{date}", response_model=StoredMarket)
def get_market(
    request: Request, index: IndexPath, series: SeriesPath, date: DateOrLatestPath, version: VersionQuery = None
) -> Response:
    """One version of a market; by default the newest. The answer can be sent back as it is."""
    reference = MarketReference(index=index, series=series, date=date, version=version)
    return json_response(view_of(find_market(context_of(request), reference)))
