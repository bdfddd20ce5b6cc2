"""The work that a desk sends: base correlation on 125 unequal names, beside the release and beside ORE."""

import datetime as dt
import itertools
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import AGAINST_RELEASE, Figure, best_time, on_checkout, on_release, peak_megabytes, run_peer
from pricing_core import MarketState, Tranche, calibrate, price, samples, sensitivities
from pricing_core.market.dates import DAYS_PER_YEAR
from pricing_core.models.base_correlation import BaseCorrelation
from tests.support.gaussian_copula import FineBaseCorrelation

_MARKET = "cdx-na-ig-s45-2026-02-18"
_MATURITY, _COUPON_BP = "2030-12-20", 100
_STANDARD = list(itertools.pairwise((0, 3, 7, 15, 100)))
_STOCHASTIC = {"stochastic_recovery": True}
_MEASURES = "cs01 cs01_by_tenor cs01_by_name delta gamma jump_to_default parameters recovery rate theta"


def measure() -> Iterator[Figure]:
    yield from _beside_the_release("stochastic recovery", _STOCHASTIC, {"fit": 20, "prices": 20, "200": 30, "1000": 30})
    yield from _beside_the_release("fixed recoveries", {}, {"fit": 5, "prices": 5, "1000": 5})
    yield _any_strikes()
    yield _accuracy()
    yield from _beside_ore()


def _trades(strikes: Any) -> list[dict[str, Any]]:
    terms = {"type": "tranche", "maturity": _MATURITY, "running_bp": _COUPON_BP}
    return [terms | {"attach_pct": attach, "detach_pct": detach} for attach, detach in strikes]


def _book(count: int) -> list[dict[str, Any]]:
    rng = np.random.default_rng(0)
    return _trades(np.cumsum([rng.integers(0, 12, count), rng.integers(1, 9, count)], axis=0).T.tolist())


def _work(task: dict[str, Any], quick: bool) -> dict[str, Any]:
    """For either code. Each run has rates of its own, so it builds every curve. Slow code prices a book only once."""
    import pricing_core as core

    market, settings = core.Market.model_validate(task["market"]), task["settings"]
    model = core.calibrate(market, "base_correlation", settings).model
    standard = [core.Tranche(**trade) for trade in task["standard"]]
    core.sensitivities(market, standard[:1], model, measures=["cs01_by_name"])  # loads the kernels
    rates, markets = market.discount.ois_rates, []
    for number in range(1, 500):
        discount = market.discount.model_copy(update={"ois_rates": {k: v + 1e-14 * number for k, v in rates.items()}})
        markets.append(market.model_copy(update={"discount": discount}))
    fits, prices = (2, 5) if settings and not quick else (10, 200)
    found: dict[str, Any] = {
        "fit": best_time(lambda: core.calibrate(markets.pop(), "base_correlation", settings), fits),
        "prices": best_time(lambda: core.price(markets.pop(), standard, model), prices),
    }
    for size, book in task["books"].items():
        trades, reports = [core.Tranche(**trade) for trade in book], []

        def risk(trades: Any = trades, reports: Any = reports) -> None:
            reports[:] = [core.sensitivities(markets.pop(), trades, model, measures=task["measures"])]

        found[size] = best_time(risk, 3 if quick else 1)
        found["omitted"] = reports[0].omitted
        found["pv"], found["cs01"] = ([getattr(row, field) for row in reports[0].results] for field in ("pv", "cs01"))
    return found | {"megabytes": peak_megabytes()}


def _beside_the_release(label: str, settings: dict[str, Any], targets: dict[str, float]) -> Iterator[Figure]:
    task = {
        "market": json.loads((Path(samples.__file__).parent / f"{_MARKET}.json").read_text()),
        "settings": settings,
        "standard": _trades(_STANDARD),
        "books": {size: _book(int(size)) for size in targets if size.isdigit()},
        "measures": _MEASURES.split(),
    }
    ours, theirs = on_checkout(_work, task, True), on_release(_work, task, False)
    if ours["omitted"] or theirs["omitted"]:
        raise RuntimeError(f"measures were left out: {ours['omitted'] or theirs['omitted']}")
    pv_gap, cs01_gap = (np.abs(np.subtract(ours[field], theirs[field])).max() for field in ("pv", "cs01"))
    agreement = f"{100 * pv_gap:.1g} points, and CS01s to {cs01_gap / np.abs(theirs['cs01']).max():.2%} of the largest"
    rows = {
        "fit": (f"Calibrate one maturity, {label}", "with its curves and its fit report"),
        "prices": ("Price the four standard tranches", "with the discount curve and the names' curves"),
        "200": ("All ten risk measures, 200 tranches", "random whole strikes up to 19%"),
        "1000": ("All ten risk measures, 1,000 tranches", f"values agree to {agreement}"),
    }
    for key, target in targets.items():
        work, note = rows[key]
        yield Figure(work, ours[key], "s", AGAINST_RELEASE, theirs[key], target, note, headline=True)
    if settings:
        note = f"the release: {theirs['megabytes']:.0f} MB"
        yield Figure("The same, largest memory", ours["megabytes"], "MB", target=600, note=note, headline=True)


