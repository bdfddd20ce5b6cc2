"""The two-stage calibration of `structural_jump`."""

import numpy as np
import pytest

from pricing_core import MarketState, Simulation, price, samples
from pricing_core.calculations.calibrate import Calibration, calibrate
from pricing_core.calibration.recipe import Recipe
from pricing_core.calibration.search import point_at
from pricing_core.errors import Cancelled, PricingError
from pricing_core.models.fitted import Fitting
from pricing_core.models.structural_jump import StructuralJump
from pricing_core.models.structural_jump.representative import RepresentativeFirm
from pricing_core.run import Run
from tests.support.cases import published_fits, trades_of
from tests.support.markets import changed, made_up_names

SAMPLE = samples.load("itraxx-europe-s7-2007-06-12")
PUBLISHED = published_fits("structural_jump")
DEPENDENCE = {"market_loading": 0.5, "ticker_intensity": 2.0}
FIRM = StructuralJump.example["firms"][0]
UNLOADED = {field: value for field, value in FIRM.items() if field != "market_loading"}


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLISHED)
def test_the_papers_quote_sets_fit_better_than_in_the_paper(name):
    fit = calibrate(samples.load(name), "structural_jump").fit
    index, equity, *others = (abs(quote.error) for quote in fit.quotes)
    print(name, index, equity, sum(others), fit.converged)
    assert fit.paths == 250_000
    assert index < 0.01
    assert equity < 0.08
    assert sum(others) < PUBLISHED[name][1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "released"), [("itraxx-europe-s1-2004-08-04", 163), ("itraxx-europe-s6-2007-01-30", 1622)]
)
def test_the_search_finds_a_better_valley_than_the_first_release(name, released):
    assert calibrate(samples.load(name), "structural_jump", options={"steady_curve": False}).fit.score < released


def test_crashes_let_a_steady_firm_meet_every_tranche():
    result = calibrate(SAMPLE, "structural_jump")
    assert all(abs(quote.error) < quote.width / 2 + 3 * quote.standard_error for quote in result.fit.quotes)
    (firm,) = result.model.firms
    assert 0 < result.model.sectors[firm.sector].ticker_intensity < firm.jump_intensity
    trades = trades_of([{"type": "index", "maturity": tenor} for tenor in ("3Y", "10Y")])
    short, long = price(SAMPLE, trades, result.model, Simulation(paths=10_000)).results
    assert 21.48 / 3 < short.par_spread_bp < long.par_spread_bp < 21.48 * 3


@pytest.mark.parametrize("crashes", [True, False])
@pytest.mark.parametrize("most", [2.0, 0.01])
def test_every_shape_matches_the_index_keeps_its_limit_and_is_found_again(crashes, most):
    problem = Fitting(MarketState(SAMPLE), "structural_jump", Recipe()).problem
    shape, index = RepresentativeFirm(problem, most, crashes), trades_of([{"type": "index", "maturity": "5Y"}])
    for x in np.random.default_rng(3).random((4, len(shape.axes))):
        point = point_at(shape.axes, x)
        fields = {"firms": [shape.firms(point)[0] | {"market_loading": 0.3}], "sectors": shape.sectors(point) or None}
        model = StructuralJump(ticker_intensity=most, common_jump_sign=True, **fields)
        (result,) = price(SAMPLE, index, model, Simulation(paths=8192)).results
        assert result.par_spread_bp == pytest.approx(21.48, abs=0.02 + 4 * result.standard_error.par_spread_bp)
        assert model.firms[0].jump_intensity <= most
        assert shape.firms(shape.place_of(model))[0] == pytest.approx(shape.firms(point)[0])


def test_a_set_without_crashes_is_refitted_without_them():
    firm = FIRM | {"drift": 0.013, "volatility": 0.141, "jump_intensity": 0.0013, "market_loading": 0.3}
    start = StructuralJump(
        ticker_intensity=0.002, common_jump_sign=True, firms=[firm | {"up_decay": 2.0, "down_decay": 2.0}]
    )
    recipe = Recipe(simulation=Simulation(paths=8000))
    refit = Fitting(MarketState(SAMPLE), "structural_jump", recipe, start, local=True).fit().model
    assert (refit.sectors, refit.firms[0].up_probability) == (None, 0.5)
    assert refit.ticker_intensity == pytest.approx(start.ticker_intensity, rel=0.3)


