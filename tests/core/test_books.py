"""Books: valuation across indices, P&L explain, cash flows and value at risk."""

import datetime as dt
import pickle

import numpy as np
import pytest
from pydantic import ValidationError

from pricing_core import MODELS, PricingError, Run, calibrate, price, sensitivities
from pricing_core.books.made_up import SAMPLE_DATE, sample_book, sample_history
from pricing_core.books.trades import TradeBook, booked
from pricing_core.calculations.cash_flows import cash_flows
from pricing_core.calculations.pnl import explain_pnl
from pricing_core.calculations.valuation import value_book
from pricing_core.calculations.value_at_risk import ValueAtRisk, value_at_risk
from tests.support.markets import changed, made_up_names

DAY, NEXT = "2026-02-17", "2026-02-18"
COPULA = MODELS["gaussian_copula"](correlation=0.3)
MARKET_STEPS = ["defaults", "rates", "index", "names", "recovery", "correlation", "volatility", "new_trades"]


def market(date=DAY, level=70.0, equity=23.0, names=1.0, recovery=0.4, defaults=(), **fields):
    """Twenty made-up names as CDX IG 45. `names` multiplies the spreads of the first."""
    pool = made_up_names(20, unequal=False).model_dump(mode="json", exclude_none=True)["pool"]
    pool["names"][0]["spreads_bp"] = {term: names * spread for term, spread in pool["names"][0]["spreads_bp"].items()}
    for name in pool["names"]:
        name["recovery"] = recovery
    for row, when, recovered in defaults:
        pool["names"][row]["default"] = {"date": when, "recovery": recovered}
    quotes = {
        "index_quotes": [{"maturity": "5Y", "quoted_spread_bp": level}],
        "tranche_quotes": [{"maturity": "5Y", "attach_pct": 0, "detach_pct": 7, "upfront_pct": equity}],
    }
    return made_up_names(**{"index": "cdx-na-ig", "series": 45, "date": date, "pool": pool} | quotes | fields)


def european(date=DAY, **fields):
    return market(date, index="itraxx-europe", series=44, **fields)


def trade(label, kind="index", **terms):
    usual = {"index": "CDX IG", "series": 45, "maturity": "5Y", "running_bp": 100, "notional": 1e7}
    return {"id": label, "type": kind} | usual | terms


INDEX, EQUITY = trade("index"), trade("equity", "tranche", attach_pct=0, detach_pct=7)
NAME = trade("name", "cds", name="N0")
MAIN = trade("main", index="iTraxx Main", series=44, side="sell_protection", tags=["hedge", "europe"])


def alone(booked_trade):
    return {key: value for key, value in booked_trade.items() if key not in ("index", "series", "tags", "trade_date")}


def steps_of(report):
    for result in report.results:
        assert sum(dict(result.steps).values()) == pytest.approx(result.total, abs=1e-6)
    return {result.id: dict(result.steps) for result in report.results}


def test_booking_fixes_tenors_and_coupons_once():
    trades = [
        INDEX | {"running_bp": "standard"},
        NAME | {"trade_date": "2025-05-13"},
        NAME | {"id": "undated"},
        trade("old", series=13),
    ]
    book = booked(TradeBook(trades=trades), dt.date(2026, 5, 13))
    assert [each.maturity for each in book.trades] == ["2030-12-20", "2030-06-20", "2031-06-20", "2014-12-20"]
    assert book.trades[0].running_bp == 100
    assert booked(book, dt.date(2029, 1, 1)) == book == pickle.loads(pickle.dumps(book))
    assert TradeBook.model_validate_json(book.model_dump_json()) == book
    with pytest.raises(ValidationError, match="same id"):
        TradeBook(trades=[INDEX, INDEX])


def test_a_valuation_is_each_markets_own_risk_added_up():
    markets, measures = [market(), european(level=90)], ["cs01", "cs01_by_name", "quotes"]
    report = value_book([EQUITY, NAME, MAIN], markets, DAY, measures=measures, group_by="tag", fx={"EUR": 1.1})
    dollars = sensitivities(markets[0], [alone(EQUITY), alone(NAME)], calibrate(markets[0], "base_correlation"))
    euros = sensitivities(markets[1], [alone(MAIN)], measures=measures[:2]).totals
    (total,) = report.totals
    assert (total.currency, total.trades, report.warnings) == ("USD", 3, None)
    assert total.pv == pytest.approx(dollars.totals.pv + 1.1 * euros.pv)
    assert total.cs01_by_name["N3"] == pytest.approx(dollars.totals.cs01_by_name["N3"] + 1.1 * euros.cs01_by_name["N3"])
    hedges = {(row.index, row.detach_pct): row.hedge_notional for row in total.quote_risk}
    assert (hedges["cdx-na-ig", 7], hedges["itraxx-europe", None]) == pytest.approx((1e7, -1e7), rel=1e-3)
    assert [(group.tag, group.trades) for group in report.groups] == [("europe", 1), ("hedge", 1), (None, 2)]
    assert [(fit.index, fit.on_the_spot) for fit in report.fits] == [("cdx-na-ig", True)]
    assert [total.currency for total in value_book([INDEX, MAIN], markets, DAY).totals] == ["USD", "EUR"]


