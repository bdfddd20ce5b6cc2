"""Connections to Redis that give up quickly, and the two ways in which the store writes."""

import hashlib
import os
import shutil
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import quote

import redis
import redis.asyncio
import redis.asyncio.retry
from redis.backoff import NoBackoff
from redis.client import Pipeline
from redis.retry import Retry

from app.errors import StoreFull
from app.settings import MEGABYTE, Settings

PREFIX = "tranchery:"

REVISION = PREFIX + "revision"
"""A token that changes whenever a market or a parameter set is written."""

AWAY = (redis.ConnectionError, redis.TimeoutError, redis.ReadOnlyError)
"""What redis-py raises while the server is down, frozen, loading its data or failing over."""

_LONGEST_SOCKET_PATH = 100
_PAUSE_AFTER_TIMEOUT_SECONDS = 0.5

T = TypeVar("T")


def embedded_socket(data_dir: Path) -> Path:
    """Where the embedded Valkey of a data directory listens. The kernel caps the length of a socket's path."""
    path = data_dir.resolve() / "valkey" / "socket"
    if len(os.fsencode(path)) <= _LONGEST_SOCKET_PATH:
        return path
    name = hashlib.sha256(os.fsencode(path)).hexdigest()[:16]
    return Path(tempfile.gettempdir()) / f"tranchery-{name}" / "socket"


def redis_url(settings: Settings) -> str:
    if settings.redis_url:
        return settings.redis_url.get_secret_value()
    return "unix://" + quote(str(embedded_socket(settings.data_dir)))


def _options(settings: Settings) -> dict[str, Any]:
    timeout = settings.redis_timeout_seconds
    return {"socket_timeout": timeout, "socket_connect_timeout": timeout, "max_connections": 10_000, "protocol": 2}


def connect_async(settings: Settings) -> redis.asyncio.Redis:
    retry = redis.asyncio.retry.Retry(NoBackoff(), 0)
    return redis.asyncio.Redis.from_url(redis_url(settings), retry=retry, **_options(settings))


class _Pool(redis.ConnectionPool):
    paused_until = 0.0

    def get_connection(self, *args: Any, **kwargs: Any) -> Any:
        if time.monotonic() < self.paused_until:
            raise redis.ConnectionError("Redis has just timed out")
        return super().get_connection(*args, **kwargs)


class Database:
    """One Redis database. Safe to share between threads, and to keep across a fork."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._pool = _Pool.from_url(redis_url(settings), retry=Retry(NoBackoff(), 0), **_options(settings))
        # redis-py types every reply as "a value or an awaitable", which no caller can use.
        self.redis: Any = redis.Redis(connection_pool=self._pool)
        self.reclaimers: list[Callable[[], object]] = []
        """Each frees memory that holds nothing lasting."""

    def diagnose(self, error: Exception) -> Exception:
        """The cause to report for a request's error: a full disk, if that is why Valkey is down.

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
        """Valkey exits when it cannot append to its log, so stop writing while reads can still be served."""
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
            return action()
        except redis.OutOfMemoryError:
            for reclaim in self.reclaimers:
                reclaim()
            return action()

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
