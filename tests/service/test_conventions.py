"""Today's conventions over HTTP, against QuantLib's ISDA engine. Each case's `about` says what it shows."""

import json

import pytest

from tests.support.cases import DATA, assert_expected

CASES = sorted((DATA / "conventions").glob("*.json"))
SETTLEMENTS = json.loads((DATA / "settlement_dates.json").read_text())["trades"]


def priced(client, request):
    answer = client.post("/v1/prices", json=request, headers={"Prefer": "wait=60"})
    assert answer.status_code == 200, answer.text
    return answer.json()


@pytest.mark.parametrize("path", CASES, ids=lambda path: path.stem)
def test_reference_case(client, path):
    case = json.loads(path.read_text())
    assert_expected(case, priced(client, case["request"])["results"])


@pytest.mark.parametrize("case", SETTLEMENTS, ids=lambda case: case["why"])
def test_settlement_and_accrued_premium_on_each_calendar(client, case):
    trade = {"type": "cds", "maturity": case["maturity"], "quoted_spread_bp": 800, "running_bp": 500, "recovery": 0.4}
    for centres, expected in case["by_calendar"].items():
        calendar = [] if centres == "weekends_only" else centres.split("+")
        market = {"date": case["trade_date"], "discount": {"rate": 0.03}, "calendar": calendar}
        (result,) = priced(client, {"market": market, "trades": [trade | {"notional": 1e7}]})["results"]
        assert result["settlement_date"] == expected["settlement_date"], centres
        assert result["accrued"] == pytest.approx(expected["accrued"], abs=0.01), centres
        assert result["cash_settlement"] == pytest.approx(expected["cash_settlement"], abs=1), centres


def test_a_screens_quote_is_enough_and_the_answer_says_what_was_assumed(client):
    market = {"index": "CDX HY", "series": 45, "date": "2026-05-13", "discount": {"rate": 0.037}}
    quotes = [{"maturity": "5Y", "price_pct": 107.75}]
    trades = [{"type": "index", "maturity": "5Y", "running_bp": "standard"}]
    answer = priced(client, {"market": market | {"index_quotes": quotes}, "trades": trades})
    assert answer["results"][0]["price_pct"] == pytest.approx(107.75)
    assert "warnings" not in answer
    for fact in ("USD", "100 equal names", "30%", "500 bp", "2030-12-20"):
        assert fact in " ".join(answer["assumed"])
