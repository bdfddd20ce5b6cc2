"""The index catalogue, calendars, screen quotes, and the warnings on a market."""

import datetime as dt

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st

from pricing_core import MODELS, Cds, Index, Market, MarketState, PricingError, Tranche, price, samples
from pricing_core.calibration.quotes import QuoteBook
from pricing_core.market.calendars import calendar_of
from pricing_core.market.indices import describe_series, find_series, index_key, list_indices
from pricing_core.market.readings import changed_reading, tenor_drift
from tests.support.markets import changed, every_form

COPULA = MODELS["gaussian_copula"](correlation=0.3)
SCREEN = Market(
    index="cdx-na-ig",
    series=45,
    date="2026-05-13",
    discount={"rate": 0.037},
    index_quotes=[{"maturity": "5Y", "quoted_spread_bp": 48}],
)


def tranche(attach, detach, **quote):
    return {"maturity": "5Y", "attach_pct": attach, "detach_pct": detach} | quote


@pytest.mark.parametrize(
    ("index", "series", "roll", "five_years"),
    [  # from Markit's notices and price pages, and the test data of ORE and OpenGamma
        ("CDX.NA.IG", 9, "2007-09-20", "2012-12-20"),
        ("iTraxx Main", 13, "2010-03-22", "2015-06-20"),
        ("Xover", 20, "2013-09-20", "2018-12-20"),
        ("CDX HY", 23, "2014-10-09", "2019-12-20"),
        ("cdx.em", 32, "2019-09-20", "2024-12-20"),
        ("cdx-na-hy", 41, "2023-09-27", "2028-12-20"),
        ("ITRAXX-AUSTRALIA", 40, "2023-09-20", "2028-12-20"),
        ("cdx ig", 42, "2024-03-20", "2029-06-20"),
    ],
)
def test_series_have_their_published_dates(index, series, roll, five_years):
    found = describe_series(index, series)
    assert (str(found.roll_date), str(found.maturities["5Y"])) == (roll, five_years)


def test_the_catalogue_follows_changes_and_leaves_out_what_it_does_not_know():
    assert [find_series("itraxx-crossover", series).size for series in (9, 20, 21, 60)] == [None, 50, 60, 75]
    assert find_series("cdx-na-ig", 9).running_bp is None
    assert find_series("cdx-na-ig", 2) is None
    assert all(index_key(name) == family.index for family in list_indices().indices for name in family.spellings)
    with pytest.raises(PricingError, match="Did you mean 'itraxx-europe'"):
        describe_series("itraxx-europa", 42)


def test_what_the_user_gives_wins_and_is_stored_as_given():
    quotes = [{"maturity": "2031-06-20", "quoted_spread_bp": 48, "running_bp": 25}]
    market = changed(SCREEN, index="CDX.NA.IG", currency="eur", pool={"size": 90, "recovery": 0.2}, index_quotes=quotes)
    state = MarketState(market)
    assert (state.currency, state.pool.size, state.index_quotes[0].coupon, state.assumed) == ("EUR", 90, 25e-4, ())
    assert market.index == "CDX.NA.IG"
    assert MarketState(SCREEN).given.pool is None


def test_past_defaults_need_no_size_in_a_catalogued_series():
    state = MarketState(changed(SCREEN, pool={"defaults": [{"date": "2026-01-05", "recovery": 0.25}]}))
    assert (state.pool.size, state.pool.past_loss) == (124, pytest.approx(0.006))


def test_the_series_keeps_its_tenor_while_names_roll():
    results = price(SCREEN, [Index(maturity="5Y"), Cds(name="1", maturity="5Y")], COPULA).results
    assert [str(result.maturity_date) for result in results] == ["2030-12-20", "2031-06-20"]
    with pytest.raises(PricingError, match="5Y contract of this series ended on 2012-12-20"):
        MarketState(changed(SCREEN, series=9, index_quotes=[{"maturity": "5Y", "spread_bp": 48}]))


