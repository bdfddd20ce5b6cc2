"""What must hold in every model, whatever its parameters: a sound answer, or a clear refusal."""

import datetime as dt
import itertools

import numpy as np
import pytest
from hypothesis import HealthCheck, assume, given, reject, settings

from pricing_core import (
    MODELS,
    Index,
    MarketState,
    NthToDefault,
    PricingError,
    Run,
    Scenario,
    Simulation,
    Tranche,
    calibrate,
    price,
    samples,
    sensitivities,
)
from pricing_core.calculations.startup import EXAMPLE_MARKET
from pricing_core.losses.model import Baskets, Distributions, LossQuestion, OwnMarginals
from tests.support.draws import models
from tests.support.markets import changed

MARKET = samples.load(EXAMPLE_MARKET)
FEW_PATHS = Simulation(paths=4096)
TIMES = np.array([0.1, 1.0, 2.5, 5.0])
STRIKES = np.array([0.01, 0.03, 0.06, 0.12, 0.3, 0.7, 1.0])
QUESTION = LossQuestion(TIMES, STRIKES, np.array([0.1, 1.0]))
every_model = pytest.mark.parametrize("name", MODELS)


def with_one_recovery(market):
    """`contagion` counts defaults, and so takes no other pool."""
    names = [name.model_dump(mode="json", exclude_none=True) | {"recovery": 0.4} for name in market.pool.names]
    return changed(market, pool={"names": names})


TODAY = {
    "equal-names": samples.load("itraxx-europe-s42-2025-03-28"),
    "listed-names": with_one_recovery(samples.load("cdx-na-ig-s45-2026-02-18")),
}
today = pytest.mark.parametrize("market", TODAY.values(), ids=TODAY)
TEN_MILLION = {"maturity": "5Y", "notional": 1e7}
LAYERS = list(itertools.pairwise((0, 3, 7, 15, 100)))
TRANCHES = [Tranche(attach_pct=a, detach_pct=d, running_bp=100, **TEN_MILLION) for a, d in LAYERS]
QUICK_TO_FIT = ("base_correlation", "implied_factor", "implied_loss")
WIDTHS = np.array([d - a for a, d in LAYERS]) / 100


def example(name):
    return MODELS[name].model_validate(MODELS[name].example)


def mean_and_slack(batches):
    """An exact method may be off by rounding, and a simulation by six standard errors or one path."""
    if len(batches) == 1:
        return batches[0], 1e-8
    return batches.mean(axis=0), 1 / FEW_PATHS.paths + 6 * batches.std(axis=0, ddof=1) / np.sqrt(len(batches))


def assert_sound(model, market=MARKET):
    market, run = MarketState(market), Run(FEW_PATHS)
    model.check(market)
    answer = model.expected_losses(market, QUESTION, run)
    assert np.isfinite(answer.losses).all()
    assert np.isfinite(answer.recoveries).all()
    pool_loss, pool_slack = mean_and_slack(answer.losses[:, :, -1])
    defaulted, slack = mean_and_slack(answer.losses[:, :, -1] + answer.recoveries[:, :, -1])
    assert (pool_loss - pool_slack <= defaulted + slack).all()
    assert (defaulted <= 1 + slack).all()
    if not (isinstance(model, OwnMarginals) and model.has_own_marginals(market)) and not model.simulated:
        assert pool_loss == pytest.approx(
            market.expected_loss(TIMES)[0], rel=0.02 if model.type_name == "implied_loss" else 1e-6
        )

    if isinstance(model, Distributions):  # base correlation has none, and warns of arbitrage instead
        tranches = np.diff(answer.losses, axis=2, prepend=0) / np.diff(STRIKES, prepend=0)
        for never_negative in (tranches, 1 - tranches, np.diff(tranches, axis=1), -np.diff(tranches, axis=2)):
            mean, slack = mean_and_slack(never_negative)
            assert (mean >= -100 * slack if len(never_negative) == 1 else mean >= -slack).all()
        laws = model.loss_distributions(market, TIMES, run)
        for law, expected, slack in zip(laws, pool_loss, np.broadcast_to(pool_slack, len(TIMES)), strict=True):
            assert law.probabilities.min() >= 0
            assert law.probabilities.sum() == pytest.approx(1, abs=1e-8)
            assert law.losses @ law.probabilities == pytest.approx(
                expected, rel=0.1 if model.simulated else 1e-5, abs=10 * slack
            )


