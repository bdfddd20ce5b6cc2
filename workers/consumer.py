"""What a worker's main process does beside handing messages to its pool."""

import contextlib
import logging
import math
import time
from typing import Any

from celery import bootsteps
from celery.worker.consumer import Consumer
from celery.worker.state import maybe_shutdown
from kombu.exceptions import KombuError
from redis import ConnectionError as RedisConnectionError
from redis import RedisError

from app.errors import StoreFull
from app.logs import fields
from app.service.broker import broker_url
from app.service.context import Context
from app.service.jobs import sweep
from app.store.jobs import Lane
from app.store.workforce import Worker

_SWEEPS_PER_LEASE = 8
_RECONNECT_SECONDS = 0.5
_LOG_EVERY_SECONDS = 10

log = logging.getLogger(__name__)


class FollowingConsumer(Consumer):
    """Connects to whichever server is the primary.

    Celery itself backs off to half a minute between tries, which would keep the service down long after Redis is back.
    """

    generation = 0
    """That of the primary when the connection was made."""

    def connection_for_read(self, heartbeat: float | None = None) -> Any:
        primary, logged_at = self.app.conf.tranchery_context.store.database.primary, -math.inf
        while True:
            try:
                primary.refresh()
                self.generation = primary.generation
                connection = self.app.connection_for_read(broker_url(primary), heartbeat=heartbeat)
                connection.connect()
            except (KombuError, RedisError, OSError) as error:
                if time.monotonic() - logged_at > _LOG_EVERY_SECONDS:
                    log.warning("worker cannot connect to Redis, and keeps trying", extra=fields(cause=str(error)))
                    logged_at = time.monotonic()
                maybe_shutdown()
                time.sleep(_RECONNECT_SECONDS)
            else:
                self.first_connection_attempt = False
                return connection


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

    def keep_up_and_follow(consumer: FollowingConsumer) -> None:
        keep_up()
        # A wait for a message has no timeout, so a primary that has frozen or vanished would hold it for ever.
        if consumer.generation != context.store.database.primary.generation:
            raise RedisConnectionError("Redis has a new primary")

    class Upkeep(bootsteps.StartStopStep):
        requires = ("celery.worker.consumer.tasks:Tasks",)
        timer: Any = None

        def start(self, consumer: Consumer) -> None:
            keep_up()
            seconds = context.settings.lease_seconds / _SWEEPS_PER_LEASE
            self.timer = consumer.timer.call_repeatedly(seconds, keep_up_and_follow, (consumer,))
            log.info("worker ready", extra=fields(worker=worker.name, processes=worker.processes))

        def stop(self, consumer: Consumer) -> None:
            if self.timer is not None:
                self.timer.cancel()
                self.timer = None
                with contextlib.suppress(RedisError):
                    workforce.withdraw(lane, worker)

        shutdown = stop

    return Upkeep
