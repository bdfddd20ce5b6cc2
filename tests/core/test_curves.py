"""Discount curves, names' curves and index curves, and the refusal of markets that have none."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from pricing_core import MODELS, Bond, Cds, Index, Market, MarketState, PricingError, price, samples
from tests.support.markets import cdx_ig_43, changed, made_up_names

CONVENTIONS = ["isda", "mid_period", "end_period"]
COPULA = MODELS["gaussian_copula"](correlation=0.3)


def one_name(spreads, recovery=0.4, **fields):
    names = [{"name": "Acme", "recovery": recovery, "spreads_bp": spreads}]
    return Market.model_validate({"date": "2024-05-15", "discount": {"rate": 0.03}, "pool": {"names": names}} | fields)


def assert_names_reprice(market):
    quotes = [(name.name, term, spread) for name in market.pool.names for term, spread in name.spreads_bp.items()]
    results = price(market, [Cds(name=name, maturity=term) for name, term, _ in quotes]).results
    assert [result.par_spread_bp for result in results] == pytest.approx([q[2] for q in quotes], rel=1e-7, abs=1e-9)


@pytest.mark.parametrize("convention", CONVENTIONS)
@pytest.mark.parametrize(
    "spreads",
    [
        {"1Y": 7000, "3Y": 6000, "5Y": 5600, "10Y": 5500},
        {"6M": 7000, "5Y": 7000, "10Y": 7000, "30Y": 7000},
        {"1Y": 900, "5Y": 400, "10Y": 300},
        {"1Y": 0, "5Y": 0.01},
        {"2027-01-15": 50, "5y": 90},
    ],
)
def test_hard_curves_reprice_their_spreads(convention, spreads):
    assert_names_reprice(one_name(spreads, convention=convention))


def test_real_curves_with_missing_tenors_reprice_their_spreads():
    assert_names_reprice(cdx_ig_43())


@pytest.mark.parametrize("convention", CONVENTIONS)
@settings(max_examples=40, deadline=None)
@given(st.lists(st.floats(np.log(1e-4), np.log(1.2)), min_size=4, max_size=4))
def test_the_bootstrap_finds_any_curve_that_exists(convention, logarithms):
    market = MarketState(one_name({"1Y": 1, "3Y": 1, "5Y": 1, "10Y": 1}, convention=convention))
    quotes, knots, hazards = market.name_quotes, market.own_curves.knots, np.exp(logarithms)
    integral = np.append(0, np.cumsum(hazards * np.diff(knots, prepend=0)))
    spreads = {}
    for term, legs in zip(quotes.terms, quotes.legs, strict=True):
        survival = np.exp(-np.interp(legs.times, np.append(0, knots), integral))
        spreads[term] = float(6e3 * ((1 - survival) @ legs.protection) / (survival @ legs.annuity))
    found = MarketState(one_name(spreads, convention=convention)).own_curves.hazards[0]
    assert found == pytest.approx(hazards, rel=1e-6)


@pytest.mark.parametrize(
    ("spreads", "cause"), [({"1Y": 2000, "5Y": 100}, "negative hazard"), ({"1Y": 100, "5Y": 9000}, "too high")]
)
def test_an_impossible_curve_names_the_name_and_the_tenor(spreads, cause):
    with pytest.raises(PricingError, match=f"5Y spread of Acme.*{cause}") as refusal:
        price(one_name(spreads), [Cds(name="Acme", maturity="1Y")])
    assert refusal.value.pointer == "/market/pool/names/0/spreads_bp/5Y"


def test_flat_hazard_under_end_period_has_its_closed_form():
    curves = MarketState(one_name({"5Y": 120}, convention="end_period")).curves
    assert curves.hazards[0, 0] == pytest.approx(4 * np.log1p(0.012 / 0.6 / 4), rel=1e-12)


def test_bond_has_its_closed_form():
    market = one_name({"5Y": 300})
    hazard, years = MarketState(market).curves.hazards[0, 0], 1461 / 365
    decay = np.exp(-(hazard + 0.03) * years)
    (result,) = price(market, [Bond(name="Acme", maturity="4Y", notional=200)]).results
    assert result.price_pct / 100 == pytest.approx(decay + 0.4 * hazard / (hazard + 0.03) * (1 - decay), rel=1e-12)
    assert result.pv == pytest.approx(2 * result.price_pct)


@pytest.mark.parametrize("convention", CONVENTIONS)
@pytest.mark.parametrize("shape", ["flat_hazard", "linear_spread"])
@pytest.mark.parametrize("listed", [False, True])
def test_index_quotes_reprice_in_every_form(convention, shape, listed):
    quotes = [
        {"maturity": "7Y", "price_pct": 100.4, "running_bp": 100},
        {"maturity": "3Y", "spread_bp": 55},
        {"maturity": "5Y", "upfront_pct": -0.9, "running_bp": 100},
    ]
    market = made_up_names(convention=convention, index_curve=shape, index_quotes=quotes)
    if not listed:
        market = changed(market, pool={"size": 125, "recovery": 0.4})
    report = price(market, [Index(maturity=quote["maturity"], running_bp=100) for quote in quotes], COPULA)
    seven, three, five = report.results
    assert (seven.price_pct, three.par_spread_bp, five.upfront_pct) == pytest.approx((100.4, 55, -0.9), abs=1e-8)
    if listed:
        intrinsic = price(changed(market, index_quotes=[]), [Index(maturity="3Y")], COPULA).results[0].par_spread_bp
        assert report.index_basis[1].basis_bp == pytest.approx(55 - intrinsic)
        assert report.index_basis[1].hazard_scale == pytest.approx(55 / intrinsic, rel=0.01)


def test_linear_spread_is_linear_in_maturity():
    trades = [Index(maturity=term) for term in ("1Y", "4Y", "75M")]
    results = price(samples.load("itraxx-europe-s6-2007-01-30"), trades, COPULA).results
    assert [result.par_spread_bp for result in results] == pytest.approx([15, 19, 28])


def test_nelson_siegel_recovers_the_papers_curve():
    """Eberlein, Frey and von Hammerstein (2008), Figure 7. The quotes are read off it at 365.25 days a year."""
    times = np.array([3.5, 5.0, 8.0, 10.0])
    x = times * 365 / 365.25 / 2.095
    spreads = 0.0072 - 0.0141 * (1 - np.exp(-x)) / x + 0.0069 * np.exp(-x)
    curves = MarketState(samples.load("itraxx-europe-s6-2006-11-13")).curves
    assert curves.cumulative(times)[0] * 0.6 / times == pytest.approx(spreads, abs=1e-6)


def test_discount_forms_agree():
    forms = [
        {"rate": -0.01},
        {"zero_rates": {"1M": -0.01, "2Y": -0.01}},
        {"discount_factors": {"2024-05-15": 1.0, "2025-05-15": float(np.exp(0.01))}},
    ]
    for form in forms:
        discount = MarketState(Market(date="2024-05-15", discount=form)).discount
        assert discount(np.array([0.1, 7.0])) == pytest.approx(np.exp([0.001, 0.07]))


ACME = {"name": "Acme", "recovery": 0.4, "spreads_bp": {"5Y": 80}}


@pytest.mark.parametrize(
    ("fields", "pointer"),
    [
        ({"index_quotes": [{"maturity": "2024-05-15", "spread_bp": 5}]}, "/market/index_quotes/0/maturity"),
        ({"index_quotes": [{"maturity": "4M", "spread_bp": 5}]}, "/market/index_quotes/0/maturity"),
        ({"index_quotes": [{"maturity": "90Y", "spread_bp": 5}]}, "/market/index_quotes/0/maturity"),
        ({"index_quotes": [{"maturity": t, "spread_bp": 5} for t in ("5Y", "60M")]}, "/market/index_quotes/1"),
        (
            {"index_quotes": [{"maturity": "3Y", "spread_bp": 500}, {"maturity": "5Y", "spread_bp": 50}]},
            "/market/index_quotes/1/spread_bp",
        ),
        ({"discount": {"discount_factors": {"2024-05-15": 0.9}}}, "/market/discount/discount_factors/2024-05-15"),
        ({"discount": {"discount_factors": {"2020-01-01": 1.1}}}, "/market/discount/discount_factors/2020-01-01"),
        ({"discount": {"zero_rates": {"12M": 0.01, "1Y": 0.02}}}, "/market/discount/zero_rates/12M"),
        ({"pool": {"names": [ACME, ACME]}}, "/market/pool/names/1/name"),
        ({"pool": {"names": [ACME, ACME | {"name": "B", "weight": 2}]}}, "/market/pool/names/1/weight"),
        ({"pool": {"names": [ACME, ACME | {"name": "B", "spreads_bp": {}}]}}, "/market/pool/names/1/spreads_bp"),
        (
            {"pool": {"names": [ACME, ACME | {"name": "B", "default": {"date": "2030-01-01", "recovery": 0.1}}]}},
            "/market/pool/names/1/default/date",
        ),
        ({"pool": {"size": 10, "recovery": 0.4}}, "/market/index_quotes"),
        ({"index_quotes": [{"maturity": "5Y", "upfront_pct": 1}]}, "/market/index_quotes/0/running_bp"),
        ({"pool": {"size": 10}}, "/market/pool"),
        ({"pool": None}, "/market/pool"),
    ],
)
def test_a_bad_market_is_refused_at_its_field(fields, pointer):
    with pytest.raises(PricingError) as refusal:
        price(one_name({"5Y": 80}, **fields), [Index(maturity="5Y")], COPULA)
    assert refusal.value.pointer == pointer


@pytest.mark.parametrize(
    "fields",
    [
        {"date": 20240515},
        {"date": "2024-02-30"},
        {"discount": {"rate": 5}},
        {"discount": {"rate": float("nan")}},
        {"discount": {"rate": True}},
        {"discount": {"rate": 0.01, "zero_rates": {"1Y": 0.01}}},
        {"pool": {"size": 125, "recovery": 40}},
        {"pool": {"names": [ACME | {"spreads_bp": {"5y": 80, "5Y": 90}}]}},
        {"index_quotes": [{"maturity": "5Y", "spread_bp": -1}]},
        {"index_quotes": [{"maturity": "5Y", "spread_bp": 50, "running_bp": 100}]},
        {"pool": {"names": [ACME | {"quoted_spreads_bp": {"3Y": 60}, "running_bp": 100}]}},
        {"pool": {"names": [ACME | {"spreads_bp": {}, "upfronts_pct": {"3Y": 6}}]}},
        {"currency": "dollars"},
        {"calendar": ["paris"]},
        {"index_quotes": [{"maturity": "five", "spread_bp": 1}]},
        {"tranche_quotes": [{"maturity": "5Y", "attach_pct": 6, "detach_pct": 3, "spread_bp": 1}]},
    ],
)
def test_a_malformed_market_is_not_constructed(fields):
    with pytest.raises(ValidationError):
        one_name({"5Y": 80}, **fields)
