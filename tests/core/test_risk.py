"""Sensitivities, against markets that are bumped by hand and priced again."""

import copy
import itertools

import numpy as np
import pytest
from scipy.stats import binom

from pricing_core import (
    MODELS,
    Bond,
    Cds,
    CdsOption,
    Index,
    IndexOption,
    Market,
    MarketState,
    NthToDefault,
    PricingError,
    Risk,
    Run,
    Scenario,
    Simulation,
    Tranche,
    calibrate,
    loss_distributions,
    price,
    samples,
    sensitivities,
)
from pricing_core.market.moves import DefaultMove, NameSpreadMove, SpreadMove
from pricing_core.risk.position import Position
from tests.support.markets import changed, every_form, made_up_names

Copula = MODELS["gaussian_copula"]
COPULA = Copula(correlation=0.3)
BODY = made_up_names(12).model_dump(mode="json", exclude_none=True)
MARKET = Market.model_validate(BODY)
MILLION = {"maturity": "5Y", "notional": 1e6}
TRADES = [
    Tranche(attach_pct=0, detach_pct=3, running_bp=500, **MILLION),
    Tranche(attach_pct=3, detach_pct=15, running_bp=100, side="sell_protection", **MILLION),
    Tranche(attach_pct=60, detach_pct=100, running_bp=25, **MILLION),
    Tranche(attach_pct=0, detach_pct=7, running_bp=500, start="2025-06-20", **MILLION),
    Index(running_bp=100, **MILLION),
    Cds(name="N2", running_bp=100, **MILLION),
    Bond(name="N3", maturity="2028-01-10", notional=1e6),
    NthToDefault(rank=2, names=("N1", "N2", "N3"), running_bp=50, **MILLION),
]


def pv(body=BODY, trades=TRADES, model=COPULA):
    return np.array([result.pv for result in price(Market.model_validate(body), trades, model).results])


def edited(edit, only=None):
    body = copy.deepcopy(BODY)
    for name in body["pool"]["names"]:
        if only in (None, name["name"]):
            edit(name)
    return body


def spreads_moved(shift, tenor=None, only=None):
    def edit(name):
        name["spreads_bp"] = {t: s + shift * (tenor in (None, t)) for t, s in name["spreads_bp"].items()}

    return edited(edit, only)


@pytest.fixture(scope="module")
def report():
    return sensitivities(MARKET, TRADES, COPULA)


def column(report, field, key=None):
    return [getattr(row, field) if key is None else getattr(row, field)[key] for row in report.results]


def near(values):
    return pytest.approx(values, rel=1e-4, abs=1e-3)


def test_each_measure_is_a_bump_and_a_repricing(report):
    base = pv()
    assert report.omitted is None
    assert column(report, "cs01") == near(pv(spreads_moved(1)) - base)
    assert column(report, "gamma") == near(pv(spreads_moved(1)) + pv(spreads_moved(-1)) - 2 * base)
    assert column(report, "cs01_by_tenor", "3Y") == near(pv(spreads_moved(1, "3Y")) - base)
    assert column(report, "correlation01") == near(pv(model=Copula(correlation=0.31)) - base)
    assert column(report, "rate01") == near(pv(BODY | {"discount": {"rate": 0.0301}}) - base)
    assert column(report, "theta") == near(pv(BODY | {"date": "2024-05-16"}) - base)
    assert column(report, "recovery01") == near(pv(edited(lambda n: n.update(recovery=n["recovery"] + 0.01))) - base)
    for name in ("N0", "N2", "N3"):
        assert column(report, "cs01_by_name", name) == near(pv(spreads_moved(1, only=name)) - base)


@pytest.mark.parametrize("label", ["N0", "N2", "N3"])
def test_jump_to_default_is_the_payment_and_the_seasoned_book(report, label):
    name = next(name for name in BODY["pool"]["names"] if name["name"] == label)
    severity = 1 - name["recovery"]
    loss = severity * name["weight"] / sum(each["weight"] for each in BODY["pool"]["names"])
    seasoned = edited(lambda n: n.update(default={"date": BODY["date"], "recovery": n["recovery"]}), label)
    paid = 1e6 * np.array([min(loss / 0.03, 1), -np.clip((loss - 0.03) / 0.12, 0, 1), 0, 0, loss])
    base = pv()
    expected = [*(paid + pv(seasoned, TRADES[:5]) - base[:5]), 0, 0, 0]
    if label == "N2":
        expected[5] = 1e6 * severity - base[5]
    if label == "N3":
        expected[6] = 1e6 * name["recovery"] - base[6]
    if label != "N0":
        rest = tuple(other for other in TRADES[7].names if other != label)
        expected[7] = pv(seasoned, [NthToDefault(rank=1, names=rest, running_bp=50, **MILLION)])[0] - base[7]
    assert column(report, "jump_to_default", label) == near(expected)


