"""Queueing, cancelling and recovering jobs."""

import logging

from app import logs
from app.errors import Forbidden, JobAbandoned, JobCancelled, NotFound
from app.logs import fields
from app.service.broker import RUN_JOB, messages_key
from app.service.callers import LOCAL, Caller
from app.service.context import Context
from app.service.problems import problem_for
from app.store.jobs import LANES, MAX_ATTEMPTS, JobState, Lane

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


def find_job(context: Context, job_id: str, caller: Caller = LOCAL) -> JobState:
    """To a limited key, the jobs of others do not exist."""
    jobs = context.store.jobs
    job = jobs.state(job_id) if not caller.is_limited or jobs.was_asked_for_by(job_id, caller.name) else None
    if job is None:
        whose = f" of the key {caller.name}" if caller.is_limited else ""
        hours = context.settings.keep_jobs_seconds / 3600
        raise NotFound(f"There is no job {job_id}{whose}. Ended jobs are kept for at most {hours:g} hours.")
    return job


def cancel_job(context: Context, job_id: str, caller: Caller = LOCAL) -> JobState:
    """End a job now, unless it has ended. Its worker stops at the next chunk, and can no longer commit.

    A read-only or limited key can end only a job that nobody else has asked for.
    """
    jobs, only_own = context.store.jobs, caller.is_limited or not caller.can_write
    if only_own and not jobs.was_asked_for_by(job_id, caller.name):
        find_job(context, job_id, caller)
        raise Forbidden(f"The key {caller.name} is read-only, and can cancel only its own jobs.")
    if not jobs.cancel(job_id, problem_for(JobCancelled("The job was cancelled.")), only_unshared=only_own):
        raise Forbidden(f"Another key has asked for the same work, so the key {caller.name} cannot cancel it.")
    return find_job(context, job_id, caller)


def sweep(context: Context) -> None:
    """The reaper's round: recover lapsed leases and lost messages, and forget old jobs. Any number may run at once."""
    jobs = context.store.jobs
    for job_id, status in jobs.reap(problem_for(_ABANDONED)).items():
        log.warning("job lost its worker", extra=fields(job_id=job_id, status=status))
    jobs.forget(context.settings.keep_jobs_seconds)
    for lane in LANES:
        for job_id in jobs.unsent(lane, messages_key(lane)):
            context.broker.send(RUN_JOB, lane, job_id)
