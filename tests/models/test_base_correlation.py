"""Base correlation: round trips, its definition by base tranches, mapping, and what it refuses."""

import itertools
import json

import numpy as np
import pytest

from pricing_core import Calibration, MarketState, QuoteWeights, Risk, Tranche, calibrate, price, samples
from pricing_core.calculations.implied_correlations import implied_correlations
from pricing_core.errors import InvalidInput, MissingData, NoSolution
from pricing_core.models.base_correlation import BaseCorrelation
from pricing_core.models.gaussian_copula import GaussianCopula
from pricing_core.models.gaussian_copula.pool import CopulaPool
from tests.support.cases import outside
from tests.support.markets import cdx_ig_43, changed, made_up_names

SKEW = {3: 0.3, 7: 0.38, 15: 0.5}
STANDARD = list(itertools.pairwise([0, 3, 7, 15, 100]))
NAMES = made_up_names(25)
INDEX = changed(NAMES, pool={"size": 125, "recovery": 0.4}, index_quotes=[{"maturity": "5Y", "spread_bp": 90}])
SEASONED = changed(
    INDEX, pool={"size": 125, "recovery": 0.4, "defaults": [{"date": "2024-01-05", "recovery": 0.2}] * 6}
)
ITRAXX = samples.load("itraxx-europe-s6-2007-02-22")


def base(skews, **settings):
    points = [{"maturity": t, "detach_pct": k, "correlation": c} for t, skew in skews.items() for k, c in skew.items()]
    return BaseCorrelation(points=points, **settings)


def tranche(low, high, maturity="5Y", **fields):
    return Tranche(maturity=maturity, attach_pct=low, detach_pct=high, **{"running_bp": 100} | fields)


def quoted(market, model, trades, forms=("upfront_pct",)):
    """`market` with the model's prices as its tranche quotes."""
    quotes = []
    for trade, result, form in zip(trades, price(market, trades, model).results, itertools.cycle(forms)):
        quote = trade.model_dump(include={"maturity", "attach_pct", "detach_pct"})
        running = {"running_bp": trade.running_bp, form: getattr(result, form, None)}
        quotes.append(quote | ({form: result.par_spread_bp} if form == "spread_bp" else running))
    return changed(market, tranche_quotes=quotes)


def correlations(model):
    return {(point.maturity, point.detach_pct): point.correlation for point in model.points}


@pytest.mark.parametrize("settings", [{}, {"stochastic_recovery": True}])
def test_cdx_ig_43_goes_to_upfronts_and_back(settings):
    given = outside("ore_cdx_ig43_2025-02-10.json")["base_correlation"]
    skews = {t: {k: given[f"{t}/{k / 100}"] for k in (3, 7, 15, 100)} for t in ("3Y", "5Y")}
    trades = [tranche(*pair, term) for term in skews for pair in itertools.pairwise([0, 3, 7, 15, 100])]
    model = base(skews, **settings)
    result = calibrate(quoted(cdx_ig_43(), model, trades), "base_correlation", settings)
    expected = {key: value for key, value in correlations(model).items() if key[1] < 100}
    assert correlations(result.model) == pytest.approx(expected, abs=1e-8)
    assert max(abs(quote.error) for quote in result.fit.quotes) < 1e-6


# With no index quote there are no default probabilities. The others' senior quotes are beyond any correlation.
NO_INDEX = {
    "cdx-na-ig-s2-2004-08-23",
    "cdx-na-ig-s5-2005-12-05",
    "itraxx-europe-s8-2008-03-14",
    "itraxx-europe-s9-2008-09-16",
}
NO_SOLUTION = {"cdx-na-ig-s9-2010-06-08": 4, "cdx-na-ig-s9-2010-09-08": 3, "itraxx-europe-s6-2006-11-13": 2}


