"""What HTTP asks of every route: HEAD beside GET, a whole `Allow`, and `Vary` where `Prefer` changes the answer."""

from starlette.datastructures import MutableHeaders
from starlette.routing import Match
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api.preferences import PREFER_PARAMETER

_METHODS = ("GET", "HEAD", "POST", "PUT", "DELETE")


class Methods:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        # The server still sees HEAD in its own scope, and so leaves the body out.
        routed = {**scope, "method": "GET", "tranchery.head": True} if scope["method"] == "HEAD" else dict(scope)

        async def send_completed(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                if message["status"] == 405:
                    headers["Allow"] = ", ".join(method for method in _METHODS if _serves(scope, method))
                elif PREFER_PARAMETER in _extra_parameters(routed):
                    headers.add_vary_header("Prefer")
            await send(message)

        try:
            await self._app(routed, receive, send_completed)
        finally:
            scope["route"] = routed.get("route")


def _serves(scope: Scope, method: str) -> bool:
    asked = {**scope, "method": "GET" if method == "HEAD" else method}
    return any(route.matches(asked)[0] == Match.FULL for route in scope["app"].routes)


def _extra_parameters(scope: Scope) -> list[object]:
    return list((getattr(scope.get("route"), "openapi_extra", None) or {}).get("parameters", ()))
