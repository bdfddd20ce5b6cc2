"""Today's routes over HTTP: the catalogue, fits on the spot, books, the GET forms, and CSV."""

import csv
import io
import json

import pytest

from app.service.samples import EXAMPLES
from app.sheets.templates import template
from tests.service.stack import WAIT

IG = {"index": "cdx-na-ig", "series": 45, "date": "2026-02-18"}
SCREEN = {
    "index": "CDX.NA.IG",
    "series": 45,
    "date": "2026-05-13",
    "discount": {"rate": 0.035},
    "index_quotes": [{"maturity": "5Y", "quoted_spread_bp": 48}],
    "tranche_quotes": [
        {"maturity": "5Y", "attach_pct": 0, "detach_pct": 3, "upfront_pct": 24.5},
        {"maturity": "5Y", "attach_pct": 3, "detach_pct": 7, "upfront_pct": 3.2},
    ],
}
FIT_NOW = {"type": "base_correlation", "calibrate": True}
EQUITY = {"type": "tranche", "maturity": "5Y", "attach_pct": 0, "detach_pct": 3, "running_bp": "standard"}
POSITION = EQUITY | {"id": "equity", "index": "CDX IG", "series": 45, "notional": 1e7}


def post(client, route, body, status=200, **headers):
    response = client.post(f"/v1/{route}", json=body, headers=WAIT | headers)
    assert response.status_code == status, response.text
    return (
        response.json()
        if "json" in response.headers["content-type"]
        else list(csv.DictReader(io.StringIO(response.text)))
    )


def pointers(problem):
    return [error["pointer"] for error in problem["errors"]]


def test_the_catalogue(client):
    assert len(client.get("/v1/indices").json()["items"]) == 9
    series = client.get("/v1/indices/CDX IG/45").json()
    assert (series["index"], series["size"], series["maturities"]["5Y"]) == ("cdx-na-ig", 125, "2030-12-20")
    assert "Did you mean 'cdx-na-ig'" in client.get("/v1/indices/cdx-na-igg/45").json()["detail"]


def test_one_call_from_a_screen_to_a_price_stores_nothing(client):
    answer = post(client, "prices", {"market": SCREEN, "model": FIT_NOW, "trades": [EQUITY]})
    (result,) = answer["results"]
    assert (result["maturity_date"], result["upfront_pct"]) == ("2030-12-20", pytest.approx(24.5, abs=1e-6))
    assert "warnings" not in answer
    assert answer["assumed"]
    assert answer["fit"]["converged"]
    assert client.get("/v1/markets/cdx-na-ig/45/2026-05-13").status_code == 404

    given = {"type": "base_correlation", "parameters": answer["fitted_parameters"]}
    assert post(client, "prices", {"market": SCREEN, "model": given, "trades": [EQUITY]})["results"] == [result]


def test_a_fit_on_the_spot_is_cached_for_other_trades_and_holds_its_parameters(client):
    model = {"type": "hazard_jump", "calibrate": True, "parameters": {"jump_growth": 1.25}}
    body = {"market": SCREEN, "model": model, "trades": [EQUITY]}
    assert client.post("/v1/prices", json=body).status_code == 202
    first = post(client, "prices", body)
    assert first["fitted_parameters"]["jump_growth"] == 1.25
    at_once = client.post("/v1/prices", json=body | {"trades": [EQUITY | {"detach_pct": 4}]})
    assert (at_once.status_code, at_once.json()["cached"], at_once.json()["fit"]) == (200, False, first["fit"])


@pytest.mark.parametrize(
    ("change", "pointer"),
    [
        ({"trades": [EQUITY | {"maturity": "2020-06-20"}]}, "/trades/0/maturity"),
        ({"model": FIT_NOW | {"maturities": ["7Y"]}}, "/model/maturities/0"),
        ({"model": FIT_NOW | {"parameters": {"colour": 1}}}, "/model/parameters/colour"),
        ({"model": FIT_NOW | {"version": 1}}, "/model"),
    ],
)
def test_bad_input_is_refused_before_any_fit(client, change, pointer):
    body = {"market": SCREEN, "model": FIT_NOW, "trades": [EQUITY]} | change
    assert pointers(post(client, "prices", body, 422, Prefer="respond-async")) == [pointer]


