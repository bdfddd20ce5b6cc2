"""Keys, hosts, origins and the request rate, and what the logs and metrics say."""

import pytest
from prometheus_client.parser import text_string_to_metric_families

from app.errors import StartupError
from app.settings import load_settings
from tests.service.bodies import SAMPLE, endless_simulation, key_of, own_market, path_of, pricing, quick_calibration
from tests.service.stack import Stack, eventually, tranchery

SECRETS = {"quant": "w" * 24, "screen": "r" * 24, "greedy": "g" * 24, "trader": "t" * 24}
ACCESS = {"quant": "write", "screen": "read", "greedy": "read", "trader": "write=mine+spare"}
ORIGIN = "https://desk.example"


def key(name):
    return {"Authorization": f"Bearer {SECRETS[name]}", "Prefer": "wait=240"}


@pytest.fixture(scope="module")
def keyed(service, tmp_path_factory):
    """A second API on the shared service's store."""
    settings = {
        "api_keys": ",".join(f"{name}:{ACCESS[name]}:{secret}" for name, secret in SECRETS.items()),
        "cors_origins": ORIGIN,
        "max_requests_per_second": 4,
        "data_dir": service.settings["data_dir"],
    }
    with Stack(tmp_path_factory.mktemp("keyed"), "api", **settings) as stack:
        yield stack


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "localhost:8000"}, 200),
        ({"Host": "[::1]:8000"}, 200),
        ({"Host": "localhost:8000", "Origin": "http://localhost:8000"}, 200),
        ({"Host": "other.example"}, 403),
        ({"Host": "127.0.0.1.other.example:8000"}, 403),
        ({"Origin": "https://other.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"Host": "localhost:8000", "Origin": "http://localhost:3000"}, 403),
        ({"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "script"}, 403),
    ],
)
def test_without_keys_other_sites_cannot_drive_it(client, headers, status):
    assert client.post("/v1/prices", json=pricing(), headers=headers).status_code == status


def test_it_refuses_to_start_off_loopback_without_keys(tmp_path):
    done = tranchery("serve", "--host", "0.0.0.0", "--port", 0, "--data-dir", tmp_path)
    assert done.returncode == 1
    assert "without API keys" in done.stderr
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"api_keys": "desk:admin:hunter2hunter2hunter2"}, "TRANCHERY_API_KEYS"),
        ({"api_keys": "desk:write:hunter2"}, "16"),
        ({"redis_url": "redis://:hunter2/x@localhost"}, "percent-encoded"),
        ({"cors_origins": "*"}, "any site"),
    ],
)
def test_a_bad_setting_is_named_without_its_secret(settings, words):
    with pytest.raises(StartupError, match=words) as refusal:
        load_settings(**settings)
    assert "hunter2" not in str(refusal.value)


def test_no_route_with_data_answers_without_a_key(keyed):
    for path, operations in keyed.client.get("/openapi.json").json()["paths"].items():
        for method in operations:
            expected = 200 if path in ("/healthz", "/readyz") else 401
            for headers in ({}, {"Authorization": "Bearer " + "x" * 24}):
                assert keyed.client.request(method, path, headers=headers).status_code == expected, (method, path)
    assert keyed.client.get("/docs").status_code == 200


def test_a_read_only_key_prices_and_changes_nothing(keyed):
    assert keyed.client.post("/v1/prices", json=pricing(), headers={"X-API-Key": SECRETS["screen"]}).status_code == 200
    market = own_market()
    for method, path, body in [
        ("PUT", f"/v1/markets/{path_of(market)}", market),
        ("POST", "/v1/calibrations", quick_calibration(SAMPLE)),
        ("POST", "/v1/jobs/sample/cancel", None),
        ("DELETE", "/v1/schedules/daily", None),
    ]:
        assert keyed.client.request(method, path, json=body, headers=key("screen")).status_code == 403


def test_a_limited_key_sees_only_its_own_jobs_and_a_read_key_cancels_only_its_own(keyed):
    def call(name, method, path, body=None):
        return keyed.client.request(method, f"/v1/{path}", json=body, headers=key(name) | {"Prefer": "respond-async"})

    shared = endless_simulation()
    theirs = call("quant", "POST", "prices", shared).json()["id"]
    for method, suffix in (("GET", ""), ("GET", "/result"), ("GET", "/events"), ("POST", "/cancel")):
        assert call("trader", method, f"jobs/{theirs}{suffix}").json()["type"].endswith("not-found")
    assert call("screen", "GET", f"jobs/{theirs}").status_code == 200
    assert call("trader", "GET", "jobs").json()["total"] == 0

    assert call("trader", "POST", "prices", shared).json()["id"] == theirs
    assert [job["id"] for job in call("trader", "GET", "jobs").json()["items"]] == [theirs]
    assert call("trader", "POST", f"jobs/{theirs}/cancel").status_code == 403
    assert call("quant", "POST", f"jobs/{theirs}/cancel").json()["status"] == "cancelled"

    for name in ("trader", "screen"):
        own = call(name, "POST", "prices", endless_simulation()).json()["id"]
        assert call(name, "POST", f"jobs/{own}/cancel").json()["status"] == "cancelled"


