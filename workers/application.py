"""The Celery application, and the two kinds of process that run it. The command line finds them here by name."""

import logging
import os
import socket
import warnings
from collections.abc import Callable
from typing import Any

import billiard.util
from celery import Celery, signals
from celery.beat import Service
from celery.exceptions import CPendingDeprecationWarning, SecurityWarning

from app.service.broker import ADVANCE_SCHEDULES, ASSIST_JOB, RUN_JOB, celery_options
from app.service.context import Context
from app.settings import Settings
from app.store.jobs import Lane
from app.store.workforce import Worker
from workers import schedules, tasks
from workers.consumer import FollowingConsumer, upkeep_step

TASKS: dict[str, Callable[..., None]] = {
    RUN_JOB: tasks.run_job,
    ASSIST_JOB: tasks.assist_job,
    ADVANCE_SCHEDULES: schedules.advance_schedules,
}
"""Each takes the process's `Context`, and then its message's arguments."""

_RECYCLE_ABOVE_KB = 600_000


def _application(context: Context) -> Celery:
    celery, settings = Celery("tranchery"), context.settings
    for name, function in TASKS.items():
        celery.task(_in_context(function, context), name=name, shared=False)
    # With a receiver connected, Celery leaves logging as the command line has set it up.
    signals.setup_logging.connect(lambda **_: None, weak=False)
    # Celery's warning about running as root is about pickle, which is not accepted here.
    warnings.simplefilter("ignore", SecurityWarning)
    # It turns its notices of future changes back on as it sets up, and repeats one at every lost connection.
    signals.celeryd_after_setup.connect(
        lambda **_: warnings.simplefilter("ignore", CPendingDeprecationWarning), weak=False
    )
    # Celery resets this logger's `propagate`, so it needs handlers of its own.
    billiard.util.get_logger().handlers = list(logging.getLogger().handlers)
    celery.conf.update(
        celery_options(settings, context.store.database.primary),
        tranchery_context=context,
        beat_schedule=schedules.BEAT_SCHEDULE,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_channel_error_retry=True,
        task_time_limit=settings.max_job_seconds + 60,
        worker_cancel_long_running_tasks_on_connection_loss=False,
        worker_consumer=FollowingConsumer,
        worker_disable_prefetch=True,
        worker_enable_prefetch_count_reduction=False,
        worker_enable_remote_control=False,
        worker_max_memory_per_child=_RECYCLE_ABOVE_KB,
        worker_proc_alive_timeout=60,
        worker_redirect_stdouts=False,
    )
    return celery


def _in_context(function: Callable[..., None], context: Context) -> Callable[..., None]:
    def task(*arguments: Any) -> None:
        function(context, *arguments)

    return task


def run_worker(settings: Settings, lane: Lane) -> None:
    """Take the jobs of one lane until SIGTERM, then finish those in hand."""
    context = Context(settings)
    celery = _application(context)
    processes = settings.short_processes if lane == "short" else settings.long_processes
    identity = Worker(f"{lane}-{os.getpid()}@{socket.gethostname()}", processes)
    celery.steps["consumer"].add(upkeep_step(context, lane, identity))
    signals.worker_process_init.connect(lambda **_: os.nice(settings.worker_niceness), weak=False)
    celery.Worker(
        hostname=identity.name,
        queues=[lane],
        pool_cls="prefork",
        concurrency=processes,
        quiet=True,
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
    ).start()


def run_scheduler(settings: Settings) -> None:
    """Celery beat, with no state of its own: whatever must happen once is settled in Redis by the task."""
    Service(_application(Context(settings)), scheduler_cls=schedules.Waker, max_interval=5).start()
