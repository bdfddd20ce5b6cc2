"""The ISDA standard model, against Markit, Strata and QuantLib."""

import datetime as dt

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

from pricing_core import Cds, Market, MarketState, price
from pricing_core.market.dates import standard_maturity
from pricing_core.market.legs import name_legs
from pricing_core.market.schedule import isda_schedule
from tests.support.cases import assert_reference, outside

TEN_MILLION = 1e7


def to_ql(date):
    return ql.Date(date.day, date.month, date.year)


def quantlib_cds(today, maturity, coupon):
    schedule = ql.Schedule(
        to_ql(today),
        to_ql(maturity),
        ql.Period(3, ql.Months),
        ql.WeekendsOnly(),
        ql.Following,
        ql.Unadjusted,
        ql.DateGeneration.CDS2015,
        False,
    )
    settlement = ql.WeekendsOnly().advance(to_ql(today), 3, ql.Days)
    return ql.CreditDefaultSwap(
        *(ql.Protection.Buyer, TEN_MILLION, 0.0, coupon, schedule, ql.Following, ql.Actual360(), True, True),
        *(to_ql(today), settlement, ql.FaceValueClaim(), ql.Actual360(True), True, to_ql(today)),
    )


def quantlib_upfront(today, maturity, factors, spread, coupon, recovery):
    ql.Settings.instance().evaluationDate = to_ql(today)
    curve = ql.DiscountCurve([to_ql(date) for date in factors], list(factors.values()), ql.Actual365Fixed())
    discount = ql.YieldTermStructureHandle(curve)
    hazard = ql.SimpleQuote(0.0)
    survival = ql.FlatHazardRate(to_ql(today), ql.QuoteHandle(hazard), ql.Actual365Fixed())
    quoted, swap = quantlib_cds(today, maturity, spread), quantlib_cds(today, maturity, coupon)
    for each in (quoted, swap):
        each.setPricingEngine(ql.IsdaCdsEngine(ql.DefaultProbabilityTermStructureHandle(survival), recovery, discount))

    def quoted_value(rate):
        hazard.setValue(rate)
        return quoted.NPV()

    hazard.setValue(brentq(quoted_value, 1e-6, 5, xtol=1e-14))
    return TEN_MILLION * swap.fairUpfront(), swap.NPV()


def test_markit_upfronts():
    assert_reference("cds-markit-2009")


def test_published_quarterly_cases():
    checked = 0
    for group in outside("isda_cds_cases.json")["sets"]:
        market = Market(date=group["trade_date"], discount={"discount_factors": group["discount_factors"]})
        for case in (case for case in group["cases"] if case.get("period_months", 3) == 3):
            notional = case["notional"]
            trade = Cds(
                maturity=case["maturity"],
                quoted_spread_bp=1e4 * case["quoted_spread"],
                recovery=case["recovery"],
                running_bp=1e4 * case["coupon"],
                notional=notional,
            )
            (result,) = price(market, [trade]).results
            if "expected_upfront" in case:
                assert result.upfront_pct / 100 * notional == pytest.approx(
                    case["expected_upfront"], abs=1e-7 * notional
                )
            else:
                assert result.pv == pytest.approx(case["expected_npv"], rel=1e-5)
            assert result.accrued == pytest.approx(case["quantlib_1_44"]["accrued"], rel=1e-9)
            assert result.cash_settlement == pytest.approx(result.upfront_pct / 100 * notional - result.accrued)
            checked += 1
    assert checked == 22


def test_accrual_rebates():
    case = outside("isda_cds_cases.json")["accrual_rebate"]
    trade = Cds(
        maturity=case["maturity"], quoted_spread_bp=100, recovery=0.4, running_bp=100, notional=case["notional"]
    )
    for date, rebate in case["by_trade_date"].items():
        (result,) = price(Market(date=date, discount={"rate": 0.03}), [trade]).results
        assert result.accrued == pytest.approx(rebate, abs=0.005), date


def test_strata_legs():
    data = outside("strata_cds_legs.json")
    today = dt.date.fromisoformat(data["valuation_date"])
    market = MarketState(Market(date=today, discount={"discount_factors": data["discount_factors"]}))
    knots = np.array([market.convention.time(date) for date in data["survival"]])
    logs = np.log(list(data["survival"].values()))
    knots, logs = (
        np.append(knots, 50),
        np.append(logs, logs[-1] + (50 - knots[-1]) * np.diff(logs)[-1] / np.diff(knots)[-1]),
    )
    settlement = market.discount(market.convention.time("2014-01-08"))
    for case in data["cases"]:
        start, maturity = dt.date.fromisoformat(case["start"]), dt.date.fromisoformat(case["maturity"])
        legs = name_legs(isda_schedule(today, maturity, start if start > today else None), market.discount, knots)
        survival, scale = np.exp(np.interp(legs.times, knots, logs)), legs.settlement_factor / settlement
        dirty_annuity = survival @ legs.annuity + legs.schedule.accrued
        assert scale * 0.75 * (1 - survival) @ legs.protection == pytest.approx(case["protection_leg"], abs=1e-10)
        assert scale * dirty_annuity == pytest.approx(case["risky_annuity"], abs=1e-9)


