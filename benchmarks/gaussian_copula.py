"""A desk's daily work on 125 names, beside FinancePy and QuantLib, with the error of each side."""

import itertools
import json
import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np
import QuantLib as ql

from benchmarks.harness import Figure, best_time, run_peer
from pricing_core import Calibration, Market, MarketState, Model, Pricing, Risk, Tranche
from pricing_core.models.base_correlation import BaseCorrelation
from pricing_core.models.gaussian_copula import GaussianCopula
from tests.service.stack import WAIT, Stack
from tests.support.cases import OUTSIDE
from tests.support.gaussian_copula import PlainCopula
from tests.support.markets import changed, made_up_names

_STRIKES = (0, 3, 6, 9, 12, 22, 100)
_SKEW = (0.15, 0.25, 0.32, 0.38, 0.53)
_SIX = [Tranche(maturity="5Y", attach_pct=low, detach_pct=high) for low, high in itertools.pairwise(_STRIKES)]
_HEDGED = Tranche(maturity="5Y", attach_pct=3, detach_pct=6, running_bp=100)
_COPULA = GaussianCopula(correlation=0.3)
_BASE = BaseCorrelation.model_validate(
    {
        "points": [
            {"maturity": "5Y", "detach_pct": k, "correlation": c} for k, c in zip(_STRIKES[1:], _SKEW, strict=False)
        ]
    }
)
_REPEATS = 50


def measure() -> Iterator[Figure]:
    market, label = _market()
    state = MarketState(market)
    peer = run_peer("financepy_copula", _task(state))
    yield _curves(market, label)
    yield from _tranches(state, peer)
    yield _base_correlations(state, peer)
    yield _cs01s(state, peer)
    yield _book(state, _COPULA)
    yield _book(state, _BASE)
    yield _over_http(market, peer)


def _market() -> tuple[Market, str]:
    path = OUTSIDE / "prices" / "gaussian_copula-cdx-s7-names.json"
    if path.exists():
        return Market.model_validate(json.loads(path.read_text())["request"]["market"]), "the names of CDX IG 7"
    return made_up_names(125, unequal=False), "made-up names"


def _task(market: MarketState) -> dict[str, Any]:
    """The market in plain terms, with every tenor as our date, so that all sides price the same contracts."""

    def date(term: str) -> str:
        return str(market.convention.schedule(term).maturity_date)

    return {
        "date": str(market.inputs.date),
        "rate": market.inputs.discount.rate,
        "names": [
            {"recovery": name.recovery, "spreads": [(date(term), bp / 1e4) for term, bp in name.spreads_bp.items()]}
            for name in market.pool.names
        ],
        "maturity": date("5Y"),
        "tranches": [(trade.attach_pct / 100, trade.detach_pct / 100) for trade in _SIX],
        "correlation": _COPULA.correlation,
        "coupon": _HEDGED.running_bp / 1e4,
        "skew": _SKEW,
    }


def _spreads(market: MarketState, model: Model) -> np.ndarray:
    return np.array([result.par_spread_bp for result in Pricing(market, _SIX, model).run().results])


def _curves(market: Market, label: str) -> Figure:
    """Against QuantLib, the fastest peer at this, on the ISDA model as we are."""
    today, days, basis = ql.DateParser.parseISO(str(market.date)), ql.WeekendsOnly(), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    discount = ql.YieldTermStructureHandle(ql.FlatForward(today, market.discount.rate, basis))
    terms = (0, days, ql.Quarterly, ql.Following, ql.DateGeneration.CDS2015, ql.Actual360())
    isda = (True, True, ql.Date(), ql.Actual360(True), True, ql.CreditDefaultSwap.ISDA)

    def build() -> list[Any]:
        curves = []
        for name in market.pool.names:
            swaps = [
                ql.SpreadCdsHelper(bp / 1e4, ql.Period(term), *terms, name.recovery, discount, *isda)
                for term, bp in name.spreads_bp.items()
            ]
            curves.append(ql.PiecewiseFlatHazardRate(today, swaps, basis))
            curves[-1].nodes()  # the bootstrap is lazy
        return curves

    times = np.array([1.0, 3.0, 5.0, 7.0, 10.0])
    theirs = np.array([[curve.defaultProbability(time) for time in times] for curve in build()])
    gap = np.abs(MarketState(market).own_curves.default_probabilities(times) / theirs - 1).max()
    shifts = np.linspace(1e-10, 1e-9, _REPEATS).tolist()  # a rate seen before would find its legs built
    markets = [changed(market, discount={"rate": market.discount.rate + shift}) for shift in shifts]
    ours = best_time(lambda: MarketState(markets.pop()).own_curves, _REPEATS)
    note = f"{label}; default probabilities agree to {gap:.0e} of themselves, as its knots lie a day or two later"
    return Figure("125 CDS curves", ours, against="QuantLib", baseline=best_time(build), target=20, note=note)


