"""Schedules in Redis, with when each is next due and the record of its runs."""

import secrets
import time
from collections.abc import Callable, Sequence
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from cronsim import CronSim

from app.errors import Conflict
from app.store.connection import PREFIX, Database
from app.store.records import Document, pack, timestamp, unpack

KEEP_RUNS = 100
"""Of each schedule's ended runs this many good ones are kept, and as many that went wrong."""

_SCHEDULES = PREFIX + "schedules"
_DUE = PREFIX + "schedules:due"
_OPEN = PREFIX + "schedules:open-runs"
_WENT_WRONG = ("failed", "rejected")


def next_firing(schedule: Document, after: float) -> float | None:
    """The first time after `after` that a schedule's cron line names in its time zone, if there is one."""
    moments = CronSim(schedule["cron"], datetime.fromtimestamp(after, ZoneInfo(schedule["timezone"])))
    # During the hour that repeats when the clocks go back, the first candidate may lie in its first pass.
    return next((moment.timestamp() for moment in moments if moment.timestamp() > after), None)


def new_run(name: str, trigger: str, **fields: Any) -> Document:
    run_id = f"{time.time_ns() // 1000:014x}{secrets.token_hex(3)}"  # Ids sort by age.
    return {"id": run_id, "schedule": name, "trigger": trigger, "status": "running", "created_at": timestamp()} | fields


def _run_key(name: str, run_id: str) -> str:
    return f"{PREFIX}schedule-run:{name}/{run_id}"


def _list_key(name: str, which: str) -> str:
    """`runs` lists all of a schedule's runs, `good` and `bad` the ended ones, and `fits` is what it last queued."""
    return f"{PREFIX}schedule:{name}:{which}"


