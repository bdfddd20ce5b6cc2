"""A market's option quotes: the surface that they make, and the arbitrage that they may hold."""

import math

import pytest

from pricing_core import Market, MarketState, PricingError, price
from pricing_core.market.option_arbitrage import option_arbitrages
from tests.support.cases import outside
from tests.support.options import FAR, NEAR, PAYER, RECEIVER, SMILES, flat_market, option, option_case, quotes_of

QUOTED = flat_market(option_quotes=quotes_of(SMILES))


def one(market, **terms):
    return price(market, [option(**terms)]).results[0]


def premiums(right):
    trades = [option(right=right, **quote) for quote in quotes_of(SMILES)]
    return [
        {"expiry": trade.expiry, "strike_bp": trade.strike_bp, "right": right, "price_bp": result.price_bp}
        for trade, result in zip(trades, price(flat_market(), trades).results, strict=True)
    ]


def findings(quotes):
    return [(each.kind, each.quotes) for each in option_arbitrages(MarketState(flat_market(option_quotes=quotes)))]


def with_quote(quotes, position, **fields):
    return [quote | fields if k == position else quote for k, quote in enumerate(quotes)]


@pytest.mark.parametrize("form", ["volatilities", "payers", "receivers", "both"])
def test_the_surface_gives_its_quotes_back(form):
    payers, receivers = premiums(PAYER), premiums(RECEIVER)
    quotes = {"volatilities": quotes_of(SMILES), "payers": payers, "receivers": receivers, "both": payers + receivers}
    market = flat_market(option_quotes=quotes[form])
    for quote in quotes_of(SMILES):
        result = one(market, expiry=quote["expiry"], strike_bp=quote["strike_bp"])
        assert (result.implied_volatility, result.warnings) == (pytest.approx(quote["volatility"], abs=1e-8), None)
    assert findings(quotes[form]) == []


def test_it_is_linear_in_strike():
    assert one(QUOTED, strike_bp=60).implied_volatility == pytest.approx(0.42 + 0.10 / 3)


def test_total_variance_is_linear_between_expiries_at_equal_moneyness():
    market = flat_market(option_quotes=quotes_of({NEAR: {40: 0.4, 90: 0.4}, FAR: {40: 0.5, 90: 0.5}}))
    variance = 0.4**2 * 97 + (0.5**2 * 244 - 0.4**2 * 97) * (153 - 97) / (244 - 97)
    result = one(market, expiry="2027-03-17")
    assert (result.implied_volatility, result.warnings) == (pytest.approx(math.sqrt(variance / 153)), None)

    def at_the_money(expiry):
        return one(QUOTED, expiry=expiry, strike_price_pct=one(QUOTED, expiry=expiry).forward_price_pct)

    near, middle, far = (at_the_money(expiry).implied_volatility ** 2 for expiry in (NEAR, "2027-03-17", FAR))
    assert 153 * middle == pytest.approx(97 * near + (244 * far - 97 * near) * 56 / 147)


def test_a_price_from_the_surface_depends_on_neither_the_method_nor_the_kind_of_strike():
    plain = one(QUOTED, strike_bp=63)
    for terms in ({"method": "black_spread"}, {"method": "black_price"}, {}):
        other = one(QUOTED, strike_price_pct=plain.strike_price_pct, **terms)
        assert other.price_bp == pytest.approx(plain.price_bp, rel=1e-8)


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"strike_bp": 120}, "strike"),
        ({"strike_bp": 30}, "strike"),
        ({"expiry": "1M"}, "before the first"),
        ({"expiry": "1Y"}, "after the last"),
        ({"maturity": "3Y"}, "maturity"),
    ],
)
def test_it_warns_beyond_its_edges(terms, words):
    result = one(QUOTED, **terms)
    assert result.warning_codes == ("beyond-option-quotes",)
    assert words in result.warnings[0]
    assert 0.37 - 1e-12 <= result.implied_volatility <= 0.63 + 1e-12


def test_a_premium_below_its_intrinsic_value_is_left_out_and_found():
    quotes = with_quote(premiums(PAYER), 0, price_bp=30)
    result = one(flat_market(option_quotes=quotes), strike_bp=55)
    assert (result.implied_volatility, result.warning_codes) == (pytest.approx(0.42), ("option-quote-left-out",))
    assert ("bounds", (0,)) in findings(quotes)


def test_quotes_in_percent_warn():
    quotes = [quote | {"volatility": 100 * quote["volatility"]} for quote in quotes_of(SMILES)]
    assert one(flat_market(option_quotes=quotes)).warning_codes == ("option-quote-unit",)


def test_an_expired_quote_is_refused_at_its_field():
    with pytest.raises(PricingError) as refusal:
        one(flat_market(option_quotes=with_quote(quotes_of(SMILES), 3, expiry="2026-09-16")))
    assert refusal.value.pointer == "/market/option_quotes/3/expiry"


def test_a_butterfly_is_found_with_its_size_unless_it_lies_within_the_widths():
    quotes = with_quote(quotes_of(SMILES), 2, volatility=0.7)
    market = flat_market(option_quotes=quotes)
    (found,) = option_arbitrages(MarketState(market))
    low, middle, high = (one(market, strike_bp=strike) for strike in (55, 70, 90))
    share = (middle.strike_price_pct - low.strike_price_pct) / (high.strike_price_pct - low.strike_price_pct)
    assert (found.kind, found.quotes) == ("butterfly", (1, 2, 3))
    assert found.size_bp == pytest.approx(middle.price_bp - (1 - share) * low.price_bp - share * high.price_bp)
    assert findings([quote | {"bid_ask": 0.05} for quote in quotes]) == []


def test_a_payer_that_gains_with_its_strike_is_found():
    assert ("vertical", (2, 3)) in findings(with_quote(premiums(PAYER), 3, price_bp=14))


def test_total_variance_that_falls_is_found():
    assert findings(quotes_of({NEAR: {60: 0.6}, FAR: {60: 0.35}})) == [("calendar", (0, 1))]
    assert findings(quotes_of({NEAR: {60: 0.6}, FAR: {60: 0.39}})) == []
    found = findings(quotes_of({NEAR: SMILES[NEAR], FAR: dict.fromkeys(SMILES[FAR], 0.2)}))
    assert sorted((kind, quotes[1]) for kind, quotes in found) == [("calendar", k) for k in (4, 5, 6, 7)]


@pytest.mark.parametrize(
    ("name", "fields"),
    [
        ("cdx-na-ig-s36-2021-04-22", {}),
        ("cdx-na-hy-s36-2021-04-22", {"strike": "strike_price_pct", "method": "black_price"}),
    ],
)
def test_markits_surfaces_price_the_cases_and_have_no_calendar_arbitrage(name, fields):
    case = option_case(name)
    quotes = quotes_of(outside("option_volatilities.json")[name]["volatilities"], **fields)
    market = Market.model_validate(case["request"]["market"] | {"option_quotes": quotes})
    trades = [option(**trade | {"volatility": None}) for trade in case["request"]["trades"]]
    for result in price(market, trades).results:
        expected = case["expect"][result.id]["price_bp"]
        assert result.price_bp == pytest.approx(expected["value"], abs=expected["within"])
    assert [each for each in option_arbitrages(MarketState(market)) if each.kind == "calendar"] == []
