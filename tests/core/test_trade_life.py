"""A trade from booking to its end: cash flows, payments between two days, and its response to moves."""

import datetime as dt
import math

import numpy as np
import pytest

from pricing_core import (
    MODELS,
    Bond,
    Cds,
    CdsOption,
    Index,
    IndexOption,
    LeveragedSuperSenior,
    Market,
    MarketState,
    NthToDefault,
    Tranche,
    TrancheOption,
    price,
)
from pricing_core.market.moves import DefaultMove, RateMove, RecoveryMove, SpreadMove, TimeMove, VolatilityMove
from pricing_core.products.book import Book
from pricing_core.products.payments import payments
from pricing_core.run import Run
from tests.support.markets import every_form

COPULA = MODELS["gaussian_copula"](correlation=0.35)
POINTS = [("3Y", 10, 0.2), ("3Y", 30, 0.4), ("5Y", 10, 0.25), ("5Y", 30, 0.5)]
SKEW = MODELS["base_correlation"](points=[{"maturity": m, "detach_pct": d, "correlation": c} for m, d, c in POINTS])
JUMPS = MODELS["hazard_jump"](jump_size=0.002, jump_growth=0.9, jump_intensity=0.15)
END = "2030-12-20"
SWAP = {"maturity": "5Y", "running_bp": 500, "notional": 1e7}
OPTION = {"maturity": "5Y", "expiry": "3M", "right": "buy_protection", "notional": 1e7}
LINEAR = [
    Tranche(attach_pct=0, detach_pct=10, **SWAP),
    Tranche(attach_pct=30, detach_pct=100, side="sell_protection", **SWAP),
    Tranche(attach_pct=10, detach_pct=30, start="2Y", **SWAP),
    Index(**SWAP),
    Index(start="1Y", **SWAP),
]
OTHERS = [
    Cds(name="N2", **SWAP),
    Cds(quoted_upfront_pct=5, recovery=0.4, start="1Y", side="sell_protection", **SWAP),
    Bond(name="N1", maturity="30M", notional=1e7, side="short"),
    IndexOption(strike_bp=380, running_bp=500, price_bp=250, **OPTION),
    CdsOption(name="N2", strike_bp=900, volatility=0.5, knock_out=False, **OPTION),
]
BASKET = NthToDefault(rank=2, names=("N0", "N1", "N2"), **SWAP)
DYNAMIC = [
    TrancheOption(attach_pct=10, detach_pct=30, strike_bp=200, **OPTION),
    LeveragedSuperSenior(attach_pct=30, detach_pct=60, loss_cap=0.2, trigger_defaults=3, **SWAP),
]


def day(date, **defaults):
    """Ten made-up names, with the defaults given as (date, recovery)."""
    names = [{"name": f"N{k}", "recovery": 0.4, "spreads_bp": {END: 200}} for k in range(10)]
    for name, (when, recovery) in defaults.items():
        names[int(name[1:])]["default"] = {"date": when, "recovery": recovery}
    return MarketState(Market.model_validate({"date": date, "discount": {"rate": 0.03}, "pool": {"names": names}}))


def paid(trade, before, after, model=None, traded_on=None):
    return [float(each[0]) for each in payments([trade], before, after, model, [traded_on])]


@pytest.mark.parametrize("convention", ["isda", "mid_period", "end_period"])
@pytest.mark.parametrize(
    ("model", "trades"),
    [(COPULA, [*LINEAR, *OTHERS, BASKET]), (SKEW, LINEAR), (JUMPS, DYNAMIC)],
    ids=["all", "skew", "dynamic"],
)
def test_discounted_cash_flows_are_the_dirty_value(convention, model, trades):
    market = every_form(convention=convention, discount={"rate": 0.03})
    flows = Book(MarketState(market), trades).cash_flows(model, Run())

    def discount(date):
        return math.exp(-0.03 * (date - market.date).days / 365)

    for trade, result, own in zip(trades, price(market, trades, model).results, flows, strict=True):
        rebate = math.copysign(result.accrued or 0, trade.signed_notional) * discount(
            result.settlement_date or market.date
        )
        assert sum(flow.amount * discount(flow.date) for flow in own) == pytest.approx(result.pv - rebate, abs=1e-5)
        assert [flow.date for flow in own] == sorted(flow.date for flow in own)
        if result.expected_loss_pct and result.risky_annuity and trade not in DYNAMIC:
            protection = sum(flow.amount for flow in own if flow.kind == "protection")
            assert protection == pytest.approx(trade.signed_notional * result.expected_loss_pct / 100, rel=3e-3)


