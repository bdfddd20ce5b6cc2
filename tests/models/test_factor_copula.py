"""`factor_copula`: prices, unequal names, baskets, risk and calibration."""

import itertools

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq
from scipy.special import stdtr

from pricing_core import (
    MODELS,
    Calibration,
    MarketState,
    PricingError,
    Run,
    Tranche,
    calibrate,
    price,
    samples,
    sensitivities,
)
from pricing_core.losses.model import LossQuestion
from pricing_core.models.factor_copula import FactorCopula
from pricing_core.models.factor_copula.families import table_of
from pricing_core.models.factor_copula.quadrature import Latent
from tests.support.cases import assert_reference, published_fits
from tests.support.markets import changed, made_up_names
from tests.support.own_prices import quoted_by

PAPER = "itraxx-europe-s6-2006-11-13"
FIVE_YEARS = "itraxx-europe-s7-2007-06-12"
NORMAL = {"family": "normal"}
NIG = {"family": "nig", "alpha": 0.8, "beta": -0.2}
FAMILIES = [
    NORMAL,
    {"family": "t", "dof": 4},
    NIG,
    {"family": "hyperbolic", "alpha": 2, "beta": 0.3},
    {"family": "vg", "lambda": 0.4, "alpha": 2, "beta": -0.5},
    {"family": "gh", "lambda": -1.5, "alpha": 0.7, "beta": 0.1},
]
STRIKES = [(0, 3), (3, 7), (7, 15), (15, 30), (30, 100)]
TRANCHES = [Tranche(maturity="5Y", attach_pct=low, detach_pct=high, running_bp=100) for low, high in STRIKES]


def copula(correlation=0.3, market=NIG, name=FAMILIES[4], **fields):
    return FactorCopula(correlation=correlation, market_factor=market, name_factor=name, **fields)


def spreads(market, model):
    return [result.par_spread_bp for result in price(market, TRANCHES, model).results]


def families(market, name):
    return {"market_factor": {"family": market}, "name_factor": {"family": name}}


def worst_error_bp(quotes):
    """The paper's measure, in which a point of upfront is 100 bp."""
    return max(abs(q.error) * (1 if q.unit == "spread_bp" else 100) for q in quotes if q.type == "tranche")


@pytest.mark.parametrize("case", ["nig", "vg", "hull-white-2004-cdo-30", "hull-white-2004-nth-to-default-30"])
def test_reference_prices(case):
    assert_reference(f"factor_copula-{case}")


def test_the_index_curve_is_the_papers():
    """Figure 7's parameters in equations 14 and 15. The sample's quotes are rounded to 0.01 bp."""
    times = np.array([0.25, 1, 3, 5, 7, 10])
    decay = np.exp(-times / 2.095)
    spread = 0.0072 - (0.0072 + 0.0069) * 2.095 / times * (1 - decay) + 0.0069 * decay
    probabilities = MarketState(samples.load(PAPER)).default_probabilities(times)[0]
    assert -0.6 * np.log1p(-probabilities) / times == pytest.approx(spread, abs=3e-6)


@pytest.mark.parametrize("large_pool", [False, True])
@pytest.mark.parametrize("correlation", [0, 0.3, 0.95])
def test_normal_factors_give_the_gaussian_copula(correlation, large_pool):
    gaussian = MODELS["gaussian_copula"](correlation=correlation, large_pool=large_pool)
    model = copula(correlation, NORMAL, NORMAL, large_pool=large_pool)
    for market in (samples.load(FIVE_YEARS), made_up_names(30)):
        assert spreads(market, model) == pytest.approx(spreads(market, gaussian), rel=2e-4, abs=2e-3)


@pytest.mark.parametrize(("common", "own"), list(itertools.product(FAMILIES, repeat=2)))
def test_every_pairing_keeps_each_names_default_probability(common, own):
    model = copula(0.6, common, own)
    latent = Latent(table_of(model.market_factor), table_of(model.name_factor), model.correlation)
    probabilities = np.array([[0, 1e-14, 1e-9, 1e-4, 0.02, 0.5, 0.999, 1]])
    thresholds = latent.thresholds(probabilities)
    nodes = latent.nodes(latent.crossings(thresholds[:, 4:5], latent.name.edges))
    chances = latent.conditional(nodes, probabilities, thresholds)
    assert chances[0] @ nodes.weights[0] == pytest.approx(probabilities[0], rel=1e-12, abs=0)
    assert 0 <= chances.min() <= chances.max() <= 1


