"""`affine_intensity` and `hazard_jump` derive each name's dependence from its curve, and hold it when spreads move."""

import datetime as dt

import numpy as np
import pytest

from pricing_core import MODELS, Index, MarketState, Run, Tranche, calibrate, explain_pnl, price, sensitivities
from pricing_core.losses.model import LossQuestion
from pricing_core.market.inputs import Market
from pricing_core.market.moves import DefaultMove, SpreadMove
from tests.support.cases import outside
from tests.support.markets import changed, made_up_names

# Steep curves, whose short ends leave the common jumps little room.
LEVELS = np.geomspace(25, 120, 25).tolist()
NAMES = [
    {"name": f"N{k}", "recovery": 0.4, "spreads_bp": {"1Y": s / 4, "3Y": 0.6 * s, "5Y": s}}
    for k, s in enumerate(LEVELS)
]
MARKET = changed(made_up_names(), pool={"names": NAMES})
POLYA = {"kind": "polya", "jump_size": 1.0, "arrival_shape": 5.0, "arrival_scale": 0.002}
CROWDED = [
    MODELS["affine_intensity"](factors=[POLYA]),
    MODELS["hazard_jump"](jump_size=0.5, jump_growth=0.1, jump_intensity=0.015),
]
STRIKES = [(0, 5), (5, 15), (15, 100)]
TRANCHES = [Tranche(maturity="5Y", attach_pct=a, detach_pct=d, running_bp=100, notional=1e7) for a, d in STRIKES]
QUESTION = LossQuestion(np.array([0.5, 2.0, 5.0]), np.array([0.05, 0.15, 1.0]), np.empty(0))

each_model = pytest.mark.parametrize("model", CROWDED, ids=lambda model: model.type_name)


@each_model
def test_every_tranche_follows_spreads_both_ways_and_every_curve_is_kept(model):
    market = MarketState(MARKET)
    held, before = model.held(market), model.expected_losses(market, QUESTION, Run()).losses[0]
    assert held.expected_losses(market, QUESTION, Run()).losses[0] == pytest.approx(before, rel=1e-9)
    for shift in (-4.0, -1.0, 1.0, 20.0):
        moved = SpreadMove(shift_bp=shift).apply(market)
        after = held.expected_losses(moved, QUESTION, Run()).losses[0]
        assert (np.sign(shift) * np.diff(after - before, prepend=0) > 0).all()
        assert after[:, -1] == pytest.approx(moved.expected_loss(QUESTION.times)[0], rel=1e-6)


@each_model
def test_the_survivors_keep_their_own_dependence_after_a_default(model):
    market = MarketState(MARKET)
    held, after = model.held(market), DefaultMove("N3").apply(market)
    certain = np.ones((market.pool.size, len(QUESTION.times)))
    strikes = after.pool.live_strikes(QUESTION.loss_strikes)
    found = held.expected_losses(after, LossQuestion(QUESTION.times, strikes, np.empty(0)), Run()).losses[0]
    wanted = (
        held.expected_losses(market, QUESTION, Run()).losses[0]
        + held.bumped_losses(market, QUESTION, certain).losses[3]
    )
    assert after.pool.past_loss + after.pool.factor * found == pytest.approx(wanted, rel=1e-6)


@each_model
def test_bought_equity_protection_has_a_positive_delta_and_a_negative_gamma(model):
    index = Index(maturity="5Y", running_bp=100, notional=1e7)
    *rows, whole = sensitivities(MARKET, [*TRANCHES, index], model, measures=["delta", "cs01", "gamma"]).results
    assert all(row.delta > 0 for row in rows)
    assert sum(row.cs01 * (d - a) / 100 for row, (a, d) in zip(rows, STRIKES, strict=True)) == pytest.approx(whole.cs01)
    assert -0.05 * rows[0].cs01 < rows[0].gamma < 0
    # Fitted afresh to the moved curves, the dependence takes up most of the move.
    moved = SpreadMove(shift_bp=1.0).apply(MarketState(MARKET))
    refitted = price(moved, TRANCHES[:1], model).results[0].pv - price(MARKET, TRANCHES[:1], model).results[0].pv
    assert refitted < 0.7 * rows[0].cs01


@each_model
@pytest.mark.parametrize("order", [1, -1])
def test_the_pnl_of_spreads_is_the_cs01_unless_one_model_serves_both_days(model, order):
    wider = [name | {"spreads_bp": {term: s + 1 for term, s in name["spreads_bp"].items()}} for name in NAMES]
    key, day, later = {"index": "own", "series": 1}, MARKET.date, MARKET.date + dt.timedelta(1)
    markets = [changed(MARKET, **key), changed(MARKET, **key, date=later, pool={"names": wider[::order]})]
    book = [TRANCHES[0].model_dump() | key | {"id": "equity"}]
    setting = "loading_horizon" if model.type_name == "affine_intensity" else "participation_horizon"
    other = model.model_validate(model.model_dump() | {setting: 6.0})
    (two_models,) = explain_pnl(book, zip(markets, (model, other), strict=True), day, later).results
    cs01 = sensitivities(MARKET, TRANCHES[:1], model, measures=["cs01"]).results[0].cs01
    assert two_models.steps.names == pytest.approx(cs01, rel=0.005)  # the trade is a day shorter
    (one_model,) = explain_pnl(book, markets, day, later, model).results
    assert one_model.steps.correlation == pytest.approx(0, abs=1)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["affine_intensity", "hazard_jump"])
def test_the_signs_are_right_on_cdx_ig_43(kind):
    market = Market.model_validate(outside("cdx_ig43_market.json"))
    equity = Tranche(maturity="2029-12-20", attach_pct=0, detach_pct=3, running_bp=100, notional=1e7)
    (row,) = sensitivities(market, [equity], calibrate(market, kind), measures=["delta", "gamma"]).results
    print(kind, row)
    assert row.delta > 1
    assert row.gamma < 0
