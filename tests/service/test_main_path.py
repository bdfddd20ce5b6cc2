"""Quotes in, calibration queued, parameters stored, tranches priced: through HTTP and a real worker."""

import json
import shlex

import pytest

import pricing_core as core
from pricing_core.calculations.implied_correlations import ImpliedCorrelations
from tests.service import bodies
from tests.service.bodies import key_of, own_market, path_of, pricing, quick_calibration
from tests.service.stack import WAIT, eventually
from tests.support.cases import DATA, assert_expected, price_request, reference, trades_of

CASES = sorted(path.stem for path in (DATA / "prices").glob("*.json"))
QUICK_CASES = ("hazard_jump-itraxx", "hazard_jump-cdx", "structural_jump-investment-grade")


@pytest.fixture
def market(client):
    market = own_market()
    assert client.put(f"/v1/markets/{path_of(market)}", json=market).status_code == 201
    return market


def widened(market):
    quotes = [quote | {"spread_bp": quote["spread_bp"] + 1} for quote in market["index_quotes"]]
    return market | {"index_quotes": quotes}


@pytest.mark.parametrize("name", [n if n in QUICK_CASES else pytest.param(n, marks=pytest.mark.slow) for n in CASES])
def test_a_worker_gives_the_reference_prices(service, name):
    case = reference(name)
    job = service.job(service.submit("prices", case["request"]), wait=True)
    assert job["status"] == "succeeded", job["error"]
    assert_expected(case, job["result"]["results"])


@pytest.mark.parametrize(("name", "most"), [("itraxx-europe-s6-2007-01-30", 56.33), ("cdx-na-ig-s7-2007-01-30", 142.8)])
def test_a_calibration_is_stored_and_prices_its_own_quotes(service, name, most):
    market = bodies.sample_market(name, index=own_market()["index"])
    fitted = service.post("calibrations", {"market": market, "model": {"type": "hazard_jump"}})
    assert fitted["fit"]["sse"] <= most
    assert (fitted["version"], fitted["market_version"], fitted["current"]) == (1, 1, True)
    assert service.client.get(f"/v1/parameter-sets/{path_of(market)}/hazard_jump").json() == fitted

    quote = next(quote for quote in fitted["fit"]["quotes"] if quote.get("attach_pct") == 3)
    trade = {name: quote[name] for name in ("type", "maturity", "attach_pct", "detach_pct")}
    by_reference = service.post("prices", pricing(key_of(market)) | {"trades": [trade]})
    assert by_reference["results"][0]["par_spread_bp"] == pytest.approx(quote["model"], rel=1e-9)
    inline = pricing(market, parameters=fitted["parameters"]) | {"trades": [trade]}
    assert service.post("prices", inline)["results"] == by_reference["results"] == price_request(inline)


def test_two_indices_are_fitted_together_and_each_gets_its_set(service, market):
    other = bodies.sample_market("cdx-na-ig-s7-2007-01-30", index=own_market()["index"])
    request = {"market": key_of(market), "joint_with": [other], "model": {"type": "hazard_jump"}}
    first = service.post("calibrations", request)
    second = service.client.get(f"/v1/parameter-sets/{first['joint_with'][0]}/hazard_jump").json()
    assert (second["joint_with"], second["market_version"], second["current"]) == ([path_of(market)], 1, True)
    assert first["parameters"]["shared_jumps"] == second["parameters"]["shared_jumps"]
    assert first["fit"]["sse"] + second["fit"]["sse"] < 56.24 + 142.77
    assert service.post("prices", pricing(key_of(other)))["provenance"]["stale"] is False


