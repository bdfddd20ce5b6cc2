"""Celery as the service uses it: JSON messages that carry a job id, early acknowledgement and no result backend.

Redelivery is left to the job record. Celery's own is slow after a worker dies, runs long tasks twice, and stops the
worker if Redis restarts while a message is unacknowledged.
"""

import logging
import ssl
from typing import Any
from urllib.parse import quote

from celery import Celery
from kombu.exceptions import KombuError
from redis import RedisError
from redis.connection import parse_url

from app.logs import fields
from app.settings import Settings
from app.store.connection import PREFIX, redis_url
from app.store.jobs import Lane

RUN_JOB = "tranchery.run_job"
ASSIST_JOB = "tranchery.assist_job"

_KEY_PREFIX = PREFIX + "celery:"

log = logging.getLogger(__name__)


def messages_key(lane: Lane) -> str:
    """The Redis list in which a lane's messages wait."""
    return _KEY_PREFIX + lane


def _connection(settings: Settings) -> dict[str, Any]:
    """Translate a redis-py URL for Celery, which spells sockets differently and by default trusts any certificate."""
    url = redis_url(settings)
    parts = parse_url(url)
    user, password = (quote(parts.get(name, ""), safe="") for name in ("username", "password"))
    login, database = f"{user}:{password}@" if password else "", parts.get("db", 0)
    if "path" in parts:
        return {"broker_url": f"redis+socket://{login}{quote(parts['path'])}?virtual_host={database}"}
    host = parts.get("host", "localhost")
    address = f"[{host}]" if ":" in host else host
    options: dict[str, Any] = {"broker_url": f"redis://{login}{address}:{parts.get('port', 6379)}/{database}"}
    if url.startswith("rediss:"):
        given = {name: value for name, value in parts.items() if name.startswith("ssl_")}
        options["broker_use_ssl"] = {"ssl_cert_reqs": ssl.CERT_REQUIRED, **given}
    return options


def celery_options(settings: Settings) -> dict[str, Any]:
    timeout = settings.redis_timeout_seconds
    return {
        **_connection(settings),
        "broker_transport_options": {
            "global_keyprefix": _KEY_PREFIX,
            "socket_timeout": timeout,
            "socket_connect_timeout": timeout,
            "max_retries": 0,
        },
        "broker_connection_timeout": timeout,
        "task_serializer": "json",
        "accept_content": ["json"],
        "task_ignore_result": True,
        "task_publish_retry": False,
        "task_default_queue": "short",
    }


class Broker:
    """Sends tasks by name, so that the service never imports the workers."""

    def __init__(self, settings: Settings) -> None:
        self._celery = Celery("tranchery", set_as_current=False)
        self._celery.conf.update(celery_options(settings))

    def send(self, task: str, lane: Lane, *arguments: str | int) -> None:
        """Try once. A job whose message is lost is sent again by the reaper."""
        try:
            self._celery.send_task(task, arguments, queue=lane)
        except (KombuError, RedisError, OSError) as error:
            log.warning("message not sent", extra=fields(task=task, cause=str(error)))