def test_a_swaps_premiums_are_its_coupons_on_the_survivors():
    market = day("2026-02-18")
    (flows,) = Book(market, [Cds(name="N0", maturity="1Y", running_bp=100, notional=3.6e6)]).cash_flows(None, Run())
    premiums = [flow for flow in flows if flow.kind == "premium"]
    assert [str(flow.date) for flow in premiums] == ["2026-03-20", "2026-06-22", "2026-09-21", "2026-12-21"]
    survival = np.exp(-market.own_curves.hazards[0, 0] * np.array([29, 123, 214, 305]) / 365)
    assert [flow.amount for flow in premiums] == pytest.approx(-100 * np.array([88, 94, 91, 91]) * survival)


@pytest.mark.parametrize(
    ("model", "trades"), [(COPULA, [*LINEAR, *OTHERS, BASKET]), (JUMPS, DYNAMIC)], ids=["all", "dynamic"]
)
def test_booking_fixes_the_contract_and_keeps_its_value(model, trades):
    market = MarketState(every_form(index="cdx-na-hy", series=44))
    booked = [trade.booked(market) for trade in trades]
    assert price(market, booked, model).results == price(market, trades, model).results
    for trade in booked:
        assert not any(str(term).endswith(("Y", "M")) for term in trade.model_dump().values())
        assert trade.maturity in ("2030-06-20" if trade.on_series else END, "2028-08-18")


@pytest.mark.parametrize(
    "move",
    [SpreadMove(), RateMove(0), RecoveryMove(0), TimeMove(0), VolatilityMove()],
    ids=lambda move: type(move).__name__,
)
def test_a_move_of_zero_changes_no_value(move):
    book = Book(MarketState(every_form()), [*LINEAR, *OTHERS, BASKET])
    moved, cash = book.after(move, move.apply(book.market))
    assert moved.value(COPULA, Run()).pv == pytest.approx(book.value(COPULA, Run()).pv, abs=1e-3)
    assert not cash.any()


def test_tranches_and_indices_are_a_linear_map_of_the_models_answers():
    book = Book(MarketState(every_form()), [OTHERS[0], *LINEAR])
    moved = SpreadMove(30).apply(DefaultMove("N0").apply(book.market))
    (linear,) = book.on(moved).linear(SKEW)
    change = 0.0
    for block in linear.blocks(SKEW):
        after, before = (model.expected_losses(moved, block.question, Run()) for model in (SKEW, COPULA))
        differences = after.losses - before.losses, after.recoveries - before.recoveries
        change += linear.pv_changes_of_sums(block, *(block.weights @ each for each in differences))[0]
    after, before = (np.array([r.pv for r in price(moved, LINEAR, model).results]) for model in (SKEW, COPULA))
    assert change == pytest.approx(after - before, abs=1)
    assert abs(change[:3]).min() > 1000
    assert (linear.positions, book.nonlinear(SKEW)) == ([1, 2, 3, 4, 5], [0])


def test_premium_accrues_across_a_coupon_date_and_only_within_the_trades_life():
    before, after = day("2026-03-10"), day("2026-03-30")
    terms = {"running_bp": 100, "notional": 3.6e6}
    assert paid(Index(maturity=END, **terms), before, after) == pytest.approx([-2000, 0, 0])
    assert paid(Index(maturity="2026-03-20", side="sell_protection", **terms), before, after) == pytest.approx(
        [1000, 0, 0]
    )
    assert paid(Index(maturity=END, start="2026-03-26", **terms), before, after) == pytest.approx([-500, 0, 0])
    assert paid(Index(maturity=END, **terms), before, after, None, dt.date(2026, 3, 27)) == pytest.approx([-300, 0, 0])
    assert paid(Index(maturity="2026-03-01", **terms), before, after) == [0, 0, 0]