def test_the_hedge_cancels_cs01(report):
    equity, *_ = report.results
    hedge = Index(
        maturity="5Y", running_bp=equity.hedge_running_bp, notional=equity.hedge_notional, side="sell_protection"
    )
    assert sensitivities(MARKET, [TRADES[0], hedge], COPULA, measures=["cs01"]).totals.cs01 == pytest.approx(
        0, abs=1e-6
    )
    assert report.results[4].delta == pytest.approx(1)
    assert report.results[1].delta > 0 > report.results[1].hedge_notional


def test_the_capital_structure_has_the_risk_of_the_index():
    market = changed(MARKET, index_quotes=[{"maturity": "5Y", "upfront_pct": -0.5, "running_bp": 100}])
    terms = {"maturity": "5Y", "running_bp": 100}
    trades = [
        Tranche(attach_pct=a, detach_pct=d, notional=d - a, **terms) for a, d in itertools.pairwise((0, 3, 15, 70, 100))
    ]
    totals = sensitivities(market, trades, COPULA).totals.model_dump(exclude_none=True)
    index = sensitivities(market, [Index(notional=100, **terms)], COPULA).totals.model_dump(exclude_none=True)
    assert totals.keys() == index.keys()
    for field, value in index.items():
        assert totals[field] == pytest.approx(value, rel=1e-6, abs=1e-9), field


def test_an_index_upfront_moves_as_its_spread():
    market = changed(MARKET, pool={"size": 125, "recovery": 0.4})
    quoted = changed(market, index_quotes=[{"maturity": "5Y", "spread_bp": 70}])
    (index,) = price(quoted, [Index(maturity="5Y", running_bp=100)], COPULA).results
    upfront = changed(market, index_quotes=[{"maturity": "5Y", "upfront_pct": index.upfront_pct, "running_bp": 100}])
    by_spread, by_upfront = (sensitivities(each, TRADES[:2], COPULA) for each in (quoted, upfront))
    assert by_upfront.totals.cs01 == pytest.approx(by_spread.totals.cs01)
    assert "cs01_by_name" in by_spread.omitted


def test_a_trade_without_a_coupon_is_struck_at_par():
    (row,) = sensitivities(MARKET, [Index(**MILLION)], COPULA).results
    (result,) = price(MARKET, [Index(**MILLION)], COPULA).results
    assert (row.pv, row.running_bp) == pytest.approx((0, result.par_spread_bp), abs=1e-6)
    assert row.cs01 == pytest.approx(100 * result.risky_annuity, rel=0.005)


def test_a_quoted_swap_needs_no_pool_and_no_model():
    market = Market(date="2024-05-15", discount={"zero_rates": {"1Y": 0.03, "5Y": 0.02}})
    swaps = [Cds(quoted_spread_bp=spread, recovery=0.4, running_bp=100, **MILLION) for spread in (250, 251)]
    before, after = price(market, swaps).results
    by_price = Cds(quoted_price_pct=before.price_pct, recovery=0.4, running_bp=100, **MILLION)
    for row in sensitivities(market, [swaps[0], by_price]).results:
        assert (row.cs01, row.cs01_by_tenor["5Y"]) == pytest.approx((after.pv - before.pv,) * 2)


def test_theta_shortens_a_tenor_under_the_papers_conventions():
    body = BODY | {"convention": "mid_period"}
    (row,) = sensitivities(Market.model_validate(body), TRADES[:1], COPULA, measures=["theta"]).results
    aged = TRADES[0].model_copy(update={"maturity": "1824D"})
    assert row.theta == pytest.approx(pv(body, [aged])[0] - pv(body, TRADES[:1])[0])
    assert row.carry == pytest.approx(-1e6 * 0.05 / 365)


def test_scenarios_combine_moves(report):
    scenarios = [
        Scenario(name="wider", spread_shift_bp=25, rate_shift_bp=-50, parameters={"correlation": 0.6}),
        Scenario(name="one name", name_shifts_bp={"N2": 40}),
        Scenario(name="default", defaults=("N2",)),
    ]
    shocked = sensitivities(MARKET, TRADES, COPULA, measures=[], scenarios=scenarios)
    wider = pv(spreads_moved(25) | {"discount": {"rate": 0.025}}, model=Copula(correlation=0.6))
    assert column(shocked, "scenarios", "wider") == near(wider - pv())
    assert column(shocked, "scenarios", "one name") == near(pv(spreads_moved(40, only="N2")) - pv())
    assert column(shocked, "scenarios", "default") == near(column(report, "jump_to_default", "N2"))