@every_model
@pytest.mark.parametrize("market", [MARKET, *TODAY.values()], ids=["2007", *TODAY])
def test_the_example_is_sound(name, market):
    assert_sound(example(name), market)


@every_model
@pytest.mark.parametrize("draws", [12, pytest.param(200, marks=pytest.mark.slow)])
def test_random_parameters_are_sound_or_refused(name, draws):
    answered = []

    @settings(max_examples=draws, suppress_health_check=list(HealthCheck))
    @given(models(MODELS[name]))
    def sound_or_refused(model):
        try:
            assume(model.seconds(MarketState(MARKET), QUESTION, FEW_PATHS) < draws / 40)  # dear draws only when slow
            assert_sound(model)
        except PricingError:
            reject()
        answered.append(model)

    sound_or_refused()
    assert len(answered) >= draws // 2


@every_model
@pytest.mark.parametrize("convention", ["isda", "mid_period", "end_period"])
def test_tranches_add_up_under_every_convention(name, convention):
    terms = {"maturity": "5Y", "running_bp": 100}
    strikes = [*itertools.pairwise((0, 3, 6, 22, 100)), (0, 6)]
    trades = [
        *(Tranche(attach_pct=a, detach_pct=d, notional=d - a, **terms) for a, d in strikes),
        Index(notional=100, **terms),
    ]
    *parts, both, index = price(changed(MARKET, convention=convention), trades, example(name), FEW_PATHS).results
    assert parts[0].pv + parts[1].pv == pytest.approx(both.pv, abs=1e-9)
    widths = np.array([3, 3, 16, 78]) / 100
    assert widths @ [part.protection_leg for part in parts] == pytest.approx(index.protection_leg, abs=1e-10)
    assert widths @ [part.expected_loss_pct for part in parts] == pytest.approx(index.expected_loss_pct, abs=1e-8)
    if convention == "isda":
        assert sum(part.pv for part in parts) == pytest.approx(index.pv, abs=1e-8)


@pytest.mark.parametrize("name", [name for name, cls in MODELS.items() if issubclass(cls, Baskets)])
def test_the_first_default_of_the_pool_is_its_thinnest_tranche(name):
    """Under `mid_period` both have the same legs. Under `isda` a basket times its default within the quarter."""
    market = changed(MARKET, convention="mid_period")
    trades = [NthToDefault(maturity="3Y", rank=1), Tranche(maturity="3Y", attach_pct=0, detach_pct=0.1)]
    first, thin = price(market, trades, example(name), FEW_PATHS).results
    assert first.risky_annuity == pytest.approx(thin.risky_annuity, rel=0.05 if example(name).simulated else 1e-5)


@every_model
def test_risk_is_defined_and_the_index_has_its_annuity_for_a_cs01(name):
    market = changed(MARKET, convention="isda")
    trades = [Index(maturity="5Y", notional=1e4), Tranche(maturity="5Y", attach_pct=0, detach_pct=3, running_bp=500)]
    measures = ["cs01", "delta", "gamma", "recovery", "rate", "theta"]
    report = sensitivities(market, trades, example(name), FEW_PATHS, measures=measures)
    index, equity = report.results
    annuity = price(market, trades[:1], example(name), FEW_PATHS).results[0].risky_annuity
    assert report.omitted is None
    assert index.cs01 == pytest.approx(annuity, rel=0.01, abs=5 * (index.standard_error or {}).get("cs01", 0))
    assert equity.delta > 1


