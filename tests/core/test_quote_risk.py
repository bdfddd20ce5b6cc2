"""Risk to quotes and the capital structure, against markets that are requoted by hand and fitted again."""

import numpy as np
import pytest

from pricing_core import (
    Index,
    PricingError,
    Scenario,
    Tranche,
    calibrate,
    capital_structure,
    price,
    samples,
    sensitivities,
)
from tests.support.markets import changed, made_up_names

IG, CROSSOVER, MAIN_42 = map(
    samples.load, ("cdx-na-ig-s45-2026-02-18", "itraxx-crossover-s44-2026-02-18", "itraxx-europe-s42-2025-03-28")
)
STOCHASTIC = {"stochastic_recovery": True}


def tranche(attach, detach, running_bp=100, maturity="5Y"):
    return Tranche(maturity=maturity, attach_pct=attach, detach_pct=detach, running_bp=running_bp, notional=1e7)


def requoted(market, place, **changes):
    """With `shift` added to one of the index quotes and then the tranche quotes, or its other fields replaced."""
    quotes, shift = [*market.index_quotes, *market.tranche_quotes], changes.pop("shift", 0)
    rows = [quote.model_dump(exclude_none=True) for quote in quotes]
    rows[place] |= {quotes[place].unit: quotes[place].value + shift} | changes
    count = len(market.index_quotes)
    return changed(market, index_quotes=rows[:count], tranche_quotes=rows[count:])


def with_deltas(market, deltas):
    rows = [q.model_dump(exclude_none=True) | {"delta": d} for q, d in zip(market.tranche_quotes, deltas, strict=True)]
    return changed(market, tranche_quotes=rows)


def values(market, trades, model):
    return np.array([row.pv for row in price(market, trades, model).results])


def table(report, field):
    """Shaped (trades, quotes)."""
    return np.array([[getattr(quote, field) for quote in row.quote_risk] for row in report.results])


def to_quotes(market, trades, model, **more):
    return sensitivities(market, trades, model, measures=["quotes"], **more)


@pytest.mark.parametrize(
    ("market", "model_type", "recipe", "within"),
    [
        (IG, "base_correlation", {"fixed": STOCHASTIC}, 1e-3),
        (MAIN_42, "base_correlation", {"weights": {"tranche_quotes": [1, 1, 0, 0]}}, 1e-3),
        (MAIN_42, "base_correlation", {"fixed": {"interpolation": "expected_loss"}}, 1e-3),
        (
            MAIN_42,
            "base_correlation",
            {"fixed": {"points": [{"maturity": "5Y", "detach_pct": 3, "correlation": 0.5}]}},
            1e-3,
        ),
        (MAIN_42, "gaussian_copula", {"objective": "bid_ask"}, 5e-3),
        # Its refit is one step from the first fit, and the comparison is with a fresh search.
        pytest.param(IG, "implied_factor", {}, 0.1, marks=pytest.mark.slow),
    ],
)
def test_each_row_is_a_refit_by_the_recipe(market, model_type, recipe, within):
    trades = [tranche(2, 5), tranche(5, 10), tranche(0, 3, maturity="3Y")]
    found = table(to_quotes(market, trades, calibrate(market, model_type, **recipe)), "pv_change")
    quotes = [*market.index_quotes, *market.tranche_quotes]
    widths, expected = np.array([quote.width for quote in quotes]), []
    for place, width in enumerate(widths):
        up, down = (requoted(market, place, shift=step * width) for step in (0.1, -0.1))
        rise = values(up, trades, calibrate(up, model_type, **recipe))
        expected.append((rise - values(down, trades, calibrate(down, model_type, **recipe))) / 0.2)
    expected = np.array(expected).T
    assert (np.abs(found * widths - expected) <= within * np.abs(expected).max(axis=1, keepdims=True)).all()


