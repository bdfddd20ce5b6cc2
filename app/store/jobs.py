"""The job record, which is the truth about a job; a Celery message only wakes a worker. jobs.lua has the rules."""

import json
import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import Any, Literal, NamedTuple, get_args

import redis.asyncio

from app.documents import Document
from app.errors import Busy
from app.store.connection import PREFIX, Database
from app.store.records import FORMAT, encode, require_known_format, timestamp

Lane = Literal["short", "long"]
Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]

LANES: tuple[Lane, ...] = get_args(Lane)
ENDED = ("succeeded", "failed", "cancelled")
MAX_ATTEMPTS = 3

TURN = PREFIX + "turn"
"""A counter that puts requests in order. Each job takes the next number when it is asked for."""

_ALL, _LEASES = PREFIX + "jobs", PREFIX + "jobs:leases"
_QUEUED = {lane: f"{PREFIX}jobs:queued:{lane}" for lane in LANES}
_SCRIPT_KEYS = (
    _ALL,
    _LEASES,
    *(f"{PREFIX}jobs:{name}" for name in ("ended", "in-flight", "last-sweep")),
    TURN,
    _QUEUED["short"],
    _QUEUED["long"],
)
_SCRIPT = files("app.store").joinpath("jobs.lua").read_text()
_TIMES = ("created_at", "started_at", "ended_at")
_SHOWN = ("format", "id", "kind", "status", "progress", "attempts", "created_by", "error", *_TIMES)
_KEEP_WHEN_FULL_SECONDS = 600
_FORGET_AT_ONCE = 500


@dataclass(frozen=True)
class Claim:
    """The right to run one attempt of a job, for as long as its lease is renewed."""

    job_id: str
    attempt: int
    kind: str
    task: bytes
    author: str
    request_id: str


class JobState(NamedTuple):
    """A job, with its result left as JSON text: parsing a large one would hold up every thread."""

    summary: Document
    result: bytes | None

    def json(self) -> bytes:
        """The job as the API shows it."""
        if self.result is None:
            return encode(self.summary)
        others = encode({name: value for name, value in self.summary.items() if name != "result"})
        return b"".join([others[:-1], b',"result":', self.result, b"}"])

    def document(self) -> Document:
        """The same, for callers that know the result to be small."""
        return self.summary | {"result": json.loads(self.result or b"null")}


def job_key(job_id: str) -> str:
    return f"{PREFIX}job:{job_id}"


