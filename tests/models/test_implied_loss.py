"""The minimum-entropy loss process."""

import itertools

import numpy as np
import pytest

from pricing_core import (
    MODELS,
    Index,
    MarketState,
    NthToDefault,
    PricingError,
    Tranche,
    calibrate,
    price,
    samples,
    sensitivities,
)
from pricing_core.models.implied_loss import entropy, prior
from tests.support.markets import changed, made_up_names

QUICK = (
    "itraxx-europe-s6-2007-01-30",
    "itraxx-europe-s9-2008-09-16",
    "cdx-na-ig-s10-2008-07-20",
    "cdx-na-ig-s9-2010-09-08",
)
MARKET = samples.load("itraxx-europe-s7-2007-06-26")


def worst_in_widths(market, fit):
    quotes = [*market.index_quotes, *market.tranche_quotes]
    return max(abs(row.error) / quote.width for row, quote in zip(fit.quotes, quotes, strict=True))


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK)) for name in samples.names()]
)
def test_real_quotes_are_met_and_thin_tranches_never_rise(name):
    market = samples.load(name)
    result = calibrate(market, "implied_loss")
    assert worst_in_widths(market, result.fit) <= 0.5
    assert result.fit.details["within_bid_ask"]
    thin = [Tranche(maturity="3Y", attach_pct=k / 4, detach_pct=(k + 1) / 4) for k in range(400)]
    spreads = [row.par_spread_bp for row in price(market, thin, result.model).results if row.factor != 0]
    assert len(spreads) > 390  # past defaults have wiped out the others
    assert np.diff(spreads).max() <= 1e-7


def test_recovery_falls_only_where_it_must():
    assert calibrate(MARKET, "implied_loss").parameters["recovery_decay"] == 0
    crisis = samples.load("itraxx-europe-s9-2008-09-16")
    assert calibrate(crisis, "implied_loss").parameters["recovery_decay"] > 0
    fit = calibrate(crisis, "implied_loss", {"recovery_decay": 0.0}).fit
    assert not fit.details["within_bid_ask"]
    assert "nearest" in fit.warnings[0]


def test_a_quote_left_out_is_predicted_from_its_neighbours():
    hidden, rest = MARKET.tranche_quotes[2], MARKET.tranche_quotes[:2] + MARKET.tranche_quotes[3:]
    result = calibrate(changed(MARKET, tranche_quotes=rest), "implied_loss")
    assert result.parameters["recovery_decay"] > 0
    (row,) = price(MARKET, [Tranche(maturity="5Y", attach_pct=6, detach_pct=9)], result.model).results
    assert row.par_spread_bp == pytest.approx(hidden.spread_bp, abs=hidden.width)


def test_seasoned_isda_quotes_in_mixed_forms_are_met():
    pool = {"size": 100, "recovery": 0.3, "defaults": [{"date": "2024-01-05", "recovery": 0.1}] * 2}
    market = changed(made_up_names(), pool=pool, index_quotes=[{"maturity": "5Y", "price_pct": 106, "running_bp": 500}])
    terms = [
        {"maturity": t, "attach_pct": a, "detach_pct": d, "running_bp": 500}
        for t in ("3Y", "5Y")
        for a, d in itertools.pairwise((0, 15, 25, 35, 100))
    ]
    results = price(market, [Tranche(**each) for each in terms], MODELS["gaussian_copula"](correlation=0.5)).results
    market = changed(
        market, tranche_quotes=[each | {"price_pct": r.price_pct} for each, r in zip(terms, results, strict=True)]
    )
    assert worst_in_widths(market, calibrate(market, "implied_loss").fit) < 0.01


def test_names_stand_in_for_a_missing_index():
    market = made_up_names(40, tranche_quotes=[{"maturity": "5Y", "attach_pct": 0, "detach_pct": 5, "spread_bp": 1100}])
    model, index = calibrate(market, "implied_loss").model, [Index(maturity="5Y")]
    intrinsic = price(market, index, MODELS["gaussian_copula"](correlation=0.0)).results[0].par_spread_bp
    assert price(market, index, model).results[0].par_spread_bp == pytest.approx(intrinsic, abs=0.02)
    with pytest.raises(PricingError, match="tell names apart"):
        price(market, [NthToDefault(maturity="5Y", rank=1)], model)