@pytest.mark.parametrize("roll", ["2020-03-20", "2020-06-20", "2020-09-20", "2021-03-20", "2021-12-20", "2024-09-20"])
@settings(max_examples=3, deadline=None)
@given(
    years=st.sampled_from([1, 3, 5, 10]),
    spread=st.floats(10, 3000),
    coupon=st.sampled_from([100, 500]),
    recovery=st.floats(0.1, 0.6),
    rates=st.lists(st.floats(0, 0.01), min_size=6, max_size=6),
)
def test_agrees_with_quantlib_around_weekends_and_rolls(roll, years, spread, coupon, recovery, rates):
    for offset in range(-5, 6):
        today = dt.date.fromisoformat(roll) + dt.timedelta(days=offset)
        factors = {
            today + dt.timedelta(days): float(np.exp(-(rate + 0.01 * (years - 3)) * days / 365))
            for days, rate in zip((0, 33, 185, 700, 1900, 4200), rates, strict=True)
        }
        trade = Cds(
            maturity=f"{years}Y", quoted_spread_bp=spread, recovery=recovery, running_bp=coupon, notional=TEN_MILLION
        )
        (result,) = price(Market(date=today, discount={"discount_factors": factors}), [trade]).results

        assert to_ql(result.maturity_date) == ql.cdsMaturity(
            to_ql(today), ql.Period(years, ql.Years), ql.DateGeneration.CDS2015
        )
        upfront, npv = quantlib_upfront(today, result.maturity_date, factors, spread / 1e4, coupon / 1e4, recovery)
        assert result.upfront_pct / 100 * TEN_MILLION == pytest.approx(upfront, abs=10), (today, trade)
        assert result.pv == pytest.approx(npv, abs=10)


@pytest.mark.parametrize(
    ("today", "maturity"),
    [
        ("2016-03-19", "2020-12-20"),
        ("2016-03-20", "2021-06-20"),
        ("2016-09-19", "2021-06-20"),
        ("2016-09-20", "2021-12-20"),
    ],
)
def test_five_years_rolls_twice_a_year(today, maturity):
    assert str(standard_maturity(dt.date.fromisoformat(today), 60)) == maturity


@pytest.mark.parametrize("convention", ["isda", "mid_period", "end_period"])
@pytest.mark.parametrize("spread", [0.5, 80, 7000])
def test_spread_upfront_and_price_convert_both_ways(convention, spread):
    market = Market(date="2024-05-15", discount={"rate": -0.005}, convention=convention)
    terms = {"maturity": "5Y", "recovery": 0.3, "running_bp": 500}
    (there,) = price(market, [Cds(quoted_spread_bp=spread, **terms)]).results
    back = price(
        market, [Cds(quoted_upfront_pct=there.upfront_pct, **terms), Cds(quoted_price_pct=there.price_pct, **terms)]
    )
    assert [result.quoted_spread_bp for result in back.results] == pytest.approx([spread, spread], rel=1e-9)


def test_ois_curve_agrees_with_quantlib():
    today = dt.date(2025, 2, 10)
    rates = {"2W": 0.043, "1M": 0.0432, "6M": 0.0425, "1Y": 0.042, "18M": 0.03, "2Y": 0.021, "5Y": -0.004, "30Y": 0.01}
    ql.Settings.instance().evaluationDate = to_ql(today)
    index = ql.OvernightIndex("overnight", 0, ql.USDCurrency(), ql.WeekendsOnly(), ql.Actual360())
    helpers = [ql.OISRateHelper(2, ql.Period(tenor), rate, index) for tenor, rate in rates.items()]
    curve = ql.PiecewiseLogLinearDiscount(to_ql(today), helpers, ql.Actual365Fixed())
    times = np.array([0.02, 0.3, 1.2, 1.8, 4.0, 17.0, 29.0])
    ours = MarketState(Market(date=today, discount={"ois_rates": rates})).discount(times)
    assert ours == pytest.approx([curve.discount(float(time)) for time in times], abs=1e-10)
