"""The runs of schedules in Redis. A run's fits are a list beside it, so a step of a long backfill writes little."""

import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypedDict

from app.documents import Document
from app.store.connection import PREFIX, Database
from app.store.records import pack, unpack
from app.store.run_records import RunSummary, ScheduledFit, ScheduleRun

KEEP_RUNS = 100
"""Of each schedule's ended runs this many good ones are kept, and as many that went wrong."""

_OPEN = PREFIX + "schedules:open-runs"
_WENT_WRONG = ("failed", "rejected")


class OpenRun(NamedTuple):
    schedule: str
    id: str
    has_begun: bool


class QueuedFit(TypedDict):
    """What a schedule last queued for one market and name."""

    inputs: str
    job_id: str


def _run_key(name: str, run_id: str) -> str:
    return f"{PREFIX}schedule-run:{name}/{run_id}"


def _fits_key(name: str, run_id: str) -> str:
    return f"{PREFIX}schedule-run-fits:{name}/{run_id}"


def _list_key(name: str, which: str) -> str:
    """`runs` lists all of a schedule's runs, `good` and `bad` the ended ones, and `fits` is what it last queued."""
    return f"{PREFIX}schedule:{name}:{which}"


def _summary(stored: Document) -> RunSummary:
    return RunSummary.model_validate({name: stored[name] for name in stored if name not in ("cursors", "fits")})


class RunDraft:
    """An open run within a transaction. Whatever is changed in it is written when the transaction ends."""

    def __init__(self, redis: Any, run: RunSummary, cursors: list[int], fits: Sequence[ScheduledFit] = ()) -> None:
        self.run = run
        self.cursors = cursors
        """For each model, the place of its first fit that has not ended. The next is one row of models further on."""
        self.queued: dict[str, QueuedFit] = {}
        self._redis, self._key = redis, _fits_key(run.schedule, run.id)
        self._fits: dict[int, ScheduledFit] = {}
        self._as_read: dict[int, bytes] = {}
        if fits:
            self.plan(fits)

    def plan(self, fits: Sequence[ScheduledFit]) -> None:
        """Give a run that has none its fits: every model for the first date, then for the next."""
        self._fits = dict(enumerate(fits))
        self.cursors = list(range(len({fit.name for fit in fits})))

    def fit(self, place: int) -> ScheduledFit | None:
        if place not in self._fits and (stored := self._redis.lindex(self._key, place)):
            self._load(place, stored)
        return self._fits.get(place)

    def fits(self) -> list[ScheduledFit]:
        for place, stored in enumerate(self._redis.lrange(self._key, 0, -1)):
            if place not in self._fits:
                self._load(place, stored)
        return [self._fits[place] for place in range(len(self._fits))]

    def _load(self, place: int, stored: bytes) -> None:
        self._fits[place], self._as_read[place] = ScheduledFit.model_validate(unpack(stored)), stored

    def packed_run(self) -> bytes:
        return pack(self.run.document() | {"cursors": self.cursors})

    def changed_fits(self) -> dict[int, bytes]:
        packed = {place: pack(fit.document()) for place, fit in self._fits.items()}
        return {place: text for place, text in packed.items() if text != self._as_read.get(place)}

    def write(self, pipe: Any, *, has_begun: bool) -> None:
        name, run_id, changed = self.run.schedule, self.run.id, self.changed_fits()
        pipe.set(_run_key(name, run_id), self.packed_run())
        pipe.zadd(_list_key(name, "runs"), {run_id: 0})
        if changed and not self._as_read:
            pipe.rpush(self._key, *changed.values())
        else:
            for place, text in changed.items():
                pipe.lset(self._key, place, text)
        for fit, mark in self.queued.items():
            pipe.hset(_list_key(name, "fits"), fit, pack(mark))
        if self.run.status == "running":
            pipe.zadd(_OPEN, {f"{name}/{run_id}": int(has_begun)})
        else:
            pipe.zrem(_OPEN, f"{name}/{run_id}")
            pipe.zadd(_list_key(name, "bad" if self.run.status in _WENT_WRONG else "good"), {run_id: time.time()})


