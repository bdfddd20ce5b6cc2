"""`implied_factor`: its prices against a simulation, its freedom from arbitrage, and its calibration."""

import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pricing_core import MarketState, NthToDefault, Run, Tranche, calibrate, price, samples, sensitivities
from pricing_core.calibration.quotes import QuoteBook
from pricing_core.errors import PricingError
from pricing_core.losses.model import LossQuestion
from pricing_core.losses.simulation import Chunk
from pricing_core.market.moves import NameSpreadMove, QuoteMove
from pricing_core.models.fitted import Fitting
from pricing_core.models.implied_factor import ImpliedFactor
from pricing_core.models.implied_factor import model as model_module
from tests.support.implied_factor import simulate
from tests.support.markets import changed, every_form, made_up_names

MODEL = ImpliedFactor(**ImpliedFactor.example)
EUROPE_42 = "itraxx-europe-s42-2025-03-28"
NAMES = made_up_names(12)
YEARS = np.array([1.0, 2.6, 5.0])


@functools.cache
def fitted(name):
    return calibrate(samples.load(name), "implied_factor")


def losses(model, market, times, strikes):
    question = LossQuestion(times, strikes, np.ones(1))
    answer = model.expected_losses(MarketState.of(market), question, Run())
    return answer.losses[0], answer.recoveries[0, :, 0]


def assert_within_noise(samples_by_path, expected):
    errors = samples_by_path.std(axis=0) / np.sqrt(len(samples_by_path))
    np.testing.assert_array_less(np.abs(samples_by_path.mean(axis=0) - expected), 4 * errors)


@pytest.fixture(scope="module")
def paths():
    return simulate(MODEL, MarketState(NAMES), 5, 200_000)


def test_tranches_agree_with_a_simulation_of_default_times(paths):
    (times, recovered), strikes = paths, np.array([0.03, 0.07, 0.15, 0.3, 1.0])
    for year, expected in zip(YEARS, losses(MODEL, NAMES, YEARS, strikes)[0], strict=True):
        loss = ((times <= year) * (1 - recovered)) @ MarketState(NAMES).pool.weights
        assert_within_noise(np.minimum(loss[:, None], strikes), expected)


def test_baskets_agree_with_a_simulation_of_default_times(paths):
    rows = np.arange(2, 9)
    times, recovered = (part[:, rows] for part in paths)
    order = np.argsort(times, axis=1)[:, :3]
    when, paid = np.take_along_axis(times, order, 1), 1 - np.take_along_axis(recovered, order, 1)
    answer = MODEL.basket_defaults(MarketState(NAMES), rows, np.arange(1, 4), YEARS, Run())
    for place in (1, 2):
        assert_within_noise(when <= YEARS[place], answer.triggered[0, place])
        assert_within_noise(paid * (when <= YEARS[place]), answer.paid[0, place])


def test_sampled_default_times_have_the_baskets_probabilities():
    market = MarketState(NAMES)
    times = np.sort(MODEL.default_time_sampler(market, 5.0)(Chunk(0, 50_000, np.uint64(3))), axis=1)[:, :3]
    answer = MODEL.basket_defaults(market, np.arange(12), np.arange(1, 4), YEARS, Run())
    assert_within_noise(times <= YEARS[1], answer.triggered[0, 1])


@settings(max_examples=15, deadline=None)
@given(st.lists(st.floats(-6.9, 4.6), min_size=26, max_size=26), st.floats(0, 1), st.floats(0, 1))
def test_every_name_keeps_its_curve_and_its_expected_loss(log_slopes, growth, fall):
    slopes = np.exp(log_slopes).reshape(2, -1).tolist()
    periods = [{"until_years": end, "slopes": row} for end, row in zip((2.1, 5.0), slopes, strict=True)]
    model = ImpliedFactor(periods=periods, stress_growth=growth, recovery_fall=fall)
    market, times = MarketState(every_form()), np.array([0.01, 1.0, 2.1, 4.87, 30.0])
    for row, expected in enumerate(market.default_probabilities(times)):
        alone = model.basket_defaults(market, np.array([row]), np.array([1]), times, Run())
        np.testing.assert_allclose(alone.triggered[0, :, 0], expected, rtol=1e-9)
        np.testing.assert_allclose(alone.paid[0, :, 0], expected * (1 - market.pool.recoveries[row]), rtol=1e-8)
    lost, recovered = losses(model, market, times, np.ones(1))
    np.testing.assert_allclose([lost[:, 0], recovered], market.expected_loss(times), rtol=1e-9)


