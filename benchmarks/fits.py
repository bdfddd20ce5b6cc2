"""Calibrate every model to every sample market, and write the tables of docs/fits.md.

Model types as arguments refit only those, and keep the others' last results.
"""

import os

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")  # before numpy loads

import json
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

from benchmarks.harness import ROOT
from benchmarks.left_out import left_out_errors
from pricing_core import MODELS, PricingError, calibrate, samples, warm_up
from pricing_core.calibration.report import Fit

PAGE = ROOT / "docs" / "fits.md"
RESULTS = ROOT / "build" / "fits"
PUBLISHED = json.loads((ROOT / "tests" / "data" / "published_fits.json").read_text())

# Each paper's measure: its words, and the objective that minimises it where that is not the model's default.
MEASURES = {
    "sse": ("squared errors", None),
    "arpe": ("mean relative error", "arpe"),
    "bid_ask_rmse": ("bid-ask RMSE", None),
    "sum_abs_bp_above_equity": ("absolute errors above equity, bp", "equity_first"),
    "max_abs_bp": ("worst error, bp", "worst_error"),
}


def measured(fit: Fit, measure: str) -> float:
    tranches = [quote for quote in fit.quotes if quote.type == "tranche"]
    if measure == "sum_abs_bp_above_equity":
        return sum(abs(quote.error) for quote in tranches if quote.attach_pct)
    if measure == "max_abs_bp":
        return max(abs(quote.error) * (1 if quote.unit == "spread_bp" else 100) for quote in tranches)
    return float(getattr(fit, measure))


def published_row(model: str, name: str) -> dict[str, Any] | None:
    paper = "large_basket" if model == "structural_basket" else model
    return next((row for row in PUBLISHED if (row["model"], row["market"]) == (paper, f"{name}.json")), None)


def fit_one(model: str, name: str) -> dict[str, Any]:
    market, start = samples.load(name), time.process_time()
    try:
        fit = calibrate(market, model).fit
    except PricingError as refusal:
        return {"refused": refusal.code}
    quotes = [*market.index_quotes, *market.tranche_quotes]
    widths = np.array([row.error / quote.width for row, quote in zip(fit.quotes, quotes, strict=True)])
    result = {"rmse": float(np.sqrt(np.mean(widths**2))), "worst": float(np.abs(widths).max())}
    result["seconds"] = time.process_time() - start
    if (row := published_row(model, name)) is not None:
        objective = MEASURES[row["measure"]][1]
        if objective not in (None, fit.objective):
            fit = calibrate(market, model, objective=objective).fit
        result["paper_measure"] = measured(fit, row["measure"])
        result["equity_error"] = next(quote.error for quote in fit.quotes if quote.attach_pct == 0)
    return result


def table(header: list[str], rows: list[list[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *rows))


def against_papers(results: dict[str, dict[str, Any]]) -> str:
    rows = []
    for model, by_market in results.items():
        for name, result in by_market.items():
            if (row := published_row(model, name)) is not None:
                ours = (
                    f"{result['paper_measure']:.{2 + (result['paper_measure'] < 1)}f}"
                    if "rmse" in result
                    else "refused"
                )
                if row["measure"] == "sum_abs_bp_above_equity" and "rmse" in result:
                    ours += f" (equity {result['equity_error']:+.2f})"
                rows.append([f"`{model}`", name, MEASURES[row["measure"]][0], f"{row['published']:g}", ours])
    return table(["Model", "Market", "Measure", "Paper", "Ours"], rows)


def all_fits(results: dict[str, dict[str, Any]]) -> str:
    def cell(result: dict[str, Any]) -> str:
        return f"{result['rmse']:.2f}" if "rmse" in result else result["refused"].replace("-", " ")

    rows = [[name, *(cell(by_market[name]) for by_market in results.values())] for name in samples.names()]
    fitted = [[result for result in by_market.values() if "rmse" in result] for by_market in results.values()]
    rows.append(["**Markets with every quote in its band**", *(str(sum(r["worst"] <= 0.5 for r in f)) for f in fitted)])
    rows.append(["**Slowest fit, CPU seconds**", *(f"{max(r['seconds'] for r in f):.1f}" for f in fitted)])
    return table(["Market", *(f"`{model}`" for model in results)], rows)


def left_out() -> str:
    rows = []
    for place, words in ((1, "Junior mezzanine"), (2, "Senior mezzanine"), (3, "The tranche above those")):
        errors = np.array([left_out_errors(market, place) for market in samples.load_all()])
        both = errors[np.isfinite(errors).all(axis=1)]
        wins = f"{np.sum(both[:, 0] < both[:, 1])} of {len(both)}"
        rows.append(
            [words, wins, *(f"{median:.2f}" for median in np.median(both, axis=0)), str(len(errors) - len(both))]
        )
    header = ["Left out", "`implied_loss` nearer", "Its median error", "Base correlation's", "No base correlation"]
    return table(header, rows)


def main(models: list[str]) -> None:
    warm_up()
    RESULTS.mkdir(parents=True, exist_ok=True)
    names, results = samples.names(), {}
    with ProcessPoolExecutor() as pool:
        for model in MODELS:
            kept = RESULTS / f"{model}.json"
            if not models or model in models or not kept.exists():
                kept.write_text(
                    json.dumps(dict(zip(names, pool.map(fit_one, [model] * len(names), names), strict=True)))
                )
                print(f"fitted {model}", flush=True)
            results[model] = json.loads(kept.read_text())
    page = PAGE.read_text()
    for marker, text in (("papers", against_papers(results)), ("all", all_fits(results)), ("left out", left_out())):
        before, rest = page.split(f"<!-- {marker} -->\n")
        page = f"{before}<!-- {marker} -->\n{text}\n{rest[rest.index('<!-- end -->') :]}"
    PAGE.write_text(page)


if __name__ == "__main__":
    main(sys.argv[1:])
