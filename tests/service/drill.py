"""The fault drill: `kill -9` and freezes under a stream of jobs, then a check of every job and every stored record.

Run it with `make drill`. A job is allowed three attempts, so the drill holds back a kill while any job is on its last.
"""

import argparse
import contextlib
import itertools
import json
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import httpx
import psutil

from pricing_core import Market, calibrate
from tests.service import bodies
from tests.service.stack import ENDED, Stack, eventually, free_port
from tests.support.cases import price_request

FAULTS = ("pool child", "redis", "worker", "api", "freeze", "everything")
LONGEST_REFUSAL_SECONDS = 3
_CALIBRATION_EVERY = 4


@dataclass
class Report:
    jobs: int = 0
    faults: Counter = field(default_factory=Counter)
    jobs_run_again: int = 0
    markets: int = 0
    parameter_sets: int = 0
    slowest_refusal_seconds: float = 0.0
    lost: list = field(default_factory=list)
    committed_twice: list = field(default_factory=list)
    changed: list = field(default_factory=list)

    @property
    def is_clean(self):
        return not (self.lost or self.committed_twice or self.changed)


class Drill:
    def __init__(self, directory, *, paths=40_000, lease_seconds=3):
        # Every job goes to the long lane, where the kills land.
        settings = {"lease_seconds": lease_seconds, "redis_timeout_seconds": 2, "short_job_seconds": 0, "threads": 1}
        self.stack = Stack(directory, port=free_port(), **settings)
        self.paths, self.report = paths, Report()
        self.accepted, self.answered, self.markets = {}, [], {}

    def run(self, jobs, faults):
        with self.stack, httpx.Client(base_url=self.stack.url, timeout=60, trust_env=False) as self.client:
            with ThreadPoolExecutor(1) as stream:
                for number, fault in enumerate(faults):
                    share = range(jobs * number // len(faults), jobs * (number + 1) // len(faults))
                    eventually(self._has_room, 600, 0.2)
                    sending = stream.map(self._send_job, share)
                    self._inflict(fault)
                    list(sending)
                    self.report.faults[fault] += 1
            eventually(lambda: not self._unfinished(), 600, 0.2)
            self._check()
        return self.report

    def _insist(self, method, url, **options):
        """What a careful client does: repeat a request until it is answered."""

        def answered():
            with contextlib.suppress(httpx.TransportError):
                response = self.client.request(method, url, **options)
                return response.status_code != 503 and [response]

        return eventually(answered, 300)[0]

    def _send_job(self, number):
        route, request = "prices", bodies.simulation(self.paths, seed=number)
        if number % _CALIBRATION_EVERY == 1:
            market = bodies.sample_market(index="drill", series=number % 3, source=f"drill {number}")
            stored = self._insist("PUT", f"/v1/markets/{bodies.path_of(market)}", json=market).raise_for_status().json()
            self.markets[f"/v1/markets/{bodies.path_of(market)}?version={stored['version']}"] = stored
            route, request = "calibrations", bodies.quick_calibration(bodies.key_of(market), name=f"set-{number}")
        response = self._insist("POST", f"/v1/{route}", json=request, headers={"Prefer": "respond-async"})
        if response.raise_for_status().status_code == 202:
            self.accepted[response.json()["id"]] = request
        else:  # The answer to an earlier try was lost, and its job has ended since.
            self.answered.append((request, response.json()))
        time.sleep(0.1)

    def _unfinished(self):
        jobs = self._insist("GET", "/v1/jobs?limit=1000").json()["items"]
        return [job for job in jobs if job["status"] not in ENDED]

    def _has_room(self):
        unfinished = self._unfinished()
        return len(unfinished) <= 4 and all(job["attempts"] < 2 for job in unfinished)

    def _busy_child(self):
        running = {job["id"] for job in self._unfinished() if job["status"] == "running"}
        holders = {line["job_id"]: line["pid"] for line in self.stack.log("job started")}
        children = {child.pid: child for child in self.stack.child("worker-long").children()}
        return next((children[holders[job]] for job in running if holders.get(job) in children), None)

    def _inflict(self, fault):
        stack = self.stack
        busy = eventually(self._busy_child, 300, 0.01)
        if fault == "everything":
            stack.kill()
            stack.start()
        elif fault == "freeze":
            self._freeze(stack.child("valkey"))
        else:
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

    def _check(self):
        """Compare with an undisturbed run: the library's, in this process."""
        report = self.report
        undisturbed_fit = calibrate(
            Market.model_validate(bodies.sample_market()),
            "hazard_jump",
            bodies.quick_calibration(None)["model"]["parameters"],
        ).model_dump(mode="json", exclude_none=True)
        sets = self._insist("GET", "/v1/parameter-sets?limit=1000").json()["items"]
        for job_id, request in self.accepted.items():
            job = self._insist("GET", f"/v1/jobs/{job_id}").json()
            if job["status"] != "succeeded" or (
                job["kind"] == "calibrations" and job["result"] not in _as_stored(sets, job)
            ):
                report.lost.append(job)
                continue
            report.jobs_run_again += job["attempts"] > 1
            expected = {"results": price_request(request)} if job["kind"] == "prices" else undisturbed_fit
            if any(job["result"][name] != value for name, value in expected.items()):
                report.changed.append(job_id)
        report.changed += [request for request, answer in self.answered if answer["results"] != price_request(request)]
        report.lost += [url for url, stored in self.markets.items() if self._insist("GET", url).json() != stored]
        for commits in ([line["job_id"] for line in self.stack.log("job ended")], [item["job_id"] for item in sets]):
            report.committed_twice += [job_id for job_id, count in Counter(commits).items() if count > 1]
        report.jobs = len(self.accepted) + len(self.answered)
        report.markets, report.parameter_sets = len(self.markets), len(sets)


def _as_stored(sets, job):
    """The job's parameter sets, each as it was when it became current."""
    return [item | {"current": True} for item in sets if item["job_id"] == job["id"]]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=240, choices=range(1, 901), metavar="1-900")
    parser.add_argument("--kills", type=int, default=25)
    options = parser.parse_args()
    faults, order = [], itertools.cycle(FAULTS)
    while len(faults) - faults.count("freeze") < options.kills:
        faults.append(next(order))
    if options.jobs < 4 * len(faults):
        parser.error(f"{options.kills} kills need at least {4 * len(faults)} jobs")
    with tempfile.TemporaryDirectory() as directory:
        report = Drill(directory).run(options.jobs, faults)
    print(json.dumps(vars(report), indent=1))
    passed = report.is_clean and report.slowest_refusal_seconds <= LONGEST_REFUSAL_SECONDS
    print(f"{'PASSED' if passed else 'FAILED'}: {len(report.lost)} lost, {len(report.committed_twice)} committed twice")
    sys.exit(not passed)


if __name__ == "__main__":
    main()