def on_a_fine_grid(market, correlation, times):
    """Weights, and conditional probabilities (times, names, nodes), for t factors with 4 and 6 degrees of freedom."""
    scores = np.linspace(-6, 6, 801)
    weights = stats.norm.pdf(scores) / stats.norm.pdf(scores).sum()
    shifts = np.sqrt(correlation / 2) * stats.t.ppf(stats.norm.cdf(scores), 4)

    def chances(threshold):
        return stdtr(6, (threshold - shifts) / np.sqrt((1 - correlation) * 2 / 3))

    def solved(probability):
        return chances(brentq(lambda threshold: weights @ chances(threshold) - probability, -60, 10))

    return weights, np.array([[solved(p) for p in row] for row in market.default_probabilities(times).T])


@pytest.mark.parametrize("large_pool", [False, True])
def test_unequal_names_agree_with_listing_every_outcome(large_pool):
    market, times, strikes = MarketState(made_up_names(13)), np.array([5.0]), np.array([0.03, 0.1, 0.25, 0.4])
    weights, (chances,) = on_a_fine_grid(market, 0.5, times)
    laws, losses = weights[None], np.zeros(1)
    for chance, loss in zip(chances, market.pool.losses, strict=True):
        laws, losses = np.vstack([laws * (1 - chance), laws * chance]), np.append(losses, losses + loss)
    masses, losses = (weights, market.pool.losses @ chances) if large_pool else (laws.sum(axis=1), losses)
    model = copula(0.5, {"family": "t", "dof": 4}, {"family": "t", "dof": 6}, large_pool=large_pool)
    found = model.expected_losses(market, LossQuestion(times, strikes, np.empty(0)), Run()).losses[0, 0]
    assert found == pytest.approx(masses @ np.minimum(losses[:, None], strikes), rel=5e-5 if large_pool else 2e-6)


def test_baskets_of_unequal_recoveries_agree_with_simulated_default_times():
    market, rows, times = MarketState(made_up_names(8, seed=3)), np.array([0, 2, 3, 5, 6]), np.arange(1, 41) / 4
    model = copula(0.4, NIG, NIG)
    answer = model.basket_defaults(market, rows, np.array([1, 2]), times, Run())
    delta, paths = model.market_factor.standardised()[3], 400_000
    draws = stats.norminvgauss(0.8 * delta, -0.2 * delta).rvs((6, paths), np.random.default_rng(0))
    latent = np.sqrt(0.4) * draws[0] + np.sqrt(0.6) * draws[1:]
    uniforms = (latent.argsort(axis=1).argsort(axis=1) + 0.5) / paths
    curves = market.default_probabilities(times)[rows]
    defaults = np.array([np.interp(u, [0, *p], [0, *times], right=99) for u, p in zip(uniforms, curves, strict=True)])
    order = defaults.argsort(axis=0)[:2]
    happened = np.take_along_axis(defaults, order, axis=0) <= 10
    severities = (1 - market.pool.recoveries[rows])[order]
    assert np.ptp(severities) > 0.1
    assert answer.triggered[0, -1] == pytest.approx(happened.mean(axis=1), abs=2e-3)
    mean_severity = (severities * happened).sum(axis=1) / happened.sum(axis=1)
    assert answer.paid[0, -1] / answer.triggered[0, -1] == pytest.approx(mean_severity, abs=1.5e-3)


def test_a_huge_pool_nears_the_limit():
    market = changed(samples.load(FIVE_YEARS), pool={"size": 2_000_000, "recovery": 0.4})
    assert spreads(market, copula()) == pytest.approx(spreads(market, copula(large_pool=True)), rel=1e-4)


