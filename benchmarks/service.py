"""The service through HTTP on loopback, with its default settings: start-up, calibration, load and growth."""

import contextlib
import itertools
import json
import re
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from app.settings import Settings
from app.store.primary import redis_url
from benchmarks.harness import AGAINST_RELEASE, Figure, best_time, release_tree
from tests.service import bodies
from tests.service.load import BARE_KEY, CONNECTIONS, bare_server, load
from tests.service.stack import PATIENT, Stack, command
from tests.support.markets import made_up_names

Body = dict[str, Any]

_TURN_SECONDS, _LOAD_SECONDS = 1.0, 6.0
_STRIKES = (0, 3, 7, 10, 15, 30, 100)
_GROWTH_NOTES = {"names in `gaussian_copula`": "the exact recursion is quadratic in names; `large_pool` is linear"}


def measure() -> Iterator[Figure]:
    defaults = {name: Settings.model_fields[name].default for name in PATIENT}
    with tempfile.TemporaryDirectory() as directory:
        stack = Stack(directory, "serve", "--samples", max_requests_per_second=10**6, **defaults)
        with stack:
            yield _restart(stack)
            yield from _calibrations(stack)
            released = Stack(Path(directory) / "released", "serve", max_requests_per_second=10**6, **defaults)
            with contextlib.ExitStack() as stopping:
                stopping.callback(released.kill)
                released.launch(["env", f"PYTHONPATH={release_tree()}", *command("serve")]).wait_until_started()
                yield from _cached_prices(stack, released)
            yield _latency_beside_a_simulation(stack)
            yield from _growth(stack)


def _restart(stack: Stack) -> Figure:
    stack.stop()
    return Figure("Restart with warm caches, until ready", best_time(stack.start, 1), target=10)


def _calibrations(stack: Stack) -> Iterator[Figure]:
    for index, series in (("itraxx-europe", 6), ("cdx-na-ig", 7)):
        request = {"market": {"index": index, "series": series, "date": "2007-01-30"}, "model": {"type": "hazard_jump"}}
        seconds = best_time(lambda request=request: stack.post("calibrations", request), 1)
        yield Figure(f"Calibrate `hazard_jump` to {index} 2007-01-30, over HTTP", seconds, target=5)


