"""The POST routes that compute: one for each operation, and calibrations."""

import functools
import hashlib
from collections.abc import Iterable
from typing import Annotated, Any

from anyio import to_thread
from fastapi import Body, Request, Response

from app.api.bodies import parse_json
from app.api.jobs import respond_with_job
from app.api.parameters import example
from app.api.preferences import PREFER_PARAMETER, Preference
from app.api.responses import answer_response
from app.api.routing import Handler, StrictRoute, api_router
from app.api.state import State, author_of, caller_of, state_of
from app.service.book_tasks import OnBook
from app.service.calculations import answer_or_queue
from app.service.calibrations import submit_calibration
from app.service.operations import BY_KIND, CALIBRATIONS, OPERATIONS, Operation
from app.service.requests import CalibrationRequest, MarketRequest
from app.service.samples import EXAMPLES
from app.service.stored import Job, ParameterSet
from app.service.tasks import Task
from app.service.validation import validated
from app.store.cache import cache_key
from app.store.connection import REVISION

_REMEMBERED_BODIES = 20_000
_PARSE_IN_THREAD_BYTES = 8192
_MAY_BE_A_JOB: dict[str, Any] = {
    "responses": {202: {"model": Job, "description": "The work goes on as a job, at `Location`"}},
    "openapi_extra": {"parameters": [PREFER_PARAMETER]},
}

router = api_router("calculations")


def _fingerprint(kind: str, body: bytes) -> bytes:
    return kind.encode() + hashlib.sha256(body).digest()


async def _remembered(request: Request, kind: str, fingerprint: bytes) -> Response | None:
    """The cached answer to a request that this process has resolved before, for one read of Redis.

    What a request resolves to can change only when something is stored, which changes the revision.
    """
    state = state_of(request)
    if known := state.resolved.get(fingerprint):
        revision, answer = await state.redis.mget(REVISION, cache_key(known[1]))
        if isinstance(answer, bytes) and revision == known[0]:
            state.metrics.cache_lookups.labels(kind, "hit").inc()
            return await answer_response(request, kind, answer)
    return None


class _CachedRoute(StrictRoute):
    """Knows a request by its bytes, with no parsing, or else by its meaning, with no look-up of what it names."""

    def get_route_handler(self) -> Handler:
        check_everything, operation = super().get_route_handler(), BY_KIND[self.path.rpartition("/")[2]]

        async def handle(request: Request) -> Response:
            if request.scope["query_string"] or caller_of(request).is_limited:
                return await check_everything(request)
            state, sent = state_of(request), await request.body()
            by_bytes = _fingerprint(operation.kind, sent)
            if answer := await _remembered(request, operation.kind, by_bytes):
                return answer

            def parse() -> tuple[Any, bytes]:
                body = validated(operation.request, parse_json(sent, state.settings))
                return body, _fingerprint(operation.kind, body.model_dump_json(exclude_none=True).encode())

            is_small = len(sent) < _PARSE_IN_THREAD_BYTES
            body, by_meaning = parse() if is_small else await to_thread.run_sync(parse, limiter=state.computing)
            if answer := await _remembered(request, operation.kind, by_meaning):
                if resolved := state.resolved.get(by_meaning):
                    _remember(state, [by_bytes], resolved)
                return answer
            return await calculate(request, operation, body, (by_bytes, by_meaning))

        return handle


def _remember(state: State, fingerprints: Iterable[bytes], resolved: tuple[bytes | None, str]) -> None:
    for fingerprint in fingerprints:
        state.resolved[fingerprint] = resolved
        state.resolved.move_to_end(fingerprint)
    while len(state.resolved) > _REMEMBERED_BODIES:
        state.resolved.popitem(last=False)


def _look_up(state: State, operation: Operation[Any], body: Any) -> tuple[bytes | None, Task[Any], bytes | None]:
    """The store's revision before the request was resolved, its task, and its cached answer."""
    context = state.context
    revision = context.store.database.redis.get(REVISION)
    task = operation.resolve(context, operation.kind, body)
    return revision, task, context.store.cache.get(task.identity)


async def calculate(
    request: Request, operation: Operation[Any], body: Any, fingerprints: Iterable[bytes] = ()
) -> Response:
    """Answer from the cache, at once, or with a job."""
    state, kind = state_of(request), operation.kind
    if isinstance(body, OnBook) and isinstance(body.book, str):
        caller_of(request).require_book(body.book, "/book")
    revision, task, cached = await to_thread.run_sync(_look_up, state, operation, body)
    state.metrics.cache_lookups.labels(kind, "hit" if cached else "miss").inc()
    _remember(state, fingerprints, (revision, task.identity))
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
        return await calculate(request, operation, body)

    endpoint.__annotations__["body"] = Annotated[
        operation.request, Body(openapi_examples=example(EXAMPLES[operation.kind]))
    ]
    router.add_api_route(
        f"/{operation.kind}",
        endpoint,
        methods=["POST"],
        name="post_" + operation.kind.replace("-", "_"),
        summary=operation.summary,
        description="Cached or cheap work is answered at once, and anything else becomes a job.",
        response_model=operation.answer,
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
