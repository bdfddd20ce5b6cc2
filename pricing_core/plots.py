"""Answers as pictures. Each function draws an answer's JSON on matplotlib axes that it is given."""

from collections.abc import Callable
from itertools import accumulate
from typing import Any

from pricing_core.tables import contract_name

_GAIN, _LOSS, _TOTAL = "tab:green", "tab:red", "tab:blue"


def _skew(answer: dict[str, Any], axes: Any) -> None:
    rows = [row for row in answer.get("tranches") or answer["results"] if "base_correlation" in row]
    for maturity in dict.fromkeys(row["maturity"] for row in rows):
        points = sorted((row["detach_pct"], row["base_correlation"]) for row in rows if row["maturity"] == maturity)
        axes.plot(*zip(*points, strict=True), marker="o", label=maturity)
    axes.set(xlabel="Detachment (%)", ylabel="Base correlation", title="Base correlation skew")
    if rows:
        axes.legend()


def _fit(answer: dict[str, Any], axes: Any) -> None:
    rows = [row for row in answer["fit"]["quotes"] if row.get("width") or row.get("bid_ask")]
    axes.axvspan(-0.5, 0.5, color=_GAIN, alpha=0.15, label="Between bid and ask")
    axes.barh(list(map(contract_name, rows)), [row["error"] / (row.get("width") or row["bid_ask"]) for row in rows])
    axes.invert_yaxis()
    axes.set(xlabel="Model less market, in bid-ask widths", title=f"The fit of {answer['type']}")
    axes.legend()


def _losses(answer: dict[str, Any], axes: Any) -> None:
    for result in answer["results"]:
        at_least = list(accumulate(reversed(result["probability"])))[::-1]
        axes.step(result["loss_pct"], at_least, label=result["horizon"])
    axes.set(xlabel="Loss (% of the pool)", ylabel="Probability of at least this loss", title="Loss distribution")
    axes.set(yscale="log", ylim=(1e-4, 1.5))
    axes.legend()


def _pnl(answer: dict[str, Any], axes: Any) -> None:
    """A waterfall for each currency, side by side."""
    labels: list[str] = []
    for total in answer["totals"]:
        steps = {name.replace("_", " "): value for name, value in total["steps"].items() if value}
        starts = [0.0, *accumulate(steps.values())][:-1]
        colours = [_GAIN if value > 0 else _LOSS for value in steps.values()]
        places = range(len(labels), len(labels) + len(steps) + 1)
        axes.bar(places, [*steps.values(), total["total"]], bottom=[*starts, 0.0], color=[*colours, _TOTAL])
        labels += [*steps, f"total {total.get('currency', '')}"]
    axes.set_xticks(range(len(labels)), labels, rotation=60, ha="right")
    axes.axhline(0, color="black", linewidth=0.5)
    axes.set(ylabel="P&L", title=f"P&L from {answer['from']} to {answer['to']}")


def _value_at_risk(answer: dict[str, Any], axes: Any) -> None:
    for total in answer["totals"]:
        days = total["daily"]
        (line,) = axes.plot(
            [day["date"] for day in days], [day["pnl"] for day in days], ".", label=total.get("currency")
        )
        for level in total["levels"]:
            axes.axhline(-level["value_at_risk"], color=line.get_color(), linestyle="--", linewidth=0.8)
    axes.tick_params(axis="x", labelrotation=45)
    axes.set(ylabel="P&L of today's book", title="Past days replayed, with the value at risk dashed")
    axes.legend()


PLOTS: dict[str, Callable[[dict[str, Any], Any], None]] = {
    "capital-structures": _skew,
    "implied-correlations": _skew,
    "calibrations": _fit,
    "loss-distributions": _losses,
    "pnl": _pnl,
    "value-at-risk": _value_at_risk,
}
"""By the last part of the route."""