@pytest.mark.parametrize(
    ("centre", "theirs"),
    [
        ("new_york", ql.UnitedStates(ql.UnitedStates.FederalReserve)),
        ("london", ql.UnitedKingdom()),
        ("target", ql.TARGET()),
        ("tokyo", ql.Japan()),
    ],
)
def test_calendars_agree_with_quantlib(centre, theirs):
    ours, days = calendar_of(None, [centre]), (dt.date(2005, 1, 1) + dt.timedelta(k) for k in range(35 * 365))
    differ = [day for day in days if ours.is_business_day(day) != theirs.isBusinessDay(ql.Date.from_date(day))]
    assert differ == []


def test_tona_swaps_agree_with_quantlib():
    rates, today = {"3M": 0.0075, "1Y": 0.009, "2Y": 0.011, "5Y": 0.015, "10Y": 0.02}, dt.date(2026, 3, 18)
    ql.Settings.instance().evaluationDate = ql.Date.from_date(today)
    helpers = [ql.OISRateHelper(2, ql.Period(tenor), rate, ql.Tonar()) for tenor, rate in rates.items()]
    theirs = ql.PiecewiseLogLinearDiscount(ql.Date.from_date(today), helpers, ql.Actual365Fixed())
    times = np.array([0.1, 1.5, 5.0, 9.0])
    ours = MarketState(Market(date=today, currency="JPY", discount={"ois_rates": rates})).discount(times)
    assert ours == pytest.approx([theirs.discount(time) for time in times], abs=1e-7)


@pytest.mark.parametrize("spread", [300, 2000, 7000])
def test_a_wide_index_is_its_cds_and_its_tranches_add_up(spread):
    market = changed(SCREEN, index_quotes=[{"maturity": "5Y", "spread_bp": spread}])
    terms = {"maturity": "2030-12-20", "running_bp": 500}
    strikes = [(0, 30), (30, 100)]
    trades = [
        Index(**terms),
        *(Tranche(attach_pct=a, detach_pct=d, notional=(d - a) / 100, **terms) for a, d in strikes),
    ]
    index, *tranches = price(market, trades, COPULA).results
    (single,) = price(market, [Cds(quoted_spread_bp=spread, recovery=0.4, **terms)]).results
    assert index.upfront_pct == pytest.approx(single.upfront_pct, abs=2e-5)
    assert sum(each.pv for each in tranches) == pytest.approx(index.pv, abs=1e-7)


@settings(max_examples=25, deadline=None)
@given(st.floats(1, 9000), st.sampled_from([0.0025, 0.01, 0.05]))
def test_the_converter_goes_both_ways(spread_bp, coupon):
    flat = MarketState(SCREEN).flat_quotes("5Y")
    assert flat.spread(flat.upfront(1e-4 * spread_bp, coupon), coupon) == pytest.approx(1e-4 * spread_bp, rel=1e-7)


def test_one_curve_reprices_every_form():
    market = every_form()
    trades = [Index(maturity=term, running_bp=500) for term in ("3Y", "5Y", "7Y")]
    trades += [Cds(name=name, maturity="5Y", running_bp=coupon) for name, coupon in (("N1", 100), ("N3", 500))]
    three, five, seven, quoted, priced = price(market, trades, COPULA).results
    (screen,) = price(market, [Cds(maturity="5Y", quoted_spread_bp=380, recovery=2.65 / 7, running_bp=500)]).results
    assert (three.par_spread_bp, five.upfront_pct, seven.price_pct) == pytest.approx((330, screen.upfront_pct, 105.2))
    assert (quoted.quoted_spread_bp, priced.price_pct) == pytest.approx((250, 108.5))
    state = MarketState(market)
    upfronts = np.array([quote.upfront for quote in state.index_quotes])
    assert QuoteBook(state, state.index_quotes).stated(np.full(3, 0.033), upfronts) == pytest.approx([330, 380, 105.2])