def _any_strikes() -> Figure:
    """The release pays for each distinct strike, and takes too long on this book to be run beside it."""
    market, rng = samples.load(_MARKET), np.random.default_rng(0)
    strikes = np.cumsum([rng.uniform(0, 25, 1000), rng.uniform(1, 8, 1000)], axis=0).round(2).T.tolist()
    model = calibrate(market, "base_correlation", _STOCHASTIC)
    seconds = best_time(lambda: sensitivities(market, _trades(strikes), model, measures=_MEASURES.split()), 2)
    work = "All ten risk measures, 1,000 tranches at any strikes, stochastic recovery"
    return Figure(work, seconds, note="strikes in hundredths of a percent, up to 33%", headline=True)


def _accuracy() -> Figure:
    errors = []
    for name in (name for name in samples.names() if name.endswith(_MARKET[-10:])):
        market = MarketState(samples.load(name))
        model = calibrate(market, "base_correlation", _STOCHASTIC).model
        strikes = [quote.strikes for quote in market.tranche_quotes] + [(low, low + 1) for low in range(26)]
        ours, fine = (
            [result.upfront_pct for result in price(market, _trades(strikes), each).results]
            for each in (model, FineBaseCorrelation(**model.model_dump()))
        )
        errors.append(np.abs(np.subtract(ours, fine)).max())
    work = "Largest error of an upfront, stochastic recovery"
    note = "against a far finer grid, on the standard tranches and each 1% slice up to 26%, in four made-up markets"
    return Figure(work, max(errors), "points", target=0.002, note=note, headline=True)


def _beside_ore() -> Iterator[Figure]:
    market, trades = MarketState(samples.load(_MARKET)), [Tranche(**trade) for trade in _trades(_STANDARD)]
    for settings in (_STOCHASTIC, {}):
        model = calibrate(market, "base_correlation", settings).model
        assert isinstance(model, BaseCorrelation)
        peer = run_peer("ore_tranches", _ore_task(market, model))
        values = np.array([result.pv for result in price(market, trades, model).results])
        gap = 100 * np.abs(values - 1e-4 * np.array(peer["values_bp"])).max()
        ours = best_time(lambda model=model: price(market, trades, model), 20)
        if settings:
            work, note = "stochastic recovery", "not the same model: ORE draws each recovery from three values, so the"
        else:
            work, note = "fixed recoveries", "the same model and curves; the"
        note += f" values differ by up to {gap:.2g} points"
        yield Figure(f"Four tranches on built curves, {work}", ours, "s", "ORE", peer["seconds"], None, note, True)


def _ore_task(market: MarketState, model: BaseCorrelation) -> dict[str, Any]:
    """Our curves in plain terms, so that both sides start from the same default probabilities."""
    curves, days = market.curves, np.arange(30, 2000, 30)
    knots = np.round(curves.knots * DAYS_PER_YEAR).astype(int).tolist()
    rates = -np.log(market.discount(days / DAYS_PER_YEAR)) * DAYS_PER_YEAR / days
    return {
        "date": str(market.date),
        "maturity": _MATURITY,
        "coupon": _COUPON_BP / 1e4,
        "zero_rates": {str(market.date + dt.timedelta(int(day))): rate for day, rate in zip(days, rates, strict=True)},
        "names": [
            {"recovery": recovery, "hazards": list(zip(knots, hazards, strict=True))}
            for recovery, hazards in zip(market.pool.recoveries.tolist(), curves.hazards.tolist(), strict=True)
        ],
        "skew": [(point.detach_pct / 100, point.correlation) for point in model.points],
        "tranches": [(attach / 100, detach / 100) for attach, detach in _STANDARD],
        "stochastic": model.stochastic_recovery,
    }