def test_trades_that_have_ended_are_ordinary_and_one_that_cannot_be_priced_stops_no_other():
    book = [
        INDEX,
        trade("matured", series=13),
        trade("started", start="2026-01-05", trade_date="2025-12-01"),
        trade("wiped out", "tranche", attach_pct=0, detach_pct=3),
        NAME | {"name": "N1"},
        INDEX | {"id": "later", "trade_date": NEXT},
        NAME | {"id": "unknown", "name": "Nobody"},
        INDEX | {"id": "no coupon", "running_bp": None},
        MAIN,
    ]
    report = value_book(book, [market(defaults=[(1, "2026-01-05", 0.1)])], DAY, COPULA)
    results = {result.id: result for result in report.results}
    statuses = ["live", "ended", "live", "live", "ended", "not_yet_traded", "unpriced", "unpriced", "unpriced"]
    assert [result.status for result in report.results] == statuses
    assert (results["started"].pv, results["wiped out"].pv) == (results["index"].pv, 0)
    assert "Nobody" in results["unknown"].reason
    assert "no market for itraxx-europe series 44" in results["main"].reason
    assert [total.left_out for total in report.totals] == [("unknown", "no coupon"), ("main",)]
    assert report.totals[0].pv == pytest.approx(2 * results["index"].pv)
    assert "trades-left-out" in report.warning_codes


def test_quotes_that_no_model_fits_block_only_the_trades_that_need_one():
    index, equity = value_book([INDEX, EQUITY], [market(equity=90)], DAY).results
    assert (index.status, equity.status) == ("live", "unpriced")
    assert "No model could be fitted" in equity.reason


def test_a_total_is_flagged_only_where_it_lacks_a_markets_share():
    markets = [market(), european(pool={"size": 125, "recovery": 0.4})]
    option = trade("payer", "index_option", expiry="3M", right="buy_protection", strike_bp=75, volatility=0.5)
    whole = value_book([EQUITY, option, MAIN], markets, DAY, measures=["vega", "parameters", "delta"])
    assert (whole.omitted, whole.warnings, whole.results[2].delta) == (None, None, pytest.approx(1))
    partial = value_book([EQUITY, MAIN], markets, DAY, measures=["cs01_by_name"])
    assert partial.warning_codes == ("measure-left-out",)
    assert partial.omitted["cs01_by_name"].startswith("itraxx-europe series 44")


def test_a_scenario_takes_the_names_that_each_market_has():
    markets = [market(), european(pool={"size": 125, "recovery": 0.4})]
    name, main = value_book([NAME, MAIN], markets, DAY, scenarios=[{"name": "a", "defaults": ["N0"]}]).results
    assert (name.scenarios["a"], main.scenarios["a"]) == pytest.approx((6e6 - name.pv, 0))
    with pytest.raises(PricingError) as refusal:
        value_book([NAME], markets, DAY, scenarios=[{"name": "a", "defaults": ["N99"]}])
    assert refusal.value.pointer == "/scenarios/0/defaults/0"


@pytest.mark.parametrize(
    ("money", "pointer"),
    [
        ({"currency": "USD"}, "/fx"),
        ({"fx": {"GBP": 1.3}}, "/currency"),
        ({"currency": "EUR", "fx": {"EUR": 2}}, "/fx/EUR"),
    ],
)
def test_a_conversion_needs_every_rate(money, pointer):
    with pytest.raises(PricingError) as refusal:
        value_book([INDEX, MAIN], [market(), european()], DAY, **money)
    assert refusal.value.pointer == pointer


@pytest.mark.parametrize(
    ("change", "step", "moved"),
    [
        ({"discount": {"rate": 0.04}}, "rates", "index"),
        ({"level": 80}, "index", "index"),
        ({"names": 1.5}, "names", "name"),
        ({"recovery": 0.25}, "recovery", "index"),
        ({"equity": 25}, "correlation", "equity"),
    ],
)
def test_one_input_alone_fills_its_own_step(change, step, moved):
    steps = steps_of(explain_pnl([INDEX, EQUITY, NAME], [market(), market(NEXT, **change)], DAY, NEXT))
    assert abs(steps[moved][step]) > 500
    for own in steps.values():
        assert [own[other] for other in MARKET_STEPS if other != step] == pytest.approx([0] * 7, abs=1)