def test_a_price_does_not_depend_on_the_other_times_or_on_the_size_of_chunks(monkeypatch):
    def answers(times):
        basket = MODEL.basket_defaults(MarketState(NAMES), np.arange(5), np.array([2]), YEARS, Run())
        return np.append(losses(MODEL, NAMES, times, np.array([0.05, 0.2]))[0][-1], basket.paid)

    alone = answers(np.array([4.1]))
    monkeypatch.setattr(model_module, "_CHUNK_CELLS", 3000)
    np.testing.assert_allclose(answers(np.array([0.3, 1.7, 2.0, 4.05, 4.1])), alone, rtol=1e-9)


def test_only_a_falling_recovery_reaches_beyond_the_quoted_loss():
    top = [Tranche(maturity="5Y", attach_pct=61, detach_pct=100)]
    fixed = MODEL.model_copy(update={"recovery_fall": 0.0})
    falling, still = (price(samples.load(EUROPE_42), top, model).results[0].par_spread_bp for model in (MODEL, fixed))
    assert falling > 0.05
    assert still == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(("name", "slack"), [(EUROPE_42, 1e-9), (samples.MADE_UP[0], 1e-6)])
def test_thin_tranches_are_ordered_in_strike_and_in_time(name, slack):
    strikes = np.arange(1, 121) / 400
    capped = losses(fitted(name).model, samples.load(name), np.arange(2, 21) / 2, strikes)[0]
    thin = np.diff(capped, prepend=0) * 400
    assert np.diff(thin, axis=0).min() > -slack
    assert np.diff(thin, axis=1).max() < 100 * slack


@pytest.mark.parametrize("name", samples.PRESENT_DAY)
def test_present_day_markets_fit_inside_every_band(name):
    fit, market = fitted(name).fit, samples.load(name)
    assert fit.converged
    assert fit.warnings is None
    for row, quote in zip(fit.quotes, MarketState(market).quotes, strict=True):
        assert abs(row.error) <= (0.5 if row.type == "tranche" else 1e-4) * quote.width


@pytest.mark.slow
def test_most_older_samples_fit_and_the_rest_say_so():
    fits = [fitted(name).fit for name in samples.papers() if samples.load(name).index_quotes]
    inside = [fit for fit in fits if fit.details["within_bid_ask"]]
    assert len(fits) == 22
    assert len(inside) >= 18
    assert all("outside-bid-ask" in fit.warning_codes for fit in fits if fit not in inside)


def test_the_index_curve_is_adjusted_only_with_leave_and_a_warning():
    market = samples.load("cdx-na-ig-s7-2007-07-19")
    adjusted = calibrate(market, "implied_factor")
    assert adjusted.fit.warning_codes == ("index-curve-adjusted",)
    assert all(
        abs(q.error) <= quote.width / 2
        for q, quote in zip(adjusted.fit.quotes, MarketState(market).quotes, strict=True)
    )
    held = calibrate(market, "implied_factor", options={"adjust_index_curve": False})
    assert "outside-bid-ask" in held.fit.warning_codes
    assert held.fit.quotes[0].error == pytest.approx(0, abs=1e-6)
    plain = adjusted.model.model_copy(update={"curve_adjustments": None})
    assert adjusted.model.for_pool(market, NAMES) == plain
    np.testing.assert_array_equal(*(losses(model, NAMES, YEARS, np.ones(1))[0] for model in (adjusted.model, plain)))


