"""How answers and problems go on the wire."""

import json
from collections.abc import Callable, Mapping

from anyio import to_thread
from starlette.requests import Request
from starlette.responses import Response

from app.store.records import Document, encode

JSON = "application/json"
PROBLEM_JSON = "application/problem+json"

Renderer = Callable[[Document], str | bytes]

RENDERERS: dict[tuple[str, str], Renderer] = {}
"""Other forms of an answer, by kind and media type, such as `("prices", "text/csv")`.

A kind is that of an operation, where `calibrations` stands for any one parameter set.
"""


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
    media_type = _preferred(request.headers.get("accept", ""), kind)
    if media_type == JSON:
        return Response(answer, 200, headers, JSON)
    rendered = await to_thread.run_sync(lambda: RENDERERS[kind, media_type](json.loads(answer)))
    return Response(rendered, 200, headers, media_type)


def _preferred(accept: str, kind: str) -> str:
    best, best_quality = JSON, 0.0
    for entry in accept.lower().split(","):
        media_type, *parameters = map(str.strip, entry.split(";"))
        if media_type == JSON or (kind, media_type) in RENDERERS:
            try:
                quality = next((float(item[2:]) for item in parameters if item.startswith("q=")), 1.0)
            except ValueError:
                continue
            if quality > best_quality:
                best, best_quality = media_type, quality
    return best
