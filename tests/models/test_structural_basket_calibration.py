"""Calibration of the structural basket."""

import pytest

from pricing_core import (
    Calibration,
    Cancelled,
    QuoteWeights,
    Run,
    Simulation,
    Tranche,
    calibrate,
    price,
    samples,
)
from pricing_core.errors import InvalidInput, MissingData
from pricing_core.models.structural_basket import StructuralBasket
from tests.support.cases import published_fits
from tests.support.markets import changed, made_up_names

TYPE = "structural_basket"
JUMPS = {"volatility": 0.2, "jump_mean": -0.4, "jump_variance": 0.03}
FEW = Simulation(paths=16_384)


def quoted_by(model, market):
    strikes = [(0, 5), (5, 10), (10, 20), (20, 100)]
    trades = [Tranche(maturity="3Y", attach_pct=attach, detach_pct=detach) for attach, detach in strikes]
    results = price(market, trades, model, Simulation(paths=100_000, seed=9)).results
    quotes = [
        {"maturity": "3Y", "attach_pct": attach, "detach_pct": detach, "spread_bp": result.par_spread_bp}
        for (attach, detach), result in zip(strikes, results, strict=True)
    ]
    return changed(market, tranche_quotes=quotes)


def test_a_round_trip_on_unequal_names_finds_the_parameters():
    truth = StructuralBasket(**JUMPS, correlation=0.3, jump_intensity=0.02, monitoring_per_year=12)
    market = quoted_by(truth, made_up_names(25))
    result = calibrate(market, TYPE, JUMPS | {"monitoring_per_year": 12}, simulation=Simulation(paths=50_000))
    assert result.fit.arpe < 0.015
    assert result.parameters["correlation"] == pytest.approx(0.3, abs=0.04)
    assert result.parameters["jump_intensity"] == pytest.approx(0.02, rel=0.15)
    assert "dispersion" not in result.parameters
    assert all(quote.standard_error > 0 for quote in result.fit.quotes)


def test_weights_choose_the_quote_that_is_matched():
    market = samples.load("itraxx-europe-s7-2007-06-12")
    fixed = {"volatility": 0.2, "jump_intensity": 0.0, "dispersion": 0.2, "large_pool": True}
    errors = []
    for chosen in (1, 3):
        weights = QuoteWeights(tranche_quotes=[float(k == chosen) for k in range(len(market.tranche_quotes))])
        fit = calibrate(market, TYPE, fixed, weights=weights, simulation=FEW).fit
        errors.append([abs(quote.error) / quote.standard_error for quote in fit.quotes if quote.type == "tranche"])
    assert max(errors[0][1], errors[1][3]) < 5  # the search's noise and that of the fresh paths
    assert min(errors[0][3], errors[1][1]) > 20


def test_a_market_of_tranches_alone_gets_a_common_distance():
    dynamics = JUMPS | {"correlation": 0.2, "jump_intensity": 0.02}
    bare = changed(made_up_names(), pool={"size": 40, "recovery": 0.4})
    market = quoted_by(StructuralBasket(**dynamics, distances_to_default=[3.3]), bare)
    fitted = calibrate(market, TYPE, dynamics, simulation=FEW).model
    assert fitted.distances_to_default == pytest.approx([3.3], abs=0.03)


def test_a_calibration_reports_progress_and_can_be_cancelled():
    seen = []

    def progress(fraction):
        seen.append(fraction)
        if len(seen) == 20:
            raise Cancelled

    with pytest.raises(Cancelled):
        Calibration(samples.load("itraxx-europe-s7-2007-06-12"), TYPE).run(Run(progress=progress))
    assert seen == sorted(seen)
    assert 0 < seen[-1] < 1


def test_bad_requests_are_refused_before_any_search():
    with pytest.raises(MissingData, match="tranche quote"):
        Calibration(made_up_names(), TYPE)
    market = samples.load("itraxx-europe-s7-2007-06-12")
    with pytest.raises(InvalidInput, match="needs large_pool"):
        Calibration(market, TYPE, {"solver": "finite_difference"})
    with pytest.raises(InvalidInput, match="2 distances"):
        Calibration(market, TYPE, {"distances_to_default": [3.0, 4.0]})


@pytest.mark.slow
@pytest.mark.parametrize("name", published_fits("large_basket"))
def test_the_papers_fits_are_beaten_and_jumps_beat_pure_diffusion(name):
    fit = calibrate(samples.load(name), TYPE).fit
    assert fit.paths == 250_000
    assert fit.arpe < published_fits("large_basket")[name][1]
    assert fit.score < 0.5 * calibrate(samples.load(name), TYPE, {"jump_intensity": 0.0}).fit.score