@pytest.mark.parametrize(
    ("moves", "pointer"),
    [
        ({"defaults": ("Nobody",)}, "/scenarios/0/defaults/0"),
        ({"parameters": {"correlation": 2.0}}, "/scenarios/0/parameters"),
        ({"spread_shift_bp": -5000}, "/scenarios/0"),
    ],
)
def test_a_bad_scenario_is_refused(moves, pointer):
    with pytest.raises(PricingError) as refusal:
        sensitivities(MARKET, TRADES, COPULA, measures=[], scenarios=[Scenario(name="bad", **moves)])
    assert refusal.value.pointer == pointer


def test_cs01_moves_each_quote_in_its_own_form():
    def market(shift):
        quotes = [{"maturity": "3Y", "spread_bp": 200 + shift}, {"maturity": "5Y", "quoted_spread_bp": 300 + shift}]
        return {"index": "itraxx-crossover", "series": 44, "date": "2026-02-18"} | {
            "discount": {"rate": 0.02},
            "index_quotes": quotes,
        }

    trades = [Index(running_bp=500, **MILLION), TRADES[0]]
    report = sensitivities(market(0), trades, COPULA, measures=["cs01"])
    assert column(report, "cs01") == near(pv(market(1), trades) - pv(market(0), trades))


def test_cs01_by_name_moves_a_name_in_any_form():
    trades = [Tranche(attach_pct=10, detach_pct=30, running_bp=500, **MILLION), Index(running_bp=500, **MILLION)]
    scenarios = [Scenario(name=f"N{k}", name_shifts_bp={f"N{k}": 1}) for k in range(7)]
    for row in sensitivities(every_form(), trades, COPULA, measures=["cs01_by_name"], scenarios=scenarios).results:
        assert row.cs01_by_name == near(row.scenarios)


def test_a_tenor_keeps_its_key_when_the_series_and_its_names_have_different_dates():
    market = samples.load("cdx-na-ig-s45-2026-02-18")
    market = changed(market, date="2026-05-15", index_quotes=[{"maturity": "5Y", "spread_bp": 54}])
    totals = sensitivities(market, TRADES[0], COPULA, measures=["cs01", "cs01_by_tenor"]).totals
    assert list(totals.cs01_by_tenor) == ["1Y", "2Y", "3Y", "5Y", "7Y", "10Y"]
    assert sum(totals.cs01_by_tenor.values()) == pytest.approx(totals.cs01, rel=0.005)


def test_the_hedge_has_the_standard_coupon_unless_the_book_has_its_own():
    market = samples.load("itraxx-crossover-s44-2026-02-18")
    tranche = Tranche(attach_pct=0, detach_pct=10, running_bp=500, **MILLION)
    for index, coupon in ((Index(**MILLION), 500), (Index(running_bp=100, **MILLION), 100)):
        report = sensitivities(market, [tranche, index], COPULA, measures=["delta"])
        assert column(report, "hedge_running_bp") == [coupon, coupon]


