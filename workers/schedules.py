"""Celery beat wakes a worker whenever a schedule is due or a run is open. Redis settles who does what, and once."""

import logging
import time
from datetime import datetime

from celery import schedules
from redis import RedisError

from app.errors import StoreFull
from app.logs import fields
from app.service.broker import messages_key
from app.service.schedules.runs import advance_all
from workers.application import PERIODIC, celery, context

ADVANCE_SCHEDULES = "tranchery.advance_schedules"

_LOOK_EVERY_SECONDS = 1.0
_MAX_UNREAD_MESSAGES = 1_100

log = logging.getLogger(__name__)


class _WhileWorkWaits(schedules.schedule):
    """Due every second, but only with something to do. It stops short of filling a queue that no worker reads."""

    def is_due(self, last_run_at: datetime) -> schedules.schedstate:
        is_time, pause = super().is_due(last_run_at)
        store = context().store
        try:
            wanted = is_time and store.schedules.has_work(time.time())
            wanted = wanted and store.database.redis.llen(messages_key("short")) < _MAX_UNREAD_MESSAGES
        except RedisError:
            wanted = False
        return schedules.schedstate(wanted, pause)


@celery.task(name=ADVANCE_SCHEDULES)
def advance_schedules() -> None:
    try:
        advance_all(context())
    except (RedisError, StoreFull) as error:
        log.warning("schedules are waiting for the store", extra=fields(cause=str(error)))


PERIODIC["schedules"] = {"task": ADVANCE_SCHEDULES, "schedule": _WhileWorkWaits(_LOOK_EVERY_SECONDS)}
