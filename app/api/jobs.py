"""Follow and stop jobs, and answer a request with the job that it has become."""

import asyncio
import contextlib
import re
import time
from collections.abc import AsyncIterator
from typing import Annotated, Any, NamedTuple

from anyio import to_thread
from fastapi import Path, Query, Request, Response
from fastapi.responses import StreamingResponse

from app.api.parameters import example
from app.api.responses import JSON, answer_response, json_response, problem_response
from app.api.routing import Page, Window, api_router
from app.api.state import State, context_of, state_of
from app.errors import NotFound
from app.service import jobs, samples
from app.service.answers import Job
from app.store.connection import AWAY
from app.store.jobs import ENDED, Status, peek
from app.store.records import Document, encode

router = api_router("jobs")

JobId = Annotated[str, Path(pattern=r"^[a-z0-9]{1,64}$", openapi_examples=example(samples.JOB_ID))]

# Described by hand and read from the request, since FastAPI's reading of a header costs as much as a cached answer.
PREFER_PARAMETER: dict[str, Any] = {
    "name": "Prefer",
    "in": "header",
    "description": "`wait=N` waits up to N seconds for a job to end. `respond-async` makes a job even of cheap work.",
    "schema": {"type": "string"},
    "examples": example("wait=60"),
}

_EVENT = {
    "type": "object",
    "required": ["data"],
    "properties": {
        "data": {"type": "string", "contentMediaType": JSON, "contentSchema": {"$ref": "#/components/schemas/Job"}}
    },
}
_WAIT = re.compile(r'(?:^|[,;\s])wait\s*=\s*"?([0-9]{1,12}(?:\.[0-9]+)?)')
_FIRST_POLL_SECONDS, _SLOWEST_POLL_SECONDS = 0.005, 0.1
_KEEP_ALIVE_SECONDS = 15


class Preference(NamedTuple):
    """The `Prefer` header of RFC 7240."""

    wait_seconds: float
    wants_job: bool

    @classmethod
    def of(cls, request: Request) -> "Preference":
        header = ",".join(request.headers.getlist("prefer")).lower()
        wait = (
            min(float(found[1]), state_of(request).settings.max_wait_seconds) if (found := _WAIT.search(header)) else 0
        )
        return cls(wait, "respond-async" in header and not wait)


async def respond_with_job(request: Request, job_id: str) -> Response:
    """The job's result or error if it ends within the wait that the caller prefers, and otherwise 202."""
    wait = Preference.of(request).wait_seconds
    job = await _job_after(state_of(request), job_id, wait)
    headers = {"Location": f"/v1/jobs/{job_id}"}
    if not wait or job["status"] not in ENDED:
        return json_response(job, 202, headers)
    headers["Preference-Applied"] = f"wait={wait:g}"
    if job["error"]:
        return problem_response(job["error"], headers)
    return await answer_response(request, job["kind"], await to_thread.run_sync(encode, job["result"]), headers)


async def _watch(state: State, job_id: str) -> AsyncIterator[tuple[str, float]]:
    """The job's status and progress at every poll, until it ends or the service stops before it has begun."""
    pause = _FIRST_POLL_SECONDS
    while seen := await peek(state.redis, job_id):
        yield seen
        if seen[0] in ENDED or (seen[0] == "queued" and state.draining_since):
            return
        await asyncio.sleep(pause)
        pause = min(1.2 * pause, _SLOWEST_POLL_SECONDS)


async def _job_after(state: State, job_id: str, wait_seconds: float) -> Document:
    if wait_seconds:
        deadline = time.monotonic() + wait_seconds
        async for _ in _watch(state, job_id):
            if time.monotonic() >= deadline or state.is_out_of_time():
                break
    return await to_thread.run_sync(jobs.get_job, state.context, job_id)


@router.get("/jobs", response_model=Page[Job])
def list_jobs(
    request: Request,
    window: Window,
    status: Status | None = None,
    kind: Annotated[str | None, Query(max_length=64)] = None,
) -> Response:
    """Jobs from the newest on, without their results."""
    store = context_of(request).store.jobs
    return window.page(store.find(status=status, kind=kind), store.summaries)


@router.get("/jobs/{id}", response_model=Job, openapi_extra={"parameters": [PREFER_PARAMETER]})
async def get_job(request: Request, id: JobId) -> Response:
    """A job as it stands or, with `Prefer: wait=N`, once it has ended."""
    job = await _job_after(state_of(request), id, Preference.of(request).wait_seconds)
    return Response(await to_thread.run_sync(encode, job), media_type=JSON)


@router.get("/jobs/{id}/result", response_model=dict[str, Any])
async def get_job_result(request: Request, id: JobId) -> Response:
    """Only the result, in any form that the job's own route offers. Without one: the job's error, or 404."""
    job = await _job_after(state_of(request), id, 0)
    if job["error"]:
        return problem_response(job["error"])
    if job["result"] is None:
        raise NotFound(f"The job is {job['status']}, and has no result yet.")
    return await answer_response(request, job["kind"], await to_thread.run_sync(encode, job["result"]))


@router.get(
    "/jobs/{id}/events",
    response_class=StreamingResponse,
    responses={200: {"content": {"text/event-stream": {"schema": _EVENT}}}},
)
async def follow_job(request: Request, id: JobId) -> Response:
    """Server-sent events: the job, each time that its status or progress changes, until it ends."""
    state = state_of(request)
    await _job_after(state, id, 0)
    return StreamingResponse(_events(state, id), media_type="text/event-stream", headers={"Cache-Control": "no-store"})


async def _events(state: State, job_id: str) -> AsyncIterator[bytes]:
    last, sent_at = None, time.monotonic()
    # Once the stream has begun there is no status left to send. A client that misses the end asks again.
    with contextlib.suppress(NotFound, *AWAY):
        async for seen in _watch(state, job_id):
            if seen != last:
                job = await _job_after(state, job_id, 0)
                last, sent_at = (job["status"], job["progress"]), time.monotonic()
                yield b"data: " + await to_thread.run_sync(encode, job) + b"\n\n"
            elif time.monotonic() - sent_at > _KEEP_ALIVE_SECONDS:
                sent_at = time.monotonic()
                yield b": waiting\n\n"
            if state.is_out_of_time():
                return


@router.post("/jobs/{id}/cancel", response_model=Job)
def cancel_job(request: Request, id: JobId) -> Response:
    """Stop a job for everyone who shares it. One that has already ended comes back unchanged."""
    return json_response(jobs.cancel_job(context_of(request), id))