def test_spreads_that_widen_at_the_same_correlation_are_the_index_step():
    model = calibrate(market(), "base_correlation").model
    (wider,) = price(market(NEXT, level=80), [alone(EQUITY)], model).results
    markets = [market(), market(NEXT, level=80, equity=wider.upfront_pct)]
    steps = steps_of(explain_pnl([EQUITY], markets, DAY, NEXT))["equity"]
    assert steps["index"] == pytest.approx(wider.pv - price(market(NEXT), [alone(EQUITY)], model).results[0].pv)
    assert steps["correlation"] == pytest.approx(0, abs=1)


def test_across_a_coupon_date_a_roll_and_a_default_the_total_is_value_premium_and_payments():
    start, end = "2026-03-16", "2026-03-25"
    markets = [market(start), market(end, level=75, equity=12, defaults=[(0, "2026-03-19", 0.3)])]
    short = trade("short", maturity="2026-03-20")
    report = explain_pnl([INDEX, EQUITY, NAME, short], markets, start, end)
    book = booked(TradeBook(trades=[INDEX, EQUITY, NAME, short]), dt.date(2026, 3, 16))
    before, after = ([result.pv for result in value_book(book, markets, day).results] for day in (start, end))
    day = 1e7 * 0.01 / 360
    premiums = [day * (3 + 6 * 0.95), day * (3 + 6 * 0.5), day * 3, day * (3 + 0.95)]
    paid = [350_000, 5_000_000, 7_000_000, 350_000]
    assert [result.total for result in report.results] == pytest.approx(np.subtract(after, before) - premiums + paid)
    steps = steps_of(report)
    assert [own["carry"] for own in steps.values()] == pytest.approx(np.negative(premiums))
    assert steps["name"]["defaults"] == pytest.approx(7e6 - before[2], rel=1e-3)
    assert report.warnings is None


def test_a_trade_that_outlives_no_quote_of_the_first_day_still_runs_off_in_the_time_step():
    later = market("2031-03-03", index_quotes=[{"maturity": "7Y", "spread_bp": 50}], tranche_quotes=[])
    (result,) = explain_pnl([INDEX], [market(), later], DAY, "2031-03-03").results
    assert (result.status, result.steps.time, result.warnings) == ("ended", -result.pv_from, None)


def test_a_day_with_no_fit_is_fitted_as_its_neighbour_was():
    fit = calibrate(market(), "base_correlation", {"stochastic_recovery": True})
    markets = [(market(), fit), market(NEXT, equity=23.0001).model_dump(mode="json")]
    (result,) = explain_pnl([EQUITY | {"detach_pct": 3}], markets, DAY, NEXT).results
    alike = calibrate(market(NEXT, equity=23.0001), "base_correlation", {"stochastic_recovery": True})
    assert result.pv_to == pytest.approx(price(markets[1], [alone(EQUITY) | {"detach_pct": 3}], alike).results[0].pv)


def test_a_new_trade_makes_its_value_less_what_it_cost():
    new = INDEX | {"trade_date": NEXT, "traded_upfront_pct": -1.5, "side": "sell_protection"}
    report = explain_pnl([new, INDEX | {"id": "no price", "trade_date": NEXT}], [market(NEXT)], DAY, NEXT)
    priced, unpriced = report.results
    assert (priced.total, priced.steps.new_trades) == pytest.approx([priced.pv_to - 150_000] * 2)
    assert (unpriced.total, report.warning_codes) == (0, ("no-traded-price",))


def test_a_new_trades_upfront_is_not_discounted_so_periods_add_up():
    days, markets = (DAY, NEXT, "2026-02-25"), [market(NEXT), market("2026-02-25", level=75)]
    new = [EQUITY | {"trade_date": NEXT, "traded_upfront_pct": 23.0}]
    first, second, whole = (
        explain_pnl(new, markets, days[start], days[end]).results[0] for start, end in ((0, 1), (1, 2), (0, 2))
    )
    assert first.total + second.total == pytest.approx(whole.total)
    five_days = np.exp(-markets[0].discount.rate * 5 / 365)  # from Wednesday to its settlement on Monday
    assert first.steps.new_trades == pytest.approx(2.3e6 * (five_days - 1), abs=1)


def test_an_option_is_marked_on_the_surface_and_its_change_is_the_volatility_step():
    option = trade("payer", "index_option", expiry="2026-06-17", right="buy_protection", strike_bp=75)
    markets = [
        market(day, option_quotes=[{"expiry": "2026-06-17", "strike_bp": 75, "volatility": volatility}])
        for day, volatility in ((DAY, 0.4), (NEXT, 0.5))
    ]
    low, high = (price(markets[1], [alone(option) | {"volatility": each}]).results[0].pv for each in (0.4, 0.5))
    steps = steps_of(explain_pnl([option], markets, DAY, NEXT))["payer"]
    assert steps["volatility"] == pytest.approx(high - low)
    assert steps["time"] < 0
    (higher,) = price(markets[1], [alone(option) | {"volatility": 0.625}]).results
    assert value_at_risk([option], markets, NEXT, DAY).totals[0].daily[0].pnl == pytest.approx(
        higher.pv - high, rel=1e-3
    )