@pytest.mark.parametrize("unequal", [False, True])
def test_the_short_cut_for_single_names_agrees_with_repricing(unequal, monkeypatch):
    market = made_up_names(15, unequal=unequal)
    trades = [Tranche(maturity="1Y", attach_pct=3, detach_pct=12, running_bp=100, notional=1e6)]

    def figures():
        report = sensitivities(market, trades, copula(), measures=["cs01_by_name", "jump_to_default"]).results[0]
        return [*report.cs01_by_name.values(), *report.jump_to_default.values()]

    quick = figures()
    monkeypatch.setattr(FactorCopula, "bumped_losses", lambda *_: None)
    assert quick == pytest.approx(figures(), rel=1e-3)


def test_the_default_calibration_beats_the_paper():
    result = calibrate(samples.load(PAPER), "factor_copula")
    assert worst_error_bp(result.fit.quotes) < published_fits("factor_copula")[PAPER][1]
    assert result.fit.converged


def test_one_maturity_is_fitted_more_closely_than_all():
    market, fixed = samples.load(PAPER), families("t", "normal")
    one = calibrate(market, "factor_copula", fixed, options={"maturity": "2011-12-20"}).fit
    together = calibrate(market, "factor_copula", fixed).fit
    assert worst_error_bp(one.quotes[4:9]) == pytest.approx(one.details["score_at_maturity"])
    assert worst_error_bp(one.quotes[4:9]) < 0.8 * worst_error_bp(together.quotes[4:9])


def test_a_calibration_on_unequal_names_gets_its_own_prices_back():
    quotes = [{"maturity": "3Y", "attach_pct": low, "detach_pct": high, "spread_bp": 1} for low, high in STRIKES]
    market = quoted_by(copula(0.35, NIG, NORMAL), made_up_names(25, unequal=False, tranche_quotes=quotes))
    result = calibrate(market, "factor_copula", families("nig", "normal"))
    assert worst_error_bp(result.fit.quotes) < 0.01
    assert result.parameters["correlation"] == pytest.approx(0.35, abs=2e-3)


@pytest.mark.parametrize(
    ("truth", "held"),
    [(FAMILIES[3], "beta"), (FAMILIES[2], "alpha"), (FAMILIES[4], "beta"), (FAMILIES[5], "lambda")],
)
def test_any_part_of_a_factor_can_be_held(truth, held):
    market = quoted_by(copula(0.3, truth, NORMAL, large_pool=True), samples.load(FIVE_YEARS))
    factor = {"family": truth["family"], held: truth[held]}
    fixed = {"correlation": 0.3, "market_factor": factor, "name_factor": NORMAL, "large_pool": True}
    result = calibrate(market, "factor_copula", fixed)
    assert worst_error_bp(result.fit.quotes) < 0.01
    assert result.parameters["market_factor"].items() >= factor.items()


@pytest.mark.parametrize(
    ("fixed", "options", "pointer", "reason"),
    [
        ({"name_factor": {"family": "nig", "dof": 4}}, {}, "/model/parameters/name_factor", "has no dof"),
        ({"name_factor": {"family": "vg", "lambda": -1}}, {}, "/model/parameters/name_factor", "at least 0.1"),
        ({"market_factor": {"family": "hyperbolic", "alpha": 1}}, {}, "/model/parameters/market_factor", "variance"),
        ({}, {"maturity": "7Y"}, "/options/maturity", "the maturities are 5Y"),
    ],
)
def test_impossible_calibrations_are_refused_before_they_start(fixed, options, pointer, reason):
    with pytest.raises(PricingError, match=reason) as refusal:
        Calibration(samples.load(FIVE_YEARS), "factor_copula", fixed, options=options)
    assert refusal.value.pointer == pointer


@pytest.mark.slow
@pytest.mark.parametrize("name", samples.names())
def test_every_sample_with_an_index_quote_gets_a_fit(name):
    market = samples.load(name)
    if market.index_quotes:
        assert np.isfinite(calibrate(market, "factor_copula").fit.sse)
    else:
        with pytest.raises(PricingError, match="neither index quotes"):
            calibrate(market, "factor_copula")


@pytest.mark.slow
@pytest.mark.parametrize(("name", "before"), list(zip(samples.MADE_UP, (16.97, 300.9, 17.97, 81.55), strict=True)))
def test_the_fit_converges_on_listed_names(name, before):
    """A regression: `before` is the worst error, in basis points, at which a search on equal names ended."""
    fit = calibrate(samples.load(name), "factor_copula").fit
    assert fit.converged
    assert fit.score < before
