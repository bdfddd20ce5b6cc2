"""The fault drill: `kill -9`, freezes and failovers under a stream of jobs and writes, then a check of them all.

Run it with `make drill`. It drills a service with its embedded server, and one on a primary and a replica under
Sentinel. A job is allowed three attempts, so the drill holds back a kill while any job is on its last.
"""

import argparse
import contextlib
import functools
import itertools
import json
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

import httpx
import psutil

from pricing_core import Market, calibrate
from tests.service import bodies
from tests.service.sentinels import Sentinels
from tests.service.stack import ENDED, Stack, eventually, free_port
from tests.support.cases import price_request

FAULTS = ("pool child", "redis", "worker", "api", "freeze", "everything")
FAILOVER_FAULTS = ("primary", "pool child", "primary", "worker", "frozen primary", "primary", "api", "switch")
LONGEST_REFUSAL_SECONDS = 3

_NOT_KILLS = ("freeze", "frozen primary", "switch")
_JOBS_PER_FAULT = 3
_SEEDS = 3


@dataclass
class Report:
    jobs: int = 0
    faults: Counter = field(default_factory=Counter)
    jobs_run_again: int = 0
    market_versions: int = 0
    book_versions: int = 0
    parameter_sets: int = 0
    slowest_refusal_seconds: float = 0.0
    slowest_write_seconds: float = 0.0
    """From the first try of a write to its acknowledgement."""
    lost: list = field(default_factory=list)
    committed_twice: list = field(default_factory=list)
    changed: list = field(default_factory=list)

    @property
    def is_clean(self):
        return not (self.lost or self.committed_twice or self.changed)


class Drill:
    def __init__(self, directory, *, paths=40_000, lease_seconds=3, sentinels=None):
        # Every job goes to the long lane, where the kills land.
        settings = {"lease_seconds": lease_seconds, "redis_timeout_seconds": 2, "short_job_seconds": 0, "threads": 1}
        if sentinels:
            settings |= {"redis_url": sentinels.url, "redis_replicas": 1}
        self.stack = Stack(directory, port=free_port(), short_processes=1, **settings)
        self.paths, self.sentinels, self.report = paths, sentinels, Report()
        self.accepted, self.answered, self.written, self.pending = {}, [], [], set()
        self._numbers = itertools.count()

    def run(self, faults):
        with self.stack, httpx.Client(base_url=self.stack.url, timeout=60, trust_env=False) as self.client:
            with ThreadPoolExecutor(1) as stream:
                for fault in faults:
                    eventually(self._has_room, 600, 0.2)
                    busy = eventually(self._busy_child, 300)
                    sending = stream.map(self._send, itertools.islice(self._numbers, _JOBS_PER_FAULT - 1))
                    self._inflict(fault, busy)
                    list(sending)
                    self.report.faults[fault] += 1
            eventually(lambda: all(job["status"] in ENDED for job in self._all("/v1/jobs")), 600, 1)
            self._check_jobs()
            self._check_writes()
        return self.report

    def _insist(self, method, url, **options):
        """What a careful client does: repeat a request until it is answered."""

        def answered():
            with contextlib.suppress(httpx.TransportError):
                response = self.client.request(method, url, **options)
                return response.status_code != 503 and [response]

        return eventually(answered, 300, 0.1)[0]

    def _all(self, route):
        page, items = {"next_offset": 0}, []
        while "next_offset" in page:
            page = self._insist("GET", route, params={"limit": 1000, "offset": page["next_offset"]}).json()
            items += page["items"]
        return items

    def _put(self, url, body):
        started = time.monotonic()
        self.written.append((url, self._insist("PUT", url, json=body).raise_for_status().json()))
        self.report.slowest_write_seconds = round(max(self.report.slowest_write_seconds, time.monotonic() - started), 1)

    def _send(self, number):
        """A new version of a book, and then a simulation or a new version of a market with its calibration."""
        trade = bodies.MEZZANINE | {"id": str(number), "index": "drill", "series": 0, "maturity": "2011-12-20"}
        self._put(f"/v1/books/drill-{number % 2}", {"trades": [trade | {"running_bp": 100}]})
        if number % 2:
            market = bodies.sample_market(index="drill", series=number % 3, source=f"drill {number}")
            self._put(f"/v1/markets/{bodies.path_of(market)}", market)
            self._submit("calibrations", bodies.quick_calibration(bodies.key_of(market), name=f"set-{number}"))
        else:
            self._submit("prices", self._simulation(number))

    def _simulation(self, number):
        """The trade's id makes it a request of its own, and a few seeds spare the check its work."""
        request = bodies.simulation(self.paths, seed=number % _SEEDS)
        return request | {"trades": [request["trades"][0] | {"id": str(number)}]}

    def _submit(self, route, request):
        response = self._insist("POST", f"/v1/{route}", json=request, headers={"Prefer": "respond-async"})
        if response.raise_for_status().status_code == 202:
            self.accepted[response.json()["id"]] = request
            self.pending.add(response.json()["id"])
        else:  # The answer to an earlier try was lost, and its job has ended since.
            self.answered.append((request, response.json()))

    def _unfinished(self):
        jobs = [self._insist("GET", f"/v1/jobs/{job_id}").json() for job_id in self.pending]
        jobs = [job for job in jobs if job["status"] in ("queued", "running")]
        self.pending = {job["id"] for job in jobs}
        return jobs

    def _has_room(self):
        unfinished = self._unfinished()
        return len(unfinished) <= 2 and all(job["attempts"] < 2 for job in unfinished)

    def _busy_child(self):
        """A pool process that is in the middle of a job. Without one, a further simulation is sent."""
        if not (unfinished := self._unfinished()):
            self._submit("prices", self._simulation(next(self._numbers)))
        running = {job["id"] for job in unfinished if job["status"] == "running"}
        holders = {line["job_id"]: line["pid"] for line in self.stack.log("job started")}
        children = {child.pid: child for child in self.stack.child("worker-long").children()}
        return next((children[holders[job]] for job in running if holders.get(job) in children), None)

    def _inflict(self, fault, busy):
        stack = self.stack
        match fault:
            case "everything":
                stack.kill()
                stack.start()
            case "freeze":
                self._freeze(stack.child("valkey"))
            case "primary":
                self.sentinels.kill_primary()
            case "switch":
                self.sentinels.switch()
            case "frozen primary":
                with self.sentinels.frozen_primary():
                    self._insist("GET", "/readyz").raise_for_status()
            case _:
                names = {"worker": "worker-long", "api": "api", "redis": "valkey"}
                victim = stack.child(names[fault]) if fault in names else busy
                victim.kill()
                eventually(lambda: not psutil.pid_exists(victim.pid))
        self._insist("GET", "/readyz").raise_for_status()

    def _freeze(self, server):
        """For longer than a lease, with more requests at once than the API has threads."""

        def refusal(number):
            started = time.monotonic()
            response = (
                self.client.get("/v1/markets") if number % 2 else self.client.post("/v1/prices", json=bodies.pricing())
            )
            assert response.status_code == 503, response.text
            return time.monotonic() - started

        server.suspend()
        try:
            until = time.monotonic() + self.stack.settings["lease_seconds"] + 0.5
            with ThreadPoolExecutor(60) as callers:
                while time.monotonic() < until:
                    slowest = max(callers.map(refusal, range(60)))
                    self.report.slowest_refusal_seconds = round(max(self.report.slowest_refusal_seconds, slowest), 2)
        finally:
            server.resume()

    def _check_jobs(self):
        """Compare with an undisturbed run: the library's, in this process."""
        report, sets = self.report, self._all("/v1/parameter-sets")
        held = bodies.quick_calibration(None)["model"]["parameters"]
        fit = calibrate(Market.model_validate(bodies.sample_market()), "hazard_jump", held)
        undisturbed_fit = fit.model_dump(mode="json", exclude_none=True, include={"parameters", "fit"})
        undisturbed_price = functools.cache(lambda seed: price_request(self._simulation(seed))[0])

        def is_undisturbed(request, answer):
            if "trades" not in request:
                return answer.items() >= undisturbed_fit.items()
            expected = undisturbed_price(request["simulation"]["seed"]) | {"id": request["trades"][0]["id"]}
            return answer["results"] == [expected]

        outcomes = list(self.answered)
        for job_id, request in self.accepted.items():
            job = self._insist("GET", f"/v1/jobs/{job_id}").json()
            if job["status"] != "succeeded" or (job["kind"] == "calibrations" and not _is_stored(job["result"], sets)):
                report.lost.append(job)
                continue
            report.jobs_run_again += job["attempts"] > 1
            outcomes.append((request, job["result"]))
        report.changed += [request for request, answer in outcomes if not is_undisturbed(request, answer)]
        for commits in ([line["job_id"] for line in self.stack.log("job ended")], [item["job_id"] for item in sets]):
            report.committed_twice += [job_id for job_id, count in Counter(commits).items() if count > 1]
        report.jobs, report.parameter_sets = len(self.accepted) + len(self.answered), len(sets)

    def _check_writes(self):
        """Every acknowledged version is there as it was answered, and there is no other."""
        report, writes = self.report, Counter(url for url, _ in self.written)
        for url, stored in self.written:
            found = self._insist("GET", url, params={"version": stored["version"]})
            if not (found.is_success and found.json().items() <= stored.items()):
                report.lost.append(f"{url}?version={stored['version']}")
        report.committed_twice += [url for url in writes if self._insist("GET", url).json()["version"] > writes[url]]
        report.book_versions = sum(count for url, count in writes.items() if url.startswith("/v1/books"))
        report.market_versions = len(self.written) - report.book_versions


