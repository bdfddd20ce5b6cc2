"""Which workers are listening, and how long their jobs have taken."""

import math
from collections import defaultdict
from typing import NamedTuple

from app.store.connection import PREFIX, Database
from app.store.jobs import Lane

JOB_SECONDS_BOUNDS = (0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 300.0, 1000.0, math.inf)

_DURATIONS = PREFIX + "job-seconds"


class Worker(NamedTuple):
    name: str
    processes: int


def _roll(lane: Lane) -> str:
    return f"{PREFIX}workers:{lane}"


class Workforce:
    def __init__(self, database: Database) -> None:
        self._redis = database.redis
        self._lease = database.settings.lease_seconds

    def _now(self) -> float:
        seconds, microseconds = self._redis.time()
        return float(seconds + microseconds / 1e6)

    def announce(self, lane: Lane, worker: Worker) -> None:
        """Count a worker as present for one more lease."""
        now = self._now()
        # As a script that begins with a removal, this is accepted by a full Redis too.
        script = "redis.call('ZREMRANGEBYSCORE', KEYS[1], 0, ARGV[1]) redis.call('ZADD', KEYS[1], ARGV[2], ARGV[3])"
        self._redis.eval(script, 1, _roll(lane), now, now + self._lease, f"{worker.processes} {worker.name}")

    def withdraw(self, lane: Lane, worker: Worker) -> None:
        self._redis.zrem(_roll(lane), f"{worker.processes} {worker.name}")

    def present(self, lane: Lane) -> list[Worker]:
        members = (
            member.decode().split(" ", 1) for member in self._redis.zrangebyscore(_roll(lane), self._now(), "+inf")
        )
        return [Worker(name, int(processes)) for processes, name in members]

    def record_duration(self, kind: str, status: str, seconds: float) -> None:
        bound = next(bound for bound in JOB_SECONDS_BOUNDS if seconds <= bound)
        pipe = self._redis.pipeline()
        pipe.hincrby(_DURATIONS, f"{kind} {status} {bound}")
        pipe.hincrbyfloat(_DURATIONS, f"{kind} {status} sum", seconds)
        pipe.execute()

    def durations(self) -> dict[tuple[str, str], dict[str, float]]:
        """For each kind and status: the number of jobs in each bucket, by its upper bound, and their `sum`."""
        table: dict[tuple[str, str], dict[str, float]] = defaultdict(dict)
        for field, value in self._redis.hgetall(_DURATIONS).items():
            kind, status, bucket = field.decode().split()
            table[kind, status][bucket] = float(value)
        return table
