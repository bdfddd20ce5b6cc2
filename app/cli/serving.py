"""The commands that run the service, whole or in parts."""

import contextlib
import functools
import gc
import json
import logging
import socket
import time
from importlib import import_module

from redis import RedisError

import pricing_core
from app.api.server import run_api
from app.cli import embedded, network
from app.cli.supervisor import Supervisor
from app.errors import ServiceError, StartupError, Unavailable
from app.logs import configure_logging, fields
from app.service.context import Context
from app.service.samples import JOB_ID, PRICING, load_samples, queue_sample_job
from app.service.schedules.sample import store_sample_schedule
from app.settings import Settings
from app.store import Store
from app.store.jobs import ENDED, LANES

_API = "api"

log = logging.getLogger(__name__)


def serve(settings: Settings, listener: socket.socket, *, samples: bool) -> None:
    configure_logging(settings)
    context = Context(settings)
    with Supervisor(settings.drain_seconds) as supervisor:
        # The port stays open while the API restarts, and callers wait instead of being refused.
        supervisor.reserve(_API, listener.close)
        supervisor.before_stop.append(listener.close)
        if not settings.redis_url:
            embedded.start_embedded(supervisor, settings)
        _prepare(supervisor, settings, context.store)
        _start_workers(supervisor, settings)
        # The API comes last, so that once it is ready the printed request works.
        has_samples = samples and _load_samples(supervisor, context)
        supervisor.start(_API, functools.partial(run_api, settings, listener))
        supervisor.wait_until(lambda: _is_ready(settings, listener))
        _announce(settings, listener, with_curl=has_samples)
        supervisor.wait_until()


def api(settings: Settings, listener: socket.socket, *, samples: bool) -> None:
    configure_logging(settings)
    with Supervisor(settings.drain_seconds) as supervisor:
        supervisor.before_stop.append(listener.close)
        _prepare(supervisor, settings, _shared_store(settings))
        supervisor.start(_API, functools.partial(run_api, settings, listener))
        print(f"The Tranchery API is starting at {_url(settings, listener)}", flush=True)
        if samples:
            _load_samples(supervisor, Context(settings))
        supervisor.wait_until()


def worker(settings: Settings) -> None:
    configure_logging(settings)
    with Supervisor(settings.drain_seconds) as supervisor:
        _prepare(supervisor, settings, _shared_store(settings))
        _start_workers(supervisor, settings)
        supervisor.wait_until()


def compile_kernels(settings: Settings) -> None:
    configure_logging(settings)
    _warm_up()


def _warm_up() -> None:
    log.info("loading kernels: the first start compiles them, which takes a minute or two")
    started = time.monotonic()
    pricing_core.warm_up()
    log.info("kernels ready", extra=fields(seconds=round(time.monotonic() - started, 1)))


def _shared_store(settings: Settings) -> Store:
    store = Store(settings)
    if not settings.redis_url and not embedded.is_running(store):
        raise StartupError(
            f"Give --redis-url, or the --data-dir of a running `tranchery serve`: none is using {settings.data_dir}."
        )
    return store


def _prepare(supervisor: Supervisor, settings: Settings, store: Store) -> None:
    embedded.wait_for_redis(supervisor, settings, store)
    with contextlib.suppress(RedisError):
        store.require_no_eviction()
        if not store.is_durable():
            log.warning("this Redis has appendonly off, so a crash can lose markets and parameter sets")
    with supervisor.interruptible():
        _warm_up()
    # Keeps the collector from touching, and so copying, the memory that the children share.
    gc.freeze()


def _start_workers(supervisor: Supervisor, settings: Settings) -> None:
    workers = import_module("workers.application")
    for lane in LANES:
        supervisor.start(f"worker-{lane}", functools.partial(workers.run_worker, settings, lane))
    supervisor.start("scheduler", functools.partial(workers.run_scheduler, settings))


def _load_samples(supervisor: Supervisor, context: Context) -> bool:
    def wait_for(job_id: str) -> None:
        supervisor.wait_until(lambda: (context.store.jobs.get(job_id) or {"status": ENDED[0]})["status"] in ENDED)

    try:
        store_sample_schedule(context)
        if calibration := load_samples(context):
            wait_for(calibration)
        queue_sample_job(context)
        wait_for(JOB_ID)
    except (ServiceError, RedisError, pricing_core.PricingError) as error:
        log.warning("the samples are incomplete", extra=fields(cause=str(error)))
        return False
    return True


def _is_ready(settings: Settings, listener: socket.socket) -> bool:
    try:
        network.check_api(_url(settings, listener), settings)
    except Unavailable:
        return False
    return True


def _url(settings: Settings, listener: socket.socket) -> str:
    return network.local_url(settings.host, listener.getsockname()[1])


def _announce(settings: Settings, listener: socket.socket, *, with_curl: bool) -> None:
    url = _url(settings, listener)
    lines = [f"Tranchery is ready at {url}", f"The API is described at {url}/docs"]
    if with_curl:
        key = ' -H "Authorization: Bearer $TRANCHERY_API_KEY"' if settings.api_keys else ""
        lines += ["A first price:", f"  curl {url}/v1/prices{key} -H 'Prefer: wait=60' -d '{json.dumps(PRICING)}'"]
    print("\n" + "\n".join(lines) + "\n", flush=True)