def _is_stored(result, sets):
    return any(item | {"current": result["current"]} == result for item in sets)


def _faults(order, kills):
    faults, cycle = [], itertools.cycle(order)
    while sum(fault not in _NOT_KILLS for fault in faults) < kills:
        faults.append(next(cycle))
    return faults


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=25, help="A third of them are made under Sentinel.")
    parser.add_argument("--paths", type=int, default=40_000, help="Of each simulation.")
    options = parser.parse_args()
    under_sentinel = options.kills // 3
    with tempfile.TemporaryDirectory() as name, Sentinels(Path(name) / "servers") as sentinels:
        drills = {
            "embedded": (None, _faults(FAULTS, options.kills - under_sentinel)),
            "sentinel": (sentinels, _faults(FAILOVER_FAULTS, under_sentinel)),
        }
        # Side by side, since each mostly waits.
        with ThreadPoolExecutor(len(drills)) as pool:
            running = {
                kind: pool.submit(Drill(Path(name) / kind, paths=options.paths, sentinels=servers).run, faults)
                for kind, (servers, faults) in drills.items()
            }
        reports = {kind: drill.result() for kind, drill in running.items()}
    print(json.dumps({name: vars(report) for name, report in reports.items()}, indent=1))
    passed = all(r.is_clean and r.slowest_refusal_seconds <= LONGEST_REFUSAL_SECONDS for r in reports.values())
    lost, twice = (sum(len(getattr(r, name)) for r in reports.values()) for name in ("lost", "committed_twice"))
    print(f"{'PASSED' if passed else 'FAILED'}: {lost} lost, {twice} committed twice")
    sys.exit(not passed)


if __name__ == "__main__":
    main()
