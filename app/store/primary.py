"""Connections that give up quickly, and that follow the primary through a failover."""

import asyncio
import hashlib
import logging
import os
import tempfile
import time
from pathlib import Path
from types import ModuleType
from typing import Any
from urllib.parse import quote

import redis
import redis.asyncio
import redis.asyncio.connection
import redis.asyncio.retry
import redis.connection
from redis.backoff import NoBackoff
from redis.retry import Retry
from redis.sentinel import MasterNotFoundError, Sentinel

from app.logs import fields
from app.redis_address import HostAndPort, RedisAddress
from app.settings import Settings

_LONGEST_SOCKET_PATH = 100
_ASK_EVERY_SECONDS = 0.5

log = logging.getLogger(__name__)


def embedded_socket(data_dir: Path) -> Path:
    """Where the embedded server of a data directory listens. The kernel caps the length of a socket's path."""
    path = data_dir.resolve() / "valkey" / "socket"
    if len(os.fsencode(path)) <= _LONGEST_SOCKET_PATH:
        return path
    name = hashlib.sha256(os.fsencode(path)).hexdigest()[:16]
    return Path(tempfile.gettempdir()) / f"tranchery-{name}" / "socket"


def redis_url(settings: Settings) -> str:
    if settings.redis_url:
        return settings.redis_url.get_secret_value()
    return "unix://" + quote(str(embedded_socket(settings.data_dir)))


class Primary:
    """The server that takes writes, as one process knows it.

    `generation` grows when the Sentinels name another server, or when the one in use says that it is a replica. A
    connection of an earlier generation is opened anew before its next use, which also looks its host name up again.
    """

    def __init__(self, settings: Settings) -> None:
        self.address = address = RedisAddress.parse(redis_url(settings))
        self.generation = 0
        self.place: HostAndPort | None = None
        """Where the Sentinels last said that the primary is."""
        timeout = settings.redis_timeout_seconds
        self.socket_options: dict[str, Any] = {"socket_timeout": timeout, "socket_connect_timeout": timeout}
        self._next_question = 0.0
        self._sentinels = None
        if address.sentinels:
            options = self.socket_options | address.sentinel_login | {"protocol": 2}
            if address.url.startswith("rediss:"):
                options |= {"ssl": True, **self.tls_options()}
            self._sentinels = Sentinel(address.sentinels, sentinel_kwargs=options)

    def tls_options(self) -> dict[str, Any]:
        given = redis.connection.parse_url(self.address.url)
        return {name: value for name, value in given.items() if name.startswith("ssl_")}

    @property
    def is_out_of_date(self) -> bool:
        return self._sentinels is not None and (self.place is None or time.monotonic() >= self._next_question)

    def refresh(self) -> None:
        """Ask the Sentinels, twice a second at most. A replaced primary may go on taking writes, which are lost."""
        if self._sentinels is None or not self.is_out_of_date:
            return
        asked_at = time.monotonic()
        self._next_question = asked_at + _ASK_EVERY_SECONDS + self.socket_options["socket_timeout"]
        try:
            place = self._sentinels.discover_master(self.address.primary_name)
        except MasterNotFoundError:
            if self.place is None:
                raise
            return  # The last known primary may well be serving still.
        finally:
            # Sentinels that are slow to answer are asked less often, since a request waits for them.
            self._next_question = asked_at + max(_ASK_EVERY_SECONDS, 5 * (time.monotonic() - asked_at))
        if place != self.place:
            if self.place is not None:
                log.warning("Redis has a new primary", extra=fields(host=place[0], port=place[1]))
            self.place = place
            self.generation += 1

    def redirect(self, connection: Any) -> bool:
        """Point a connection at the primary. Returns whether it must be closed first."""
        generation = self.generation
        if getattr(connection, "generation", None) == generation:
            return False
        if self.place is not None:
            connection.host, connection.port = self.place
        connection.generation = generation
        return True

    def pool_options(self, module: ModuleType) -> dict[str, Any]:
        """The arguments of a pool of redis-py's blocking or asyncio `connection` module."""
        defaults = {"max_connections": 10_000, "protocol": 2, "connection_class": module.Connection}
        return {**defaults, **self.socket_options, **module.parse_url(self.address.url)}


class Pool(redis.ConnectionPool):
    paused_until = 0.0
    """Until then, by `time.monotonic`, every command fails at once."""

    def __init__(self, primary: Primary) -> None:
        options = primary.pool_options(redis.connection)
        base: Any = options.pop("connection_class")

        class Connection(base):
            def read_response(self, *args: Any, **kwargs: Any) -> Any:
                try:
                    return super().read_response(*args, **kwargs)
                except redis.ReadOnlyError:
                    primary.generation += 1
                    raise

        super().__init__(Connection, retry=Retry(NoBackoff(), 0), **options)
        self._primary = primary

    def ensure_connection(self, connection: Any) -> None:
        if time.monotonic() < self.paused_until:
            raise redis.ConnectionError("Redis has just timed out")
        self._primary.refresh()
        if self._primary.redirect(connection):
            connection.disconnect()
        super().ensure_connection(connection)


class AsyncPool(redis.asyncio.ConnectionPool):
    """The event loop only reads, so it learns of a demotion from the other connections of its process."""

    def __init__(self, primary: Primary) -> None:
        options = primary.pool_options(redis.asyncio.connection)
        super().__init__(retry=redis.asyncio.retry.Retry(NoBackoff(), 0), **options)
        self._primary = primary

    async def ensure_connection(self, connection: Any) -> None:
        if self._primary.is_out_of_date:
            await asyncio.to_thread(self._primary.refresh)
        if self._primary.redirect(connection):
            await connection.disconnect(nowait=True)
        await super().ensure_connection(connection)