@pytest.mark.parametrize("settings", [{}, {"stochastic_recovery": True}, {"interpolation": "expected_loss"}])
def test_base_correlations_short_cuts_are_bumps(settings):
    """On 125 names. Each error is within a thousandth of the figure's largest, which is the engine's accuracy."""
    market = samples.load("cdx-na-ig-s45-2026-02-18")
    model = calibrate(market, "base_correlation", settings).model
    terms = {"running_bp": 100, "notional": 1e7}
    trades = [Tranche(maturity=f"{3 + 2 * (a % 2)}Y", attach_pct=a, detach_pct=a + 2.5, **terms) for a in range(12)]
    trades.append(Tranche(maturity="5Y", start="1Y", attach_pct=2, detach_pct=9, **terms))
    measures = ["cs01_by_name", "jump_to_default", "cs01_by_tenor", "gamma", "parameters"]
    report, state = sensitivities(market, trades, model, measures=measures), MarketState(market)
    base = Position(state, trades, model)
    before = base.pv(Run())[0]

    def change(move):
        return base.moved(move).pv(Run())[0] - before

    def assert_near(found, expected):
        assert found == pytest.approx(expected, abs=1e-3 * np.abs(expected).max() + 1e-6)

    assert_near(column(report, "cs01_by_name", "Firm 002"), change(NameSpreadMove({"Firm 002": 1})))
    assert_near(column(report, "jump_to_default", "Firm 002"), change(DefaultMove("Firm 002")))
    for tenor in ("2Y", "7Y"):
        move = SpreadMove(1, maturity=state.name_convention.maturity_time(tenor))
        assert_near(column(report, "cs01_by_tenor", tenor), change(move))
    # Gamma is a difference of differences. The first release's own wandered by up to 9 from one bp to the next.
    values = np.array([change(SpreadMove(shift)) for shift in range(-1, 5)])
    gammas = np.diff(values, 2, axis=0)
    assert column(report, "gamma") == pytest.approx(gammas[0], abs=1.5)
    assert np.abs(np.diff(gammas, 2, axis=0)).max() < 1.5
    points = [point.model_copy(update={"correlation": point.correlation + 0.01}) for point in model.points]
    higher = base.with_model(model.model_copy(update={"points": points}))
    assert_near(column(report, "correlation01"), higher.pv(Run())[0] - before)


def test_a_scenario_may_give_each_maturity_its_own_skew():
    def points(**correlations):
        return [{"maturity": term[1:], "detach_pct": 3, "correlation": rho} for term, rho in correlations.items()]

    one, two = (MODELS["base_correlation"](points=each) for each in (points(_5Y=0.3), points(_3Y=0.6, _5Y=0.3)))
    trades = [TRADES[0], TRADES[0].model_copy(update={"maturity": "3Y"})]
    scenario = Scenario(name="two", parameters=two.model_dump())
    report = sensitivities(MARKET, trades, one, measures=[], scenarios=[scenario])
    assert column(report, "scenarios", "two") == near(pv(BODY, trades, two) - pv(BODY, trades, one))


def test_contagion_holds_the_survivors_of_several_defaults_still():
    market = changed(MARKET, pool={"size": 20, "recovery": 0.4}, index_quotes=[{"maturity": "5Y", "spread_bp": 100}])
    model = MODELS["contagion"](base_intensity=0.01, contagion=0.5)
    trades = [Index(**MILLION), NthToDefault(rank=1, names=("1", "2"), running_bp=100, **MILLION)]
    defaults = Scenario(name="three", defaults=("5", "6", "7"))
    index, basket = sensitivities(market, trades, model, measures=[], scenarios=[defaults]).results
    assert (index.scenarios["three"], basket.scenarios["three"]) == pytest.approx((3 * 30_000, 0), abs=1e-6)


def test_without_contagion_a_default_is_no_news():
    market = changed(MARKET, pool={"size": 20, "recovery": 0.4}, index_quotes=[{"maturity": "5Y", "spread_bp": 100}])
    option = {"type": "tranche_option", "expiry": "1Y", "right": "buy_protection", "attach_pct": 6, "detach_pct": 12}
    model = MODELS["contagion"](base_intensity=0.02, contagion=0.0)
    for row in sensitivities(market, [*TRADES[:5], option | MILLION], model).results:
        assert row.jump_to_default == near(row.jump_to_default_with_news)


def test_threads_change_nothing(report):
    assert Risk(MARKET, TRADES, COPULA).run(Run(threads=3)) == report


def test_totals_alone_are_the_same_totals(report):
    alone = sensitivities(MARKET, TRADES, COPULA, totals_only=True)
    assert (alone.results, alone.totals) == ((), report.totals)


@pytest.mark.parametrize("totals_only", [False, True])
def test_the_size_of_an_answer_is_known_beforehand(totals_only):
    def leaves(value):
        items = value.values() if isinstance(value, dict) else value if isinstance(value, tuple) else None
        return 1 if items is None else sum(map(leaves, items))

    scenarios = [Scenario(name=str(k), rate_shift_bp=k) for k in range(1, 9)]
    risk = Risk(MARKET, TRADES[:5], COPULA, scenarios=scenarios, totals_only=totals_only)
    found = leaves(risk.run().model_dump(include={"results", "totals"}, exclude_none=True))
    assert found <= risk.figures < 1.5 * found


def test_a_simulation_takes_the_paths_that_its_prices_need():
    model = MODELS["structural_basket"].model_validate(MODELS["structural_basket"].example)
    simulation = Simulation(target_standard_error={"upfront_pct": 5.0})
    report = sensitivities(MARKET, TRADES[:1], model, simulation, measures=["rate"])
    prices = price(MARKET, TRADES[:1], model, simulation)
    assert (report.paths, report.totals.pv) == (prices.paths, pytest.approx(prices.results[0].pv))


