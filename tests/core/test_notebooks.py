"""The library takes what a notebook passes, and shows its answers well."""

import inspect

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import pricing_core as core

MARKET = core.samples.load("cdx-na-ig-s45-2026-02-18")
TRADE = {"type": "tranche", "maturity": "5Y", "attach_pct": 3, "detach_pct": 7, "running_bp": 100}


@pytest.fixture(scope="module")
def fitted():
    return core.calibrate(MARKET, "base_correlation")


def test_trades_markets_and_models_come_in_any_usual_form(fitted):
    numpy_trade = TRADE | {
        "attach_pct": np.int64(3),
        "detach_pct": np.float32(7),
        "maturity": pd.Timestamp("2030-12-20"),
    }
    frame = pd.DataFrame([TRADE, {"type": "index", "maturity": "5Y"}])
    market = MARKET.model_dump() | {"date": np.datetime64("2026-02-18"), "series": np.int32(45)}
    for quotes, trades, model in (
        (MARKET, core.Tranche(**TRADE), fitted),
        (MARKET, TRADE, fitted.model),
        (market, [numpy_trade], {"type": fitted.type, "parameters": fitted.parameters}),
        (core.MarketState(MARKET), frame, fitted.model_dump() | {"version": 3}),
        (MARKET, iter([core.Tranche(**numpy_trade)]), fitted),
    ):
        assert core.price(quotes, trades, model).results[0].upfront_pct == pytest.approx(5.076, abs=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: core.price(MARKET, TRADE, "base_correlation"), r"calibrate\(market, 'base_correlation'\)"),
        (lambda: core.price(MARKET, TRADE, core.GaussianCopula), "not a class"),
        (lambda: core.price(MARKET, TRADE, {"type": "gaussian_copula"}), "correlation is required"),
        (lambda: core.price(MARKET, "3-7"), "a trade or a list of trades"),
        (lambda: core.price(MARKET, core.GaussianCopula(correlation=0.3)), "a trade or a list of trades"),
        (lambda: core.price("cdx-na-ig", TRADE), r"samples\.load"),
        (lambda: core.calibrate(MARKET, "hazard_jump", objective="relativ"), "Did you mean 'relative'"),
        (lambda: core.compare(MARKET, TRADE, [core.GaussianCopula(correlation=0.3)]), "as a dictionary"),
    ],
)
def test_anything_else_is_refused_in_words(call, message):
    with pytest.raises(core.PricingError, match=message):
        call()


def test_a_time_of_day_is_not_dropped_in_silence():
    with pytest.raises(ValueError, match="ISO date"):
        core.Market(date=pd.Timestamp("2026-02-18 17:00"), discount={"rate": 0.03})


def test_frames_hold_the_figures_of_their_reports(fitted):
    risk = core.sensitivities(MARKET, TRADE | {"notional": 1e7}, fitted, measures=["cs01", "cs01_by_name", "quotes"])
    wide, tidy = risk.to_frame(), risk.to_frame("tidy")
    assert wide.loc[0, "cs01"] == risk.results[0].cs01
    assert wide.loc[0, "quote_risk.hedge_notional.2030-12-20 3-7%"] == pytest.approx(1e7, rel=1e-4)
    assert list(tidy.columns[:4]) == ["scope", "id", "type", "maturity"]
    by_name = tidy[(tidy.measure == "cs01_by_name") & (tidy.scope == "trade")]
    assert dict(zip(by_name.key, by_name.value, strict=True)) == risk.results[0].cs01_by_name
    assert list(fitted.to_frame().market) == [quote.value for quote in (*MARKET.index_quotes, *MARKET.tranche_quotes)]


def test_every_report_has_a_short_repr_a_frame_and_its_plot(fitted):
    copula, book = core.GaussianCopula(correlation=0.3), [TRADE | {"id": "a", "index": "CDX IG", "series": 45}]
    markets = [MARKET.model_copy(update={"date": MARKET.date.replace(day=day)}) for day in (16, 17, 18)]
    plotted = (
        fitted,
        core.capital_structure(MARKET),
        core.implied_correlations(core.samples.load("itraxx-europe-s42-2025-03-28")),
        core.loss_distributions(MARKET, copula, ["3Y", "5Y"]),
        core.explain_pnl(book, markets, "2026-02-17", "2026-02-18"),
        core.value_at_risk(book, markets, "2026-02-18", "2026-02-16"),
    )
    others = (
        core.price(MARKET, [TRADE] * 100, fitted),
        core.sensitivities(MARKET, TRADE, copula),
        core.compare(MARKET, TRADE, {"flat": copula}),
        core.check_quotes(MARKET),
        core.value_book(book, markets, "2026-02-18"),
        core.cash_flows(book, markets, "2026-02-18"),
    )
    for report in (*plotted, *others):
        assert len(report.to_frame()) > 0
        assert len(repr(report)) < 1500
    for report in plotted:
        assert report.plot(Figure().subplots()).has_data()
    assert len(repr(MARKET)) < 1500


def test_a_progress_bar_runs_to_its_end(capsys):
    core.Calibration(MARKET, "base_correlation").run(core.Run(progress=core.ProgressBar("Fitting")))
    assert capsys.readouterr().err.endswith("100%\n")


def test_every_public_function_has_an_example():
    functions = [each for name in core.__all__ if inspect.isfunction(each := getattr(core, name))]
    assert len(functions) > 15
    assert [each.__name__ for each in functions if ">>>" not in each.__doc__] == []
