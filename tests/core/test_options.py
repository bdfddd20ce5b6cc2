"""Options on indices and names, against reference prices, other systems, parity and a direct integration."""

import datetime as dt
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError
from scipy.integrate import quad
from scipy.optimize import brentq

from pricing_core import Cds, CdsOption, Index, Market, MarketState, PricingError, price, samples
from pricing_core.market import option_models
from pricing_core.market.legs import name_legs
from pricing_core.market.moves import DefaultMove, SpreadMove, TimeMove, VolatilityMove
from pricing_core.products.book import Book
from pricing_core.run import Run
from tests.support.cases import assert_expected, price_request, trades_of
from tests.support.markets import changed, every_form
from tests.support.options import MATURITY, NEAR, OURS, PAYER, RECEIVER, THEIRS, flat_market, option, option_case

METHODS = ["pedersen", "black_spread", "black_price"]
HIGH_YIELD = "cdx-na-hy-s45-2026-02-18"


def one(market, trade):
    return price(market, [trade]).results[0]


def pv_after(market, trades, *moves):
    """The value after some moves, with what they have paid."""
    book, paid = Book(MarketState.of(market), trades), 0.0
    for move in moves:
        book, cash = book.after(move, move.apply(book.market))
        paid = paid + cash
    return book.value(None, Run()).pv[0] + paid


@pytest.mark.parametrize("name", OURS + THEIRS)
def test_reference_prices_and_the_distance_from_other_systems(name):
    case = option_case(name)
    results = price_request(case["request"])
    assert_expected(case, results)
    for result in results:
        others = dict(case["others"][result["id"]])
        workings = others.pop("workings")
        forward = workings.get("adjusted_forward_spread_bp") or workings["forward_spread_bp"]
        assert result["forward_spread_bp"] == pytest.approx(forward, abs=1e-3)
        assert result["risky_annuity"] == pytest.approx(workings["forward_annuity"], rel=1e-5)
        assert "warnings" not in result
        for system, theirs in others.items():
            assert abs(result["price_bp"] - theirs["value"]) <= theirs["within"], (result["id"], system)


@pytest.mark.parametrize("name", OURS)
def test_a_reference_price_implies_its_volatility(name):
    case = option_case(name)
    trades = case["request"]["trades"]
    given = [trade.pop("volatility") for trade in trades]
    for trade in trades:
        trade["price_bp"] = case["expect"][trade["id"]]["price_bp"]["value"]
    assert [result["implied_volatility"] for result in price_request(case["request"])] == pytest.approx(given, abs=1e-5)


@pytest.mark.parametrize(
    ("spread_bp", "volatility", "strike_bp"), [(55, 0.45, 300), (900, 2.5, 400), (4000, 0.8, 6000)]
)
def test_pedersen_is_a_direct_integration_of_the_screens_converter(spread_bp, volatility, strike_bp):
    """The converter solves for each spread's flat hazard rate. With no rates, it is the same at expiry as then."""
    market = flat_market(spread_bp, discount={"rate": 0.0})
    converter = MarketState(changed(market, date=NEAR)).flat_quotes(MATURITY)
    result = one(market, option(strike_bp=strike_bp, volatility=volatility))
    deviation, forward = volatility * math.sqrt(97 / 365), 1 - result.forward_price_pct / 100

    def upfront(median, z):
        return converter.upfront(np.minimum(median * np.exp(deviation * z), 25.0), 0.01)

    def payoff(z):
        return (upfront(median, z) - converter.upfront(1e-4 * strike_bp, 0.01)) * math.exp(-z * z / 2)

    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    median = brentq(lambda m: upfront(m, nodes) @ weights / weights.sum() - forward, 1e-4, 2, xtol=1e-14)
    expected = quad(payoff, math.log(1e-4 * strike_bp / median) / deviation, 12)[0] / math.sqrt(2 * math.pi)
    assert result.price_bp == pytest.approx(1e4 * expected, rel=1e-6)


@pytest.mark.parametrize("convention", ["isda", "mid_period", "end_period"])
@pytest.mark.parametrize("maturity", ["2026-12-20", "10Y"])
def test_the_flat_curve_is_the_screens_converter(convention, maturity):
    market = MarketState(flat_market(convention=convention))
    legs = name_legs(market.convention.schedule(maturity), market.discount)
    curve, spreads = option_models.flat_curve(legs, 0.05, 0.4), np.geomspace(1e-5, 2, 30)
    upfronts = option_models.upfronts(curve, spreads)
    assert upfronts == pytest.approx(market.flat_quotes(maturity).upfront(spreads, 0.05), abs=1e-7)
    assert option_models.quoted_spreads(curve, upfronts) == pytest.approx(spreads, rel=1e-8)


