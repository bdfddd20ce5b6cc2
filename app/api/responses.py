"""How answers and problems go on the wire."""

import json
from collections.abc import Mapping

from anyio import to_thread
from starlette.requests import Request
from starlette.responses import Response

from app.documents import Document
from app.sheets.answers import answer_as_csv
from app.store.records import encode
from pricing_core.tables import WIDE, Layout

JSON = "application/json"
PROBLEM_JSON = "application/problem+json"
CSV = "text/csv"
TIDY_CSV = "text/csv;layout=tidy"


def json_response(document: Document, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    return Response(encode(document), status, headers, JSON)


def problem_response(problem: Document, headers: Mapping[str, str] | None = None) -> Response:
    headers = dict(headers or {})
    if "retry_after" in problem:
        headers["Retry-After"] = str(problem["retry_after"])
    if problem["status"] == 401:
        headers["WWW-Authenticate"] = "Bearer"
    return Response(encode(problem), problem["status"], headers, PROBLEM_JSON)


async def answer_response(
    request: Request, kind: str, answer: bytes, headers: Mapping[str, str] | None = None
) -> Response:
    """Send a JSON answer in the form that the request's `Accept` prefers."""
    headers = {"Vary": "Accept", **(headers or {})}
    layout = _csv_layout(request) if kind in WIDE else None
    if layout is None:
        return Response(answer, 200, headers, JSON)
    rendered = await to_thread.run_sync(lambda: answer_as_csv(kind, json.loads(answer), layout))
    return Response(rendered, 200, headers, CSV)


def wants_csv(request: Request) -> bool:
    return _csv_layout(request) is not None


def _csv_layout(request: Request) -> Layout | None:
    """None unless the request's `Accept` prefers CSV to JSON."""
    best: Layout | None = None
    best_quality = 0.0
    for entry in request.headers.get("accept", "").lower().split(","):
        media_type, *parameters = map(str.strip, entry.split(";"))
        if media_type in (JSON, CSV):
            try:
                quality = next((float(item[2:]) for item in parameters if item.startswith("q=")), 1.0)
            except ValueError:
                continue
            if quality > best_quality:
                best = None if media_type == JSON else "tidy" if "layout=tidy" in parameters else "wide"
                best_quality = quality
    return best
