"""Prometheus metrics. Requests are counted by each API process; the rest is read from Redis, and is the same on all."""

import contextlib
import itertools
import time
from collections.abc import Iterator
from datetime import datetime

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString
from redis import RedisError

from app.service.context import Context
from app.store import Store
from app.store.jobs import LANES
from app.store.workforce import JOB_SECONDS_BOUNDS

_REQUEST_SECONDS_BOUNDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60)


class Metrics:
    def __init__(self, context: Context) -> None:
        self._registry = registry = CollectorRegistry(auto_describe=False)
        self.request_seconds = Histogram(
            "tranchery_request_seconds",
            "Time taken to answer a request.",
            ["method", "route", "status"],
            buckets=_REQUEST_SECONDS_BOUNDS,
            registry=registry,
        )
        self.cache_lookups = Counter(
            "tranchery_cache_lookups", "Lookups in the cache of answers.", ["kind", "outcome"], registry=registry
        )
        ProcessCollector(registry=registry)
        registry.register(_StoreCollector(context.store))

    def render(self) -> bytes:
        return generate_latest(self._registry)


class _StoreCollector(Collector):
    def __init__(self, store: Store) -> None:
        self._store = store

    def collect(self) -> Iterator[Metric]:
        families: list[Metric] = []
        with contextlib.suppress(RedisError):
            families = [*self._jobs(), *self._parameter_sets()]
        yield GaugeMetricFamily("tranchery_redis_up", "Whether Redis answered this scrape.", value=bool(families))
        yield from families

    def _jobs(self) -> Iterator[Metric]:
        jobs, workforce = self._store.jobs, self._store.workforce
        depth = GaugeMetricFamily("tranchery_queue_depth", "Jobs waiting for a worker.", labels=["lane"])
        workers = GaugeMetricFamily("tranchery_workers", "Workers that are taking jobs.", labels=["lane"])
        for lane in LANES:
            depth.add_metric([lane], jobs.queued(lane))
            workers.add_metric([lane], len(workforce.present(lane)))
        seconds = HistogramMetricFamily("tranchery_job_seconds", "Time taken to run a job.", labels=["kind", "status"])
        for labels, buckets in workforce.durations().items():
            counts = itertools.accumulate(buckets.get(str(bound), 0) for bound in JOB_SECONDS_BOUNDS)
            bounds = map(floatToGoString, JOB_SECONDS_BOUNDS)
            seconds.add_metric(labels, list(zip(bounds, counts, strict=True)), buckets["sum"])
        yield from (depth, workers, seconds)
        yield GaugeMetricFamily("tranchery_jobs_running", "Jobs that a worker holds.", value=jobs.running())

    def _parameter_sets(self) -> Iterator[Metric]:
        key = ["index", "series", "name"]
        error = GaugeMetricFamily("tranchery_fit_error", "The latest set's fit.", labels=[*key, "measure"])
        age = GaugeMetricFamily(
            "tranchery_parameter_set_age_seconds", "Time since the latest set was fitted.", labels=key
        )
        for newest in self._store.parameter_sets.newest():
            labels = [str(newest[name]) for name in key]
            age.add_metric(labels, time.time() - datetime.fromisoformat(newest["created_at"]).timestamp())
            for measure, value in newest["fit"].items():
                error.add_metric([*labels, measure], value)
        yield from (error, age)
