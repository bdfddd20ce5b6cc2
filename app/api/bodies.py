"""Reading request bodies within bounds, whoever sends them and however they are framed."""

import asyncio
import json
from collections import Counter
from typing import Any

from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.errors import BodyTooLarge, Busy, InvalidRequest, MalformedRequest, OverLimit
from app.service.requests import MAX_TRADES
from app.settings import MEGABYTE, Settings
from pricing_core.errors import pointer_to

_LARGEST_BODIES_AT_ONCE = 8
_UPLOAD_SECONDS = 120
_CONTAINERS = (dict, list)


class BodyLimit:
    """Middleware that reads each body before its route does, and caps both one body and all those in hand."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        self._limit = settings.max_body_mb * MEGABYTE
        self._in_hand = 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["method"] in ("GET", "HEAD"):
            await self._app(scope, receive, send)
            return
        headers = dict(scope["headers"])
        self._check(int(headers.get(b"content-length", 0)))
        if headers.get(b"content-encoding", b"identity") != b"identity":
            raise MalformedRequest("Compressed request bodies are not accepted.")
        body, held = bytearray(), 0
        try:
            async with asyncio.timeout(_UPLOAD_SECONDS) as upload:
                more = True
                while more:
                    message = await receive()
                    if message["type"] == "http.disconnect":
                        raise ClientDisconnect
                    body += message.get("body", b"")
                    self._in_hand, held = self._in_hand - held + len(body), len(body)
                    self._check(held)
                    more = message.get("more_body", False)
                upload.reschedule(None)
                await self._app(scope, _replay(body, receive), send)
        except TimeoutError:
            if not upload.expired():
                raise
            raise MalformedRequest(f"The body did not arrive within {_UPLOAD_SECONDS} s.") from None
        finally:
            self._in_hand -= held

    def _check(self, size: int) -> None:
        if size > self._limit:
            raise BodyTooLarge(f"The body is larger than the limit of {self._limit // MEGABYTE} MB.")
        if size > MEGABYTE // 16 and self._in_hand > _LARGEST_BODIES_AT_ONCE * self._limit:
            raise Busy("Too many large requests are in progress. Try again shortly.", retry_after=1)


def _replay(body: bytearray, receive: Receive) -> Receive:
    pending: list[Message] = [{"type": "http.request", "body": bytes(body), "more_body": False}]
    body.clear()

    async def replayed() -> Message:
        return pending.pop() if pending else await receive()

    return replayed


class _Ambiguous(dict[str, Any]):
    """An object in which the name `repeated` stands twice."""

    repeated: str


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        members = _Ambiguous(members)
        members.repeated = Counter(name for name, _ in pairs).most_common(1)[0][0]
    return members


def parse_json(body: bytes, settings: Settings) -> Any:
    """The document in a body. Refuses what would take much memory, and a name given twice in one object."""
    if not body.strip():
        raise MalformedRequest("The request needs a JSON body.", pointer="")
    if body.count(b",") + body.count(b"[") + body.count(b"{") > settings.max_values:
        raise OverLimit(f"The body holds more than {settings.max_values:,} values.", pointer="")
    try:
        document = json.loads(body, object_pairs_hook=_object)
    except json.JSONDecodeError as error:
        detail = f"The body is not valid JSON: {error.msg} at line {error.lineno}, column {error.colno}."
        raise MalformedRequest(detail, pointer="") from None
    except UnicodeDecodeError:
        raise MalformedRequest("The body is not valid JSON: it is not UTF-8 text.", pointer="") from None
    except ValueError:
        raise MalformedRequest("The body holds a number with too many digits.", pointer="") from None
    except RecursionError:
        raise _too_deep(settings, ()) from None
    # Only an escape, or a body in UTF-16, can spell half of a surrogate pair in ASCII.
    _inspect(document, (), settings, check_text=not body.isascii() or b"\\" in body or b"\0" in body)
    return document


def _inspect(value: Any, place: tuple[str | int, ...], settings: Settings, check_text: bool) -> None:
    if not isinstance(value, _CONTAINERS):
        return
    if len(place) >= settings.max_nesting:
        raise _too_deep(settings, place)
    # Validation would report on every item before it counted them.
    if len(value) > MAX_TRADES:
        raise OverLimit(
            f"There are {len(value):,} items here, and the limit is {MAX_TRADES:,}.", pointer=pointer_to(*place)
        )
    if isinstance(value, _Ambiguous):
        raise InvalidRequest(f"{value.repeated[:80]!r} is given twice", pointer=pointer_to(*place, value.repeated[:80]))
    for step, member in value.items() if isinstance(value, dict) else enumerate(value):
        if isinstance(member, _CONTAINERS):
            _inspect(member, (*place, step), settings, check_text)
        if check_text and not (_is_text(step) and _is_text(member)):
            raise InvalidRequest("the text holds half of a surrogate pair", pointer=pointer_to(*place))


def _is_text(value: Any) -> bool:
    """JSON's escapes can spell strings that UTF-8 cannot, and so cannot be stored."""
    return not isinstance(value, str) or value.isascii() or value.encode(errors="ignore").decode() == value


def _too_deep(settings: Settings, place: tuple[str | int, ...]) -> OverLimit:
    return OverLimit(f"The body is nested more than {settings.max_nesting} deep.", pointer=pointer_to(*place))
