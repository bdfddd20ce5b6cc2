"""Calibrate every model to every sample market, and write the tables of docs/fits.md.

Arguments name the model types to refit, and `left_out` for the last table. Every other result is kept from the last
run, if there is one. With no argument everything is refitted.
"""

import os

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")  # before numpy loads

import json
import sys
import time
from collections.abc import Callable
from concurrent.futures import Executor, ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from benchmarks.harness import ROOT
from benchmarks.left_out import IMPLIED_MODELS, left_out_errors
from pricing_core import MODELS, PricingError, calibrate, samples, warm_up
from pricing_core.calibration.report import Fit

PAGE = ROOT / "docs" / "fits.md"
RESULTS = ROOT / "build" / "fits"
PUBLISHED = json.loads((ROOT / "tests" / "data" / "published_fits.json").read_text())

Results = dict[str, dict[str, Any]]

# Each paper's measure: its words, and the objective that minimises it where that is not the model's default.
MEASURES = {
    "sse": ("squared errors", None),
    "arpe": ("mean relative error", "arpe"),
    "bid_ask_rmse": ("bid-ask RMSE", None),
    "sum_abs_bp_above_equity": ("absolute errors above equity, bp", "equity_first"),
    "max_abs_bp": ("worst error, bp", "worst_error"),
}


@dataclass(frozen=True)
class Comparison:
    """One of our fits beside a paper's."""

    unlike: str | None = None
    """How ours differs from the paper's in what is fitted, if it does."""
    fixed: dict[str, Any] | None = None