def assert_survivors_stay(model, market):
    """The index pays one name's loss, and loses that name's share of its value. Its tranches add up to it."""
    state = MarketState(market)
    label, own = state.pool.labels[0], isinstance(model, OwnMarginals) and model.has_own_marginals(state)
    trades = [Index(**TEN_MILLION), Index(maturity="3Y", notional=1e7), Index(running_bp=100, **TEN_MILLION), *TRANCHES]
    default = Scenario(name="default", defaults=(label,))
    rows = sensitivities(market, trades, model, Simulation(paths=16384), measures=[], scenarios=[default]).results
    jumps = np.array([row.scenarios["default"] for row in rows])
    for row, jump in zip(rows[:2], jumps, strict=False):
        legs, its_value = state.legs(row.maturity), 0.0  # of names that are alike, each is at par
        if not own:
            defaults = state.default_probabilities(legs.times)[0]
            swap = 0.6 * defaults @ legs.protection - 1e-4 * row.running_bp * (1 - defaults) @ legs.annuity
            its_value = 80_000 * swap * legs.settlement_factor
        # A simulation draws the survivors anew, so its noise is that of the index itself.
        noise = 6 * row.standard_error["pv"] if model.simulated else 0.01
        if not (own and model.type_name.startswith("structural") and market.pool.names):
            assert jump == pytest.approx(48_000 - its_value, abs=noise)
        assert jump == pytest.approx(48_000, abs=noise + 3000)
    assert WIDTHS @ jumps[3:] == pytest.approx(jumps[2], abs=0.01)
    assert 0.5 * 1.6e6 < jumps[3] < 1.25 * 1.6e6  # the loss is 16% of the equity tranche


@every_model
@today
def test_a_default_leaves_the_survivors_still(name, market):
    assert_survivors_stay(example(name), market)


@every_model
@pytest.mark.parametrize("market", [TODAY["equal-names"], pytest.param(TODAY["listed-names"], marks=pytest.mark.slow)])
def test_jump_to_default_is_the_scenario_of_that_default(name, market):
    label = MarketState(market).pool.labels[0]
    trades, default = [Index(**TEN_MILLION), *TRANCHES[:2]], Scenario(name="default", defaults=(label,))
    measures = ["jump_to_default", "jump_to_default_with_news"]
    report = sensitivities(market, trades, example(name), FEW_PATHS, measures=measures, scenarios=[default])
    for row in report.results:
        assert row.jump_to_default[label] == pytest.approx(row.scenarios["default"], rel=1e-3)
    if name in ("contagion", "implied_loss"):
        assert report.results[0].jump_to_default_with_news[label] > 1.2 * 48_000
    else:
        assert list(report.omitted) == ["jump_to_default_with_news"]


def assert_sane_deltas(model, market):
    rows = sensitivities(market, TRANCHES, model, Simulation(paths=16384), measures=["delta", "gamma"]).results
    deltas = np.array([row.delta for row in rows])
    assert deltas[0] > 1
    assert (deltas > -1e-6).all()
    assert WIDTHS @ deltas == pytest.approx(1, abs=1e-6)
    # The equity's value is capped, so its CS01 falls as spreads rise, and not by a tenth in one basis point.
    equity = rows[0]
    noise = 4 * equity.standard_error["gamma"] if model.simulated else 0.0
    assert -0.1 * equity.cs01 - noise < equity.gamma < 0.01 * equity.cs01 + noise


@every_model
@today
def test_bought_protection_has_a_positive_delta_and_a_sane_gamma(name, market):
    assert_sane_deltas(example(name), market)


