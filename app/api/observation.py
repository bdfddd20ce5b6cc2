"""The middleware that gives each request an id, a log line and a timing, and turns every error into a problem."""

import logging
import re
import secrets
import time

from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app import logs
from app.api.responses import problem_response
from app.api.state import State
from app.logs import fields
from app.service.problems import INTERNAL_ERROR, problem_for

_USABLE_ID = re.compile(rb"[\w.:-]{1,64}")
_METHODS = {"GET", "HEAD", "POST", "PUT", "DELETE", "OPTIONS"}
_PROBES = {"/healthz", "/readyz", "/metrics"}
_CLIENT_LEFT = 499
_SAFETY_HEADERS = ((b"x-content-type-options", b"nosniff"), (b"x-frame-options", b"DENY"))

log = logging.getLogger(__name__)


class Observation:
    def __init__(self, app: ASGIApp, state: State) -> None:
        self._app, self._state = app, state

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        given = dict(scope["headers"]).get(b"x-request-id", b"")
        request_id = given.decode() if _USABLE_ID.fullmatch(given) else secrets.token_hex(8)
        logs.request_id.set(request_id)
        started, status = time.perf_counter(), 0

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message["headers"], (b"x-request-id", request_id.encode()), *_SAFETY_HEADERS]
            await send(message)

        try:
            await self._app(scope, receive, send_with_id)
        except ClientDisconnect:
            pass
        except Exception as error:
            problem = problem_for(self._state.context.store.database.diagnose(error))
            if problem["type"] == INTERNAL_ERROR:
                log.exception("request failed unexpectedly")
            if not status:
                await problem_response(problem)(scope, receive, send_with_id)
        self._record(scope, status or _CLIENT_LEFT, time.perf_counter() - started)

    def _record(self, scope: Scope, status: int, seconds: float) -> None:
        # Labels come from fixed sets, or a caller could make the metrics grow without end.
        method = scope["method"] if scope["method"] in _METHODS else "other"
        route = getattr(scope.get("route"), "path", "other")
        self._state.metrics.request_seconds.labels(method, route, status).observe(seconds)
        level = logging.DEBUG if route in _PROBES else logging.INFO
        path, key = scope["path"][:200], getattr(scope.get("tranchery.caller"), "name", None)
        log.log(
            level, "request", extra=fields(method=method, path=path, status=status, ms=round(1e3 * seconds, 1), key=key)
        )