def test_a_request_in_other_bytes_is_the_same_request(client):
    body = {"market": IG, "model": FIT_NOW, "trades": [EQUITY | {"notional": 7e6}]}
    first = post(client, "prices", body)
    again = client.post("/v1/prices", content=json.dumps(body, indent=3, sort_keys=True).replace("7000000.0", "7e6"))
    assert again.json() == first | {"cached": True}
    assert post(client, "prices", body | {"trades": [EQUITY | {"notional": 8e6}]})["results"] != first["results"]


def test_a_stored_set_warns_of_its_fit_and_of_a_changed_market(client):
    key = {"index": "warned", "series": 1, "date": "2026-01-15"}
    market = (
        SCREEN | key | {"pool": {"size": 125, "recovery": 0.4}, "index_quotes": [{"maturity": "5Y", "spread_bp": 48}]}
    )
    market["tranche_quotes"] = [quote | {"running_bp": 100} for quote in SCREEN["tranche_quotes"]]
    stored = post(client, "calibrations", {"market": market, "model": {"type": "gaussian_copula"}})
    assert stored["recipe"] == {"objective": "equity_first"}
    body = {"market": key, "model": {"type": "gaussian_copula"}, "trades": [EQUITY]}
    assert post(client, "prices", body)["warning_codes"] == ["poor-fit"]
    client.put("/v1/markets/warned/1/2026-01-15", json=market | {"discount": {"rate": 0.03}})
    assert post(client, "prices", body)["warning_codes"] == ["poor-fit", "stale-fit"]

    client.put("/v1/markets/warned/1/2026-05-13", json=market | {"date": "2026-05-13", "tranche_quotes": []})
    later = {"market": key | {"date": "latest"}, "trades": [{"type": "index", "maturity": "5Y"}]}
    assert post(client, "prices", later)["warning_codes"] == ["rolling-tenor"]


def test_an_oversized_answer_is_refused_and_totals_are_offered(client):
    scenarios = [{"name": str(shift), "spread_shift_bp": shift / 100} for shift in range(1000)]
    body = {
        "market": IG,
        "trades": [{"type": "index", "maturity": "5Y"}] * 5000,
        "measures": [],
        "scenarios": scenarios,
    }
    assert pointers(post(client, "risk", body, 422)) == ["/totals_only"]
    totals = post(client, "risk", body | {"scenarios": scenarios[:3], "totals_only": True})
    assert (totals["results"], len(totals["totals"]["scenarios"])) == ([], 3)


def test_a_books_life(client):
    first = client.put("/v1/books/life", json={"trades": [POSITION]})
    (trade,) = first.json()["trades"]
    assert (first.status_code, trade["maturity"], trade["running_bp"]) == (201, "2030-12-20", 100)
    assert client.put("/v1/books/life", json=client.get("/v1/books/life").json()).json()["version"] == 1

    valued = post(client, "valuations", {"book": "life", "date": "latest"})
    assert valued["results"][0]["upfront_pct"] == pytest.approx(28.751, abs=1e-6)  # the sample's quote
    assert (valued["provenance"]["book_version"], valued["date"]) == (1, "2026-02-18")
    inline = post(client, "valuations", {"book": {"trades": [POSITION]}, "date": "2026-02-18"})
    assert inline["totals"] == valued["totals"]

    assert client.put("/v1/books/life", json={"trades": [POSITION | {"notional": 2e7}]}).json()["version"] == 2
    for body, factor in (({}, 2), ({"book_version": 1}, 1)):
        again = post(client, "valuations", {"book": "life", "date": "latest", **body})
        assert again["totals"][0]["pv"] == pytest.approx(factor * valued["totals"][0]["pv"])

    assert client.delete("/v1/books/life").status_code == 204
    assert "life" not in [book["name"] for book in client.get("/v1/books").json()["items"]]
    assert pointers(post(client, "valuations", {"book": "life", "date": "latest"}, 404)) == ["/book"]
    assert client.post("/v1/books/life/restore").json()["version_in_use"] == 2


def test_a_book_loads_from_a_sheet_and_from_its_own_csv(client):
    assert client.put("/v1/books/sheet", content=template("book.csv")[0]).status_code == 201
    statuses = {row["status"] for row in post(client, "valuations", {"book": "sheet", "date": "latest"})["results"]}
    assert statuses == {"live"}
    for name in ("sheet", "sample"):
        sheet = client.get(f"/v1/books/{name}", headers={"Accept": "text/csv"}).content
        copy = client.put("/v1/books/copy", content=sheet)
        assert copy.json().get("trades") == client.get(f"/v1/books/{name}").json()["trades"], copy.text

    bad = client.put(
        "/v1/books/sheet", content=b"Id,Index,Series,Tranche,Maturity,Side,Notional\na,CDX IG,45,3-7,5W,buy,1m"
    )
    assert (bad.status_code, "row 2" in bad.json()["detail"]) == (422, True), bad.text
    assert client.get("/v1/books/sheet").json()["version"] == 1


