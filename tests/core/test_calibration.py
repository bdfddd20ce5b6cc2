"""The search and its objectives, on problems with known answers."""

import numpy as np
import pytest

from pricing_core import Calibration, Cancelled, PricingError, QuoteWeights, Run, calibrate, samples
from pricing_core.calibration.objectives import Objective
from pricing_core.calibration.search import Axis, search
from pricing_core.errors import NoSolution

MARKET = samples.load("itraxx-europe-s7-2007-06-12")
POINTS = np.array([1.0, 2.0, 4.0, 8.0, 30.0])


@pytest.mark.parametrize(("norm", "centre"), [("squares", 9.0), ("sum", 4.0), ("largest", 15.5)])
def test_the_three_norms_find_the_mean_the_median_and_the_midrange(norm, centre):
    objective = Objective("absolute", np.ones(5), norm)
    found = search(lambda point: point["x"] - POINTS, [Axis("x", 0.1, 100, log=True)], objective, Run())
    assert found.converged
    assert found.point["x"] == pytest.approx(centre, rel=1e-5)


def test_the_search_passes_local_minima_and_refused_points():
    def errors(point):
        if point["x"] + point["y"] > 5:
            raise NoSolution("not feasible")
        return np.array([3 * np.sin(2 * (point["x"] + 3)), point["x"] + 3, point["y"] - point["x"] ** 2 / 3])

    found = search(
        errors, [Axis("x", -10, 10), Axis("y", -10, 10)], Objective("absolute", np.ones(3), "squares"), Run()
    )
    assert found.point == pytest.approx({"x": -3, "y": 3}, abs=1e-6)


def test_equity_first_matches_the_equity_and_the_report_adds_up():
    fit = calibrate(MARKET, "gaussian_copula", objective="equity_first").fit
    index, equity, *above = fit.quotes
    assert (index.error, equity.error) == pytest.approx((0, 0), abs=1e-5)
    assert fit.sse == pytest.approx(sum((quote.model - quote.market) ** 2 for quote in above))
    assert fit.arpe == pytest.approx(np.mean([abs(quote.model / quote.market - 1) for quote in fit.quotes]))


def test_weights_pick_the_quotes_to_fit():
    weights = QuoteWeights(tranche_quotes=(0, 0, 0, 0, 1))
    fit = calibrate(MARKET, "gaussian_copula", objective="absolute", weights=weights).fit
    assert fit.quotes[-1].error == pytest.approx(0, abs=1e-4)


def test_fixed_parameters_stay_fixed():
    assert calibrate(MARKET, "hazard_jump", {"jump_growth": 0.5}).parameters["jump_growth"] == 0.5


def test_progress_rises_and_can_cancel():
    seen = []

    def progress(done):
        seen.append(done)
        if done > 0.3:
            raise Cancelled

    with pytest.raises(Cancelled):
        Calibration(MARKET, "hazard_jump").run(Run(progress=progress))
    assert seen == sorted(seen)


@pytest.mark.parametrize(
    ("model", "settings", "pointer", "words"),
    [
        ("hazard_jmp", {}, "/model/type", "hazard_jump"),
        ("hazard_jump", {"fixed": {"jump_sise": 0.1}}, "/model/parameters/jump_sise", "jump_size"),
        ("gaussian_copula", {"fixed": {"correlation": 1.5}}, "/model/parameters/correlation", "less than"),
        ("hazard_jump", {"weights": QuoteWeights(tranche_quotes=(1,))}, "/weights/tranche_quotes", "1 weights for 5"),
        ("hazard_jump", {"options": {"nonsense": 1}}, "/options/nonsense", "unknown"),
    ],
)
def test_a_bad_calibration_is_refused_before_it_runs(model, settings, pointer, words):
    with pytest.raises(PricingError, match=words) as refusal:
        Calibration(MARKET, model, **settings)
    assert refusal.value.pointer == pointer
