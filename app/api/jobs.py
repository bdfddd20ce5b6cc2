"""Follow and stop jobs, and answer a request with the job that it has become.

A result is passed on as the text that was stored. Parsing or encoding a large one would stop the event loop.
"""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Mapping
from typing import Annotated, Any

from anyio import to_thread
from fastapi import Path, Query, Request, Response
from fastapi.responses import StreamingResponse

from app.api.parameters import example
from app.api.preferences import PREFER_PARAMETER, Preference
from app.api.responses import JSON, answer_response, problem_response
from app.api.routing import Page, Window, api_router
from app.api.state import State, caller_of, context_of, state_of
from app.documents import Document
from app.errors import JobNotEnded, NotFound
from app.service import jobs, samples
from app.service.problems import problem_for
from app.service.stored import Job
from app.store.connection import AWAY
from app.store.jobs import ENDED, JobState, Status, peek

router = api_router("jobs")

JobId = Annotated[
    str, Path(pattern=r"^[a-z0-9]{1,64}$", description="The job's `id`.", openapi_examples=example(samples.JOB_ID))
]

_MAY_WAIT: dict[str, Any] = {"openapi_extra": {"parameters": [PREFER_PARAMETER]}}
_EVENT = {
    "type": "object",
    "required": ["data"],
    "properties": {
        "data": {"type": "string", "contentMediaType": JSON, "contentSchema": {"$ref": "#/components/schemas/Job"}}
    },
}
_COLUMNS = ("id", "kind", "status", "progress", "attempts", "created_by", "created_at", "started_at", "ended_at")
_LAST_EVENT_ID = "ended"
# nginx holds a response back until its buffer is full, unless it is told otherwise.
_STREAM_HEADERS = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
_FIRST_POLL_SECONDS, _SLOWEST_POLL_SECONDS = 0.005, 0.1
_KEEP_ALIVE_SECONDS = 15


async def respond_with_job(request: Request, job_id: str) -> Response:
    """The job's result or error if it ends within the wait that the caller prefers, and otherwise 202."""
    preference = Preference.of(request)
    job = await _job_after(request, job_id, preference.wait_seconds)
    headers = {"Location": f"/v1/jobs/{job_id}"}
    if not preference.wait_seconds or job.summary["status"] not in ENDED:
        return Response(job.json(), 202, headers, JSON)
    return await _outcome(request, job, headers | preference.applied())


async def _outcome(request: Request, job: JobState, headers: Mapping[str, str]) -> Response:
    if job.result is None:
        return problem_response(job.summary["error"], headers)
    return await answer_response(request, job.summary["kind"], job.result, headers)


async def _watch(state: State, job_id: str) -> AsyncIterator[tuple[str, float]]:
    """The job's status and progress at every poll, until it ends or the service stops before it has begun."""
    pause = _FIRST_POLL_SECONDS
    while seen := await peek(state.redis, job_id):
        yield seen
        if seen[0] in ENDED or (seen[0] == "queued" and state.draining_since):
            return
        await asyncio.sleep(pause)
        pause = min(1.2 * pause, _SLOWEST_POLL_SECONDS)


async def _job_now(request: Request, job_id: str) -> JobState:
    return await to_thread.run_sync(jobs.find_job, context_of(request), job_id, caller_of(request))


async def _job_after(request: Request, job_id: str, wait_seconds: float) -> JobState:
    state, deadline = state_of(request), time.monotonic() + wait_seconds
    job = await _job_now(request, job_id)
    if not wait_seconds or job.summary["status"] in ENDED:
        return job
    async for _ in _watch(state, job_id):
        if time.monotonic() >= deadline or state.is_out_of_time():
            break
    return await _job_now(request, job_id)


@router.get("/jobs", response_model=Page[Job])
def list_jobs(
    request: Request,
    window: Window,
    status: Annotated[Status | None, Query(description="Only the jobs with this status.")] = None,
    kind: Annotated[
        str | None, Query(max_length=64, description="Only the jobs of this route, such as `risk`.")
    ] = None,
) -> Response:
    """Jobs from the newest on, without their results. A limited key sees only its own."""
    store, caller = context_of(request).store.jobs, caller_of(request)
    ids = store.find(status=status, kind=kind, author=caller.name if caller.is_limited else None)
    return window.page(ids, store.summaries, _row)


def _row(job: Document) -> Document:
    return {name: job.get(name) for name in _COLUMNS} | {"error": job["error"] and job["error"]["detail"]}


@router.get("/jobs/{id}", response_model=Job, **_MAY_WAIT)
async def get_job(request: Request, id: JobId) -> Response:
    """A job as it stands or, with `Prefer: wait=N`, once it has ended."""
    job = await _job_after(request, id, Preference.of(request).wait_seconds)
    return Response(job.json(), media_type=JSON)


@router.get("/jobs/{id}/result", response_model=dict[str, Any], **_MAY_WAIT)
async def get_job_result(request: Request, id: JobId) -> Response:
    """Only the result, in any form that the job's own route offers, or else the job's error.

    `Prefer: wait=N` waits for it. Until the job ends, the answer is a 404 of the type `job-not-ended`, with
    `Retry-After`; a job that does not exist is `not-found`.
    """
    preference = Preference.of(request)
    job = await _job_after(request, id, preference.wait_seconds)
    if (status := job.summary["status"]) not in ENDED:
        detail = f"The job is {status}, and has no result yet. Ask again, with `Prefer: wait=N` to wait for it."
        error = JobNotEnded(detail, job_status=status, progress=job.summary["progress"], retry_after=1)
        return problem_response(problem_for(error), {"Cache-Control": "no-store"})
    return await _outcome(request, job, preference.applied())


@router.get(
    "/jobs/{id}/events",
    response_class=StreamingResponse,
    responses={
        200: {"content": {"text/event-stream": {"schema": _EVENT}}},
        204: {"description": "The caller has already had the last event, as its `Last-Event-ID` shows"},
    },
)
async def follow_job(request: Request, id: JobId) -> Response:
    """Server-sent events: the job, each time that its status or progress changes, until it ends."""
    # A browser connects again whenever a stream closes, and only a 204 stops it.
    if request.headers.get("last-event-id") == _LAST_EVENT_ID:
        return Response(status_code=204)
    await _job_now(request, id)
    events = () if request.scope.get("tranchery.head") else _events(request, id)
    return StreamingResponse(events, media_type="text/event-stream", headers=_STREAM_HEADERS)


async def _events(request: Request, job_id: str) -> AsyncIterator[bytes]:
    state, last, sent_at = state_of(request), None, time.monotonic()
    # Once the stream has begun there is no status left to send. A client that misses the end asks again.
    with contextlib.suppress(NotFound, *AWAY):
        async for seen in _watch(state, job_id):
            if seen != last:
                job = await _job_now(request, job_id)
                last, sent_at = (job.summary["status"], job.summary["progress"]), time.monotonic()
                yield b"data: %s\n\n" % job.json()
                if last[0] in ENDED:
                    yield f"id: {_LAST_EVENT_ID}\n\n".encode()
                    return
            elif time.monotonic() - sent_at > _KEEP_ALIVE_SECONDS:
                sent_at = time.monotonic()
                yield b": waiting\n\n"
            if state.is_out_of_time():
                return


@router.post("/jobs/{id}/cancel", response_model=Job)
def cancel_job(request: Request, id: JobId) -> Response:
    """Stop a job for everyone who shares it. One that has already ended comes back unchanged.

    A read-only or limited key can stop a job that it alone has asked for.
    """
    return Response(jobs.cancel_job(context_of(request), id, caller_of(request)).json(), media_type=JSON)
