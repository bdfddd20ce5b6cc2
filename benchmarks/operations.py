"""Whether the service stays responsive under bulk work: a long import, its backfill, and a large result."""

import datetime as dt
import functools
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

from app.service.context import Context
from app.service.markets import store_markets
from app.settings import Settings
from benchmarks.harness import Figure, best_time
from pricing_core import Market
from tests.service import bodies
from tests.service.stack import PATIENT, WAIT, Stack

_TEN_YEARS, _BACKFILLED_DAYS = 2_610, 1_000
_BACKFILL_SECONDS = 15
_MODEL = "gaussian_copula"


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as directory, Stack(directory) as stack:
        context = Context(Settings(data_dir=stack.settings["data_dir"], **PATIENT))
        store = functools.partial(store_markets, context, _history("stored", _TEN_YEARS), author="benchmark")
        yield Figure(f"Store {_TEN_YEARS:,} daily markets in one transaction", best_time(store, 1))
        yield from _backfill(stack, context)
        yield _large_result(stack)


def _history(index: str, days: int) -> list[Market]:
    market = bodies.sample_market(index=index)
    market["tranche_quotes"] = market["tranche_quotes"][:1]
    return [Market(**market | {"date": dt.date(2007, 1, 1) + dt.timedelta(day)}) for day in range(days)]


def _slowest(request: Callable[[], object], goes_on: Callable[[], bool], pause: float) -> float:
    times: list[float] = []
    while goes_on() or not times:
        started = time.perf_counter()
        request()
        times.append(time.perf_counter() - started)
        time.sleep(pause)
    return max(times)


def _backfill(stack: Stack, context: Context) -> Iterator[Figure]:
    def short_job() -> None:
        request = bodies.pricing(bodies.own_market(), parameters=bodies.HULL_WHITE)
        assert stack.job(stack.submit("prices", request), wait=True)["status"] == "succeeded"

    history = _history("followed", _BACKFILLED_DAYS)
    schedule = {"index": "followed", "series": 6, "models": [{"type": _MODEL}], "on_market": True}
    stack.client.put("/v1/schedules/followed", json=schedule).raise_for_status()
    short_job()
    store_markets(context, history, author="benchmark")
    end = time.perf_counter() + _BACKFILL_SECONDS
    slowest = _slowest(short_job, lambda: time.perf_counter() < end, pause=0.5)
    stack.client.post("/v1/schedules/followed/cancel").raise_for_status()
    (run,) = stack.client.get("/v1/schedules/followed/runs").json()["items"]
    seconds = (
        dt.datetime.fromisoformat(run["ended_at"]) - dt.datetime.fromisoformat(run["created_at"])
    ).total_seconds()
    fits = [line["seconds"] for line in stack.log("job ended") if line["kind"] == "calibrations"]
    note = f"of which the fit itself takes {1e3 * sum(fits) / len(fits):.0f} ms"
    yield Figure(f"One date of a `{_MODEL}` backfill", seconds / len(fits), note=note)
    yield Figure(f"The slowest short job while {_BACKFILLED_DAYS:,} new dates are fitted", slowest, target=1)


def _large_result(stack: Stack) -> Figure:
    request = bodies.pricing(bodies.own_market(), parameters=bodies.HULL_WHITE)
    request["trades"] = [bodies.MEZZANINE | {"id": f"{number:0200}"} for number in range(20_000)]
    job = f"/v1/jobs/{stack.submit('prices', request)}"
    size = len(stack.client.get(f"{job}/result", headers=WAIT).raise_for_status().content)

    def fetch() -> None:
        for path in 10 * [job, f"{job}/result", f"{job}/events"]:
            stack.client.get(path).raise_for_status()

    with ThreadPoolExecutor(1) as reader:
        reading = reader.submit(fetch)
        slowest = _slowest(lambda: stack.client.get("/healthz"), lambda: not reading.done(), pause=0.01)
        reading.result()
    return Figure(f"The slowest `/healthz` while a result of {size / 1e6:.0f} MB is read", slowest, target=0.25)
