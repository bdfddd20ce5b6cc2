"""Running the application under uvicorn."""

import gc
import socket
import sys
from types import FrameType

import uvicorn

from app.api.application import create_app
from app.settings import Settings

_SWITCH_INTERVAL_SECONDS = 0.001


def run_api(settings: Settings, listener: socket.socket) -> None:
    """Serve until SIGTERM, then finish the requests in hand."""
    app = create_app(settings)
    # A thread that prices in Python must hand the GIL back to the event loop sooner than the usual 5 ms.
    sys.setswitchinterval(_SWITCH_INTERVAL_SECONDS)

    gc.freeze()  # so that no full collection walks the routes and schemas in the middle of a request

    class Server(uvicorn.Server):
        def handle_exit(self, sig: int, frame: FrameType | None) -> None:
            app.state.tranchery.begin_draining()
            super().handle_exit(sig, frame)

    config = uvicorn.Config(
        app,
        log_config=None,
        access_log=False,
        server_header=False,
        proxy_headers=False,
        ws="none",
        timeout_keep_alive=75,
        timeout_graceful_shutdown=max(1, round(settings.drain_seconds)),
    )
    Server(config).run(sockets=[listener])