@pytest.mark.parametrize("name", samples.names())
def test_every_sample_is_repriced_or_its_quote_is_named(name):
    market = samples.load(name)
    if name in NO_INDEX:
        with pytest.raises(MissingData, match="index quotes"):
            calibrate(market, "base_correlation")
    elif name in NO_SOLUTION:
        quote = market.tranche_quotes[NO_SOLUTION[name]]
        with pytest.raises(NoSolution, match=f"{quote.attach_pct:g}-{quote.detach_pct:g}% tranche") as refusal:
            calibrate(market, "base_correlation")
        assert refusal.value.pointer == f"/market/tranche_quotes/{NO_SOLUTION[name]}"
    else:
        fit = calibrate(market, "base_correlation").fit
        assert max(abs(q.error) for q in fit.quotes if q.type == "tranche" and q.detach_pct < 100) < 1e-6
        named = sum("-100% tranche sets no base correlation" in note for note in (fit.details or {}).get("notes", ()))
        assert named == sum(quote.detach_pct == 100 for quote in market.tranche_quotes)


@pytest.mark.parametrize("settings", [{}, {"large_pool": True}, {"stochastic_recovery": True, "recovery_floor": 0.1}])
@pytest.mark.parametrize("market", [NAMES, SEASONED], ids=["names", "seasoned"])
def test_round_trip_from_mixed_forms_in_any_order(market, settings):
    model = base({"5Y": {5: 0.3, 9: 0.38, 15: 0.5}, "2026-12-20": {6: 0.35}}, **settings)
    trades = [tranche(9, 15), tranche(0, 6, "2026-12-20"), tranche(0, 5, running_bp=500), tranche(5, 9)]
    market = quoted(market, model, trades, ("spread_bp", "price_pct", "upfront_pct"))
    assert correlations(calibrate(market, "base_correlation", settings).model) == pytest.approx(correlations(model))


@pytest.mark.parametrize("market", [NAMES, SEASONED], ids=["names", "seasoned"])
@pytest.mark.parametrize(
    ("low", "high", "maturity", "at_low", "at_high"),
    [
        (5, 11, "5Y", 0.34, 0.44),
        (4.5, 80, "3Y", 0.23, 0.4),
        (70, 90, "10Y", 0.5, 0.5),
        (7, 15, "4Y", 0.28 + 0.1 * 366 / 731, 0.4 + 0.1 * 366 / 731),
    ],
)
def test_a_tranche_is_the_difference_of_two_base_tranches(market, low, high, maturity, at_low, at_high):
    model = base({"5Y": SKEW, "3Y": {k: c - 0.1 for k, c in SKEW.items()}}, stochastic_recovery=True)
    parts = [
        price(market, [tranche(0, k, maturity, notional=k)], GaussianCopula(correlation=c, stochastic_recovery=True))
        for k, c in ((low, at_low), (high, at_high))
    ]
    found = price(market, [tranche(low, high, maturity, notional=high - low)], model).results[0].pv
    assert found == pytest.approx(parts[1].results[0].pv - parts[0].results[0].pv, abs=1e-8)


@pytest.mark.parametrize("skew", [SKEW, {3: 0.0, 15: 0.7, 40: 1.0}])
def test_a_large_book_prices_as_its_trades_do_alone(skew):
    model, book = base({"5Y": skew}), [tranche(k / 2, k / 2 + 3) for k in range(80)]
    together = price(NAMES, book, model).results[::9]
    alone = [price(NAMES, [trade], model).results[0] for trade in book[::9]]
    assert [r.upfront_pct for r in together] == pytest.approx([r.upfront_pct for r in alone], abs=1e-5)


def test_arbitrage_is_warned_of_with_its_strikes():
    assert price(INDEX, [tranche(0, 3), tranche(3, 7), tranche(7, 15)], base({"5Y": SKEW})).warnings is None
    report = price(INDEX, [tranche(6, 7)], base({"5Y": {3: 0.1, 7: 0.7}}))
    assert report.results[0].expected_loss_pct < 0
    assert any("negative expected losses on 6-7%" in warning for warning in report.warnings)
    kinked = price(INDEX, [tranche(14, 15), tranche(15, 16)], base({"5Y": SKEW}))
    assert any("negative probabilities" in warning and "15-16%" in warning for warning in kinked.warnings)