def test_a_limited_key_reaches_only_its_books_by_any_route(keyed):
    def call(name, method, path, body=None):
        return keyed.client.request(method, f"/v1/{path}", json=body, headers=key(name))

    trade = {"id": "a", "index": SAMPLE["index"], "series": 6, "type": "index", "maturity": "5Y", "running_bp": 30}
    assert call("quant", "PUT", "books/theirs", {"trades": [trade]}).is_success
    assert call("trader", "PUT", "books/mine", {"trades": [trade]}).is_success
    assert [book["name"] for book in call("trader", "GET", "books").json()["items"]] == ["mine"]
    valuation = {"book": "theirs", "date": SAMPLE["date"], "model": {"type": "hazard_jump"}}
    assert call("quant", "POST", "valuations", valuation).status_code == 200
    schedule = {"index": "x", "series": 1, "models": [{"type": "hazard_jump"}], "enabled": False}
    assert call("quant", "PUT", "schedules/theirs", schedule | {"books": [{"name": "theirs"}]}).is_success
    for method, path, body in [
        ("GET", "books/theirs", None),
        ("DELETE", "books/theirs", None),
        ("POST", "valuations", valuation),
        ("GET", "schedules/theirs/runs", None),
        ("PUT", "schedules/theirs", schedule),
        ("PUT", "schedules/own", schedule | {"books": [{"name": "theirs"}]}),
    ]:
        assert call("trader", method, path, body).status_code == 403, path
    assert "theirs" not in call("trader", "GET", "schedules").text
    assert call("trader", "POST", "valuations", valuation | {"book": "mine"}).status_code == 200


def test_each_version_names_its_key_and_logs_carry_ids_but_no_secrets(keyed, service):
    market, headers = own_market(), key("quant") | {"X-Request-ID": "morning-run"}
    assert (
        keyed.client.put(f"/v1/markets/{path_of(market)}", json=market, headers=headers).json()["created_by"] == "quant"
    )
    response = keyed.client.post("/v1/calibrations", json=quick_calibration(key_of(market)), headers=headers)
    fitted = response.json()
    assert (fitted["created_by"], response.headers["X-Request-ID"]) == ("quant", "morning-run")
    ended = eventually(lambda: [line for line in service.log("job ended") if line["job_id"] == fitted["job_id"]])
    assert ended[0]["request_id"] == "morning-run"

    keyed.client.get(f"/v1/jobs/{SECRETS['quant']}?key={SECRETS['screen']}", headers=key("quant"))
    eventually(lambda: "/v1/jobs/[secret]" in keyed.log_path.read_text())
    text = keyed.log_path.read_text()
    assert not any(secret in text for secret in SECRETS.values())
    assert all(line.startswith("{") for line in (text + service.log_path.read_text()).splitlines())


def test_only_listed_origins_get_cors_headers_on_errors_too(keyed):
    def allowed(origin, method="GET", **headers):
        response = keyed.client.request(method, "/v1/markets", headers={"Origin": origin, **headers})
        return response.status_code, response.headers.get("Access-Control-Allow-Origin")

    preflight = {"Access-Control-Request-Method": "GET", "Access-Control-Request-Headers": "authorization"}
    assert allowed(ORIGIN, "OPTIONS", **preflight) == (200, ORIGIN)
    assert allowed(ORIGIN) == (401, ORIGIN)
    assert allowed("https://other.example", **key("screen")) == (200, None)


def test_one_key_over_the_rate_is_told_to_wait_and_others_are_not(keyed):
    responses = (keyed.client.get("/v1/jobs/sample", headers=key("greedy")) for _ in range(500))
    refusal = next(response for response in responses if response.status_code != 200)
    assert (refusal.status_code, refusal.headers["Retry-After"]) == (429, "1")
    assert keyed.client.get("/v1/jobs/sample", headers=key("screen")).status_code == 200


def test_metrics(service):
    def value(name, **labels):
        families = text_string_to_metric_families(service.client.get("/metrics").text)
        samples = [sample for family in families for sample in family.samples if sample.name == f"tranchery_{name}"]
        (found,) = (sample.value for sample in samples if labels.items() <= sample.labels.items())
        return found

    service.post("prices", pricing())
    hits = value("cache_lookups_total", kind="prices", outcome="hit")
    service.post("prices", pricing())
    assert value("cache_lookups_total", kind="prices", outcome="hit") == hits + 1
    assert value("request_seconds_count", route="/v1/prices", method="POST", status="200") >= 2
    assert value("queue_depth", lane="long") == 0
    assert value("job_seconds_count", kind="calibrations", status="succeeded") >= 1

    market = own_market()
    fitted = service.post("calibrations", quick_calibration(market))
    assert value("fit_error", index=market["index"], measure="sse") == fitted["fit"]["sse"]
    assert 0 <= value("parameter_set_age_seconds", index=market["index"]) < 600