_VARIANCE_GAMMA = {"market_factor": {"family": "vg"}, "name_factor": {"family": "vg"}, "large_pool": True}
COMPARISONS = {
    "factor_copula": (
        Comparison(fixed=_VARIANCE_GAMMA),
        Comparison("the same family, on a finite pool", _VARIANCE_GAMMA | {"large_pool": False}),
        Comparison("a larger family, on a finite pool"),
    ),
    "hazard_jump": (Comparison(),),
    "structural_jump": (Comparison("the firm's shape and its crashes are fitted too"),),
    "structural_basket": (Comparison("the names' dispersion is fitted too"),),
    "contagion": (Comparison("other parameters are fitted"),),
    "affine_intensity": (Comparison(),),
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
    widths = np.array([row.widths_missed for row in fit.quotes])
    result: dict[str, Any] = {"rmse": float(np.sqrt(np.mean(widths**2))), "worst": float(widths.max())}
    result |= {"seconds": time.process_time() - start, "converged": fit.converged}
    if (row := published_row(model, name)) is not None:
        objective, result["compared"] = MEASURES[row["measure"]][1], []
        for comparison in COMPARISONS[model]:
            ours = fit
            if comparison.fixed or objective not in (None, fit.objective):
                ours = calibrate(market, model, comparison.fixed, objective=objective).fit
            equity_error = next(quote.error for quote in ours.quotes if quote.attach_pct == 0)
            result["compared"].append([measured(ours, row["measure"]), equity_error])
    return result


def table(header: list[str], rows: list[list[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *rows))


def against_papers(results: dict[str, Results]) -> str:
    rows, better = [], []
    for model, by_market in results.items():
        for name, result in by_market.items():
            if (row := published_row(model, name)) is None:
                continue
            for comparison, (ours, equity_error) in zip(COMPARISONS[model], result["compared"], strict=True):
                shown = f"{ours:.{2 + (ours < 1)}f}"
                if row["measure"] == "sum_abs_bp_above_equity":
                    shown += f" (equity {equity_error:+.2f})"
                if comparison.unlike is None:
                    better.append(ours < row["published"])
                alike = "Yes" if comparison.unlike is None else f"No: {comparison.unlike}"
                rows.append([f"`{model}`", name, MEASURES[row["measure"]][0], f"{row['published']:g}", shown, alike])
    summary = (
        f"Of the {len(better)} comparisons that are like for like, our error is the smaller in {sum(better)}. "
        f"The other {len(rows) - len(better)} rows are shown, and not counted.\n\n"
    )
    return summary + table(["Model", "Market", "Measure", "Paper", "Ours", "Like for like"], rows)


def has_quoted_widths(name: str) -> bool:
    return all(quote.bid_ask is not None for quote in samples.load(name).tranche_quotes)


def every_model(results: dict[str, Results], names: list[str]) -> str:
    def cell(result: dict[str, Any]) -> str:
        return f"{result['rmse']:.2f}" if "rmse" in result else result["refused"].replace("-", " ")

    def in_their_bands(some: list[str]) -> list[str]:
        return [str(sum(by_market[name].get("worst", 1) <= 0.5 for name in some)) for by_market in results.values()]

    quoted = [name for name in names if has_quoted_widths(name)]
    rows = [
        [name, "quoted" if name in quoted else "default", *(cell(by_market[name]) for by_market in results.values())]
        for name in names
    ]
    for kind, some in (("quoted", quoted), ("default", [name for name in names if name not in quoted])):
        if some:
            rows.append([f"**Markets with every quote in its band, of {len(some)}**", kind, *in_their_bands(some)])
    return table(["Market", "Widths", *(f"`{model}`" for model in results)], rows)


def left_out_of(name: str) -> list[list[float]]:
    return [list(left_out_errors(samples.load(name), place)) for place in (1, 2, 3)]


def left_out(results: dict[str, Any]) -> str:
    rows = []
    for column, model in enumerate(IMPLIED_MODELS):
        for place, words in enumerate(("Junior mezzanine", "Senior mezzanine", "The tranche above those")):
            errors = np.array([by_place[place] for by_place in results.values()])[:, [column, -1]]
            both = errors[np.isfinite(errors).all(axis=1)]
            nearer = f"{np.sum(both[:, 0] < both[:, 1])} of {len(both)}"
            medians = (f"{median:.2f}" for median in np.median(both, axis=0))
            rows.append([f"`{model}`", words, nearer, *medians, str(len(errors) - len(both))])
    header = ["Model", "Left out", "Nearer than base correlation", "Its median error", "Base correlation's"]
    return table([*header, "Markets where one refuses"], rows)


def kept_or_made(title: str, work: Callable[[str], Any], names: list[str], afresh: bool, pool: Executor) -> Results:
    """The result of `work` for each market, which is saved as it comes."""
    path = RESULTS / f"{title}.json"
    results = {} if afresh or not path.exists() else json.loads(path.read_text())
    missing = [name for name in names if name not in results]
    for name, result in zip(missing, pool.map(work, missing), strict=True):
        results[name] = result
        path.write_text(json.dumps(results))
    print(f"{title}: {len(missing)} markets fitted, {len(names) - len(missing)} kept", flush=True)
    return {name: results[name] for name in names}


def main(chosen: list[str]) -> None:
    if unknown := set(chosen) - {*MODELS, "left_out"}:
        raise SystemExit(f"Neither a model nor left_out: {', '.join(sorted(unknown))}")
    warm_up()
    RESULTS.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor() as pool:

        def results_of(title: str, work: Callable[[str], Any], names: list[str]) -> Results:
            return kept_or_made(title, work, names, not chosen or title in chosen, pool)

        results = {model: results_of(model, partial(fit_one, model), samples.names()) for model in MODELS}
        predictions = results_of("left_out", left_out_of, samples.papers())
    tables = {
        "papers": against_papers(results),
        "today": every_model(results, list(samples.PRESENT_DAY)),
        "all": every_model(results, samples.papers()),
        "left out": left_out(predictions),
    }
    page = PAGE.read_text()
    for marker, text in tables.items():
        before, rest = page.split(f"<!-- {marker} -->\n")
        page = f"{before}<!-- {marker} -->\n{text}\n{rest[rest.index('<!-- end -->') :]}"
    PAGE.write_text(page)


if __name__ == "__main__":
    main(sys.argv[1:])
