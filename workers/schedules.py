"""Celery beat wakes a worker whenever a schedule is due or a run is open. Redis settles who does what, and once."""

import contextlib
import logging
import time
from collections.abc import Iterator
from typing import Any

from celery.beat import Scheduler
from redis import RedisError

from app.errors import StoreFull
from app.logs import fields
from app.service.broker import ADVANCE_SCHEDULES, messages_key
from app.service.context import Context
from app.service.schedules.runs import advance_all, wake_schedules

BEAT_SCHEDULE = {"schedules": {"task": ADVANCE_SCHEDULES, "schedule": 1.0}}

_MAX_UNREAD_MESSAGES = 1_100

log = logging.getLogger(__name__)


class Waker(Scheduler):
    """Sends its one task only with something to do, and through the service's broker, which follows a failover."""

    producer = None

    def install_default_entries(self, data: Any) -> None:
        """There are no results to clean up."""

    def apply_entry(self, entry: Any, producer: Any = None) -> None:
        context: Context = self.app.conf.tranchery_context
        store = context.store
        with contextlib.suppress(RedisError):
            has_work = store.schedules.due(time.time()) or store.runs.any_open()
            # It stops short of filling a queue that no worker reads.
            if has_work and store.database.redis.llen(messages_key("short")) < _MAX_UNREAD_MESSAGES:
                wake_schedules(context)


def advance_schedules(context: Context) -> None:
    with unless_the_store_is_away():
        advance_all(context)


@contextlib.contextmanager
def unless_the_store_is_away() -> Iterator[None]:
    """The next beat takes up whatever is left."""
    try:
        yield
    except (RedisError, StoreFull) as error:
        log.warning("schedules are waiting for the store", extra=fields(cause=str(error)))
