"""Spreadsheets in and CSV out, over HTTP."""

import csv
import datetime as dt
import io

import pytest
import redis

from app.service.context import Context
from app.service.imports import store_import
from app.settings import Settings
from app.store.keys import KeyFilter
from pricing_core import samples
from pricing_core.sheets.options import ImportOptions
from pricing_core.sheets.reader import Upload
from tests.desk.sheets import FILES
from tests.service.redis_server import RedisServer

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
    assert response.headers["content-type"].startswith("text/csv"), response.text
    row = next(csv.DictReader(io.StringIO(response.text)))
    assert (row["id"], row["provenance.stale"]) == ("'=cmd()", "false")
    assert float(row[field]) == service.post(route, body)["results"][0][field]


def test_a_fit_as_csv(client):
    url = "/v1/parameter-sets/itraxx-europe/6/2007-01-30/hazard_jump"
    rows = list(csv.DictReader(io.StringIO(client.get(url, headers={"Accept": "text/csv"}).text)))
    assert [float(row["model"]) for row in rows] == [
        quote["model"] for quote in client.get(url).json()["fit"]["quotes"]
    ]


def _send(client, route, file, **options):
    content = (FILES / file).read_bytes() if "\n" not in file else file
    response = client.post(f"/v1/{route}", params=options, content=content)
    assert response.status_code == 200, response.text
    return response.json()["markets"][0]


def test_the_preview_names_a_slip_and_each_quotes_date(client):
    found = _send(client, "imports/preview", "slip.csv")
    (slip,) = found["check"]["slips"]
    assert (slip["pointer"], slip["suggested"]) == ("/market/tranche_quotes/2", pytest.approx(111))
    assert {"quote-slip", "quote-arbitrage", "negative-bid"} <= set(found["warning_codes"])
    assert found["warnings"][found["warning_codes"].index("quote-slip")].startswith("5Y 6-12% (cell D13)")
    dates = {quote["what"]: quote["maturity_date"] for quote in found["resolved"]}
    assert (dates["3Y index"], dates["5Y 0-3%"]) == ("2027-12-20", "2029-12-20")


def test_a_correction_lists_what_it_would_lose_and_can_be_merged(client):
    url, document = "/v1/markets/itraxx-europe/42/2025-05-13", samples.load("itraxx-europe-s42-2025-03-28")
    before = document.model_dump(mode="json", exclude_none=True) | {"date": "2025-05-13"}
    client.put(url, json=before).raise_for_status()
    previewed = _send(client, "imports/preview", "one-correction.csv")
    assert [lost["what"] for lost in previewed["lost"]][:3] == [f"2029-12-20 {k}%" for k in ("0-3", "6-12", "12-100")]
    assert "import-drops-stored" in previewed["warning_codes"]
    merged = _send(client, "imports", "one-correction.csv", merge=True)
    (change,) = merged["changes"]
    assert (change["before"]["upfront_pct"], change["after"]["upfront_pct"], "lost" in merged) == (4.531, 7, False)
    quotes = before["tranche_quotes"]
    quotes[1] |= {"maturity": "5Y", "upfront_pct": 7}
    assert client.get(url).json().items() >= before.items()


def test_names_and_rates_merge_one_by_one(client):
    key = {"index": "sheet-merge", "series": 1, "date": "2026-02-18"}
    _send(client, "imports", f"Name,Recovery,3Y,5Y\nA,0.4,31,52\nB,0.3,44,75\nC,0.3,90,99\n\n{RATES}", **key)
    correction = "Name,5Y,Coupon\nA,60,\nB,20 pts,500\n\nTenor,Zero rate (%)\n7Y,5\n"
    market = _send(client, "imports", correction, merge=True, **key)["market"]
    assert market["pool"]["names"] == [
        {"name": "A", "recovery": 0.4, "spreads_bp": {"3Y": 31, "5Y": 60}},
        {"name": "B", "recovery": 0.3, "spreads_bp": {}, "upfronts_pct": {"5Y": 20}, "running_bp": 500},
        {"name": "C", "recovery": 0.3, "spreads_bp": {"3Y": 90, "5Y": 99}},
    ]
    assert market["discount"] == {"zero_rates": {"1Y": 0.04, "5Y": 0.045, "7Y": 0.05}}


def test_a_pasted_run_is_priced_without_being_stored(service):
    run = (FILES / "dealer-run.txt").read_text().replace("18-Feb", "19-Feb")
    found = _send(service.client, "imports/preview", run, rate=0.023)
    assert service.client.get("/v1/markets/itraxx-europe/44/2026-02-19").status_code == 404
    body = {"market": found["market"], "trades": [{"type": "index", "maturity": "5Y"}]}
    assert service.post("prices", body)["results"][0]["par_spread_bp"] == pytest.approx(53)


def test_a_refusal_holds_every_question(client):
    problem = client.post("/v1/imports/preview", content="Date,Tenor,Spread\n01/02/2026,5,23").json()
    assert [fault["pointer"] for fault in problem["errors"]] == ["/query/date_order", "/query/tenor_unit"]
    assert problem["questions"][1].items() >= {"cell": "B2", "choices": ["years", "months"]}.items()
    assert {"index", "rate"} <= problem["missing"].keys()


@pytest.mark.parametrize("form", ["csv", "xlsx"])
def test_a_downloaded_market_imports_as_the_same_version(client, form):
    url = f"/v1/markets/Sheet_{form}/45/2026-02-18"
    market = samples.load("cdx-na-hy-s45-2026-02-18").model_dump(mode="json", exclude_none=True, exclude={"index"})
    client.put(url, json=market).raise_for_status()
    sheet = client.get(f"{url}/sheet", params={"format": form})
    (found,) = client.post("/v1/imports", content=sheet.content).json()["markets"]
    assert (found["version"], found["changed"]) == (1, False)


def test_the_preview_finds_an_arbitrage_among_options(client):
    sheet = "Tenor,Quoted spread\n5Y,51\n\nExpiry,Strike,Vol\n1M,55,80%\n3M,55,20%\n"
    found = _send(client, "imports/preview", sheet, index="cdx-na-ig", series=45, date="2026-02-17", rate=0.035)
    assert [finding["kind"] for finding in found["check"]["option_arbitrages"]] == ["calendar"]
    assert found["warnings"][found["warning_codes"].index("quote-arbitrage")].startswith("The options (cell C")


def test_an_import_that_fills_redis_stores_nothing(tmp_path):
    days = (dt.date(2025, 1, 1) + dt.timedelta(days=k) for k in range(300))
    history = "Date,Tenor,Zero rate\n" + "\n".join(f"{day},{years}Y,3.5" for day in days for years in (1, 5))
    options = ImportOptions(index="full", series=1, pool_size=10, recovery=0.4, source="x" * 500)
    with RedisServer(tmp_path) as server:
        context = Context(Settings(redis_url=server.url))
        server.client.config_set("maxmemory", server.client.info("memory")["used_memory"] + 200_000)
        with pytest.raises(redis.RedisError, match="maxmemory"):
            store_import(context, [Upload("", history.encode())], options, author="test")
        assert context.store.markets.find(KeyFilter()) == []