@pytest.mark.parametrize(
    ("changes", "pointer"),
    [
        ({"joint_with": [bodies.SAMPLE]}, "/joint_with/0"),
        ({"joint_with": [bodies.sample_market(index=None, series=None)]}, "/joint_with/0"),
        ({"joint_with": [own_market(date="2007-01-31")]}, "/joint_with"),
        ({"joint_with": [own_market(tranche_quotes=[])]}, "/joint_with/0/tranche_quotes"),
        ({"model": {"type": "contagion"}}, "/joint_with"),
        ({"start": bodies.HULL_WHITE}, "/start"),
    ],
    ids=["twice", "no key", "another date", "no quotes", "another model", "a start"],
)
def test_a_joint_calibration_that_cannot_be_done_stores_nothing(client, changes, pointer):
    request = {"market": bodies.SAMPLE, "joint_with": [own_market()], "model": {"type": "hazard_jump"}} | changes
    refusal = client.post("/v1/calibrations", json=request)
    assert (refusal.status_code, refusal.json()["errors"][0]["pointer"]) == (422, pointer)
    if (index := request["joint_with"][0].get("index")) not in (None, bodies.SAMPLE["index"]):
        assert client.get("/v1/markets", params={"index": index}).json()["total"] == 0


def test_the_printed_curl_line_returns_a_price(service):
    words = shlex.split(service.output.split("curl ")[1])
    as_curl_sends_it = {"Content-Type": "application/x-www-form-urlencoded", **WAIT}
    answer = service.client.post(words[0], content=words[words.index("-d") + 1], headers=as_curl_sends_it).json()
    assert answer["results"][0]["par_spread_bp"] == pytest.approx(42, abs=3)  # the market's quote


def test_an_answer_is_cached_until_its_market_or_parameter_set_changes(service, market):
    def twice():
        first, second = (service.post("prices", pricing(key_of(market))) for _ in range(2))
        assert first["cached"] is False
        assert second == first | {"cached": True}
        found = first["provenance"]
        return first["results"], (found["market_version"], found["parameter_set_version"], found["stale"])

    service.post("calibrations", quick_calibration(key_of(market)))
    before, versions = twice()
    assert versions == (1, 1, False)

    service.client.put(f"/v1/markets/{path_of(market)}", json=widened(market))
    moved, versions = twice()
    assert versions == (2, 1, True)

    service.post("calibrations", quick_calibration(key_of(market)))
    refitted, versions = twice()
    assert versions == (2, 2, False)
    assert before != moved != refitted

    respelt = json.dumps(pricing(key_of(market)), indent=2, sort_keys=True)
    assert service.client.post("/v1/prices", content=respelt).json()["cached"] is True
    assert service.post("prices", pricing(key_of(market) | {"version": 1}, version=1))["results"] == before


def test_markets_are_versioned(client, market):
    url = f"/v1/markets/{path_of(market)}"
    stored = client.get(url).json()
    assert {name: stored[name] for name in market} == market
    assert client.put(url, json=stored).json() == stored
    without_key = {name: value for name, value in widened(market).items() if name not in key_of(market)}
    assert client.put(url, json=without_key).json()["version"] == 2
    assert client.get(url, params={"version": 1}).json() == stored
    assert client.get(url, params={"version": 3}).status_code == 404


def test_latest_follows_the_newest_date_and_never_borrows_an_older_set(service, market):
    service.post("calibrations", quick_calibration(key_of(market)))
    request = pricing(key_of(market) | {"date": "latest"})
    assert service.post("prices", request)["provenance"]["date"] == "2007-01-30"

    next_day = market | {"date": "2007-01-31"}
    service.client.put(f"/v1/markets/{path_of(next_day)}", json=next_day)
    refusal = service.client.post("/v1/prices", json=request)
    assert refusal.status_code == 404
    assert refusal.json()["calibration_request"] == {"market": key_of(next_day), "model": {"type": "hazard_jump"}}


