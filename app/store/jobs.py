"""The job record, which is the truth about a job; a Celery message only wakes a worker. jobs.lua has the rules."""

import json
import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import Any, Literal, get_args

import redis.asyncio

from app.errors import Busy
from app.store.connection import PREFIX, Database
from app.store.records import FORMAT, Document, encode, require_known_format, timestamp

Lane = Literal["short", "long"]
Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]

LANES: tuple[Lane, ...] = get_args(Lane)
ENDED = ("succeeded", "failed", "cancelled")
MAX_ATTEMPTS = 3

_SCRIPT = files("app.store").joinpath("jobs.lua").read_text()
_TIMES = ("created_at", "started_at", "ended_at")
_SHOWN = ("format", "id", "kind", "status", "progress", "attempts", "created_by", "error", *_TIMES)
_KEEP_WHEN_FULL_SECONDS = 600


@dataclass(frozen=True)
class Claim:
    """The right to run one attempt of a job, for as long as its lease is renewed."""

    job_id: str
    attempt: int
    kind: str
    task: bytes
    author: str
    request_id: str


def job_key(job_id: str) -> str:
    return f"{PREFIX}job:{job_id}"


async def peek(client: redis.asyncio.Redis, job_id: str) -> tuple[str, float] | None:
    """A job's status and progress, for those who wait on the event loop."""
    state: Any = await client.hmget(job_key(job_id), ["status", "progress"])
    return (state[0].decode(), float(state[1])) if state[0] else None


def _view(values: Sequence[bytes | None]) -> Document | None:
    stored = {name: value.decode() for name, value in zip(_SHOWN, values, strict=True) if value is not None}
    if not stored:
        return None
    require_known_format(int(stored["format"]))
    return {
        **{name: stored[name] for name in ("id", "kind", "status", "created_by")},
        "progress": float(stored["progress"]),
        "attempts": int(stored["attempts"]),
        **{name: timestamp(float(stored[name])) for name in _TIMES if name in stored},
        "result": None,
        "error": json.loads(stored.get("error", "null")),
    }


class JobStore:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._settings = database.settings
        self._redis = database.redis
        self._script = database.redis.register_script(_SCRIPT)
        database.reclaimers.append(lambda: self.forget(_KEEP_WHEN_FULL_SECONDS))

    def _call(self, function: str, *arguments: Any, pipe: Any = None) -> Any:
        return self._script(args=[PREFIX, function, *arguments], client=pipe)

    def create(
        self, *, kind: str, identity: str, lane: Lane, task: bytes, author: str, request_id: str, job_id: str | None
    ) -> tuple[str, bool]:
        """Record a job, unless its id is taken or its identity is in flight. Returns an id, and whether it is new."""
        job_id, depth = job_id or secrets.token_hex(12), self._settings.max_queued_jobs
        fields = ("format", FORMAT, "kind", kind, "task", task, "created_by", author, "request_id", request_id)
        found = self._database.write(lambda: self._call("create", job_id, identity, lane, depth, *fields))
        if found is None:
            raise Busy(f"The queue of {lane} jobs is full: {depth} are waiting. Try again shortly.", retry_after=5)
        return found[0].decode(), bool(found[1])

    def claim(self, job_id: str, holder: str) -> Claim | None:
        """Take a queued job. None if it has ended or someone else has it."""
        flat = self._call("claim", job_id, holder, self._settings.lease_seconds)
        if not flat:
            return None
        stored = dict(zip(map(bytes.decode, flat[::2]), flat[1::2], strict=True))
        kind, author, request_id = (stored[name].decode() for name in ("kind", "created_by", "request_id"))
        return Claim(job_id, int(stored["attempts"]), kind, stored["task"], author, request_id)

    def renew(self, claim: Claim, progress: float) -> bool:
        """Extend the lease. False once the job has been cancelled or given to another worker."""
        return bool(self._call("renew", claim.job_id, claim.attempt, self._settings.lease_seconds, progress))

    def is_running(self, job_id: str, attempt: int, pipe: Any = None) -> bool:
        """Whether this attempt still holds the job. Pass the `pipe` of a transaction that watches `job_key`."""
        state = (self._redis if pipe is None else pipe).hmget(job_key(job_id), "status", "attempts")
        return bool(state == [b"running", b"%d" % attempt])

    def succeed(self, claim: Claim, result: bytes, pipe: Any = None) -> bool:
        """Commit the result, unless the claim is no longer good."""
        return bool(self._call("finish", claim.job_id, claim.attempt, "succeeded", "result", result, pipe=pipe))

    def fail(self, claim: Claim, problem: Document) -> bool:
        return bool(self._call("finish", claim.job_id, claim.attempt, "failed", "error", encode(problem)))

    def cancel(self, job_id: str, problem: Document) -> None:
        """End a job that has not ended yet."""
        self._call("cancel", job_id, encode(problem))

    def reap(self, problem: Document) -> dict[str, str]:
        """Requeue the jobs whose lease has lapsed, or fail them with `problem`. Returns each one's new status."""
        flat = [
            item.decode() for item in self._call("reap", self._settings.lease_seconds, MAX_ATTEMPTS, encode(problem))
        ]
        return dict(zip(flat[::2], flat[1::2], strict=True))

    def unsent(self, lane: Lane, messages_key: str) -> list[str]:
        """The queued jobs whose message seems lost. The caller sends each again."""
        return [
            job_id.decode() for job_id in self._call("unsent", lane, messages_key, self._settings.lease_seconds / 4)
        ]

    def forget(self, age_seconds: float) -> None:
        self._call("forget", age_seconds, self._settings.keep_jobs)

    def get(self, job_id: str) -> Document | None:
        """The job as the API shows it."""
        *values, result = self._redis.hmget(job_key(job_id), *_SHOWN, "result")
        job = _view(values)
        return {**job, "result": json.loads(result)} if job and result else job

    def task(self, job_id: str) -> tuple[str, bytes] | None:
        """A job's kind and what it computes, until it ends."""
        kind, task = self._redis.hmget(job_key(job_id), "kind", "task")
        return (kind.decode(), task) if task else None

    def find(self, *, status: Status | None = None, kind: str | None = None) -> list[str]:
        """The ids of the selected jobs, newest first."""
        ids = [job_id.decode() for job_id in self._redis.zrevrange(PREFIX + "jobs", 0, -1)]
        if status is None and kind is None:
            return ids
        return [
            job_id
            for job_id, (its_status, its_kind) in zip(ids, self._fields(ids, ("status", "kind")), strict=True)
            if its_status and status in (None, its_status.decode()) and kind in (None, its_kind.decode())
        ]

    def summaries(self, ids: Sequence[str]) -> list[Document]:
        """Jobs without their results."""
        return [job for job in map(_view, self._fields(ids, _SHOWN)) if job]

    def _fields(self, ids: Sequence[str], names: Sequence[str]) -> Any:
        pipe = self._redis.pipeline(transaction=False)
        for job_id in ids:
            pipe.hmget(job_key(job_id), names)
        return pipe.execute()

    def queued(self, lane: Lane) -> int:
        return int(self._redis.zcard(f"{PREFIX}jobs:queued:{lane}"))

    def running(self) -> int:
        return int(self._redis.zcard(PREFIX + "jobs:leases"))