@pytest.mark.parametrize("model_type", ["base_correlation", "implied_factor"])
def test_quoted_tranches_replicate_themselves_and_their_sums(model_type):
    trades = [tranche(0, 3), tranche(3, 6), tranche(6, 12), tranche(12, 100), tranche(0, 6), Index(maturity="5Y")]
    report = to_quotes(MAIN_42, trades, calibrate(MAIN_42, model_type))
    expected = 1e7 * np.vstack([np.eye(5)[1:], [0, 0.5, 0.5, 0, 0], [1e-7, 0, 0, 0, 0]])
    assert table(report, "hedge_notional") == pytest.approx(expected, abs=1e-3)


def test_the_quotes_alone_make_the_base_tranche_of_its_two_parts():
    """The rows of `pv_change` owe nothing to the rule for runs of quoted contracts."""
    (changes,) = table(to_quotes(IG, tranche(0, 7), calibrate(IG, "base_correlation")), "pv_change")
    assert changes == pytest.approx(99_953 * np.array([0, 0, 3 / 7, 4 / 7, 0, 0]), abs=10)


@pytest.mark.parametrize("coupon", [500, None, 189.03])
def test_a_tranche_quoted_as_a_spread_replicates_itself_at_its_own_coupon(coupon):
    (row,) = to_quotes(CROSSOVER, tranche(20, 35, coupon), calibrate(CROSSOVER, "base_correlation")).results
    assert [quote.hedge_notional for quote in row.quote_risk] == pytest.approx([0, 0, 0, 0, 1e7, 0], abs=100)
    assert row.quote_risk[4].running_bp == (coupon or 189.03)


def test_the_hedged_book_survives_a_new_day_of_quotes():
    trade, fit = tranche(15, 25, 500), calibrate(CROSSOVER, "base_correlation")
    book = [trade]
    for row in to_quotes(CROSSOVER, trade, fit).totals.quote_risk:
        if row.hedge_notional:
            side = "sell_protection" if row.hedge_notional > 0 else "buy_protection"
            terms = row.model_dump(include={"maturity", "attach_pct", "detach_pct", "running_bp"}, exclude_none=True)
            book.append((Tranche if row.detach_pct else Index)(**terms, notional=abs(row.hedge_notional), side=side))
    moved = CROSSOVER
    for place, shift in enumerate([0.5, 1.0, 0.1, 0.15, 1.5]):
        moved = requoted(moved, place, shift=shift)
    changes = values(moved, book, calibrate(moved, "base_correlation")) - values(CROSSOVER, book, fit)
    assert abs(changes.sum()) < 0.01 * abs(changes[0])


def test_every_model_gets_the_markets_delta():
    trades, deltas = [tranche(0, 3), tranche(0, 6), tranche(4, 8)], [7.6, 3.9, 2.2, 0.6]
    fit = calibrate(MAIN_42, "base_correlation")
    own = sensitivities(MAIN_42, trades, fit, measures=["delta", "quotes"]).results
    assert [row.market_delta for row in own] == pytest.approx([row.delta for row in own], rel=2e-3)
    copula = calibrate(MAIN_42, "gaussian_copula")
    assert to_quotes(MAIN_42, trades, copula).results[1].market_delta == pytest.approx(own[1].delta)
    dealt = to_quotes(with_deltas(MAIN_42, deltas), trades, copula).results
    assert [row.market_delta for row in dealt[:2]] == pytest.approx([7.6, (7.6 + 3.9) / 2])


def test_a_delta_far_from_the_markets_is_warned_of():
    def codes(market, model, trade):
        return sensitivities(market, trade, model, measures=["delta"]).warning_codes or ()

    fit = calibrate(MAIN_42, "base_correlation")
    assert codes(MAIN_42, fit, tranche(0, 3)) == ()
    assert codes(with_deltas(MAIN_42, [7.6, 3.9, 2.2, 0.6]), fit, tranche(0, 3)) == ()
    assert codes(with_deltas(MAIN_42, [4.2, 3.9, 2.2, 0.6]), fit, tranche(0, 3)) == ("delta-far-from-market",)
    assert codes(with_deltas(MAIN_42, [4.2, 3.9, 2.2, 0.6]), fit, tranche(3, 6)) == ()
    independent = {"type": "gaussian_copula", "parameters": {"correlation": 0.05}}
    assert "delta-far-from-market" in codes(MAIN_42, independent, tranche(1, 2))


