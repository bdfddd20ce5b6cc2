"""What every router is built on: strict reading of queries and JSON bodies, and the shape of lists."""

from collections.abc import Callable, Coroutine, Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Generic, TypeVar

from anyio import to_thread
from fastapi import APIRouter, Depends, Query, params
from fastapi.dependencies.models import Dependant
from fastapi.routing import APIRoute
from pydantic import BaseModel, Field
from starlette.requests import Request
from starlette.responses import Response

from app.api.bodies import parse_json
from app.api.responses import CSV, json_response, wants_csv
from app.api.state import state_of
from app.documents import Document
from app.errors import InvalidRequest
from app.service.validation import unknown_name, validated
from app.sheets.answers import to_csv
from pricing_core.errors import pointer_to

T = TypeVar("T")
Handler = Callable[[Request], Coroutine[Any, Any, Response]]

_PARSE_IN_THREAD_BYTES = 8192
_TEXT = {"type": "string"}


class StrictRoute(APIRoute):
    """Refuses unknown query parameters. Reads a pydantic body as JSON whatever its content type, off the event loop."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        if isinstance(model := kwargs.get("response_model"), type) and issubclass(model, Page):
            kwargs["responses"] = {**(kwargs.get("responses") or {}), 200: {"content": {CSV: {"schema": _TEXT}}}}
        super().__init__(*args, **kwargs)

    def get_route_handler(self) -> Handler:
        handle = super().get_route_handler()
        known, schema = list(_query_names(self.dependant)), self._body_schema()

        async def handle_strictly(request: Request) -> Response:
            if request.scope["query_string"]:
                _check_query(request, known)
            return await handle(request if schema is None else await _ParsedRequest.of(request, schema))

        return handle_strictly

    def _body_schema(self) -> type[BaseModel] | None:
        if self.body_field is None or isinstance(self.body_field.field_info, params.Form):
            return None
        annotation = self.body_field.field_info.annotation
        return annotation if isinstance(annotation, type) and issubclass(annotation, BaseModel) else None


def api_router(tag: str, route_class: type[APIRoute] = StrictRoute) -> APIRouter:
    """A router under /v1."""
    return APIRouter(prefix="/v1", tags=[tag], route_class=route_class)


def _query_names(dependant: Dependant) -> Iterator[str]:
    for field in dependant.query_params:
        annotation = field.field_info.annotation
        is_model = isinstance(annotation, type) and issubclass(annotation, BaseModel)
        yield from annotation.model_fields if is_model else [field.alias]  # type: ignore[union-attr]
    for inner in dependant.dependencies:
        yield from _query_names(inner)


def _check_query(request: Request, known: list[str]) -> None:
    for name in request.query_params:
        if name not in known:
            raise InvalidRequest(unknown_name(name, known, "query parameter"), pointer=pointer_to("query", name[:80]))


class _ParsedRequest(Request):
    """Hands FastAPI a body that is already validated, which it then passes on as it is."""

    _sent: bytes
    _parsed: BaseModel

    @classmethod
    async def of(cls, request: Request, schema: type[BaseModel]) -> "_ParsedRequest":
        state, body = state_of(request), await request.body()

        def parse() -> BaseModel:
            return validated(schema, parse_json(body, state.settings))

        # `curl -d` labels its body as a form.
        headers = [header for header in request.scope["headers"] if header[0] != b"content-type"]
        request.scope["headers"] = [*headers, (b"content-type", b"application/json")]
        parsed = cls(request.scope, request.receive)
        parsed._sent = body
        is_small = len(body) < _PARSE_IN_THREAD_BYTES
        parsed._parsed = parse() if is_small else await to_thread.run_sync(parse, limiter=state.computing)
        return parsed

    async def body(self) -> bytes:
        return self._sent

    async def json(self) -> BaseModel:
        return self._parsed


class Page(BaseModel, Generic[T]):
    """A part of a list."""

    items: list[T] = Field(description="The entries from `offset` on.")
    total: int = Field(description="The length of the whole list.")
    next_offset: int | None = Field(None, description="The `offset` of the next page, unless this is the last.")


@dataclass(frozen=True)
class _Window:
    request: Request
    limit: Annotated[int, Query(ge=1, le=1000, description="The most entries to show.")] = 100
    offset: Annotated[int, Query(ge=0, le=10**9, description="How many entries to skip.")] = 0

    def page(
        self,
        entries: Sequence[T],
        read: Callable[[Sequence[T]], list[Document]],
        row: Callable[[Document], Document] = dict,
    ) -> Response:
        """One `Page` of `entries`, of which only those shown are read.

        As CSV each item becomes a `row`. A table cannot say that it goes on, so without `limit` it is the whole list.
        """
        end, headers = self.offset + self.limit, {"Vary": "Accept"}
        if wants_csv(self.request):
            shown = entries[self.offset : end if "limit" in self.request.query_params else None]
            parts = (shown[start : start + self.limit] for start in range(0, len(shown), self.limit))
            return Response(to_csv([row(item) for part in parts for item in read(part)]), 200, headers, CSV)
        more = {"next_offset": end} if end < len(entries) else {}
        return json_response({"items": read(entries[self.offset : end]), "total": len(entries), **more}, 200, headers)


Window = Annotated[_Window, Depends()]
