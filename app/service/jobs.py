"""Queueing, cancelling and recovering jobs."""

import logging

from app import logs
from app.errors import JobAbandoned, JobCancelled, NotFound
from app.logs import fields
from app.service.broker import RUN_JOB, messages_key
from app.service.context import Context
from app.service.problems import problem_for
from app.store.jobs import LANES, MAX_ATTEMPTS, Lane
from app.store.records import Document

log = logging.getLogger(__name__)

_ABANDONED = JobAbandoned(
    f"The job lost its worker {MAX_ATTEMPTS} times and will not be tried again. "
    "It may need more memory than a worker has."
)


def enqueue(
    context: Context, *, kind: str, identity: str, lane: Lane, task: bytes, author: str, job_id: str | None = None
) -> str:
    """Queue a task, or join the job in flight that has its identity. Returns the job's id."""
    request_id = logs.request_id.get() or ""
    job_id, is_new = context.store.jobs.create(
        kind=kind, identity=identity, lane=lane, task=task, author=author, request_id=request_id, job_id=job_id
    )
    if is_new:
        log.info("job queued", extra=fields(job_id=job_id, kind=kind, lane=lane))
        context.broker.send(RUN_JOB, lane, job_id)
    return job_id


def get_job(context: Context, job_id: str) -> Document:
    job = context.store.jobs.get(job_id)
    if job is None:
        hours = context.settings.keep_jobs_seconds / 3600
        raise NotFound(f"There is no job {job_id}. Ended jobs are kept for at most {hours:g} hours.")
    return job


def cancel_job(context: Context, job_id: str) -> Document:
    """End a job now, unless it has ended. Its worker stops at the next chunk, and can no longer commit."""
    context.store.jobs.cancel(job_id, problem_for(JobCancelled("The job was cancelled.")))
    return get_job(context, job_id)


def sweep(context: Context) -> None:
    """The reaper's round: recover lapsed leases and lost messages, and forget old jobs. Any number may run at once."""
    jobs = context.store.jobs
    for job_id, status in jobs.reap(problem_for(_ABANDONED)).items():
        log.warning("job lost its worker", extra=fields(job_id=job_id, status=status))
    jobs.forget(context.settings.keep_jobs_seconds)
    for lane in LANES:
        for job_id in jobs.unsent(lane, messages_key(lane)):
            context.broker.send(RUN_JOB, lane, job_id)
