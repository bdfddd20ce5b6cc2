"""Schedules in Redis, with when each is next due."""

import time
from typing import Any, TypedDict

from app.documents import Document
from app.store.connection import PREFIX, Database
from app.store.cron import next_firing
from app.store.records import pack, timestamp, unpack
from app.store.run_records import ScheduleRun, new_run
from app.store.runs import RunStore

_SCHEDULES = PREFIX + "schedules"
_DUE = PREFIX + "schedules:due"
_WAKING = PREFIX + "schedules:waking"
_WAKING_SECONDS = 5
_TIMING = ("cron", "timezone", "enabled")


class ScheduleRecord(TypedDict):
    name: str
    created_at: str
    created_by: str
    schedule: Document


class ScheduleStore:
    def __init__(self, database: Database, runs: RunStore) -> None:
        self._database, self._redis, self._runs = database, database.redis, runs

    def put(self, name: str, schedule: Document, *, author: str) -> bool:
        """Returns whether the name is new. Unless the timing changes, a firing that is due stays due."""

        def replace(pipe: Any) -> bool:
            old = self.get(name)
            if old and old["schedule"] == schedule:
                return False
            record = ScheduleRecord(name=name, created_at=timestamp(), created_by=author, schedule=schedule)
            pipe.multi()
            if old and all(old["schedule"].get(field) == schedule.get(field) for field in _TIMING):
                pipe.hset(_SCHEDULES, name, pack(record))
            else:
                self.append(pipe, record)
            return old is None

        return self._database.transact(replace, _SCHEDULES)

    def append(self, pipe: Any, record: ScheduleRecord) -> None:
        """Queue, in a transaction, the writes that store a schedule and set its clock going."""
        pipe.hset(_SCHEDULES, record["name"], pack(record))
        self._set_due(pipe, record, time.time())

    def _set_due(self, pipe: Any, record: ScheduleRecord, after: float) -> None:
        cron, timezone, enabled = map(record["schedule"].get, _TIMING)
        if enabled and cron and (due := next_firing(cron, str(timezone), after)):
            pipe.zadd(_DUE, {record["name"]: due})
        else:
            pipe.zrem(_DUE, record["name"])

    def get(self, name: str) -> ScheduleRecord | None:
        stored = self._redis.hget(_SCHEDULES, name)
        return unpack(stored) if stored else None

    def records(self) -> list[ScheduleRecord]:
        return sorted(map(unpack, self._redis.hvals(_SCHEDULES)), key=lambda record: record["name"])

    def delete(self, name: str) -> None:
        def remove(pipe: Any) -> None:
            pipe.multi()
            pipe.hdel(_SCHEDULES, name)
            pipe.zrem(_DUE, name)
            self._runs.forget_all(pipe, name)

        self._database.transact(remove, self._runs.watched(name))

    def next_due(self, name: str) -> float | None:
        due: float | None = self._redis.zscore(_DUE, name)
        return due

    def due(self, now: float) -> list[str]:
        return [name.decode() for name in self._redis.zrangebyscore(_DUE, "-inf", now)]

    def begin_waking(self) -> bool:
        """False while a message that wakes the schedules is on its way or in hand. It is given up for lost in time."""
        return bool(self._redis.set(_WAKING, 1, nx=True, ex=_WAKING_SECONDS))

    def end_waking(self) -> None:
        self._redis.delete(_WAKING)

    def fire(self, name: str, now: float) -> ScheduleRun | None:
        """Open a run if the schedule is due, and move its clock on in the same transaction.

        Of any number of callers one succeeds. Firings missed while nothing ran are made up by a single run.
        """

        def open_if_due(pipe: Any) -> ScheduleRun | None:
            due, record = self.next_due(name), self.get(name)
            if due is None or due > now or record is None:
                return None
            run = new_run(name, "cron", scheduled_for=timestamp(due))
            pipe.multi()
            self._set_due(pipe, record, now)
            self._runs.open(pipe, run)
            return run

        return self._database.transact(open_if_due, _DUE, _SCHEDULES)

    def open_run(self, run: ScheduleRun) -> None:
        def add(pipe: Any) -> None:
            if self.get(run.schedule):
                pipe.multi()
                self._runs.open(pipe, run)

        self._database.transact(add, _SCHEDULES)