def _copula_book(names: int, trades: int, seed: int = 0) -> Body:
    tranches = itertools.cycle(itertools.pairwise(_STRIKES))
    return {
        "market": made_up_names(names, seed, unequal=False).model_dump(mode="json", exclude_none=True),
        "model": {"type": "gaussian_copula", "parameters": {"correlation": 0.3}},
        "trades": [
            # Beyond the first six, each trade has strikes of its own.
            {"type": "tranche", "maturity": "5Y", "attach_pct": attach + number // 6 / 1000, "detach_pct": detach}
            for number, (attach, detach) in zip(range(trades), tranches, strict=False)
        ],
    }


def _port(stack: Stack) -> int:
    return int(stack.url.rpartition(":")[2])


def _respelt(body: bytes) -> Iterator[bytes]:
    """The same request in ever different bytes, so that each one must be parsed and resolved."""
    for number in itertools.count():
        yield body + f"{number:020b}".translate(str.maketrans("01", " \n")).encode()


def _cached_prices(stack: Stack, released: Stack) -> Iterator[Figure]:
    market = bodies.sample_market("cdx-na-ig-s45-2026-02-18")
    stored = {"market": bodies.key_of(market), "model": {"type": "base_correlation"}}
    for each in (stack, released):
        each.client.put(f"/v1/markets/{'/'.join(map(str, stored['market'].values()))}", json=market)
        each.post("calibrations", stored)
    trades = [{"type": "tranche", "maturity": "5Y", "attach_pct": 3, "detach_pct": 7, "running_bp": 100}]
    requests = {"a stored market": stored | {"trades": trades}, "125 names inline": _copula_book(125, 6)}
    with bare_server(redis_url(Settings(data_dir=stack.settings["data_dir"], redis_url=None))) as bare_port:
        for label, request in requests.items():
            for each in (stack, released):
                each.post("prices", request)
            stack.redis().set(BARE_KEY, stack.client.post("/v1/prices", json=request).content)
            body = json.dumps(request).encode()
            # In turns, so that a slow spell of the machine falls on every side.
            sides = (
                (bare_port, itertools.repeat(body)),
                (_port(stack), itertools.repeat(body)),
                (_port(stack), _respelt(body)),
                (_port(released), _respelt(body)),
            )
            turns = [[len(load(port, sent, _TURN_SECONDS)) / _TURN_SECONDS for port, sent in sides] for _ in range(5)]
            bare_rate, repeated, respelt, before = np.median(turns, axis=0)
            bare = {"unit": "requests/s", "against": "a bare FastAPI route", "baseline": bare_rate}
            yield Figure(f"Cached prices, {label}", repeated, **bare, target=0.5, note=f"{CONNECTIONS} connections")
            is_stored = label == "a stored market"
            yield Figure(
                f"Cached prices, {label}, no two bodies with the same bytes",
                respelt,
                **bare,
                target=0.4 if is_stored else None,
                note=f"{AGAINST_RELEASE} has a ratio of {before / bare_rate:.2f}",
                headline=is_stored,
            )


def _latency_beside_a_simulation(stack: Stack) -> Figure:
    stack.post("prices", bodies.pricing())
    finished = threading.Event()

    def simulate() -> None:
        # Two at a time, so that there is never a gap.
        job_id = stack.submit("prices", bodies.simulation(250_000))
        while not finished.is_set():
            waiting, job_id = job_id, stack.submit("prices", bodies.simulation(250_000))
            stack.job(waiting, wait=True)
        stack.job(job_id, wait=True)

    (simulations := threading.Thread(target=simulate)).start()
    try:
        time.sleep(0.3)
        latencies = load(_port(stack), itertools.repeat(json.dumps(bodies.pricing()).encode()), _LOAD_SECONDS)
    finally:
        finished.set()
        simulations.join()
    work = "99th percentile of cached prices during 250,000-path runs"
    return Figure(work, float(np.quantile(latencies, 0.99)), target=0.05)


def _structural_pool(names: int) -> Body:
    request = bodies.simulation(100_000)
    request["market"]["pool"]["size"] = names
    for firm in request["model"]["parameters"]["firms"]:
        firm["count"] = names // 5
    return request


def _time_and_memory(stack: Stack, request: Body) -> tuple[float, float]:
    """Seconds through HTTP, and the most megabytes that any one process held meanwhile. Linux only."""
    folders = [Path(f"/proc/{process.pid}") for process in stack.processes()]
    for folder in folders:
        (folder / "clear_refs").write_text("5")
    seconds = best_time(lambda: stack.post("prices", request), 1)
    statuses = "".join((folder / "status").read_text() for folder in folders if folder.exists())
    return seconds, max(map(int, re.findall(r"VmHWM:\s*(\d+)", statuses))) / 1024


def _growth(stack: Stack) -> Iterator[Figure]:
    seeds = itertools.count(1)
    cases: list[tuple[str, int, Callable[[int], Body]]] = [
        ("paths of `structural_jump`", 250_000, bodies.simulation),
        ("names in `structural_jump`", 125, _structural_pool),
        ("names in `gaussian_copula`", 125, lambda names: _copula_book(names, 6, next(seeds))),
        ("trades in `gaussian_copula`", 1_000, lambda trades: _copula_book(125, trades, next(seeds))),
    ]
    for what, size, request in cases:
        (small, small_memory), (large, large_memory) = (
            min(_time_and_memory(stack, request(count)) for _ in range(2)) for count in (size, 10 * size)
        )
        work, smaller = f"{10 * size:,} {what}", f"at {size:,}"
        against = {"against": f"ten times the time {smaller}", "baseline": 10 * small}
        yield Figure(f"{work}, over HTTP", large, **against, target=1, note=_GROWTH_NOTES.get(what, ""))
        yield Figure(
            f"{work}, largest process", large_memory, "MB", target=600, note=f"{small_memory:.0f} MB {smaller}"
        )
