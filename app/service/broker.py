"""Celery as the service uses it: JSON messages that carry a job id, early acknowledgement and no result backend.

Redelivery is left to the job record. Celery's own is slow after a worker dies, runs long tasks twice, and stops the
worker if Redis restarts while a message is unacknowledged. Celery therefore writes nothing but messages, and a worker
can start and take them on a Redis that is full.
"""

import logging
import os
import ssl
import threading
from typing import Any
from urllib.parse import quote

from celery import Celery
from kombu import Connection, Queue
from kombu.exceptions import KombuError
from redis import RedisError
from redis.connection import parse_url

from app.logs import fields
from app.settings import Settings
from app.store.connection import PREFIX
from app.store.jobs import LANES, Lane
from app.store.primary import Primary

RUN_JOB = "tranchery.run_job"
ASSIST_JOB = "tranchery.assist_job"
ADVANCE_SCHEDULES = "tranchery.advance_schedules"

_KEY_PREFIX = PREFIX + "celery:"

log = logging.getLogger(__name__)


def messages_key(lane: Lane) -> str:
    """The Redis list in which a lane's messages wait."""
    return _KEY_PREFIX + lane


def broker_url(primary: Primary) -> str:
    """Where the primary was last known to be, as Celery spells it."""
    parts = parse_url(primary.address.url)
    user, password = (quote(parts.get(name, ""), safe="") for name in ("username", "password"))
    login, database = f"{user}:{password}@" if user or password else "", parts.get("db", 0)
    if "path" in parts:
        return f"redis+socket://{login}{quote(parts['path'])}?virtual_host={database}"
    host, port = primary.place or (parts.get("host", "localhost"), parts.get("port", 6379))
    return f"redis://{login}{f'[{host}]' if ':' in host else host}:{port}/{database}"


def celery_options(settings: Settings, primary: Primary) -> dict[str, Any]:
    # By default Celery trusts any certificate.
    tls = {"ssl_cert_reqs": ssl.CERT_REQUIRED, **primary.tls_options()}
    return {
        "broker_url": broker_url(primary),
        "broker_use_ssl": primary.address.url.startswith("rediss:") and tls,
        "broker_transport_options": {
            "global_keyprefix": _KEY_PREFIX,
            "ack_emulation": False,
            "max_retries": 0,
            **primary.socket_options,
        },
        "broker_connection_timeout": settings.redis_timeout_seconds,
        "task_serializer": "json",
        "accept_content": ["json"],
        "task_ignore_result": True,
        "task_publish_retry": False,
        "task_queues": [Queue(lane, routing_key=lane, no_declare=True) for lane in LANES],
        "task_default_queue": "short",
    }


class Broker:
    """Sends tasks by name, so that the service never imports the workers."""

    def __init__(self, settings: Settings, primary: Primary) -> None:
        self._primary = primary
        self._celery = Celery("tranchery", set_as_current=False)
        self._celery.conf.update(celery_options(settings, primary))
        self._lock = threading.Lock()
        self._connection: Connection | None = None
        self._opened_for = (0, 0)

    def send(self, task: str, lane: Lane, *arguments: str | int) -> None:
        """Try once. A job whose message is lost is sent again by the reaper."""
        with self._lock:
            try:
                self._celery.send_task(task, arguments, queue=lane, connection=self._connect())
            except (KombuError, RedisError, OSError) as error:
                self._connection = None
                log.warning("message not sent", extra=fields(task=task, cause=str(error)))

    def _connect(self) -> Connection:
        """One connection for each process, until it fails or the primary changes."""
        self._primary.refresh()
        wanted = (os.getpid(), self._primary.generation)
        if self._connection is None or self._opened_for != wanted:
            self._connection, self._opened_for = self._celery.connection_for_write(broker_url(self._primary)), wanted
        return self._connection
