"""The tasks that run jobs. Each takes an id, and is harmless when it is delivered twice."""

import contextlib
import logging
import secrets
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from redis import RedisError

from app import logs
from app.documents import Document
from app.logs import fields
from app.service.calculations import cache_answer, compute
from app.service.calibrations import commit_calibration
from app.service.context import Context
from app.service.operations import BY_KIND, CALIBRATIONS
from app.service.problems import INTERNAL_ERROR, problem_for
from app.service.schedules.runs import advance_after_job
from app.service.tasks import Task
from app.store.chunks import BoardClosed
from app.store.connection import AWAY
from app.store.jobs import Claim
from pricing_core import Calculation, Cancelled, Run, code_digest
from workers.fan_out import Assistant, Owner, SharedRun
from workers.lease import Lease
from workers.schedules import unless_the_store_is_away

T = TypeVar("T")

_PATIENCE_SECONDS = 600
_HOLD_THE_GIL = ("value-at-risk",)
"""The kinds of job whose chunks are mostly Python, and so gain from more processes but not from more threads."""

log = logging.getLogger(__name__)


def run_job(context: Context, job_id: str) -> None:
    store, holder = context.store, secrets.token_hex(8)
    claim = _patiently(lambda: store.jobs.claim(job_id, holder))
    if claim is None:
        return
    with _tagged(job_id, claim.request_id):
        log.info("job started", extra=fields(kind=claim.kind, attempt=claim.attempt))
        started = time.monotonic()
        with Lease(context, claim) as lease:
            status = _attempt(context, claim, lease)
        seconds = time.monotonic() - started
        if status is None:
            log.info("job given up: it was cancelled, or has passed to another worker")
            return
        log.info("job ended", extra=fields(kind=claim.kind, status=status, seconds=round(seconds, 3)))
        with contextlib.suppress(RedisError):
            store.workforce.record_duration(claim.kind, status, seconds)
    with unless_the_store_is_away():
        advance_after_job(context, claim.author)


def assist_job(context: Context, job_id: str, attempt: int) -> None:
    with _tagged(job_id), contextlib.suppress(Cancelled, BoardClosed, RedisError):
        if found := context.store.jobs.task(job_id):
            operation, threads = BY_KIND[found[0]], _threads(context, found[0])
            assistant = Assistant(context, job_id, attempt, threads)
            assistant.leave_if_unwanted()
            log.info("assisting")
            run = SharedRun(assistant, assistant.leave_if_unwanted, threads)
            operation.build(operation.load(found[1])).run(run)


def _attempt(context: Context, claim: Claim, lease: Lease) -> str | None:
    """Run a job and commit how it ended. Returns that status, or None if the claim had lapsed."""
    try:
        operation = BY_KIND[claim.kind]
        task = operation.load(claim.task)
        # During an upgrade the job may come from an API with other code. The answer is ours, and must say so.
        task.provenance = task.provenance.model_copy(update={"code_digest": code_digest()})
        result = _compute(context, claim, operation.build(task), lease)
        return "succeeded" if _patiently(lambda: _commit(context, claim, task, result)) else None
    except Cancelled:
        return None
    except Exception as error:
        problem = problem_for(error)
        if problem["type"] == INTERNAL_ERROR:
            log.exception("job failed unexpectedly")
        return "failed" if _patiently(lambda: context.store.jobs.fail(claim, problem)) else None


def _compute(context: Context, claim: Claim, calculation: Calculation[Any], lease: Lease) -> Document:
    threads = _threads(context, claim.kind)
    assistants = _assistants(context, claim.kind) if calculation.seconds >= context.settings.fan_out_seconds else 0
    if not assistants:
        return compute(calculation, Run(progress=lease.report, threads=threads))
    with contextlib.closing(Owner(context, claim, assistants)) as owner:
        result = compute(calculation, SharedRun(owner, lease.report, threads))
    log.info("job was shared", extra=fields(chunks_received=owner.chunks_received))
    return result


def _threads(context: Context, kind: str) -> int:
    return 1 if kind in _HOLD_THE_GIL else context.settings.threads


def _assistants(context: Context, kind: str) -> int:
    """How many pool processes could help. A lone worker whose job has threads already uses all its cores."""
    try:
        workers = context.store.workforce.present("long")
    except RedisError:
        return 0
    can_gain = len(workers) > 1 or (workers and kind in _HOLD_THE_GIL)
    return sum(worker.processes for worker in workers) - 1 if can_gain else 0


def _commit(context: Context, claim: Claim, task: Task[Any], result: Document) -> bool:
    if task.kind == CALIBRATIONS.kind:
        return commit_calibration(context, claim, task, result)
    return context.store.jobs.succeed(claim, cache_answer(context, task, result, claim.job_id))


def _patiently(step: Callable[[], T]) -> T:
    """Repeat a step while Redis is away, so that an outage costs neither finished work nor an attempt."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while True:
        try:
            return step()
        except AWAY:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.25)


@contextlib.contextmanager
def _tagged(job_id: str, request_id: str = "") -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        stack.callback(logs.job_id.reset, logs.job_id.set(job_id))
        stack.callback(logs.request_id.reset, logs.request_id.set(request_id or None))
        yield