def test_a_market_loading_at_its_limit_warns():
    def codes(upfront):
        equity = {"maturity": "5Y", "attach_pct": 0, "detach_pct": 10, "upfront_pct": upfront, "running_bp": 0}
        inputs, few = made_up_names(10, tranche_quotes=[equity]), Simulation(paths=4000)
        return (
            calibrate(inputs, "structural_jump", options={"pure_diffusion": True}, simulation=few).fit.warning_codes
            or ()
        )

    assert "edge-of-search" in codes(1.0)
    assert "edge-of-search" not in codes(20.0)


def test_a_representative_firm_beats_the_paper_on_few_paths():
    fixed = {"market_loading": 0.28, "ticker_intensity": 0.003}
    result = calibrate(SAMPLE, "structural_jump", fixed, simulation=Simulation(paths=16_000))
    index, equity, *others = result.fit.quotes
    assert abs(index.error) < 0.02
    assert abs(equity.error) < 5 * equity.standard_error < 0.5
    assert sum(abs(quote.error) for quote in others) < 37.49
    assert (result.parameters["ticker_intensity"], result.parameters["firms"][0]["market_loading"]) == (0.003, 0.28)
    assert result.model.sectors is None
    assert list(result.fit.details["default_correlations"]) == ["1Y", "3Y", "5Y"]


def test_the_dependence_that_made_the_quotes_is_recovered():
    firm = UNLOADED | {"leverage": 0.75}
    truth = StructuralJump(ticker_intensity=2.0, common_jump_sign=True, firms=[firm | {"market_loading": 0.7}])
    quotes = [{"maturity": "1Y", "attach_pct": low, "detach_pct": high} for low, high in ((0, 3), (3, 6), (6, 12))]
    results = price(
        SAMPLE, trades_of([q | {"type": "tranche"} for q in quotes]), truth, Simulation(paths=40_000)
    ).results
    quotes = [quote | {"spread_bp": result.par_spread_bp} for quote, result in zip(quotes, results, strict=True)]
    inputs = changed(SAMPLE, index_quotes=[], tranche_quotes=quotes)
    fixed = {"firms": [firm], "ticker_intensity": 2.0}
    result = calibrate(
        inputs, "structural_jump", fixed, objective="relative", simulation=Simulation(paths=40_000, seed=7)
    )
    assert result.model.firms[0].market_loading == pytest.approx(0.7, abs=0.04)
    assert result.model.firms[0].marginal == truth.firms[0].marginal
    assert result.fit.converged


def test_names_alone_are_fitted_and_priced_on_their_own_laws():
    inputs = made_up_names(4).model_dump(mode="json", exclude_none=True)
    inputs["pool"]["names"][0]["leverage"] = 0.8
    inputs = changed(made_up_names(4), pool=inputs["pool"])
    result = calibrate(inputs, "structural_jump", DEPENDENCE | {"sector_loading": 0.3})
    firms, details = result.model.firms, result.fit.details
    assert [(firm.name, firm.leverage, firm.sector_loading) for firm in firms[:2]] == [
        ("N0", 0.8, 0.3),
        ("N1", 0.5, 0.3),
    ]
    assert details["name_error_bp"] < 0.5
    assert 0 < details["asset_correlation"] < 1
    (cds,) = price(inputs, trades_of([{"type": "cds", "name": "N0", "maturity": "7Y"}]), result.model).results
    error = cds.par_spread_bp - inputs.pool.names[0].spreads_bp["7Y"]
    assert details["names"][0]["errors_bp"]["7Y"] == pytest.approx(error, abs=1e-4)
    diffusion = calibrate(inputs, "structural_jump", {"market_loading": 0.5}, options={"pure_diffusion": True})
    assert diffusion.fit.details["name_error_bp"] > 5 * details["name_error_bp"]
    assert diffusion.fit.details["short_end_spread_bp"] == 0 < details["short_end_spread_bp"]