def test_a_gap_is_named_and_a_fixed_point_bridges_it():
    market = quoted(INDEX, base({"5Y": SKEW}), [tranche(0, 3), tranche(7, 15)])
    with pytest.raises(MissingData, match="no quote covers 3-7%") as refusal:
        calibrate(market, "base_correlation")
    assert refusal.value.pointer == "/market/tranche_quotes/1"
    fixed = {"points": [{"maturity": "5Y", "detach_pct": 7, "correlation": SKEW[7]}]}
    assert correlations(calibrate(market, "base_correlation", fixed).model) == pytest.approx(
        correlations(base({"5Y": SKEW}))
    )


def test_a_weight_of_zero_leaves_out_a_quote_that_has_no_solution():
    weights = QuoteWeights(tranche_quotes=(1, 1, 1, 1, 0))
    result = Calibration(samples.load("cdx-na-ig-s9-2010-06-08"), "base_correlation", weights=weights).run()
    assert [point.detach_pct for point in result.model.points] == [3, 7, 10, 15]


def advice_in(message, field):
    return json.JSONDecoder().raw_decode(message.split(f'"{field}": ')[1])[0]


def test_a_refusal_gives_the_maturities_and_the_weights_that_fit():
    market = quoted(INDEX, base({"5Y": SKEW}), [tranche(a, d, t) for t in ("1Y", "5Y") for a, d in STANDARD])
    quotes = [quote.model_dump(exclude_none=True) for quote in market.tranche_quotes]
    quotes[1]["upfront_pct"] = 60.0
    market = changed(market, tranche_quotes=quotes)
    with pytest.raises(NoSolution, match="Stochastic recovery does not fit every quote either") as refusal:
        calibrate(market, "base_correlation")
    maturities, weights = (advice_in(refusal.value.message, field) for field in ("maturities", "weights"))
    assert (maturities, weights) == (["5Y"], {"tranche_quotes": [1, 0, 0, 0, 1, 1, 1, 1]})
    assert len(calibrate(market, "base_correlation", maturities=maturities).model.points) == 3
    assert len(calibrate(market, "base_correlation", weights=QuoteWeights(**weights)).model.points) == 4


def test_a_refusal_says_when_stochastic_recovery_fits():
    market = quoted(INDEX, base({"5Y": {3: 0.8, 15: 0.97}}, stochastic_recovery=True), [tranche(0, 3), tranche(3, 15)])
    with pytest.raises(NoSolution, match="Stochastic recovery fits every quote") as refusal:
        calibrate(market, "base_correlation")
    fitted = calibrate(market, "base_correlation", advice_in(refusal.value.message, "parameters")).model
    assert [point.correlation for point in fitted.points] == pytest.approx([0.8, 0.97])


def test_a_fit_from_the_last_one_needs_fewer_answers_and_ends_in_the_same_place(monkeypatch):
    asked, answer = [], CopulaPool.expected_losses
    monkeypatch.setattr(CopulaPool, "expected_losses", lambda *given: asked.append(1) or answer(*given))
    market = quoted(NAMES, base({"5Y": SKEW}), [tranche(*pair) for pair in STANDARD])
    starts = None, base({"5Y": {k: c + 0.003 for k, c in SKEW.items()}}), base({"2020-06-20": {3: 0.9}})
    counts = []
    for start in starts:
        asked.clear()
        fitted = calibrate(market, "base_correlation", start=start).model
        assert correlations(fitted) == pytest.approx(correlations(base({"5Y": SKEW})), abs=1e-8)
        counts.append(len(asked))
    assert counts[1] < counts[0]


def test_quotes_and_points_that_say_nothing_are_refused():
    with pytest.raises(MissingData, match="no loss can pass its detachment"):
        calibrate(quoted(INDEX, base({"5Y": SKEW}), [tranche(15, 100)]), "base_correlation")
    with pytest.raises(InvalidInput, match="same maturity") as refusal:
        price(INDEX, [tranche(0, 3)], base({"5Y": SKEW, "2029-06-20": {7: 0.4}}))
    assert refusal.value.pointer == "/model/parameters/points/3"