class ScheduleStore:
    """A record is `{name, created_at, created_by, schedule}`."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._redis = database.redis

    def put(self, name: str, schedule: Document, *, author: str) -> bool:
        """Returns whether the name is new. Unless the timing changes, a firing that is due stays due."""

        def replace(pipe: Any) -> bool:
            old = self.get(name, pipe)
            if old and old["schedule"] == schedule:
                return False
            same_timing = old and all(
                old["schedule"].get(f) == schedule.get(f) for f in ("cron", "timezone", "enabled")
            )
            record = {"name": name, "created_at": timestamp(), "created_by": author, "schedule": schedule}
            pipe.multi()
            if same_timing:
                pipe.hset(_SCHEDULES, name, pack(record))
            else:
                self.append(pipe, record)
            return old is None

        return self._database.transact(replace, _SCHEDULES)

    def append(self, pipe: Any, record: Document) -> None:
        """Queue, in a transaction, the writes that store a schedule and set its clock going."""
        pipe.hset(_SCHEDULES, record["name"], pack(record))
        self._set_due(pipe, record, time.time())

    def _set_due(self, pipe: Any, record: Document, after: float) -> None:
        schedule = record["schedule"]
        if schedule["enabled"] and schedule.get("cron") and (due := next_firing(schedule, after)):
            pipe.zadd(_DUE, {record["name"]: due})
        else:
            pipe.zrem(_DUE, record["name"])

    def get(self, name: str, pipe: Any = None) -> Document | None:
        stored = (self._redis if pipe is None else pipe).hget(_SCHEDULES, name)
        return unpack(stored) if stored else None

    def records(self) -> list[Document]:
        return sorted(map(unpack, self._redis.hvals(_SCHEDULES)), key=lambda record: record["name"])

    def missing(self, dumped: list[Document]) -> list[Document]:
        """Those of a dump's schedules that the store lacks."""
        stored = {record["name"]: record["schedule"] for record in self.records()}
        for record in dumped:
            if stored.get(record["name"], record["schedule"]) != record["schedule"]:
                raise Conflict(f"The store has another schedule {record['name']}. Delete it, or use an empty store.")
        return [record for record in dumped if record["name"] not in stored]

    def delete(self, name: str) -> None:
        def remove(pipe: Any) -> None:
            ids = self.run_ids(name)
            pipe.multi()
            pipe.hdel(_SCHEDULES, name)
            pipe.zrem(_DUE, name)
            pipe.delete(*(_list_key(name, which) for which in ("runs", "good", "bad", "fits")))
            for run_id in ids:
                pipe.delete(_run_key(name, run_id))
                pipe.zrem(_OPEN, f"{name}/{run_id}")

        self._database.transact(remove, _list_key(name, "runs"))

    def next_due(self, name: str) -> float | None:
        due: float | None = self._redis.zscore(_DUE, name)
        return due

    def due(self, now: float) -> list[str]:
        return [name.decode() for name in self._redis.zrangebyscore(_DUE, "-inf", now)]

    def has_work(self, now: float) -> bool:
        return bool(self._redis.zcount(_DUE, "-inf", now) or self._redis.zcard(_OPEN))

    def fire(self, name: str, now: float) -> Document | None:
        """Open a run if the schedule is due, and move its clock on in the same transaction.

        Of any number of callers one succeeds. Firings missed while nothing ran are made up by a single run.
        """

        def open_if_due(pipe: Any) -> Document | None:
            due, record = pipe.zscore(_DUE, name), self.get(name, pipe)
            if due is None or due > now or record is None:
                return None
            run = new_run(name, "cron", scheduled_for=timestamp(due))
            pipe.multi()
            self._set_due(pipe, record, now)
            self._write_run(pipe, run)
            return run

        return self._database.transact(open_if_due, _DUE, _SCHEDULES)

    def open_run(self, run: Document) -> None:
        def add(pipe: Any) -> None:
            if self.get(run["schedule"], pipe):
                pipe.multi()
                self._write_run(pipe, run)

        self._database.transact(add, _SCHEDULES)

    def open_runs(self) -> list[tuple[str, str]]:
        """The schedule and id of each run that has not ended, oldest first."""
        members = (member.decode().partition("/") for member in self._redis.zrange(_OPEN, 0, -1))
        return sorted(((name, run_id) for name, _, run_id in members), key=lambda pair: pair[1])

    def update_run(self, name: str, run_id: str, step: Callable[[Document, dict[str, Document]], None]) -> None:
        """Let `step` change an open run, and add to the fits that its schedule has queued.

        `step` is called again if someone else got there first, so whatever else it does must bear repeating.
        """

        def update(pipe: Any) -> bool:
            stored = pipe.get(_run_key(name, run_id))
            if stored is None or (run := unpack(stored))["status"] != "running":
                return False
            queued: dict[str, Document] = {}
            step(run, queued)
            if pack(run) != stored:
                pipe.multi()
                self._write_run(pipe, run)
                for fit, mark in queued.items():
                    pipe.hset(_list_key(name, "fits"), fit, pack(mark))
            return bool(run["status"] != "running")

        if self._database.transact(update, _run_key(name, run_id), _list_key(name, "fits")):
            self._forget_old_runs(name)

    def last_queued(self, name: str, fit: str) -> Document | None:
        stored = self._redis.hget(_list_key(name, "fits"), fit)
        return unpack(stored) if stored else None

    def _write_run(self, pipe: Any, run: Document) -> None:
        name, run_id = run["schedule"], run["id"]
        pipe.set(_run_key(name, run_id), pack(run))
        pipe.zadd(_list_key(name, "runs"), {run_id: 0})
        if run["status"] == "running":
            pipe.zadd(_OPEN, {f"{name}/{run_id}": 0})
        else:
            pipe.zrem(_OPEN, f"{name}/{run_id}")
            pipe.zadd(_list_key(name, "bad" if run["status"] in _WENT_WRONG else "good"), {run_id: time.time()})

    def _forget_old_runs(self, name: str) -> None:
        for which in ("good", "bad"):
            if old := self._redis.zrange(_list_key(name, which), 0, -KEEP_RUNS - 1):
                pipe = self._redis.pipeline()
                pipe.zrem(_list_key(name, which), *old).zrem(_list_key(name, "runs"), *old)
                pipe.delete(*(_run_key(name, run_id.decode()) for run_id in old)).execute()

    def run_ids(self, name: str, *, went_wrong: bool = False) -> list[str]:
        """Newest first."""
        ids = self._redis.zrevrange(_list_key(name, "bad" if went_wrong else "runs"), 0, -1)
        return [run_id.decode() for run_id in ids]

    def runs(self, name: str, ids: Sequence[str]) -> list[Document]:
        stored = self._redis.mget([_run_key(name, run_id) for run_id in ids]) if ids else []
        return [unpack(text) for text in stored if text]
