"""Probes and metrics."""

from typing import Literal

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST
from pydantic import BaseModel, Field

from app.api.state import state_of
from app.errors import StoreFull, Unavailable
from app.store.jobs import LANES

router = APIRouter(tags=["operations"])


class Health(BaseModel):
    """The answer of a probe that passes."""

    status: Literal["ok", "ready"] = Field(description="`ok` from `/healthz`, and `ready` from `/readyz`.")


@router.get("/healthz")
async def get_health() -> Health:
    """The process is alive."""
    return Health(status="ok")


@router.get("/readyz")
def get_readiness(request: Request) -> Health:
    """Any request can be served: kernels are compiled, Redis answers, and each lane has a worker. Otherwise 503."""
    state = state_of(request)
    if state.draining_since:
        raise Unavailable("The service is shutting down.", retry_after=5)
    try:
        state.context.store.database.require_disk_space()
    except StoreFull as error:
        raise Unavailable(error.detail, retry_after=60) from None
    for lane in LANES:
        if not state.context.store.workforce.present(lane):
            raise Unavailable(f"No worker is taking {lane} jobs.", retry_after=1)
    return Health(status="ready")


@router.get("/metrics", response_class=PlainTextResponse)
def get_metrics(request: Request) -> Response:
    """Prometheus metrics."""
    return Response(state_of(request).metrics.render(), media_type=CONTENT_TYPE_LATEST)
