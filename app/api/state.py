"""What the routes of one API process share."""

import time
from collections import OrderedDict

from anyio import CapacityLimiter
from starlette.requests import HTTPConnection

from app.api.metrics import Metrics
from app.service.callers import Caller
from app.service.context import Context
from app.settings import Settings


class State:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.context = Context(settings)
        self.redis = self.context.store.database.connect_async()
        """For the event loop. `context` blocks, and belongs in a thread."""
        self.metrics = Metrics(self.context)
        self.computing = CapacityLimiter(2 * settings.threads)
        """Parsing and pricing get threads of their own, so that cheap reads never wait behind them."""
        self.resolved: OrderedDict[bytes, tuple[bytes | None, str]] = OrderedDict()
        """For recent request bodies: the store's revision when each was resolved, and its cache key then."""
        self.draining_since: float | None = None

    def begin_draining(self) -> None:
        self.draining_since = self.draining_since or time.monotonic()

    def is_out_of_time(self) -> bool:
        """Whether those who wait for a job must be answered now, before the process stops."""
        since = self.draining_since
        return since is not None and time.monotonic() - since > 0.9 * self.settings.drain_seconds


def state_of(request: HTTPConnection) -> State:
    state: State = request.app.state.tranchery
    return state


def context_of(request: HTTPConnection) -> Context:
    return state_of(request).context


def caller_of(request: HTTPConnection) -> Caller:
    caller: Caller = request.scope["tranchery.caller"]
    return caller


def author_of(request: HTTPConnection) -> str:
    """The name of the caller's API key."""
    return caller_of(request).name
