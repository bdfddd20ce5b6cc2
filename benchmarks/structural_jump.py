"""The structural model with jumps: its simulation against the scalar baseline, and the cost of a calibration."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.calibration_cost import calibration_cost
from benchmarks.harness import AGAINST_RELEASE, ROOT, Figure, best_time, on_checkout, on_release
from benchmarks.peers.scalar_paths import quarterly_losses
from pricing_core import Market, MarketState, Pricing, Run, Simulation
from pricing_core.models.structural_jump import StructuralJump
from pricing_core.models.structural_jump.name_fit import NameFit
from pricing_core.values import BP, Array
from tests.support.cases import OUTSIDE, reference, trades_of
from tests.support.markets import cdx_ig_43

_PATHS = 250_000
_REQUEST = reference("structural_jump-investment-grade")["request"]
_MARKET = Market.model_validate(_REQUEST["market"])
_MODEL = StructuralJump.model_validate(_REQUEST["model"]["parameters"])
_TRADES = trades_of(_REQUEST["trades"])
_SLOWEST = "itraxx-europe-s6-2007-02-22"
_MOST_DATES = "itraxx-europe-s6-2006-11-13"
_UP_TO_22 = 5  # the first trades
_AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma,+bmi,+bmi2,+lzcnt,+popcnt"}


def measure() -> Iterator[Figure]:
    quarterly_losses(_MODEL, 0.4, 5, 1)
    start = time.perf_counter()
    spreads, errors = _plain_spreads(quarterly_losses(_MODEL, 0.4, 5, _PATHS))
    scalar: dict[str, Any] = {"against": "the scalar baseline", "baseline": time.perf_counter() - start}
    ours, our_errors = _spreads(_PATHS)
    if np.any(np.abs(ours - spreads) > 4 * np.hypot(errors, our_errors)):
        raise RuntimeError(f"the baseline prices {spreads}, and the model {ours}")

    one, two = np.min([[_seconds(threads) for threads in (1, 2)] for _ in range(3)], axis=0)
    note = "our paths share the names' draws, and the baseline's do not"
    yield Figure("250,000 paths of 125 investment-grade names", one, **scalar, target=15, note=note)
    yield Figure("The same on two cores", two, against="one core", baseline=one, target=1.7)
    command = [sys.executable, "-c", "from benchmarks.structural_jump import _seconds; print(_seconds())"]
    cache = {"TRANCHERY_KERNEL_CACHE": str(ROOT / "build" / "kernels-avx2")}
    narrow = json.loads(subprocess.check_output(command, cwd=ROOT, env=os.environ | _AVX2 | cache))
    yield Figure(
        "250,000 structural paths on one core, compiled for AVX2 alone",
        narrow,
        **scalar,
        target=15,
        note=f"{note}; the next table compares equal errors",
        headline=True,
    )

    paths = 4096
    # Averaged over seeds, so that no lucky estimate of the error ends the search.
    while np.any(np.sqrt(np.mean([_spreads(paths, seed)[1] ** 2 for seed in range(4)], axis=0)) > errors):
        paths = int(1.15 * paths)
    work = "To the standard errors of 250,000 plain paths, on every tranche up to 22%"
    yield Figure(work, best_time(lambda: _spreads(paths), 3), **scalar, target=50, note=f"{paths:,} paths")
    yield from _names()
    yield from calibration_cost("structural_jump", "itraxx-europe-s7-2007-06-12")
    (seconds, score), (released, their_score) = (on(_calibration, _SLOWEST) for on in (on_checkout, on_release))
    note = f"{_SLOWEST}; its objective is {score:.0f}, and the release's {their_score:.0f}"
    work = "Calibrate `structural_jump` to three maturities"
    yield Figure(work, seconds, against=AGAINST_RELEASE, baseline=released, target=4, note=note, headline=True)
    seconds = on_checkout(_calibration, _MOST_DATES)[0]
    yield Figure("The same where the maturities share no payment dates", seconds, target=15, note=_MOST_DATES)


def _calibration(name: str) -> list[float]:
    from pricing_core import Simulation, calibrate, samples

    market, fits = samples.load(name), []
    calibrate(market, "structural_jump", {"market_loading": 0.3}, simulation=Simulation(paths=100))
    seconds = best_time(lambda: fits.append(calibrate(market, "structural_jump").fit), 1)
    return [seconds, fits[0].score]


def _spreads(paths: int, seed: int = 1, threads: int = 1) -> Array:
    """The par spreads up to 22% in basis points, and their standard errors."""
    results = Pricing(_MARKET, _TRADES, _MODEL, Simulation(paths=paths, seed=seed)).run(Run(threads=threads)).results
    rows = [[each.par_spread_bp, each.standard_error and each.standard_error.par_spread_bp] for each in results]
    return np.array(rows[:_UP_TO_22]).T


def _seconds(threads: int = 1) -> float:
    _spreads(100)
    return best_time(lambda: _spreads(_PATHS, threads=threads), 3)


def _plain_spreads(losses: Array) -> Array:
    """As `_spreads`, from independent paths, by the paper's equations 13 and 14."""
    discounts, rows = np.exp(-_REQUEST["market"]["discount"]["rate"] * np.arange(1, 21) / 4), []
    for trade in _TRADES[:_UP_TO_22]:
        lost = np.clip((100 * losses - trade.attach_pct) / (trade.detach_pct - trade.attach_pct), 0, 1)
        protection, annuity = np.diff(lost, prepend=0) @ discounts, (1 - lost) @ discounts / 4
        spread = protection.mean() / annuity.mean()
        rows.append([spread, np.std(protection - spread * annuity) / annuity.mean() / np.sqrt(len(losses))])
    return np.array(rows).T / BP


def _names() -> Iterator[Figure]:
    if not OUTSIDE.exists():
        return
    quotes = MarketState(cdx_ig_43()).name_quotes
    liquid = [quotes.terms.index(term) for term in ("1Y", "3Y", "5Y", "7Y", "10Y")]

    def error(most_intensity: float) -> float:
        fit = NameFit(quotes, most_intensity)
        return float(np.nanmean(np.abs(fit.errors(fit.marginals(Run()))[:, liquid]))) / BP

    work, with_jumps = "Fit the 125 real curves of CDX IG 43", error(2.0)
    yield Figure(work, best_time(lambda: NameFit(quotes, 2.0).marginals(Run()), 2), target=5)
    note = f"pure diffusion: {error(0.0):.2f} bp"
    yield Figure("Its mean absolute error at 1, 3, 5, 7 and 10 years", with_jumps, "bp", target=1, note=note)
