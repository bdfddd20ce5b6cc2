"""Kills, signals and a full disk, on services of the tests' own."""

import signal
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from tests.service import bodies
from tests.service.drill import FAULTS, Drill
from tests.service.stack import WAIT, eventually, is_alive, tranchery
from tests.support.cases import price_request


def test_the_short_drill_loses_nothing(tmp_path):
    report = Drill(tmp_path, paths=20_000).run(FAULTS)
    assert report.is_clean, report
    assert report.jobs >= report.book_versions == 2 * len(FAULTS)


def test_a_job_that_kills_its_worker_fails_after_three_attempts(start_service):
    service = start_service(lease_seconds=2)
    job_id = service.submit("prices", bodies.endless_simulation())
    killed = set()

    def kill_its_worker():
        for pid in {line["pid"] for line in service.log("job started")} - killed:
            psutil.Process(pid).kill()
            killed.add(pid)
        return service.job(job_id)["status"] == "failed"

    eventually(kill_its_worker)
    job = service.job(job_id)
    assert (job["attempts"], len(killed)) == (3, 3)
    assert "lost its worker 3 times" in job["error"]["detail"]
    assert service.job(service.submit("prices", bodies.simulation(500)), wait=True)["status"] == "succeeded"
    assert all(line.startswith("{") for line in service.log_path.read_text().splitlines())

    processes = service.processes()
    service.process.kill()
    eventually(lambda: not any(map(is_alive, processes)))


def test_sigterm_drains_ctrl_c_leaves_nothing_behind_and_the_store_outlives_both(start_service):
    service = start_service("serve", "--samples", drain_seconds=100)
    before = service.post("prices", bodies.pricing())
    request, processes = bodies.simulation(200_000), service.processes()
    with ThreadPoolExecutor(1) as caller:
        waiting = caller.submit(service.client.post, "/v1/prices", json=request, headers=WAIT)
        eventually(lambda: len(service.log("job started")) == 3, pause=0.01)
        assert service.stop(signal.SIGTERM) == 0
    assert waiting.result().json()["results"] == price_request(request)
    assert not any(map(is_alive, processes))

    service.start()
    # Another id makes it another request, which the cache cannot answer.
    after = service.post("prices", bodies.pricing() | {"trades": [bodies.MEZZANINE | {"id": "0"}]})
    assert after == before | {"cached": False}
    job_id = service.submit("prices", bodies.endless_simulation())
    eventually(lambda: service.job(job_id)["status"] == "running")
    processes = service.processes()
    assert service.stop(signal.SIGINT) == 0
    eventually(lambda: not any(map(is_alive, processes)), 10)
    assert [line for line in service.log() if line["level"] == "error"] == []


def test_a_full_disk_refuses_writes_and_serves_reads(start_service, service):
    full = start_service("api", data_dir=service.settings["data_dir"], min_free_disk_mb=10**12)
    market = bodies.own_market()
    for response in (
        full.client.put(f"/v1/markets/{bodies.path_of(market)}", json=market),
        full.client.post("/v1/calibrations", json=bodies.quick_calibration(bodies.SAMPLE)),
    ):
        assert response.status_code == 507
        assert "disk" in response.json()["detail"]
    assert full.status("/readyz") == 503
    assert full.post("prices", bodies.pricing(market, parameters=bodies.HULL_WHITE))["cached"] is False


def test_a_taken_port_is_a_clear_error(service, tmp_path):
    done = tranchery("serve", "--port", service.url.rpartition(":")[2], "--data-dir", tmp_path)
    assert (done.returncode, "Choose another" in done.stderr) == (1, True), done.stderr


@pytest.mark.slow
def test_a_data_directory_takes_one_service(service):
    done = tranchery("serve", "--port", 0, "--data-dir", service.settings["data_dir"])
    assert (done.returncode, "Another Tranchery" in done.stderr) == (1, True), done.stderr
    assert service.status("/readyz") == 200