@pytest.mark.parametrize("name", [EUROPE_42, *(pytest.param(n, marks=pytest.mark.slow) for n in samples.MADE_UP)])
def test_a_tenth_of_a_width_moves_no_other_tranche_by_a_width(name):
    market = MarketState(samples.load(name))
    strikes = ((0, 2), (2, 5), (5, 9), (9, 20), (20, 40), (40, 100))
    maturity = market.tranche_quotes[0].maturity
    trades = [Tranche(maturity=maturity, attach_pct=a, detach_pct=d, running_bp=100) for a, d in strikes]

    def upfronts(model):
        return np.array([result.upfront_pct for result in price(market, trades, model).results])

    before = upfronts(fitted(name).model)
    for position in range(len(market.index_quotes), len(market.quotes)):
        moved = QuoteMove(position, market.quotes[position].width / 10).apply(market)
        assert np.abs(upfronts(calibrate(moved, "implied_factor").model) - before).max() < 0.25


def test_a_local_refit_follows_a_quote_linearly():
    name = "itraxx-europe-s1-2004-08-04"
    market, result = MarketState(samples.load(name)), fitted(name)

    def quotes(change):
        moved = QuoteMove(2, change).apply(market)
        model = Fitting(moved, "implied_factor", result.recipe, result.model, local=True).fit().model
        return QuoteBook(market).model_quotes(model, Run())[0]

    down, still, up = quotes(-0.03), quotes(0.0), quotes(0.03)
    np.testing.assert_allclose((up - still) / 0.03, np.eye(6)[2], atol=0.02)
    np.testing.assert_allclose(up - still, still - down, atol=1e-4)


def test_each_names_cs01_is_what_repricing_gives():
    trade = Tranche(maturity="5Y", attach_pct=5, detach_pct=15, running_bp=100, notional=1e7)
    risk = sensitivities(NAMES, [trade], MODEL, measures=["cs01_by_name"]).results[0]
    for name in ("N0", "N7"):
        moved = NameSpreadMove({name: 1.0}).apply(MarketState(NAMES))
        assert risk.cs01_by_name[name] == pytest.approx(price(moved, [trade], MODEL).results[0].pv - risk.pv, rel=5e-3)


def test_jump_to_default_is_what_pricing_the_survivors_gives():
    trade = Tranche(maturity="5Y", attach_pct=10, detach_pct=25, running_bp=100, notional=1e7)
    risk = sensitivities(NAMES, [trade], MODEL, measures=["jump_to_default"]).results[0]
    after = price(MarketState(NAMES).after_default(3), [trade], MODEL).results[0].pv
    assert risk.jump_to_default["N3"] == pytest.approx(after - risk.pv, rel=1e-3)


def test_a_bespoke_pool_keeps_its_own_curves():
    trades = [Tranche(maturity="5Y", attach_pct=0, detach_pct=100), NthToDefault(maturity="5Y", rank=1)]
    whole, first = price(NAMES, trades, fitted(EUROPE_42), from_market=samples.load(EUROPE_42)).results
    assert whole.par_spread_bp == pytest.approx(1e4 * MarketState(NAMES).index_spread("5Y"), rel=1e-8)
    spreads = [name.spreads_bp["5Y"] for name in NAMES.pool.names]
    assert 0.5 * max(spreads) < first.par_spread_bp < sum(spreads)


def test_fixed_parameters_stay_and_ageing_keeps_the_periods_dates():
    market = samples.load("itraxx-europe-s1-2004-08-04")
    model = calibrate(market, "implied_factor", {"recovery_fall": 0.0, "stress_growth": 0.1}).model
    assert (model.recovery_fall, model.stress_growth) == (0.0, 0.1)
    assert model.aged(MarketState(market).convention, 365).periods[0].until_years == pytest.approx(4)


@pytest.mark.parametrize("field", ["index_quotes", "tranche_quotes"])
def test_a_market_without_quotes_is_refused(field):
    with pytest.raises(PricingError) as refusal:
        calibrate(changed(samples.load(EUROPE_42), **{field: []}), "implied_factor")
    assert refusal.value.pointer == f"/market/{field}"