@every_model
@today
def test_a_forward_is_the_long_tranche_less_the_short_one(name, market):
    state = MarketState(market)
    short_end = state.convention.maturity_date("3Y")
    terms = {"attach_pct": 3, "detach_pct": 7, "running_bp": 100}
    trades = [
        Tranche(maturity="5Y", **terms),
        Tranche(maturity="3Y", **terms),
        Tranche(maturity="5Y", start=str(short_end + dt.timedelta(1)), **terms),
    ]
    long, short, forward = price(market, trades, example(name), FEW_PATHS).results
    assert forward.protection_leg > 0
    # The short tranche's last period ends on its maturity and the long one's on a business day, a day or two apart.
    assert forward.pv == pytest.approx(long.pv - short.pv, abs=2e-5)
    assert forward.expected_loss_pct == pytest.approx(long.expected_loss_pct - short.expected_loss_pct, abs=1e-6)


def assert_ordered_or_warned(model, market):
    """Each thin tranche is asked for alone, so that a warning cannot come from its neighbours in the request."""
    strikes = [*itertools.pairwise((7, 12, 15, 22, 35, 50, 70, 100))]
    trades = [Tranche(maturity="5Y", attach_pct=a, detach_pct=d) for a, d in strikes]
    losses = [row.expected_loss_pct for row in price(market, trades, model, FEW_PATHS).results]
    for trade, below, loss in zip(trades[1:], losses, losses[1:], strict=False):
        if not -1e-6 <= loss <= below + 1e-6:
            assert not isinstance(model, Distributions)
            assert any("arbitrage" in code for code in price(market, [trade], model).warning_codes or ())


@every_model
@today
def test_tranches_beyond_the_quotes_are_ordered_or_warned_of(name, market):
    assert_ordered_or_warned(example(name), market)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK_TO_FIT)) for name in MODELS]
)
@today
def test_a_fit_to_todays_market_has_sound_risk(name, market):
    model = calibrate(market, name).model
    assert_survivors_stay(model, market)
    assert_sane_deltas(model, market)
    assert_ordered_or_warned(model, market)


def quoted_by(model):
    """The five-year quotes of the example market, replaced by the model's own."""
    quotes = [quote for quote in MARKET.tranche_quotes if quote.maturity == "5Y"]
    trades = [
        Tranche(**quote.model_dump(include={"maturity", "attach_pct", "detach_pct", "running_bp"})) for quote in quotes
    ]
    *results, index = price(MARKET, [*trades, Index(maturity="5Y")], model).results
    indices = [Index(maturity=quote.maturity) for quote in MARKET.index_quotes]
    own = [
        quote.model_dump(exclude_none=True)
        | {quote.unit: result.upfront_pct if quote.running_bp else result.par_spread_bp}
        for quote, result in zip(quotes, results, strict=True)
    ]
    if isinstance(model, OwnMarginals) and model.has_own_marginals(MarketState(MARKET)):
        return changed(
            MARKET,
            tranche_quotes=own,
            index_quotes=[{"maturity": "5Y", "spread_bp": index.par_spread_bp}],
            index_curve="flat_hazard",
        )
    spreads = zip(indices, price(MARKET, indices, model).results, strict=True)
    curve = [{"maturity": trade.maturity, "spread_bp": result.par_spread_bp} for trade, result in spreads]
    return changed(MARKET, tranche_quotes=own, index_quotes=curve)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * example(name).simulated) for name in MODELS]
)
def test_a_calibration_to_the_models_own_prices_gets_them_back(name):
    market = quoted_by(example(name))
    # Two calibrations give up some fit on purpose: for smoothness within the bands, and for a steady index curve.
    if name == "implied_factor":
        quotes = [quote.model_dump() | {"bid_ask": 0.01 * abs(quote.value)} for quote in market.tranche_quotes]
        market = changed(market, tranche_quotes=quotes)
    options = {"steady_curve": False} if name == "structural_jump" else None
    result = calibrate(market, name, objective="relative", options=options)
    assert MODELS[name].model_validate(result.parameters) == result.model
    for quote in result.fit.quotes:
        allowed = (
            0.05 * abs(quote.market) + 6 * quote.standard_error
            if quote.standard_error is not None
            else 0.005 * abs(quote.market)
        )
        assert abs(quote.error) <= allowed + 0.005, quote
