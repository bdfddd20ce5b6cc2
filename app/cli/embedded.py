"""The embedded Valkey or Redis server, and the wait for whichever server is in use."""

import fcntl
import logging
import os
import time
from pathlib import Path

import redis

from app.cli.server_programs import choose_program
from app.cli.supervisor import Supervisor
from app.errors import StartupError
from app.logs import fields
from app.settings import Settings
from app.store import Store
from app.store.connection import AWAY
from app.store.primary import embedded_socket

NAME = "valkey"

_LOCK_WAIT_SECONDS = 5
_REDIS_WAIT_SECONDS = 15
_FINAL_CAUSES = ("AuthenticationError", "certificate verify failed")
"""Waiting mends neither. A Sentinel's refusal shows only in the text of another error."""

log = logging.getLogger(__name__)


def start_embedded(supervisor: Supervisor, settings: Settings) -> None:
    """Start a server that writes each change to disk before it answers, and that only this user can reach."""
    directory, socket = _directory(settings), embedded_socket(settings.data_dir)
    try:
        for place in (directory, socket.parent):
            place.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = os.open(directory / "lock", os.O_CREAT | os.O_RDWR, 0o600)
    except OSError as error:
        raise StartupError(f"Cannot use {settings.data_dir} as the data directory: {error.strerror}.") from None
    if socket.parent.stat().st_uid != os.getuid():
        raise StartupError(f"{socket.parent} belongs to another user.")
    _acquire(lock, settings.data_dir)
    # The server holds the lock too, so that not even an orphaned server can have its files opened by a second one.
    os.set_inheritable(lock, True)
    supervisor.reserve(NAME, lambda: os.close(lock))
    options = {
        "port": 0,
        "unixsocket": socket,
        "unixsocketperm": 700,
        "dir": directory,
        "save": "",
        "appendonly": "yes",
        "appendfsync": "always",
        # A log of plain commands can be read by every Valkey and Redis, which a snapshot cannot.
        "aof-use-rdb-preamble": "no",
        "maxmemory": f"{settings.store_memory_mb}mb",
        "maxmemory-policy": "noeviction",
        "loglevel": "warning",
        "logfile": directory / "log",
    }
    program = choose_program(settings.redis_server, directory)
    log.info("embedding a server", extra=fields(program=program))
    arguments = [text for name, value in options.items() for text in (f"--{name}", str(value))]
    supervisor.start(NAME, lambda: os.execv(program, [program, *arguments]), stops_last=True)


def wait_for_redis(supervisor: Supervisor, settings: Settings, store: Store) -> None:
    """Return once Redis answers. It may take as long as it needs to load its data."""
    deadline = time.monotonic() + _REDIS_WAIT_SECONDS

    def answers() -> bool:
        nonlocal deadline
        try:
            store.database.redis.ping()
        except redis.BusyLoadingError:
            deadline = time.monotonic() + _REDIS_WAIT_SECONDS
            return False
        except redis.RedisError as error:
            is_final = any(cause in f"{error!r} {error}" for cause in _FINAL_CAUSES)
            if is_final or not isinstance(error, AWAY) or time.monotonic() > deadline:
                raise StartupError(_explain(settings, error)) from None
            return False
        return True

    supervisor.wait_until(answers)


def is_running(store: Store) -> bool:
    try:
        store.database.redis.ping()
    except redis.BusyLoadingError:
        pass
    except redis.ConnectionError:
        return False
    return True


def has_data(settings: Settings) -> bool:
    return _directory(settings).is_dir()


def _directory(settings: Settings) -> Path:
    return settings.data_dir.resolve() / "valkey"


def _acquire(lock: int, data_dir: Path) -> None:
    deadline = time.monotonic() + _LOCK_WAIT_SECONDS
    while True:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            if time.monotonic() > deadline:
                raise StartupError(f"Another Tranchery is using {data_dir}. Stop it, or give --data-dir.") from None
            time.sleep(0.1)
        else:
            return


def _explain(settings: Settings, error: Exception) -> str:
    if settings.redis_url:
        return f"Cannot use the Redis at the given URL: {error}"
    file = _directory(settings) / "log"
    lines = file.read_text(errors="replace").splitlines()[-5:] if file.exists() else []
    return "\n".join([f"The embedded server does not answer. {file} ends:", *lines])
