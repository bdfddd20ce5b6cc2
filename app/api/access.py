"""Who may call: API keys or, without any, only this machine and no other site's page. And how often."""

import hashlib
import math
import re
import time

from starlette.types import ASGIApp, Receive, Scope, Send

from app.errors import Busy, Forbidden, Unauthenticated
from app.service.callers import LOCAL, Caller
from app.service.operations import OPERATIONS
from app.settings import Settings, is_loopback

READ_ONLY_POSTS = {f"/v1/{operation.kind}" for operation in OPERATIONS} | {"/v1/imports/preview"}
"""The POST routes that change nothing. Whatever else is not a GET needs a read-write key."""

_CANCEL_JOB = re.compile(r"/v1/jobs/[^/]+/cancel")
"""Open to every key. The route checks whose job it is."""

_BURST_SECONDS = 10


def needs_key(path: str) -> bool:
    """The probes, the desk page and the API's description hold no data, and are open."""
    return path.startswith(("/v1", "/metrics"))


class Access:
    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app, self._settings = app, settings
        # Looking up a hash takes a time that says nothing about the secret.
        self._keys = {
            _hashed(key.secret.get_secret_value().encode()): Caller(key.name, key.access == "write", key.books)
            for key in settings.api_keys
        }
        self._allowances: dict[str, tuple[float, float]] = {}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http":
            headers, path = dict(scope["headers"]), scope["path"]
            if not self._keys:
                self._require_local(scope, headers)
            if needs_key(path):
                scope["tranchery.caller"] = caller = self._authenticate(headers) if self._keys else LOCAL
                if not caller.can_write and not _is_open_to_readers(scope["method"], path):
                    raise Forbidden(f"The key {caller.name} is read-only. This request needs a read-write key.")
                self._spend(caller.name)
        await self._app(scope, receive, send)

    def _require_local(self, scope: Scope, headers: dict[bytes, bytes]) -> None:
        """A page on another site can make a browser call loopback, directly or through a name that it controls."""
        host = headers.get(b"host", b"").decode("latin-1").lower()
        name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
        if not (is_loopback(name) or name in self._settings.allowed_hosts):
            raise Forbidden(
                "Without API keys this service answers only to localhost. "
                "Set TRANCHERY_API_KEYS, or add the name to TRANCHERY_ALLOWED_HOSTS."
            )
        origin = headers.get(b"origin", b"").decode("latin-1").lower()
        if origin and origin not in (f"http://{host}", f"https://{host}", *self._settings.cors_origins):
            raise Forbidden("Pages of this origin may not call the service. See TRANCHERY_CORS_ORIGINS.")
        # An image or a link sends no Origin.
        from_elsewhere = headers.get(b"sec-fetch-site") in (b"cross-site", b"same-site")
        if not origin and from_elsewhere and needs_key(scope["path"]) and headers.get(b"sec-fetch-dest") != b"document":
            raise Forbidden("Pages of other sites may not call the service.")

    def _authenticate(self, headers: dict[bytes, bytes]) -> Caller:
        scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
        secret = token.strip() if scheme.lower() == b"bearer" else headers.get(b"x-api-key", b"")
        if not secret:
            raise Unauthenticated("Send an API key, as `Authorization: Bearer SECRET` or `X-API-Key: SECRET`.")
        if key := self._keys.get(_hashed(secret)):
            return key
        raise Unauthenticated("The API key is not valid.")

    def _spend(self, caller: str) -> None:
        """A token bucket for each key's name."""
        rate, now = self._settings.max_requests_per_second, time.monotonic()
        left, then = self._allowances.get(caller, (math.inf, now))
        left = min(left + rate * (now - then), rate * _BURST_SECONDS)
        if left < 1:
            raise Busy(f"The limit is {rate} requests a second.", retry_after=math.ceil((1 - left) / rate))
        self._allowances[caller] = (left - 1, now)


def _hashed(secret: bytes) -> bytes:
    return hashlib.sha256(secret).digest()


def _is_open_to_readers(method: str, path: str) -> bool:
    return method in ("GET", "HEAD") or (
        method == "POST" and (path in READ_ONLY_POSTS or bool(_CANCEL_JOB.fullmatch(path)))
    )