def test_a_book_uses_each_markets_stored_set_or_else_fits_one(client):
    body = {"book": {"trades": [POSITION]}, "from": "2026-02-12", "to": "2026-02-13"}
    before = post(client, "pnl", body)
    post(client, "calibrations", {"market": IG | {"date": "2026-02-13"}, "model": {"type": "base_correlation"}})
    after = post(client, "pnl", body)
    assert [fit["on_the_spot"] for fit in before["fits"] + after["fits"]] == [True, True, True, False]
    assert [used.get("parameter_set_version") for used in after["provenance"]["markets"]] == [None, 1]
    assert after["totals"][0]["total"] == pytest.approx(before["totals"][0]["total"], abs=0.1)
    assert pointers(post(client, "pnl", body | {"from": "2020-01-02"}, 404)) == ["/from"]
    misspelt = {"model": FIT_NOW | {"parameters": {"stochastic": True}}}
    assert pointers(post(client, "pnl", body | misspelt, 422)) == ["/model/parameters/stochastic"]


def test_a_key_for_one_book_reaches_no_other(start_service):
    keys = "desk:write:0123456789abcdef0123456789abcdef,guest:read=mine:fedcba9876543210fedcba9876543210"
    client = start_service("serve", api_keys=keys).client
    desk, guest = ({"Authorization": f"Bearer {key.rpartition(':')[2]}"} for key in keys.split(","))
    client.put("/v1/markets/cdx-na-ig/45/2026-05-13", json=SCREEN, headers=desk)
    for name, status in (("mine", 200), ("theirs", 403)):
        client.put(f"/v1/books/{name}", json={"trades": [POSITION]}, headers=desk)
        post(client, "valuations", {"book": name, "date": "latest"}, **desk)
        post(client, "valuations", {"book": name, "date": "latest"}, status, **guest)
        assert client.get(f"/v1/books/{name}", headers=guest).status_code == status
    assert [book["name"] for book in client.get("/v1/books", headers=guest).json()["items"]] == ["mine"]


@pytest.mark.parametrize("route", EXAMPLES)
def test_every_answer_comes_as_csv(client, route):
    rows = post(client, route, EXAMPLES[route], Accept="text/csv")
    assert rows
    assert [cell for row in rows for cell in row.values() if cell.startswith(("{", "["))] == []


def test_the_tidy_csv_has_the_terms_first_and_a_sets_csv_its_parameters(client):
    answer = post(client, "risk", EXAMPLES["risk"])
    rows = post(client, "risk", EXAMPLES["risk"], Accept="text/csv;layout=tidy")
    assert list(rows[0])[:6] == ["scope", "id", "type", "maturity", "attach_pct", "detach_pct"]
    assert float(next(row["value"] for row in rows if row["measure"] == "delta")) == answer["results"][0]["delta"]
    path = "/v1/parameter-sets/itraxx-europe/6/2007-01-30/hazard_jump"
    row = next(csv.DictReader(io.StringIO(client.get(path, headers={"Accept": "text/csv"}).text)))
    assert float(row["parameters.jump_size"]) == client.get(path).json()["parameters"]["jump_size"]


def test_a_spreadsheet_prices_by_get(client):
    query = IG | {"attach_pct": 3, "detach_pct": 7, "running_bp": "standard", "notional": "10m"}
    assert float(client.get("/v1/prices", params=query | {"field": "upfront_pct"}).text) == pytest.approx(5.076)
    posted = post(client, "risk", EXAMPLES["risk"])["results"][0]
    assert float(client.get("/v1/risk", params=query | {"field": "cs01"}).text) == pytest.approx(posted["cs01"])
    assert client.get("/v1/prices", params=query | {"format": "csv"}).text.startswith("id,")

    doubtful = query | {"maturity": "10Y", "field": "upfront_pct"}
    number, _, doubt = client.get("/v1/prices", params=doubtful).text.partition(" (warning: ")
    assert "extrapolated" in doubt
    assert client.get("/v1/prices", params=doubtful | {"accept_warnings": True}).text == number
    for name, value in (("field", "upfont_pct"), ("detach_pct", 2), ("notional", "ten"), ("strike", 1)):
        assert pointers(client.get("/v1/prices", params=query | {name: value}).json()) == [f"/query/{name}"]