def test_parameters_without_a_recipe_keep_their_settings():
    fit, trade = calibrate(MAIN_42, "base_correlation", STOCHASTIC), tranche(4, 8)
    expected = table(to_quotes(MAIN_42, trade, fit), "hedge_notional")
    others = fit.model.model_copy(update={"points": fit.model.points[:1]})
    for given, codes in (
        (fit.model, None),
        (fit.model_copy(update={"recipe": None}), ("no-recipe",)),
        (others, ("refit-differs",)),
    ):
        report = to_quotes(MAIN_42, trade, given)
        assert table(report, "hedge_notional") == pytest.approx(expected, abs=100)
        assert report.warning_codes == codes


def test_a_bespoke_tranche_has_risk_to_the_indexs_quotes():
    pool, trade = made_up_names(30, date="2025-03-28"), tranche(3, 9, maturity="2029-12-20")
    report = to_quotes(pool, trade, calibrate(MAIN_42, "base_correlation"), from_market=MAIN_42)

    def value(place, shift):
        source = requoted(MAIN_42, place, shift=shift)
        return price(pool, trade, calibrate(source, "base_correlation"), from_market=source).results[0].pv

    expected = [(value(place, 0.05) - value(place, -0.05)) / 0.1 for place in (0, 2)]
    assert table(report, "pv_change")[0, [0, 2]] == pytest.approx(expected, rel=0.01)


def test_quotes_are_measured_only_on_request_and_only_where_they_exist():
    copula = {"type": "gaussian_copula", "parameters": {"correlation": 0.3}}
    assert sensitivities(MAIN_42, tranche(0, 3), copula).totals.quote_risk is None
    assert "refitted" in to_quotes(changed(MAIN_42, tranche_quotes=[]), tranche(0, 3), copula).omitted["quotes"]
    (row,) = to_quotes(MAIN_42, Index(maturity="5Y", running_bp=100), None).totals.quote_risk
    assert row.hedge_notional == pytest.approx(1)


def test_a_scenario_moves_tranche_quotes_and_refits():
    trades = [tranche(0, 3), tranche(3, 6), tranche(4, 8)]
    shift = {"maturity": "5Y", "attach_pct": 0, "detach_pct": 3, "shift": 2}
    senior = {"maturity": "5Y", "attach_pct": 12, "detach_pct": 100, "shift": 5}
    scenarios = [
        Scenario(name="both", spread_shift_bp=4, quote_shifts=[shift]),
        Scenario(name="top", quote_shifts=[senior]),
    ]
    fit = calibrate(MAIN_42, "base_correlation", STOCHASTIC)
    report = sensitivities(MAIN_42, trades, fit, measures=[], scenarios=scenarios)
    moved = requoted(requoted(MAIN_42, 0, shift=4), 1, shift=2)
    expected = values(moved, trades, calibrate(moved, "base_correlation", STOCHASTIC)) - values(MAIN_42, trades, fit)
    assert [row.scenarios["both"] for row in report.results] == pytest.approx(expected, abs=1)
    assert report.warning_codes == ("shift-not-followed",)
    assert "'top'" in report.warnings[0]


@pytest.mark.parametrize(
    ("shifts", "pointer"),
    [
        ([{"attach_pct": 0, "detach_pct": 4, "shift": 1}], "/scenarios/0/quote_shifts/0"),
        ([{"shift": 1}, {"shift": 2}], "/scenarios/0/quote_shifts/1"),
        ([{"attach_pct": 0, "detach_pct": 3, "shift": 70}], "/scenarios/0"),
    ],
)
def test_a_bad_shift_of_quotes_is_refused(shifts, pointer):
    scenario = Scenario(name="bad", quote_shifts=[{"maturity": "5Y"} | shift for shift in shifts])
    with pytest.raises(PricingError) as refusal:
        sensitivities(MAIN_42, tranche(0, 3), calibrate(MAIN_42, "base_correlation"), measures=[], scenarios=[scenario])
    assert refusal.value.pointer == pointer


