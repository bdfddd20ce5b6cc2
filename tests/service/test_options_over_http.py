"""Options through the service."""

import pytest

from tests.support.cases import assert_expected
from tests.support.options import OURS, SMILES, THEIRS, flat_market, option, option_case, quotes_of

WAIT = {"Prefer": "wait=60"}


def body(trade, **market):
    parts = flat_market(**market), trade
    market, trade = (part.model_dump(mode="json", exclude_none=True) for part in parts)
    return {"market": market, "trades": [trade]}


@pytest.mark.parametrize("name", OURS + THEIRS)
def test_reference_case(client, name):
    case = option_case(name)
    answer = client.post("/v1/prices", json=case["request"], headers=WAIT)
    assert answer.status_code == 200, answer.text
    assert_expected(case, answer.json()["results"])


def test_the_surface_prices_an_option_and_warns_beyond_its_edge(client):
    request = body(option(strike_bp=120), option_quotes=quotes_of(SMILES))
    (result,) = client.post("/v1/prices", json=request, headers=WAIT).json()["results"]
    assert (result["implied_volatility"], result["warning_codes"]) == (pytest.approx(0.63), ["beyond-option-quotes"])


@pytest.mark.parametrize(
    ("terms", "field"),
    [
        ({"price_bp": 5000}, "price_bp"),
        ({}, "volatility"),
        ({"running_bp": "usual"}, "running_bp"),
        ({"running_bp": -1}, "running_bp"),
    ],
)
def test_a_bad_option_is_refused_at_its_field(client, terms, field):
    request = body(option())
    request["trades"][0] |= terms
    answer = client.post("/v1/prices", json=request, headers=WAIT)
    assert answer.status_code == 422
    assert [error["pointer"] for error in answer.json()["errors"]] == [f"/trades/0/{field}"]