class RunStore:
    def __init__(self, database: Database) -> None:
        self._database, self._redis = database, database.redis

    def open(self, pipe: Any, run: ScheduleRun) -> None:
        """Queue, in a transaction, the writes that open a run."""
        summary = RunSummary.model_validate(run.model_dump(exclude={"fits"}))
        RunDraft(self._redis, summary, [], run.fits).write(pipe, has_begun=False)

    def open_runs(self, name: str | None = None) -> list[OpenRun]:
        """The runs that have not ended, of one schedule or of all, oldest first."""
        members = self._redis.zrange(_OPEN, 0, -1, withscores=True)
        paths = [(member.decode().split("/"), score) for member, score in members]
        runs = (OpenRun(owner, run_id, bool(score)) for (owner, run_id), score in paths if name in (None, owner))
        return sorted(runs, key=lambda run: run.id)

    def any_open(self) -> bool:
        return bool(self._redis.zcard(_OPEN))

    def update(self, name: str, run_id: str, step: Callable[[RunDraft], None]) -> bool:
        """Let `step` change an open run. Returns whether the run has ended.

        `step` is called again if someone else got there first, so whatever else it does must bear repeating.
        """

        def update(pipe: Any) -> bool:
            packed = pipe.get(_run_key(name, run_id))
            if packed is None or (stored := unpack(packed))["status"] != "running":
                return True
            draft = RunDraft(self._redis, _summary(stored), stored.get("cursors", []), self._inline_fits(stored))
            step(draft)
            if draft.packed_run() != packed or draft.changed_fits():
                pipe.multi()
                draft.write(pipe, has_begun=True)
            return draft.run.status != "running"

        if has_ended := self._database.transact(update, _run_key(name, run_id), _list_key(name, "fits")):
            self._forget_old(name)
        return has_ended

    def last_queued(self, name: str, fit: str) -> QueuedFit | None:
        stored = self._redis.hget(_list_key(name, "fits"), fit)
        return unpack(stored) if stored else None

    def ids(self, name: str, *, went_wrong: bool = False) -> list[str]:
        """Newest first."""
        ids = self._redis.zrevrange(_list_key(name, "bad" if went_wrong else "runs"), 0, -1)
        return [run_id.decode() for run_id in ids]

    def summaries(self, name: str, ids: Sequence[str]) -> list[RunSummary]:
        stored = self._redis.mget([_run_key(name, run_id) for run_id in ids]) if ids else []
        return [_summary(unpack(packed)) for packed in stored if packed]

    def read(self, name: str, ids: Sequence[str]) -> list[ScheduleRun]:
        pipe, runs = self._redis.pipeline(), []
        for run_id in ids:
            pipe.get(_run_key(name, run_id)).lrange(_fits_key(name, run_id), 0, -1)
        replies = pipe.execute()
        for packed, listed in zip(replies[::2], replies[1::2], strict=True):
            if packed:
                stored = unpack(packed)
                fits = self._inline_fits(stored) or [ScheduledFit.model_validate(unpack(fit)) for fit in listed]
                runs.append(ScheduleRun(**dict(_summary(stored)), fits=fits))
        return runs

    def watched(self, name: str) -> str:
        """What a transaction watches before it calls `forget_all`."""
        return _list_key(name, "runs")

    def forget_all(self, pipe: Any, name: str) -> None:
        """Queue, in a transaction, the removal of a schedule's runs."""
        for run_id in self.ids(name):
            pipe.delete(_run_key(name, run_id), _fits_key(name, run_id))
            pipe.zrem(_OPEN, f"{name}/{run_id}")
        pipe.delete(*(_list_key(name, which) for which in ("runs", "good", "bad", "fits")))

    @staticmethod
    def _inline_fits(stored: Document) -> list[ScheduledFit]:
        """Release 0.1 kept the fits within the run."""
        return [ScheduledFit.model_validate(fit) for fit in stored.get("fits", ())]

    def _forget_old(self, name: str) -> None:
        for which in ("good", "bad"):
            if old := [run_id.decode() for run_id in self._redis.zrange(_list_key(name, which), 0, -KEEP_RUNS - 1)]:
                pipe = self._redis.pipeline()
                pipe.zrem(_list_key(name, which), *old).zrem(_list_key(name, "runs"), *old)
                pipe.delete(*(key(name, run_id) for run_id in old for key in (_run_key, _fits_key))).execute()