def test_the_priors_chain_keeps_the_mixtures_marginals():
    weights, hazards = prior.frailty_weights(0.8, 4.0), np.array([0.001, 0.004, 0.02, 0.05])
    catastrophes = np.array([0.0, 0.001, 0.003, 0.01])
    chain = entropy.marginals(np.exp(prior.log_transitions(60, weights, hazards, catastrophes)))
    assert chain == pytest.approx(prior.count_distributions(60, weights, hazards, catastrophes), abs=1e-13)


def test_tilting_is_the_reweighting_of_every_path():
    rng = np.random.default_rng(0)
    log_prior = prior.log_transitions(4, prior.frailty_weights(1.0, 5.0), np.array([0.1, 0.2, 0.4]), np.full(3, 0.01))
    potentials, final = rng.normal(size=(3, 5)), np.zeros(5)
    for path in itertools.combinations_with_replacement(range(5), 3):
        final[path[-1]] += np.exp((log_prior[range(3), (0, *path[:-1]), path] + potentials[range(3), path]).sum())
    transitions, log_weight = entropy.tilted(log_prior, potentials)
    assert log_weight == pytest.approx(np.log(final.sum()))
    assert entropy.marginals(transitions)[-1] == pytest.approx(final / final.sum())


def test_the_duals_moments_are_those_of_every_path():
    log_prior = prior.log_transitions(4, prior.frailty_weights(1.0, 5.0), np.array([0.1, 0.2, 0.4]), np.full(3, 0.01))
    payoffs = np.random.default_rng(0).normal(size=(3, 5, 2))
    paths = list(itertools.combinations_with_replacement(range(5), 3))
    weights = [np.exp(log_prior[range(3), (0, *path[:-1]), path].sum()) for path in paths]
    totals = np.array([payoffs[range(3), path].sum(axis=0) for path in paths])
    mean, covariance = entropy.Dual(log_prior, payoffs, np.ones(2))._moments(np.exp(log_prior))
    assert mean == pytest.approx(weights @ totals)
    assert covariance == pytest.approx(np.cov(totals.T, aweights=weights, ddof=0))


def test_deltas_fall_with_seniority_and_a_default_hurts_the_equity_seller():
    trades = [
        Tranche(maturity="5Y", attach_pct=q.attach_pct, detach_pct=q.detach_pct, running_bp=q.running_bp)
        for q in MARKET.tranche_quotes
    ]
    rows = sensitivities(MARKET, trades, calibrate(MARKET, "implied_loss").model).results
    deltas = [row.delta for row in rows]
    assert deltas == sorted(deltas, reverse=True)
    assert deltas[-1] > 0
    assert 0.05 < rows[0].jump_to_default["1"] < 1


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n in samples.MADE_UP)) for n in samples.PRESENT_DAY]
)
def test_a_short_tranche_is_steady_when_the_index_moves_a_little(name):
    market, found = samples.load(name), []
    equity = Tranche(maturity="3Y", attach_pct=0, detach_pct=market.tranche_quotes[0].detach_pct, running_bp=100)
    for shift in (-0.2, 0.0, 0.2):
        moved = changed(market, index_quotes=[quote.with_value(quote.value + shift) for quote in market.index_quotes])
        result = calibrate(moved, "implied_loss")
        assert result.fit.details["within_bid_ask"]
        tranche, index = price(moved, [equity, Index(maturity="3Y")], result.model).results
        assert index.par_spread_bp == pytest.approx(1e4 * MarketState(moved).index_spread("3Y"), rel=0.02)
        found.append(tranche.upfront_pct)
    assert np.abs(np.diff(found)).max() < 0.25


@pytest.mark.slow
def test_quotes_that_need_another_timing_than_the_curves_get_it_and_say_so():
    fit = calibrate(samples.load("cdx-na-ig-s7-2007-07-19"), "implied_loss").fit
    assert fit.worst_miss.widths_missed < 0.01
    assert "fit-note-loose-timing" in fit.warning_codes