def _joined_by(author: str) -> str:
    return f"joined-by:{author}"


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
        "object": "job",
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

    def _call(self, function: str, *arguments: Any, keys: Sequence[str] = (), pipe: Any = None) -> Any:
        return self._script([*_SCRIPT_KEYS, *keys], [function, *arguments], client=pipe)

    def _call_on(self, job_id: str, function: str, *arguments: Any, pipe: Any = None) -> Any:
        return self._call(function, job_id, *arguments, keys=[job_key(job_id)], pipe=pipe)

    def create(
        self, *, kind: str, identity: str, lane: Lane, task: bytes, author: str, request_id: str, job_id: str | None
    ) -> tuple[str, bool]:
        """Record a job, unless its id is taken or its identity is in flight. Returns an id, and whether it is new."""
        job_id, depth = job_id or secrets.token_hex(12), self._settings.max_queued_jobs
        fields = ("format", FORMAT, "kind", kind, "task", task, "created_by", author, "request_id", request_id)

        def create_or_join() -> tuple[str, bool]:
            found = self._call_on(job_id, "create", identity, lane, depth, *fields)
            if found is None:
                raise Busy(f"The queue of {lane} jobs is full: {depth} are waiting. Try again shortly.", retry_after=5)
            found_id, outcome = map(bytes.decode, found)
            if outcome == "twin":
                self._call("join", author, _joined_by(author), keys=[job_key(found_id)])
            return found_id, outcome == "new"

        return self._database.write(create_or_join)

    def claim(self, job_id: str, holder: str) -> Claim | None:
        """Take a queued job. None if it has ended or someone else has it."""
        flat = self._call_on(job_id, "claim", holder, self._settings.lease_seconds)
        if not flat:
            return None
        stored = dict(zip(map(bytes.decode, flat[::2]), flat[1::2], strict=True))
        kind, author, request_id = (stored[name].decode() for name in ("kind", "created_by", "request_id"))
        return Claim(job_id, int(stored["attempts"]), kind, stored["task"], author, request_id)

    def renew(self, claim: Claim, progress: float) -> bool:
        """Extend the lease. False once the job has been cancelled or given to another worker."""
        return bool(self._call_on(claim.job_id, "renew", claim.attempt, self._settings.lease_seconds, progress))

    def is_running(self, job_id: str, attempt: int) -> bool:
        """Whether this attempt still holds the job."""
        return bool(self._redis.hmget(job_key(job_id), "status", "attempts") == [b"running", b"%d" % attempt])

    def turn(self, job_id: str) -> int:
        """The number that the job took from `TURN` when it was last asked for."""
        return int(self._redis.hget(job_key(job_id), "turn") or 0)

    def succeed(self, claim: Claim, result: bytes, pipe: Any = None) -> bool:
        """Commit the result, unless the claim is no longer good."""
        if pipe is not None:
            return bool(self._call_on(claim.job_id, "finish", claim.attempt, "succeeded", "result", result, pipe=pipe))
        return self._finish(claim, "succeeded", "result", result)

    def fail(self, claim: Claim, problem: Document) -> bool:
        return self._finish(claim, "failed", "error", encode(problem))

    def _finish(self, claim: Claim, *outcome: str | bytes) -> bool:
        """An end that only a replaced primary had would be lost, and the job would end a second time."""
        return bool(self._database.replicated(lambda: self._call_on(claim.job_id, "finish", claim.attempt, *outcome)))

    def cancel(self, job_id: str, problem: Document, *, only_unshared: bool = False) -> bool:
        """End a job that has not ended yet. False if it goes on because it is shared."""
        arguments = (encode(problem), int(only_unshared))
        return bool(self._database.replicated(lambda: self._call_on(job_id, "cancel", *arguments)))

    def reap(self, problem: Document) -> dict[str, str]:
        """Requeue the jobs whose lease has lapsed, or fail them with `problem`. Returns each one's new status."""
        lapsed = map(bytes.decode, self._call("lapsed", self._settings.lease_seconds))
        statuses = {job_id: self._call_on(job_id, "reap", MAX_ATTEMPTS, encode(problem)) for job_id in lapsed}
        return {job_id: status.decode() for job_id, status in statuses.items() if status}

    def unsent(self, lane: Lane, messages_key: str) -> list[str]:
        """The queued jobs whose message seems lost. The caller sends each again."""
        ids = self._call("unsent", lane, self._settings.lease_seconds / 4, keys=[messages_key])
        return [job_id.decode() for job_id in ids]

    def forget(self, age_seconds: float) -> None:
        while ids := self._call("expired", age_seconds, self._settings.keep_jobs, _FORGET_AT_ONCE):
            self._call("forget", *ids, keys=[job_key(job_id.decode()) for job_id in ids])

    def state(self, job_id: str) -> JobState | None:
        *values, result = self._redis.hmget(job_key(job_id), *_SHOWN, "result")
        return JobState(summary, result) if (summary := _view(values)) else None

    def get(self, job_id: str) -> Document | None:
        state = self.state(job_id)
        return state.document() if state else None

    def was_asked_for_by(self, job_id: str, author: str) -> bool:
        creator, joined = self._redis.hmget(job_key(job_id), "created_by", _joined_by(author))
        return bool(creator == author.encode() or joined)

    def task(self, job_id: str) -> tuple[str, bytes] | None:
        """A job's kind and what it computes, until it ends."""
        kind, task = self._redis.hmget(job_key(job_id), "kind", "task")
        return (kind.decode(), task) if task else None

    def find(self, *, status: Status | None = None, kind: str | None = None, author: str | None = None) -> list[str]:
        """The ids of the selected jobs, newest first. `author` selects the jobs that a caller has asked for."""
        ids = [job_id.decode() for job_id in self._redis.zrevrange(_ALL, 0, -1)]
        if status is None and kind is None and author is None:
            return ids
        rows = self._fields(ids, ("status", "kind", "created_by", _joined_by(author or "")))
        return [
            job_id
            for job_id, (its_status, its_kind, creator, joined) in zip(ids, rows, strict=True)
            if its_status
            and status in (None, its_status.decode())
            and kind in (None, its_kind.decode())
            and (joined or author in (None, creator.decode()))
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
        return int(self._redis.zcard(_QUEUED[lane]))

    def running(self) -> int:
        return int(self._redis.zcard(_LEASES))
