import numpy as np
import pytest

from pricing_core import Calibration, MarketState, PricingError, Run, Tranche, calibrate, price, samples
from pricing_core.calibration.quotes import QuoteBook
from pricing_core.errors import InvalidInput, Unsupported
from pricing_core.models.affine_intensity import AffineIntensity
from tests.support.cases import published_fits, reference
from tests.support.markets import changed, made_up_names

PUBLISHED = published_fits("affine_intensity")
TABLE_5 = reference("affine_intensity-table5")["request"]["model"]["parameters"]
CIR = {"kind": "cir", "mean_reversion": 0.3, "long_run_mean": 0.005, "initial": 0.003, "volatility": 0.2}
CIR |= {"jump_mean": 0.3, "arrival_rate": 0.01}
POLYA = {"kind": "polya", "jump_size": 0.4, "arrival_shape": 0.5, "arrival_scale": 0.04}
FOUR_MATURITIES, ONE_MATURITY = samples.load("itraxx-europe-s6-2007-01-30"), samples.load("cdx-na-ig-s9-2008-03-14")
QUICK = ("cdx-na-ig-s5-2005-12-05", "cdx-na-ig-s10-2008-07-20")


def quoted_by(model, market):
    book = QuoteBook(MarketState(market))
    values = book.model_quotes(model, Run())[0].tolist()
    quotes = [quote.model_dump() | {quote.unit: value} for quote, value in zip(book.quotes, values, strict=True)]
    first = len(market.index_quotes)
    return changed(market, index_quotes=quotes[:first], tranche_quotes=quotes[first:])


def worst_error(result):
    return max(abs(quote.error) for quote in result.fit.quotes)


@pytest.mark.parametrize("name", [n if n in QUICK else pytest.param(n, marks=pytest.mark.slow) for n in PUBLISHED])
def test_the_fit_beats_the_thesis(name):
    market = samples.load(name)
    result = calibrate(market, "affine_intensity")
    tranches = [quote for quote in result.fit.quotes if quote.type == "tranche"]
    rmse = np.sqrt(np.mean([((quote.model - quote.market) / quote.bid_ask) ** 2 for quote in tranches]))
    assert result.fit.bid_ask_rmse == pytest.approx(rmse)
    assert rmse < PUBLISHED[name][1]
    assert result.fit.converged
    missed = any(abs(quote.error) > 0.02 * quote.market for quote in result.fit.quotes if quote.type == "index")
    assert missed == any("index" in warning for warning in result.fit.warnings or ())
    assert price(market, [Tranche(maturity="10Y", attach_pct=3, detach_pct=7)], result.model).results[0].par_spread_bp


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in samples.papers() if name not in PUBLISHED])
def test_every_other_sample_is_fitted(name):
    assert calibrate(samples.load(name), "affine_intensity").fit.arpe < 0.35


@pytest.mark.parametrize(
    ("parameters", "market"),
    [
        (TABLE_5, changed(ONE_MATURITY, convention="isda")),
        pytest.param(TABLE_5, FOUR_MATURITIES, marks=pytest.mark.slow),
        pytest.param({"factors": [CIR]}, FOUR_MATURITIES, marks=pytest.mark.slow),
        pytest.param({"factors": [CIR, POLYA]}, FOUR_MATURITIES, marks=pytest.mark.slow),
    ],
)
def test_a_calibration_gets_the_models_own_prices_back(parameters, market):
    model = AffineIntensity(**parameters)
    kinds = {"factors": [{"kind": factor.kind} for factor in model.factors]}
    assert worst_error(calibrate(quoted_by(model, market), "affine_intensity", kinds)) < 1e-3


@pytest.mark.slow
def test_a_calibration_on_unequal_names_gets_its_prices_back():
    quotes = [quote.model_dump() for quote in ONE_MATURITY.tranche_quotes]
    market = changed(made_up_names(30), date=str(ONE_MATURITY.date), tranche_quotes=quotes)
    result = calibrate(quoted_by(AffineIntensity(**AffineIntensity.example), market), "affine_intensity")
    assert worst_error(result) < 0.1
    assert result.parameters["margins"] == "curves"


@pytest.mark.slow
def test_a_fit_that_ends_in_a_flat_valley_has_converged():
    fit = calibrate(samples.load("itraxx-europe-s42-2025-03-28"), "affine_intensity").fit
    assert fit.converged
    assert max(quote.widths_missed for quote in fit.quotes) < 0.5


@pytest.mark.parametrize("objective", ["bid_ask", "equity_first"])
def test_what_is_held_stays_and_the_rest_is_recovered(objective):
    truth = AffineIntensity(factors=[CIR, POLYA])
    fixed = {"factors": [CIR, {"kind": "polya", "arrival_shape": 0.5}]}
    fitted = calibrate(quoted_by(truth, ONE_MATURITY), "affine_intensity", fixed, objective=objective).model
    assert fitted.factors[0] == truth.factors[0]
    assert fitted.factors[1].values == pytest.approx(truth.factors[1].values, rel=1e-4)


def test_a_calibration_stays_at_earlier_parameters_that_still_fit():
    truth = AffineIntensity(**reference("affine_intensity-two-factors")["request"]["model"]["parameters"])
    fitted = calibrate(quoted_by(truth, ONE_MATURITY), "affine_intensity", start=truth).model
    for found, given in zip(fitted.factors, truth.factors, strict=True):
        assert found.values == pytest.approx(given.values, rel=0.05)


def test_with_everything_held_the_fit_is_only_reported():
    assert calibrate(ONE_MATURITY, "affine_intensity", TABLE_5).model == AffineIntensity(**TABLE_5)


@pytest.mark.parametrize(
    ("market", "fixed", "error"),
    [
        (changed(ONE_MATURITY, tranche_quotes=[]), {}, PricingError),
        (changed(ONE_MATURITY, pool={"size": 100_000, "recovery": 0.4}), {}, Unsupported),
        (ONE_MATURITY, {"factors": [{"kind": "polya", "volatility": 0.1}]}, InvalidInput),
        (ONE_MATURITY, {"factors": [{}], "correlation": [[1, 0], [0, 1]]}, InvalidInput),
        (changed(ONE_MATURITY, pool={"size": 5000, "recovery": 0.4}), {"method": "mimicking_chain"}, Unsupported),
    ],
)
def test_what_cannot_be_calibrated_is_refused_before_the_search(market, fixed, error):
    with pytest.raises(error):
        Calibration(market, "affine_intensity", fixed)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "widths"), list(zip(samples.MADE_UP, (0.5, 0.5, 0.5, 3), strict=True)))
def test_the_fit_converges_on_listed_names_with_steep_curves(name, widths):
    result = calibrate(samples.load(name), "affine_intensity")
    assert result.fit.converged
    assert result.fit.worst_miss.widths_missed < widths
    assert result.parameters["clock"][0]["speed"] < 0.7