@pytest.mark.parametrize("target", [INDEX, NAMES, SEASONED], ids=["itself", "names", "seasoned"])
def test_mapping_keeps_each_base_tranches_share_of_the_expected_loss(target):
    def shares(market, model):
        trades = [tranche(0, point.detach_pct) for point in model.points] + [tranche(0, 100)]
        results = price(market, trades, model).results
        losses = np.array([r.expected_loss_pct * t.detach_pct for r, t in zip(results, trades, strict=True)])
        return losses[:-1] / losses[-1]

    model = base({"5Y": SKEW | {100: 0.9}})
    mapped = BaseCorrelation.model_validate_json(model.for_pool(INDEX, target).model_dump_json())
    assert [point.correlation for point in mapped.points] == [*SKEW.values(), 0.9]
    assert shares(target, mapped) == pytest.approx(shares(INDEX, model), abs=1e-8)


def test_risk_by_name_equals_repricing(monkeypatch):
    def by_name():
        trades = [tranche(0, 3), tranche(5, 20), tranche(20, 100, "3Y")]
        report = Risk(made_up_names(8), trades, base({"5Y": SKEW}), measures=["cs01_by_name", "jump_to_default"]).run()
        return [value for r in report.results for value in (*r.cs01_by_name.values(), *r.jump_to_default.values())]

    fast = by_name()
    monkeypatch.setattr(BaseCorrelation, "name_changes", lambda *_: None)
    assert fast == pytest.approx(by_name(), rel=1e-5, abs=1e-10)


def test_theta_keeps_the_points_on_their_contracts_over_a_roll():
    market = MarketState(changed(INDEX, date="2024-09-19"))
    thetas = [
        Risk(market, [tranche(0, 3)], base({near: {3: 0.2}, far: {3: 0.5}}), measures=["theta"]).run().totals.theta
        for near, far in (("3Y", "5Y"), ("2027-06-20", "2029-06-20"))
    ]
    assert thetas[0] == pytest.approx(thetas[1])


def test_implied_correlations_give_every_root_and_each_reprices():
    market = changed(ITRAXX, tranche_quotes=[q.model_dump(exclude_none=True) for q in ITRAXX.tranche_quotes[:6]])
    results = implied_correlations(market).results
    assert [len(result.compound_correlations) for result in results] == [1, 2, 1, 1, 1, 1]
    assert "2 compound correlations" in results[1].notes[0]
    assert [r.base_correlation for r in results] == [
        *correlations(calibrate(market, "base_correlation").model).values(),
        None,
    ]
    assert all(result.jump_sizes for result in results)
    for quote, result in zip(market.tranche_quotes, results, strict=True):
        trade = tranche(quote.attach_pct, quote.detach_pct, running_bp=1e4 * quote.coupon)
        for correlation in result.compound_correlations:
            upfront = price(market, [trade], GaussianCopula(correlation=correlation)).results[0].upfront_pct
            assert upfront == pytest.approx(100 * quote.upfront, abs=1e-7)


def test_implied_correlations_say_where_there_is_none():
    quotes = [
        {"maturity": "5Y", "attach_pct": low, "detach_pct": high, "spread_bp": spread}
        for low, high, spread in ((0, 3, 2000), (3, 7, 9000), (7, 15, 200), (0, 100, 90))
    ]
    equity, wide, above, whole = implied_correlations(changed(INDEX, tranche_quotes=quotes)).results
    assert equity.compound_correlations == pytest.approx((equity.base_correlation,))
    assert (wide.base_correlation, wide.compound_correlations) == (None, ())
    assert "no compound correlation reprices the 5Y 3-7% tranche" in wide.notes[1]
    assert "the 5Y 3-7% tranche has none" in above.notes[0]
    assert above.compound_correlations
    assert "the same at every correlation" in whole.notes[1]
