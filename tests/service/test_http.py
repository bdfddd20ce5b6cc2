"""HEAD, `Allow` and `Vary`; waiting for a job's result; and the event stream behind a proxy and in a browser."""

import csv
import json
import shutil
import subprocess

import httpx
import pytest

from tests.service import bodies
from tests.service.stack import WAIT, eventually, free_port


@pytest.fixture
def endless_job(service):
    job_id = service.submit("prices", bodies.endless_simulation())
    yield f"/v1/jobs/{job_id}"
    service.client.post(f"/v1/jobs/{job_id}/cancel")


@pytest.fixture
def nginx(service, tmp_path):
    """A client of the service behind nginx, which has its default buffering."""
    program = shutil.which("nginx") or pytest.skip("nginx is not installed")
    port, kinds = free_port(), ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    (tmp_path / "nginx.conf").write_text(
        "daemon off; master_process off; pid pid; events {} http { access_log off; "
        + "".join(f"{kind}_temp_path {kind}; " for kind in kinds)
        + f"server {{ listen 127.0.0.1:{port}; location / {{ proxy_pass {service.url}; }} }} }}"
    )

    def answers():
        try:
            return client.get("/healthz").is_success
        except httpx.TransportError:
            return False

    with (
        subprocess.Popen([program, "-p", tmp_path, "-c", "nginx.conf", "-e", "stderr"]) as proxy,
        httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=10, trust_env=False) as client,
    ):
        try:
            eventually(answers)
            yield client
        finally:
            proxy.kill()


@pytest.mark.parametrize("path", ["/healthz", "/readyz", "/", f"/v1/markets/{bodies.path_of(bodies.SAMPLE)}"])
def test_head_answers_as_get_does_without_the_body(client, path):
    head, get = client.head(path), client.get(path)
    assert (head.status_code, head.content, head.headers["Content-Length"]) == (200, b"", str(len(get.content)))


def test_head_of_an_event_stream_does_not_wait_for_the_job(client, endless_job):
    assert client.head(f"{endless_job}/events").status_code == 200
    assert client.get(endless_job).json()["status"] in ("queued", "running")


@pytest.mark.parametrize(
    ("path", "allowed"),
    [
        (f"/v1/markets/{bodies.path_of(bodies.SAMPLE)}", "GET, HEAD, PUT, DELETE"),
        ("/v1/schedules/sample/runs", "GET, HEAD, POST"),
        ("/v1/calibrations", "POST"),
        ("/healthz", "GET, HEAD"),
    ],
)
def test_allow_lists_every_method_of_a_path(client, path, allowed):
    response = client.patch(path)
    assert (response.status_code, response.headers["Allow"]) == (405, allowed)


def test_answers_that_depend_on_prefer_say_so(client):
    answers = [client.post("/v1/prices", json=bodies.pricing(), headers=WAIT) for _ in range(2)]
    answers += [client.get("/v1/jobs/sample"), client.get("/v1/jobs/sample/result")]
    assert all("Prefer" in answer.headers["Vary"] for answer in answers)
    assert "Accept" in answers[0].headers["Vary"]


@pytest.mark.parametrize(
    ("route", "column"),
    [("markets", "date"), ("parameter-sets", "fit.sse"), ("jobs", "status"), ("schedules", "name")],
)
def test_a_list_as_csv_is_whole_unless_a_limit_is_given(client, route, column):
    def rows(**query):
        response = client.get(f"/v1/{route}", params=query, headers={"Accept": "text/csv"})
        return list(csv.DictReader(response.text.splitlines()))

    assert len(rows()) == client.get(f"/v1/{route}").json()["total"]
    assert [column in row for row in rows(limit=1)] == [True]
    described = client.get("/openapi.json").json()["paths"][f"/v1/{route}"]["get"]["responses"]["200"]["content"]
    assert set(described) == {"application/json", "text/csv"}


def test_a_result_can_be_waited_for_and_a_running_job_is_not_a_lost_one(service, client, endless_job):
    running, lost = client.get(f"{endless_job}/result", headers={"Prefer": "wait=0.1"}), client.get("/v1/jobs/x/result")
    assert (running.status_code, running.headers["Retry-After"]) == (404, "1")
    assert (running.json()["type"].split(":")[-1], lost.json()["type"].split(":")[-1]) == ("job-not-ended", "not-found")
    done = client.get(f"/v1/jobs/{service.submit('prices', bodies.simulation(5_000))}/result", headers=WAIT)
    assert (done.json()["cached"], done.headers["Preference-Applied"]) == (False, "wait=240")


def test_a_large_result_is_stored_once_and_still_cached(service):
    request = bodies.pricing(bodies.own_market(), parameters=bodies.HULL_WHITE)
    request["trades"] = [bodies.MEZZANINE | {"id": f"{k:0150}"} for k in range(1500)]
    job = service.job(service.submit("prices", request), wait=True)
    assert service.post("prices", request) == job["result"] | {"cached": True}
    server, mark = service.redis(), request["market"]["index"].encode()
    assert not any(mark in (server.get(key) or b"") for key in server.scan_iter("tranchery:cache:*"))


def test_events_pass_through_nginx_as_they_happen(service, nginx):
    """A job that waits behind others has one small event, which a buffer would hold until the read timed out."""
    jobs = [f"/v1/jobs/{service.submit('prices', bodies.endless_simulation())}" for _ in range(3)]
    try:
        with nginx.stream("GET", f"{jobs[-1]}/events") as stream:
            lines = filter(None, stream.iter_lines())
            assert json.loads(next(lines).removeprefix("data: "))["status"] == "queued"
            nginx.post(f"{jobs[-1]}/cancel")
            *_, last, mark = lines
    finally:
        for job in reversed(jobs):
            nginx.post(f"{job}/cancel")
    assert (json.loads(last.removeprefix("data: "))["status"], mark) == ("cancelled", "id: ended")
    assert nginx.get(f"{jobs[-1]}/events", headers={"Last-Event-ID": "ended"}).status_code == 204


@pytest.mark.slow
def test_a_browser_stops_reconnecting_once_the_job_has_ended(nginx):
    from playwright.sync_api import sync_playwright

    chromium = shutil.which("chromium") or pytest.skip("Chromium is not installed")
    follow = """() => new Promise((resolve) => {
        const source = new EventSource("/v1/jobs/sample/events"), seen = [];
        source.onmessage = (event) => { seen.push(JSON.parse(event.data).status); if (seen.length > 1) resolve(seen); };
        source.onerror = () => source.readyState === EventSource.CLOSED && resolve(seen);
    })"""
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=chromium) as browser:
        page = browser.new_page()
        page.goto(str(nginx.base_url.join("/healthz")))
        assert page.evaluate(follow) == ["succeeded"]
