"""Tranches, indices, forwards, baskets and seasoned pools, against identities and direct sums."""

import itertools

import numpy as np
import pytest

from pricing_core import MODELS, Cds, Index, MarketState, NthToDefault, PricingError, Tranche, price
from pricing_core.products import layers
from tests.support.markets import changed, every_form, made_up_names

COPULA = MODELS["gaussian_copula"](correlation=0.35)
STRIKES = (0, 3, 7, 15, 60, 90, 100)


def structure(**terms):
    return [Tranche(attach_pct=a, detach_pct=d, notional=d - a, **terms) for a, d in itertools.pairwise(STRIKES)]


def equal_pool(size, defaults=(), **fields):
    past = [{"date": "2024-01-02", "recovery": recovery} for recovery in defaults]
    pool = {"size": size, "recovery": 0.4, "defaults": past}
    return changed(made_up_names(), pool=pool, index_quotes=[{"maturity": "5Y", "spread_bp": 250}], **fields)


@pytest.mark.parametrize("start", [None, "1Y"])
@pytest.mark.parametrize("market", [made_up_names(), equal_pool(25, [0.1, 0.7])], ids=["unequal", "seasoned"])
def test_the_capital_structure_adds_up_to_the_index(market, start):
    terms = {"maturity": "5Y", "running_bp": 100, "start": start}
    *tranches, index = price(market, [*structure(**terms), Index(notional=100, **terms)], COPULA).results
    for field in ("pv", "accrued", "cash_settlement"):
        assert sum(getattr(result, field) for result in tranches) == pytest.approx(getattr(index, field), abs=1e-10)


@pytest.mark.parametrize("convention", ["isda", "mid_period", "end_period"])
def test_the_index_is_the_sum_of_its_names(convention):
    market = made_up_names(convention=convention)
    swaps = [Cds(name=name.name, notional=name.weight, maturity="7Y", running_bp=500) for name in market.pool.names]
    index = Index(notional=sum(swap.notional for swap in swaps), maturity="7Y", running_bp=500)
    *parts, whole = price(market, [*swaps, index], COPULA).results
    # Under isda a pool's losses are spread evenly over each quarter, where a name's follow its hazard rate.
    assert sum(part.pv for part in parts) == pytest.approx(whole.pv, rel=1e-5 if convention == "isda" else 1e-12)


def test_mid_period_legs_are_hull_and_whites_sums():
    market = equal_pool(125, convention="mid_period")
    times = np.array([0, 2, 5, 8, 11, 14]) / 12
    survival = 1 - MarketState(market).default_probabilities(times)[0]
    lost, middles = -np.diff(survival), np.exp(-0.03 * (times[1:] + times[:-1]) / 2)
    annuity = np.diff(times) @ (survival[1:] * np.exp(-0.03 * times[1:]) + lost * middles / 2)
    (result,) = price(market, [Index(maturity="14M")], COPULA).results
    assert (result.protection_leg, result.risky_annuity) == pytest.approx((0.6 * lost @ middles, annuity), rel=1e-10)


def test_a_spot_tranche_is_a_shorter_one_and_a_forward():
    terms = {"attach_pct": 3, "detach_pct": 7, "running_bp": 300}
    trades = [
        Tranche(maturity="5Y", **terms),
        Tranche(maturity="2Y", **terms),
        Tranche(maturity="5Y", start="2Y", **terms),
    ]
    whole, front, back = price(made_up_names(convention="mid_period"), trades, COPULA).results
    assert front.pv + back.pv == pytest.approx(whole.pv, rel=1e-10)
    assert front.expected_loss_pct + back.expected_loss_pct == pytest.approx(whole.expected_loss_pct)


def test_a_seasoned_tranche_is_a_fresh_one_on_the_survivors():
    """Two of 25 names have lost 4.8 points and recovered 3.2, and 92 are left."""
    terms = {"maturity": "5Y", "running_bp": 500}
    old = [Tranche(attach_pct=a, detach_pct=d, notional=d - a, **terms) for a, d in [(3, 7), (7, 15), (60, 100)]]
    moved = [(0, 2.2), (2.2, 10.2), (55.2, 92)]
    new = [Tranche(attach_pct=a / 0.92, detach_pct=min(d / 0.92, 100), notional=d - a, **terms) for a, d in moved]
    seasoned, fresh = price(equal_pool(25, [0.1, 0.7]), old, COPULA).results, price(equal_pool(23), new, COPULA).results
    for ours, theirs in zip(seasoned, fresh, strict=True):
        for field in ("pv", "par_spread_bp", "upfront_pct", "accrued"):
            assert getattr(ours, field) == pytest.approx(getattr(theirs, field), rel=1e-9)
    assert [result.factor for result in seasoned] == pytest.approx([0.55, None, 0.92])


def test_a_wiped_out_tranche_is_worth_nothing_and_says_so():
    trade = Tranche(maturity="5Y", attach_pct=0, detach_pct=3, running_bp=500)
    (result,) = price(equal_pool(25, [0.1, 0.7]), [trade], COPULA).results
    assert (result.pv, result.factor, result.par_spread_bp) == (0, 0, None)
    assert "wiped" in result.warnings[0]


