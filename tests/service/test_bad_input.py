"""Bad input gets a 4xx problem that points to its cause, before anything is queued or stored."""

import json

import pytest

from app.service.requests import MAX_TRADES
from tests.service.bodies import HULL_WHITE, MEZZANINE, SAMPLE, own_market, path_of, pricing, sample_market, simulation


def with_value(document, pointer, value):
    *parents, last = (int(part) if part.isdigit() else part for part in pointer.split("/")[1:])
    place = document
    for part in parents:
        place = place[part]
    place[last] = value
    return document


@pytest.fixture
def refused(client):
    """Sends a body, checks that it is refused in the usual form with nothing queued, and returns the problem."""

    def send(body, status=422, route="/v1/prices", method="POST"):
        jobs = client.get("/v1/jobs").json()["total"]
        response = client.request(method, route, content=json.dumps(body) if isinstance(body, dict | list) else body)
        assert response.status_code == status, response.text
        assert response.headers["Content-Type"] == "application/problem+json"
        assert client.get("/v1/jobs").json()["total"] == jobs
        problem = response.json()
        assert problem["status"] == status
        return problem

    return send


@pytest.mark.parametrize(
    ("pointer", "value", "words"),
    [
        ("/trades/0/detach_pct", 2, "above attach_pct"),
        ("/trades/0/attach_pct", float("nan"), "finite"),
        ("/trades/0/notional", float("inf"), "finite"),
        ("/trades/0/notional", True, "number"),
        ("/trades/0/maturity", "2001-01-01", "market date"),
        ("/trades/0/maturity", "90Y", "40 years"),
        ("/trades/0/maturity", "soon", "tenor"),
        ("/trades/0/runing_bp", 500, "Did you mean 'running_bp'?"),
        ("/trades/0/tranche", 1, "unknown field"),
        ("/trades/0/type", "tranch", "Did you mean 'tranche'?"),
        ("/trades/0", 7, "JSON object"),
        ("/trades", [], "at least 1"),
        ("/trades", [MEZZANINE] * (MAX_TRADES + 1), "limit is 20,000"),
        ("/market/index_quotes/1/spread_bp", -23, "greater than or equal to 0"),
        ("/market/discount/rates", 0.05, "Did you mean 'rate'?"),
        ("/market/inline", 1, "unknown field"),
        ("/market/pool/names", [{"name": "A", "recovery": 0.4}] * 5001, "at most 5000"),
        ("/market", "itraxx", "JSON object"),
        ("/model/type", "hazard_jumps", "Did you mean 'hazard_jump'?"),
        ("/model/parameters/jump_intensity", -1, "greater than"),
        ("/model/parameters/jump_sise", 0.002, "Did you mean 'jump_size'?"),
        ("/simulation/paths", 10**9, "less than or equal"),
        ("/trade", [], "Did you mean 'trades'?"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_field_is_named(refused, pointer, value, words):
    request = pricing(sample_market(), parameters=HULL_WHITE) | {"simulation": {}}
    (error,) = refused(with_value(request, pointer, value))["errors"]
    assert error["pointer"] == pointer
    assert words in error["message"]


@pytest.mark.parametrize(
    ("body", "status", "words"),
    [
        (b"", 400, "needs a JSON body"),
        (b'{"market": {', 400, "line 1, column 13"),
        (b'{"market": "\xff"}', 400, "UTF-8"),
        (b'{"market": ' + b"9" * 5000 + b"}", 400, "too many digits"),
        (b"null", 422, "JSON object"),
        (b'{"trades": [{"notional": 1, "notional": 2}]}', 422, "/trades/0/notional|given twice"),
        (b'{"trades": [{"id": "\\ud800"}]}', 422, "surrogate"),
        (b"[" * 17 + b"]" * 17, 422, "nested more than 16"),
        (b"[" * 100_000, 422, "nested more than 16"),
        (b"[" + b"[]," * 300_000 + b"1]", 422, "more than 400,000 values"),
        (b" " * (8 * 2**20 + 1), 413, "8 MB"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_an_unreadable_body_is_refused(refused, body, status, words):
    problem = json.dumps(refused(body, status))
    assert all(part in problem for part in words.split("|"))


def test_a_chunked_body_is_capped_too(refused):
    assert "8 MB" in refused((b" " * 2**20 for _ in range(9)), 413)["detail"]


def test_the_product_of_paths_and_names_is_capped(refused):
    request = simulation(25_000_000)
    request["market"]["pool"]["size"] = 5000
    for firm in request["model"]["parameters"]["firms"]:
        firm["count"] = 1000
    assert refused(request)["type"].endswith("over-limit")


@pytest.mark.parametrize(
    ("changes", "pointer"),
    [
        ({"market": sample_market(index="never-stored", tranche_quotes=[])}, "/market/tranche_quotes"),
        ({"market": sample_market(index="never-stored", index_quotes=[])}, "/market/index_quotes"),
        ({"model": {"type": "hazard_jump", "parameters": {"jump_size": -1}}}, "/model/parameters/jump_size"),
        ({"model": {"type": "hazard_jump", "name": "structural_jump"}}, "/model/name"),
        ({"start": HULL_WHITE | {"jump_size": "big"}}, "/start/jump_size"),
        ({"objective": "best"}, "/objective"),
    ],
)
def test_a_hopeless_calibration_is_not_queued(refused, client, changes, pointer):
    problem = refused({"market": SAMPLE, "model": {"type": "hazard_jump"}} | changes, route="/v1/calibrations")
    assert problem["errors"][0]["pointer"] == pointer
    assert client.get("/v1/markets?index=never-stored").json()["total"] == 0


@pytest.mark.parametrize(
    ("pointer", "value"),
    [("/series", 7), ("/pool/recovery", 40), ("/index_quotes/0/maturity", "1999-01-01")],
)
def test_a_bad_market_leaves_the_stored_one_alone(refused, client, pointer, value):
    market = own_market()
    url = f"/v1/markets/{path_of(market)}"
    stored = client.put(url, json=market).json()
    assert refused(with_value(market, pointer, value), route=url, method="PUT")["errors"][0]["pointer"] == pointer
    assert client.get(url).json() == stored


@pytest.mark.parametrize(
    ("route", "status", "words"),
    [
        (f"/v1/markets/{path_of(SAMPLE)}?verison=1", 422, "Did you mean 'version'?"),
        ("/v1/markets/itraxx-europe/six/latest", 422, "/path/series"),
        ("/v1/markets/itraxx-europe/6/2007-02-30", 422, "/path/date"),
        ("/v1/markets/itraxx-europe/6/2007-01-31", 404, "latest date of this series is 2007-02-22"),
        ("/v1/markets?limit=0", 422, "/query/limit"),
        ("/v1/jobs/0123", 404, "no job"),
        ("/v1/nothing", 404, "no such route"),
        ("/v1/calibrations", 405, "Method Not Allowed"),
    ],
)
def test_a_bad_url_is_explained(refused, route, status, words):
    assert words in refused(None, status, route, "GET")["detail"]