def option_market(spread=55.0, **fields):
    market = {"date": "2026-10-15", "discount": {"rate": 0.035}, "pool": {"size": 125, "recovery": 0.4}}
    return market | {"index_quotes": [{"maturity": "2031-12-20", "spread_bp": spread}]} | fields


OPTION = {"expiry": "2027-01-20", "maturity": "2031-12-20", "running_bp": 100, "strike_bp": 60, "notional": 1e7}
PAYER, RECEIVER = (
    IndexOption(right=right, volatility=0.45, **OPTION) for right in ("buy_protection", "sell_protection")
)


def test_an_index_options_greeks_need_no_model():
    trades = [PAYER, RECEIVER, Index(maturity="2031-12-20", running_bp=100, notional=1e7)]
    report = sensitivities(option_market(), trades, scenarios=[Scenario(name="up", volatility_shift=0.1)])
    payer, receiver, _ = report.results

    def value(market, **terms):
        return pv(market, [trade.model_copy(update=terms) for trade in trades[:2]], None)

    base, (up, down) = pv(option_market(), trades, None), (pv(option_market(s), trades, None) for s in (56, 54))
    assert column(report, "delta") == near((up - base) / (up - base)[2])
    assert column(report, "gamma") == near(up + down - 2 * base)
    assert column(report, "theta") == near(pv(option_market(date="2026-10-16"), trades, None) - base)
    assert column(report, "scenarios", "up") == near([*value(option_market(), volatility=0.55) - base[:2], 0])
    assert column(report, "vega") == near([537.04479, 537.04479, 0])  # the reference's 0.53704479 bp to a point
    assert payer.delta > 0 > receiver.delta
    assert payer.delta - receiver.delta == pytest.approx(1, abs=0.02)  # together they are a forward on the index
    # The payer collects the loss if it is exercised, and the receiver then pays it.
    assert payer.jump_to_default["1"] - receiver.jump_to_default["1"] == pytest.approx(49_000, rel=0.02)
    assert payer.jump_to_default["1"] > 0 > receiver.jump_to_default["1"]


def test_an_implied_volatility_stays_through_the_moves():
    given = sensitivities(option_market(), PAYER).results[0]
    implied = PAYER.model_copy(update={"volatility": None, "price_bp": given.price_bp})
    found = sensitivities(option_market(), implied).results[0]
    assert (found.delta, found.vega, found.theta) == near((given.delta, given.vega, given.theta))


def test_a_default_knocks_out_an_option_on_that_name():
    terms = {"name": "N2", "expiry": "6M", "right": "buy_protection", "strike_bp": 80, "volatility": 0.5, **MILLION}
    knocked, kept = sensitivities(MARKET, [CdsOption(**terms), CdsOption(knock_out=False, **terms)]).results
    assert knocked.jump_to_default["N2"] == pytest.approx(-knocked.pv)
    severity = 1 - BODY["pool"]["names"][2]["recovery"]
    assert kept.jump_to_default["N2"] == pytest.approx(1e6 * severity - kept.pv, rel=0.02)
    assert knocked.jump_to_default["N1"] == pytest.approx(0, abs=1e-6)
    assert min(knocked.vega, knocked.delta, knocked.gamma) > 0


def test_tail_measures_of_independent_names_are_the_binomials():
    pool = {"size": 101, "recovery": 0.4, "defaults": [{"date": "2024-01-02", "recovery": 0.0}]}
    market = changed(MARKET, pool=pool, index_quotes=[{"maturity": "5Y", "spread_bp": 120}], convention="end_period")
    (result,) = loss_distributions(market, Copula(correlation=0.0), ["5Y"]).results
    law = binom(100, 1 - (1 + 0.012 / 0.6 / 4) ** -20)
    quantiles = law.ppf(0.99 + 0.01 * (np.arange(20_000) + 0.5) / 20_000)
    assert result.expected_loss_pct == pytest.approx((1 + 0.6 * law.mean()) / 1.01)
    assert result.value_at_risk_pct["0.99"] == pytest.approx((1 + 0.6 * law.ppf(0.99)) / 1.01)
    assert result.expected_shortfall_pct["0.99"] == pytest.approx((1 + 0.6 * quantiles.mean()) / 1.01, rel=1e-4)
    assert result.default_correlation == pytest.approx(0, abs=1e-9)
