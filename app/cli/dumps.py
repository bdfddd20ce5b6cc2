"""`tranchery export`, and `tranchery import` of a dump. Both work on Redis itself, with or without the service."""

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path

from redis import RedisError

from app.cli import embedded
from app.cli.supervisor import Supervisor
from app.errors import MalformedRequest, StartupError
from app.settings import Settings
from app.store import Store, dump

_TIMEOUT_SECONDS = 120.0


def is_dump(file: Path) -> bool:
    """Whether a file was made by `tranchery export`, judged by its content."""
    try:
        with file.open("rb") as stream:
            return dump.is_dump(stream.read(64))
    except OSError as error:
        raise StartupError(f"Cannot read {file}: {error.strerror}.") from None


def export_dump(settings: Settings, file: Path | None) -> None:
    if not settings.redis_url and not embedded.has_data(settings):
        raise StartupError(f"{settings.data_dir} holds no store. Give --data-dir or --redis-url.")
    with _opened(settings) as store:
        lines = (line + b"\n" for line in dump.dump_lines(store))
        if file is None:
            sys.stdout.buffer.writelines(lines)
            return
        # A failed export must not replace the last good one.
        partial = file.with_name(file.name + ".partial")
        try:
            with partial.open("wb") as stream:
                stream.writelines(lines)
            partial.replace(file)
        except OSError as error:
            raise StartupError(f"Cannot write {file}: {error.strerror}.") from None
        finally:
            partial.unlink(missing_ok=True)


def import_dump(settings: Settings, file: Path) -> None:
    if not is_dump(file):
        raise MalformedRequest(f"{file} was not made by `tranchery export`.")
    with _opened(settings) as store, file.open("rb") as stream:
        store.require_no_eviction()
        added, dump_format = dump.restore(store, stream)
    print("Added " + ", ".join(f"{kind.replace('_', ' ')}s: {count}" for kind, count in added.items()))
    if dump_format == 1:
        print("tranchery: this dump is of format 1, in which only markets have a digest to check.", file=sys.stderr)


@contextlib.contextmanager
def _opened(settings: Settings) -> Iterator[Store]:
    """The store, with the embedded server started for the occasion if no service has it running."""
    store, finished = Store(settings.model_copy(update={"redis_timeout_seconds": _TIMEOUT_SECONDS})), False
    with Supervisor(settings.drain_seconds) as supervisor:
        if not settings.redis_url and not embedded.is_running(store):
            embedded.start_embedded(supervisor, settings)
        embedded.wait_for_redis(supervisor, settings, store)
        try:
            with supervisor.interruptible():
                yield store
        except RedisError as error:
            raise StartupError(f"Redis refused: {error}") from None
        finished = True
    if not finished:
        raise StartupError("Interrupted.")