def _tranches(market: MarketState, peer: dict[str, Any]) -> Iterator[Figure]:
    spreads, theirs = _spreads(market, _COPULA), np.array(peer["spreads"])
    ours = best_time(lambda: Pricing(market, _SIX, _COPULA).run(), _REPEATS)
    note = f"curves built beforehand on both sides; par spreads agree to {np.abs(1e4 * theirs / spreads - 1).max():.1%}"
    work = "Six copula tranches on 125 names"
    yield Figure(work, ours, against="FinancePy", baseline=peer["tranche_seconds"], target=200, note=note)
    yield Figure(
        "The same: largest relative error of a par spread",
        float(np.abs(spreads / _spreads(market, PlainCopula(correlation=_COPULA.correlation)) - 1).max()),
        unit="",
        against="FinancePy",
        baseline=float(np.abs(theirs / peer["converged_spreads"] - 1).max()),
        target=1,
        note="each side against a much finer integration on its own conventions",
    )


def _base_correlations(market: MarketState, peer: dict[str, Any]) -> Figure:
    quotes = [
        trade.model_dump(include={"maturity", "attach_pct", "detach_pct"}) | {"spread_bp": float(spread)}
        for trade, spread in zip(_SIX[:-1], _spreads(market, _BASE), strict=False)
    ]
    quoted = MarketState(changed(market.inputs, tranche_quotes=quotes))
    found = [point["correlation"] for point in Calibration(quoted, "base_correlation").run().parameters["points"]]
    error, their_error = (np.abs(np.array(skew) - _SKEW).max() for skew in (found, peer["skew"]))
    ours = best_time(lambda: Calibration(quoted, "base_correlation").run(), 10)
    note = f"a known skew comes back to {error:.0e}, and FinancePy's to {their_error:.0e}; ours includes the fit report"
    return Figure(
        "Five base correlations", ours, against="FinancePy", baseline=peer["base_seconds"], target=50, note=note
    )


def _cs01s(market: MarketState, peer: dict[str, Any]) -> Figure:
    def by_name() -> list[float]:
        report = Risk(market, [_HEDGED], _COPULA, measures=["cs01_by_name"]).run()
        return list(report.results[0].cs01_by_name.values())

    def worth(shift: np.ndarray) -> float:
        moved = market.with_curves(market.name_quotes.curves(1e-4 * shift[:, None]))
        return Pricing(moved, [_HEDGED], _COPULA).run().results[0].pv

    cs01s, names = np.array(by_name()), market.pool.size
    repriced = np.array([worth(shift) for shift in np.eye(names)]) - worth(np.zeros(names))
    error, gap = (np.abs(cs01s / other - 1).max() for other in (repriced, peer["cs01s"]))
    note = f"3-6% tranche; within {error:.0e} of our own repricing for each name, and {gap:.1%} of FinancePy's"
    ours = best_time(by_name, 20)
    return Figure(
        "125 single-name CS01s", ours, against="FinancePy", baseline=peer["cs01_seconds"], target=500, note=note
    )


def _book(market: MarketState, model: Model) -> Figure:
    rng = np.random.default_rng(0)
    strikes = np.cumsum([rng.uniform(0, 25, 1000), rng.uniform(1, 8, 1000)], axis=0).round(2).T.tolist()
    book = [Tranche(maturity="5Y", attach_pct=low, detach_pct=high) for low, high in strikes]
    six, thousand = (
        best_time(lambda trades=trades: Pricing(market, trades, model).run(), 20) for trades in (_SIX, book)
    )
    work, note = f"1,000 tranches under `{model.type_name}`", "random strikes; curves built beforehand"
    return Figure(work, thousand, against="ten times six tranches", baseline=10 * six, target=1, note=note)


def _over_http(market: Market, peer: dict[str, Any]) -> Figure:
    request = {
        "market": market.model_dump(mode="json", exclude_none=True),
        "model": {"type": "gaussian_copula", "parameters": {"correlation": _COPULA.correlation}},
        "trades": [trade.model_dump(mode="json", exclude_none=True) for trade in _SIX],
    }
    bodies = []
    for _ in range(_REPEATS):  # a new market each time, so that no cache can help
        request["market"]["pool"]["names"][0]["spreads_bp"]["5Y"] += 0.001
        bodies.append(json.dumps(request).encode())
    with tempfile.TemporaryDirectory() as directory, Stack(directory) as stack:

        def post() -> None:
            headers = WAIT | {"Content-Type": "application/json"}
            response = stack.client.post("/v1/prices", content=bodies.pop(), headers=headers)
            if response.raise_for_status().json()["cached"]:
                raise RuntimeError("the answer came from the cache")

        ours = best_time(post, _REPEATS)
    theirs, work = (
        peer["curve_seconds"] + peer["tranche_seconds"],
        "Six copula tranches over HTTP, uncached, with curves",
    )
    return Figure(work, ours, against="FinancePy's curves and tranches", baseline=theirs, target=50)
