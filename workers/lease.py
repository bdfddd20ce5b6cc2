"""Holding a job: the heartbeat that keeps its lease alive, reports its progress and hears of its cancellation."""

import contextlib
import threading
import time
from typing import Self

from redis import RedisError

from app.errors import OverLimit
from app.service.context import Context
from app.store.jobs import Claim
from pricing_core import Cancelled

_BEAT_SECONDS = 0.25


class Lease:
    """Renews a claim from a thread of its own, since a calculation may go for a long time without reporting."""

    def __init__(self, context: Context, claim: Claim) -> None:
        self._context, self._claim = context, claim
        self._deadline = time.monotonic() + context.settings.max_job_seconds
        self._progress = 0.0
        self._lost = False
        self._released = threading.Event()

    def __enter__(self) -> Self:
        threading.Thread(target=self._beat, name="lease", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._released.set()

    def report(self, fraction: float) -> None:
        """The calculation's progress callback. It stops work that nobody is waiting for any more."""
        if self._lost:
            raise Cancelled
        if time.monotonic() > self._deadline:
            raise OverLimit(f"The job was stopped at the limit of {self._context.settings.max_job_seconds:g} s.")
        self._progress = max(self._progress, float(fraction))

    def _beat(self) -> None:
        while not self._lost and not self._released.wait(_BEAT_SECONDS):
            # While Redis is away the work goes on: the reaper gives every holder a fresh lease when it returns.
            with contextlib.suppress(RedisError):
                self._lost = not self._context.store.jobs.renew(self._claim, round(self._progress, 4))
