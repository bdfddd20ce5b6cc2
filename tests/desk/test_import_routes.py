"""Spreadsheets in and CSV out, over HTTP."""

import csv
import io

import pytest

QUOTES = "Tenor;Tranche;Upfront;Spread;Running\n5Y;Index;;23;\n5Y;0-3;10,25;;500\n5Y;3-6;;42;\n"
RATES = "Tenor,Zero rate (%)\n1Y,4\n5Y,4.5\n"
FACTS = {"series": 1, "date": "2007-01-30", "pool_size": 125, "recovery": 0.4}
SAMPLE = {"index": "itraxx-europe", "series": 6, "date": "2007-01-30"}


def test_a_preview_stores_nothing_and_a_second_import_changes_nothing(client):
    query, url = FACTS | {"index": "sheet-raw", "rate": 0.05}, "/v1/markets/sheet-raw/1/2007-01-30"
    as_curl_sends = {
        "content": QUOTES.encode("utf-16"),
        "headers": {"Content-Type": "application/x-www-form-urlencoded"},
    }
    (previewed,) = client.post("/v1/imports/preview", params=query, **as_curl_sends).json()["markets"]
    assert client.get(url).status_code == 404
    reports = [client.post("/v1/imports", params=query, **as_curl_sends).json()["markets"][0] for _ in range(2)]
    assert [(report["version"], report["changed"]) for report in reports] == [(1, True), (1, False)]
    stored = client.get(url).json()
    assert stored.items() >= previewed["market"].items()
    assert stored["tranche_quotes"][0]["upfront_pct"] == 10.25


def test_files_make_one_market_and_later_ones_replace_only_their_part(client):
    key = {"index": "sheet-parts", "series": 1, "date": "2007-01-30"}
    files = [("file", ("quotes.csv", QUOTES)), ("file", ("rates.csv", RATES))]
    first = client.post("/v1/imports", params=FACTS | key, files=files).json()["markets"][0]["market"]
    second = client.post("/v1/imports", params=key, content=RATES.replace("4.5", "4.6")).json()["markets"][0]
    assert second["market"] == first | {"discount": {"zero_rates": {"1Y": 0.04, "5Y": 0.046}}}
    assert client.post("/v1/imports", params=key | {"replace": True}, content=RATES).status_code == 422

    next_day = key | {"date": "2007-01-31", "copy_from": "2007-01-30"}
    third = client.post("/v1/imports", params=next_day, content="Tenor,Spread\n5Y,24").json()["markets"][0]["market"]
    assert (third["discount"], third["pool"]) == (second["market"]["discount"], first["pool"])
    assert third["tranche_quotes"] == []


def test_one_bad_date_stores_none(client):
    history = "Date,Tenor,Spread\n2007-01-29,5Y,23\n2007-01-30,5Y,2e9"
    response = client.post("/v1/imports", params=FACTS | {"index": "sheet-bad", "rate": 0}, content=history)
    assert (response.status_code, response.json()["cell"]) == (422, "C3")
    assert client.get("/v1/markets", params={"index": "sheet-bad"}).json()["total"] == 0


def test_a_refusal_points_to_the_option_that_settles_it(client):
    problem = client.post("/v1/imports", files={"file": ("run.csv", "Date,Tenor,Spread\n01/02/2007,5Y,23")}).json()
    assert (problem["sheet"], problem["cell"], problem["choices"]) == ("run.csv", "A2", ["day_first", "month_first"])
    assert problem["errors"][0]["pointer"] == "/query/date_order"
    missing = client.post("/v1/imports", params=FACTS, content=QUOTES).json()["errors"]
    assert [fault["pointer"] for fault in missing] == ["/query/index", "/query/rate"]


@pytest.mark.parametrize(
    "sent",
    [
        {"content": b""},
        {"content": b"x", "headers": {"Content-Type": "multipart/form-data"}},
        {"content": b"x", "headers": {"Content-Type": "multipart/form-data; boundary=b"}},
        {"files": {"file": ("q.csv", QUOTES)}, "data": {"index": "x"}},
        {"content": QUOTES, "params": {"recovery": 40}},
        {"content": QUOTES, "params": {"rate": "nan"}},
        {"content": b"\xe9" + QUOTES.encode(), "params": {"encoding": "hex"}},
    ],
)
def test_bad_uploads_are_refused(client, sent):
    assert client.post("/v1/imports/preview", **sent).status_code in (400, 422)


@pytest.mark.parametrize(("route", "field"), [("prices", "upfront_pct"), ("risk", "cs01")])
def test_csv_answers_hold_the_same_numbers_as_json(service, route, field):
    trade = {"id": "=cmd()", "type": "tranche", "maturity": "5Y", "attach_pct": 3, "detach_pct": 6, "running_bp": 100}
    body = {"market": SAMPLE, "model": {"type": "hazard_jump"}, "trades": [trade]}
    response = service.client.post(f"/v1/{route}", json=body, headers={"Accept": "text/csv", "Prefer": "wait=240"})
    assert response.headers["content-type"].startswith("text/csv")
    row = next(csv.DictReader(io.StringIO(response.text)))
    assert (row["id"], row["provenance.stale"]) == ("'=cmd()", "false")
    assert float(row[field]) == service.post(route, body)["results"][0][field]


def test_a_fit_as_csv(client):
    url = "/v1/parameter-sets/itraxx-europe/6/2007-01-30/hazard_jump"
    rows = list(csv.DictReader(io.StringIO(client.get(url, headers={"Accept": "text/csv"}).text)))
    assert [float(row["model"]) for row in rows] == [
        quote["model"] for quote in client.get(url).json()["fit"]["quotes"]
    ]