def test_lists_are_filtered_and_paged(service, market):
    for series, date in [(10, "2007-02-01"), (6, "2007-02-01")]:
        other = market | {"series": series, "date": date}
        service.post("calibrations", quick_calibration(other, name="desk"))
    service.post("calibrations", quick_calibration(key_of(other), name="desk"))

    def listed(route, *shown, **query):
        page = service.client.get(f"/v1/{route}", params={"index": market["index"], **query}).json()
        return [tuple(item[name] for name in shown) for item in page["items"]], page["total"], page.get("next_offset")

    assert listed("markets", "series", "date", limit=2) == ([(6, "2007-01-30"), (6, "2007-02-01")], 3, 2)
    assert listed("markets", "series", offset=2) == ([(10,)], 3, None)
    assert listed("markets", "date", series=6, date_to="2007-01-31")[0] == [("2007-01-30",)]
    assert listed("parameter-sets", "version", "current", series=6)[0] == [(1, False), (2, True)]
    assert listed("parameter-sets", "series", current=True, type="hazard_jump", name="desk")[0] == [(6,), (10,)]
    assert listed("parameter-sets", "series", name="other") == ([], 0, None)


def test_a_poor_or_unwanted_fit_is_kept_without_becoming_current(service, market):
    key = key_of(market)
    first = service.post("calibrations", quick_calibration(key, threshold={"sse": 1e6}))
    poor = service.post("calibrations", quick_calibration(key, threshold={"sse": 1}, start=first["parameters"]))
    unwanted = service.post("calibrations", quick_calibration(key, make_current=False))
    assert [(fit["version"], fit["current"]) for fit in (first, poor, unwanted)] == [(1, True), (2, False), (3, False)]
    url = f"/v1/parameter-sets/{path_of(market)}/hazard_jump"
    assert service.client.get(url).json() == first
    assert service.client.get(url, params={"version": 2}).json() == poor


def test_a_market_without_a_key_is_fitted_and_not_stored(service):
    market = bodies.sample_market(index=None, series=None)
    fitted = service.post("calibrations", quick_calibration(market))
    assert "version" not in fitted
    assert fitted["parameters"]["jump_size"] == pytest.approx(bodies.HULL_WHITE["jump_size"], rel=0.02)


def test_a_bespoke_pool_takes_the_set_of_another_market(service):
    bespoke = widened(bodies.sample_market(index=None, series=None, tranche_quotes=[]))
    answer = service.post("prices", pricing(bespoke, from_market=bodies.SAMPLE))
    stored = service.client.get(f"/v1/parameter-sets/{path_of(bodies.SAMPLE)}/hazard_jump").json()
    assert answer["results"] == price_request(pricing(bespoke, parameters=stored["parameters"]))
    assert (answer["provenance"]["from_market"], answer["provenance"]["stale"]) == (path_of(bodies.SAMPLE), False)


def test_a_comparison_follows_the_stored_sets(service):
    market = own_market()
    market["tranche_quotes"] = [quote for quote in market["tranche_quotes"] if quote["maturity"] == "5Y"]
    request = {"market": key_of(market), "trades": [bodies.MEZZANINE]}
    service.post("calibrations", quick_calibration(market))
    assert [model["name"] for model in service.post("comparisons", request)["models"]] == ["hazard_jump"]

    service.client.put(f"/v1/markets/{path_of(market)}", json=widened(market))
    fitted = service.post("calibrations", quick_calibration(key_of(market), name="refitted"))
    answer = service.post("comparisons", request)
    assert [(model["name"], model["stale"]) for model in answer["models"]] == [
        ("hazard_jump", True),
        ("refitted", False),
    ]
    assert answer["models"][1]["fit"] == fitted["fit"]
    alone = service.post("prices", pricing(key_of(market), name="refitted"))
    assert answer["results"][0]["prices"]["refitted"] == alone["results"][0]


