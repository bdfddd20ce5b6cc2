"""Every answer says why it may be wrong, and a sound one says nothing."""

import functools

import pytest

import pricing_core as core
from pricing_core import samples
from pricing_core.cautions import Caution, Warned
from pricing_core.models.warrant import Warrant

TODAY = samples.load("itraxx-europe-s42-2025-03-28")
MEZZANINE = core.Tranche(maturity="5Y", attach_pct=3, detach_pct=6, running_bp=100)


@functools.cache
def fitted(model_type):
    return core.calibrate(TODAY, model_type)


def codes(report):
    rows = [row for row in getattr(report, "results", ()) if isinstance(row, Warned)]
    return [code for each in (report, *rows) for code in each.warning_codes or ()]


def requoted(market, **changes):
    return core.Market.model_validate(market.model_dump() | changes)


@pytest.mark.parametrize("model_type", ["base_correlation", "implied_factor"])
@pytest.mark.parametrize("name", samples.PRESENT_DAY)
def test_the_quoted_tranches_of_a_good_fit_have_no_warning(name, model_type):
    market = samples.load(name)
    fields = {"maturity", "attach_pct", "detach_pct"}
    trades = [
        core.Tranche(**quote.model_dump(include=fields), running_bp="standard") for quote in market.tranche_quotes
    ]
    assert codes(core.price(market, trades, core.calibrate(market, model_type))) == []


def test_every_calculation_says_by_how_many_widths_a_poor_fit_misses():
    poor = fitted("gaussian_copula")
    worst = max(abs(row.error) / row.width for row in poor.fit.quotes if row.detach_pct != 100)
    assert worst > 10
    for report in (
        core.price(TODAY, MEZZANINE, poor),
        core.sensitivities(TODAY, MEZZANINE, poor, measures=["cs01"]),
        core.loss_distributions(TODAY, poor, "5Y"),
        core.compare(TODAY, MEZZANINE, {"flat": poor}),
    ):
        assert f"{worst:.1f} bid-ask widths" in report.warnings[report.warning_codes.index("poor-fit")]


def test_a_miss_on_the_top_tranche_concerns_only_the_trades_that_reach_into_it():
    quotes = [*TODAY.tranche_quotes[:3], TODAY.tranche_quotes[3].with_value(35.0)]
    market = requoted(TODAY, tranche_quotes=quotes)
    fit = core.calibrate(market, "base_correlation")
    assert codes(core.price(market, MEZZANINE, fit)) == []
    assert codes(core.price(market, core.Tranche(maturity="5Y", attach_pct=12, detach_pct=100), fit)) == ["poor-fit"]


def test_a_quote_of_weight_zero_is_no_cause_for_a_warning():
    fit = core.calibrate(TODAY, "gaussian_copula", weights={"tranche_quotes": [1, 0, 0, 0]})
    assert codes(core.price(TODAY, core.Tranche(maturity="5Y", attach_pct=0, detach_pct=3), fit)) == []
    assert codes(core.price(TODAY, MEZZANINE, fit)) == ["beyond-quoted-strikes"]


def test_an_unconverged_fit_warns():
    poor = fitted("gaussian_copula")
    stopped = poor.model_copy(update={"fit": poor.fit.model_copy(update={"converged": False})})
    assert "not-converged" in codes(core.price(TODAY, MEZZANINE, stopped))
    assert "not-converged" not in codes(core.price(TODAY, MEZZANINE, poor))


@pytest.mark.parametrize(("maturity", "warns"), [("3Y", True), ("2029-09-20", False), ("5Y", False), ("10Y", True)])
def test_leaving_the_quoted_maturities_warns(maturity, warns):
    trade = MEZZANINE.model_copy(update={"maturity": maturity})
    assert ("beyond-quoted-maturities" in codes(core.price(TODAY, trade, fitted("base_correlation")))) == warns
    assert codes(core.price(TODAY, core.Index(maturity=maturity), fitted("base_correlation"))) == []


@pytest.mark.parametrize("model_type", ["contagion", "affine_intensity", "implied_loss", "structural_jump"])
def test_parameters_that_contradict_the_index_warn(model_type):
    model, index = core.MODELS[model_type].model_validate(core.MODELS[model_type].example), core.Index(maturity="5Y")
    old, few = samples.load("itraxx-europe-s6-2007-01-30"), core.Simulation(paths=20_000)
    own = core.price(old, index, model, few).results[0].par_spread_bp
    for level, warns in ((own, False), (3 * own, True)):
        market = requoted(old, index_quotes=[{"maturity": "5Y", "spread_bp": level}])
        assert ("contradicts-index" in codes(core.price(market, [MEZZANINE], model, few))) == warns


def test_a_fit_to_other_quotes_is_stale():
    moved = requoted(TODAY, index_quotes=[TODAY.index_quotes[0].with_value(60.0)])
    assert codes(core.price(moved, MEZZANINE, fitted("base_correlation"))) == ["stale-fit"]
    assert "stale-fit" not in codes(core.price(moved, MEZZANINE, fitted("base_correlation"), from_market=TODAY))


def test_a_slip_in_the_market_reaches_every_answer_once():
    market, model = requoted(TODAY, discount={"rate": 0.2}), core.GaussianCopula(correlation=0.3)
    for report in (
        core.price(market, [MEZZANINE, MEZZANINE], model),
        core.price(market, MEZZANINE, core.calibrate(market, "gaussian_copula")),
        core.sensitivities(market, MEZZANINE, model, measures=["cs01"]),
        core.loss_distributions(market, model, "5Y"),
        core.compare(market, MEZZANINE, {"a": model, "b": model}),
        core.check_quotes(market),
        core.implied_correlations(market),
        core.capital_structure(market),
        core.calibrate(market, "gaussian_copula").fit,
    ):
        assert codes(report).count("rate-unit") == 1, type(report)


def test_a_maturity_date_decades_ahead_warns_and_a_long_tenor_does_not():
    assert codes(core.price(TODAY, core.Index(maturity="2059-12-20"))) == ["distant-date"]
    assert codes(core.price(TODAY, core.Index(maturity="30Y"))) == []


def test_a_percentage_for_a_decimal_is_refused_with_the_right_figure():
    with pytest.raises(ValueError, match=r"write 0\.4"):
        core.Pool(size=125, recovery=40)


def test_like_warnings_are_merged():
    report = core.PriceReport(results=(), warnings=[Caution("alike", f"Number {k}.") for k in range(5)])
    signed = Warrant(core.MarketState(TODAY), None).signed(report)
    assert (signed.warnings, signed.warning_codes) == (
        ("Number 0. There are 4 more warnings like this one.",),
        ("alike",),
    )


def test_codes_survive_storage():
    market = requoted(TODAY, discount={"rate": 0.2})
    stored = core.CalibrationResult.model_validate_json(core.calibrate(market, "gaussian_copula").model_dump_json())
    assert [warning.code for warning in stored.fit.warnings] == ["rate-unit"]


def test_a_recipe_repeats_its_fit():
    market = samples.load("itraxx-europe-s6-2007-01-30")
    first = core.calibrate(market, "hazard_jump", {"jump_growth": 1.0}, objective="relative", maturities=["5Y", "7Y"])
    recipe = core.CalibrationResult.model_validate_json(first.model_dump_json()).recipe.model_dump(exclude_none=True)
    assert core.calibrate(market, "hazard_jump", recipe.pop("parameters"), **recipe) == first