def test_cash_flows_add_up_to_the_dirty_value():
    book, markets = [INDEX, EQUITY, NAME | {"side": "sell_protection"}, trade("matured", series=13)], [market()]
    report, values = cash_flows(book, markets, DAY), value_book(book, markets, DAY).results
    dirty = [value.pv - sign * (value.accrued or 0) for value, sign in zip(values, (1, 1, -1, 1), strict=True)]
    assert [result.present_value for result in report.results] == pytest.approx(dirty, abs=10)
    (total,) = report.totals
    assert sum(flow.amount * flow.discount_factor for flow in total.flows) == pytest.approx(sum(dirty), abs=10)
    assert len({(flow.date, flow.kind) for flow in total.flows}) == len(total.flows)


LEVELS, EQUITIES = [70, 73, 69, 77, 76, 70], [23.0, 24.5, 22.0, 25.0, 25.5, 23.0]
DATES = ["2026-02-11", "2026-02-12", "2026-02-13", "2026-02-16", DAY, NEXT]


def history(**fields):
    rates = [{"rate": 0.03 + 1e-3 * (day % 2)} for day in range(6)]
    days = zip(DATES, LEVELS, EQUITIES, rates, strict=True)
    return [market(date, level, equity, level / 70, discount=rate, **fields) for date, level, equity, rate in days]


def test_each_past_day_is_a_refit_and_a_revaluation_of_todays_book():
    book = [INDEX, NAME, trade("junior", "tranche", attach_pct=0, detach_pct=5, side="sell_protection")]
    report = value_at_risk(book, history(), NEXT, "2026-01-01", confidence_levels=[0.6, 0.8])
    (total,), expected = report.totals, []
    for day in range(1, 6):
        level, equity = 70 + LEVELS[day] - LEVELS[day - 1], 23 + EQUITIES[day] - EQUITIES[day - 1]
        rate = {"rate": 0.031 + (1e-3 if day % 2 else -1e-3)}
        moved = market(NEXT, level, equity, LEVELS[day] / LEVELS[day - 1], discount=rate)
        expected.append(value_book(book, [moved], NEXT).totals[0].pv - total.pv)
    assert [day.pnl for day in total.daily] == pytest.approx(expected, abs=1)
    worst = sorted(np.negative(expected), reverse=True)
    figures = [(level.value_at_risk, level.expected_shortfall) for level in total.levels]
    assert np.ravel(figures) == pytest.approx([worst[1], np.mean(worst[:2]), worst[0], worst[0]], abs=1)
    assert str(total.worst_days[0].date) == DATES[1 + np.argmin(expected)]
    assert (report.days, report.warnings) == (5, None)


def test_value_at_risk_is_the_same_on_threads_and_says_when_the_history_is_short():
    calculation = ValueAtRisk([EQUITY, MAIN], [*history(), european(NEXT)], NEXT, DATES[0])
    report = calculation.run()
    assert calculation.run(Run(threads=2)) == report
    assert report.warning_codes == ("trades-left-out", "history-too-short")
    assert "no history" in report.unpriced[0].reason
    with pytest.raises(PricingError) as refusal:
        value_at_risk([EQUITY], history()[-1:], NEXT, DAY)
    assert refusal.value.pointer == "/history_from"


def test_an_earlier_series_stands_in_and_a_tranche_with_no_history_follows_the_model():
    own = value_at_risk([INDEX], history(), NEXT, DATES[0])
    markets = [*history(series=43, tranche_quotes=[]), history()[-1]]
    assert value_at_risk([INDEX], markets, NEXT, DATES[0]).totals[0].daily == own.totals[0].daily
    followed = value_at_risk([EQUITY], markets, NEXT, DATES[0])
    held = value_at_risk([EQUITY], markets, NEXT, DATES[0], calibrate(markets[-1], "base_correlation").model)
    assert [d.pnl for d in followed.totals[0].daily] == pytest.approx([d.pnl for d in held.totals[0].daily], abs=1)
    assert "correlation-held" in held.warning_codes


def test_the_made_up_book_is_explained_on_its_made_up_history():
    markets = sample_history(days=1)
    report = explain_pnl(sample_book(), markets, DAY, SAMPLE_DATE)
    assert {result.status for result in report.results} == {"live"}
    assert all(abs(total.steps.index) > 100 for total in report.totals)
    assert all("Made up" in each.source for each in markets)
    assert changed(markets[0]) == markets[0] == sample_history(days=2, indices=["cdx-na-ig"])[1]
