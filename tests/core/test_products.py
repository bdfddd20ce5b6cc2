"""Tranches, indices, forwards, baskets and seasoned pools, against identities and direct sums."""

import itertools

import numpy as np
import pytest

from pricing_core import MODELS, Cds, Index, MarketState, NthToDefault, PricingError, Tranche, price
from pricing_core.products import layers
from tests.support.markets import changed, made_up_names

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