@given(
    method=st.sampled_from(METHODS),
    spread_bp=st.floats(10, 1500),
    moneyness=st.floats(0.3, 3),
    volatility=st.floats(0, 2),
    days=st.integers(0, 700),
    coupon_bp=st.sampled_from([100, 500]),
)
def test_put_call_parity(method, spread_bp, moneyness, volatility, days, coupon_bp):
    """A payer less a receiver is the forward index, the losses up to expiry and the exercise amount, priced apart."""
    market = flat_market(spread_bp, discount={"rate": 0.0})
    expiry, strike_bp = market.date + dt.timedelta(days), moneyness * spread_bp
    terms = {"expiry": expiry, "strike_bp": strike_bp, "volatility": volatility, "method": method}
    forward = Index(maturity=MATURITY, start=expiry + dt.timedelta(1), running_bp=coupon_bp)
    options = [option(right=right, running_bp=coupon_bp, **terms) for right in (PAYER, RECEIVER)]
    payer, receiver, later, spot = price(market, [*options, forward, Index(maturity=MATURITY)]).results
    struck = Cds(maturity=MATURITY, quoted_spread_bp=strike_bp, recovery=0.4, running_bp=coupon_bp)
    exercise = one(changed(market, date=str(expiry)), struck).upfront_pct / 100
    front_end = (spot.expected_loss_pct - later.expected_loss_pct) / 100
    assert payer.pv - receiver.pv == pytest.approx(later.pv + front_end - exercise, abs=2e-7)
    assert min(payer.pv, receiver.pv) >= 0


@given(
    method=st.sampled_from(METHODS),
    strike_bp=st.floats(35, 150),
    volatility=st.floats(0.2, 3),
    right=st.sampled_from([PAYER, RECEIVER]),
)
def test_a_premium_gives_back_its_volatility(method, strike_bp, volatility, right):
    terms = {"method": method, "strike_bp": strike_bp, "right": right}
    premium = one(flat_market(), option(volatility=volatility, **terms)).price_bp
    implied = one(flat_market(), option(price_bp=premium, **terms)).implied_volatility
    assert one(flat_market(), option(volatility=implied, **terms)).price_bp == pytest.approx(premium, rel=1e-9)
    if strike_bp < 80:
        assert implied == pytest.approx(volatility, rel=1e-5)


@pytest.mark.parametrize("name", ["ig", "hy", "hy-default"])
def test_vega_is_the_references(name):
    case = option_case(name)
    market, trades = _market_and_trades(case)
    up, now = (pv_after(market, trades, VolatilityMove(shift)) for shift in (0.01, 0.0))
    vegas = [case["others"][trade.id]["workings"]["vega_bp_per_point"] for trade in trades]
    assert 1e4 * (up - now) == pytest.approx(vegas, rel=1e-5)


def _market_and_trades(case):
    return Market.model_validate(case["request"]["market"]), trades_of(case["request"]["trades"])


def test_a_default_now_is_one_that_the_market_lists():
    """On a pool that has defaults already, one of them today and before the trade."""
    past = [{"date": "2026-03-02", "recovery": 0.1}, {"date": "2026-10-15", "recovery": 0.2}]
    market = flat_market(340, pool={"size": 100, "recovery": 0.3, "defaults": past})
    trade = option(strike_price_pct=105, running_bp=500, volatility=0.4, notional=1e7)
    earlier = [past[0], past[0] | {"recovery": 0.2}, {"date": "2026-10-15", "recovery": 0.05}]
    listed = changed(market, pool={"size": 100, "recovery": 0.3, "defaults": earlier})
    expected = one(listed, trade.model_copy(update={"trade_date": dt.date(2026, 10, 14)}))
    assert pv_after(market, [trade], DefaultMove("1", 0.05)) == pytest.approx([expected.pv], rel=1e-9)
    assert expected.pv == pytest.approx(1e7 * 0.98 * expected.price_bp * 1e-4)
    assert expected.factor == pytest.approx(0.98)
    assert expected.pv > one(market, trade).pv + 20_000


def test_an_option_given_by_its_premium_keeps_its_volatility_through_a_move():
    by_volatility = option(volatility=0.45)
    by_premium = option(price_bp=one(flat_market(), by_volatility).price_bp)
    first, second = pv_after(flat_market(), [by_volatility, by_premium], SpreadMove(20), TimeMove(10))
    assert first == pytest.approx(second, rel=1e-9)
    assert first > 0.007


