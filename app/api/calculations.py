"""The POST routes that compute: one for each operation, and calibrations."""

import functools
import hashlib
from typing import Annotated, Any

from anyio import to_thread
from fastapi import Body, Request, Response
from pydantic import create_model

from app.api.jobs import PREFER_PARAMETER, Preference, respond_with_job
from app.api.parameters import example
from app.api.responses import answer_response
from app.api.routing import Handler, StrictRoute, api_router
from app.api.state import State, author_of, state_of
from app.service.answers import Job, ParameterSet, Provenance
from app.service.calculations import answer_or_queue
from app.service.calibrations import submit_calibration
from app.service.operations import CALIBRATIONS, OPERATIONS, Operation
from app.service.requests import CalibrationRequest, MarketRequest
from app.service.samples import EXAMPLES
from app.service.tasks import Task, resolve
from app.store.cache import cache_key
from app.store.connection import REVISION

_REMEMBERED_BODIES = 20_000
_MAY_BE_A_JOB: dict[str, Any] = {
    "responses": {202: {"model": Job, "description": "The work goes on as a job, at `Location`"}},
    "openapi_extra": {"parameters": [PREFER_PARAMETER]},
}

router = api_router("calculations")


def _fingerprint(kind: str, body: bytes) -> bytes:
    return kind.encode() + hashlib.sha256(body).digest()


class _CachedRoute(StrictRoute):
    """Answers a body that this process has seen before with one read of Redis, and no parsing.

    What a body resolves to can change only when a market or a parameter set is written, which changes the revision.
    """

    def get_route_handler(self) -> Handler:
        handle, kind = super().get_route_handler(), self.path.rpartition("/")[2]

        async def handle_from_cache(request: Request) -> Response:
            state = state_of(request)
            known = state.resolved.get(_fingerprint(kind, await request.body()))
            if known and not request.scope["query_string"]:
                revision, answer = await state.redis.mget(REVISION, cache_key(known[1]))
                if isinstance(answer, bytes) and revision == known[0]:
                    state.metrics.cache_lookups.labels(kind, "hit").inc()
                    return await answer_response(request, kind, answer)
            return await handle(request)

        return handle_from_cache


def _look_up(
    state: State, operation: Operation[Any], body: MarketRequest
) -> tuple[bytes | None, Task[Any], bytes | None]:
    """The store's revision before the request was resolved, its task, and its cached answer."""
    context = state.context
    revision = context.store.database.redis.get(REVISION)
    task = resolve(context, operation.kind, body, with_stored_sets=operation.with_stored_sets)
    return revision, task, context.store.cache.get(task.identity)


async def _calculate(request: Request, operation: Operation[Any], body: MarketRequest) -> Response:
    state, kind = state_of(request), operation.kind
    revision, task, cached = await to_thread.run_sync(_look_up, state, operation, body)
    state.metrics.cache_lookups.labels(kind, "hit" if cached else "miss").inc()
    state.resolved[_fingerprint(kind, await request.body())] = revision, task.identity
    if len(state.resolved) > _REMEMBERED_BODIES:
        state.resolved.popitem(last=False)
    if cached:
        return await answer_response(request, kind, cached)
    at_once = not Preference.of(request).wants_job
    work = functools.partial(answer_or_queue, state.context, task, author=author_of(request), at_once=at_once)
    outcome = await to_thread.run_sync(work, limiter=state.computing)
    if isinstance(outcome, bytes):
        return await answer_response(request, kind, outcome)
    return await respond_with_job(request, outcome)


def _add_route(operation: Operation[Any]) -> None:
    async def endpoint(request: Request, body: MarketRequest) -> Response:
        return await _calculate(request, operation, body)

    endpoint.__annotations__["body"] = Annotated[
        operation.request, Body(openapi_examples=example(EXAMPLES[operation.kind]))
    ]
    name = operation.request.__name__.removesuffix("Request") + "Answer"
    router.add_api_route(
        f"/{operation.kind}",
        endpoint,
        methods=["POST"],
        name="post_" + operation.kind.replace("-", "_"),
        summary=operation.summary,
        description="Cached or cheap work is answered at once, and anything else becomes a job.",
        response_model=create_model(name, __base__=operation.result, cached=bool, provenance=Provenance),
        route_class_override=_CachedRoute,
        **_MAY_BE_A_JOB,
    )


for _operation in OPERATIONS:
    _add_route(_operation)


@router.post("/calibrations", summary=CALIBRATIONS.summary, response_model=ParameterSet, **_MAY_BE_A_JOB)
async def post_calibrations(
    request: Request, body: Annotated[CalibrationRequest, Body(openapi_examples=example(EXAMPLES[CALIBRATIONS.kind]))]
) -> Response:
    """Always a job. Its result is the parameter set, which is stored if the market has `index` and `series`."""
    state = state_of(request)
    submit = functools.partial(submit_calibration, state.context, body, author=author_of(request))
    return await respond_with_job(request, await to_thread.run_sync(submit, limiter=state.computing))