@pytest.mark.parametrize(
    ("trade", "days_of_premium", "payment"),
    [
        (Index(maturity=END), 5 * 0.9 + 15 * 0.8, 0.075),
        (Index(maturity=END, start="2026-03-21"), 10 * 0.8, 0),
        (Index(maturity="2026-03-14"), 4 * 0.9, 0),
        (Tranche(maturity=END, attach_pct=0, detach_pct=10), 5 * 0.1, 0.1),
        (Tranche(maturity=END, attach_pct=0, detach_pct=5), 0, 0),
        (Tranche(maturity=END, attach_pct=50, detach_pct=100), 5 * 0.98 + 15 * 0.93, 0),
        (Cds(maturity=END, name="N1"), 5, 0.75),
        (Cds(maturity=END, name="N0"), 0, 0),
        (Cds(maturity=END, name="N2"), 20, 0),
        (NthToDefault(maturity=END, rank=1), 5, 0.75),
        (NthToDefault(maturity=END, rank=2), 20, 0),
    ],
)
def test_a_new_default_pays_and_stops_its_share_of_the_premium(trade, days_of_premium, payment):
    old = {"N0": ("2026-01-05", 0.1)}
    before, after = day("2026-03-10", **old), day("2026-03-30", N1=("2026-03-15", 0.25), **old)
    trade = trade.model_copy(update={"running_bp": 360})
    assert paid(trade, before, after) == pytest.approx([-1e-4 * days_of_premium, payment, 0], abs=1e-12)


def test_a_default_that_is_reported_late_or_whose_recovery_changes_is_paid_once():
    days = [day("2026-03-10"), day("2026-03-11", N1=("2026-03-09", 0.4)), day("2026-03-12", N1=("2026-03-09", 0.25))]
    for trade, expected in [(Cds(maturity=END, name="N1"), [0.6, 0.15]), (Index(maturity=END), [0.06, 0.015])]:
        steps = [paid(trade, *days[k : k + 2], None, dt.date(2026, 3, 2))[1] for k in (0, 1)]
        assert steps == pytest.approx(expected)


def test_what_a_trade_has_become():
    market, traded_on = day("2026-03-30", N0=("2026-01-05", 0.1), N1=("2026-03-15", 0.25)), dt.date(2026, 2, 2)
    option = IndexOption(maturity=END, expiry="2026-03-30", right="buy_protection", strike_bp=200, volatility=0.4)
    ended = [
        Index(maturity="2026-03-30"),
        Cds(maturity=END, name="N0"),
        Bond(maturity=END, name="N1"),
        NthToDefault(maturity=END, rank=1),
        option.model_copy(update={"expiry": "2026-03-18"}),
    ]
    assert [trade.as_of(market, traded_on) for trade in ended] == [None] * 5
    assert Index(maturity=END, start="2026-03-20").as_of(market) == Index(maturity=END)
    assert option.as_of(market, traded_on).trade_date == traded_on
    basket = NthToDefault(maturity=END, rank=2, names=("N1", "N2", "N3")).as_of(market, traded_on)
    assert (basket.rank, basket.names) == (1, ("N2", "N3"))


def test_a_bond_is_redeemed_or_pays_its_recovery():
    before, after = day("2026-03-10"), day("2026-03-30", N1=("2026-03-15", 0.25))
    assert paid(Bond(name="N2", maturity="2026-03-30"), before, after) == [0, 0, 1]
    assert paid(Bond(name="N1", maturity="2026-03-12"), before, after) == [0, 0, 1]
    assert paid(Bond(name="N1", maturity="2026-03-20", side="short"), before, after) == [0, -0.25, 0]


@pytest.mark.parametrize("expiry", ["2026-03-10", "2026-03-18"])
def test_an_option_is_exercised_once_on_the_first_market_from_its_expiry(expiry):
    before, after = day("2026-03-10"), day("2026-03-30")
    terms = {"maturity": END, "expiry": expiry, "right": "buy_protection", "strike_bp": 100, "notional": 1e6}
    swap = {"maturity": END, "running_bp": 100, "notional": 1e6}
    pairs = [
        (IndexOption(running_bp=100, volatility=0.4, **terms), Index(**swap)),
        (CdsOption(name="N0", volatility=0.4, **terms), Cds(name="N0", **swap)),
        (TrancheOption(attach_pct=0, detach_pct=10, **terms), Tranche(attach_pct=0, detach_pct=10, **swap)),
    ]
    for option, delivered in pairs:
        (result,) = price(before if expiry == "2026-03-10" else after, [delivered], JUMPS).results
        assert paid(option, before, after, JUMPS) == pytest.approx([0, 0, result.pv])
        assert paid(option, after, day("2026-03-31"), JUMPS) == [0, 0, 0]


def test_a_leveraged_trades_trigger_changes_keep_their_dates_as_it_ages():
    market = MarketState(every_form())
    trade = DYNAMIC[1].model_validate(
        DYNAMIC[1].model_dump() | {"trigger_changes": [{"after": "1Y", "trigger_defaults": 4}]}
    )
    assert trade.after(TimeMove(100), market).trade.trigger_changes[0].after == "2027-02-18"
