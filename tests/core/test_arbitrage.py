"""The quote check and the model-free bounds."""

import pytest

from pricing_core import (
    MODELS,
    Index,
    NthToDefault,
    Simulation,
    Tranche,
    calibrate,
    check_quotes,
    compare,
    price,
    samples,
)
from pricing_core.calculations.startup import EXAMPLE_MARKET
from tests.support.markets import changed

MARKET = samples.load("itraxx-europe-s7-2007-06-12")
THREE_MATURITIES = samples.load(EXAMPLE_MARKET)


def edited(market=MARKET, field="tranche_quotes", **changes):
    """`q2={...}` updates quote 2, and `q2=None` drops it."""
    quotes = market.model_dump(mode="json", exclude_none=True)[field]
    edits = [changes.get(f"q{k}", {}) for k in range(len(quotes))]
    return changed(
        market, **{field: [quote | edit for quote, edit in zip(quotes, edits, strict=True) if edit is not None]}
    )


@pytest.mark.parametrize("convention", ["isda", "end_period"])
@pytest.mark.parametrize("name", [name for name in MODELS if name != "base_correlation"])
def test_prices_from_an_arbitrage_free_model_pass(name, convention):
    model, market = MODELS[name].model_validate(MODELS[name].example), changed(THREE_MATURITIES, convention=convention)
    strikes = [(0, 3), (3, 6), (6, 12), (12, 70), (70, 100)]
    tranches = [
        {"maturity": t, "attach_pct": a, "detach_pct": d, "running_bp": 100} for t in ("3Y", "5Y") for a, d in strikes
    ]
    trades = [*(Tranche(**terms) for terms in tranches), Index(maturity="3Y"), Index(maturity="5Y")]
    *results, three, five = price(market, trades, model, Simulation(paths=20_000)).results
    width = 0.05 if model.simulated else 1e-4
    quoted = changed(
        market,
        index_quotes=[
            {"maturity": t, "spread_bp": r.par_spread_bp, "bid_ask": 10 * width}
            for t, r in (("3Y", three), ("5Y", five))
        ],
        tranche_quotes=[
            terms | {"upfront_pct": r.upfront_pct, "bid_ask": width} for terms, r in zip(tranches, results, strict=True)
        ],
    )
    assert check_quotes(quoted).arbitrage_free


def test_a_senior_spread_above_the_junior_one_is_caught():
    market = changed(edited(q0=None, q1=None, q4=None, q3={"spread_bp": 20.0}), index_quotes=[])
    report = check_quotes(market)
    junior, senior = sorted(report.conflicts, key=lambda conflict: conflict.attach_pct)
    assert not report.arbitrage_free
    # The senior's bid must come down to the junior's ask.
    gap = (20 - 0.25) - (11.84 + 0.25)
    assert (junior.move_alone, senior.move_alone, junior.move - senior.move) == pytest.approx(
        (gap, -gap, gap), rel=1e-3
    )


def test_the_reported_moves_remove_the_arbitrage():
    market = edited(THREE_MATURITIES, q7={"spread_bp": 200.0}, q10={"upfront_pct": 5.0})
    report = check_quotes(market)
    moves = {c.pointer: c.move for c in report.conflicts}

    def moved(share):
        body = market.model_dump(mode="json", exclude_none=True)
        for field in ("index_quotes", "tranche_quotes"):
            for k, (quote, given) in enumerate(zip(body[field], getattr(market, field), strict=True)):
                quote |= {
                    given.unit: given.value + share * moves.get(f"/market/{field}/{k}", 0),
                    "bid_ask": 1.001 * given.width,
                }
        return changed(market, **body)

    assert check_quotes(moved(1)).arbitrage_free
    assert not check_quotes(moved(0.9)).arbitrage_free


def test_a_fixed_recovery_cannot_pay_for_a_dear_super_senior():
    """At 40% recovery the 22-100% tranche can lose 38/78 of itself, so 58.8 bp needs over 120 on 12-22%, not 102."""
    report = check_quotes(samples.load("itraxx-europe-s9-2008-09-16"))
    assert (report.arbitrage_free, report.fits_quoted_recovery) == (True, False)


@pytest.mark.parametrize(
    ("market", "kind", "pointer"),
    [
        (edited(q1={"spread_bp": 0.4512}), "percent_for_basis_points", "/market/tranche_quotes/1"),
        (edited(q4={"spread_bp": 0.0214}), "percent_for_basis_points", "/market/tranche_quotes/4"),
        (edited(field="index_quotes", q0={"spread_bp": 0.2148}), "percent_for_basis_points", "/market/index_quotes/0"),
        (
            edited(**{f"q{k}": {"spread_bp": MARKET.tranche_quotes[k].value / 100} for k in (1, 2, 3, 4)}),
            "percent_for_basis_points",
            "/market/tranche_quotes",
        ),
        (edited(q0={"upfront_pct": 92.6}), "price_for_upfront", "/market/tranche_quotes/0"),
        (edited(q0={"upfront_pct": -7.4}), "wrong_sign", "/market/tranche_quotes/0"),
        (
            edited(samples.load("cdx-na-ig-s13-2010-03-08"), q4={"upfront_pct": 2.6}),
            "wrong_sign",
            "/market/tranche_quotes/4",
        ),
        (edited(q2=None), "gap", "/market/tranche_quotes/2"),
        (edited(q2={"attach_pct": 5}), "overlap", "/market/tranche_quotes/2"),
    ],
)
def test_slips_are_named(market, kind, pointer):
    assert (kind, pointer) in [(slip.kind, slip.pointer) for slip in check_quotes(market).slips]


def test_real_quotes_raise_no_alarm():
    for market in samples.load_all():
        report = check_quotes(market)
        assert (report.arbitrage_free, report.conflicts, report.slips) == (True, (), ())


def test_a_comparison_has_the_range_the_refusals_and_bounds_that_hold():
    models = {
        "implied": calibrate(MARKET, "implied_loss").model,
        "copula": MODELS["gaussian_copula"](correlation=0.2),
        "skew": calibrate(MARKET, "base_correlation").model,
    }
    trades = [
        Tranche(maturity="5Y", attach_pct=3, detach_pct=6),
        Tranche(maturity="5Y", attach_pct=4, detach_pct=8, running_bp=100),
        NthToDefault(maturity="5Y", rank=3),
    ]
    quoted, bespoke, basket = compare(MARKET, trades, models).results
    bound = quoted.bounds["par_spread_bp"]
    assert (bound.low, bound.high) == pytest.approx((45.12 * 0.99, 45.12 * 1.01))
    assert bespoke.prices["copula"].upfront_pct == price(MARKET, trades[:2], models["copula"]).results[1].upfront_pct
    assert bespoke.range["par_spread_bp"].high_model == "copula"
    for field, bound in bespoke.bounds.items():
        assert bound.low < getattr(bespoke.prices["implied"], field) < bound.high
    # All the 3-6% tranche's loss could lie below 4%, which leaves 4-8% with the spread of 6-9% at its bid.
    assert bespoke.bounds["par_spread_bp"].low == pytest.approx(11.84 - 0.25)
    assert bespoke.bounds["par_spread_bp"].high < 45.12
    assert (set(basket.prices), set(basket.refused), basket.bounds) == ({"implied", "copula"}, {"skew"}, None)


def test_conflicting_quotes_imply_no_bounds():
    report = compare(edited(q3={"spread_bp": 20.0}), [Index(maturity="3Y")], {})
    assert report.results[0].bounds is None
    assert "arbitrage" in report.warnings[0]
