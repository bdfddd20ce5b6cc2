"""Markets from spreadsheets, and answers as CSV."""

from typing import Annotated, Any

from anyio import to_thread
from fastapi import Path, Query, Request, Response
from starlette.datastructures import UploadFile
from starlette.exceptions import HTTPException

from app.api.parameters import DateOrLatestPath, IndexPath, SeriesPath, VersionQuery, example
from app.api.responses import json_response
from app.api.routing import api_router
from app.api.state import author_of, context_of, state_of
from app.errors import InvalidRequest, MalformedRequest
from app.service.imports import ImportReport, preview_import, sheet_of, store_import
from app.service.markets import find_market
from app.service.stored import MarketReference
from app.sheets.templates import TemplateName, template
from pricing_core.sheets.cells import tidy
from pricing_core.sheets.options import ImportOptions
from pricing_core.sheets.reader import Upload
from pricing_core.sheets.writer import XLSX, SheetFormat

router = api_router("imports")


Options = Annotated[ImportOptions, Query()]

_MAX_FILES = 20
_FILE = {"type": "string", "format": "binary"}
_DOWNLOAD: dict[int | str, dict[str, Any]] = {
    200: {"content": {"text/csv": {"schema": {"type": "string"}}, XLSX: {"schema": _FILE}}}
}
_BODY: dict[str, Any] = {
    "requestBody": {
        "required": True,
        "description": "One CSV, workbook or pasted run as the body, of any content type, or several as a form.",
        "content": {
            "text/csv": {"schema": {"type": "string"}, "examples": example(template("quotes.csv")[0].decode())},
            "text/plain": {"schema": {"type": "string"}},
            "application/octet-stream": {"schema": _FILE},
            "multipart/form-data": {
                "schema": {"type": "object", "properties": {"file": {"type": "array", "items": _FILE}}}
            },
        },
    }
}


async def uploads_of(request: Request) -> list[Upload]:
    """The one file that is the body, or the files of a form."""
    if not request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
        return [Upload("", await request.body())]
    uploads = []
    try:
        async with request.form(max_files=_MAX_FILES, max_fields=_MAX_FILES) as form:
            for field, part in form.multi_items():
                if not isinstance(part, UploadFile):
                    cause = f"The form's field {field[:80]!r} is not a file. Options go in the query string."
                    raise InvalidRequest(cause, pointer="")
                uploads.append(Upload(tidy(part.filename or field)[:100], await part.read()))
    except (HTTPException, ValueError, LookupError):
        raise MalformedRequest(f"The body is not a form of at most {_MAX_FILES} files.", pointer="") from None
    if not uploads:
        raise MalformedRequest("The form holds no file.", pointer="")
    return uploads


@router.post("/imports/preview", response_model=ImportReport, openapi_extra=_BODY)
async def preview_files(request: Request, options: Options) -> Response:
    """What the files would be stored as, what is missing or looks wrong, and what would be lost. Nothing is stored."""
    state, uploads = state_of(request), await uploads_of(request)
    report = await to_thread.run_sync(preview_import, state.context, uploads, options, limiter=state.computing)
    return json_response(report.model_dump(mode="json", exclude_none=True))


@router.post("/imports", response_model=ImportReport, openapi_extra=_BODY)
async def import_files(request: Request, options: Options) -> Response:
    """Store the markets in sheets or pasted runs of quotes, constituents, rates and options: all of them, or none."""
    state, uploads = state_of(request), await uploads_of(request)
    report = await to_thread.run_sync(
        lambda: store_import(state.context, uploads, options, author=author_of(request)), limiter=state.computing
    )
    return json_response(report.model_dump(mode="json", exclude_none=True))


@router.get("/imports/templates/{name}", response_class=Response, responses=_DOWNLOAD)
def get_template(
    name: Annotated[TemplateName, Path(description="Which template.", openapi_examples=example("quotes.csv"))],
) -> Response:
    """A file to fill in, with made-up numbers."""
    return _download(name, *template(name))


@router.get("/markets/{index}/{series}/{date}/sheet", response_class=Response, responses=_DOWNLOAD)
def get_market_sheet(
    request: Request,
    index: IndexPath,
    series: SeriesPath,
    date: DateOrLatestPath,
    version: VersionQuery = None,
    form: Annotated[SheetFormat, Query(alias="format", description="The kind of file.")] = "csv",
) -> Response:
    """A stored market as a sheet, which imports again unchanged."""
    reference = MarketReference(index=index, series=series, date=date, version=version)
    market = find_market(context_of(request), reference)["market"]
    return _download("{index}-{series}-{date}.".format(**market) + form, *sheet_of(market, form))


def _download(name: str, content: bytes, media_type: str) -> Response:
    return Response(content, headers={"Content-Disposition": f'attachment; filename="{name}"'}, media_type=media_type)