@pytest.mark.parametrize("name", samples.PRESENT_DAY)
def test_the_capital_structure_is_the_fit_and_its_deltas_add_up_to_one(name):
    market = samples.load(name)
    report, fit = capital_structure(market), calibrate(market, "base_correlation")
    trades = [tranche(row.attach_pct, row.detach_pct, "standard") for row in report.tranches]
    risk = sensitivities(market, trades, fit, measures=["delta"]).results
    assert sum((row.detach_pct - row.attach_pct) * row.delta for row in risk) == pytest.approx(100, abs=1e-6)
    assert report.warnings is None
    assert [row.base_correlation for row in report.tranches[:-1]] == [point.correlation for point in fit.model.points]
    for field in ("delta", "running_bp", "maturity_date", "upfront_pct", "par_spread_bp"):
        count = 3 if field in ("upfront_pct", "par_spread_bp") else 4  # the fit does not meet the top tranche's quote
        found, expected = ([getattr(row, field) for row in rows[:count]] for rows in (report.tranches, risk))
        assert found == pytest.approx(expected, abs=1e-5)
    assert [row.quote for row in report.tranches] == [quote.value for quote in market.tranche_quotes]


def test_quotes_move_to_a_live_index_by_the_dealers_deltas():
    deltas = [7.6, 3.9, 2.2, 0.6]
    market = with_deltas(MAIN_42, deltas)
    before, after = capital_structure(market), capital_structure(market, index_level=61)
    index = [
        price(each, Index(maturity="5Y", running_bp=100)).results[0] for each in (market, requoted(market, 0, shift=3))
    ]
    assert (before.index.upfront_pct, after.index.upfront_pct) == pytest.approx([row.upfront_pct for row in index])
    moves = [new.upfront_pct - old.upfront_pct for old, new in zip(before.tranches, after.tranches, strict=True)]
    assert moves == pytest.approx(np.array(deltas) * (index[1].upfront_pct - index[0].upfront_pct))
    typed = requoted(market, 0, shift=3)
    for place, row in enumerate(after.tranches, start=1):
        typed = requoted(typed, place, shift=row.quote - row.reference_quote)
    for found, expected in zip(after.tranches[:3], capital_structure(typed).tranches, strict=False):
        assert (found.base_correlation, found.upfront_pct) == pytest.approx(
            (expected.base_correlation, expected.upfront_pct), abs=1e-6
        )


def test_our_own_deltas_leave_base_correlation_where_it_was_after_defaults_too():
    market = samples.load("cdx-na-hy-s45-2026-02-18")
    names = [{"date": "2026-01-20", "recovery": 0.1}] * 6
    market = changed(market, pool={"size": 100, "recovery": 0.3, "defaults": names})
    market = requoted(requoted(market, 2, shift=-8), 3, shift=-4)
    market = changed(market, index_quotes=[market.index_quotes[1].model_dump()])
    before, after = capital_structure(market), capital_structure(market, index_level=327)
    assert before.tranches[0].factor == pytest.approx(1 - 5.4 / 15)
    assert after.tranches[0].base_correlation == pytest.approx(before.tranches[0].base_correlation, abs=2e-5)


def test_a_quote_that_cannot_be_fitted_leaves_the_tranches_below_it():
    report = capital_structure(requoted(MAIN_42, 2, shift=-40))
    assert [row.delta is not None for row in report.tranches] == [True, False, False, False]
    assert (report.tranches[1].upfront_pct, report.tranches[2].par_spread_bp) == pytest.approx((-35.469, 106.32))
    assert report.warning_codes == ("no-base-correlation",)


@pytest.mark.parametrize(
    ("arguments", "pointer"),
    [
        ({"index_level": -3.0}, "/index_level"),
        ({"index_level": 5000.0}, "/index_level"),
        ({"index_level": 60.0, "index_maturity": "7Y"}, "/index_maturity"),
    ],
)
def test_a_bad_live_level_is_refused(arguments, pointer):
    with pytest.raises(PricingError) as refusal:
        capital_structure(MAIN_42, **arguments)
    assert refusal.value.pointer == pointer
