"""Moves compose: each does what it says, and leaves the rest of the market as it was."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from pricing_core import Market, MarketState, PricingError, samples
from pricing_core.market.moves import (
    DefaultMove,
    NameSpreadMove,
    QuoteMove,
    RateMove,
    RecoveryMove,
    SpreadMove,
    TimeMove,
    moved,
)
from tests.support.markets import changed, every_form

TIMES = np.array([0.3, 1.0, 2.7, 4.0, 6.5, 9.0])
MARKETS = {
    "every form": every_form(),
    "linear spreads": every_form(index_curve="linear_spread"),
    "papers' convention": every_form(convention="mid_period", discount={"zero_rates": {"1Y": 0.02, "5Y": 0.03}}),
    "names alone": every_form(index_quotes=[], discount={"discount_factors": {"2026-03-20": 0.997, "2031-01-01": 0.8}}),
}
LABELS = [name.name for name in every_form().pool.names]

MOVES = st.one_of(
    st.builds(SpreadMove, st.floats(0, 30), st.floats(0.8, 1.3)),
    st.builds(NameSpreadMove, st.dictionaries(st.sampled_from(LABELS), st.floats(-3, 20), min_size=1, max_size=2)),
    st.builds(QuoteMove, st.just(0), st.floats(-0.2, 0.2)),
    st.builds(RateMove, st.floats(-100, 100)),
    st.builds(RecoveryMove, st.floats(-0.03, 0.03)),
    st.builds(TimeMove, st.integers(0, 120)),
    st.builds(DefaultMove, st.sampled_from(LABELS), st.none() | st.floats(0, 1)),
)


def after(name, moves):
    """The market after those of `moves` that speak of names which are still alive."""
    market = MarketState(MARKETS[name])
    for move in moves:
        named = [move.name] if isinstance(move, DefaultMove) else getattr(move, "shifts_bp", ())
        if set(named) <= set(market.pool.labels):
            market = move.apply(market)
    return market


def assert_same(one, other, within=1e-11):
    assert (one.date, one.pool.labels) == (other.date, other.pool.labels)
    assert (one.pool.past_loss, one.pool.factor) == pytest.approx((other.pool.past_loss, other.pool.factor))
    assert one.pool.recoveries == pytest.approx(other.pool.recoveries)
    assert one.discount(TIMES) == pytest.approx(other.discount(TIMES), abs=within)
    assert one.default_probabilities(TIMES) == pytest.approx(other.default_probabilities(TIMES), abs=within)
    assert [quote.value for quote in one.quotes] == pytest.approx([quote.value for quote in other.quotes], abs=1e-6)


@settings(max_examples=40, deadline=None)
@given(st.sampled_from(list(MARKETS)), st.lists(MOVES, max_size=5))
def test_a_zero_move_changes_nothing_after_any_moves(name, moves):
    market = after(name, moves)
    zeros = SpreadMove(), NameSpreadMove({market.pool.labels[0]: 0}), QuoteMove(0, 0), RateMove(0), RecoveryMove(0)
    for zero in (*zeros, TimeMove(0)):
        assert_same(zero.apply(market), market)
    assert_same(moved(market, SpreadMove(7), RateMove(9), RateMove(-9), SpreadMove(-7)), market)


@settings(max_examples=25, deadline=None)
@given(st.sampled_from(["every form", "papers' convention", "names alone"]), st.lists(MOVES, max_size=4))
@example("papers' convention", [DefaultMove(LABELS[0])])
@example("papers' convention", [RecoveryMove(0.02), DefaultMove(LABELS[2])])
def test_a_moved_market_is_the_market_of_its_own_inputs(name, moves):
    market = after(name, moves)
    # Under isda the two differ in when a wide pool's losses fall within a quarter, which a move holds still.
    within = 2e-4 if name == "every form" else 1e-10
    assert_same(MarketState(Market.model_validate_json(market.inputs.model_dump_json())), market, within)


@pytest.mark.parametrize("name", MARKETS)
def test_a_default_moves_no_survivor_and_no_later_move_revives_the_name(name):
    market = MarketState(MARKETS[name])
    left = DefaultMove(LABELS[2], recovery=0.1).apply(market)
    assert np.array_equal(left.default_probabilities(TIMES), np.delete(market.default_probabilities(TIMES), 2, axis=0))
    assert left.pool.past_loss == pytest.approx(0.9 / len(LABELS))
    later = moved(left, SpreadMove(5), RateMove(5), RecoveryMove(0.01), TimeMove(40))
    assert LABELS[2] not in later.pool.labels
    assert (later.pool.past_loss, later.pool.size) == (left.pool.past_loss, len(LABELS) - 1)


def test_a_default_among_equal_names_stays():
    market = MarketState(samples.load("itraxx-europe-s42-2025-03-28"))
    later = moved(market, DefaultMove("7"), SpreadMove(), RateMove(0), RecoveryMove(0))
    assert (later.pool.size, later.inputs.pool.size, len(later.inputs.pool.defaults)) == (124, 125, 1)
    assert later.index_spread("5Y") == pytest.approx(58e-4)


def test_each_quote_moves_in_its_own_form():
    market = MarketState(every_form())
    up = SpreadMove(shift_bp=1).apply(market)
    par, quoted, price = (
        after.value - before.value for before, after in zip(market.quotes[:3], up.quotes, strict=False)
    )
    assert (par, quoted) == pytest.approx((1, 1))
    flat = market.flat_quotes("7Y")
    spreads = [flat.spread(each.index_quotes[2].upfront, 0.05) for each in (market, up)]
    assert price < 0
    assert spreads[1] - spreads[0] == pytest.approx(1e-4)
    assert up.name_quotes.levels_bp - market.name_quotes.levels_bp == pytest.approx(
        0 * market.name_quotes.values + 1, nan_ok=True
    )
    assert up.inputs.pool.names[1].quoted_spreads_bp["5Y"] == pytest.approx(251)


def test_a_move_by_tenor_leaves_the_other_tenors():
    market = MarketState(every_form())
    up = SpreadMove(shift_bp=2, maturity=market.convention.maturity_time("5Y")).apply(market)
    changes = np.nan_to_num(up.name_quotes.levels_bp - market.name_quotes.levels_bp)
    assert changes == pytest.approx(np.tile([2 * (term == "5Y") for term in up.name_quotes.terms], (len(LABELS), 1)))
    assert [b.value - a.value for a, b in zip(market.index_quotes, up.index_quotes, strict=True)] == [0, 2, 0]


def test_the_index_follows_a_name_and_the_names_follow_no_index_quote():
    market = MarketState(every_form())
    name_up = NameSpreadMove({LABELS[0]: 10}).apply(market)
    assert np.array_equal(name_up.curves.hazards[1:], market.curves.hazards[1:])
    assert 0.5 < name_up.index_quotes[0].value - market.index_quotes[0].value < 3
    index_up = QuoteMove(0, 3).apply(market)
    assert index_up.own_curves is market.own_curves
    assert index_up.index_spread("3Y") == pytest.approx(market.index_spread("3Y") + 3e-4)


def test_quotes_stay_on_their_contracts_across_a_roll_and_matured_ones_drop_out():
    market = MarketState(every_form())
    later = TimeMove(400).apply(market)
    assert [later.maturity_date(quote) for quote in later.quotes] == [market.maturity_date(q) for q in market.quotes]
    assert later.name_quotes.knots == pytest.approx(market.name_quotes.knots[1:] - 400 / 365)
    with pytest.raises(PricingError, match="matured"):
        TimeMove(3000).apply(market)


def test_a_move_shares_what_it_does_not_touch_and_leaves_its_market_alone():
    market = MarketState(changed(every_form(), index="cdx-na-hy", series=45))
    before = market.default_probabilities(TIMES).copy()
    assert moved(market, SpreadMove(1), DefaultMove(LABELS[0]), RecoveryMove(0.01)).legs("5Y") is market.legs("5Y")
    assert QuoteMove(3, 1).apply(market).curves is market.curves
    assert np.array_equal(market.default_probabilities(TIMES), before)
    with pytest.raises(AttributeError, match="cannot be changed"):
        market.curves = None


@pytest.mark.parametrize("move", [SpreadMove(-500), NameSpreadMove({LABELS[0]: -500}), RecoveryMove(0.7)])
def test_an_impossible_move_is_refused(move):
    with pytest.raises(PricingError, match="this move takes"):
        move.apply(MarketState(every_form()))
