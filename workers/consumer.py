"""What a worker's main process does beside handing messages to its pool."""

import contextlib
import logging
import time
from typing import Any

from celery import bootsteps
from celery.worker.consumer import Consumer
from celery.worker.state import maybe_shutdown
from redis import RedisError

from app.errors import StoreFull
from app.logs import fields
from app.service.context import Context
from app.service.jobs import sweep
from app.store.jobs import Lane
from app.store.workforce import Worker

_SWEEPS_PER_LEASE = 8
_RECONNECT_SECONDS = 0.5

log = logging.getLogger(__name__)


class EagerToReconnect(Consumer):
    """Celery backs off to half a minute between tries, which would keep the service down long after Redis is back."""

    def ensure_connected(self, conn: Any) -> Any:
        while True:
            try:
                conn.connect()
            except conn.connection_errors:
                maybe_shutdown()
                time.sleep(_RECONNECT_SECONDS)
            else:
                self.first_connection_attempt = False
                return conn


def upkeep_step(context: Context, lane: Lane, worker: Worker) -> type:
    """A step that announces the worker and runs the reaper, for as long as the worker is really taking messages.

    It runs on the main process's timer and not as a task, which could wait behind the very jobs that it looks after.
    """
    workforce = context.store.workforce

    def keep_up() -> None:
        try:
            context.store.database.require_disk_space()
            workforce.announce(lane, worker)
            sweep(context)
        except (RedisError, StoreFull) as error:
            log.warning("upkeep skipped", extra=fields(cause=str(error)))

    class Upkeep(bootsteps.StartStopStep):
        requires = ("celery.worker.consumer.tasks:Tasks",)
        timer: Any = None

        def start(self, consumer: Consumer) -> None:
            keep_up()
            self.timer = consumer.timer.call_repeatedly(context.settings.lease_seconds / _SWEEPS_PER_LEASE, keep_up)
            log.info("worker ready", extra=fields(worker=worker.name, processes=worker.processes))

        def stop(self, consumer: Consumer) -> None:
            if self.timer is not None:
                self.timer.cancel()
                self.timer = None
                with contextlib.suppress(RedisError):
                    workforce.withdraw(lane, worker)

        shutdown = stop

    return Upkeep
