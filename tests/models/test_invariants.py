"""What must hold in every model, whatever its parameters: a sound answer, or a clear refusal."""

import itertools

import numpy as np
import pytest

from pricing_core import (
    MODELS,
    Index,
    MarketState,
    NthToDefault,
    PricingError,
    Run,
    Simulation,
    Tranche,
    calibrate,
    price,
    samples,
    sensitivities,
)
from pricing_core.calculations.startup import EXAMPLE_MARKET
from pricing_core.losses.model import Baskets, Distributions, LossQuestion, OwnMargins
from tests.support.draws import draw_model
from tests.support.markets import changed

MARKET = samples.load(EXAMPLE_MARKET)
FEW_PATHS = Simulation(paths=4096)
TIMES = np.array([0.1, 1.0, 2.5, 5.0])
STRIKES = np.array([0.01, 0.03, 0.06, 0.12, 0.3, 0.7, 1.0])
every_model = pytest.mark.parametrize("name", MODELS)


def example(name):
    return MODELS[name].model_validate(MODELS[name].example)


def mean_and_slack(batches):
    """An exact method may be off by rounding, and a simulation by six standard errors or one path."""
    if len(batches) == 1:
        return batches[0], 1e-8
    return batches.mean(axis=0), 1 / FEW_PATHS.paths + 6 * batches.std(axis=0, ddof=1) / np.sqrt(len(batches))


def assert_sound(model):
    market, run = MarketState(MARKET), Run(FEW_PATHS)
    model.check(market)
    answer = model.expected_losses(market, LossQuestion(TIMES, STRIKES, np.array([0.1, 1.0])), run)
    assert np.isfinite(answer.losses).all()
    assert np.isfinite(answer.recoveries).all()
    pool_loss, pool_slack = mean_and_slack(answer.losses[:, :, -1])
    defaulted, slack = mean_and_slack(answer.losses[:, :, -1] + answer.recoveries[:, :, -1])
    assert (pool_loss - pool_slack <= defaulted + slack).all()
    assert (defaulted <= 1 + slack).all()
    if not (isinstance(model, OwnMargins) and model.has_own_margins(market)) and not model.simulated:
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
def test_the_example_is_sound(name):
    assert_sound(example(name))


@every_model
@pytest.mark.parametrize("draws", [12, pytest.param(200, marks=pytest.mark.slow)])
def test_random_parameters_are_sound_or_refused(name, draws):
    rng, answered = np.random.default_rng(draws), 0
    for _ in range(20 * draws):
        model = draw_model(MODELS[name], rng)
        if model is None:
            continue
        try:
            assert_sound(model)
        except PricingError:
            continue
        except Exception as error:
            error.add_note(model.model_dump_json()[:2000])
            raise
        answered += 1
        if answered == draws:
            break
    assert answered >= draws // 2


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
    market = changed(MARKET, convention="isda")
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
    if isinstance(model, OwnMargins) and model.has_own_margins(MarketState(MARKET)):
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
    result = calibrate(quoted_by(example(name)), name, objective="relative")
    assert MODELS[name].model_validate(result.parameters) == result.model
    for quote in result.fit.quotes:
        allowed = (
            0.05 * abs(quote.market) + 6 * quote.standard_error
            if quote.standard_error is not None
            else 0.005 * abs(quote.market)
        )
        assert abs(quote.error) <= allowed + 0.005, quote