def test_all_ranks_together_protect_every_name():
    market, names = made_up_names(convention="mid_period"), ("N1", "N4", "N5", "N9")
    ranks = [NthToDefault(maturity="5Y", rank=rank, names=names) for rank in (1, 2, 3, 4)]
    results = price(market, [*ranks, *(Cds(maturity="5Y", name=name) for name in names)], COPULA).results
    for field in ("protection_leg", "risky_annuity"):
        legs = [getattr(result, field) for result in results]
        assert sum(legs[:4]) == pytest.approx(sum(legs[4:]), rel=1e-6)


def test_a_basket_among_equal_names_is_a_smaller_pool():
    part = price(equal_pool(125), [NthToDefault(maturity="5Y", rank=2, names=("1", "7", "9"))], COPULA)
    whole = price(equal_pool(3), [NthToDefault(maturity="5Y", rank=2)], COPULA)
    assert part.results[0].par_spread_bp == pytest.approx(whole.results[0].par_spread_bp, rel=1e-6)


def test_a_book_too_large_for_one_question_prices_as_its_trades_do_alone(monkeypatch):
    monkeypatch.setattr(layers, "_MOST_CELLS", 200)
    market = made_up_names(convention="mid_period")
    trades = [trade for term in ("5Y", "14M", "2027-02-03") for trade in structure(maturity=term, running_bp=100)]
    alone = [price(market, [trade], COPULA).results[0].pv for trade in trades]
    assert [result.pv for result in price(market, trades, COPULA).results] == pytest.approx(alone, rel=1e-7)


def test_the_seller_holds_the_opposite():
    trades = [Index(maturity="5Y", running_bp=100, side=side) for side in ("buy_protection", "sell_protection")]
    buyer, seller = price(made_up_names(), trades, COPULA).results
    assert (seller.pv, seller.upfront_pct) == (-buyer.pv, buyer.upfront_pct)


@pytest.mark.parametrize(
    ("trade", "model", "pointer"),
    [
        (Index(maturity="2020-06-20"), COPULA, "/trades/0/maturity"),
        (Index(maturity="3Y", start="4Y"), COPULA, "/trades/0/start"),
        (Index(maturity="3Y", running_bp="standard"), COPULA, "/trades/0/running_bp"),
        (Index(maturity="3Y", start="2020-01-01"), COPULA, "/trades/0/start"),
        (Tranche(maturity="3Y", attach_pct=0, detach_pct=3), None, "/model"),
        (Cds(maturity="3Y", name="N77"), None, "/trades/0/name"),
        (Cds(maturity="3Y", quoted_upfront_pct=70, running_bp=100, recovery=0.4), None, "/trades/0/quoted_upfront_pct"),
        (NthToDefault(maturity="3Y", rank=21), COPULA, "/trades/0/rank"),
        (NthToDefault(maturity="3Y", rank=1, names=("N1", "N1")), COPULA, "/trades/0/names"),
    ],
)
def test_a_bad_trade_is_refused_at_its_field(trade, model, pointer):
    with pytest.raises(PricingError) as refusal:
        price(made_up_names(), [trade], model)
    assert refusal.value.pointer == pointer


def two_skews(convention, later=(0.3, 0.5)):
    maturities = ("2028-12-20", "2030-12-20") if convention == "isda" else ("3Y", "5Y")
    correlations = zip(itertools.product(maturities, (3, 15)), (0.2, 0.35, *later), strict=True)
    points = [{"maturity": m, "detach_pct": d, "correlation": c} for (m, d), c in correlations]
    return maturities, MODELS["base_correlation"](points=points)


@pytest.mark.parametrize("convention", ["isda", "mid_period", "end_period"])
def test_a_base_correlation_forward_is_the_long_tranche_less_the_short_one(convention):
    (short, long), model = two_skews(convention)
    terms = [{"maturity": long}, {"maturity": short}, {"maturity": long, "start": short}]
    trades = [trade for each in terms for trade in structure(running_bp=300, **each)]
    pv = np.array([result.pv for result in price(made_up_names(convention=convention), trades, model).results])
    whole, front, back = pv.reshape(3, -1) / np.diff(STRIKES)
    # Under isda both the short tranche and the forward cover the day on which they meet.
    assert back == pytest.approx(whole - front, abs=3e-4 if convention == "isda" else 1e-9)


def test_a_forward_between_contradictory_skews_warns():
    (short, long), model = two_skews("mid_period", later=(0.95, 0.96))
    trade = Tranche(maturity=long, start=short, attach_pct=0, detach_pct=3)
    (result,) = price(made_up_names(convention="mid_period"), [trade], model).results
    assert result.protection_leg < 0
    assert "negative-forward" in result.warning_codes


