"""One Redis database, and the two ways in which the store writes to it."""

import shutil
import time
from collections.abc import Callable
from typing import Any, TypeVar

import redis
import redis.asyncio
from redis.client import Pipeline

from app.errors import StoreFull
from app.settings import MEGABYTE, Settings
from app.store.primary import AsyncPool, Pool, Primary

PREFIX = "tranchery:"

REVISION = PREFIX + "revision"
"""A token that changes whenever a market, a parameter set or a book is written, withdrawn or restored."""

AWAY = (redis.ConnectionError, redis.TimeoutError, redis.ReadOnlyError)
"""What redis-py raises while the server is down, frozen, loading its data or failing over."""

_FENCE = PREFIX + "fence"
_PAUSE_AFTER_TIMEOUT_SECONDS = 0.5

T = TypeVar("T")


class NotReplicated(redis.ConnectionError):
    """The primary has a write, but too few replicas have confirmed it."""


class Database:
    """Safe to share between threads, and to keep across a fork."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.primary = Primary(settings)
        self._pool = Pool(self.primary)
        # redis-py types every reply as "a value or an awaitable", which no caller can use.
        self.redis: Any = redis.Redis(connection_pool=self._pool)
        self.reclaimers: list[Callable[[], object]] = []
        """Each frees memory that holds nothing lasting."""

    def connect_async(self) -> redis.asyncio.Redis:
        """A client for an event loop. The caller closes it."""
        return redis.asyncio.Redis.from_pool(AsyncPool(self.primary))

    def diagnose(self, error: Exception) -> Exception:
        """The cause to report for a request's error: a full disk, if that is why the embedded server is down.

        After a timeout, commands fail at once for a moment, so that the requests queued behind a frozen server don't
        each wait their turn.
        """
        if isinstance(error, redis.TimeoutError):
            self._pool.paused_until = time.monotonic() + _PAUSE_AFTER_TIMEOUT_SECONDS
        if isinstance(error, AWAY):
            try:
                self.require_disk_space()
            except StoreFull as full:
                return full
        return error

    def require_disk_space(self) -> None:
        """The embedded server exits when it cannot append to its log, so stop writing while reads can be served."""
        if self.settings.redis_url:
            return
        try:
            free = shutil.disk_usage(self.settings.data_dir).free // MEGABYTE
        except FileNotFoundError:
            return
        if free < self.settings.min_free_disk_mb:
            raise StoreFull(
                f"The disk of the data directory is full: {free} MB are free, and writing stops below "
                f"{self.settings.min_free_disk_mb} MB. Nothing was changed. Free some space and try again."
            )

    def write(self, action: Callable[[], T]) -> T:
        """Make a write that matters. If Redis is full, whatever can be recomputed gives way to it."""
        self.require_disk_space()
        try:
            return self.replicated(action)
        except redis.OutOfMemoryError:
            for reclaim in self.reclaimers:
                reclaim()
            return self.replicated(action)

    def replicated(self, action: Callable[[], T]) -> T:
        """Write, and raise `NotReplicated` unless as many replicas as the settings ask for then have it."""
        self.primary.refresh()
        generation = self.primary.generation
        outcome = action()
        if self.settings.redis_replicas:
            self._await_replicas(generation)
        return outcome

    def _await_replicas(self, generation: int) -> None:
        """Replicas apply writes in order, so one that has a later write has all before it."""
        wanted, pipe = self.settings.redis_replicas, self.redis.pipeline(transaction=False)
        # As a script that begins with a removal, this is accepted by a full Redis too.
        pipe.eval("redis.call('DEL', KEYS[1]) redis.call('SET', KEYS[1], 1)", 1, _FENCE)
        confirmed = pipe.wait(wanted, max(1, int(500 * self.settings.redis_timeout_seconds))).execute()[1]
        if confirmed < wanted or self.primary.generation != generation:
            raise NotReplicated

    def transact(self, action: Callable[[Pipeline], T], *watched: str) -> T:
        """Run `action`, which reads, calls `multi()` and queues writes, again until no watched key has changed."""

        def attempt() -> T:
            with self.redis.pipeline() as pipe:
                while True:
                    try:
                        pipe.watch(*watched)
                        outcome = action(pipe)
                        pipe.execute()
                        return outcome
                    except redis.WatchError as error:
                        # redis-py reports a lost connection as a changed key; a retry would double the wait.
                        if isinstance(error.__context__, AWAY):
                            raise error.__context__ from None

        return self.write(attempt)
