"""What a run's fits and reports share: each becomes one job, and fails alone."""

import contextlib
import datetime as dt
import logging
from collections.abc import Iterator

from app.documents import Document
from app.errors import Busy, Problem, StoreFull
from app.logs import fields
from app.service.problems import INTERNAL_ERROR, problem_for
from app.store.connection import AWAY
from app.store.records import digest
from app.store.run_records import RunSummary, Step

AUTHOR_PREFIX = "schedule:"

PASSING = (*AWAY, StoreFull)
"""Troubles that end by themselves, and so fail no step."""

log = logging.getLogger(__name__)


def author_of(run: RunSummary) -> str:
    return AUTHOR_PREFIX + run.schedule


def day_before(date: dt.date) -> str:
    return (date - dt.timedelta(days=1)).isoformat()


def job_id_of(run: RunSummary, step: Step, name: str) -> str:
    """It follows from the run, so a second caller, or a retry after a crash, finds the job and makes no other."""
    return digest([run.id, step.date.isoformat(), name])[:24]


@contextlib.contextmanager
def failing_alone(run: RunSummary, step: Step) -> Iterator[None]:
    """Record an error as the step's own. While the queue is full, the step just waits."""
    try:
        yield
    except Busy:
        pass
    except PASSING:
        raise
    except Exception as error:
        step.status, step.error = "failed", Problem(**problem_for(error))
        if step.error.type == INTERNAL_ERROR:
            log.exception("a scheduled step could not start", extra=fields(schedule=run.schedule))


def record_failure(step: Step, job: Document) -> None:
    """End a step whose job has failed or was cancelled."""
    if job["status"] == "failed":
        step.status, step.error = "failed", job["error"]
    elif job["status"] == "cancelled":
        step.status = "cancelled"
