"""The index catalogue."""

from typing import Annotated

from fastapi import Path, Response

from app.api.parameters import example
from app.api.responses import json_response
from app.api.routing import Page, api_router
from app.errors import NotFound
from pricing_core.errors import InvalidInput
from pricing_core.market import indices

router = api_router("indices")

_Index = Annotated[
    str, Path(max_length=64, description="A key or a desk's spelling of it.", openapi_examples=example("cdx-na-ig"))
]
_Series = Annotated[int, Path(ge=0, le=9999, description="The series' number.", openapi_examples=example(45))]


@router.get("/indices", response_model=Page[indices.IndexFamily])
def list_indices() -> Response:
    """The index families that the catalogue knows, with their spellings and sources."""
    families = [family.model_dump(mode="json") for family in indices.list_indices().indices]
    return json_response({"items": families, "total": len(families)})


@router.get("/indices/{index}/{series}", response_model=indices.IndexSeries)
def get_series(index: _Index, series: _Series) -> Response:
    """A series' maturities, currency, size, recovery, coupon and standard tranches. Future series follow by rule."""
    try:
        return json_response(indices.describe_series(index, series).model_dump(mode="json", exclude_none=True))
    except InvalidInput as error:
        raise NotFound(error.message, pointer=f"/path{error.pointer}") from None
