"""Store, read, list, delete and restore books."""

from typing import Annotated, Any

from anyio import to_thread
from fastapi import Depends, Path, Query, Request, Response

from app.api.bodies import parse_json
from app.api.parameters import VersionQuery, WithdrawnQuery, example
from app.api.responses import JSON, answer_response, json_response
from app.api.routing import Page, Window, api_router
from app.api.state import author_of, caller_of, context_of, state_of
from app.documents import Document
from app.service import samples, undoing
from app.service.books import BookBody, BookSummary, StoredBook, find_book, store_book, store_sheet, view_of
from app.service.stored import History, SetName
from app.service.validation import validated
from app.store.records import encode
from pricing_core.sheets.books import TradeSheetOptions

router = api_router("books")

_ONE = "/books/{name}"
_XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
# Described by hand, since FastAPI takes one kind of body for a route.
_BODY: dict[str, Any] = {
    "required": True,
    "content": {
        JSON: {"schema": {"$ref": "#/components/schemas/BookBody"}, "examples": example(samples.SMALL_BOOK)},
        "text/csv": {"schema": {"type": "string"}},
        _XLSX: {"schema": {"type": "string", "format": "binary"}},
    },
}


async def _permitted(
    request: Request, name: Annotated[SetName, Path(description="The book's name.", openapi_examples=example("mine"))]
) -> str:
    caller_of(request).require_book(name, "/path/name")
    return name


Name = Annotated[str, Depends(_permitted)]


@router.get("/books", response_model=Page[BookSummary])
def list_books(request: Request, window: Window, withdrawn: WithdrawnQuery = False) -> Response:
    """The newest version of each book that the caller may use, by name."""
    books = context_of(request).store.books
    return window.page(list(filter(caller_of(request).may_use_book, books.find(withdrawn=withdrawn))), books.summaries)


@router.put(
    _ONE,
    response_model=StoredBook,
    responses={201: {"model": StoredBook, "description": "The first version of this book"}},
    openapi_extra={"requestBody": _BODY},
)
async def put_book(request: Request, name: Name, options: Annotated[TradeSheetOptions, Query()]) -> Response:
    """The body is `{trades}`, or a CSV or xlsx file, for which the query parameters are. Tenors are fixed to dates.

    A changed book makes a new version, and an identical one does not.
    """
    state, sent, author = state_of(request), await request.body(), author_of(request)
    is_json = "json" in request.headers.get("content-type", "") or sent.lstrip()[:1] in (b"{", b"[", b"")

    def store() -> tuple[Document, bool]:
        if not is_json:
            return store_sheet(state.context, name, sent, options, author=author)
        return store_book(state.context, name, validated(BookBody, parse_json(sent, state.settings)), author=author)

    stored, changed = await to_thread.run_sync(store, limiter=state.computing)
    return await to_thread.run_sync(json_response, stored, 201 if changed and stored["version"] == 1 else 200)


@router.get(_ONE, response_model=StoredBook)
async def get_book(request: Request, name: Name, version: VersionQuery = None) -> Response:
    """One version of a book; by default the newest. The answer, as JSON or as CSV, can be sent back as it is."""
    book = await to_thread.run_sync(lambda: encode(view_of(find_book(context_of(request), name, version))))
    return await answer_response(request, "books", book)


@router.delete(_ONE, status_code=204)
def withdraw_book(request: Request, name: Name) -> Response:
    """Take a book out of use. Its versions are kept, and can be restored."""
    undoing.withdraw(context_of(request).store.books, name, author=author_of(request))
    return Response(status_code=204)


@router.post(_ONE + "/restore", response_model=History)
def restore_book(request: Request, name: Name) -> Response:
    """Put a withdrawn book back into use."""
    return json_response(undoing.restore(context_of(request).store.books, name, author=author_of(request)))


@router.get(_ONE + "/history", response_model=History)
def get_book_history(request: Request, name: Name) -> Response:
    """Who has withdrawn or restored a book, and when."""
    return json_response(undoing.history(context_of(request).store.books, name))
