"""One trade's price and risk by GET, for callers that can send neither a body nor a header, such as Excel."""

import json
from typing import Annotated, Any, Literal

from anyio import to_thread
from fastapi import Query, Request, Response
from fastapi.responses import PlainTextResponse
from pydantic import BaseModel, ConfigDict, Field

from app.api.calculations import calculate
from app.api.responses import CSV, JSON
from app.api.routing import api_router
from app.api.state import context_of
from app.documents import Document
from app.errors import InvalidRequest
from app.service import samples
from app.service.context import Context
from app.service.markets import find_key
from app.service.operations import BY_KIND
from app.service.requests import ModelType
from app.service.stored import LATEST, DayOrLatest, Job, SetName
from app.service.validation import unknown_name, validated
from app.sheets.answers import answer_as_csv
from app.store.keys import SetKey
from pricing_core.market.inputs import IndexName
from pricing_core.sheets.trade_cells import notional
from pricing_core.tables import flattened

router = api_router("calculations")

_WAIT_SECONDS = 60
_NEED_NO_MODEL = ("index", "cds", "bond", "index_option", "cds_option")


class _Terms(BaseModel):
    """The fields of a trade. Each is checked as it is in the body of a POST."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    type: str | None = None
    """The kind of trade; by default `tranche` where there are strikes, and otherwise `index`."""
    maturity: str = "5Y"
    """A date or a tenor."""
    attach_pct: float | None = None
    """A tranche's attachment."""
    detach_pct: float | None = None
    """A tranche's detachment."""
    running_bp: float | Literal["standard"] | None = None
    """The coupon, or `standard`."""
    notional: str | None = None
    """Such as 10000000 or 10m."""
    side: str | None = None
    """`buy_protection`, `sell_protection`, `long` or `short`."""
    start: str | None = None
    """A forward's start."""
    name: str | None = None
    """The name of a `cds`, a `bond` or a `cds_option`."""
    rank: int | None = None
    """The rank of an `nth_to_default` on the whole pool."""
    expiry: str | None = None
    """An option's expiry."""
    right: str | None = None
    """Whether an option is to buy or to sell protection."""
    strike_bp: float | None = None
    """An option's strike, as a spread."""
    strike_price_pct: float | None = None
    """An option's strike, as a price."""
    volatility: float | None = None
    """An option's volatility, as a decimal."""
    price_bp: float | None = None
    """An option's premium, to imply a volatility from."""


class OneTrade(_Terms):
    index: IndexName = Field(examples=[samples.TODAY.index_name])
    """The stored market's index."""
    series: int = Field(ge=0, le=9999, examples=[samples.TODAY.series])
    """Its series."""
    date: DayOrLatest = LATEST
    """Its date."""
    model: ModelType | None = None
    """The type of a stored set. By default the market's `base_correlation` set, or else one fitted on the spot."""
    set: SetName | None = None
    """The name of that set; by default its type."""
    calibrate: bool = False
    """Fit `model` on the spot."""
    field: Annotated[str, Field(max_length=300)] | None = None
    """Answer with this one figure as plain text, such as `upfront_pct` or `cs01_by_tenor.5Y`. Warnings follow it, so
    that a spreadsheet cannot take a doubtful number for a good one."""
    accept_warnings: bool = False
    """With `field`: give the bare number even where there are warnings."""
    format: Literal["json", "csv"] = "json"
    """The form of the whole answer."""


def _body(context: Context, query: OneTrade) -> Document:
    trade = query.model_dump(include={*_Terms.model_fields}, exclude_none=True)
    trade.setdefault("type", "tranche" if {"attach_pct", "detach_pct"} & trade.keys() else "index")
    try:
        trade["notional"] = notional(trade.get("notional", "1"))
    except ValueError as error:
        raise InvalidRequest(str(error), pointer="/query/notional") from None
    body: Document = {"market": query.model_dump(include={"index", "series", "date"}), "trades": [trade]}
    if query.model or query.set or trade["type"] not in _NEED_NO_MODEL:
        body["model"] = {"type": query.model or "base_correlation", "name": query.set, "calibrate": query.calibrate}
    if "model" in body and not (query.model or query.set):
        key = find_key(context, query.index, query.series, query.date, "/query/series")
        body["model"]["calibrate"] |= context.store.parameter_sets.get(SetKey(key, "base_correlation")) is None
    return body


async def _answer(request: Request, kind: str, query: OneTrade) -> Response:
    operation, sent = BY_KIND[kind], await to_thread.run_sync(_body, context_of(request), query)
    try:
        body = validated(operation.request, sent)
    except InvalidRequest as refusal:
        faults = [fault._replace(pointer="/query/" + fault.pointer.rpartition("/")[2]) for fault in refusal.faults]
        raise InvalidRequest.of(faults) from None
    headers = [(name, value) for name, value in request.scope["headers"] if name != b"accept"]
    waiting = Request({**request.scope} | {"headers": [*headers, (b"prefer", b"wait=%d" % _WAIT_SECONDS)]})
    response = await calculate(waiting, operation, body)
    response.headers["Cache-Control"] = "no-store"
    as_csv = query.format == "csv" or CSV in request.headers.get("accept", "")
    if response.status_code != 200 or not (query.field or as_csv):
        return response
    answer = json.loads(bytes(response.body))
    text = _figure(answer, query.field, query.accept_warnings) if query.field else answer_as_csv(kind, answer)
    return PlainTextResponse(text, headers={"Cache-Control": "no-store"}, media_type=None if query.field else CSV)


def _figure(answer: Document, field: str, accept_warnings: bool) -> str:
    result = answer["results"][0]
    warnings = " ".join([*answer.get("warnings", ()), *result.get("warnings", ())])
    figures = flattened(result) | {"warnings": warnings}
    if field not in figures:
        raise InvalidRequest(unknown_name(field, list(figures)[:40]), pointer="/query/field")
    doubt = f" (warning: {warnings})" if warnings and not accept_warnings and field != "warnings" else ""
    return f"{figures[field]}{doubt}"


def _described(kind: str) -> dict[str, Any]:
    text = {"schema": {"type": "string"}}
    content = {JSON: {}, "text/plain": text, CSV: text}
    job = {"model": Job, "description": f"The work took over {_WAIT_SECONDS} s, and goes on as a job"}
    return {"response_model": BY_KIND[kind].answer, "responses": {200: {"content": content}, 202: job}}


@router.get("/prices", **_described("prices"))
async def get_prices(request: Request, query: Annotated[OneTrade, Query()]) -> Response:
    """The price of one trade on a stored market. It waits for the answer, and can give one figure as plain text."""
    return await _answer(request, "prices", query)


@router.get("/risk", **_described("risk"))
async def get_risk(request: Request, query: Annotated[OneTrade, Query()]) -> Response:
    """The risk of one trade on a stored market. It waits for the answer, and can give one figure as plain text."""
    return await _answer(request, "risk", query)