@pytest.mark.parametrize(
    ("route", "fields", "calculation"),
    [
        (
            "risk",
            {"measures": ["cs01"]},
            lambda market, model, trades: core.Risk(market, trades, model, measures=["cs01"]),
        ),
        (
            "loss-distributions",
            {"trades": None, "horizons": ["1Y", "2Y"], "confidence_levels": [0.9], "transitions": True},
            lambda market, model, _: core.LossDistributions(
                market, model, ["1Y", "2Y"], confidence_levels=[0.9], transitions=True
            ),
        ),
        ("quote-checks", {"trades": None, "model": None}, lambda market, *_: core.QuoteCheck(market)),
        ("implied-correlations", {"trades": None, "model": None}, lambda market, *_: ImpliedCorrelations(market)),
    ],
)
def test_a_worker_answers_as_the_library_does(service, route, fields, calculation):
    market = own_market(tranche_quotes=bodies.sample_market()["tranche_quotes"][:2])
    request = {name: value for name, value in (pricing(market, parameters=bodies.HULL_WHITE) | fields).items() if value}
    answer = service.job(service.submit(route, request), wait=True)["result"]
    model, trades = core.MODELS["hazard_jump"](**bodies.HULL_WHITE), trades_of([bodies.MEZZANINE])
    expected = calculation(core.Market(**market), model, trades).run().model_dump(mode="json", exclude_none=True)
    assert answer == expected | {"object": route, "cached": False, "provenance": answer["provenance"]}
    assert service.post(route, request) == answer | {"cached": True}


def test_every_model_is_listed_with_an_example_that_prices(service):
    models = service.client.get("/v1/models").json()["items"]
    assert [model["type"] for model in models] == list(core.MODELS)
    for model in models:
        request = pricing() | {"model": model["example"], "simulation": {"paths": 2000}}
        assert service.post("prices", request)["results"] == price_request(request | {"market": bodies.sample_market()})


def test_identical_requests_share_a_job_that_reports_progress_and_can_be_cancelled(service):
    request = bodies.endless_simulation()
    accepted = service.client.post("/v1/prices", json=request, headers={"Prefer": "wait=0.2"})
    job_id = accepted.json()["id"]
    assert (accepted.status_code, accepted.headers["Location"]) == (202, f"/v1/jobs/{job_id}")
    assert service.submit("prices", request) == job_id
    eventually(lambda: 0 < service.job(job_id)["progress"] < 1)
    assert job_id in [job["id"] for job in service.client.get("/v1/jobs?status=running").json()["items"]]

    assert service.client.post(f"/v1/jobs/{job_id}/cancel").json()["status"] == "cancelled"
    eventually(lambda: any(line.get("job_id") == job_id and "given up" in line["message"] for line in service.log()))
    assert service.job(job_id)["result"] is None
    assert service.client.get(f"/v1/jobs/{job_id}/result").status_code == 409


def test_events_follow_a_job_to_its_result(service):
    request = bodies.simulation(20_000)
    job_id = service.submit("prices", request)
    stream = service.client.get(f"/v1/jobs/{job_id}/events")
    events = [json.loads(line[6:]) for line in stream.text.splitlines() if line.startswith("data: ")]
    assert stream.headers["Content-Type"].startswith("text/event-stream")
    assert [event["progress"] for event in events] == sorted(event["progress"] for event in events)
    result = events[-1]["result"]
    assert result["results"] == price_request(request)
    assert {name: result["provenance"][name] for name in ("paths", "seed")} == request["simulation"]
    assert service.post("prices", request) == result | {"cached": True}
    assert service.client.post(f"/v1/jobs/{job_id}/cancel").json()["status"] == "succeeded"


def test_short_jobs_do_not_wait_behind_long_ones(service):
    long_jobs = [service.submit("prices", bodies.endless_simulation()) for _ in range(3)]
    try:
        eventually(lambda: [service.job(job)["status"] for job in long_jobs].count("running") == 2)
        assert service.job(service.submit("prices", bodies.simulation(500)), wait=True)["status"] == "succeeded"
        assert sorted(service.job(job)["status"] for job in long_jobs) == ["queued", "running", "running"]
    finally:
        for job in reversed(long_jobs):
            service.client.post(f"/v1/jobs/{job}/cancel")