@pytest.mark.parametrize(("count", "spread_bp"), [(10, 2000), (40, 5000)])
def test_the_first_of_many_wide_independent_names_is_one_wider_name(count, spread_bp):
    names = [{"name": f"N{k}", "recovery": 0.4, "spreads_bp": {"5Y": spread_bp}} for k in range(count)]
    market = MarketState(changed(made_up_names(), pool={"names": names}, index_quotes=[], discount={"rate": 0.0}))
    (result,) = price(market, [NthToDefault(maturity="5Y", rank=1)], MODELS["gaussian_copula"](correlation=0)).results
    # With no discounting, and default certain, the premium runs for the mean life and the standard model's half day.
    hazard = count * market.own_curves.hazards[0, 0]
    assert (result.protection_leg, result.risky_annuity) == pytest.approx((0.6, (365 / hazard + 0.5) / 360), rel=1e-4)


def test_only_what_depends_on_a_broken_name_is_refused():
    sound = made_up_names().model_dump(mode="json", exclude_none=True)["pool"]["names"]
    broken = sound[0] | {"name": "Inverted", "spreads_bp": {"1Y": 1000, "2Y": 400}}
    markets = [changed(made_up_names(), pool={"names": n}, index_quotes=[]) for n in (sound, [broken, *sound])]
    trades = [Cds(name="N3", maturity="5Y"), NthToDefault(maturity="5Y", rank=1, names=("N1", "N4"))]
    alone, beside = ([r.par_spread_bp for r in price(market, trades, COPULA).results] for market in markets)
    assert beside == pytest.approx(alone, rel=1e-8)
    for trade in (Cds(name="Inverted", maturity="5Y"), NthToDefault(maturity="5Y", rank=1)):
        with pytest.raises(PricingError, match="Inverted"):
            price(markets[1], [trade], COPULA)


def test_an_index_without_a_model_is_the_index_under_one():
    trades = [Index(maturity="5Y", running_bp=500), Index(maturity="7Y", start="1Y", running_bp=100)]
    for plain, modelled in zip(*(price(every_form(), trades, model).results for model in (None, COPULA)), strict=True):
        assert plain.pv == pytest.approx(modelled.pv, rel=1e-9)


@pytest.mark.parametrize("coupon", [500, "standard", None])
def test_an_index_gives_its_screen_quote_back(coupon):
    (result,) = price(every_form(), [Index(maturity="5Y", running_bp=coupon)]).results
    assert result.quoted_spread_bp == pytest.approx(380)


def test_pool_trades_take_the_series_tenor_and_names_the_single_name_roll():
    market, terms = every_form(index="cdx-na-hy", series=44), {"maturity": "5Y", "running_bp": "standard"}
    trades = [
        Index(**terms),
        Tranche(attach_pct=15, detach_pct=25, **terms),
        Cds(name="N1", **terms),
        NthToDefault(rank=1, **terms),
    ]
    report = price(market, trades, COPULA)
    assert [str(result.maturity_date) for result in report.results] == 2 * ["2030-06-20"] + 2 * ["2030-12-20"]
    coupons = [(result.protection_leg - result.upfront_pct / 100) / result.risky_annuity for result in report.results]
    assert coupons == pytest.approx([0.05, 0.05, 0.01, 0.05])
    assert "The standard coupon of the 15-25% tranche is taken to be 500 bp." in report.assumed
    assert {str(result.settlement_date) for result in report.results} == {"2026-02-23"}


@pytest.mark.parametrize(
    ("trade", "codes"),
    [
        (Tranche(maturity="5Y", attach_pct=0.03, detach_pct=0.06), ("strike-unit",)),
        (Tranche(maturity="5Y", attach_pct=0.15, detach_pct=1, running_bp=0.01), ("strike-unit", "coupon-unit")),
        (Tranche(maturity="5Y", attach_pct=0, detach_pct=1, running_bp=0), None),
        (Index(maturity="5Y", running_bp=5), ("coupon-unit",)),
        (Cds(maturity="5Y", quoted_spread_bp=0.012, recovery=0.4), ("spread-unit",)),
    ],
)
def test_a_likely_slip_of_unit_is_priced_with_a_warning(trade, codes):
    assert price(made_up_names(), [trade], COPULA).results[0].warning_codes == codes


def test_each_trade_of_a_book_gets_its_own_cautions():
    market = MarketState(made_up_names())
    strikes = [(0, 1), (0.5, 1), (0, 0.99), (0.999, 1), (1, 2), (3, 7)]
    terms = itertools.product(strikes, (None, 0, 0.1, 1, 5, 5.5, 100), ("5Y", str(market.date.replace(year=2050))))
    book = [Tranche(attach_pct=a, detach_pct=d, running_bp=coupon, maturity=end) for (a, d), coupon, end in terms]
    slips = {"strike-unit", "coupon-unit", "distant-date"}
    found = [set(result.warning_codes or ()) & slips for result in price(market, book, COPULA).results]
    assert found == [{caution.code for caution in trade.cautions(market)} for trade in book]
    assert set().union(*found) == slips