def test_one_factor_on_leverage_matches_the_index():
    inputs = made_up_names(6, index_quotes=[{"maturity": "5Y", "spread_bp": 65}])
    plain, matched = (
        calibrate(inputs, "structural_jump", DEPENDENCE, options=options, simulation=Simulation(paths=20_000))
        for options in ({}, {"match_index": True})
    )
    assert abs(plain.fit.quotes[0].error) > 3
    assert abs(matched.fit.quotes[0].error) < 0.2
    ratios = [
        after.leverage / before.leverage for before, after in zip(plain.model.firms, matched.model.firms, strict=True)
    ]
    np.testing.assert_allclose(ratios, matched.fit.details["leverage_factor"])
    assert matched.fit.details["unadjusted_name_error_bp"] == pytest.approx(plain.fit.details["name_error_bp"])


@pytest.mark.slow
def test_both_stages_recover_the_dependence_of_a_pool_of_names():
    inputs = made_up_names(60)
    marginals = calibrate(inputs, "structural_jump", {"market_loading": 0.6, "ticker_intensity": 4.0}).model
    quotes = [{"maturity": "5Y", "attach_pct": low, "detach_pct": high} for low, high in ((0, 3), (3, 7), (7, 15))]
    results = price(inputs, trades_of([quote | {"type": "tranche"} for quote in quotes]), marginals).results
    quotes = [quote | {"spread_bp": result.par_spread_bp} for quote, result in zip(quotes, results, strict=True)]
    inputs = changed(inputs, tranche_quotes=quotes)
    result = calibrate(inputs, "structural_jump", options={"max_jump_intensity": 2.0}, simulation=Simulation(seed=5))
    print(result.fit.quotes, result.model.ticker_intensity, result.model.firms[0])
    assert result.fit.arpe < 0.01
    assert [firm.marginal for firm in result.model.firms] == [firm.marginal for firm in marginals.firms]


def test_a_curve_that_the_model_cannot_follow_is_named():
    names = [
        {"name": "Zigzag", "recovery": 0.4, "spreads_bp": {"1Y": 100, "3Y": 300, "5Y": 200, "7Y": 400, "10Y": 300}}
    ]
    fit = calibrate(changed(made_up_names(1), pool={"names": names}), "structural_jump", DEPENDENCE).fit
    assert "Zigzag" in fit.warnings[0]


def test_progress_rises_and_a_calibration_can_be_cancelled():
    seen = []

    def progress(fraction):
        seen.append(fraction)
        if len(seen) == 200:
            raise Cancelled

    with pytest.raises(Cancelled):
        Calibration(SAMPLE, "structural_jump").run(Run(progress=progress))
    assert seen == sorted(seen)
    assert seen[-1] > seen[0]


@pytest.mark.parametrize(
    ("inputs", "fixed", "options", "pointer", "message"),
    [
        (changed(SAMPLE, index_quotes=[]), {}, {}, "/market/index_quotes", "names with spreads"),
        (changed(SAMPLE, tranche_quotes=[]), DEPENDENCE, {}, "/market/tranche_quotes", "shape"),
        (made_up_names(3), {}, {}, "/market/tranche_quotes", "fix market_loading and ticker_intensity"),
        (made_up_names(3), DEPENDENCE, {"match_index": True}, "/market/index_quotes", "an index quote"),
        (changed(SAMPLE, pool={"size": 9000, "recovery": 0.4}), {}, {}, "/market/pool/size", "at most"),
        (SAMPLE, {"firms": [FIRM], "ticker_intensity": 0.5}, {}, "/model/parameters", "above ticker_intensity"),
        (SAMPLE, {"firms": [FIRM | {"count": 5}]}, {}, "/model/parameters/firms", "add up to 5"),
        (SAMPLE, {"firms": [FIRM]}, {"match_index": True}, "/options/match_index", "held fixed"),
        (SAMPLE, {"firms": [FIRM]}, {"pure_diffusion": True}, "/options/pure_diffusion", "have jumps"),
        (SAMPLE, {"sector_loading": 0.3}, {}, "/model/parameters/sector_loading", "no firm has a sector"),
        (SAMPLE, {"sectors": {"a": {"ticker_intensity": 0.1}}}, {}, "/model/parameters/sectors", "beside the firms"),
    ],
)
def test_what_cannot_be_fitted_is_refused_at_once(inputs, fixed, options, pointer, message):
    with pytest.raises(PricingError, match=message) as refusal:
        Calibration(inputs, "structural_jump", fixed, options=options)
    assert refusal.value.pointer == pointer