@pytest.mark.parametrize("days", [97, 120])
def test_an_option_that_reaches_its_expiry_is_worth_its_exercise(days):
    trades = [option(strike_price_pct=103, volatility=0.45, right=right) for right in (PAYER, RECEIVER)]
    later = TimeMove(days).apply(MarketState(flat_market()))
    index = one(later, Index(maturity=MATURITY, running_bp=100))
    exercised = index.pv * (1 + 3 / index.upfront_pct)
    assert pv_after(flat_market(), trades, TimeMove(days)) == pytest.approx([exercised, 0.0], abs=1e-12)


def test_a_listed_series_fills_in_the_tenor_and_the_coupon():
    market = changed(samples.load(HIGH_YIELD), date="2026-05-13")
    terms = {"expiry": "2026-08-19", "strike_price_pct": 106, "volatility": 0.07, "method": "black_price"}
    report = price(market, [option(maturity="5Y", running_bp="standard", side="short", **terms)])
    assert report.results[0].pv == -one(market, option(maturity="2030-12-20", running_bp=500, side="long", **terms)).pv
    assert any("2030-12-20" in sentence for sentence in report.assumed)
    assert any("500 bp" in sentence for sentence in report.assumed)


def test_a_names_payer_less_its_receiver_is_the_forward_swap():
    market, terms = every_form(), {"name": "N2", "maturity": "5Y"}
    options = [
        CdsOption(expiry="2026-06-21", right=r, strike_bp=900, volatility=0.6, **terms) for r in (PAYER, RECEIVER)
    ]
    payer, receiver, swap = price(market, [*options, Cds(start="2026-06-22", running_bp=900, **terms)]).results
    assert payer.pv - receiver.pv == pytest.approx(swap.pv, abs=1e-12)


def test_a_default_knocks_out_a_names_option_or_pays_its_loss_at_expiry():
    terms = {"name": "N2", "expiry": "1Y", "maturity": "5Y", "strike_bp": 900, "volatility": 0.6}
    kinds = [(PAYER, True), (PAYER, False), (RECEIVER, False)]
    trades = [CdsOption(right=right, knock_out=knock_out, **terms) for right, knock_out in kinds]
    market = MarketState(every_form())
    assert pv_after(market, trades, DefaultMove("N2")) == pytest.approx([0, 0.75 * market.discount(1.0), 0])


@pytest.mark.parametrize(
    ("terms", "field", "words"),
    [
        ({"price_bp": 1, "strike_bp": 40}, "price_bp", "below"),
        ({"price_bp": 5000}, "price_bp", "above"),
        ({"price_bp": 5, "strike_price_pct": 110, "right": RECEIVER}, "price_bp", "above"),
        ({"volatility": 0.4, "expiry": "2026-10-14"}, "expiry", "past"),
        ({"volatility": 0.4, "expiry": "6Y"}, "expiry", "before maturity"),
        ({"volatility": 0.4, "trade_date": "2026-10-16"}, "trade_date", "after"),
        ({"volatility": 0.4, "running_bp": "standard"}, "running_bp", "standard coupon"),
        ({"volatility": 450}, "volatility", "0.45"),
        ({}, "volatility", "option_quotes"),
    ],
)
def test_a_bad_option_is_refused_at_its_field(terms, field, words):
    with pytest.raises(PricingError, match=words) as refusal:
        price(flat_market(), [option(volatility=0.4), option(**terms)])
    assert refusal.value.pointer == f"/trades/1/{field}"


@pytest.mark.parametrize("terms", [{"strike_bp": 60, "strike_price_pct": 101}, {"volatility": 0.4, "price_bp": 20}])
def test_terms_that_exclude_each_other_are_refused(terms):
    with pytest.raises(ValidationError, match="give"):
        option(**terms)


@pytest.mark.parametrize(
    ("terms", "code"),
    [
        ({"volatility": 45}, "volatility-unit"),
        ({"volatility": 0.45, "method": "black_price"}, "volatility-unit"),
        ({"volatility": 0.07, "strike_price_pct": 105}, "volatility-unit"),
        ({"strike_bp": 0.035}, "strike-unit"),
        ({"strike_bp": 105}, "strike-unit"),
        ({"strike_price_pct": 1.05}, "strike-unit"),
        ({"strike_price_pct": 130}, "strike-out-of-reach"),
        ({"running_bp": 0.05}, "coupon-unit"),
    ],
)
def test_a_likely_slip_is_priced_with_a_warning(terms, code):
    strike = {} if "strike_price_pct" in terms else {"strike_bp": 350}
    assert (
        code in one(flat_market(340), option(**{"volatility": 0.45, "running_bp": 500} | strike | terms)).warning_codes
    )