def test_broken_names_block_only_what_needs_them_and_are_all_named():
    names = every_form().model_dump(mode="json", exclude_none=True)["pool"]["names"]
    names[0]["spreads_bp"] = {"1Y": 2000, "5Y": 100}
    names[4]["spreads_bp"] = {}
    names[5]["spreads_bp"] = {"4M": 50}
    market = every_form(pool={"names": names})
    (cds,) = price(market, [Cds(name="N2", maturity="5Y", running_bp=500)]).results
    (index,) = price(market, [Index(maturity="7Y", running_bp=500)]).results
    assert (cds.upfront_pct, index.price_pct) == pytest.approx((23.5, 105.2))
    with pytest.raises(PricingError, match="3 names have no curve: N0, N4, N5") as refusal:
        price(market, [Tranche(maturity="5Y", attach_pct=0, detach_pct=10)], COPULA)
    assert refusal.value.pointer == "/market/pool/names/0/spreads_bp/5Y"


ACME = {"name": "Acme", "recovery": 0.4}


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        ({"index_quotes": [{"maturity": "5Y", "spread_bp": 0.58}]}, "spread-unit"),
        ({"pool": {"names": [ACME | {"spreads_bp": {"5Y": 0.0058}}]}}, "spread-unit"),
        ({"tranche_quotes": [tranche(7, 15, spread_bp=0.71)]}, "spread-unit"),
        ({"discount": {"rate": 0.5}}, "rate-unit"),
        ({"discount": {"ois_rates": {"1Y": 0.45}}}, "rate-unit"),
        ({"tranche_quotes": [tranche(0, 3, upfront_pct=27, running_bp=0.01)]}, "coupon-unit"),
        ({"tranche_quotes": [tranche(0.03, 0.06, spread_bp=200)]}, "strike-unit"),
        ({"tranche_quotes": [tranche(0, 3, upfront_pct=0.27), tranche(3, 7, upfront_pct=0.03)]}, "upfront-unit"),
        ({"index_quotes": [{"maturity": "5Y", "price_pct": 1.02}]}, "upfront-unit"),
        ({"index_quotes": [{"maturity": "5Y", "upfront_pct": -0.0218}]}, "upfront-unit"),
        ({"pool": {"names": [ACME | {"upfronts_pct": {"5Y": 0.235}, "running_bp": 500}]}}, "upfront-unit"),
        ({"index_quotes": [{"maturity": "2050-12-20", "spread_bp": 50}]}, "distant-date"),
        ({"index": None, "date": "2262-05-13", "index_quotes": []}, "distant-date"),
        ({"series": 54}, "series-not-started"),
        ({"currency": "AUD", "discount": {"ois_rates": {"1Y": 0.04}}}, "unknown-currency"),
        ({"index": "mine", "index_quotes": [], "tranche_quotes": [tranche(3, 7, spread_bp=200)]}, "rolling-tenor"),
    ],
)
def test_a_slip_is_accepted_with_a_warning(fields, code):
    assert [warning.code for warning in MarketState(changed(SCREEN, **fields)).warnings] == [code]


def test_sound_markets_have_no_warning_and_read_as_they_always_did():
    for market in samples.load_all():
        assert (MarketState(market).warnings, changed_reading(market)) == ((), None)
    assert MarketState(every_form()).warnings == ()


def test_an_uncatalogued_tenor_is_flagged_only_once_it_has_rolled():
    mine = changed(SCREEN, index="mine")
    assert "2031-06-20 here, and on 2030-12-20" in tenor_drift(mine, dt.date(2026, 3, 19))
    assert tenor_drift(mine, dt.date(2026, 3, 20)) is None
    assert tenor_drift(SCREEN, dt.date(2026, 3, 19)) is None


@pytest.mark.parametrize(
    ("fields", "change"),
    [
        ({}, "ending on 2031-06-20; in its series it ends on 2030-12-20"),
        ({"date": "2026-02-18"}, None),
        ({"convention": "mid_period"}, None),
        ({"index": "itraxx-japan", "discount": {"ois_rates": {"1Y": 0.01}}}, "JPY overnight swaps"),
        ({"index": None, "date": "2014-08-14", "pool": {"names": [ACME | {"spreads_bp": {"5Y": 80}}]}}, "2019-09-20"),
    ],
)
def test_a_market_that_the_first_release_read_otherwise_is_flagged(fields, change):
    warning = changed_reading(changed(SCREEN, **fields))
    assert warning is None if change is None else change in warning
