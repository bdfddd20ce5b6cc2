"""The search and its objectives, on problems with known answers."""

import numpy as np
import pytest

from pricing_core import (
    MODELS,
    Calibration,
    Cancelled,
    Market,
    MarketState,
    PricingError,
    QuoteWeights,
    Run,
    Simulation,
    calibrate,
    samples,
)
from pricing_core.calibration.objectives import Objective
from pricing_core.calibration.report import QuoteFit
from pricing_core.calibration.search import Axis, search
from pricing_core.calibration.surrogate import damped_search, local_search, refine
from pricing_core.errors import NoSolution
from pricing_core.market.moves import QuoteMove
from pricing_core.models.fitted import Fitting
from pricing_core.models.registry import CALIBRATORS
from tests.support.markets import changed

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
        ("gaussian_copula", {"fixed": {"correlation": -0.5}}, "/model/parameters/correlation", "greater than"),
        ("hazard_jump", {"weights": QuoteWeights(tranche_quotes=(1,))}, "/weights/tranche_quotes", "1 weights for 5"),
        ("hazard_jump", {"options": {"nonsense": 1}}, "/options/nonsense", "unknown"),
    ],
)
def test_a_bad_calibration_is_refused_before_it_runs(model, settings, pointer, words):
    with pytest.raises(PricingError, match=words) as refusal:
        Calibration(MARKET, model, **settings)
    assert refusal.value.pointer == pointer


def test_a_quote_of_weight_zero_counts_in_no_measure_and_is_still_shown():
    kept = MARKET.tranche_quotes[:4]
    wild = changed(
        MARKET, tranche_quotes=[*kept, MARKET.tranche_quotes[4].model_dump() | {"spread_bp": 900, "bid_ask": 1}]
    )
    fit = calibrate(wild, "hazard_jump", weights=QuoteWeights(tranche_quotes=(1, 1, 1, 1, 0))).fit
    without = calibrate(changed(MARKET, tranche_quotes=kept), "hazard_jump").fit
    assert (fit.score, fit.sse, fit.arpe, fit.bid_ask_rmse) == (without.score, without.sse, without.arpe, None)
    assert fit.worst_miss == without.worst_miss
    assert (fit.quotes[-1].weight, fit.quotes[-1].width) == (0, 1)
    assert fit.quotes[-1].widths_missed > 800


QUICK_TO_FIT = ("gaussian_copula", "base_correlation", "implied_loss")


@pytest.mark.parametrize("kind", [pytest.param(k, marks=[pytest.mark.slow] * (k not in QUICK_TO_FIT)) for k in MODELS])
def test_every_model_fits_chosen_maturities_as_if_the_others_were_not_quoted(kind):
    illiquid = {"maturity": "1Y", "attach_pct": 3, "detach_pct": 6, "spread_bp": 5000}
    market, settings = samples.load("itraxx-europe-s7-2007-06-26"), {"simulation": Simulation(paths=4000)}
    chosen = calibrate(
        changed(market, tranche_quotes=[illiquid, *market.tranche_quotes]), kind, maturities=["5Y"], **settings
    )
    alone = calibrate(market, kind, **settings)
    assert chosen.parameters == alone.parameters
    assert (chosen.fit.score, chosen.fit.sse, chosen.fit.arpe) == (alone.fit.score, alone.fit.sse, alone.fit.arpe)
    assert [row.counted for row in chosen.fit.quotes] == [True, False, *[True] * 5]


def test_a_left_out_quote_that_the_fit_cannot_price_loses_only_its_own_row():
    longer = [{"maturity": term, "attach_pct": 3, "detach_pct": 6, "spread_bp": 60} for term in ("3Y", "30Y")]
    market = changed(MARKET, tranche_quotes=[*MARKET.tranche_quotes, *longer])
    fit = calibrate(market, "hazard_jump", {"jump_growth": 1.5}, maturities=["5Y"]).fit
    assert [row.maturity for row in fit.quotes] == [*["5Y"] * 6, "3Y"]
    assert "30Y 3-6%" in fit.warnings[fit.warning_codes.index("fit-note-left-out-unpriced")]


def test_rows_are_in_each_quotes_own_form_and_show_the_date_of_the_series():
    quotes = {
        "index_quotes": [{"maturity": "5Y", "quoted_spread_bp": 300}],
        "tranche_quotes": [{"maturity": "5Y", "attach_pct": 0, "detach_pct": 10, "upfront_pct": 50}],
    }
    market = Market(index="itraxx-crossover", series=44, date="2026-05-15", discount={"rate": 0.03}, **quotes)
    for kind in ("gaussian_copula", "implied_loss"):
        index, equity = calibrate(market, kind).fit.quotes
        assert (index.unit, index.running_bp, index.width) == ("quoted_spread_bp", 500, 6)
        assert (index.model, equity.model) == pytest.approx((300, 50), abs=0.02)
        assert str(index.maturity_date) == str(equity.maturity_date) == "2030-12-20"


def test_a_stored_row_without_a_width_takes_the_default_one():
    stored = {"type": "tranche", "maturity": "5Y", "market": 200.0, "model": 210.0, "error": 10.0}
    assert QuoteFit(unit="spread_bp", **stored).widths_missed == 2.5
    assert QuoteFit(unit="price_pct", **stored).widths_missed == 40
    assert QuoteFit(unit="spread_bp", bid_ask=20.0, **stored).counted


def test_a_biased_surrogate_is_corrected_onto_the_exact_answer():
    axes, objective = [Axis("x", 0, 4)], Objective("absolute", np.ones(1), "squares")

    def surrogate(point):
        return np.array([0.9 * point["x"] ** 2 - 1])

    for descend in (
        local_search(surrogate, axes, objective, 15, 1e-6),
        damped_search(surrogate, axes, objective, 15, 1e-6),
    ):
        arguments = (
            lambda point, _: np.array([point["x"] ** 2 - 2]),
            surrogate,
            descend,
            {"x": 1.05},
            objective,
            Run(),
        )
        found = refine(*arguments, rounds=10, tolerance=0.01, enough=1e-6)
        assert found.converged
        assert found.point["x"] == pytest.approx(2**0.5, abs=1e-3)
        assert not refine(*arguments, rounds=1, tolerance=0.01).converged


@pytest.mark.parametrize(
    "kind",
    [
        "implied_loss",
        *(
            pytest.param(kind, marks=pytest.mark.slow)
            for kind in ("affine_intensity", "contagion", "factor_copula", "hazard_jump")
        ),
    ],
)
def test_a_local_refit_follows_a_quote_from_parameters_that_came_without_a_recipe(kind):
    market = MarketState(changed(MARKET, tranche_quotes=MARKET.tranche_quotes[:3]))
    start, moved = calibrate(market, kind).model, QuoteMove(2, 0.3).apply(market)
    recipe = CALIBRATORS[kind].recipe_of(start)
    before, after = (
        Fitting(each, kind, recipe, start, local=True).run().fit.quotes[2].model for each in (market, moved)
    )
    assert after - before == pytest.approx(0.3, rel=0.25)
